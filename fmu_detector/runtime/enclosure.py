"""A linear observer that carries a proved bound on its own error, from any start."""

from math import inf, sqrt

import numpy as np

from .ellipsoid import Ellipsoid
from .motion import Array, Motion, dense
from .signals import HUGE, VAST, Reading
from .tables import Mode

# Samples under one filter before it is taken to be steady.
PATIENCE = 16
# An excess that can never again pass this share of θ is dropped. The tables allow for it.
SETTLED = 5e-5
# The rounding that gathers in the centre, as a share of its size.
GATHERED = 1e-11
# The credit of a sample where no filter converges.
UNFILTERED_CREDIT = 0.1


class Enclosure:
    """The state is ``centre`` + e + z.

    While ``steady``, e is the error that the mode's steady-state Kalman filter would have had
    from an exact start, so |e| ≤ θ and its innovations are bounded too. The ``excess`` z holds
    the rest: the unknown start, missing values, jumps. No noise drives it, so the readings and
    the filter take it to nothing, and a sample then costs no more than the filter does.

    Until then e is 0, and z takes the noise as well.
    """

    __slots__ = ("age", "centre", "excess", "group", "steady", "theta")

    def __init__(self, low: list[float], high: list[float]) -> None:
        centre, radius = _ball(low, high)
        self.centre = centre
        self.excess: Ellipsoid | None = Ellipsoid(np.zeros((len(low), len(low))), radius)
        self.theta = np.zeros(len(low))
        self.group, self.age, self.steady = -1, 0, False

    def copy(self) -> "Enclosure":
        twin = object.__new__(Enclosure)
        twin.centre, twin.theta = self.centre, self.theta
        twin.group, twin.age, twin.steady = self.group, self.age, self.steady
        twin.excess = self.excess and self.excess.copy()
        return twin

    def bounds(self) -> tuple[list[float], list[float]]:
        radii = self.steady * self.theta + GATHERED * np.abs(self.centre)
        if self.excess is not None:
            radii = radii + self.excess.radii()
        return (self.centre - radii).tolist(), (self.centre + radii).tolist()

    def is_lost(self) -> bool:
        return self.excess is not None and not (self.excess.radii() < HUGE).all()

    def jump(self, motion: Motion) -> None:
        """Any move that is not a mode's step."""
        self._unsteady()
        self._move(motion, motion.radius)

    def predict(self, mode: Mode, motion: Motion, reading: Reading) -> None:
        """A mode's step. ``correct`` must follow, in the same mode."""
        tables = mode.filter
        # A curve's bounds change from sample to sample, so no one filter suits them.
        group = -1 if mode.curve.nodes or mode.readout.nodes else tables.group
        if group != self.group:
            self._unsteady()
            self.group = group
            self.theta = np.array(tables.settled) if group >= 0 else 0 * self.theta
        self.age = min(self.age + 1, PATIENCE)
        self.steady = self.group >= 0 and self.age == PATIENCE
        if self.excess is not None:
            self.excess.earn(tables.credit if self.group >= 0 else UNFILTERED_CREDIT)
        if not self.steady:
            self._move(motion, motion.radius)
        elif any(reading.slack):
            self._move(motion, np.array([reading.surplus(form) for form in mode.step]))
        else:
            self._move(motion, np.zeros(len(self.centre)))

    def correct(self, mode: Mode, now: Reading, measured: bool) -> list[tuple[float, float]]:
        """Take in the readings, if ``measured``. Returns the range that each should have had."""
        size, expected = len(self.centre), []
        rows = np.array([dense(s.form.terms, size) for s in mode.sensors]).reshape(-1, size)
        middles, surpluses = np.zeros((2, len(rows)))
        for at, (sensor, row) in enumerate(zip(mode.sensors, rows, strict=True)):
            offset, radius = now.centre_and_radius(sensor.form)
            middles[at] = now.values[sensor.signal] - offset
            surpluses[at] = now.surplus(sensor.form) + now.slack[sensor.signal] if measured else inf
            if surpluses[at] == inf:
                expected.append((-inf, inf))
                continue
            radius = (
                sensor.innovation + surpluses[at]
                if self.steady
                else radius + now.slack[sensor.signal]
            )
            radius += GATHERED * (np.abs(row) @ np.abs(self.centre) + abs(offset))
            predicted = float(row @ self.centre)
            reach = float(radius + (self.excess.reach(row) if self.excess else 0.0))
            expected.append((predicted + offset - reach, predicted + offset + reach))
            self._cut(row, middles[at] - predicted, radius)
        if self.steady:
            self._filter(mode, rows, middles, surpluses)
        return expected

    def confine(self, low: list[float], high: list[float]) -> None:
        """Take in a box that holds the state, where it says much more than is known."""
        if self.excess is None:
            return
        middle, radius = _ball(low, high)
        radius = radius + self.steady * self.theta
        size = len(middle)
        for state in np.flatnonzero(self.excess.radii() > 3 * sqrt(size) * radius).tolist():
            row = np.eye(1, size, state)[0]
            self._cut(row, middle[state] - self.centre[state], radius[state])

    def merge(self, other: "Enclosure") -> None:
        """Grow to an outer bound on both."""
        if not (self.steady and other.steady and self.group == other.group):
            age = min(self.age, other.age) if self.group == other.group else 0
            other = other.copy()
            self._unsteady()
            other._unsteady()
            self.age = age
        apart = np.abs(self.centre - other.centre) / 2
        self.centre = (self.centre + other.centre) / 2
        if self.excess or other.excess or apart.any():
            self._awake().merge(other.copy()._awake())
            self._widen(apart)

    def _move(self, motion: Motion, box: Array) -> None:
        size = len(self.centre)
        matrix = motion.matrix[:size, :size]
        self.centre = matrix @ self.centre + motion.centre[:size]
        if self.excess or box.any():
            self._awake().step(matrix, box[:size], 0.1 * self.theta)

    def _cut(self, row: Array, innovation: float, radius: float) -> None:
        if self.excess and (gain := self.excess.cut(row, radius)) is not None:
            self.centre = self.centre + gain * innovation

    def _filter(self, mode: Mode, rows: Array, middles: Array, surpluses: Array) -> None:
        """The steady-state correction. What it misses of a poor reading goes into the excess."""
        size = len(self.centre)
        gains = np.array([dense(s.correction, size) for s in mode.sensors]).reshape(-1, size).T
        usual = np.array([sensor.innovation for sensor in mode.sensors])
        used = surpluses < usual
        self.centre = self.centre + gains[:, used] @ (middles - rows @ self.centre)[used]
        if (excess := self.excess) is not None:
            gain, row = gains[:, used], rows[used]
            excess.factor = excess.factor - gain @ (row @ excess.factor)
            excess.blur = excess.blur + np.abs(gain) @ (np.abs(row) @ excess.blur)
        if surpluses.any():
            self._widen(np.abs(gains) @ np.minimum(surpluses, usual))
        elif excess and (mode.filter.peak * excess.radii() <= SETTLED * self.theta).all():
            self.excess = None

    def _unsteady(self) -> None:
        if self.steady:
            self._widen(self.theta)
        self.age, self.steady = 0, False

    def _widen(self, box: Array) -> None:
        excess = self._awake()
        excess.blur = excess.blur + box

    def _awake(self) -> Ellipsoid:
        if self.excess is None:
            size = len(self.centre)
            self.excess = Ellipsoid(np.zeros((size, size)), SETTLED * self.theta)
        return self.excess


def _ball(low: list[float], high: list[float]) -> tuple[Array, Array]:
    """A box's middle and radius. An endless side counts as ``VAST``, from the point nearest 0."""
    lows, highs = np.array(low), np.array(high)
    endless = highs - lows > 2 * VAST
    nearest = np.clip(0.0, lows, highs)
    lows, highs = np.where(endless, nearest - VAST, lows), np.where(endless, nearest + VAST, highs)
    return (lows + highs) / 2, (highs - lows) / 2 + 1e-15 * np.abs(lows + highs)
