"""A sparse linear program, built from blocks and solved by HiGHS."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..model.types import Array

Columns = NDArray[np.int64]
_SOLVED, _INFEASIBLE, _UNBOUNDED = 0, 2, 3


class LimitError(InputError):
    """The exact method gave up. ``why`` goes on from "it stopped, as"."""

    def __init__(self, why: str, remedy: str = "use a shorter log") -> None:
        super().__init__("the exact method", f"stopped, as {why}; {remedy}")
        self.why = why


def seconds_until(deadline: float) -> float:
    """On the clock of ``time.monotonic``. With none left, the search ends."""
    if (left := deadline - time.monotonic()) <= 0:
        raise LimitError("its time ran out")
    return left


class LinearProgram:
    """Each row carries the sample that brings it in, so that a prefix can be solved alone."""

    def __init__(self, deadline: float = math.inf) -> None:
        self.deadline = deadline
        self.scales: list[Array] = []
        self.width = self.height = 0
        self.entries: list[tuple[Columns, Columns, Array]] = []
        self.sides: list[tuple[Array, Array, Columns]] = []

    def variables(self, count: int, scales: Array) -> Columns:
        """``count`` new vectors, whose entries are known to about ``scales``."""
        columns = self.width + np.arange(count * len(scales)).reshape(count, len(scales))
        self.width += columns.size
        self.scales.append(np.tile(scales, count))
        return columns

    def add(
        self,
        terms: list[tuple[Array, Columns]],
        low: ArrayLike,
        high: ArrayLike,
        samples: ArrayLike,
    ) -> None:
        """For each i: low[i] ≤ Σ matrix·x[columns[i]] ≤ high[i], over the terms."""
        count, size = len(terms[0][1]), len(terms[0][0])
        for matrix, columns in terms:
            inner, across = np.nonzero(matrix)
            rows = self.height + size * np.arange(count)[:, None] + inner
            self.entries.append(
                (rows.ravel(), columns[:, across].ravel(), np.tile(matrix[inner, across], count))
            )
        lows, highs = (
            np.broadcast_to(side, (count, size)).astype(float).ravel() for side in (low, high)
        )
        self.sides.append(
            (lows, highs, np.repeat(np.broadcast_to(samples, count), size).astype(np.int64))
        )
        self.height += count * size

    def solve(self, until: int | None = None, cost: Array | None = None) -> Array | None:
        """A point that minimises ``cost`` under the rows of samples before ``until``, if any.

        An unbounded program gives infinities.
        """
        from scipy.sparse import coo_array, diags_array

        if not self.height:
            return np.zeros(self.width)
        scales = np.concatenate([*self.scales, [1.0]])  # a spare column, as HiGHS needs one
        rows, columns, values = map(np.concatenate, zip(*self.entries, strict=True))
        low, high, samples = map(np.concatenate, zip(*self.sides, strict=True))
        matrix = coo_array(
            (values * scales[columns], (rows, columns)), (self.height, len(scales))
        ).tocsr()
        kept = np.isfinite(low) | np.isfinite(high)
        if until is not None:
            kept &= samples < until
        if not kept.any():
            return np.zeros(self.width) if cost is None else np.full(self.width, np.inf)
        matrix = matrix[kept]
        sizes = abs(matrix).max(axis=1).toarray().ravel()
        sizes[sizes == 0] = 1.0
        objective = np.zeros(len(scales)) if cost is None else np.append(cost, 0) * scales
        objective /= np.abs(objective).max() or 1.0
        matrix = diags_array(1 / sizes) @ matrix
        sides = low[kept] / sizes, high[kept] / sizes
        for result in _attempts(objective, matrix, *sides, self.deadline):
            if result.status == _SOLVED:
                point: Array = (result.x * scales)[:-1]
                return point
            if result.status == _INFEASIBLE:
                return None
            if result.status == _UNBOUNDED:
                break
        if cost is None:
            seconds_until(self.deadline)
            raise LimitError(f"a linear program defeated the solver ({result.message})")
        return np.full(self.width, np.inf)


def _attempts(
    objective: Array, matrix: Any, low: Array, high: Array, deadline: float
) -> Iterator[Any]:
    """The simplex method is the faster, but on rare programs it fails or cycles."""
    from scipy.optimize import LinearConstraint, linprog, milp
    from scipy.sparse import vstack

    def limit(share: float = 1.0) -> dict[str, float]:
        seconds = share * (5 + len(low) / 200 + matrix.nnz / 5000)
        return {"time_limit": min(seconds, seconds_until(deadline))}

    def simplex(share: float) -> Any:
        rows = LinearConstraint(matrix, low, high)
        return milp(objective, constraints=rows, bounds=(-np.inf, np.inf), options=limit(share))

    yield simplex(0.08)
    faces, sides = vstack([matrix, -matrix]).tocsr(), np.concatenate([high, -low])
    finite = np.isfinite(sides)
    problem = objective, faces[finite], sides[finite]
    for presolve in (True, False):
        options = limit() | {"presolve": presolve}
        yield linprog(*problem, bounds=(None, None), method="highs-ipm", options=options)
    yield simplex(1.0)
