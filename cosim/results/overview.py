"""A whole run in a few thousand buckets, each with its least and greatest value."""

import numpy as np
from numpy.typing import NDArray

from fmu_detector.detector import Columns
from fmu_detector.model.types import Array

MOST_BUCKETS = 4000


class Overview:
    def __init__(self) -> None:
        self.width = 1  # samples in a bucket
        self.numbers = np.zeros(0, np.int64)
        self.lows: dict[str, Array] = {}
        self.highs: dict[str, Array] = {}

    def add(self, numbers: NDArray[np.int64], columns: Columns) -> None:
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

    def _starts(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.flatnonzero(np.diff(numbers // self.width, prepend=-1))
