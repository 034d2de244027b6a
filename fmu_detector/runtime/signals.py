"""One sample's signals: Real values with their uncertainty, and the edges of the switches."""

from collections.abc import Sequence
from math import inf, nan

from .tables import Affine, Delay, Real

# Each stored bound carries this relative margin, which covers the rounding of whatever is
# computed from it next.
ROUNDING = 1e-12
HUGE = 1e100  # stands for infinity where a number must be finite
# A set must be finite, so a state that nothing bounds yet is taken to lie within ± this.
VAST = 1e15
UNKNOWN = -1
PULSED = 2  # added to a switch's level when it left that level and came back between samples
LONG_AGO = -(2**40)
# Hosts feed start values, not measurements, for up to this many samples.
START_UP = 3


class Reading:
    """The Real signals at one sample. Each true value is within ``values`` ± ``radii``.

    ``slack`` is the part of a radius that the model's noise bound does not account for: the error
    of interpolating a log between its rows, or infinity for a missing value.
    """

    __slots__ = ("out_of_range", "radii", "slack", "values")

    def __init__(self, count: int) -> None:
        self.values = [0.0] * count
        self.radii = [inf] * count
        self.slack = [inf] * count
        self.out_of_range = False

    def centre_and_radius(self, form: Affine) -> tuple[float, float]:
        """The part of ``form`` that does not depend on the state, as centre ± radius."""
        centre = form.offset
        radius = form.radius
        for signal, gain, radius_gain in form.drives:
            centre += gain * self.values[signal]
            radius += radius_gain * self.radii[signal]
        return centre, radius

    def extra_radius(self, form: Affine) -> float:
        """The part of that radius which is due to slack."""
        total = 0.0
        for signal, _, radius_gain in form.drives:
            total += radius_gain * min(self.slack[signal], self.radii[signal])
        return total


class SlowSensor:
    """Tells a sensor's new readings from the samples in between, where it is silent or holds.

    A value that changes is new. So is one after a silence, unless the sensor has been seen to hold
    its values. A held value counts again from the second period on, as a frozen sensor's would.
    It ``is_waiting`` until a reading is half a period overdue, and is missing from then on.
    """

    __slots__ = ("changed_at", "heard_at", "holds", "is_waiting", "last")

    def __init__(self, number: int = 0) -> None:
        self.last = inf  # the last sample's value; infinite if it had none
        self.changed_at, self.heard_at, self.holds = LONG_AGO, number + START_UP, False
        self.is_waiting = False

    def is_new(self, value: float, number: int, every: int, trusted: bool) -> bool:
        last, self.last = self.last, value if -inf < value < inf else inf
        if self.last < inf:
            if trusted and (value != last if last < inf else not self.holds):
                self.changed_at = number
            self.holds = self.holds or (trusted and value == last)
            if self.changed_at != LONG_AGO:
                self.heard_at = number
        elif self.holds:  # it may come back on another beat, with a value of any age
            self.changed_at = LONG_AGO
        self.is_waiting = 2 * (number - self.heard_at) <= 3 * every
        since = number - self.changed_at
        heard = self.last < inf and self.changed_at != LONG_AGO
        return heard and since % every == 0 and (since != every or last == inf)


class Signals:
    """``now`` and ``before`` are the last two readings; ``acting`` is the one that drove the step.

    For each edge of a switch, ``last_possible`` is the last sample at which it may have happened.
    A signal that is ``ignored`` has no value, and yet is not ``missing``.
    """

    __slots__ = (
        "acting",
        "before",
        "changes",
        "debounce_until",
        "edges",
        "exact",
        "held",
        "ignored",
        "known_at",
        "last_possible",
        "levels",
        "missing",
        "now",
        "number",
        "out_of_range",
        "past_inputs",
        "raw",
        "timed",
        "timing",
    )  # fmt: skip

    def __init__(self, real_count: int, switch_count: int, delays: tuple[Delay, ...] = ()) -> None:
        self.number = -1
        slots = real_count + 2 * sum(delay.older >= 0 for delay in delays)
        self.now = Reading(slots)
        self.before = Reading(slots)
        self.held = [SlowSensor() for _ in range(real_count)]
        # For each delay, a ring of each sample's number, value, radius and slack.
        self.past_inputs = [[[-1.0, 0.0, 0.0, 0.0]] * (delay.samples + 2) for delay in delays]
        self.timing: list[list[float]] = []  # each signal whose slack is for timing, and that slack
        self.timed = True
        self.ignored = [False] * (real_count + switch_count)
        self.changes = [0.0] * real_count  # of each input that moves, over the last step
        self.acting = self.now
        self.missing = False
        self.exact = False
        self.out_of_range = False
        self.levels = [UNKNOWN] * switch_count
        self.raw = [UNKNOWN] * switch_count  # the levels with their bounce
        self.debounce_until = [LONG_AGO] * switch_count
        self.known_at = [LONG_AGO] * switch_count
        self.last_possible = [LONG_AGO] * (2 * switch_count)
        # Edges known to have happened, each with the earliest sample that it can belong to.
        self.edges: list[tuple[int, int]] = []

    def read_reals(
        self,
        tables: tuple[Real, ...],
        values: Sequence[float],
        slack: Sequence[float] | None,
        acts_after: int,
        trusted: bool = True,
    ) -> None:
        """Unless ``trusted``, the values may be a host's start values.

        A negative ``slack`` says that the value is a true reading, taken a little before or after
        the sample. Its size then counts only for the dynamics: see ``count_timing``.
        """
        now = self.before
        self.before = self.now
        self.now = now
        self.acting = self.before if acts_after else now
        self.missing = self.out_of_range = now.out_of_range = False
        self.exact = True
        self.timing = []
        for index, (noise, low, high, every, moves) in enumerate(tables):
            value = inf if self.ignored[index] else values[index]
            if every > 1 and not self.held[index].is_new(value, self.number, every, trusted):
                value = inf
            if -inf < value < inf:
                if not -HUGE < value < HUGE:
                    value = HUGE if value > 0 else -HUGE
                extra = 0.0
                if slack is not None and slack[index] != 0:
                    extra = abs(slack[index])
                    if slack[index] < 0:
                        self.timing.append([index, extra])
                    self.exact = False
                if value < low or value > high:
                    self.out_of_range = now.out_of_range = True
                now.values[index] = value
                now.radii[index] = noise + extra + ROUNDING * abs(value)
                now.slack[index] = extra
            else:
                self.missing |= not (self.held[index].is_waiting or self.ignored[index])
                self.exact = False
                half = (high - low) / 2
                now.values[index] = low + half if half < inf else 0.0
                now.radii[index] = half + noise
                now.slack[index] = inf
            if moves:
                self._span_step(index)

    def _span_step(self, index: int) -> None:
        """An input that moves lies between its two readings throughout the step.

        Near a peak it passes both, by up to an eighth of their second difference; twice that is
        allowed.
        """
        now, before = self.now, self.before
        change = now.values[index] - before.values[index]
        apart = max(abs(change) / 2, abs(change - self.changes[index]) / 4)
        self.changes[index] = change
        before.values[index] = (now.values[index] + before.values[index]) / 2
        before.radii[index] = max(now.radii[index], before.radii[index]) + apart
        before.slack[index] = max(now.slack[index], before.slack[index]) + apart
        self.exact = self.exact and before.slack[index] == 0

    def count_timing(self, tables: tuple[Real, ...], counted: bool) -> None:
        """Put in or take out the slack for timing, which relations at one instant do not need."""
        if counted != self.timed:
            self.timed, now = counted, self.now
            for place, size in self.timing:
                index, extra = int(place), size if counted else 0.0
                now.radii[index] = tables[index].noise + extra + ROUNDING * abs(now.values[index])
                now.slack[index] = extra

    def delay_inputs(
        self, reals: tuple[Real, ...], delays: tuple[Delay, ...], trusted: bool
    ) -> None:
        """Put the values that act now in the place of each delayed input's reading.

        Where two act within a sample, that place holds a range around both.
        """
        now = self.now
        for (signal, samples, older), ring in zip(delays, self.past_inputs, strict=True):
            entry = [now.values[signal], now.radii[signal], now.slack[signal]]
            ring[self.number % len(ring)] = [self.number if trusted else -1, *entry]
            new, radius, slack = self._recall(reals[signal], ring, self.number - samples)
            if older >= 0:
                old, *errors = self._recall(reals[signal], ring, self.number - samples - 1)
                radius, slack = max(radius, errors[0]), max(slack, errors[1])
                now.values[older : older + 2] = old, new
                now.radii[older : older + 2] = radius, radius
                now.slack[older : older + 2] = slack, slack
                apart = abs(new - old) / 2
                new, radius, slack = (old + new) / 2, radius + apart, slack + apart
            now.values[signal], now.radii[signal], now.slack[signal] = new, radius, slack
            self.timing = [each for each in self.timing if each[0] != signal]

    def _recall(self, real: Real, ring: list[list[float]], number: int) -> list[float]:
        noted, value, radius, slack = ring[number % len(ring)]
        if number < 0 or noted != number:
            half = (real.high - real.low) / 2
            value, radius, slack = real.low + half if half < inf else 0.0, half + real.noise, inf
        elif slack < inf and not real.low <= value <= real.high:
            self.out_of_range = self.now.out_of_range = True
        self.exact = self.exact and slack == 0
        return [value, radius, slack]

    def is_heard(self, signal: int) -> bool:
        """Whether a sensor has a reading now, or is merely between two."""
        return self.now.slack[signal] < inf or (
            self.held[signal].is_waiting and not self.ignored[signal]
        )

    def read_switches(
        self,
        latched: tuple[int, ...],
        values: Sequence[float],
        trusted: bool,
        debounced: tuple[int, ...] = (),
    ) -> None:
        """Note which edges may have happened and, if ``trusted``, which certainly have."""
        number = self.number
        if self.edges:
            self.edges = []
        for index, value in enumerate(values):
            if self.ignored[len(self.held) + index]:
                value = nan
            level = self.levels[index]
            self.raw[index] = UNKNOWN if value != value else int(value % PULSED > 0.5)
            if number <= self.debounce_until[index] and self.known_at[index] == number - 1:
                value = level
            if value != level or self.known_at[index] != number - 1:
                self._read_change(index, value, latched[index], trusted)
                if debounced and trusted and level not in (UNKNOWN, self.levels[index]):
                    self.debounce_until[index] = number + debounced[index]
            else:
                self.known_at[index] = number

    def _read_change(self, index: int, value: float, latched: int, trusted: bool) -> None:
        number = self.number
        if value != value:
            self.missing |= not self.ignored[len(self.held) + index]
            self.last_possible[2 * index] = self.last_possible[2 * index + 1] = number
            return
        pulsed = value >= PULSED
        level = 1 if value - (PULSED if pulsed else 0) > 0.5 else 0
        arriving, leaving = 2 * index + 1 - level, 2 * index + level
        since = self.known_at[index] + 1
        trusted = trusted and self.levels[index] != UNKNOWN
        if pulsed and latched:
            self.last_possible[arriving] = self.last_possible[leaving] = number
            if trusted:
                self.edges += [(arriving, since), (leaving, since)]
        elif level != self.levels[index] or since != number:
            self.last_possible[arriving] = number
            if trusted and level != self.levels[index]:
                self.edges.append((arriving, since))
        self.levels[index] = level
        self.known_at[index] = number

    def forget(self) -> None:
        """After a break in the samples, any edge may just have happened, and any value be old."""
        self.held = [SlowSensor(self.number) for _ in self.held]
        for index in range(len(self.levels)):
            self.levels[index], self.debounce_until[index] = UNKNOWN, LONG_AGO
            self.last_possible[2 * index] = self.last_possible[2 * index + 1] = self.number
