"""Tells by the order of the rows which of them are from the second pass of a doubled hour."""

import numpy as np
from numpy.typing import NDArray

from fmu_detector.model.types import Array

_RECENT = 1000  # rows, that give the usual step
_JITTER = 60  # seconds, by which rows may be out of order with no change of the clocks


class DoubledHour:
    """For one time column. Its times come as if of the first pass; the second is ``doubled`` later.

    In a table with a row for each value, ``tags`` says whose each row is.
    """

    def __init__(self) -> None:
        self.by_tag: bool | None = None  # all of one tag's rows come before the next tag's
        self.direction = 0  # −1 if the newest rows come first
        self.clocks: dict[int, _Clock] = {}

    def placed(
        self, times: Array, doubled: Array, tags: NDArray[np.intp]
    ) -> tuple[Array, NDArray[np.bool_]]:
        """The true times, and those that could be from either pass, and stay in the first."""
        kinds, unsure = np.unique(tags), np.zeros(len(times), bool)
        if self.by_tag is None:
            self.by_tag = int(np.count_nonzero(np.diff(tags))) < len(kinds)
        self.direction = self.direction or int(np.sign(np.sign(np.diff(times)).sum()))
        direction = self.direction or 1
        if not self.by_tag:
            firsts = _first_of_each_scan(times, doubled, tags)
            clock = self.clocks.setdefault(0, _Clock())
            placed = clock.placed(times[firsts], doubled[firsts], direction)
            return placed[np.cumsum(firsts) - 1], unsure
        placed = times.copy()
        for tag in kinds.tolist():
            own, clock = tags == tag, self.clocks.setdefault(tag, _Clock())
            placed[own] = clock.placed(times[own], doubled[own], direction)
            if not (clock.regular or clock.went_back):
                unsure |= own & (doubled > 0)
        return np.where(unsure, times, placed), unsure


def _first_of_each_scan(times: Array, doubled: Array, tags: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Rows with one time are one scan of the tags, until a tag comes again."""
    firsts = np.append(True, np.diff(times) != 0)
    seen: set[int] = set()
    for at in np.flatnonzero(doubled).tolist():
        if firsts[at] or tags[at] in seen:
            firsts[at], seen = True, set()
        seen.add(tags[at])
    return firsts


class _Clock:
    def __init__(self) -> None:
        self.recent = np.zeros(0)
        self.regular = self.went_back = False

    def placed(self, times: Array, doubled: Array, direction: int) -> Array:
        begin = len(self.recent)
        known, step = np.append(self.recent, times), 0.0
        for at in np.flatnonzero(doubled).tolist():
            place = begin + at
            if not (at and doubled[at - 1]):
                before = known[max(place - _RECENT, 0) : place]
                step = _usual_step(before if len(before) > 3 else known[:_RECENT])
                self.went_back &= not at
            sooner, later = (times[at], times[at] + doubled[at])[::direction]
            ahead = (sooner - known[place - 1]) * direction if place else np.inf
            is_later = _is_later(ahead, doubled[at], step)
            known[place] = later if is_later else sooner
            self.went_back |= bool(is_later and ahead <= 0)
        end = 0 if begin or self.went_back else int(doubled.argmin())
        if end and known[end - 1] == times[end - 1] + doubled[end - 1] * (direction < 0):
            # A log that begins within the hour and leaves it began in the pass that leads out.
            known[:end] += doubled[:end] * direction
        self.recent = known[-_RECENT:]
        steps = np.abs(np.diff(self.recent))
        usual = _usual_step(self.recent)
        self.regular = len(steps) > 3 and bool(np.mean(steps < 1.5 * usual) > 0.9) and usual <= 3600
        return known[begin:]


def _usual_step(times: Array) -> float:
    steps = np.abs(np.diff(times))
    steps = steps[steps != 0]
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0


def _is_later(ahead: float, doubled: float, usual: float) -> bool:
    """Whether a row is from the pass that the file comes to later. If it is not, it lies ``ahead``
    of the row before.
    """
    if ahead > 0:
        return abs(ahead + doubled - usual) < 0.01 * usual
    return ahead < -max(3 * usual, _JITTER) or abs(ahead + doubled - usual) < usual - ahead
