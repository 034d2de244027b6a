"""An outer bound on a set of states: a box and, where a box would wrap, a shape inside it."""

from math import inf

from .forms import box_extent
from .polygon import Polygon
from .signals import HUGE, ROUNDING, Reading
from .tables import BOX, POLYGON, Affine, Strip, Term
from .zonotope import Zonotope

# A shape must be finite, so a state that nothing bounds yet is taken to lie within this.
VAST = 1e15
# A zonotope this much wider than the box in every state is rebuilt from the box.
STALE = 4.0


class Region:
    """Cuts change a region and say whether anything is left; steps return a new one."""

    __slots__ = ("capacity", "high", "kind", "low", "shape")

    def __init__(self, low: list[float], high: list[float], kind: int, capacity: int) -> None:
        self.low = low
        self.high = high
        self.kind = kind
        self.capacity = capacity
        self.shape: Polygon | Zonotope | None = None

    def copy(self) -> "Region":
        twin = Region(self.low.copy(), self.high.copy(), self.kind, self.capacity)
        twin.shape = self.shape
        return twin

    def step(self, forms: tuple[Affine, ...], reading: Reading) -> "Region":
        """An outer bound on the image under one affine form for each state."""
        if isinstance(self.shape, Polygon):
            (x, pad_x), (y, pad_y) = map(reading.centre_and_radius, forms)
            if pad_x < HUGE and pad_y < HUGE:
                # The polygon is exact, so its own box is the best one.
                exact = Region([-inf, -inf], [inf, inf], POLYGON, self.capacity)
                exact._adopt(self.shape.step(forms, [x, y], [pad_x, pad_y]))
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
        if self.kind != BOX:
            moved._follow(self, forms, centres, radii)
        return moved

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
        if self.kind != BOX:
            swept._follow(self, (), centres, radii)
        return swept

    def extent(self, terms: tuple[Term, ...]) -> tuple[float, float]:
        """An outer bound on the range of terms·x."""
        low, high = box_extent(terms, self.low, self.high)
        if self.shape is not None and len(terms) > 1:
            least, most = self.shape.extent(terms)
            return max(low, least), min(high, most)
        return low, high

    def cut(self, terms: tuple[Term, ...], low: float, high: float) -> bool:
        """Keep the part where low ≤ terms·x ≤ high. If there is none, change nothing."""
        if len(terms) == 1:
            column, gain = terms[0]
            if self.shape is None:
                return self._narrow(column, gain, low, high)
            # Most cuts take nothing away. A zonotope may still gain from one, but no polygon.
            if (
                gain == 1
                and low <= self.low[column]
                and self.high[column] <= high
                and self.kind == POLYGON
            ):
                return True
        least, most = box_extent(terms, self.low, self.high)
        if least > high or most < low:
            return False
        if not terms or (least >= low and most <= high and not isinstance(self.shape, Zonotope)):
            return True
        if self.kind == BOX:
            self._contract(terms, low, high)
            return True
        shape = self._shaped().cut(terms, low, high)
        if shape is None:
            return False
        if len(terms) == 1 and self.kind != POLYGON:
            self._narrow(terms[0].column, terms[0].gain, low, high)
        if shape is not self.shape:
            self._adopt(shape)
        return True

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
            doubtful = guard[0]
        else:
            open_strips = [strip for strip in guard if self.extent(strip.terms)[0] <= _edge(strip)]
            if len(open_strips) != 1:
                return bool(open_strips)
            doubtful = open_strips[0]
        return self.cut(doubtful.terms, -inf, _edge(doubtful))

    def merge(self, other: "Region") -> None:
        """Grow to an outer bound on both."""
        for index in range(len(self.low)):
            self.low[index] = min(self.low[index], other.low[index])
            self.high[index] = max(self.high[index], other.high[index])
        if isinstance(self.shape, Polygon):
            self.shape = self.shape.merge(other.shape) if isinstance(other.shape, Polygon) else None
        elif self.shape is not None:
            self.shape = (
                self.shape.merge(other.shape) if isinstance(other.shape, Zonotope) else None
            )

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

    def _shaped(self) -> Polygon | Zonotope:
        if self.shape is not None:
            return self.shape
        low, high = self.low.copy(), self.high.copy()
        for index in range(len(low)):
            if low[index] < -HUGE:
                low[index] = min(self.high[index], 0.0) - VAST
            if high[index] > HUGE:
                high[index] = max(self.low[index], 0.0) + VAST
        if self.kind == POLYGON:
            return Polygon.from_box(low, high, self.capacity)
        return Zonotope.from_box(low, high, self.capacity)

    def _follow(
        self, source: "Region", forms: tuple[Affine, ...], centres: list[float], radii: list[float]
    ) -> None:
        """Carry the shape of ``source`` along with the box."""
        if all(radius < HUGE for radius in radii):
            self._adopt(source._shaped().step(forms, centres, radii))

    def _adopt(self, shape: Polygon | Zonotope) -> None:
        """Take a new shape, and fit the box to it."""
        if isinstance(shape, Polygon):
            (left, bottom), (right, top) = shape.low, shape.high
            finite = -HUGE < left and right < HUGE and -HUGE < bottom and top < HUGE
            self.shape = shape if finite else None
            if finite:
                self.low, self.high = [left, bottom], [right, top]
            return
        pairs = zip(shape.centre.tolist(), shape.radii().tolist(), strict=True)
        extents = [(centre - radius, centre + radius) for centre, radius in pairs]
        useful = False
        for column, (low, high) in enumerate(extents):
            if not -HUGE < low <= high < HUGE:
                self.shape = None
                return
            useful = useful or high - low <= STALE * (self.high[column] - self.low[column])
            self._narrow(column, 1.0, low, high)
        self.shape = shape if useful else None


def _edge(strip: Strip) -> float:
    """A guard's low side is rounded down; this is the same boundary rounded up."""
    return strip.low + 4 * ROUNDING * abs(strip.low)
