"""Convex polygons: the sets of automata with two states, exact up to a cap on vertices."""

from math import inf

from .signals import ROUNDING
from .tables import Affine, Term

Point = tuple[float, float]


class Polygon:
    """Vertices in counter-clockwise order. Operations return a new polygon."""

    __slots__ = ("capacity", "points")

    def __init__(self, points: list[Point], capacity: int) -> None:
        while len(points) > capacity:
            points = _drop_edge(points)
        self.points = points
        self.capacity = capacity

    @staticmethod
    def from_box(low: list[float], high: list[float], capacity: int) -> "Polygon":
        return Polygon(_corners(low[0], low[1], high[0], high[1]), capacity)

    def step(
        self, forms: tuple[Affine, ...], centres: list[float], radii: list[float]
    ) -> "Polygon":
        """The image under ``forms``, plus a box. Exact; with no forms, the box alone is added."""
        a, b = _row(forms[0].terms) if forms else (1.0, 0.0)
        c, d = _row(forms[1].terms) if forms else (0.0, 1.0)
        size_x = max(abs(x) for x, _ in self.points)
        size_y = max(abs(y) for _, y in self.points)
        pad_x = radii[0] + ROUNDING * (abs(a) * size_x + abs(b) * size_y + abs(centres[0]))
        pad_y = radii[1] + ROUNDING * (abs(c) * size_x + abs(d) * size_y + abs(centres[1]))
        points: list[Point] = []
        for x, y in self.points:
            u = a * x + b * y + centres[0]
            v = c * x + d * y + centres[1]
            points += _corners(u - pad_x, v - pad_y, u + pad_x, v + pad_y)
        return Polygon(_hull(points), self.capacity)

    def extent(self, terms: tuple[Term, ...]) -> tuple[float, float]:
        """The range of terms·x, rounded outward."""
        a, b = _row(terms)
        low, high, size = inf, -inf, 0.0
        for x, y in self.points:
            value = a * x + b * y
            if value < low:
                low = value
            if value > high:
                high = value
            magnitude = abs(a * x) + abs(b * y)
            if magnitude > size:
                size = magnitude
        return low - ROUNDING * size, high + ROUNDING * size

    def cut(self, terms: tuple[Term, ...], low: float, high: float) -> "Polygon | None":
        """The part inside a strip, or None if there is none. Exact."""
        a, b = _row(terms)
        least, most = self.extent(terms)
        pad = ROUNDING * max(abs(least), abs(most))
        points = self.points
        if most > high + pad:
            points = _clip(points, a, b, high + pad)
        if least < low - pad:
            points = _clip(points, -a, -b, pad - low)
        return Polygon(points, self.capacity) if points else None

    def merge(self, other: "Polygon") -> "Polygon":
        """The convex hull of both."""
        return Polygon(_hull(self.points + other.points), self.capacity)


def _row(terms: tuple[Term, ...]) -> Point:
    row = [0.0, 0.0]
    for column, gain in terms:
        row[column] += gain
    return row[0], row[1]


def _corners(left: float, bottom: float, right: float, top: float) -> list[Point]:
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def _chain(points: list[Point]) -> list[Point]:
    chain: list[Point] = []
    for point in points:
        while len(chain) > 1:
            (ax, ay), (bx, by) = chain[-2], chain[-1]
            if (bx - ax) * (point[1] - by) - (by - ay) * (point[0] - bx) > 0:
                break
            chain.pop()
        chain.append(point)
    return chain


def _hull(points: list[Point]) -> list[Point]:
    """Andrew's monotone chain."""
    points = sorted(points)
    return _chain(points)[:-1] + _chain(points[::-1])[:-1]


def _clip(points: list[Point], a: float, b: float, limit: float) -> list[Point]:
    """The part where a·x + b·y ≤ limit."""
    kept: list[Point] = []
    for index, (x, y) in enumerate(points):
        px, py = points[index - 1]
        before, here = a * px + b * py - limit, a * x + b * y - limit
        if (before > 0) != (here > 0):
            share = before / (before - here)
            kept.append((px + share * (x - px), py + share * (y - py)))
        if here <= 0:
            kept.append((x, y))
    return kept


def _drop_edge(points: list[Point]) -> list[Point]:
    """An outer bound with fewer vertices: extend two edges over the one that adds least area."""
    count = len(points)
    best, least, apex = -1, inf, points[0]
    for index in range(count):
        (ax, ay), (bx, by) = points[index - 1], points[index]
        (cx, cy), (dx, dy) = points[(index + 1) % count], points[(index + 2) % count]
        turn = (bx - ax) * (dy - cy) - (by - ay) * (dx - cx)
        if turn > 0:
            reach = max(((cx - bx) * (dy - cy) - (cy - by) * (dx - cx)) / turn, 0.0)
            area = reach * abs((bx - ax) * (cy - by) - (by - ay) * (cx - bx))
            if area < least:
                best, least, apex = index, area, (bx + reach * (bx - ax), by + reach * (by - ay))
    if best < 0:
        xs, ys = [x for x, _ in points], [y for _, y in points]
        return _corners(min(xs), min(ys), max(xs), max(ys))
    points = points.copy()
    points[best] = apex
    del points[(best + 1) % count]
    return points
