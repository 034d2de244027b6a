"""The last samples as a linear program, with one trajectory that explains them.

Most readings agree with that trajectory, and cost next to nothing. For the others it is mended.
Where that fails, the weights that the search ends on are checked afresh, with outward rounding,
and only that proof empties a set.
"""

from math import inf

import numpy as np

from .motion import Array, Motion
from .signals import ROUNDING, VAST
from .simplex import MET, STUCK, TOLERANCE, mend
from .tables import Capacity

# A start this much vaguer than the present would spoil every proof, so it is let go.
VAGUE = 1e6


class Stage:
    """x = matrix·(the last stage's x) + a push within [low, high]; and x is in [least, most]."""

    __slots__ = ("high", "least", "low", "matrix", "most")

    def __init__(self, matrix: Array, low: Array, high: Array, least: Array, most: Array) -> None:
        self.matrix, self.low, self.high, self.least, self.most = matrix, low, high, least, most


class Row:
    """low ≤ gains·x ≤ high at one stage. Stages are numbered from the window's birth."""

    __slots__ = ("gains", "high", "low", "stage")

    def __init__(self, stage: int, gains: Array, low: float, high: float) -> None:
        self.stage, self.gains, self.low, self.high = stage, gains, low, high


class Window:
    """The unknowns are the first stage's state, within its box, and each later stage's push.

    ``point`` holds the trajectory's value of each, and ``state`` is where it ends. Stages, rows
    and arrays are replaced and never changed, so copies share them.
    """

    __slots__ = ("capacity", "first", "met", "point", "rows", "stages", "state", "steps")

    def __init__(self, low: list[float], high: list[float], capacity: Capacity) -> None:
        size = capacity.size
        least, most = _box(low, high, size)
        self.stages = [Stage(np.zeros((size, size)), least, most, least, most)]
        self.state = np.where(most - least < VAST, (least + most) / 2, np.clip(0.0, least, most))
        self.point = [self.state]
        self.rows: list[Row] = []
        self.capacity = capacity
        self.first = self.steps = 0
        self.met = True

    def copy(self) -> "Window":
        twin = object.__new__(Window)
        for name in Window.__slots__:
            value = getattr(self, name)
            setattr(twin, name, value.copy() if isinstance(value, list) else value)
        return twin

    def confine(self, low: list[float], high: list[float]) -> None:
        """Note a box that holds the present state. It counts once its stage is the first."""
        last = self.stages[-1]
        least, most = _box(low, high, len(self.state))
        least[len(low) :], most[len(low) :] = last.least[len(low) :], last.most[len(low) :]
        self.stages[-1] = Stage(last.matrix, last.low, last.high, least, most)
        if len(self.stages) == 1:
            self._begin(self.point[0])
        widths = VAGUE * np.maximum(most - least, 1.0)
        while (self.stages[0].most - self.stages[0].least > widths).any():
            self._slide()

    def step(self, motion: Motion) -> None:
        last, gains = self.stages[-1], np.abs(motion.matrix)
        size = gains @ np.maximum(-last.least, last.most) + np.abs(motion.centre)
        radius = motion.radius + ROUNDING * size
        middle = motion.matrix @ (last.least + last.most) / 2 + motion.centre
        reach = gains @ (last.most - last.least) / 2 + radius
        pushes = motion.centre - radius, motion.centre + radius
        self.stages.append(Stage(motion.matrix, *pushes, middle - reach, middle + reach))
        self.point.append(motion.centre)
        self.state = motion.matrix @ self.state + motion.centre
        self.steps = max(self.steps - self.capacity.steps // 4, 0)
        if len(self.stages) > self.capacity.stages:
            self._slide()

    def cut(self, gains: Array, low: float, high: float) -> tuple[float, float] | None:
        """Add a finite row. If it is proved not to hold, return the bound that shows it."""
        if len(self.rows) == self.capacity.rows:
            del self.rows[0]
        self.rows.append(Row(self.first + len(self.stages) - 1, gains, low, high))
        value = float(gains @ self.state)
        if self.met and max(low - value, value - high) <= TOLERANCE * (high - low):
            return None
        with np.errstate(all="ignore"):
            return self._mend()

    def merge(self, other: "Window") -> None:
        """An outer bound on both: the latest stages that moved alike, and the rows they share."""
        alike = 1
        while alike < min(len(self.stages), len(other.stages)) and np.array_equal(
            self.stages[-alike].matrix, other.stages[-alike].matrix
        ):
            alike += 1
        while len(self.stages) > alike:
            self._slide()
        self.stages = [
            Stage(
                own.matrix,
                np.minimum(own.low, theirs.low),
                np.maximum(own.high, theirs.high),
                np.minimum(own.least, theirs.least),
                np.maximum(own.most, theirs.most),
            )
            for own, theirs in zip(self.stages, other.stages[-alike:], strict=True)
        ]
        self._begin(self.point[0])
        shift = other.first + len(other.stages) - (self.first + alike)
        twins = {(row.stage - shift, row.gains.tobytes()): row for row in other.rows}
        self.rows = [
            Row(row.stage, row.gains, min(row.low, twin.low), max(row.high, twin.high))
            for row in self.rows
            if (twin := twins.get((row.stage, row.gains.tobytes())))
        ]

    def _slide(self) -> None:
        del self.stages[0]
        self.first += 1
        self._begin(self.stages[0].matrix @ self.point.pop(0) + self.point[0])
        while self.rows and self.rows[0].stage < self.first:
            del self.rows[0]

    def _begin(self, state: Array) -> None:
        """The first stage's unknown is its state."""
        stage = self.stages[0]
        self.stages[0] = Stage(stage.matrix, stage.least, stage.most, stage.least, stage.most)
        self.point[0] = np.clip(state, stage.least, stage.most)
        if (np.abs(self.point[0] - state) > 10 * TOLERANCE * (stage.most - stage.least)).any():
            self.met = False

    def _matrix(self) -> Array:
        """Each row in terms of the unknowns."""
        size = len(self.state)
        gains = np.array([row.gains for row in self.rows])
        places = [row.stage - self.first for row in self.rows]
        starts = np.searchsorted(places, range(len(self.stages) + 1)).tolist()
        matrix, pulled = np.empty((len(gains), len(self.stages), size)), np.zeros_like(gains)
        for at in reversed(range(len(self.stages))):
            pulled[starts[at] : starts[at + 1]] = gains[starts[at] : starts[at + 1]]
            matrix[:, at] = pulled
            pulled = pulled @ self.stages[at].matrix
        return matrix.reshape(len(gains), -1)

    def _mend(self) -> tuple[float, float] | None:
        self.met = False
        if self.steps >= self.capacity.steps:
            return None
        count, size = len(self.stages), len(self.state)
        width, rows = count * size, self.rows
        low = np.concatenate([*(stage.low for stage in self.stages), [row.low for row in rows]])
        high = np.concatenate([*(stage.high for stage in self.stages), [row.high for row in rows]])
        values = np.concatenate([*self.point, low[width:]])
        scales = high - low + 1e-100
        # A change to a recent push upsets the fewest rows.
        costs = np.repeat(np.arange(count, 0, -1.0) ** 3, size) / scales[:width]
        outcome = mend(
            self._matrix(), values, low, high, scales, costs, self.capacity.steps - self.steps
        )
        self.steps += outcome.steps
        self.met = outcome.verdict == MET
        if outcome.verdict == STUCK:
            if gap := self._gap(outcome.weights):
                return _shown(rows.pop(), float(outcome.weights[-1]), gap)
            # Rounding hides the answer. Fewer rows still give an outer bound.
            del rows[outcome.worst - width if outcome.worst >= width else -1]
        kept = np.fmin(np.fmax(values[:width], low[:width]), high[:width])
        self.point = list(kept.reshape(count, size))
        self.state = self.point[0]
        for stage, push in zip(self.stages[1:], self.point[1:], strict=True):
            self.state = stage.matrix @ self.state + push
        return None

    def _gap(self, weights: Array) -> float:
        """By how much the rows' weighted sum must exceed what the unknowns can give it.

        It is negative if the sum must fall short instead, and 0 if neither is proved.
        """
        size = len(self.state)
        direct, sizes = np.zeros((2, len(self.stages), size))
        least = most = rounding = 0.0
        for row, weight in zip(self.rows, weights.tolist(), strict=True):
            if weight:
                direct[row.stage - self.first] += weight * row.gains
                sizes[row.stage - self.first] += np.abs(weight * row.gains)
                least += min(weight * row.low, weight * row.high)
                most += max(weight * row.low, weight * row.high)
                rounding += abs(weight) * max(-row.low, row.high)
        pulled, pulled_size = np.zeros((2, size))
        for at in reversed(range(len(self.stages))):
            stage, pulled = self.stages[at], pulled + direct[at]
            least -= np.maximum(pulled * stage.low, pulled * stage.high).sum()
            most -= np.minimum(pulled * stage.low, pulled * stage.high).sum()
            rounding += (pulled_size + sizes[at]) @ np.maximum(-stage.least, stage.most)
            rounding += np.abs(pulled) @ np.maximum(-stage.low, stage.high)
            pulled, pulled_size = pulled @ stage.matrix, np.abs(pulled) @ np.abs(stage.matrix)
        rounding *= 2.3e-16 * (size + len(self.stages) + len(self.rows))
        return float(
            least - rounding if least > rounding else most + rounding if most < -rounding else 0
        )


def _shown(row: Row, weight: float, gap: float) -> tuple[float, float]:
    """What a proof says of the newest row, if that has a part in it."""
    if not weight:
        return -inf, inf
    return (-inf, row.low - gap / weight) if gap * weight > 0 else (row.high - gap / weight, inf)


def _box(low: list[float], high: list[float], size: int) -> tuple[Array, Array]:
    """With finite sides, and 0 for the entries past the states."""
    least, most = np.zeros((2, size))
    least[: len(low)] = np.maximum(low, np.minimum(high, 0.0) - VAST)
    most[: len(low)] = np.minimum(high, np.maximum(low, 0.0) + VAST)
    return least, most
