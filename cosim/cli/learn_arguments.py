"""The lists that ``learn`` takes."""

from collections.abc import Iterator
from os.path import exists
from typing import Any

from typer.core import TyperCommand

from fmu_detector import InputError

_LISTS = "--only", "--ignore", "--noise"


class WithLists(TyperCommand):
    """``--ignore a b`` means the same as repeating the option, unless b is a file, and so a log."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, list(_repeated(args)))


def _repeated(words: list[str]) -> Iterator[str]:
    option = previous = ""
    for word in words:
        if word.startswith("-"):
            option = word.partition("=")[0]
        elif option in _LISTS and previous != option and not exists(word):  # noqa: PTH110
            yield option
        previous = word
        yield word


def noise_bounds(pairs: list[str]) -> dict[str, float]:
    bounds = {}
    for pair in pairs:
        name, _, bound = pair.rpartition("=")
        try:
            bounds[name.strip()] = float(bound if name else "")
        except ValueError:
            raise InputError("--noise", f"{pair!r} must be like level=0.02") from None
    return bounds
