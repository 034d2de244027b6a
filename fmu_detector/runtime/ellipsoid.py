"""An ellipsoid about the origin. Unlike a box it does not wrap, however long it is carried."""

from math import log1p, sqrt

import numpy as np

from .motion import Array

# The rounding of one sample's work, as a share of the radius, for each state.
BLUR = 2e-15
# A box this small beside the radius can wait: taking it in costs more than all the rest.
FAINT = 1e-11
FULL_CREDIT = 8.0


class Ellipsoid:
    """{factor·ξ + η : ‖ξ‖ ≤ 1, |η| ≤ blur}. Operations replace its arrays, and never change them.

    Each sum or cut inflates the whole by some 1 + q. Unchecked, that outruns a slow decay and
    the set diverges. So q is paid from ``credit``, which is earned more slowly than the filter's
    slowest motion dies out.
    """

    __slots__ = ("blur", "credit", "factor")

    def __init__(self, factor: Array, blur: Array, credit: float = FULL_CREDIT) -> None:
        self.factor = factor
        self.blur = blur
        self.credit = credit

    def copy(self) -> "Ellipsoid":
        return Ellipsoid(self.factor, self.blur, self.credit)

    def radii(self) -> Array:
        radii: Array = _norms(self.factor) + self.blur
        return radii

    def reach(self, row: Array) -> float:
        """The most that |row·x| can be."""
        along = row @ self.factor
        return sqrt(along @ along) + float(np.abs(row) @ self.blur)

    def earn(self, credit: float) -> None:
        self.credit = min(self.credit + credit, FULL_CREDIT)

    def step(self, matrix: Array, box: Array, negligible: Array) -> None:
        """An outer bound on the image, plus a box. Growth by ``negligible`` costs no credit."""
        size, moved = len(box), matrix @ self.factor
        box = box + np.abs(matrix) @ (self.blur + BLUR * size * _norms(self.factor))
        radii = _norms(moved)
        if (box <= FAINT * radii).all():
            self.factor, self.blur = moved, box
            return
        radii += 1e-6 * box + 1e-100
        shares = box / radii
        free = float(((box + negligible) / radii).min())
        allowed = self._allowance()
        growth = max(min(sqrt(shares @ shares), max(allowed, free)), 0.01 * allowed)
        if growth > free:
            self.credit -= log1p(growth)
        weights = box / (radii + box)
        weights = weights + 1e-3 * weights.mean() + 1e-100
        stretched = box * np.sqrt(weights.sum() / (growth * weights))
        upper = np.asarray(np.linalg.qr(np.vstack([moved.T, np.diag(stretched)]), mode="r"))
        # With a positive diagonal, ellipsoids that are alike have factors that are alike.
        self.factor = upper.T * np.where(upper.diagonal() < 0, -1, 1) * sqrt(1 + growth)
        self.blur = BLUR * size * _norms(self.factor)

    def cut(self, row: Array, radius: float) -> Array | None:
        """Given that row·x is within ``radius`` of some r, become an outer bound on x − gain·r.

        Returns that gain, or None if the strip is too wide to be of use.
        """
        size, along = len(row), row @ self.factor
        spread = float(along @ along)
        noise = (radius + float(np.abs(row) @ self.blur)) ** 2
        if spread <= size * noise:
            return None
        # The growth that leaves the least volume, as far as it can be afforded.
        growth = min((1 - size * noise / spread) / max(size - 1, 1), self._allowance())
        self.credit -= log1p(growth)
        total = spread + noise / growth
        gain: Array = self.factor @ along / total
        shrink = 1 / (1 + sqrt(noise / growth / total))
        self.factor = (self.factor - np.outer(gain, shrink * along)) * sqrt(1 + growth)
        return gain

    def merge(self, other: "Ellipsoid") -> None:
        """An outer bound on both: their mean, widened by half their difference."""
        self.blur = np.maximum(self.blur, other.blur) + _norms(self.factor - other.factor) / 2
        self.factor = (self.factor + other.factor) / 2
        self.credit = min(self.credit, other.credit)

    def _allowance(self) -> float:
        return self.credit / (8 + 4 * len(self.blur))


def _norms(factor: Array) -> Array:
    norms: Array = np.sqrt(np.einsum("ij,ij->i", factor, factor))
    return norms
