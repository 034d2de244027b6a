"""Estimates the period T and the phase t₀ of the grid t₀ + k T from time stamps tᵢ.

The period is the trimmed mean of the intervals tᵢ₊₁ − tᵢ: those far from the median are gaps or
events, and are left out. It is rounded to the fewest digits that stay within three standard errors.
A solver's rows lie exactly on a grid, with more rows at events. There the period is the rounded
interval whose grid holds most of the rows, or has a row at nearly each of its points.

The phase is that of a row, if most rows lie on the grid through it. If the stamps jitter, it is the
circular mean of their n phases:

    R = (1/n) Σ exp(2πj tᵢ / T),      t₀ = T arg(R) / 2π,      σ = T √(−2 ln|R|) / 2π

where σ is the circular standard deviation (K. V. Mardia and P. E. Jupp, Directional Statistics,
Wiley, 2000). A round time is preferred if it lies within 3σ/√n. Both estimates are empirical.
"""

import math
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_detector.model.types import Array
from fmu_detector.runtime.clock import TOLERANCE

Points = tuple[Array, Array]  # times and values

_HAIR = 1e-6  # of a usual interval
_CANDIDATES = 50  # rows at the start, any of which may lie on the grid


class Spacing(NamedTuple):
    step: float  # the usual time between distinct stamps; inf if there is but one
    regular: bool  # most steps are about that
    repeats: int  # the usual number of rows with one stamp


def _instants(times: Array) -> tuple[Array, NDArray[np.intp]]:
    """The distinct times, and the rows at each. A solver's rows at one event may differ a hair."""
    stamps, counts = np.unique(times, return_counts=True)
    if len(stamps) < 3:
        return stamps, counts
    steps = np.diff(stamps)
    firsts = np.flatnonzero(
        np.append(True, steps > _HAIR * np.quantile(steps, 0.9, method="lower"))
    )
    return stamps[firsts], np.add.reduceat(counts, firsts)


def spacing(times: Array) -> Spacing:
    stamps, counts = _instants(times)
    steps = np.diff(stamps)
    if not len(steps):
        return Spacing(np.inf, False, 1)
    near = steps[np.abs(steps / np.quantile(steps, 0.5, method="lower") - 1) < 0.5]
    repeats = math.ceil(np.median(counts[1:-1] if len(counts) > 2 else counts.max()))
    return Spacing(float(near.mean()), len(steps) >= 3 and len(near) > 0.6 * len(steps), repeats)


def is_tick(step: float) -> bool:
    """Whether this is the resolution of a truncated time stamp, such as a whole second."""
    return any(abs(step / tick - 1) < 1e-4 for tick in (0.001, 0.01, 0.1, 1, 60, 3600, 86400))


def estimate_period(times: Array, dated: bool) -> float | None:
    """T, or None if all rows have one time."""
    step, _, repeats = spacing(times)
    if step == np.inf:
        return None
    stamps, _ = _instants(times)
    steps = np.diff(stamps)
    if dated and is_tick(step):
        step /= repeats
    elif period := _solvers_period(stamps):
        return period
    steps = steps[np.abs(steps / step - 1) < 0.5]
    # Each unbroken stretch of rows leaves its ends' jitter in the mean.
    uncertainty = (
        3 * steps.std() * math.sqrt(len(times) - len(steps)) / len(steps) if len(steps) else 0
    )
    rounded = (float(f"{step:.{digits}g}") for digits in range(1, 13))
    return next((r for r in rounded if abs(r - step) <= uncertainty + 1e-9 * step), step)


def _solvers_period(stamps: Array) -> float | None:
    """Rows at events cut intervals short, so the period is the median interval or a longer one."""
    for step in np.quantile(np.diff(stamps), (0.5, 0.9, 1), method="lower").tolist():
        for period in (float(f"{step:.{digits}g}") for digits in range(1, 13)):
            periods = (stamps - stamps[0]) / period
            hits = np.unique(np.rint(periods[np.abs(periods - np.rint(periods)) < 1e-3]))
            if abs(period / step - 1) < 0.01 and (
                len(hits) > 0.5 * len(stamps) or len(hits) > max(0.95 * periods[-1], _CANDIDATES)
            ):
                return period
    return None


def grid_phase(times: Array, period: float, zero: float, tolerance: float) -> float:
    """A time t₀ on the grid. ``zero`` is a round time, and ``tolerance`` is in periods."""
    first = float(times[0])
    round_time = first - math.remainder(first - zero, period)

    def hits(time: float) -> int:
        periods = (times - time) / period
        numbers = np.rint(periods[np.abs(periods - np.rint(periods)) <= tolerance])
        return int(np.count_nonzero(np.diff(numbers))) + (len(numbers) > 0)

    distinct = np.unique(times)
    if 2 * hits(first) > len(distinct):
        return first
    candidates = [first, round_time, *distinct[:_CANDIDATES], distinct[len(distinct) // 2]]
    scores = np.array([hits(time) for time in candidates])
    possible = min(len(distinct), (times[-1] - first) / period + 1)
    best = float(candidates[np.argmax(scores >= 0.9 * scores.max())])
    if scores.max() > possible / 2:
        return best
    resultant = np.mean(np.exp(2j * np.pi * (distinct - first) / period))
    if abs(resultant) < 0.3:
        return best if scores.max() > max(2 * scores[0], 3) else first
    centre = first + float(np.angle(resultant)) / (2 * np.pi) * period
    deviation = math.sqrt(max(-2 * math.log(abs(resultant)), 0)) / (2 * np.pi)
    uncertainty = period * (3 * deviation / math.sqrt(len(distinct)) + TOLERANCE)
    near = (
        t for t in (round_time, first) if abs(math.remainder(t - centre, period)) <= uncertainty
    )
    return next(near, round(centre, 3 - math.floor(math.log10(period))))


def spread(
    points: Iterator[Points], step: float, repeats: int, uneven: Callable[[], Exception]
) -> Iterator[Points]:
    """Spaces the rows that share a coarse time stamp evenly over its tick.

    If a stamp has too few rows, it is unknown which was lost, so all of them count as missing. The
    exceptions are the first and the last stamp, within which the recording began and ended.
    """
    times = values = np.zeros(0)
    begun = False
    for more in chain(points, [None]):
        if more is not None:
            times, values = np.append(times, more[0]), np.append(values, more[1])
        ready = len(times) if more is None else int(np.searchsorted(times, times[-1]))
        _, starts, counts = np.unique(times[:ready], return_index=True, return_counts=True)
        if not ready:
            continue
        if counts.max() > repeats:
            raise uneven()
        complete = counts == repeats
        complete[-1] |= more is None
        if not begun:
            starts[0], complete[0], begun = counts[0] - repeats, True, True
        within = np.arange(ready) - np.repeat(starts, counts)
        yield (
            times[:ready] + within * step / repeats,
            np.where(np.repeat(complete, counts), values[:ready], np.nan),
        )
        times, values = times[ready:], values[ready:]
