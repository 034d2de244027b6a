"""The continuous observer: a steady-state Kalman filter for each mode, and its residual."""

from math import inf

from .enclosure import Enclosure
from .forms import evaluate
from .motion import Motion, dense
from .signals import VAST, Reading, Signals
from .tables import Affine, Automaton, Mode, Sensor
from .tracker import Tracker

# Rounding in the estimate, relative to the reading, that thresholds allow for.
ESTIMATE_ROUNDING = 1e-9
# An error this many times θ says nothing, so the filter starts again.
USELESS = 1e6


class Kalman:
    """x̂⁻ = A x̂ + B u + f, then x̂ = x̂⁻ + K (y − C x̂⁻ − D u − c).

    Where each state has a sensor, its error is within θ·(1 + ``excess``). Wherever that proof
    would break (a reset, a missing value), it starts again from the middle of the tracker's bounds,
    which are no wider than the readings. Elsewhere the sets could blind it, so it runs as an
    enclosure of its own, and takes only the mode from the tracker.
    """

    __slots__ = ("enclosure", "estimate", "excess", "group", "tables", "was_exact")

    def __init__(self, tables: Automaton) -> None:
        self.tables = tables
        self.estimate = [0.0] * len(tables.states)
        self.excess = inf
        self.enclosure: Enclosure | None = None
        self.group = -1
        self.was_exact = False

    def advance(self, tracker: Tracker, signals: Signals, outlier: bool) -> Mode | None:
        """Take in a sample. Return a mode whose filter ran, or None if no one filter applies."""
        modes = self.tables.modes
        mode = modes[tracker.occupied[0]]
        group = mode.filter.group
        for index in tracker.occupied:
            if modes[index].filter.group != group:
                group = -1
        if group < 0 or (self.estimate and not mode.readers):
            self.group, self.excess = -1, inf
            return self._enclose(mode if group >= 0 else None, tracker, signals, outlier)
        self.enclosure = None
        exact = signals.exact or all(signals.now.slack[s] == 0 for s in self.tables.signals)
        proved = group == self.group or (self.tables.carries and self.excess == 0)
        if (
            proved
            and exact
            and self.was_exact
            and not outlier
            and not tracker.jumped
            and self.excess < USELESS
        ):
            self._correct(mode, signals)
        else:
            self._restart(mode, tracker)
        self.group, self.was_exact = group, exact
        return mode

    def shown(self, state: int, low: float, high: float) -> float:
        """The estimate or, while the state's bounds know better, their middle."""
        estimate, enclosure = self.estimate[state], self.enclosure
        if self.group >= 0 or (enclosure and (not enclosure.excess or low <= estimate <= high)):
            return estimate
        return _middle(low, high)

    def is_settled(self) -> bool:
        return self.excess == 0 if self.enclosure is None else self.enclosure.excess is None

    def leeway(self, sensor: Sensor) -> float:
        """What a residual's threshold gains while the filter is not settled."""
        if self.enclosure is None:
            return self.excess * sensor.threshold_growth if sensor.threshold_growth else 0.0
        excess = self.enclosure.excess
        return excess.reach(dense(sensor.form.terms, len(self.estimate))) if excess else 0.0

    def residual(self, form: Affine, signal: int, reading: Reading) -> float:
        return reading.values[signal] - evaluate(form, self.estimate, reading.values)

    def _enclose(
        self, mode: Mode | None, tracker: Tracker, signals: Signals, outlier: bool
    ) -> Mode | None:
        if mode is None:
            self.enclosure = None
            return None
        motion = Motion.of(mode.step, signals.acting, len(self.estimate))
        enclosure = self.enclosure
        if (
            enclosure is None
            or tracker.jumped
            or enclosure.is_lost()
            or motion.radius.max() >= VAST
        ):
            box = tracker.glimpse(signals)
            enclosure = self.enclosure = Enclosure(box.low, box.high)
        else:
            enclosure.predict(mode, motion, signals.acting)
            enclosure.correct(mode, signals.now, not outlier)
        self.estimate = enclosure.centre.tolist()
        return mode

    def _correct(self, mode: Mode, signals: Signals) -> None:
        predicted = [evaluate(form, self.estimate, signals.acting.values) for form in mode.step]
        estimate = predicted.copy()
        now = signals.now
        for sensor in mode.sensors:
            innovation = now.values[sensor.signal] - evaluate(sensor.form, predicted, now.values)
            for column, gain in sensor.correction:
                estimate[column] += gain * innovation
        self.estimate = estimate
        if self.excess:
            # Thresholds already allow for this much, so the transient is over.
            self.excess = self.excess * mode.filter.decay if self.excess > 1e-12 else 0.0

    def _restart(self, mode: Mode, tracker: Tracker) -> None:
        tables = mode.filter
        share, safe = 0.0, True
        for index, (low, high) in enumerate(zip(tracker.low, tracker.high, strict=True)):
            radius = (high - low) / 2
            self.estimate[index] = _middle(low, high)
            share = max(share, radius / tables.theta[index])
            safe = safe and radius <= tables.safe_start[index]
        self.excess = 0.0 if safe else tables.overshoot * share


def _middle(low: float, high: float) -> float:
    return low + (high - low) / 2 if high - low < VAST else min(max(0.0, low), high)
