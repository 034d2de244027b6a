"""The continuous observer: a steady-state Kalman filter for each mode, and its residual."""

from math import inf

from .forms import evaluate
from .signals import Reading, Signals
from .tables import Affine, Automaton, Mode
from .tracker import Tracker

# Rounding in the estimate, relative to the reading, that thresholds allow for.
ESTIMATE_ROUNDING = 1e-9
# An error this many times θ says nothing, so the filter starts again.
USELESS = 1e6


class Kalman:
    """x̂⁻ = A x̂ + B u + f, then x̂ = x̂⁻ + K (y − C x̂⁻ − D u − c).

    Its error is within θ·(1 + ``excess``). Wherever that proof would break (a reset, a missing
    value, an unknown mode), it starts again from the middle of the tracker's bounds.
    """

    __slots__ = ("estimate", "excess", "group", "tables", "was_exact")

    def __init__(self, tables: Automaton) -> None:
        self.tables = tables
        self.estimate = [0.0] * len(tables.states)
        self.excess = inf
        self.group = -1
        self.was_exact = False

    def advance(self, tracker: Tracker, signals: Signals) -> Mode | None:
        """Take in a sample. Return a mode whose filter ran, or None if no one filter applies."""
        modes = self.tables.modes
        mode = modes[tracker.occupied[0]]
        group = mode.filter.group
        for index in tracker.occupied:
            if modes[index].filter.group != group:
                group = -1
        exact = signals.exact or all(signals.now.slack[s] == 0 for s in self.tables.signals)
        proved = group == self.group or (self.tables.carries and self.excess == 0)
        if (
            group >= 0
            and proved
            and exact
            and self.was_exact
            and not tracker.jumped
            and self.excess < USELESS
        ):
            self._correct(mode, signals)
        else:
            self._restart(mode, tracker)
        self.group, self.was_exact = group, exact
        if group < 0:
            self.excess = inf
            return None
        return mode

    def residual(self, form: Affine, signal: int, reading: Reading) -> float:
        return reading.values[signal] - evaluate(form, self.estimate, reading.values)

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
            self.estimate[index] = low + radius if radius < inf else min(max(0.0, low), high)
            if tables.group >= 0:
                share = max(share, radius / tables.theta[index])
                safe = safe and radius <= tables.safe_start[index]
        self.excess = 0.0 if safe else tables.overshoot * share
