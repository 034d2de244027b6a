"""One function y = f(x) that is to be identified: its samples, and a way to take more.

Much of a plant's nonlinearity is in ridge functions g(a·x), such as the flow that a difference of
levels drives. If xⱼ enters only one of them, a change of xⱼ changes the gradient by a multiple of
a. So the directions a are those that recur among such changes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from ....model.types import Array
from .formula import Formula, weighted_sum

Direction = dict[str, float]
_STEP = 1e-5  # of a range, in a central difference
_GRADIENTS = 40  # the points at which directions are sought
_RECURRENCES = 4
_MOST_DIRECTIONS = 12


@dataclass
class Target:
    """``arguments`` and ``column`` are columns of ``rows``, which lie from ``low`` to ``high``.

    ``probe`` evaluates further rows, in which the ``free`` arguments may be changed. An error below
    ``tolerance`` is too small to dull the detector. ``curves`` were found in other equations.
    """

    name: str
    rows: Array
    column: int
    arguments: dict[str, int]
    units: dict[str, str]
    free: list[str]
    low: Array
    high: Array
    tolerance: float
    probe: Callable[[Array], Array]
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    curves: Sequence[str] = ()

    @property
    def y(self) -> Array:
        return self.rows[:, self.column]

    @property
    def columns(self) -> dict[str, Array]:
        return {"": np.ones(len(self.rows))} | {
            name: self.rows[:, at] for name, at in self.arguments.items()
        }

    @property
    def exact(self) -> float:
        """An error that is mere rounding."""
        size = float(np.abs(self.y).max())
        return max(1e-12 * size, min(1e-9 * size, 1e-3 * self.tolerance))

    def error(self, formula: Formula) -> float:
        return formula.worst(self.columns, self.y)

    def add(self, rows: Array) -> None:
        found = self.probe(rows)
        self.rows = np.vstack([self.rows, found[np.isfinite(found[:, self.column])]])

    def along(self, direction: Direction, rows: Array | None = None) -> Array:
        rows = self.rows if rows is None else rows
        return np.asarray(sum(g * rows[:, self.arguments[name]] for name, g in direction.items()))

    def rows_at(self, direction: Direction, wanted: Array) -> Array:
        """Random rows with these values along a direction, as far as the box has them."""
        rows = self.rows[self.rng.choice(len(self.rows), len(wanted))]
        for name in (name for name in self.rng.permutation(list(direction)) if name in self.free):
            at = self.arguments[name]
            moved = rows[:, at] + (wanted - self.along(direction, rows)) / direction[name]
            rows[:, at] = np.clip(moved, self.low[at], self.high[at])
        return rows[
            np.abs(self.along(direction, rows) - wanted) <= 1e-12 * np.ptp(self.along(direction))
        ]

    def suspicious(self, worst: Array) -> Array:
        """Rows near each direction's zero, where flows reverse, and level with the ``worst``."""
        found = [worst[:0]]
        for direction in self.directions:
            sizes = np.ptp(self.along(direction)) * np.geomspace(1e-8, 1e-2, 20)
            level = np.repeat(self.along(direction, worst), 4)
            found.append(self.rows_at(direction, np.concatenate([sizes, -sizes, level])))
        return np.vstack(found)

    def gradients(self, rows: Array) -> Array:
        """By the free arguments, each scaled to its range."""
        free = [self.arguments[name] for name in self.free]
        moved = np.repeat(rows, 2 * len(free), 0).reshape(len(rows), len(free), 2, -1)
        for place, at in enumerate(free):
            moved[:, place, :, at] += _STEP * (self.high - self.low)[at] * np.array([1, -1])
        found = self.probe(moved.reshape(-1, rows.shape[1]))[:, self.column].reshape(
            len(rows), -1, 2
        )
        return (found[..., 0] - found[..., 1]) / (2 * _STEP)

    @cached_property
    def simple_directions(self) -> list[Direction]:
        """Each argument, and the differences of those with one unit."""
        pairs = [p for p in combinations(self.arguments, 2) if self.units[p[0]] == self.units[p[1]]]
        differences = [{one: 1.0, other: -1.0} for one, other in pairs]
        few = len(pairs) <= _MOST_DIRECTIONS
        return [{name: 1.0} for name in self.arguments] + (differences if few else [])

    @cached_property
    def directions(self) -> list[Direction]:
        known = self.simple_directions
        return known + [each for each in self._ridges() if each not in known]

    def _ridges(self) -> list[Direction]:
        if len(self.free) < 2:
            return []
        free = [self.arguments[name] for name in self.free]
        rows = self.rows[self.rng.choice(len(self.rows), _GRADIENTS)]
        others = np.tile(rows, (len(free), 1, 1))
        for place, at in enumerate(free):
            others[place, :, at] = self.rng.choice(self.rows[:, at], _GRADIENTS)
        first, second = self.gradients(rows), self.gradients(np.vstack(list(others)))
        changes = second - np.tile(first, (len(free), 1))
        changes = changes[np.abs(changes).max(1) > 1e-5 * np.abs(second).max(1)]
        changes /= changes[np.arange(len(changes)), np.abs(changes).argmax(1)][:, None]
        found: list[Direction] = []
        while len(changes) and len(found) < _MOST_DIRECTIONS:
            apart = [np.abs(changes[:, None] - sign * changes).max(2) for sign in (1, -1)]
            best = int((np.minimum(*apart) < 1e-3).sum(1).argmax())
            near = np.minimum(*apart)[best] < 1e-3
            if near.sum() < _RECURRENCES:
                break
            scaled = np.median(changes[near] * np.sign(changes[near] @ changes[best])[:, None], 0)
            gains = np.where(np.abs(scaled) > 1e-6, scaled, 0) / (self.high - self.low)[free]
            gains /= gains[np.flatnonzero(gains)[0]]
            found.append({n: _snapped(g) for n, g in zip(self.free, gains, strict=True) if g})
            changes = changes[~near]
        return found


def _snapped(gain: float) -> float:
    short = float(f"{gain:.3g}")
    return short if abs(short / gain - 1) < 2e-5 else float(f"{gain:.9g}")


def spelt(direction: Direction) -> str:
    text = weighted_sum((gain, name) for name, gain in direction.items())
    return text[1:-1] if text.startswith("(") and text.index(")") == len(text) - 1 else text
