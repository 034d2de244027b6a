"""Two tests on the readings: a virtual sensor's residual, and a reading that stands still.

A virtual (soft) sensor predicts a reading y from other signals. Each regressor z is a signal u,
scaled so that its usual range is [−1, 1], through a first-order lag with the pole p:

    z ← p·z + (1 − p)·u,      ŷ = θ₀ + Σ θᵢ φᵢ,      m ← q·m + (1 − q)·(y − ŷ)

A term φᵢ is one regressor or the product of two. For each of some poles q, the residual's running
mean m must stay within its bound. All of these are intervals. A missing u may be anywhere in its
signal's range. Before the first sample, and for a lag while the alarm is up and any signal may be
false, u may be anywhere in [−1, 1] or as far out as its reading.
Where |φᵢ| may pass 1, ŷ is an extrapolation, and its interval widens by a multiple of
|θᵢ|·(|φᵢ| − 1). A sensor may have alternative predictors, each with its own means. The test then
fails only if all pass a bound on the same side, so it widens by as much as they disagree.
A sensor for one operating mode applies only once some signal has stayed in a range for a time. At
other samples its means keep their values.
The bounds come from a log, so both tests are empirical.
"""

from math import inf

from ..modes import evidence as cause
from ..modes.evidence import Evidence
from ..signals import Signals
from ..tables import Automaton, Predictor, Regressor, Standstill, VirtualSensor

EXTRAPOLATION = 3.0  # a gain may be wrong by this many times its size, where it was never seen
_NOTABLE = 0.5  # of the widest bound: a widening that the verdict reports
_ROUNDING = 1e-9
FURTHEST = 100.0  # of a regressor, so that one wild reading is soon forgotten


class ReadingTests:
    """``lows`` and ``highs`` bound the running means. ``last`` came ``repeats`` more times.

    ``stayed`` counts the samples in a virtual sensor's operating mode, up to one past its dwell
    time.
    """

    __slots__ = (
        "centres",
        "extrapolating",
        "highs",
        "last",
        "lows",
        "radii",
        "repeats",
        "started",
        "stayed",
        "tables",
    )

    def __init__(self, tables: Automaton) -> None:
        self.tables = tables
        self.forget()

    def forget(self) -> None:
        regressors = sum(len(each.regressors) for each in self.tables.virtuals)
        averages = sum(len(each.averages) for each in self.tables.virtuals)
        self.centres, self.radii = [0.0] * regressors, [1.0] * regressors
        self.stayed = 0
        self.lows, self.highs = [0.0] * averages, [0.0] * averages
        self.last, self.repeats, self.extrapolating, self.started = 0.0, -1, False, False

    def advance(self, signals: Signals, evidence: Evidence, alarmed: bool) -> bool:
        """Whether this sample fails a test."""
        failed = False
        for sensor in self.tables.virtuals:
            failed |= self._strays(sensor, signals, evidence, alarmed)
        for standstill in self.tables.standstills:
            failed |= self._stands_still(standstill, signals, evidence)
        return failed

    def reading_range(self, signal: int, noise: float, averaged: bool) -> tuple[float, float]:
        """What a virtual sensor lets a reading be: at this sample, or else ``averaged``."""
        for sensor in self.tables.virtuals:
            bounds = [bound for pole, bound in sensor.averages if averaged or not pole]
            if sensor.signal == signal and bounds and self.stayed > sensor.dwell:
                predictions, reach = (
                    list(map(self._predict, sensor.predictors)),
                    min(bounds) + noise,
                )
                return (
                    min(value - radius for value, radius, _ in predictions) - reach,
                    max(value + radius for value, radius, _ in predictions) + reach,
                )
        return -inf, inf

    def _strays(
        self, sensor: VirtualSensor, signals: Signals, evidence: Evidence, alarmed: bool
    ) -> bool:
        centres, radii, now = self.centres, self.radii, signals.now
        for at, regressor in enumerate(sensor.regressors):
            centre, radius = _scaled(regressor, signals)
            doubt = min(max(abs(centre) + radius, 1.0), regressor.furthest)
            if not self.started:
                radii[at] = doubt
            if alarmed and regressor.pole:
                centre, radius = 0.0, doubt
            centre = regressor.pole * centres[at] + (1 - regressor.pole) * centre
            centres[at] = min(max(centre, -FURTHEST), FURTHEST)
            radii[at] = regressor.pole * radii[at] + (1 - regressor.pole) * radius
        self.started, self.extrapolating = True, False
        if not self._applies(sensor, signals):
            return False
        count, reading = len(sensor.predictors), now.values[sensor.signal]
        predictions = [self._predict(each) for each in sensor.predictors]
        widening = max(each for _, _, each in predictions)
        self.extrapolating, failed = True, False
        for first in range(0, len(sensor.averages), count):
            pole, bound = sensor.averages[first]
            if now.slack[sensor.signal] == inf:
                self.extrapolating &= widening > _NOTABLE * bound
                continue
            lowest, highest, top, bottom = inf, -inf, -inf, inf
            for at, (value, radius, _) in enumerate(predictions, first):
                residual, reach = reading - value, radius + now.radii[sensor.signal]
                low = pole * self.lows[at] + (1 - pole) * (residual - reach)
                high = pole * self.highs[at] + (1 - pole) * (residual + reach)
                lowest, highest = min(lowest, low), max(highest, high)
                top, bottom = max(top, low), min(bottom, high)
                # Kept within the bound, so that a conflict ends with its cause.
                self.lows[at] = min(max(low, -bound), bound)
                self.highs[at] = min(max(high, -bound), bound)
            self.extrapolating &= max(widening, (top - bottom) / 2) > _NOTABLE * bound
            if lowest > bound or highest < -bound:
                failed, mean = True, lowest if lowest > bound else highest
                evidence.note(cause.VIRTUAL, 0, sensor.signal, -1, (-bound, bound), mean)
        return failed

    def _applies(self, sensor: VirtualSensor, signals: Signals) -> bool:
        if sensor.dwell < 0:
            return True
        if _is_missing(condition := sensor.regressors[-1], signals):
            # The plant may have left the mode, but for no longer than the signal was missing.
            self.stayed = max(self.stayed - 1, 0)
        elif abs(_scaled(condition, signals)[0]) <= 1 + _ROUNDING:
            self.stayed = min(self.stayed, sensor.dwell) + 1
        else:
            self.stayed = 0
        return self.stayed > sensor.dwell

    def _predict(self, predictor: Predictor) -> tuple[float, float, float]:
        """ŷ as centre ± radius, and how much of that radius is for extrapolation."""
        centres, radii = self.centres, self.radii
        value, radius, widening = predictor.offset, 0.0, 0.0
        for gain, left, right in predictor.products:
            term, furthest = centres[left], abs(centres[left]) + radii[left]
            if right >= 0:
                term *= centres[right]
                furthest *= abs(centres[right]) + radii[right]
            value += gain * term
            radius += abs(gain) * (furthest - abs(term))
            widening += EXTRAPOLATION * abs(gain) * max(furthest - 1, 0.0)
        return value, radius + widening, widening

    def _stands_still(self, standstill: Standstill, signals: Signals, evidence: Evidence) -> bool:
        if signals.now.slack[standstill.signal] == inf:
            return False
        value = signals.now.values[standstill.signal]
        self.repeats = min(self.repeats + 1, standstill.longest + 1) if value == self.last else 0
        self.last = value
        if self.repeats <= standstill.longest or value in standstill.rests:
            return False
        evidence.note(cause.FROZEN, 0, standstill.signal, -1, (0.0, 0.0), value)
        return True


def _is_missing(regressor: Regressor, signals: Signals) -> bool:
    if regressor.is_switch:
        return signals.known_at[regressor.signal] != signals.number
    return signals.now.slack[regressor.signal] == inf


def _scaled(regressor: Regressor, signals: Signals) -> tuple[float, float]:
    """The signal as centre ± radius."""
    at, now = regressor.signal, signals.now
    if _is_missing(regressor, signals):
        return 0.0, regressor.furthest
    if regressor.is_switch:
        return (signals.levels[at] - regressor.centre) * regressor.scale, 0.0
    return (now.values[at] - regressor.centre) * regressor.scale, now.radii[at] * regressor.scale
