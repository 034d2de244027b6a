"""Mends a point so that it meets a few two-sided rows, by the dual simplex method.

It looks for the least change, and starts from the point itself, so one that is nearly right takes
a step or two. Nothing here has to be exact: what it finds is only ever a hint for a proof.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .motion import Array

MET, STUCK, TIRED = range(3)
TOLERANCE = 1e-7  # of a variable's scale
MOST_TIGHT = 96  # rows held at a bound


class Outcome(NamedTuple):
    """When ``STUCK``, ``weights`` sum the rows to one that cannot hold, and ``worst`` is unmet."""

    verdict: int
    steps: int
    weights: Array
    worst: int


def mend(
    matrix: Array, values: Array, low: Array, high: Array, scales: Array, costs: Array, most: int
) -> Outcome:
    """Change ``values`` in place, within ``most`` steps.

    The variables are the matrix's columns and then its rows. ``costs`` are those of moving each
    column by 1.
    """
    height, width = matrix.shape
    rising = np.concatenate([costs, np.zeros(height)])
    falling = rising.copy()
    basic = np.arange(width + height) >= width
    tight: list[int] = []  # rows, which the ``loose`` columns hold where they are
    loose: list[int] = []
    inverse: NDArray[Any] = np.zeros((0, 0))
    weights = np.zeros(height)
    for step in range(most + 1):
        values[width:] = np.where(basic[width:], matrix @ values[:width], values[width:])
        misses = (np.maximum(low - values, values - high) - 1e-14 * np.abs(values)) / scales
        worst = int(np.where(basic, misses, -np.inf).argmax())
        if not misses[worst] > TOLERANCE:
            return Outcome(MET, step, weights, worst)
        if step == most or len(tight) == MOST_TIGHT:
            break
        own = matrix[worst - width] if worst >= width else np.eye(1, width, worst)[0]
        shares = own[loose] @ inverse
        slopes = np.concatenate([own - shares @ matrix[tight], weights])
        slopes[width:][tight] = shares
        target = low[worst] if values[worst] < low[worst] else high[worst]
        slopes = np.where(basic, 0.0, slopes if target > values[worst] else -slopes)
        gains = np.abs(slopes) * np.where(slopes > 0, high - values, values - low)
        useful = np.flatnonzero(gains > 1e-10 * scales[worst])
        prices = np.where(slopes > 0, rising, falling)[useful] / np.abs(slopes[useful])
        order = prices.argsort(kind="stable")
        enough = int(np.searchsorted(gains[useful[order]].cumsum(), abs(target - values[worst])))
        if enough == len(order):
            weights[tight] = -shares
            if worst >= width:
                weights[worst - width] = 1.0
            return Outcome(STUCK, step + 1, weights, worst)
        # All that are cheaper than the one that suffices go as far as they can.
        price, flipped, entering = (
            prices[order[enough]],
            useful[order[:enough]],
            int(useful[order[enough]]),
        )
        rising -= price * slopes
        falling += price * slopes
        upward = slopes[flipped] > 0
        values[flipped] = np.where(upward, high[flipped], low[flipped])
        rising[flipped] = falling[flipped] = np.abs(
            np.where(upward, rising[flipped], falling[flipped])
        )
        values[worst], rising[worst], falling[worst] = target, price, price
        basic[worst], basic[entering] = False, True
        tight = [row for row in (*tight, worst - width) if row >= 0 and row != entering - width]
        loose = [column for column in (*loose, entering) if column < width and column != worst]
        try:
            inverse = np.linalg.inv(matrix[tight][:, loose])
        except np.linalg.LinAlgError:
            break
        values[loose] += inverse @ (values[width:][tight] - matrix[tight] @ values[:width])
    return Outcome(TIRED, step, weights, worst)
