"""The set of states of one mode, with the operations of set-membership estimation.

    step     X ← A·X + B·u + f ⊕ [−w, w]     the prediction
    cut      X ← X ∩ {x : l ≤ cᵀx ≤ h}       the correction by a reading, invariant or guard
    merge    X ← X ∪ Y

Each gives an outer bound. A region always has a box, moved by interval arithmetic, which forgets
how the states are related (the wrapping effect). So two states have a ``Polygon`` as well. More
have a ``Window``, which is exact for the last samples, and a filter that bounds the effect of all
the past loosely: an ``Enclosure`` if one gain serves, or else a ``Zonotope``. The set is the
intersection of its parts.
"""

from math import inf

import numpy as np

from ..affine import AffineMap, Array, dense
from ..forms import box_extent
from ..signals import HUGE, ROUNDING, VAST, Reading
from ..tables import BOX, POLYGON, WINDOW, Affine, Capacity, Mode, Strip, Term
from .enclosure import Enclosure
from .polygon import Polygon
from .window import Window
from .zonotope import Zonotope

NO_CAPACITY = Capacity(0, 0, 0, 0, 0)
# A longer row narrows a box too little to be worth its cost.
LONGEST_CONTRACTED = 8


class Region:
    """Cuts change a region and say whether anything is left; steps return a new one."""

    __slots__ = ("capacity", "enclosure", "high", "kind", "low", "polygon", "refuted", "window")

    def __init__(
        self, low: list[float], high: list[float], kind: int = BOX, capacity: Capacity = NO_CAPACITY
    ) -> None:
        self.low = low
        self.high = high
        self.kind = kind
        self.capacity = capacity
        self.polygon: Polygon | None = None
        self.enclosure: Enclosure | Zonotope | None = None
        self.window: Window | None = None
        self.refuted = (-inf, inf)  # what the window proved of the row that emptied the region

    def copy(self) -> "Region":
        twin = Region(self.low.copy(), self.high.copy(), self.kind, self.capacity)
        twin.polygon = self.polygon
        twin.enclosure = self.enclosure and self.enclosure.copy()
        twin.window = self.window and self.window.copy()
        return twin

    def box(self) -> "Region":
        return Region(self.low.copy(), self.high.copy())

    def step(
        self,
        forms: tuple[Affine, ...],
        reading: Reading,
        mode: Mode | None = None,
        shared: Array | None = None,
    ) -> "Region":
        """An outer bound on the image under one affine form for each state.

        If they are the step of ``mode``, the enclosure then awaits that mode's readings. The
        ``shared`` columns are the part of the forms' radii that comes from shared variables.
        """
        if self.polygon is not None:
            (x, pad_x), (y, pad_y) = map(reading.centre_and_radius, forms)
            if pad_x < HUGE and pad_y < HUGE:
                # The polygon is exact, so its own box is the best one.
                exact = Region([-inf, -inf], [inf, inf], POLYGON, self.capacity)
                exact._adopt(self.polygon.step(forms, [x, y], [pad_x, pad_y]))
                return exact
        lows, highs, centres, radii = [], [], [], []
        for form in forms:
            centre, radius = reading.centre_and_radius(form)
            low, high = box_extent(form.terms, self.low, self.high)
            low += centre - radius
            high += centre + radius
            lows.append(HUGE if low > HUGE else low - ROUNDING * abs(low))
            highs.append(-HUGE if high < -HUGE else high + ROUNDING * abs(high))
            centres.append(centre)
            radii.append(radius)
        moved = Region(lows, highs, self.kind, self.capacity)
        if self.kind == POLYGON:
            moved._carry_polygon(self, forms, centres, radii)
        elif self.kind == WINDOW and max(radii) < VAST:
            affine = AffineMap.of(forms, reading, self.capacity.size)
            if shared is not None and shared.any():
                first, matrix = self.capacity.size - self.capacity.shared, affine.matrix.copy()
                matrix[: len(forms), first : first + shared.shape[1]] = shared
                affine = AffineMap(
                    matrix, affine.centre, affine.radius - np.abs(matrix[:, first:]).sum(axis=1)
                )
            moved._carry_window(self.copy(), affine, mode, reading)
        return moved

    def place(self, state: int, low: float, high: float) -> None:
        """Give a state a new range, and keep only the box."""
        self.low[state], self.high[state] = low, high
        self.polygon = self.enclosure = self.window = None

    def follow(self, affine: AffineMap) -> None:
        """Move the window alone, and take its box."""
        window = self._windowed()
        window.confine(self.low, self.high)
        window.step(affine)
        count, stage = len(self.low), window.stages[-1]
        self.low, self.high = stage.least[:count].tolist(), stage.most[:count].tolist()

    def enclosed(self) -> Enclosure | Zonotope:
        """The enclosure, having taken in the box."""
        if self.enclosure is None or self.enclosure.is_lost():
            room = self.capacity.generators
            self.enclosure = (
                Zonotope(self.low, self.high, room) if room else Enclosure(self.low, self.high)
            )
        else:
            self.enclosure.confine(self.low, self.high)
        return self.enclosure

    def confine(self, low: list[float], high: list[float]) -> bool:
        """Narrow the box alone."""
        return all(
            self._narrow(at, 1.0, *ends) for at, ends in enumerate(zip(low, high, strict=True))
        )

    def sweep(
        self, velocity: tuple[Affine, ...], sweep: tuple[Affine, ...], reading: Reading
    ) -> "Region":
        """An outer bound on all the states passed within one slice of a sample."""
        slowest, fastest = [], []
        for form in velocity:
            centre, radius = reading.centre_and_radius(form)
            low, high = self.extent(form.terms)
            slowest.append(min(low + (centre - radius), 0.0))
            fastest.append(max(high + (centre + radius), 0.0))
        swept = Region(self.low.copy(), self.high.copy(), self.kind, self.capacity)
        centres, radii = [], []
        for index, form in enumerate(sweep):
            low, high = box_extent(form.terms, slowest, fastest)
            swept.low[index] += low - ROUNDING * abs(low)
            swept.high[index] += high + ROUNDING * abs(high)
            centres.append((low + high) / 2)
            radii.append((high - low) / 2)
        if self.kind == POLYGON:
            swept._carry_polygon(self, (), centres, radii)
        return swept

    def extent(self, terms: tuple[Term, ...]) -> tuple[float, float]:
        """An outer bound on the range of terms·x."""
        low, high = box_extent(terms, self.low, self.high)
        if self.polygon is not None and len(terms) > 1:
            least, most = self.polygon.extent(terms)
        elif self.window is not None:
            least, most = self.refuted
        else:
            return low, high
        return max(low, least), min(high, most)

    def cut(self, terms: tuple[Term, ...], low: float, high: float) -> bool:
        """Keep the part where low ≤ terms·x ≤ high. If there is none, lose nothing."""
        if len(terms) == 1:
            column, gain = terms[0]
            if self.polygon is None and self.window is None:
                return self._narrow(column, gain, low, high)
            if gain == 1 and low <= self.low[column] and self.high[column] <= high:
                return True
        least, most = box_extent(terms, self.low, self.high)
        if least > high or most < low:
            return False
        if not terms or (least >= low and most <= high):
            return True
        if self.kind == POLYGON:
            polygon = self._polygonal().cut(terms, low, high)
            if polygon is not None:
                self._adopt(polygon)
            return polygon is not None
        if self.kind == WINDOW:
            if most - least < VAST:
                window = self._windowed()
                gains = dense(terms, len(window.state))
                # The box's own side is rounded, so it only stands in for one that is endless.
                pad = most - least + ROUNDING * max(-least, most)
                if refuted := window.cut(gains, max(low, least - pad), min(high, most + pad)):
                    self.refuted = refuted
                    return False
            if len(terms) > LONGEST_CONTRACTED:
                return True
        self._contract(terms, low, high)
        return True

    def cut_shared(self, terms: tuple[Term, ...], shared: Array, low: float, high: float) -> bool:
        """Cut the window by low ≤ terms·x + shared·π ≤ high, over the sensors' shared variables."""
        window = self._windowed()
        gains = dense(terms, len(window.state))
        gains[len(gains) - len(shared) :] = shared
        return window.cut(gains, low, high) is None

    def tighten(self, state: int, upper: bool) -> None:
        """Move one side of the box in as far as the window proves.

        The box outlasts the window, so this keeps what the window knew of a slow state.
        """
        window, sign = self.window, 1.0 if upper else -1.0
        if window and window.feasible and self.high[state] - self.low[state] < VAST:
            gains = dense((Term(state, sign),), len(window.state))
            edge = self.high[state] if upper else -self.low[state]
            self._narrow(state, sign, -inf, window.maximum(gains, edge))

    def cut_all(self, strips: tuple[Strip, ...]) -> int:
        """Cut by each strip; return the first that leaves nothing, or −1."""
        for index, (terms, low, high) in enumerate(strips):
            if not self.cut(terms, low, high):
                return index
        return -1

    def avoid(self, guard: tuple[Strip, ...]) -> bool:
        """Keep an outer bound on the part outside a guard, whose strips each have a low side.

        The outside of several strips is not convex, so it cuts only where one alone can fail.
        """
        if len(guard) == 1:
            deciding = guard[0]
        else:
            open_strips = [strip for strip in guard if self.extent(strip.terms)[0] <= _edge(strip)]
            if len(open_strips) != 1:
                return bool(open_strips)
            deciding = open_strips[0]
        return self.cut(deciding.terms, -inf, _edge(deciding))

    def merge(self, other: "Region") -> None:
        """Grow to an outer bound on both."""
        self.refuted = (-inf, inf)
        if self.window and other.window:
            self.window.confine(self.low, self.high)
            other.window.confine(other.low, other.high)
            self.window.merge(other.window)
        else:
            self.window = None
        if self.enclosure and other.enclosure:
            self.enclosure.merge(other.enclosure)  # type: ignore[arg-type]  # they are of one kind
        else:
            self.enclosure = None
        self.polygon = self.polygon.merge(other.polygon) if self.polygon and other.polygon else None
        for index in range(len(self.low)):
            self.low[index] = min(self.low[index], other.low[index])
            self.high[index] = max(self.high[index], other.high[index])

    def _narrow(self, column: int, gain: float, low: float, high: float) -> bool:
        if gain != 1.0:
            low, high = (low / gain, high / gain) if gain > 0 else (high / gain, low / gain)
        if low > self.high[column] or high < self.low[column]:
            return False
        if low > self.low[column]:
            self.low[column] = low
        if high < self.high[column]:
            self.high[column] = high
        return True

    def _contract(self, terms: tuple[Term, ...], low: float, high: float) -> None:
        for index, (column, gain) in enumerate(terms):
            least, most = box_extent(terms[:index] + terms[index + 1 :], self.low, self.high)
            self._narrow(column, gain, low - most, high - least)

    def _windowed(self) -> Window:
        if self.window is None:
            self.window = Window(self.low, self.high, self.capacity)
        return self.window

    def _carry_window(
        self, source: "Region", affine: AffineMap, mode: Mode | None, reading: Reading
    ) -> None:
        self.enclosure, self.window = source.enclosed(), source._windowed()
        if mode is None:
            self.enclosure.jump(affine)
        else:
            self.enclosure.predict(mode, affine, reading)
        self.window.confine(source.low, source.high)
        self.window.step(affine)
        if isinstance(self.enclosure, Zonotope):  # the sensors are linearised over the box
            self.confine(*self.enclosure.bounds())

    def _polygonal(self) -> Polygon:
        if self.polygon is not None:
            return self.polygon
        low, high = self.low.copy(), self.high.copy()
        for index in range(len(low)):
            if low[index] < -HUGE:
                low[index] = min(self.high[index], 0.0) - VAST
            if high[index] > HUGE:
                high[index] = max(self.low[index], 0.0) + VAST
        return Polygon.from_box(low, high, self.capacity.vertices)

    def _carry_polygon(
        self, source: "Region", forms: tuple[Affine, ...], centres: list[float], radii: list[float]
    ) -> None:
        if all(radius < HUGE for radius in radii):
            self._adopt(source._polygonal().step(forms, centres, radii))

    def _adopt(self, polygon: Polygon) -> None:
        """Take a new polygon, and fit the box to it."""
        (left, bottom), (right, top) = polygon.low, polygon.high
        finite = -HUGE < left and right < HUGE and -HUGE < bottom and top < HUGE
        self.polygon = polygon if finite else None
        if finite:
            self.low, self.high = [left, bottom], [right, top]


def _edge(strip: Strip) -> float:
    """A guard's low side is rounded down; this is the same boundary rounded up."""
    return strip.low + 4 * ROUNDING * abs(strip.low)


def avoid_guards(region: Region, mode: Mode) -> int:
    """Cut away each urgent guard; return the first transition that leaves nothing, or −1."""
    for place, transition in enumerate(mode.transitions):
        if transition.urgent and not region.avoid(transition.forced):
            return place
    return -1
