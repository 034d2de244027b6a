"""Moving-horizon set-membership estimation: the last N samples as a linear feasibility problem.

    find x₀ and d₁ … d_N    with    x_k = A_k·x_{k−1} + d_k
    x₀ in its box,    each d_k in its box (input ± disturbance),    l_j ≤ c_jᵀx_k ≤ h_j

The rows j are the readings, invariants and guards. This is exact for the N samples. All earlier
ones count only through the box around x₀, which makes the whole an outer bound.

One feasible trajectory is kept. Most new rows hold on it, and cost one dot product. Otherwise the
dual simplex method restores feasibility, or returns multipliers λ. The set is called empty only if
the range of Σ λ_j·c_jᵀx_k over the boxes misses that of Σ λ_j·[l_j, h_j], with rounding allowed
for. That is Farkas' lemma, and it holds however inexact λ is. At the iteration limit the set is
taken as not empty, and the search goes on at the next row.

The same check bounds a state, by the multipliers that maximise it (bound tightening).

Source of the check: Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer linear
programming", Mathematical Programming 99, 2004.
"""

from math import inf

import numpy as np

from ..affine import AffineMap, Array
from ..signals import HUGE, ROUNDING, VAST
from ..tables import Capacity
from .simplex import FEASIBLE, INFEASIBLE, TOLERANCE, dual_simplex

# A first box this many times wider than the last is dropped: its rounding would spoil every proof.
WIDEST_START = 1e6
# The limit of iterations is for one sample. Each regains a quarter, or this, to bound the average.
MOST_REGAINED = 50
# An unknown that moves an objective by less than this share of the most stays where it was kept.
LEAST_SHARE = 1e-4
# A state that keeps less than this of its start over the window gains too little from a bound.
LEAST_KEPT = 0.5


class Stage:
    """One sample: x = matrix·(the x before) + d.

    ``low`` and ``high`` bound d. ``least`` and ``most`` bound x, and count once this is stage 0.
    """

    __slots__ = ("high", "least", "low", "matrix", "most")

    def __init__(self, matrix: Array, low: Array, high: Array, least: Array, most: Array) -> None:
        self.matrix, self.low, self.high, self.least, self.most = matrix, low, high, least, most


class Row:
    """low ≤ gains·x ≤ high at one stage. Stages are numbered from the window's start."""

    __slots__ = ("gains", "high", "low", "stage")

    def __init__(self, stage: int, gains: Array, low: float, high: float) -> None:
        self.stage, self.gains, self.low, self.high = stage, gains, low, high


class Window:
    """``point`` is the kept trajectory as x₀, d₁ … d_N, and ``state`` is its x_N.

    ``first`` is the number of the oldest stage. ``iterations`` counts recent work against the
    limit. Stages, rows and arrays are replaced and never changed, so copies share them.
    Past the states, x may have the instant of an event between samples, and then shared variables:
    uncertain parameters, each drawn anew from [−1, 1] at each stage for the step or rows to use.
    """

    __slots__ = ("capacity", "feasible", "first", "iterations", "point", "rows", "stages", "state")

    def __init__(self, low: list[float], high: list[float], capacity: Capacity) -> None:
        size = capacity.size
        least, most = _box(low, high, size)
        least[size - capacity.shared :], most[size - capacity.shared :] = -1.0, 1.0
        self.stages = [Stage(np.zeros((size, size)), least, most, least, most)]
        self.state = np.where(most - least < VAST, (least + most) / 2, np.clip(0.0, least, most))
        self.point = [self.state]
        self.rows: list[Row] = []
        self.capacity = capacity
        self.first = self.iterations = 0
        self.feasible = True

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
        widths = WIDEST_START * np.maximum(most - least, 1.0)
        while (self.stages[0].most - self.stages[0].least > widths).any():
            self._slide()

    def step(self, affine: AffineMap) -> None:
        last, gains = self.stages[-1], np.abs(affine.matrix)
        size = gains @ np.maximum(-last.least, last.most) + np.abs(affine.centre)
        radius = affine.radius + ROUNDING * size
        radius[len(radius) - self.capacity.shared :] = 1.0
        middle = affine.matrix @ (last.least + last.most) / 2 + affine.centre
        reach = gains @ (last.most - last.least) / 2 + radius
        disturbances = affine.centre - radius, affine.centre + radius
        self.stages.append(Stage(affine.matrix, *disturbances, middle - reach, middle + reach))
        self.point.append(affine.centre)
        self.state = affine.matrix @ self.state + affine.centre
        regained = min(self.capacity.iterations // 4, MOST_REGAINED)
        self.iterations = max(self.iterations - regained, 0)
        if len(self.stages) > self.capacity.stages:
            self._slide()

    def cut(self, gains: Array, low: float, high: float) -> tuple[float, float] | None:
        """Add a finite row. If that proves the set empty, return a bound on gains·x as evidence."""
        self._add(gains, low, high)
        value = float(gains @ self.state)
        if self.feasible and max(low - value, value - high) <= TOLERANCE * (high - low):
            return None
        with np.errstate(all="ignore"):
            return self._solve()

    def maximum(self, gains: Array, edge: float) -> float:
        """An upper bound on gains·x, which is one state or its negative. ``edge`` is one already.

        The search starts from the corner that is best without the rows. Its multipliers prove a
        bound wherever it stops, and the least one if it ends.
        """
        trial = self.copy()
        trial._add(gains, -HUGE, HUGE)
        with np.errstate(all="ignore"):
            matrix, values, low, high, scales = trial._program()
            objective, width = matrix[-1], matrix.shape[1]
            if abs(objective[: len(gains)] @ gains) < LEAST_KEPT:
                return edge
            least = LEAST_SHARE * (np.abs(objective) * scales[:width]).max() / scales[:width]
            corner = np.where(objective > 0, high[:width], low[:width])
            values[:width] = np.where(np.abs(objective) > least, corner, values[:width])
            costs = np.maximum(np.abs(objective), least)
            outcome = dual_simplex(
                matrix, values, low, high, scales, costs, self.capacity.iterations
            )
            if outcome.status == INFEASIBLE:
                return edge
            trial.rows[-1] = Row(trial.rows[-1].stage, gains, edge, edge)
            return edge - max(trial._certified_gap(outcome.multipliers), 0.0)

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

    def _add(self, gains: Array, low: float, high: float) -> None:
        if len(self.rows) == self.capacity.rows:
            del self.rows[0]
        self.rows.append(Row(self.first + len(self.stages) - 1, gains, low, high))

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
            self.feasible = False

    def _matrix(self) -> Array:
        """Each row in terms of the unknowns."""
        size = len(self.state)
        gains = np.array([row.gains for row in self.rows])
        places = [row.stage - self.first for row in self.rows]
        starts = np.searchsorted(places, range(len(self.stages) + 1)).tolist()
        matrix, adjoint = np.empty((len(gains), len(self.stages), size)), np.zeros_like(gains)
        for at in reversed(range(len(self.stages))):
            adjoint[starts[at] : starts[at + 1]] = gains[starts[at] : starts[at + 1]]
            matrix[:, at] = adjoint
            adjoint = adjoint @ self.stages[at].matrix
        return matrix.reshape(len(gains), -1)

    def _program(self) -> tuple[Array, Array, Array, Array, Array]:
        """The matrix, and the values, bounds and scales of the unknowns and then the rows."""
        rows = self.rows
        low = np.concatenate([*(stage.low for stage in self.stages), [row.low for row in rows]])
        high = np.concatenate([*(stage.high for stage in self.stages), [row.high for row in rows]])
        values = np.concatenate([*self.point, np.zeros(len(rows))])
        return self._matrix(), values, low, high, high - low + 1e-100

    def _solve(self) -> tuple[float, float] | None:
        self.feasible = False
        if self.iterations >= self.capacity.iterations:
            return None
        count, size = len(self.stages), len(self.state)
        width, rows = count * size, self.rows
        matrix, values, low, high, scales = self._program()
        # A change to a recent disturbance upsets the fewest rows.
        costs = np.repeat(np.arange(count, 0, -1.0) ** 3, size) / scales[:width]
        left = self.capacity.iterations - self.iterations
        outcome = dual_simplex(matrix, values, low, high, scales, costs, left)
        self.iterations += outcome.iterations
        self.feasible = outcome.status == FEASIBLE
        if outcome.status == INFEASIBLE:
            if gap := self._certified_gap(outcome.multipliers):
                return _shown(rows.pop(), float(outcome.multipliers[-1]), gap)
            # Rounding hides the answer. Fewer rows still give an outer bound.
            del rows[outcome.worst - width if outcome.worst >= width else -1]
        kept = np.fmin(np.fmax(values[:width], low[:width]), high[:width])
        self.point = list(kept.reshape(count, size))
        self.state = self.point[0]
        for stage, disturbance in zip(self.stages[1:], self.point[1:], strict=True):
            self.state = stage.matrix @ self.state + disturbance
        return None

    def _certified_gap(self, multipliers: Array) -> float:
        """By how much the rows' weighted sum must exceed what the unknowns can give it.

        It is negative if the sum must fall short instead, and 0 if neither is proved.
        """
        size = len(self.state)
        direct, sizes = np.zeros((2, len(self.stages), size))
        below = above = rounding = 0.0
        for row, multiplier in zip(self.rows, multipliers.tolist(), strict=True):
            if multiplier:
                direct[row.stage - self.first] += multiplier * row.gains
                sizes[row.stage - self.first] += np.abs(multiplier * row.gains)
                below += min(multiplier * row.low, multiplier * row.high)
                above += max(multiplier * row.low, multiplier * row.high)
                rounding += abs(multiplier) * max(-row.low, row.high)
        adjoint, adjoint_size = np.zeros((2, size))
        for at in reversed(range(len(self.stages))):
            stage, adjoint = self.stages[at], adjoint + direct[at]
            below -= np.maximum(adjoint * stage.low, adjoint * stage.high).sum()
            above -= np.minimum(adjoint * stage.low, adjoint * stage.high).sum()
            rounding += (adjoint_size + sizes[at]) @ np.maximum(-stage.least, stage.most)
            rounding += np.abs(adjoint) @ np.maximum(-stage.low, stage.high)
            adjoint, adjoint_size = adjoint @ stage.matrix, np.abs(adjoint) @ np.abs(stage.matrix)
        rounding *= 2.3e-16 * (size + len(self.stages) + len(self.rows))
        return float(
            below - rounding if below > rounding else above + rounding if above < -rounding else 0
        )


def _shown(row: Row, multiplier: float, gap: float) -> tuple[float, float]:
    """The range of the newest row that the proof implies, if that row has a part in it."""
    if not multiplier:
        return -inf, inf
    return (
        (-inf, row.low - gap / multiplier)
        if gap * multiplier > 0
        else (row.high - gap / multiplier, inf)
    )


def _box(low: list[float], high: list[float], size: int) -> tuple[Array, Array]:
    """With finite sides, and 0 for the entries past the states."""
    least, most = np.zeros((2, size))
    least[: len(low)] = np.maximum(low, np.minimum(high, 0.0) - VAST)
    most[: len(low)] = np.minimum(high, np.maximum(low, 0.0) + VAST)
    return least, most
