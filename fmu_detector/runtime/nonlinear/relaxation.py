"""Linear relaxation by affine arithmetic: an outer bound on nonlinear equations over a box.

Each node of the equations gets the form aᵀx + b ± r, which holds for all x in the box, and an
interval, each of which narrows the other. Sums are exact. For the rest:

    f(x) ∈ s·x + range(f(x) − s·x)     with s the slope of the chord (Chebyshev's choice)
    x·y  = n·x + m·y − m·n + (x − m)(y − n)     with m and n the middles of x and y

For smooth functions the remainder r shrinks with the square of the box's width.

Source: de Figueiredo and Stolfi, "Affine arithmetic: concepts and applications", Numerical
Algorithms 37, 2004.
"""

import math
from typing import NamedTuple

from ..signals import HUGE, ROUNDING, VAST
from ..tables import ABS, ATAN, ATAN2, GRID, MAX, POWER, PRODUCT, RANGE, Equations, Node, Sum
from .functions import extremes, limited, value_of
from .grid import grid_extremes, grid_value


class Relaxation(NamedTuple):
    """A value within slopes·variables + offset ± radius, and from ``low`` to ``high``."""

    slopes: list[float]
    offset: float
    radius: float
    low: float
    high: float


def relax(equations: Equations, low: list[float], high: list[float]) -> "Relaxations":
    """Each node over a box of the variables. ``add`` then gives any row, without its bound."""
    box = Relaxations(list(map(limited, low)), list(map(limited, high)))
    for node in equations.nodes:
        box.nodes.append(box.apply(node))
    return box


def relax_rows(equations: Equations, low: list[float], high: list[float]) -> list[Relaxation]:
    return list(map(relax(equations, low, high).add, equations.rows))


class Relaxations:
    """A box of variables, and each node's relaxation over it."""

    def __init__(self, low: list[float], high: list[float]) -> None:
        self.low, self.high = low, high
        self.nodes: list[Relaxation] = []

    def add(self, total: Sum) -> Relaxation:
        count = len(self.low)
        slopes, radius = [0.0] * count, 0.0
        offset = low = high = total.offset
        size = abs(offset)
        for slot, gain in total.terms:
            if slot < count:
                slopes[slot] += gain
                ends = gain * self.low[slot], gain * self.high[slot]
            else:
                node = self.nodes[slot - count]
                slopes = [
                    own + gain * slope for own, slope in zip(slopes, node.slopes, strict=True)
                ]
                offset += gain * node.offset
                radius += abs(gain) * (node.radius + ROUNDING * abs(node.offset))
                ends = gain * node.low, gain * node.high
            low, high = low + min(ends), high + max(ends)
            size += min(abs(ends[0]), abs(ends[1]))
        low, high = low - 1e-15 * (size + abs(low)), high + 1e-15 * (size + abs(high))
        return self._narrowed(slopes, offset, radius, low, high)

    def apply(self, node: Node) -> Relaxation:
        if node.function == RANGE:
            return self._flat(*node.numbers[:2])
        left = self._argument(node.left)
        if node.function == PRODUCT:
            return self._product(left, self._argument(node.right))
        if node.function == MAX:
            return self._max(left, self._argument(node.right))
        if node.function == ATAN2:
            return self._angle(left, self._argument(node.right), bool(node.numbers))
        if node.function == GRID:
            return self._grid(node.numbers, left, self._argument(node.right))
        return self._function(node.function, node.numbers, left)

    def _argument(self, total: Sum) -> Relaxation:
        relaxation = self.add(total)
        return (
            relaxation
            if max(-relaxation.low, relaxation.high) < HUGE
            else self._flat(relaxation.low, relaxation.high)
        )

    def _flat(self, low: float, high: float) -> Relaxation:
        low, high = limited(low), limited(high)
        radius = (high - low) / 2 + ROUNDING * max(-low, high)
        return Relaxation([0.0] * len(self.low), (low + high) / 2, radius, low, high)

    def _narrowed(
        self, slopes: list[float], offset: float, radius: float, low: float, high: float
    ) -> Relaxation:
        """Each of the two bounds narrows the other."""
        least, most, size = offset - radius, offset + radius, abs(offset)
        for slope, start, end in zip(slopes, self.low, self.high, strict=True):
            if slope:
                least += min(slope * start, slope * end)
                most += max(slope * start, slope * end)
                size += abs(slope) * max(-start, end)
        low = limited(max(low, least - ROUNDING * size))
        high = limited(min(high, most + ROUNDING * size))
        return Relaxation(slopes, offset, radius, low, high)

    def _mix(
        self,
        one: Relaxation,
        a: float,
        other: Relaxation,
        b: float,
        error: Relaxation,
        low: float,
        high: float,
    ) -> Relaxation:
        """a·one + b·other + error."""
        if max(-error.low, error.high) >= HUGE:
            return self._flat(low, high)
        slopes = [a * p + b * q for p, q in zip(one.slopes, other.slopes, strict=True)]
        radius = error.radius
        for gain, relaxation in ((a, one), (b, other)):
            radius += abs(gain) * (
                relaxation.radius
                + ROUNDING * max(-relaxation.low, relaxation.high, abs(relaxation.offset))
            )
        relaxation = self._narrowed(
            slopes, a * one.offset + b * other.offset + error.offset, radius, low, high
        )
        # Only a node is flattened. A row keeps its linear terms, which hold outside the box too.
        useful = radius <= (relaxation.high - relaxation.low) / 2 and radius < VAST
        steepest = max(map(abs, slopes), default=0)
        return (
            relaxation
            if useful and steepest < HUGE
            else self._flat(relaxation.low, relaxation.high)
        )

    def _product(self, one: Relaxation, other: Relaxation) -> Relaxation:
        """With middles m and n, x·y = n·x + m·y − m·n + (x − m)(y − n)."""
        m, n = (one.low + one.high) / 2, (other.low + other.high) / 2
        reach = (one.high - one.low) * (other.high - other.low) / 4
        corners = [x * y for x in (one.low, one.high) for y in (other.low, other.high)]
        low, high = min(corners), max(corners)
        error = self._flat(-m * n - reach, -m * n + reach)
        return self._mix(
            one, n, other, m, error, low - ROUNDING * abs(low), high + ROUNDING * abs(high)
        )

    def _max(self, one: Relaxation, other: Relaxation) -> Relaxation:
        """max(x, y) = (x + y + |x − y|) / 2."""
        apart = self._mix(
            one, 1.0, other, -1.0, self._flat(0.0, 0.0), one.low - other.high, one.high - other.low
        )
        slope = _chord(ABS, (), apart)
        least, most = extremes(ABS, (), slope, apart.low, apart.high)
        ends = max(one.low, other.low), max(one.high, other.high)
        return self._mix(
            one, (1 + slope) / 2, other, (1 - slope) / 2, self._flat(least / 2, most / 2), *ends
        )

    def _angle(self, y: Relaxation, x: Relaxation, wraps: bool) -> Relaxation:
        """atan2(y, x) = φ + atan(across / along), in axes that are turned by the middle's φ."""
        middle = math.atan2((y.low + y.high) / 2, (x.low + x.high) / 2)
        cosine, sine = math.cos(middle), math.sin(middle)
        along, across = self._sum(x, cosine, y, sine, 0.0), self._sum(x, -sine, y, cosine, 0.0)
        if along.low > 0:
            ratio = self._product(across, self._function(POWER, (-1.0,), along))
            turn = self._function(ATAN, (), ratio)
            angle = self._sum(turn, 1.0, turn, 0.0, middle)
            if wraps or max(-angle.low, angle.high) < math.pi:
                return angle
        return self._flat(-math.pi, math.pi)

    def _sum(self, one: Relaxation, a: float, other: Relaxation, b: float, c: float) -> Relaxation:
        """a·one + b·other + c."""
        first, second = (a * one.low, a * one.high), (b * other.low, b * other.high)
        pad = ROUNDING * (max(map(abs, first)) + max(map(abs, second)) + abs(c))
        low, high = min(first) + min(second) + c - pad, max(first) + max(second) + c + pad
        return self._mix(one, a, other, b, self._flat(c, c), low, high)

    def _grid(self, numbers: tuple[float, ...], x: Relaxation, y: Relaxation) -> Relaxation:
        """The slopes are those of the chords through the middle."""
        m, n, ends = (x.low + x.high) / 2, (y.low + y.high) / 2, ((x.low, x.high), (y.low, y.high))
        a = _slope(grid_value(numbers, x.high, n) - grid_value(numbers, x.low, n), x)
        b = _slope(grid_value(numbers, m, y.high) - grid_value(numbers, m, y.low), y)
        error = self._flat(*grid_extremes(numbers, a, b, *ends))
        return self._mix(x, a, y, b, error, *grid_extremes(numbers, 0.0, 0.0, *ends))

    def _function(self, function: int, numbers: tuple[float, ...], x: Relaxation) -> Relaxation:
        slope = _chord(function, numbers, x)
        error = self._flat(*extremes(function, numbers, slope, x.low, x.high))
        return self._mix(x, slope, x, 0.0, error, *extremes(function, numbers, 0.0, x.low, x.high))


def _chord(function: int, numbers: tuple[float, ...], x: Relaxation) -> float:
    return _slope(value_of(function, numbers, x.high) - value_of(function, numbers, x.low), x)


def _slope(rise: float, x: Relaxation) -> float:
    return limited(rise / (x.high - x.low)) if x.high > x.low else 0.0


def evaluate_equations(
    equations: Equations, variables: list[float], shares: list[float]
) -> list[float]:
    """Each row at one point, with each range at its node's share, from −1 to 1, of the way out."""
    slots = variables.copy()

    def add(total: Sum) -> float:
        value = total.offset
        for slot, gain in total.terms:
            value += gain * slots[slot]
        return value

    for (function, left, right, numbers), share in zip(equations.nodes, shares, strict=False):
        if function == RANGE:
            slots.append((numbers[0] + numbers[1] + share * (numbers[1] - numbers[0])) / 2)
        elif function == PRODUCT:
            slots.append(limited(add(left) * add(right)))
        elif function == MAX:
            slots.append(max(add(left), add(right)))
        elif function == ATAN2:
            slots.append(math.atan2(add(left), add(right)))
        elif function == GRID:
            slots.append(grid_value(numbers, add(left), add(right)))
        else:
            slots.append(value_of(function, numbers, limited(add(left))))
    return list(map(add, equations.rows))
