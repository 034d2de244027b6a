"""A run's overview as lines, envelopes and spans along a time axis."""

import numpy as np
from numpy.typing import NDArray

from fmu_detector.model.types import Array

from ..results.overview import Overview


class Series:
    """Where every sample was kept, a signal is a line; elsewhere it is its buckets' envelope.

    The axis has seconds or, given the Unix time of 0, the milliseconds in which Bokeh has dates.
    """

    def __init__(self, overview: Overview, origin: float | None) -> None:
        self.overview, self.origin = overview, origin
        period = overview.model.sample_time
        numbers, self._detail = overview.detail()
        # A gap in the samples, as between two stretches of detail, breaks the line.
        self._breaks = np.flatnonzero(np.diff(numbers) > 1) + 1
        times = self._detail["time"]
        self.x = self.axis(np.insert(times, self._breaks, times[self._breaks]))
        self._sample_ends = self.axis(times), self.axis(times + period)
        firsts, lasts = overview.lows["time"], overview.highs["time"] + period
        self.extent = float(self.axis(firsts[0])), float(self.axis(lasts[-1]))

        # Cut the buckets at the ends of each stretch of detail, and keep the parts outside it.
        stretches = np.split(times, self._breaks) if len(times) else []
        ends = np.array([(each[0], each[-1] + period) for each in stretches]).ravel()
        cuts = np.unique(np.concatenate([firsts, lasts, ends]))
        middles = (cuts[:-1] + cuts[1:]) / 2
        buckets = np.searchsorted(firsts, middles, "right") - 1
        kept = (middles < lasts[buckets]) & (np.searchsorted(ends, middles) % 2 == 0)
        kept &= np.diff(cuts) > period / 2
        self._buckets = buckets[kept]
        self.left, self.right = self.axis(cuts[:-1][kept]), self.axis(cuts[1:][kept])

    def __contains__(self, name: str) -> bool:
        return name in self._detail

    def axis(self, times: Array | float) -> Array:
        seconds = np.asarray(times, float)
        return seconds if self.origin is None else 1000 * (seconds + self.origin)

    def line(self, name: str) -> Array:
        """The values at ``x``."""
        return np.insert(self._detail[name], self._breaks, np.nan)

    def envelope(self, name: str) -> tuple[Array, Array]:
        """The least and the greatest value from each ``left`` to its ``right``."""
        return self.overview.lows[name][self._buckets], self.overview.highs[name][self._buckets]

    def spans(self, name: str, low: float, high: float = np.inf) -> tuple[Array, Array]:
        """The starts and ends of the stretches in which a column's greatest value is in a range."""
        lefts = np.concatenate([self.left, self._sample_ends[0]])
        rights = np.concatenate([self.right, self._sample_ends[1]])
        values = np.concatenate([self.envelope(name)[1], self._detail[name]])
        chosen = np.flatnonzero((values >= low) & (values <= high))
        chosen = chosen[np.argsort(lefts[chosen])]
        lefts, rights = lefts[chosen], rights[chosen]
        half = float(self.axis(self.overview.model.sample_time) - self.axis(0)) / 2
        opens: NDArray[np.bool_] = lefts > np.append(-np.inf, rights[:-1]) + half
        return lefts[opens], rights[np.roll(opens, -1)]
