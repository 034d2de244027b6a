"""Zonotopes of fixed order: the sets of automata with three or more states.

Sums run in a fixed order (never through BLAS), so that the C runtime gives the same numbers.
"""

import numpy as np
from numpy.typing import NDArray

from .signals import ROUNDING
from .tables import Affine, Term

Array = NDArray[np.float64]


class Zonotope:
    """{centre + generatorsᵀξ + fringe∘η : |ξ|, |η| ≤ 1}, with the oldest generator first.

    A new generator pushes the oldest into the box ``fringe``. By then the filter has shrunk it,
    so little is lost, and the cost of a sample is fixed. Operations return a new zonotope.
    """

    __slots__ = ("centre", "fringe", "generators")

    def __init__(self, centre: Array, generators: Array, fringe: Array) -> None:
        self.centre = centre
        self.generators = generators
        self.fringe = fringe

    @staticmethod
    def from_box(low: list[float], high: list[float], capacity: int) -> "Zonotope":
        lows, highs = np.array(low), np.array(high)
        generators = np.zeros((capacity, len(low)))
        generators[-len(low) :] = np.diag((highs - lows) / 2)
        pad = ROUNDING * (np.abs(lows) + np.abs(highs))
        return Zonotope((lows + highs) / 2, generators, pad)

    def radii(self) -> Array:
        """Half the widths of the smallest box around it, rounded outward."""
        radii: Array = np.abs(self.generators).sum(axis=0) + self.fringe
        return radii + ROUNDING * (radii + np.abs(self.centre))

    def step(
        self, forms: tuple[Affine, ...], centres: list[float], radii: list[float]
    ) -> "Zonotope":
        """An outer bound on the image under ``forms`` (none: the identity), plus a box."""
        count = len(centres)
        matrix = np.zeros((count, count)) if forms else np.eye(count)
        for row, form in enumerate(forms):
            for column, gain in form.terms:
                matrix[row, column] = gain
        blur = self.fringe + ROUNDING * (self.radii() + np.abs(self.centre))
        centre, box = np.array(centres), np.array(radii)
        moved = np.zeros_like(self.generators)
        for column in range(count):
            gains = matrix[:, column]
            centre += gains * self.centre[column]
            box += np.abs(gains) * blur[column]
            moved += self.generators[:, column, None] * gains
        box += np.abs(moved[:count]).sum(axis=0)
        return Zonotope(centre, np.vstack([moved[count:], np.diag(box)]), np.zeros(count))

    def _project(self, terms: tuple[Term, ...]) -> tuple[float, Array, float, float]:
        """The centre, generators, generators' reach and fringe of terms·x."""
        middle, blur, size = 0.0, 0.0, 0.0
        along = np.zeros(len(self.generators))
        for column, gain in terms:
            middle += gain * float(self.centre[column])
            size += abs(gain * float(self.centre[column]))
            blur += abs(gain) * float(self.fringe[column])
            along += self.generators[:, column] * gain
        reach = float(np.abs(along).cumsum()[-1])
        return middle, along, reach, blur + ROUNDING * (size + reach)

    def extent(self, terms: tuple[Term, ...]) -> tuple[float, float]:
        """The range of terms·x, rounded outward."""
        middle, _, reach, blur = self._project(terms)
        return middle - (reach + blur), middle + (reach + blur)

    def cut(self, terms: tuple[Term, ...], low: float, high: float) -> "Zonotope | None":
        """An outer bound on the part inside a strip, or None if there is none.

        For any λ, x = x + λ(y − c·x) + λr with y the strip's middle and |r| at most its radius.
        This takes the λ that makes the generators' Frobenius norm least.
        """
        middle, along, reach, blur = self._project(terms)
        low, high = low - blur, high + blur
        if low > middle + reach or high < middle - reach:
            return None
        if low <= middle - reach and high >= middle + reach:
            return self
        low, high = max(low, middle - reach), min(high, middle + reach)
        radius = (high - low) / 2
        weight = float((along * along).cumsum()[-1]) + radius * radius
        if weight <= 0:
            return self
        gain = (self.generators * along[:, None]).sum(axis=0) / weight
        generators = self.generators - along[:, None] * gain
        pad = ROUNDING * (self.radii() + np.abs(self.centre))
        return Zonotope(
            self.centre + gain * ((low + high) / 2 - middle),
            np.vstack([generators[1:], gain * radius]),
            self.fringe + (np.abs(generators[0]) + pad),
        )

    def merge(self, other: "Zonotope") -> "Zonotope":
        """An outer bound on both: their mean, widened by half their difference."""
        apart = np.abs(self.generators - other.generators).sum(axis=0)
        apart += np.abs(self.centre - other.centre)
        return Zonotope(
            (self.centre + other.centre) / 2,
            (self.generators + other.generators) / 2,
            np.maximum(self.fringe, other.fringe) + apart / 2,
        )
