"""Reads one signal's cells as numbers in the model's unit, and its state words as 0 or 1."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fmu_detector.errors import InputError, Problem
from fmu_detector.model.types import Array, Variable
from fmu_detector.phrases import listed
from fmu_detector.units import conversion, is_common, is_unit

from ...cells import (
    BAD,
    OPEN,
    Complain,
    Flags,
    distinct,
    read_cells,
    tidy_word,
    trimmed,
    usual_meaning,
)
from ...headings import unit_beside, unit_of
from ...options import as_number
from ...table import as_text

_OPENS = re.compile(r"(?i)valve|ventil|damper|door|gate|open|(\b|_)[a-z]?v_?\d")


class Values:
    """A signal with no unit of its own takes the first that the log gives it."""

    def __init__(
        self, signal: Variable, is_switch: bool, heading: str, words: Mapping[str, str | float]
    ) -> None:
        self.signal, self.is_switch = signal, is_switch
        self.stated = unit_beside(signal.name, heading) if signal.unit else unit_of(heading)
        self.unit = signal.unit
        self._adopt(self.stated)
        # What ``reading_notes`` tells the user.
        self.unconverted = ""  # a unit
        self.conversions: dict[str, tuple[float, float]] = {}  # by the log's unit
        self.new_code: float | None = None
        self.open_level: bool | None = None
        # A detector's own input in a trace is already a Boolean.
        self.codes = () if heading.startswith(("detector.", "detector::")) else signal.codes
        self.levels: set[float] = set()
        self.words: dict[str, float] = {}
        for word, meaning in sorted(words.items(), key=lambda item: ":" in item[0]):
            if meaning not in ("good", "bad"):
                own = tidy_word(word.removeprefix(f"{signal.name}:"))
                self.words[own] = BAD if meaning == "missing" else float(meaning)

    def _adopt(self, unit: str) -> None:
        is_fraction = unit == "%" and max(map(abs, self.signal.range)) <= 1
        self.unit = self.unit or ("1" if is_fraction else unit)

    def check_unit(self, source: object) -> None:
        """Refuse the heading's unit if it contradicts the model's."""
        unit, name = self.stated, self.signal.name
        if not unit or self.is_switch or conversion(unit, self.unit):
            return
        if is_common(unit) and is_unit(self.unit):
            message = (
                f"is in {self.unit} in the model, but in {unit} in the log, which cannot be "
                "converted; correct one of them"
            )
            raise InputError(source, [Problem(name, message)])
        self.unconverted = unit

    def read(
        self, cells: Any, units: Any, decimal: str | None, complain: Complain
    ) -> tuple[Array, Flags]:
        """The values, and which cells are blank. ``units`` is a column of them, or None."""
        read = read_cells(cells, decimal, self._meaning, complain)
        values = self._decoded(read.values) if self.codes else read.values
        for code, meaning in self.numbered().items():
            if self.is_switch or meaning == BAD:
                values = np.where(read.values == code, meaning, values)
        stated = dict(read.units)
        if self.is_switch and not stated:
            return self._levels(values, complain), read.blank
        if units is not None and not stated:
            texts, which = distinct(trimmed(as_text(units)))
            stated = {unit: which == at for at, unit in enumerate(texts) if unit.strip("-")}
        scale, offset = self._converting(self.stated) or (1.0, 0.0)
        with np.errstate(over="ignore"):
            converted = values if (scale, offset) == (1, 0) else values * scale + offset
            for unit, where in stated.items():
                scale, offset = self._conversion_from(
                    unit.strip(), bool(read.units), where, complain
                )
                converted = np.where(where, values * scale + offset, converted)
        return converted, read.blank

    def _converting(self, unit: str) -> tuple[float, float] | None:
        found = conversion(unit, self.unit) if unit else None
        # Nm3/h is taken for m3/h, which the user should see; BAR for bar is only a spelling.
        if found and (
            found != (1, 0) or unit.lower().startswith("n") != self.unit.lower().startswith("n")
        ):
            self.conversions[unit] = found
        return found

    def conversion_text(self) -> str:
        return f"from {listed(list(self.conversions))} to {self.unit}"

    def _decoded(self, values: Array) -> Array:
        """A switch's levels for its codes. Any other code is a missing value."""
        levels = np.where(np.isfinite(values), BAD, values)
        for code, level in self.codes:
            levels[values == code] = level
        new = np.setdiff1d(values[np.isfinite(values) & ~np.isfinite(levels)], [*self.numbered()])
        if len(new):
            self.new_code = float(new[0])
        return levels

    def numbered(self) -> dict[float, float]:
        """What the user says that numbers mean."""
        numbers = ((as_number(word), meaning) for word, meaning in self.words.items())
        return {number: meaning for number, meaning in numbers if number is not None}

    def _conversion_from(
        self, unit: str, in_cell: bool, where: Flags, complain: Complain
    ) -> tuple[float, float]:
        if not self.unit and (not in_cell or is_unit(unit)):
            self._adopt(unit)
        if not self.is_switch and (found := self._converting(unit)):
            return found
        if self.is_switch or (in_cell and not is_common(unit)):
            raise complain(int(where.argmax()), "is not a number with a known unit; correct it")
        if is_common(unit):
            message = f"is in {unit}, which cannot be converted to {self.unit}; correct one of them"
            raise complain(int(where.argmax()), message)
        self.unconverted = unit
        return 1.0, 0.0

    def _meaning(self, word: str) -> float | None:
        if word in self.words:
            return self.words[word]
        if word not in OPEN:
            return usual_meaning(word)
        for other, level in self.words.items():
            if other in OPEN and level in (0, 1):
                return level if OPEN[other] == OPEN[word] else 1 - level
        self.open_level = self.signal.is_input or bool(_OPENS.search(self.signal.name))
        return float(OPEN[word] == self.open_level)

    def _levels(self, values: Array, complain: Complain) -> Array:
        """Many historians write true as −1."""
        invalid = np.isfinite(values) & (values != 0) & (np.abs(values) != 1)
        if invalid.any():
            code = f"{values[invalid.argmax()]:g}"
            raise complain(
                int(invalid.argmax()),
                f"is not 0 or 1, as a switch must be; say what it means, as in --word {code}=1",
            )
        self.levels |= {level for level in (-1, 1) if (values == level).any()}
        if len(self.levels) == 2:
            at = int(np.argmax(values == -1) if (values == -1).any() else np.argmax(values == 1))
            message = "is in a switch with both 1 and -1; give --word=-1=0 or --word=-1=missing"
            raise complain(at, message)
        return np.abs(values)


def reading_notes(readers: Sequence[Values]) -> list[str]:
    """What had to be assumed: one note for each kind, however many signals it concerns."""
    notes = []
    if units := [
        f"{each.signal.name} in '{each.unconverted}' (the model in '{each.unit}')"
        for each in readers
        if each.unconverted
    ]:
        notes.append(
            f"The log gives {listed(units)}. No conversion is known, so the values were taken as "
            "they are."
        )
    if codes := [(e.signal.name, e.new_code) for e in readers if e.new_code is not None]:
        found = listed([f"{name} has the code {code:g}" for name, code in codes])
        notes.append(
            f"{found}, which the model lacks, so those values count as missing. Say what a code "
            f"means, as in --word {codes[0][0]}:{codes[0][1]:g}=0."
        )
    if opens := {e.signal.name: e.open_level for e in readers if e.open_level is not None}:
        readings = [
            f"{listed(names)}, open was read as {level:d} and closed as {not level:d}"
            for level in (True, False)
            if (names := [name for name, own in opens.items() if own == level])
        ]
        name, level = next(iter(opens.items()))
        notes.append(
            f"For {'; for '.join(readings)}. If it is the other way round, say so, as in "
            f"--word {name}:open={not level:d}."
        )
    return notes
