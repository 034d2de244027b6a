"""The dual simplex method with bounded variables and the bound-flipping ratio test.

From a point ξ₀ within its bounds, it solves

    minimise Σ costs·|ξ − ξ₀|    subject to    low ≤ (ξ, M·ξ) ≤ high.

ξ₀ is optimal without the rows M, so a point that nearly meets them takes an iteration or two.
Each iteration moves the most violated variable to its bound, by the cheapest of the others. If all
of them together cannot, that row of the tableau gives multipliers that show infeasibility.

The arithmetic is plain floating point and proves nothing: ``window.py`` checks the multipliers.

Source: Maros, "A generalized dual phase-2 simplex algorithm", European Journal of Operational
Research 149(1), 2003.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..affine import Array

FEASIBLE, INFEASIBLE, ITERATION_LIMIT = range(3)
TOLERANCE = 1e-7  # of a variable's scale
MOST_ACTIVE = 96  # rows held at a bound


class Outcome(NamedTuple):
    """When ``INFEASIBLE``, the rows times ``multipliers`` cannot hold; ``worst`` is violated.

    Otherwise the multipliers are those of the last row's line in the tableau.
    """

    status: int
    iterations: int
    multipliers: Array
    worst: int


def dual_simplex(
    matrix: Array, values: Array, low: Array, high: Array, scales: Array, costs: Array, limit: int
) -> Outcome:
    """Change ``values`` in place, in at most ``limit`` iterations.

    The variables are the matrix's columns and then its rows. ``costs`` are those of moving each
    column by 1.
    """
    height, width = matrix.shape
    # The reduced costs of raising and of lowering each variable.
    cost_up = np.concatenate([costs, np.zeros(height)])
    cost_down = cost_up.copy()
    basic = np.arange(width + height) >= width
    active: list[int] = []  # rows at a bound, which as many basic columns hold there
    basic_columns: list[int] = []
    inverse: NDArray[Any] = np.zeros((0, 0))
    multipliers = np.zeros(height)
    status = ITERATION_LIMIT
    for iteration in range(limit + 1):
        values[width:] = np.where(basic[width:], matrix @ values[:width], values[width:])
        misses = (np.maximum(low - values, values - high) - 1e-14 * np.abs(values)) / scales
        worst = int(np.where(basic, misses, -np.inf).argmax())
        if not misses[worst] > TOLERANCE:
            status = FEASIBLE
            break
        if iteration == limit or len(active) == MOST_ACTIVE:
            break
        # The tableau's row: how each nonbasic variable moves the worst one.
        own = matrix[worst - width] if worst >= width else np.eye(1, width, worst)[0]
        duals = own[basic_columns] @ inverse
        slopes = np.concatenate([own - duals @ matrix[active], multipliers])
        slopes[width:][active] = duals
        target = low[worst] if values[worst] < low[worst] else high[worst]
        slopes = np.where(basic, 0.0, slopes if target > values[worst] else -slopes)
        gains = np.abs(slopes) * np.where(slopes > 0, high - values, values - low)
        useful = np.flatnonzero(gains > 1e-10 * scales[worst])
        ratios = np.where(slopes > 0, cost_up, cost_down)[useful] / np.abs(slopes[useful])
        order = ratios.argsort(kind="stable")
        enough = int(np.searchsorted(gains[useful[order]].cumsum(), abs(target - values[worst])))
        if enough == len(order):
            multipliers[active] = -duals
            if worst >= width:
                multipliers[worst - width] = 1.0
            return Outcome(INFEASIBLE, iteration + 1, multipliers, worst)
        # Bound flipping: all that are cheaper than the entering variable go to their bound.
        ratio, flipped, entering = (
            ratios[order[enough]],
            useful[order[:enough]],
            int(useful[order[enough]]),
        )
        cost_up -= ratio * slopes
        cost_down += ratio * slopes
        upward = slopes[flipped] > 0
        values[flipped] = np.where(upward, high[flipped], low[flipped])
        cost_up[flipped] = cost_down[flipped] = np.abs(
            np.where(upward, cost_up[flipped], cost_down[flipped])
        )
        values[worst], cost_up[worst], cost_down[worst] = target, ratio, ratio
        basic[worst], basic[entering] = False, True
        active = [row for row in (*active, worst - width) if row >= 0 and row != entering - width]
        basic_columns = [
            column for column in (*basic_columns, entering) if column < width and column != worst
        ]
        try:
            inverse = np.linalg.inv(matrix[active][:, basic_columns])
        except np.linalg.LinAlgError:
            return Outcome(ITERATION_LIMIT, iteration, multipliers, worst)
        values[basic_columns] += inverse @ (
            values[width:][active] - matrix[active] @ values[:width]
        )
    multipliers[active] = -matrix[-1, basic_columns] @ inverse
    multipliers[-1] = 1.0
    return Outcome(status, iteration, multipliers, worst)
