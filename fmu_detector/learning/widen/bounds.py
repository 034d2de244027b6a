"""The kinds of bound in a model file, and how each grows."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from ...documents import Document
from ..rounding import outward, rounded_up

Keys = tuple[str | int, ...]
Edits = dict[Keys, Any]

_RANGE_MARGIN = 0.4  # of the margin on a size: 1.25 gives a tenth of the span, as in ``learn``
_COMPARISON = re.compile(r"([<>]=?|[≤≥])")
_AND = re.compile(r"(\band\b)")


def value_at(document: Any, keys: Keys) -> Any:
    """None if it is not there."""
    for key in keys:
        try:
            document = document[key]
        except (LookupError, TypeError):
            return None
    return document


def edited(document: Document, edits: Edits) -> Document:
    """A copy, which shares all that did not change."""

    def put(holder: Any, keys: Keys, value: Any) -> Any:
        if not keys:
            return value
        copy = {} if holder is None else holder.copy()
        copy[keys[0]] = put(value_at(holder, keys[:1]), keys[1:], value)
        return copy

    for keys, value in edits.items():
        document = put(document, keys, value)
    return document


def place(keys: Keys) -> str:
    """As errors name a key, counting from 1."""
    return "".join(f"[{k + 1}]" if isinstance(k, int) else f".{k}" for k in keys).lstrip(".")


def words_in(text: str) -> set[str]:
    return set(re.findall(r"(?<![\w.])[A-Za-z_]\w*", text))


def as_number(text: object) -> float | None:
    try:
        number = float(str(text).replace("−", "-"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


@dataclass(frozen=True)
class Bound(ABC):
    """``what`` it bounds of the ``signal``, in the plant's words. ``others`` share its check."""

    keys: Keys
    signal: str = field(compare=False)
    what: str = field(compare=False)
    unit: str = field(default="", compare=False)
    others: tuple[str, ...] = field(default=(), compare=False)

    @abstractmethod
    def read(self, document: Document) -> float | str | None:
        """Its value, for people."""

    def width(self, document: Document) -> float:
        """The size of all that it allows, or NaN."""
        return math.nan

    @abstractmethod
    def grown(self, document: Document, growth: float, margin: float) -> Edits:
        """The values that make it wider by ``growth``, and then by the ``margin``."""


@dataclass(frozen=True, kw_only=True)
class Size(Bound):
    """A bound ±b, which may be left out as 0, or have a sigma. It is a multiple of any ``step``.

    The check also allows for the uncertainty ``beside`` it, such as a sensor's rounding.
    """

    step: float = 0.0
    beside: float = field(default=0.0, compare=False)

    def read(self, document: Document) -> float:
        value = value_at(document, self.keys) or 0.0
        if isinstance(value, dict):
            value = value["bound" if "bound" in value else "sigma"]
        return float(value)

    def width(self, document: Document) -> float:
        return self.read(document) + self.beside

    def grown(self, document: Document, growth: float, margin: float) -> Edits:
        old, value = self.read(document), value_at(document, self.keys)
        new = margin * (old + growth)
        if isinstance(value, dict):
            return {
                (*self.keys, key): rounded_up(new * size / old if old else max(new, size))
                for key, size in value.items()
            }
        if self.step:
            return {self.keys: float(f"{math.ceil(new / self.step) * self.step:.12g}")}
        return {self.keys: rounded_up(new)}


@dataclass(frozen=True, kw_only=True)
class End(Bound):
    """One end of an interval [low, high]."""

    upper: bool

    def interval(self, document: Document) -> tuple[float, float]:
        low, high = value_at(document, self.keys)
        return float(low), float(high)

    def read(self, document: Document) -> float | str:
        return self.interval(document)[self.upper]

    def width(self, document: Document) -> float:
        low, high = self.interval(document)
        return high - low

    def moved(self, document: Document, growth: float, margin: float) -> float:
        """The new end. Its margin is a share of the width or, if that is infinite, of the move."""
        width, sign = self.width(document) + growth, 1 if self.upper else -1
        span = width if math.isfinite(width) else growth / _RANGE_MARGIN
        end = self.interval(document)[self.upper]
        end += sign * (growth + (margin - 1) * _RANGE_MARGIN * span)
        return outward(end - span, end)[1] if self.upper else outward(end, end + span)[0]

    def grown(self, document: Document, growth: float, margin: float) -> Edits:
        return {(*self.keys, int(self.upper)): self.moved(document, growth, margin)}


@dataclass(frozen=True, kw_only=True)
class BandEnd(End):
    """One end of an output's band, which is written as ``equals`` a number ± ``noise``."""

    def interval(self, document: Document) -> tuple[float, float]:
        band = value_at(document, self.keys)
        low, high = (float(band["equals"]) + sign * band["noise"] for sign in (-1, 1))
        return float(f"{low:.12g}"), float(f"{high:.12g}")

    def grown(self, document: Document, growth: float, margin: float) -> Edits:
        kept, end = self.interval(document)[not self.upper], self.moved(document, growth, margin)
        centre, half = (float(f"{x:.12g}") for x in ((kept + end) / 2, abs(end - kept) / 2))
        return {(*self.keys, "equals"): repr(centre), (*self.keys, "noise"): half}


@dataclass(frozen=True, kw_only=True)
class Limit(End):
    """The lesser or the greater side of one ``clause`` in a text such as "1 <= a <= 2 and b > 0".

    ``copies`` hold the same text, and stand for the same limit.
    """

    clause: int
    copies: tuple[Keys, ...] = field(default=(), compare=False)

    def _parts(self, document: Document) -> tuple[list[str], list[str], tuple[int, int]]:
        """The clauses, this one's sides, and the places of its least and its greatest side."""
        clauses = _AND.split(value_at(document, self.keys))
        sides = _COMPARISON.split(clauses[2 * self.clause])
        return clauses, sides, (0, -1) if sides[1][0] in "<≤" else (-1, 0)

    def interval(self, document: Document) -> tuple[float, float]:
        _, sides, places = self._parts(document)
        low, high = (as_number(sides[at]) for at in places)
        return -math.inf if low is None else low, math.inf if high is None else high

    def read(self, document: Document) -> float | str:
        _, sides, places = self._parts(document)
        number = as_number(text := sides[places[self.upper]])
        return text.strip() if number is None else number

    def grown(self, document: Document, growth: float, margin: float) -> Edits:
        clauses, sides, places = self._parts(document)
        old = sides[places[self.upper]].strip()
        if as_number(old) is None:
            new = f"{old} {'+' if self.upper else '-'} {rounded_up(margin * growth)!r}"
        else:
            new = repr(self.moved(document, growth, margin))
        sides[places[self.upper]] = sides[places[self.upper]].replace(old, new)
        clauses[2 * self.clause] = "".join(sides)
        return dict.fromkeys((self.keys, *self.copies), "".join(clauses))


def limits_in(text: str) -> list[tuple[int, bool, str]]:
    """Each limit of a condition, as its clause, whether it is the upper, and what it limits."""
    found = []
    for at, clause in enumerate(_AND.split(text)[::2]):
        parts = _COMPARISON.split(clause)
        sides = [side.strip() for side in parts[:: 2 if parts[1][0] in "<≤" else -2]]
        if len(sides) > 2:
            found += [(at, False, sides[1]), (at, True, sides[-2])]
        else:
            is_upper = as_number(sides[0]) is None and (
                parts[1][0] in "<≤" or as_number(sides[1]) is not None
            )
            found.append((at, is_upper, sides[not is_upper]))
    return found


@dataclass(frozen=True, kw_only=True)
class NewState(Bound):
    """A combination of the switches' levels, which becomes a mode of the table at ``keys``."""

    levels: tuple[tuple[str, bool], ...]

    def read(self, document: Document) -> str:
        modes = value_at(document, self.keys).values()
        return "allowed" if any(m.get("when") == dict(self.levels) for m in modes) else "new"

    def grown(self, document: Document, growth: float, margin: float) -> Edits:
        modes = value_at(document, self.keys)
        names = (f"state_{number}" for number in range(len(modes) + 1, 2 * len(modes) + 2))
        return {(*self.keys, next(n for n in names if n not in modes), "when"): dict(self.levels)}
