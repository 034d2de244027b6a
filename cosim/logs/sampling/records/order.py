"""Checks that sorting a signal's rows by time leaves them one recording.

A row is late if an earlier row of the file has a later time. In the order of time, late rows must
repeat the others or close up with them: a seam, where a row is followed by one that the file has
before it, must be about one usual step wide. A clock that wrapped or was set back leaves a wider or
a narrower seam, or two values for one time.

Successive rows that share a time and differ are an event, or a clock that is coarser than the rows,
if the earlier values lie on the signal's course. Otherwise they are several series. These tests are
empirical.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmu_detector.model.types import Array

from ..series import Series
from ..spacing import spacing

_NARROWEST, _WIDEST = 0.6, 3.0  # of a seam, in usual steps
_CYCLES = (43200, 86400)  # seconds, of a clock with no AM or PM, and of one with a stale date
_FREQUENT = 0.2  # the share of times with several values, above which they are no events
_CONTEXT = 4096  # points at most, that one stretch shares with the next


class Disorder(NamedTuple):
    """What is wrong at a row, without the mend."""

    row: float
    text: str
    went_back: bool


class Signal(NamedTuple):
    """What the checks need to know about a series."""

    name: str
    period: float | None
    noise: float  # 0 if it is not known
    is_sensor: bool
    is_switch: bool
    wraps: bool


def disorder_of_late_rows(series: Series, period: float | None, shuffled: bool) -> Disorder | None:
    if not series.steps_back:
        return None
    step, regular, _ = series.spacing_as_written
    whole = spacing(series.head[0])
    narrowest = _NARROWEST * min(step, period or whole.step)
    widest = _WIDEST * max(period or 0, step if regular else series.longest_step)
    narrow = 0
    for (times, values, rows), fresh in _stretches(series):
        late, rows, tied = rows < 0, np.abs(rows), np.diff(times) == 0
        if (clash := tied & _differ(values) & (late[1:] | late[:-1])).any():
            at = int(clash.argmax())
            return _went_back(series, rows[at : at + 2].max(), "that already have other values")
        if shuffled:
            continue
        starts = np.flatnonzero(np.append(True, ~tied))
        gaps, firsts = np.diff(times[starts]), np.minimum.reduceat(rows, starts)
        if series.descending:
            seams, late_rows = np.diff(firsts) > 0, firsts[1:]
        else:
            seams, late_rows = np.diff(firsts) < 0, firsts[:-1]
        seams &= starts[1:] >= fresh
        if (wide := seams & (gaps > widest)).any():
            return _went_back(series, late_rows[wide.argmax()], "far from those of the other rows")
        narrow += int((crowded := seams & (gaps < narrowest)).sum())
        if narrow > (0 if regular else 2 * series.steps_back):
            return _went_back(series, late_rows[crowded.argmax()], "that other rows already cover")
        for row in late_rows[seams][:100]:
            if any(0 <= cycle - series.step_back(row)[1] <= widest for cycle in _CYCLES):
                return _went_back(series, row, "that seem to have the wrong day or half of the day")
    return None


def _went_back(series: Series, row: float, times: str) -> Disorder:
    row, seconds = series.step_back(row)
    way = "forward" if series.descending else "back"
    return Disorder(row, f"its time goes {way} by {seconds:.6g} s, to times {times}", True)


def disorder_of_shared_times(series: Series, signal: Signal, clocked: bool) -> Disorder | None:
    """``clocked`` times are those of a wall clock, so no simulation wrote them."""
    if not series.superseded or signal.is_switch or signal.wraps:
        return None
    head_times, head_values = series.head
    usual = spacing(head_times).step
    noise = signal.noise or _scatter(head_times, head_values)
    frequent = series.superseded > _FREQUENT * (series.count - series.repeated)
    if not (frequent or (clocked and signal.is_sensor)):
        return None
    # With a row to each sample, a further one means that the clock slipped by a sample.
    paced = not frequent and series.spacing_as_written.regular
    paced &= usual > 0.75 * (signal.period or usual)
    for (times, values, rows), _ in _stretches(series):
        ends = np.flatnonzero(np.append(np.diff(times) > 0, True))
        if len(ends) < 4:
            continue
        kept = values[ends]
        group = np.searchsorted(ends, np.arange(len(times)))
        inner = (group >= 2) & (group < len(ends) - 1)
        earlier, before, own, after = (kept.take(group + k, mode="clip") for k in (-2, -1, 0, 1))
        if paced:
            margin = 0 if usual == 3600 else 2 * noise
            wrong = (np.abs(values - own) > margin) & (values != before)
        else:
            margin = 2 * noise + 1.5 * np.abs(before - earlier)
            course = np.array([before, own, after])
            wrong = (values < course.min(axis=0) - margin) | (values > course.max(axis=0) + margin)
        if (wrong := wrong & inner).any():
            at = int(wrong.argmax())
            row, other = sorted(np.abs([rows[at], rows[ends[group[at]]]]), reverse=True)
            text = (
                f"has the same time as row {other:.0f}, but another value of {signal.name} "
                f"({values[at]:.6g} and {own[at]:.6g})"
            )
            return Disorder(row, text, paced)
    return None


def _differ(values: Array) -> Array:
    return np.asarray(np.abs(np.diff(values)) > 0)


def _scatter(times: Array, values: Array) -> float:
    """About the noise bound, from the second differences of the last value at each time."""
    bends = np.abs(np.diff(values[np.append(np.diff(times) > 0, True)], 2))
    bends = bends[np.isfinite(bends)]
    return float(np.quantile(bends, 0.9)) if len(bends) else 0.0


def _stretches(series: Series) -> Iterator[tuple[Array, int]]:
    """Times, values and rows, which begin with the last few times of the stretch before; and the
    place of the first new point.
    """
    tail = np.zeros((3, 0))
    for part in series.numbered_points():
        stretch = np.hstack([tail, part])
        yield stretch, tail.shape[1]
        stamps = np.unique(stretch[0, -_CONTEXT:])
        tail = stretch[:, np.searchsorted(stretch[0], stamps[-4:][0]) :][:, -_CONTEXT:]
