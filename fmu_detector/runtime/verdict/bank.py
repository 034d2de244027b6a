"""Fault isolation by a bank of estimators, each of which leaves one signal out.

Estimator i never reads signal i. If no other signal lies, all that it reads keeps to the model, so
it raises no alarm, and its set Xᵢ holds the true state. So while at most one of the signals lies,

    the liar is in S = {i : estimator i has raised no alarm},    and    x ∈ ⋃ Xᵢ over i in S.

S is the suspects, from the main estimator's alarm on. The box around that union is an outer bound.

A suspect sensor is replaced by h(x̂ᵢ). The point x̂ᵢ starts from the last estimate before the
alarm, so that a controller sees no jump, and then follows x̂ᵢ ← the point of Xᵢ's box nearest to
f(x̂ᵢ, u).
A virtual sensor takes its place where that is the narrower.

Source, for this generalised observer scheme: Frank, "Fault diagnosis in dynamic systems using
analytical and knowledge-based redundancy", Automatica 26(3), 1990.
"""

from collections.abc import Sequence
from math import inf

from ..forms import evaluate
from ..modes.tracker import Tracker
from ..signals import Reading
from ..tables import DetectorTables, Isolated
from .detector import SEVERAL, WIDEST, Estimator, reading_range
from .observer import middle


class Bank:
    """``outputs`` has each estimator's ports. ``live`` is S, or what it was before it emptied.

    ``points`` has x̂ for each estimator and automaton.
    """

    __slots__ = ("estimators", "is_alarmed", "live", "outputs", "points", "tables")

    def __init__(self, tables: DetectorTables) -> None:
        self.tables = tables
        self.estimators = [Estimator(tables) for _ in tables.isolated]
        for estimator, each in zip(self.estimators, tables.isolated, strict=True):
            estimator.signals.ignored[each.signal] = True
        self.outputs = [[0.0] * tables.ports.ignored for _ in tables.isolated]
        self.live = list(range(len(tables.isolated)))
        self.points = [[[0.0] * len(each.states) for each in tables.automata] for _ in self.live]
        self.is_alarmed = False

    def clear(self, values: list[float]) -> None:
        """Begin the search again, from the estimates last shown."""
        self.live, self.is_alarmed = list(range(len(self.estimators))), False
        for at, estimator in enumerate(self.estimators):
            estimator.was_alarmed = False
            estimator.alarm.acknowledge()
            self._move_points(at, values)
            values[self.tables.ports.suspects + at] = 0.0

    def show(self, values: list[float], reals: Sequence[float], ignored: list[bool]) -> None:
        ports = self.tables.ports
        if quiet := [at for at in self.live if not self.estimators[at].was_alarmed]:
            self.live = quiet
            self.is_alarmed |= values[ports.alarm] != 0
        else:
            values[ports.status] = SEVERAL
        for at in self.live:
            self._move_points(at, values)
        for first in range(ports.estimates, ports.residual_level, 3):
            estimates, lows, highs = zip(
                *(self.outputs[at][first : first + 3] for at in self.live), strict=True
            )
            values[first + 1 : first + 3] = min(lows), max(highs)
            if self.is_alarmed:
                values[first] = sum(estimates) / len(estimates)
        for at, each in enumerate(self.tables.isolated):
            is_suspect = self.is_alarmed and at in self.live and not ignored[each.signal]
            values[ports.suspects + at] = float(is_suspect)
            if each.trusted >= 0:
                value = reals[each.signal]
                if is_suspect or ignored[each.signal]:
                    value = self._estimate(each, at if is_suspect else self.live[0], value)
                if -inf < value < inf:
                    values[ports.trusted + each.trusted] = value

    def _move_points(self, at: int, values: list[float]) -> None:
        estimator, first = self.estimators[at], self.tables.ports.estimates
        for tracker, point in zip(estimator.trackers, self.points[at], strict=True):
            slots = [first + 3 * state for state in tracker.tables.states]
            if self.is_alarmed:
                point[:] = _followed(tracker, point, estimator.signals.acting)
                for slot, value in zip(slots, point, strict=True):
                    self.outputs[at][slot] = value
            else:
                point[:] = [values[slot] for slot in slots]

    def _estimate(self, sensor: Isolated, at: int, reading: float) -> float:
        """By the automaton that bounds it best. An angle is put on the turn of its reading."""
        estimator, found, narrowest = self.estimators[at], inf, inf
        now = estimator.signals.now
        for tracker, point in zip(estimator.trackers, self.points[at], strict=True):
            low, high = reading_range(tracker, sensor.signal, (tracker.low, tracker.high), now)
            least, most = reading_range(tracker, sensor.signal, (point, point), now)
            if high - low <= narrowest and most - least < WIDEST:
                found, narrowest = (least + most) / 2, high - low
        for tests in estimator.reading_tests:
            low, high = tests.reading_range(
                sensor.signal, self.tables.reals[sensor.signal].noise, True
            )
            if high - low < narrowest:
                found, narrowest = (low + high) / 2, high - low
        if sensor.wraps and abs(reading) < WIDEST and found < inf:
            found += sensor.wraps * round((reading - found) / sensor.wraps)
        return found


def _followed(tracker: Tracker, point: list[float], acting: Reading) -> list[float]:
    """A point that misses the box by more than its width is lost, and starts from the middle."""
    mode = tracker.tables.modes[tracker.occupied[0]]
    if mode.state_equations.rows:
        step = tracker.step
        moved = point if step is None else (step.matrix @ point + step.centre).tolist()
    else:
        moved = [evaluate(form, point, acting.values) for form in mode.step]
    return [
        min(max(x, low), high) if 2 * low - high <= x <= 2 * high - low else middle(low, high)
        for x, low, high in zip(moved, tracker.low, tracker.high, strict=True)
    ]
