"""A suspect sensor's error over time: its reading, less all that the other signals allow.

If no other signal lies, that interval is an outer bound on the error.
"""

import numpy as np

from ..model.samples import Samples
from ..model.types import Array, Model
from ..runtime.verdict.detector import WIDEST
from .readings import near, new_readings
from .reruns import Rerun

_MOST_POINTS = 2000


class Band:
    """``points`` has the rows number, time, least and greatest error. Long bands are thinned.

    ``worst`` is where the error is surely large and closely known, if it is ever surely not 0.
    """

    def __init__(self, model: Model, signal: int, first: int) -> None:
        self._model, self._signal, self._next, self._width = model, signal, first, 1
        self.points: Array = np.zeros((4, 0))
        self.worst: Array | None = None
        self.last_false = -1  # the last sample at which the error is surely not 0

    def extend(self, samples: Samples, reruns: list[Rerun], since: int) -> None:
        """Errors before the sample ``since`` are drawn, but prove nothing."""
        new = samples.numbers >= self._next
        numbers, period = samples.numbers[new], self._model.reals[self._signal].wraps
        self._next = int(samples.numbers[-1]) + 1
        ranges = np.array([rerun.expected(numbers) for rerun in reruns]).clip(-WIDEST, WIDEST)
        least, most = ranges[:, 0].max(axis=0), ranges[:, 1].min(axis=0)
        readings = near(
            new_readings(self._model, samples, self._signal)[new], (least + most) / 2, period
        )
        slack = 0.0 if samples.slack is None else np.abs(samples.slack[self._signal, new])
        turns = (period > 0) & (most - least >= period)
        low = np.where(turns | (most == WIDEST), -np.inf, readings - most - slack)
        high = np.where(turns | (least == -WIDEST), np.inf, readings - least + slack)
        points = np.array([numbers, samples.times[new], low, high])
        points = points[:, np.isfinite(readings) & (least <= most)]
        sure = points[:, (_sure_size(points) > 0) & (points[0] >= since)]
        if sure.size:
            self.last_false = int(sure[0, -1])
            sure = sure if self.worst is None else np.column_stack([self.worst, sure])
            sizes = _sure_size(sure)
            self.worst = sure[:, (sizes * (1 + sizes / np.abs(sure[2:]).max(axis=0))).argmax()]
        self.points = np.hstack([self.points, points])
        while self.points.shape[1] > _MOST_POINTS:
            self._thin()

    def at(self, number: int) -> tuple[float, float] | None:
        """At the latest reading by that sample."""
        place = int(np.searchsorted(self.points[0], number, "right")) - 1
        return (float(self.points[2, place]), float(self.points[3, place])) if place >= 0 else None

    def is_clear(self) -> bool:
        """Whether the latest error is surely smaller than the worst."""
        return self.worst is not None and np.abs(self.points[2:, -1]).max() < _sure_size(self.worst)

    def _thin(self) -> None:
        numbers, times, low, high = self.points
        self._width *= 2 if np.ptp(numbers) > self._width * _MOST_POINTS / 2 else 1
        starts = np.flatnonzero(np.diff(numbers // self._width, prepend=-1))
        ends = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        self.points = np.array([numbers[starts], times[starts], *ends])


def _sure_size(points: Array) -> Array:
    return np.asarray(np.maximum(points[2], -points[3]))
