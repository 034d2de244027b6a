"""Reachability by conservative linearisation: one sample of dx/dt = f(x, u, p) as an affine map.

Over a box B that the state cannot leave within the time h, f ∈ A·x + c + E·π ± r. So

    x(h) ∈ e^{Ah}·x(0) + Γ·(c + E·π̄) ± ∫₀ʰ |e^{As}| ds·r,    Γ = ∫₀ʰ e^{As} ds,

an outer bound. π̄ is a mean of π over that time; what π can do by varying about it is added to
the radius. B is guessed, and is valid if these very bounds keep the state inside it. Where the
motion makes B so large that r matters, the sample is cut into shorter steps.

Source: Althoff, Stursberg and Buss, "Reachability analysis of nonlinear systems with uncertain
parameters using conservative linearization", IEEE CDC, 2008.
"""

from math import ceil, sqrt

import numpy as np
from numpy.typing import NDArray

from ..affine import Array, Linearisation
from ..signals import HUGE, ROUNDING, VAST, Reading
from ..tables import Equations, Phase, Span
from .linearisation import Rows, linearise

WHOLE_SAMPLE = (Phase(1.0, ()),)
MOST_STEPS = 64  # in a sample, where fewer give no bound
_FINEST = 8  # steps in a sample, for the sake of a smaller remainder
_TERMS = 11  # of Taylor's series, for ‖A‖·t up to 1/4
_TRIES = 5
# The remainder that the motion may add, as a share of: the other bounded errors; the remainder
# that the set itself causes; the bound of random noise.
_BESIDE_BOUNDED, _BESIDE_REMAINDER, _BESIDE_RANDOM = 0.1, 0.25, 0.002


class Flow:
    """After ``over`` succeeds, ``step`` is the map and ``swept`` a box around all that is passed.

    ``first`` and ``last`` are the rates over the first and last box that was tried.
    """

    first: Rows
    last: Rows
    step: Linearisation
    swept: Array

    def __init__(self, equations: Equations, limits: tuple[Span, ...], reading: Reading) -> None:
        self.equations, self.reading = equations, reading
        self.limits = np.array(limits).T
        self.random = np.array([each.sigma > 0 for each in equations.shared], bool)
        self.guess = np.zeros(0)  # how far below and above its start the state gets in a second

    def over(
        self,
        low: list[float],
        high: list[float],
        period: float,
        phases: tuple[Phase, ...] = WHOLE_SAMPLE,
        most_steps: int = MOST_STEPS,
    ) -> bool:
        start, steps = np.clip([low, high], -VAST, VAST), 1
        with np.errstate(all="ignore"):
            while steps <= most_steps:
                self.guess = np.zeros(0)
                if self._in_steps(start, period, phases, steps):
                    if steps == 1 and (steps := min(self._steps_wanted(), most_steps)) > 1:
                        self._in_steps(start, period, phases, steps)
                    return True
                steps *= 4
        return False

    def _steps_wanted(self) -> int:
        """The remainder falls with the square of the step."""
        own, shared = self.first.remainder, np.abs(self.first.linear.shared)
        allowed = _BESIDE_BOUNDED * (self.first.linear.radius - own) + _BESIDE_REMAINDER * own
        allowed += shared @ np.where(self.random, _BESIDE_RANDOM, _BESIDE_BOUNDED)
        excess = float(((self.last.remainder - own) / (allowed + 1e-100)).max())
        return ceil(sqrt(min(max(excess, 1.0), _FINEST**2)))

    def _in_steps(self, start: Array, period: float, phases: tuple[Phase, ...], steps: int) -> bool:
        size, elapsed, swept = start.shape[1], 0.0, start
        shared = np.zeros((size, len(self.random)))
        whole = Linearisation(np.eye(size), np.zeros(size), np.zeros(size), shared)
        for share, slots in phases:
            count = ceil(steps * share)
            duration = period * share / count
            for _ in range(count):
                middle, radius = whole.image((start[0] + start[1]) / 2, (start[1] - start[0]) / 2)
                radius = radius + np.abs(whole.shared).sum(axis=1)
                box = np.clip([middle - radius, middle + radius], *self.limits)
                if (found := self._step(box, duration, slots)) is None:
                    return False
                whole = self._joined(whole, found[0], elapsed / (elapsed + duration))
                swept = np.array(
                    [np.minimum(swept[0], found[1][0]), np.maximum(swept[1], found[1][1])]
                )
                elapsed += duration
        self.step, self.swept = whole, np.clip(swept, *self.limits)
        return True

    def _joined(self, first: Linearisation, then: Linearisation, share: float) -> Linearisation:
        """One after the other. With H = G + G′, G·π + G′·π′ = H·π̄ + (G − share·H)·(π − π′)."""
        both, carried = then.after(first), then.matrix @ first.shared
        shared = carried + then.shared
        varying = 2 * np.abs(carried - share * shared) @ ~self.random
        return Linearisation(both.matrix, both.centre, both.radius + varying, shared)

    def _step(
        self, start: Array, duration: float, slots: tuple[int, ...]
    ) -> tuple[Linearisation, Array] | None:
        """Guess a box that the state stays in. If the bounds over it keep it inside, it does."""
        middle, radius = (start[0] + start[1]) / 2, (start[1] - start[0]) / 2
        guessed, checked = self.guess.size > 0, list(self.equations.nonlinear_states)
        box = self._padded(start + 1.1 * duration * self.guess) if guessed else start
        for attempt in range(_TRIES):
            self.last = linearise(
                self.equations, box[0].tolist(), box[1].tolist(), self.reading, slots
            )
            if not guessed and attempt == 0:
                self.first = self.last
            found = Integral(self.last.linear, duration).of(middle, radius, self.random)
            if found is None:
                return None
            least, most = swept = found[1]
            inside = (least > box[0]) | (box[0] <= self.limits[0])
            inside &= (most < box[1]) | (box[1] >= self.limits[1])
            if inside[checked].all():
                self.guess = (
                    np.array([np.minimum(least - start[0], 0), np.maximum(most - start[1], 0)])
                    / duration
                )
                return found
            padded = self._padded(swept)
            box = np.array([np.minimum(box[0], padded[0]), np.maximum(box[1], padded[1])])
        return None

    def _padded(self, box: Array) -> Array:
        room = 0.03 * (box[1] - box[0]) + 100 * ROUNDING * np.maximum(-box[0], box[1]) + 1e-30
        padded: Array = np.clip([box[0] - room, box[1] + room], *self.limits)
        return padded


class Integral:
    """The matrices of a linear flow, by scaling and squaring, which is cheap however stiff it is.

    For the time t so far, ``gain`` is ∫e^{As}, ``reach`` bounds ∫|e^{As}|, and ``change`` is
    e^{At} − I, which keeps its digits where e^{At} would not.
    """

    def __init__(self, rates: Linearisation, duration: float) -> None:
        A, self.rates, self.doublings = rates.matrix, rates, 2
        self.duration, self.identity, self.time = duration, np.eye(len(A)), duration / 4
        norm = np.abs(A).sum(axis=1).max()
        while norm * self.time > 0.25:
            self.doublings, self.time = self.doublings + 1, self.time / 2
        self.majorant = np.where(self.identity > 0, A, np.abs(A))  # |e^{As}| ≤ e^{majorant·s}
        self.gain, self.reach = self._series(A), self._series(self.majorant)
        self.change = A @ self.gain

    def of(
        self, middle: Array, radius: Array, random: NDArray[np.bool_]
    ) -> tuple[Linearisation, Array] | None:
        """The map, and a box around all that a start within middle ± radius passes on the way."""
        rates, time = self.rates, self.time
        A, E = rates.matrix, rates.shared
        speed = A @ middle + rates.centre
        peak = self.identity + np.maximum(self.majorant, 0) @ self.reach  # bounds |e^{As}|
        # The middle's displacement so far is within centre ± half.
        centre = time * speed / 2
        half = np.abs(centre) + time * (np.abs(A) @ (self.reach @ np.abs(speed)))
        for _ in range(self.doublings):
            power = self.identity + self.change
            sizes = np.abs(power)
            later, wider = self.gain @ speed + power @ centre, sizes @ half
            least = np.minimum(centre - half, later - wider)
            most = np.maximum(centre + half, later + wider)
            centre, half = (least + most) / 2, (most - least) / 2
            peak = np.maximum(peak, sizes @ peak)
            self.reach = self.reach + sizes @ self.reach
            self.gain, self.change = (
                self.gain + power @ self.gain,
                self.change + power @ self.change,
            )
        rounding = ROUNDING * (np.abs(A) @ (np.abs(middle) + radius) + np.abs(rates.centre))
        error = self.reach @ (rates.radius + rounding)
        shared, boxed = self.gain @ E, self.reach @ np.abs(E)
        half = half + peak @ radius + (1 + 1e-9) * (error + boxed.sum(axis=1))
        if not (half < HUGE).all():
            return None
        # ∫|g − its mean| ≤ h²/4·max|g′|, for g(s) = e^{As}·E.
        varying = self.duration**2 / 4 * peak @ np.abs(A @ E)
        # A fast state follows π from moment to moment, so its mean says little: a box is tighter.
        fast = ((E != 0) & (varying > np.abs(shared) / 2)).any(axis=0) & ~random
        if not (fast | random).all():
            varying = self._tilted(shared / self.duration, varying)
        error = (1 + 1e-9) * (error + np.where(fast, boxed, varying) @ ~random)
        step = Linearisation(
            self.identity + self.change, self.gain @ rates.centre, error, shared * ~fast
        )
        return step, np.array([middle + centre - half, middle + centre + half])

    def _tilted(self, mean: Array, varying: Array) -> Array:
        """``varying``, or less where π̄ weighs π(s) by 1 + λ·(s − h/2), with |λ| ≤ 2/h.

        The same bound then holds with g′ − λ·ḡ for g′. So states that forget π at like rates, as a
        room forgets heat and CO₂, lose only by the difference of those rates.
        """
        A, h = self.rates.matrix, self.duration
        change = A @ self.rates.shared
        scales = self.rates.radius[:, None] + varying / h + 1e-100
        along, squares = (mean / scales * (change / scales)).sum(0), ((mean / scales) ** 2).sum(0)
        tilt = np.clip(along / (squares + 1e-100), -2 / h, 2 / h)
        tilted = h**2 / 4 * (np.abs(change - tilt * mean) + self.reach @ np.abs(A @ change))
        return np.where(((varying - tilted) / scales).sum(axis=0) > 0, tilted, varying)

    def _series(self, A: Array) -> Array:
        total = self.identity
        for order in range(_TERMS, 1, -1):
            total = self.identity + (self.time / order) * (A @ total)
        return self.time * total
