"""The memory that a MAT-file would need, by the tags of its elements."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np

from ..table import LARGEST_IN_MEMORY

_MATRIX, _COMPRESSED, _INT32, _SPARSE = 14, 15, 5, 5  # types of element, and a class of array
_PIECE = 2**16  # bytes


def claims_too_much(file: BinaryIO) -> bool:
    """Adds up what the arrays at every depth say that they need, before any is read."""
    head = file.read(128)
    if not head.startswith(b"MATLAB"):  # version 4 is not compressed
        return False
    order, total = "<" if head[126:] == b"IM" else ">", 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}2I", tag)
        end = file.tell() + size
        pieces = _pieces(file, size)
        stream = _Stream(_inflated(pieces) if kind == _COMPRESSED else chain([tag], pieces))
        for claim in _claims(stream, order):
            if (total := total + claim) > LARGEST_IN_MEMORY:
                return True
        file.seek(end)
    return False


def _claims(stream: "_Stream", order: str) -> Iterator[int]:
    """In bytes. A matrix's elements follow its tag: its flags, its shape, and then its content."""
    since_matrix, array_class, counted = 3, 0, 0
    while len(tag := stream.read(8)) == 8:
        kind, size = struct.unpack(f"{order}2I", tag)
        since_matrix = 0 if kind == _MATRIX else since_matrix + 1
        if kind == _MATRIX or kind >> 16:  # a small element lies within its tag
            continue
        if since_matrix > 2 or size > _PIECE:
            yield max(size - counted, 0)
            counted = max(counted - size, 0)
            stream.skip(size + -size % 8)
            continue
        content = stream.read(size + -size % 8)[: size - size % 4]
        numbers = np.frombuffer(content, f"{order}u4").tolist()
        if since_matrix == 1:
            array_class, counted = numbers[0] & 255, 0
        elif kind == _INT32 and array_class != _SPARSE:
            yield (counted := 8 * math.prod(numbers))


def _pieces(file: BinaryIO, size: int) -> Iterator[bytes]:
    while size > 0 and (piece := file.read(min(size, _PIECE))):
        size -= len(piece)
        yield piece


def _inflated(pieces: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for piece in pieces:
        yield inflater.decompress(piece, _PIECE)
        while inflater.unconsumed_tail and not inflater.eof:
            yield inflater.decompress(inflater.unconsumed_tail, _PIECE)


class _Stream:
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self.pieces, self.piece = pieces, io.BytesIO()

    def read(self, count: int) -> bytes:
        content = self.piece.read(count)
        while len(content) < count and (piece := next(self.pieces, None)) is not None:
            self.piece = io.BytesIO(piece)
            content += self.piece.read(count - len(content))
        return content

    def skip(self, count: int) -> None:
        while count and (done := len(self.read(min(count, _PIECE)))):
            count -= done
