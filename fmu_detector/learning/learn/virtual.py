"""Virtual (soft) sensors: a prediction of each reading y from the other signals alone.

    ŷ[k] = θ₀ + Σᵢ θᵢ φᵢ[k],      |m_T[k]| ≤ b_T,      m_T = the mean of y − ŷ over about T samples

The sensor's own past is left out, as it would follow any drift. A regressor is another signal
through a first-order lag, scaled to [−1, 1] over the log, and a term φᵢ is one regressor or the
product of two. Terms are added one at a time, scored by blocked cross-validation, and θ comes from
ridge regression. ``runtime/verdict/virtual.py`` runs the result.

Among so many candidates some fit by chance. So a term must gain more the fewer independent
stretches the error has, and the whole search is repeated without each third of the log (nested
cross-validation). A sensor whose errors on those thirds are too large gets no prediction. Otherwise
the terms of each such search, fitted to the whole log, are an alternative predictor, and the test
fails only if all pass the bound. So the doubt about the terms costs only where they disagree.

The bound b_T covers the peak of m_T, fitted and cross-validated, less what the detector allows for
an extrapolation or a lag's unknown start. Its margin grows as the log holds fewer independent
stretches of m_T, and with the scatter of the peaks. It is empirical.

Source, for the search: S. Chen, S. A. Billings and W. Luo, "Orthogonal least squares methods and
their application to non-linear system identification", International Journal of Control 50(5),
1989.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...documents import Document
from ...model.expressions import format_expression
from ...model.types import Array
from ...phrases import listed
from ...runtime.verdict.detector import LONGEST_GAP
from ...runtime.verdict.virtual import EXTRAPOLATION
from ..margins import FEW_STRETCHES, block_maxima, independent_stretches, tail_margin
from ..rounding import outward, rounded_up
from ..signals import FEWEST_SAMPLES, Mask, Recording, Signal, zero_order_hold
from .checks import Check
from .detectability import UndetectedOffsets
from .limits import Limits

Product = tuple[int, ...]  # the one or two regressors of a term

_LAGS, _LAGS_IN_LOG = (0, 4, 16, 64, 256), 8  # time constants in samples, and how many must fit
_LONGEST_MEAN, _MEANS_IN_LOG = 256, 16  # likewise; the shorter ones are a 4th and a 16th of it
_FOLDS, _OUTER_FOLDS = 5, 3
_MOST_SAMPLES = 3000  # on which candidates are compared
_MOST_TERMS, _SHORTLIST, _MOST_FACTORS = 8, 6, 150
_PENALTY, _PRODUCT_PENALTY = 0.05, 0.02  # on the logarithm of the error, for each term
_PATIENCE = 3  # terms tried past the best so far, as two may help where neither does alone
_RIDGE = 1e-4
_MARGIN, _SCATTER = 0.25, 3.0  # the bound is at least the peak × 1.25 × (1 + 3/√stretches)
_FINEST = 0.005  # of the span
_NARROWER = 0.85  # a bound is kept if it is at most this share of the one before, or of the range
_WANDERING = 0.5  # of the span: the widest bound that is trusted on a signal that still drifts
_PRESENT = 0.8  # of the log, in which a regressor must have values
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
    centres: Array  # the same as the detector has them, with lags that start as 0 ± 1
    radii: Array


def running_mean(values: Array, samples: float, start: float = 0.0) -> Array:
    """A first-order lag with a time constant of so many samples."""
    from scipy.signal import lfilter

    pole = np.exp(-1 / samples) if samples else 0.0
    mean: Array = lfilter([1 - pole], [1, -pole], values - start) + start if samples else values
    return mean


def _excess(errors: Array, allowed: Array) -> Array:
    """The part of each error past what is allowed, or 0 if it is unknown."""
    excess: Array = np.nan_to_num(errors - errors.clip(-allowed, allowed))
    return excess


class _Search:
    """Forward selection among ``columns``, which has a row for each regressor."""

    def __init__(self, columns: NDArray[np.float32], uncertainties: Array) -> None:
        self.columns, self.uncertainties = columns, uncertainties
        self.centred = columns - columns.mean(axis=1, keepdims=True)
        self.sizes = np.einsum("ij,ij->i", self.centred, self.centred).astype(float)

    def best(self, target: Array, floor: float, allowed: Mask) -> list[Product]:
        terms: list[Product] = []
        basis, left = np.zeros((0, len(target))), self.sizes.copy()
        residual = target = target - target.mean()
        costs, penalty = [float(self._costs([], [()], target, floor)[0])], 0.0
        while len(terms) < _MOST_TERMS and len(terms) - np.argmin(costs) < _PATIENCE:
            if not (options := self._shortlist(terms, residual, left, allowed)):
                break
            tried = self._costs(terms, options, target, floor)
            terms.append(options[int(tried.argmin())])
            # The best of M candidates fits n independent values by chance to about ln(M) / n.
            chance = np.log(1 + allowed.sum()) / independent_stretches(residual)
            penalty += max(_PENALTY, chance)
            costs.append(float(tried.min()) + penalty)
            new = self._values(terms[-1])
            new = new - new.mean() - basis.T @ (basis @ new)
            basis = np.vstack([basis, new / (np.linalg.norm(new) + 1e-9)])
            residual = residual - basis[-1] * (basis[-1] @ residual)
            left -= (self.centred @ basis[-1].astype(np.float32)) ** 2
        return terms[: int(np.argmin(costs))]

    def _values(self, term: Product) -> Array:
        values: Array = self.columns[list(term)].prod(axis=0, dtype=float) * bool(term)
        return values

    def _shortlist(
        self, terms: list[Product], residual: Array, left: Array, allowed: Mask
    ) -> list[Product]:
        """By error reduction ratio: single regressors, and products with one that is in use."""
        short = (residual / (np.abs(residual).max() or 1)).astype(np.float32)
        scores = (self.centred @ short) ** 2 / np.maximum(left, 1e-4 * self.sizes + 1e-9)
        order = np.argsort(-scores)
        order = order[allowed[order]]
        found: list[Product] = [(at,) for at in order[:_SHORTLIST].tolist()]
        if used := sorted({at for term in terms for at in term}):
            factors = np.union1d(order[:_MOST_FACTORS], used)
            pool, own = self.centred[factors], self.centred[used]
            sizes = pool**2 @ (own**2).T - (pool @ own.T) ** 2 / len(short)
            scores = (pool @ (own * short).T) ** 2 / np.maximum(sizes, 1e-3)
            for at in np.argsort(-scores.ravel())[:_SHORTLIST].tolist():
                found.append(tuple(sorted((int(factors[at // len(used)]), used[at % len(used)]))))
        return [term for term in dict.fromkeys(found) if term not in terms]

    def _costs(
        self, terms: list[Product], options: list[Product], target: Array, floor: float
    ) -> Array:
        """The penalised log of the cross-validated error, with each option added to the terms."""
        every = [*terms, *options]
        data = np.array([np.ones(len(target)), *map(self._values, every), target])
        doubts = np.array([0.0, *(self.uncertainties[list(term)].sum() for term in every), 0.0])
        picks = np.array(
            [[*range(len(terms) + 1), len(terms) + 1 + at, -1] for at in range(len(options))]
        )
        grams = _fold_grams(data)[:, picks[:, :, None], picks[:, None, :]]
        gains = _solve(grams.sum(axis=0) - grams, doubts[picks[:, :-1]])
        weights = np.concatenate([-gains, np.ones((*gains.shape[:2], 1))], axis=2)
        squares = np.einsum("foi,foij,foj->o", weights, grams, weights).clip(0) / len(target)
        stated = (np.abs(gains).mean(axis=0) * doubts[picks[:, :-1]]).sum(axis=1)
        penalties = [
            sum(_PRODUCT_PENALTY * (len(term) - 1) for term in (*terms, option) if term)
            for option in options
        ]
        costs: Array = np.log(np.sqrt(squares + floor**2) + stated) + penalties
        return costs


def _folds(length: int, count: int = _FOLDS) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.arange(count + 1) * length // count)]


def _fold_grams(data: Array) -> Array:
    return np.array([data[:, fold] @ data[:, fold].T for fold in _folds(data.shape[1])])


def _solve(grams: Array, doubts: Array) -> Array:
    """Ridge regression from Gram matrices of the constant, the terms, and last the target."""
    size = grams.shape[-1] - 1
    ridge = (_RIDGE + doubts**2 / 3) * (np.arange(size) > 0) * grams[..., :1, 0]
    matrices = grams[..., :size, :size] + ridge[..., None] * np.eye(size)
    return np.asarray(np.linalg.solve(matrices, grams[..., :size, size:])[..., 0], float)


class VirtualSensors:
    def __init__(self, recording: Recording, undetected: UndetectedOffsets) -> None:
        self.recording, self.undetected, length = recording, undetected, len(recording.steps)
        self.starts = np.flatnonzero(recording.steps > LONGEST_GAP + 1).tolist()
        lengths = np.diff([*self.starts, length])
        self.ages = np.concatenate([np.arange(1, each + 1) for each in lengths])
        # Drawn at random, as an even stride can fall in step with a machine's cycle.
        self.rows = np.sort(np.random.default_rng(0).permutation(length)[:_MOST_SAMPLES])
        self.regressors: list[_Regressor] = []
        columns = []
        for signal in recording.of("sensor", "command") + recording.switches:
            for lag in (lag for lag in _LAGS if _LAGS_IN_LOG * lag <= lengths.max()):
                values = self._lagged(signal, lag)
                low, high = outward(values.min(), values.max())
                if (
                    high - low > _FINEST * signal.span
                    and np.isfinite(signal.values).mean() > _PRESENT
                ):
                    self.regressors.append(_Regressor(signal, lag, low, high))
                    columns.append((2 * values[self.rows] - low - high) / (high - low))
        self.columns = np.array(columns, np.float32).reshape(-1, len(self.rows))
        # Sensors with the same missing samples search the same rows.
        self._search = lru_cache(1 + _OUTER_FOLDS)(self._new_search)
        self.uncertainties = np.array(
            [
                2 * z.signal.stated_error * (z.signal.kind != "switch") / (z.high - z.low)
                for z in self.regressors
            ]
        )

    def _lagged(self, signal: Signal, lag: int, start: float | None = None) -> Array:
        """By default each log's lag starts at the mean of its first values."""
        parts = np.split(signal.values, self.starts[1:])
        held = [
            zero_order_hold(p) if np.isfinite(p).any() else np.full(len(p), signal.valid[0])
            for p in parts
        ]
        starts = [p[: lag // 2 + 1].mean() if start is None else start for p in held]
        return np.concatenate([running_mean(p, lag, x) for p, x in zip(held, starts, strict=True)])

    def _predictor(self, sensor: Signal, terms: list[Product]) -> _Predictor | None:
        """The terms fitted to the whole log, if it has enough samples of them."""
        scaled = {}
        for at in {at for term in terms for at in term}:
            signal, lag, low, high = self.regressors[at]
            value, centre = (
                (2 * (self._lagged(signal, lag, x) if lag else signal.values) - low - high)
                / (high - low)
                for x in (None, (low + high) / 2)
            )
            scaled[at] = value, centre, np.abs(centre) + (np.exp(-self.ages / lag) if lag else 0.0)
        rows = (np.prod([scaled[at] for at in term], axis=0) for term in terms)
        values, centres, furthest = np.stack([np.ones((3, len(self.ages))), *rows], axis=1)
        usable = np.isfinite(values.sum(axis=0) + sensor.values)
        if usable.sum() < FEWEST_SAMPLES:
            return None
        gains = self._fit(terms, values[:, usable], sensor.values[usable])
        places = _DIGITS - 1 - int(np.floor(np.log10(sensor.span)))
        gains = np.array([round(gain, places) for gain in gains.tolist()])
        return _Predictor(terms, gains, values, centres, furthest - np.abs(centres))

    def _select(self, sensor: Signal, rows: Mask) -> list[Product]:
        """The best terms for those of the log's ``rows``."""
        target, kept = sensor.values[self.rows], rows[self.rows]
        allowed = np.array([z.signal is not sensor for z in self.regressors], bool)
        if kept.sum() < FEWEST_SAMPLES // 2 or not allowed.any():
            return []
        floor = sensor.quantum / 2 + sensor.stated_error + _FINEST * sensor.span / 4
        return self._search(kept.tobytes()).best(target[kept], floor, allowed)

    def _new_search(self, kept: bytes) -> _Search:
        columns = self.columns.compress(np.frombuffer(kept, bool), axis=1)
        return _Search(columns, self.uncertainties)

    def _fit(self, terms: list[Product], values: Array, target: Array) -> Array:
        data = np.vstack([values, target - target.mean()])
        doubts = np.array([0.0, *(self.uncertainties[list(term)].sum() for term in terms)])
        gains = _solve(data @ data.T, doubts)
        gains[0] += target.mean()
        return gains

    def _held_out(self, sensor: Signal, found: _Predictor, rows: NDArray[np.intp]) -> Array:
        """The errors in ``rows``, past what the detector would allow, of a fit to the others."""
        rest = np.isfinite(found.values.sum(axis=0) + sensor.values)
        rest[rows] = False
        if rest.sum() < FEWEST_SAMPLES // 2:
            return np.zeros(len(rows))
        seen, new = found.values[:, rest], found.centres[:, rows]
        gains = self._fit(found.terms, seen, sensor.values[rest])
        beyond = np.maximum(new - seen.max(axis=1)[:, None], seen.min(axis=1)[:, None] - new)
        allowed = np.abs(gains) @ (found.radii[:, rows] + EXTRAPOLATION * beyond.clip(0))
        return _excess(sensor.values[rows] - gains @ new, allowed)

    def check(self, sensor: Signal, limits: Limits) -> Check | None:
        present = np.isfinite(sensor.values)
        if not (best := self._predictor(sensor, self._select(sensor, present))):
            return None
        stretches = independent_stretches(sensor.valid - sensor.valid.mean())
        if not best.terms and stretches < FEW_STRETCHES:
            return None
        widest = _NARROWER * (limits.high - limits.low) / 2
        if not limits.stationary:
            widest = min(widest, _WANDERING * sensor.span * self.recording.caution)
        if not (bounds := self._bounds(sensor, best, widest)):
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
        if not kept:
            return None
        self._add_undetected(sensor, list(predictors.values()), kept)
        return self._check(sensor, list(predictors.values()), kept)

    def _passed(self, sensor: Signal, terms: list[Product], gains: Array) -> float:
        """The noise that controllers may pass to the residual from readings that it lacks."""
        read = {sensor, *(self.regressors[at].signal for term in terms for at in term)}
        return sensor.noise_passed(read) + sum(
            abs(gain) * 2 * z.signal.noise_passed(read) / (z.high - z.low)
            for gain, term in zip(gains[1:].tolist(), terms, strict=True)
            for z in (self.regressors[at] for at in term)
        )

    def _bounds(self, sensor: Signal, best: _Predictor, widest: float) -> dict[int, float]:
        """For each length of mean whose bound is under ``widest``."""
        terms, gains, values, centres, radii = best
        usable = np.flatnonzero(np.isfinite(values.sum(axis=0) + sensor.values))
        fitted = _excess(sensor.values - gains @ centres, np.abs(gains) @ radii)[usable]
        errors = np.concatenate(
            [self._held_out(sensor, best, usable[fold]) for fold in _folds(len(usable))]
        )
        least = _FINEST * sensor.span + self._passed(sensor, terms, gains)
        # A level alone differs more from day to day than a relation does.
        caution, bounds = self.recording.caution * (1 if terms else 2), {}
        longest = min(len(usable) // _MEANS_IN_LOG, _LONGEST_MEAN)
        for samples in (0, *(each for each in (longest // 16, longest // 4, longest) if each > 2)):
            mean = running_mean(errors, samples)
            sizes = np.maximum(np.abs(mean), np.abs(running_mean(fitted, samples)))
            peak, few = float(sizes.max()), 1 + _SCATTER / np.sqrt(independent_stretches(mean))
            margin = max(((1 + _MARGIN) * few - 1) * peak, tail_margin(block_maxima(sizes)))
            bound = rounded_up(peak + max(caution * margin + least, sensor.quantum / 2))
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
            z = self.regressors[term[0]]
            if len(term) == 1 and z.signal.kind != "switch":
                slopes[z.signal] = slopes.get(z.signal, 0.0) - 2 * gain / (z.high - z.low)
        return slopes

    def _rooms(self, sensor: Signal, predictor: _Predictor, samples: int, bound: float) -> Array:
        """How far the residual's mean may rise, and fall, at each sample."""
        terms, gains, _, centres, radii = predictor
        stated = np.array([0.0, *(self.uncertainties[list(term)].sum() for term in terms)])
        radius = sensor.stated_error + np.abs(gains) @ (radii + stated[:, None])
        residuals = sensor.values - gains @ centres
        rooms = np.array([radius - residuals, radius + residuals])
        usable = np.isfinite(residuals)
        rooms[:, usable] = bound + running_mean(rooms[:, usable], samples)
        return rooms

    def _check(
        self, sensor: Signal, predictors: list[_Predictor], bounds: dict[int, float]
    ) -> Check:
        seconds, best = self.recording.seconds, predictors[0]
        used = {at: self.regressors[at] for p in predictors for term in p.terms for at in term}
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

        virtual = {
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
        signals = sensor, *dict.fromkeys(z.signal for z in used.values())
        return Check("virtual", f"{sensor.name}_virtual", finding, signals, {"virtual": virtual})
