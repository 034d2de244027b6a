"""Virtual (soft) sensors: a prediction of each reading y from the other signals alone.

    ŷ[k] = θ₀ + Σᵢ θᵢ φᵢ[k],      |m_T[k]| ≤ b_T,      m_T = the mean of y − ŷ over about T samples

The sensor's own past is left out, as it would follow any drift. A regressor is another signal
through a first-order lag, scaled to [−1, 1] over the log, and ``selection`` picks the terms φᵢ.
``runtime/verdict/virtual.py`` runs the result. For one operating mode, only its samples count.

The whole search is repeated without each third of the log (nested cross-validation). A sensor whose
errors on those thirds are too large gets no prediction. Otherwise the terms of each such search,
fitted to the whole log, are an alternative predictor, and the test fails only if all pass the
bound. So the doubt about the terms costs only where they disagree.

The bound b_T covers the peak of m_T, fitted and cross-validated, less what the detector allows for
an extrapolation or a lag's unknown start. Its margin grows as the log holds fewer independent
stretches of m_T or stays in the mode, and with the scatter of the peaks. It is empirical.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...documents import Document
from ...model.expressions import format_expression
from ...model.types import Array
from ...phrases import listed
from ...runtime.verdict.virtual import EXTRAPOLATION
from ..margins import FEW_STRETCHES, block_maxima, independent_stretches, tail_margin
from ..rounding import outward, rounded_up
from ..signals import FEWEST_SAMPLES, Mask, Signal
from .checks import Check
from .detectability import UndetectedOffsets
from .limits import Limits
from .operating_modes import OperatingMode, samples_in
from .regressors import FINEST, Regressors, running_mean
from .selection import ForwardSelection, Product, folds, ridge_solution

_LONGEST_MEAN, _MEANS_IN_LOG = 256, 16  # in samples, and how many must fit; also a 4th and a 16th
_OUTER_FOLDS = 3
_MARGIN, _SCATTER = 0.25, 3.0  # the bound is at least the peak × 1.25 × (1 + 3/√stretches)
_NARROWER = 0.85  # a bound is kept if it is at most this share of the one before, or of the range
_WANDERING = 0.5  # of the span: the widest bound that is trusted on a signal that still drifts
_EXCITED = 0.05  # of its span: a signal that moves less in a mode says nothing there
_DIGITS = 6


class _Regressor(NamedTuple):
    signal: Signal
    lag: int
    low: float
    high: float


class _Predictor(NamedTuple):
    """The arrays have a value for each sample, which is NaN if a signal with no lag is missing."""

    terms: list[Product]
    gains: Array  # θ
    values: Array  # a row for the constant and each term, from which θ is fitted
    centres: Array  # the same as the detector has them, with lags whose start is unknown
    radii: Array


def _excess(errors: Array, allowed: Array) -> Array:
    """The part of each error past what is allowed, or 0 if it is unknown."""
    excess: Array = np.nan_to_num(errors - errors.clip(-allowed, allowed))
    return excess


class VirtualSensors:
    """Those for the whole log, or for one operating mode."""

    def __init__(
        self,
        regressors: Regressors,
        undetected: UndetectedOffsets,
        mode: OperatingMode | None = None,
    ) -> None:
        self.bank, self.recording = regressors, regressors.recording
        self.undetected, self.mode = undetected, mode
        self.inside = samples_in(mode, regressors) if mode else np.ones(len(regressors.ages), bool)
        # Each stay in a mode has its own errors, and a log may hold only a few.
        entries = np.diff(self.inside, prepend=False) & self.inside
        self.stays = np.count_nonzero(entries) if mode else np.inf
        self.rows = regressors.rows[self.inside[regressors.rows]]
        columns = regressors.columns[:, self.inside[regressors.rows]]
        spans = np.ptp(columns, axis=1)
        moving = np.flatnonzero(spans > (_EXCITED if mode else FINEST))
        self.candidates = [regressors.candidates[at] for at in moving]
        columns, spans = columns[moving], spans[moving]
        self.columns = 2 * (columns - columns.min(axis=1, keepdims=True)) / spans[:, None] - 1
        stated = [s.stated_error * (s.kind != "switch") / s.span for s, _ in self.candidates]
        self.uncertainties = 2 * np.array(stated) / spans
        # Sensors with the same missing samples search the same rows.
        self._search = lru_cache(1 + _OUTER_FOLDS)(self._new_search)
        self._regressor = cache(self._new_regressor)

    def _new_regressor(self, at: int) -> _Regressor:
        signal, lag = self.candidates[at]
        values = self.bank.lagged(signal, lag)[self.inside]
        return _Regressor(signal, lag, *outward(values.min(), values.max()))

    def _readings(self, sensor: Signal) -> Array:
        return np.where(self.inside, sensor.values, np.nan)

    def _predictor(self, sensor: Signal, terms: list[Product]) -> _Predictor | None:
        """The terms fitted to the whole log, if it has enough samples of them."""
        scaled, ages = {}, self.bank.ages
        for at in {at for term in terms for at in term}:
            signal, lag, low, high = self._regressor(at)
            value, centre = (
                (2 * (self.bank.lagged(signal, lag, x) if lag else signal.values) - low - high)
                / (high - low)
                for x in (None, (low + high) / 2)
            )
            first = np.fmax(np.abs(value[np.arange(len(ages)) + 1 - ages]), 1)
            unknown = first * np.exp(-ages / lag) if lag else 0.0
            scaled[at] = value, centre, np.abs(centre) + unknown
        rows = (np.prod([scaled[at] for at in term], axis=0) for term in terms)
        values, centres, furthest = np.stack([np.ones((3, len(ages))), *rows], axis=1)
        usable = np.isfinite(values.sum(axis=0) + self._readings(sensor))
        if usable.sum() < FEWEST_SAMPLES:
            return None
        gains = self._fit(terms, values[:, usable], self._readings(sensor)[usable])
        places = _DIGITS - 1 - int(np.floor(np.log10(sensor.span)))
        gains = np.array([round(gain, places) for gain in gains.tolist()])
        return _Predictor(terms, gains, values, centres, furthest - np.abs(centres))

    def _select(self, sensor: Signal, rows: Mask) -> list[Product]:
        """The best terms for those of the log's ``rows``."""
        target, kept = self._readings(sensor)[self.rows], rows[self.rows]
        allowed = np.array([signal is not sensor for signal, _ in self.candidates], bool)
        if kept.sum() < FEWEST_SAMPLES // 2 or not allowed.any():
            return []
        floor = sensor.quantum / 2 + sensor.stated_error + FINEST * sensor.span / 4
        return self._search(kept.tobytes()).best(target[kept], floor, allowed)

    def _new_search(self, kept: bytes) -> ForwardSelection:
        columns = self.columns.compress(np.frombuffer(kept, bool), axis=1)
        return ForwardSelection(columns, self.uncertainties)

    def _fit(self, terms: list[Product], values: Array, target: Array) -> Array:
        data = np.vstack([values, target - target.mean()])
        doubts = np.array([0.0, *(self.uncertainties[list(term)].sum() for term in terms)])
        gains = ridge_solution(data @ data.T, doubts)
        gains[0] += target.mean()
        return gains

    def _held_out(self, sensor: Signal, found: _Predictor, rows: NDArray[np.intp]) -> Array:
        """The errors in ``rows``, past what the detector would allow, of a fit to the others."""
        rest = np.isfinite(found.values.sum(axis=0) + self._readings(sensor))
        rest[rows] = False
        if rest.sum() < FEWEST_SAMPLES // 2:
            return np.zeros(len(rows))
        seen, new = found.values[:, rest], found.centres[:, rows]
        gains = self._fit(found.terms, seen, self._readings(sensor)[rest])
        beyond = np.maximum(new - seen.max(axis=1)[:, None], seen.min(axis=1)[:, None] - new)
        allowed = np.abs(gains) @ (found.radii[:, rows] + EXTRAPOLATION * beyond.clip(0))
        return _excess(self._readings(sensor)[rows] - gains @ new, allowed)

    def check(self, sensor: Signal, limits: Limits, to_beat: float = np.inf) -> Check | None:
        """None unless its least bound is under ``to_beat``."""
        present = np.isfinite(self._readings(sensor))
        if not (best := self._predictor(sensor, self._select(sensor, present))):
            return None
        stretches = independent_stretches(sensor.values[present] - sensor.values[present].mean())
        if not best.terms and stretches < FEW_STRETCHES:
            return None
        widest = _NARROWER * (limits.high - limits.low) / 2
        if not limits.stationary:
            widest = min(widest, _WANDERING * sensor.span * self.recording.caution)
        bounds = self._bounds(sensor, best, widest)
        if min(bounds.values(), default=np.inf) >= to_beat:
            return None
        predictors, nested = {frozenset(best.terms): best}, []
        for rows in np.array_split(np.flatnonzero(present), _OUTER_FOLDS):
            rest = present.copy()
            rest[rows] = False
            if other := self._predictor(sensor, self._select(sensor, rest)):
                predictors.setdefault(frozenset(other.terms), other)
                nested.append(self._held_out(sensor, other, rows))
        errors = np.concatenate([[0.0], *nested])
        kept: dict[int, float] = {}
        for samples, bound in bounds.items():
            peak = np.abs(running_mean(errors, samples)).max()
            if (1 + _MARGIN * self.recording.caution) * peak < widest and all(
                bound < _NARROWER * each for each in kept.values()
            ):
                kept[samples] = bound
        if min(kept.values(), default=np.inf) >= to_beat:
            return None
        self._add_undetected(sensor, list(predictors.values()), kept)
        return self._check(sensor, list(predictors.values()), kept)

    def _passed(self, sensor: Signal, terms: list[Product], gains: Array) -> float:
        """The noise that controllers may pass to the residual from readings that it lacks."""
        read = {sensor, *(self._regressor(at).signal for term in terms for at in term)}
        return sensor.noise_passed(read) + sum(
            abs(gain) * 2 * z.signal.noise_passed(read) / (z.high - z.low)
            for gain, term in zip(gains[1:].tolist(), terms, strict=True)
            for z in (self._regressor(at) for at in term)
        )

    def _bounds(self, sensor: Signal, best: _Predictor, widest: float) -> dict[int, float]:
        """For each length of mean whose bound is under ``widest``."""
        terms, gains, values, centres, radii = best
        usable = np.flatnonzero(np.isfinite(values.sum(axis=0) + self._readings(sensor)))
        fitted = _excess(self._readings(sensor) - gains @ centres, np.abs(gains) @ radii)[usable]
        errors = np.concatenate(
            [self._held_out(sensor, best, usable[fold]) for fold in folds(len(usable))]
        )
        least = FINEST * sensor.span + self._passed(sensor, terms, gains)
        # A level alone differs more from day to day than a relation does.
        caution, bounds = self.recording.caution * (1 if terms else 2), {}
        longest = min(len(usable) // _MEANS_IN_LOG, _LONGEST_MEAN)
        for samples in (0, *(each for each in (longest // 16, longest // 4, longest) if each > 2)):
            mean = running_mean(errors, samples)
            sizes = np.maximum(np.abs(mean), np.abs(running_mean(fitted, samples)))
            peak, few = float(sizes.max()), 1 + _SCATTER / np.sqrt(independent_stretches(mean))
            margin = max(((1 + _MARGIN) * few - 1) * peak, tail_margin(block_maxima(sizes)))
            bound = peak + max(caution * margin + least, sensor.quantum / 2)
            bound = rounded_up(bound * (1 + self.recording.caution * _SCATTER / self.stays))
            # With no terms and no mean, it would be the range again.
            if bound < widest and (samples or terms):
                bounds[samples] = bound
        return bounds

    def _add_undetected(
        self, sensor: Signal, predictors: list[_Predictor], bounds: dict[int, float]
    ) -> None:
        """An offset is caught once it takes every predictor past a bound, on the same side."""
        slopes = [self._slopes(sensor, each) for each in predictors]
        for samples, bound in bounds.items():
            rooms = np.array([self._rooms(sensor, each, samples, bound) for each in predictors])
            for signal in slopes[0]:
                own = np.array([each.get(signal, 0.0) for each in slopes])
                if (own * own[0] > 0).all():
                    up, down = (rooms / np.abs(own)[:, None, None]).max(axis=0)
                    abrupt = float(signal is sensor and not samples)
                    self.undetected.add(signal, up, down, abrupt, np.sign(own[0]))

    def _slopes(self, sensor: Signal, predictor: _Predictor) -> dict[Signal, float]:
        """The residual's steady-state gain from each signal. Only the linear terms count."""
        slopes = {sensor: 1.0}
        for gain, term in zip(predictor.gains[1:].tolist(), predictor.terms, strict=True):
            z = self._regressor(term[0])
            if len(term) == 1 and z.signal.kind != "switch":
                slopes[z.signal] = slopes.get(z.signal, 0.0) - 2 * gain / (z.high - z.low)
        return slopes

    def _rooms(self, sensor: Signal, predictor: _Predictor, samples: int, bound: float) -> Array:
        """How far the residual's mean may rise, and fall, at each sample."""
        terms, gains, _, centres, radii = predictor
        stated = np.array([0.0, *(self.uncertainties[list(term)].sum() for term in terms)])
        radius = sensor.stated_error + np.abs(gains) @ (radii + stated[:, None])
        residuals = self._readings(sensor) - gains @ centres
        rooms = np.array([radius - residuals, radius + residuals])
        usable = np.isfinite(residuals)
        rooms[:, usable] = bound + running_mean(rooms[:, usable], samples)
        return rooms

    def _check(
        self, sensor: Signal, predictors: list[_Predictor], bounds: dict[int, float]
    ) -> Check:
        seconds, best = self.recording.seconds, predictors[0]
        used = {at: self._regressor(at) for p in predictors for term in p.terms for at in term}
        names = {at: f"z{place}" for place, at in enumerate(used, 1)}
        regressors: Document = {
            names[at]: {"signal": z.signal.name}
            | ({"lag": seconds(z.lag)} if z.lag else {})
            | {"range": [z.low, z.high]}
            for at, z in used.items()
        }

        def text(predictor: _Predictor) -> str:
            terms = ["", *("*".join(names[at] for at in term) for term in predictor.terms)]
            return format_expression(dict(zip(terms, predictor.gains.tolist(), strict=True)), 15)

        virtual: Document = {
            "sensor": sensor.name,
            "regressors": regressors,
            "equals": text(best),
            **({"alternatives": [text(p) for p in predictors[1:]]} if predictors[1:] else {}),
            "residual": [{"over": seconds(each), "bound": bound} for each, bound in bounds.items()],
        }
        sources = {used[at].signal.name: None for term in best.terms for at in term}
        claim = (
            f"is predicted from {listed(list(sources))}"
            if sources
            else f"keeps to {sensor.amount(best.gains[0], 6)}"
        )
        sizes = [
            sensor.amount(bound) + (f" on average over {seconds(each):g} s" if each else "")
            for each, bound in bounds.items()
        ]
        finding = f"{sensor.name} {claim}, to within {listed(sizes)}"
        finding += ", or more where the alternatives disagree." if predictors[1:] else "."
        name, signals = f"{sensor.name}_virtual", [sensor, *(z.signal for z in used.values())]
        if mode := self.mode:
            ends, after = [mode.low, mode.high], seconds(mode.dwell)
            virtual["when"] = {"signal": mode.signal.name, "range": ends, "after": after}
            name, finding = f"{name}_mode", f"{_condition(mode, after)}, {finding}"
            signals.append(mode.signal)
        return Check("virtual", name, finding, tuple(dict.fromkeys(signals)), {"virtual": virtual})


def _condition(mode: OperatingMode, seconds: float) -> str:
    signal = mode.signal
    if signal.kind == "switch":
        state = "on" if mode.low else "off"
    else:
        state = f"within {signal.between(mode.low, mode.high)}"
    if seconds:
        return f"Once {signal.name} has been {state} for {seconds:g} s"
    return f"While {signal.name} is {state}"
