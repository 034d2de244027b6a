"""Turns columns of text into numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_detector.model.types import Array

MISSING = (
    "", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "bad", "no data",
    "<missing>",
)  # fmt: skip
TRUE = ("true", "on", "yes", "t", "y", "wahr", "vrai")
FALSE = ("false", "off", "no", "f", "n", "falsch", "faux")
_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}(MARK\d{3})+(POINT\d*)?$"

# Raises the error for the cell at an index, given what is wrong with it.
Complain = Callable[[int, str], Exception]


def trimmed(cells: Any) -> Any:
    return pc.utf8_trim(pc.utf8_trim_whitespace(cells), "\"'")


def _matching(cells: Any, pattern: str) -> Any:
    return pc.fill_null(pc.match_substring_regex(cells, pattern), False)


def _grouped(point: str) -> str:
    return _GROUPED.replace("MARK", "," if point == "." else r"\.").replace("POINT", f"[{point}]")


def decimal_marks(cells: list[str]) -> set[str]:
    """The marks that must be decimal ones, going by cells where they cannot group thousands."""
    column = trimmed(pa.array(cells, pa.string()))
    marks = set()
    for mark, other in (".,", ",."):
        has_it = _matching(column, rf"^[-+]?[\d{other}]*[{mark}]\d+([eE][-+]?\d+)?$")
        if pc.any(pc.and_not(has_it, _matching(column, _grouped(other)))).as_py():
            marks.add(mark)
    return marks


def numbers(cells: Any, decimal: str | None, complain: Complain) -> Array:
    """NaN for a missing value, and 1 and 0 for true and false. ``decimal`` is None if not known."""
    if decimal != ",":
        try:
            return _floats(cells)
        except pa.ArrowInvalid:
            pass
    text = pc.utf8_lower(trimmed(cells))
    text = pc.if_else(pc.is_in(text, pa.array(MISSING)), None, text)
    text = pc.if_else(pc.is_in(text, pa.array(TRUE)), "1", text)
    text = pc.if_else(pc.is_in(text, pa.array(FALSE)), "0", text)
    text = pc.replace_substring(text, "−", "-")
    text = pc.replace_substring_regex(text, r"(\d)[ '\x{a0}\x{202f}](\d{3})", r"\1\2")
    if decimal is None:
        doubtful = _first(_matching(text, _grouped(".")))
        if doubtful is not None:
            raise complain(
                doubtful, "could have a decimal comma or group thousands; say which with --decimal"
            )
        text = pc.replace_substring(text, ",", ".")
    else:
        other = "," if decimal == "." else "."
        text = pc.if_else(
            _matching(text, _grouped(decimal)), pc.replace_substring(text, other, ""), text
        )
        if (stray := _first(_matching(text, rf"^[-+]?\d*[{other}]\d+$"))) is not None:
            raise complain(
                stray,
                f"has '{other}' where the file's decimal mark is '{decimal}'; use one throughout",
            )
        text = pc.replace_substring(text, ",", ".")
    wrong = _first(pc.and_not(pc.is_valid(text), _matching(text, _NUMBER)))
    if wrong is not None:
        raise complain(
            wrong,
            "is not a number, nor true, false, on, off, yes or no; correct it, or leave the "
            "cell empty for a missing value",
        )
    return _floats(pc.utf8_ltrim(text, "+"))


def _floats(cells: Any) -> Array:
    values: Array = pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
    return values


def _first(flags: Any) -> int | None:
    found = np.flatnonzero(flags.to_numpy(zero_copy_only=False))
    return int(found[0]) if len(found) else None
