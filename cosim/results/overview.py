"""What the report plots of a run, in memory that does not grow with it.

The whole run is a few thousand buckets, each with its least and greatest value. Around a few marked
samples, every sample is kept.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from fmu_detector.alarms.explanation import has_named_modes
from fmu_detector.alarms.readings import near, new_readings, unwrapped
from fmu_detector.detector import Columns
from fmu_detector.model.samples import Samples
from fmu_detector.model.types import Array, Model

MOST_BUCKETS = 8192
MOST_MARKS = 40
DETAIL = 300  # samples either side of a mark
_FLAGS = ("alarm", "residual_alarm", "safety_violation", "status", "attack_active")

Numbers = NDArray[np.int64]
Piece = tuple[Numbers, Columns]


class Overview:
    """Its columns are the detector's ports, and those named ``reading X``, ``truth X`` and
    ``error X`` for a signal X. The spaces keep them apart from any port.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.width = 1  # samples in a bucket
        self.numbers = np.zeros(0, np.int64)  # each bucket's first
        self.lows: dict[str, Array] = {}
        self.highs: dict[str, Array] = {}
        self._details: dict[int, list[Piece]] = {}
        self._recent: deque[Piece] = deque()
        self._last_angles: dict[str, float] = {}
        modes = [
            model.mode_port(at)
            for at, automaton in enumerate(model.automata)
            if has_named_modes(model, automaton)
        ]
        conflicts = [f"conflict_{letter.lower()}" for letter in model.settings.conflicts]
        self._ports = [*_FLAGS, *conflicts, "residual_level", *modes, *(f"true_{m}" for m in modes)]

    def add(self, columns: Columns, samples: Samples, marks: Iterable[int] = ()) -> None:
        """``marks`` are all the sample numbers that matter so far, the most important first."""
        numbers, plotted = samples.numbers, self._plotted(columns, samples)
        self._fill_buckets(numbers, plotted)
        self._details = {
            mark: self._details.get(mark) or _around(mark, self._recent)
            for mark in list(dict.fromkeys(marks))[:MOST_MARKS]
        }
        for mark, pieces in self._details.items():
            pieces += _around(mark, [(numbers, plotted)])
        self._recent += _around(int(numbers[-1]), [(numbers, plotted)], 2 * DETAIL)
        while self._recent[0][0][-1] < numbers[-1] - 2 * DETAIL:
            self._recent.popleft()

    def detail(self) -> Piece:
        """The samples that were kept whole, in order. In a short run, those are all."""
        pieces = [piece for pieces in self._details.values() for piece in pieces]
        if self.width == 1:
            return self.numbers, self.lows
        if not pieces:
            return self.numbers[:0], {name: column[:0] for name, column in self.lows.items()}
        numbers, places = np.unique(np.concatenate([n for n, _ in pieces]), return_index=True)
        return numbers, {
            name: np.concatenate([piece[name] for _, piece in pieces])[places].astype(float)
            for name in self.lows
        }

    def _plotted(self, columns: Columns, samples: Samples) -> Columns:
        shown = {name: columns[name] for name in self._ports if name in columns}
        for at, real in enumerate(self.model.reals):
            name, readings = real.name, new_readings(self.model, samples, at)
            if real.wraps:
                readings = unwrapped(readings, real.wraps, self._last_angles.get(name, 0.0))
                if len(known := readings[np.isfinite(readings)]):
                    self._last_angles[name] = known[-1]
            shown[f"reading {name}"] = readings
            truth = columns.get(f"true_{name}", columns.get(f"clean_{name}"))
            if truth is not None:
                if real.wraps:
                    truth = np.where(np.isnan(readings), np.nan, near(truth, readings, real.wraps))
                shown |= {f"truth {name}": truth, f"error {name}": readings - truth}
        for at, switch in enumerate(self.model.switches, len(self.model.reals)):
            shown[f"reading {switch.name}"] = samples.signals[at]
        return shown | {"time": samples.times}

    def _fill_buckets(self, numbers: Numbers, columns: Columns) -> None:
        while numbers[-1] // self.width >= MOST_BUCKETS:
            self.width *= 2
        fresh = self._starts(numbers)
        self.numbers = np.concatenate([self.numbers, numbers[fresh]])
        starts = self._starts(self.numbers)
        self.numbers = self.numbers[starts]
        for kept, extreme in ((self.lows, np.fmin), (self.highs, np.fmax)):
            for name, column in columns.items():
                both = np.concatenate([kept.get(name, []), extreme.reduceat(column, fresh)])
                kept[name] = extreme.reduceat(both, starts)

    def _starts(self, numbers: Numbers) -> Numbers:
        return np.flatnonzero(np.diff(numbers // self.width, prepend=-1))


def _around(mark: int, pieces: Iterable[Piece], reach: int = DETAIL) -> list[Piece]:
    """Copies, so that the whole chunk can be freed."""
    parts = []
    for numbers, columns in pieces:
        part = slice(*np.searchsorted(numbers, (mark - reach, mark + reach + 1)).tolist())
        if part.start < part.stop:
            parts.append((numbers[part].copy(), {k: c[part].copy() for k, c in columns.items()}))
    return parts
