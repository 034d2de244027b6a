"""Reading files as people save them, and writing them whole or not at all."""

import codecs
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def sniff_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes show; Windows-1252 if they are not Unicode."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_head(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise InputError(path, "there is no such file; check the path") from None
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror}); name a readable file") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that becomes ``path`` only if the block succeeds."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(path, "is a folder or a device; name a file to write")
    make_folder(target.parent)
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield partial
        partial.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            path, f"cannot be written ({reason}); free some space or choose another place"
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def make_folder(path: PathLike) -> Path:
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            path, f"cannot be made a folder ({error.strerror}); choose another place"
        ) from None
    return folder


def refuse_overwrite(output: PathLike, *inputs: PathLike | None) -> None:
    """Stop before an output replaces one of the files that it is made from."""
    target = Path(output)
    for source in inputs:
        if source and target.exists() and Path(source).exists() and target.samefile(source):
            raise InputError(output, "is also an input, and would be lost; choose another name")


def cache_folder() -> Path:
    """Where compiled code is kept: ``FMU_DETECTOR_CACHE``, or the user's cache folder."""
    if chosen := os.environ.get("FMU_DETECTOR_CACHE"):
        return make_folder(Path(chosen).absolute())
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return make_folder(Path(os.environ.get(variable) or Path.home() / ".cache") / "fmu-detector")
