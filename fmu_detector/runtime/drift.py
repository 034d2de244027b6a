"""Conflict F: cumulative sums of the innovations, which see a drift far inside the noise bounds."""

from math import inf

from . import evidence as cause
from .forms import evaluate
from .signals import Signals
from .tables import Automaton, Mode
from .tracker import Tracker

# The shifts that are looked for, in standard deviations: 2⁻⁶ to 4, upwards and downwards.
SIZES = tuple(sign * 2.0**power for sign in (1, -1) for power in range(-6, 3))
# A sample counts once the filter's start can no longer move it by more than this.
SETTLED_IN = 0.05


class Drift:
    """A Kalman filter, and each watch's sums.

    Its start can move a watch by ``doubt``, and the slack of past samples by ``blur``.
    """

    __slots__ = ("blur", "doubt", "estimate", "group", "sums", "tables")

    def __init__(self, tables: Automaton) -> None:
        self.tables = tables
        self.estimate = [0.0] * len(tables.states)
        self.doubt = inf
        self.blur = 0.0
        self.group = -1
        self.sums: list[list[float]] = []

    def advance(self, tracker: Tracker, signals: Signals, conflict: bool, threshold: float) -> bool:
        """Take in a sample, unless it was in ``conflict``. Returns whether a sum is too large."""
        modes = self.tables.modes
        mode = modes[tracker.occupied[0]]
        group = mode.drifts.group
        if any(modes[index].drifts.group != group for index in tracker.occupied):
            group = -1
        if group != self.group or tracker.jumped:
            self.sums, self.doubt = [[0.0] * len(SIZES) for _ in mode.drifts.watches], inf
        self.group = group
        if group < 0:
            return False
        slacks = (signals.now.slack, signals.acting.slack)
        if conflict or any(
            slack[signal] == inf for slack in slacks for signal in self.tables.signals
        ):
            self.doubt = inf
        found = self.doubt < inf and self._follow(mode, tracker, signals, threshold)
        if self.doubt > SETTLED_IN:
            self._restart(mode, tracker)
        return found

    def forget(self) -> None:
        self.sums = [[0.0] * len(SIZES) for _ in self.sums]

    def _restart(self, mode: Mode, tracker: Tracker) -> None:
        """From the middle of the tracker's bounds, if they are much the surer."""
        ends = list(zip(tracker.low, tracker.high, strict=True))
        doubt = sum(
            reach * (high - low) / 2
            for reach, (low, high) in zip(mode.drifts.reach, ends, strict=True)
            if reach
        )
        if doubt < self.doubt / 100:
            self.doubt, self.blur = doubt, 0.0
            self.estimate = [(low + high) / 2 if high - low < inf else 0.0 for low, high in ends]

    def _allow_for_slack(self, mode: Mode, signals: Signals) -> list[float]:
        """What this sample's slack can add to each innovation. The rest goes into ``blur``."""
        moved = [signals.acting.surplus(form) for form in mode.step]
        errors = [
            signals.now.slack[s.signal]
            + signals.now.surplus(s.form)
            + sum(abs(gain) * moved[at] for at, gain in s.form.terms)
            for s in mode.sensors
        ]
        for error, correction in zip(errors, mode.drifts.corrections, strict=True):
            for column, gain in correction:
                moved[column] += abs(gain) * error
        self.blur = self.blur * mode.drifts.decay if self.blur > 1e-30 else self.blur
        self.blur += sum(
            reach * error for reach, error in zip(mode.drifts.reach, moved, strict=True)
        )
        return errors

    def _follow(self, mode: Mode, tracker: Tracker, signals: Signals, threshold: float) -> bool:
        now, tables = signals.now.values, mode.drifts
        estimate = [evaluate(form, self.estimate, signals.acting.values) for form in mode.step]
        innovations = [now[s.signal] - evaluate(s.form, estimate, now) for s in mode.sensors]
        for innovation, correction in zip(innovations, tables.corrections, strict=True):
            for column, gain in correction:
                estimate[column] += gain * innovation
        self.estimate, doubt, largest, found = estimate, self.doubt, threshold, None
        blur, errors = self.blur, self._allow_for_slack(mode, signals)
        self.doubt = doubt * tables.decay if doubt > 1e-30 else doubt
        for watch, sums in (
            zip(tables.watches, self.sums, strict=True) if doubt <= SETTLED_IN else ()
        ):
            value, bias = 0.0, watch.bias + doubt + blur
            for weight, innovation, error in zip(watch.weights, innovations, errors, strict=True):
                value, bias = value + weight * innovation, bias + abs(weight) * error
            for at, size in enumerate(SIZES):
                sums[at] = max(sums[at] + size * value - abs(size) * (bias + abs(size) / 2), 0.0)
                if sums[at] > largest:
                    largest, found = sums[at], (watch.signal, size)
        if found:
            tracker.evidence.note(cause.DRIFT, tracker.occupied[0], found[0], value=found[1])
        return found is not None
