"""A switched first-order ARX model of each sensor y, with bounds from an observer's innovations.

    x[k] = a(q) x[k−1] + θ₀(q) + Σᵢ θᵢ(q) φᵢ[k] + w[k]        y[k] = x[k] + v[k]

The terms φᵢ, the switches whose levels give the mode q, and the coefficients come from ``terms``.
The regression's residual e mixes w and v. An observer x̂[k] = x̂[k|k−1] + L ε[k] parts them. Its
innovations are

    ε[k] = (1 − L) a ε[k−1] + e[k],

and x̂ is a trajectory of the model with w = L ε and v = (1 − L) ε. So a bound on ε gives bounds on w
and v under which the detector accepts the log. Of a few gains L, the one is kept that lets the
smallest offset build up undetected. The bounds are empirical.

Where two rows are h sample times apart, the step y[k] − y[k−1] is taken as h times the equation's.

A switch may also act between two samples. Such a step lies between those of its two modes, and e is
its distance from that interval. If that gives the tighter bounds, the model is written in
continuous time, as dx/dt = (x[k] − x[k−1]) ln(a) / ((a − 1) T), whose samples are the same.

Source, for ARX models and the innovations form:
L. Ljung, System Identification: Theory for the User, 2nd ed., Prentice Hall, 1999.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...documents import Document
from ...model.expressions import format_expression
from ...model.types import Array
from ...phrases import counted, listed
from ..margins import error_bound
from ..rounding import rounded_up
from ..signals import Recording, Signal, low_pass, recurrence
from ..terms import (
    Equation,
    Regressors,
    StepwiseSelection,
    Term,
    final_fit,
    mode_numbers,
    plain_and_roots,
)
from .checks import Check, modes_of
from .detectability import UndetectedOffsets
from .limits import Limits
from .relations import bounds_text, sensitivities

_PENALTY = 0.04  # low, as a small lasting input matters however much noise lies on top
_MOST_SWITCHES = 3
_LAG_POLES = 0.0, 0.5, 0.75, 0.9
_OBSERVER_GAINS = 1.0, 0.5, 0.25, 0.12
_HORIZON = 10  # samples over which observer gains are compared
_TIGHTER = 0.7  # a kept equation misses at most this share of the offset that limits miss
_FASTEST_POLE = 0.05  # that is written in continuous time
_LEAST_BOUND = 0.2  # of the loosest mode's bound, as a mode at rest may not stay so


class _Observer(NamedTuple):
    undetected_offset: float  # that can build up over the horizon
    gain: float
    bounds: Array  # on the innovations, for each mode


def _search(
    recording: Recording, acts_after: bool, full: bool
) -> tuple[StepwiseSelection, dict[Signal, list[Term]]]:
    """The candidates, and each sensor's own past among them."""
    reals, sensors = recording.of("sensor", "command"), recording.of("sensor")
    inputs = [recording.before(s.values) if acts_after else s.values for s in reals]
    switches = [Term(s, recording.before(s.values)) for s in recording.switches]
    own = {s: plain_and_roots([s], [recording.before(s.values)]) for s in sensors}
    terms = plain_and_roots(reals, inputs)
    if full:
        sources = [term for term in terms if not term.root] + switches
        terms += [
            Term(
                each.signal,
                recording.before(low_pass(each.values, pole)).astype(np.float32),
                pole=pole,
            )
            for each in sources
            for pole in _LAG_POLES
            if np.isfinite(each.values).any()
        ]
    terms += [term for terms in own.values() for term in terms]
    return StepwiseSelection(terms, switches if full else [], len(recording.steps)), own


def _best(
    search: StepwiseSelection,
    own: dict[Signal, list[Term]],
    sensor: Signal,
    target: Array | None = None,
    switches: tuple[Term, ...] = (),
) -> Equation:
    """With ``switches``, the best linear equation with no lag for those switches."""
    excluded = {term for terms in own.values() for term in terms}
    excluded |= {term for term in search.terms if term.signal is sensor}
    excluded -= set(own[sensor])
    excluded |= {term for term in search.terms if switches and (term.root or term.pole is not None)}
    start = Regressors((own[sensor][0],), switches)
    floor = sensor.quantum / 2 + sensor.stated_error / _HORIZON
    return search.best(
        sensor.values if target is None else target,
        floor,
        start,
        excluded,
        _PENALTY,
        _MOST_SWITCHES,
    )


def _modes(levels: list[Array], length: int) -> NDArray[np.int64]:
    return np.nan_to_num(mode_numbers(levels, length)).astype(np.int64)


def _predicted(equation: Equation, modes: NDArray[np.int64]) -> Array:
    columns = np.array([np.ones(len(modes)), *(term.values for term in equation.regressors.terms)])
    return np.where(
        equation.identified[modes], (equation.coefficients[modes] * columns.T).sum(axis=1), np.nan
    )


def inputs_act_after(recording: Recording) -> bool:
    """Whether a step is better explained by the commands at its start than at its end.

    Only equations with a command count: sensors that move together always favour the end.
    """
    costs = []
    for acts_after in (True, False):
        search, own = _search(recording, acts_after, False)
        found = [_best(search, own, sensor) for sensor in own]
        costs.append(
            [(e.cost, any(t.signal.kind == "command" for t in e.regressors.terms)) for e in found]
        )
    return sum(a - b for (a, _), (b, driven) in zip(*costs, strict=True) if driven) <= 0


def pass_noise(recording: Recording, exact: list[Signal]) -> None:
    """Note the noise that a controller could pass from a reading to an ``exact`` signal.

    A simulation with no noise does not show a loop's gain. But a signal that moves a sensor by b
    in a sample cancels a change of 2v̄ in its reading by 2v̄ / |b|, and a stable loop does less.
    """
    if not exact or not (noisy := [sensor for sensor in recording.of("sensor") if sensor.noise]):
        return
    search, own = _search(recording, True, False)
    for sensor in noisy:
        for signal, slope in sensitivities(_best(search, own, sensor)).items():
            if signal in exact and (gain := float(np.abs(slope).max())):
                signal.passed_noise[sensor] = min(2 * sensor.noise / gain, signal.span)


class Dynamics:
    def __init__(
        self,
        recording: Recording,
        limits: Mapping[Signal, Limits],
        undetected: UndetectedOffsets,
        acts_after: bool,
    ) -> None:
        self.recording, self.limits, self.undetected = recording, limits, undetected
        self.acts_after = acts_after
        self.search, self.own = _search(recording, acts_after, True)

    def check(self, sensor: Signal, hidden: str) -> Check | None:
        if sensor.passed_noise:
            return None
        equation, intervals = self._identify(sensor, sensor.values, (), self.recording.intervals)
        if (intervals != 1).any():
            # The stamps may jitter while the readings are on time.
            even = self._identify(sensor, sensor.values, (), np.ones(len(intervals)))
            equation, intervals = min((equation, intervals), even, key=lambda each: each[0].cost)
        regressors = equation.regressors
        limits = self.limits[sensor]
        driven = regressors.switches or any(term.signal is not sensor for term in regressors.terms)
        # What drives a nonstationary sensor is not in the log, and may change.
        if not equation.usable.any() or not (driven or limits.stationary):
            return None
        observer, between = self._best_observer(sensor, equation), False
        if other := self._between_samples(sensor, regressors.switches, intervals):
            better = self._best_observer(sensor, other)
            if better.undetected_offset < _TIGHTER * observer.undetected_offset:
                equation, observer, between = other, better, True
        by_limits = min(_HORIZON * limits.rate, (limits.high - limits.low) / 2)
        if observer.undetected_offset > _TIGHTER * by_limits:
            return None
        return self._check(sensor, equation, observer, hidden, between)

    def _identify(
        self, sensor: Signal, values: Array, switches: tuple[Term, ...], intervals: Array
    ) -> tuple[Equation, Array]:
        """The equation for one sample time, from steps that take these ``intervals``."""
        last, uneven = self.recording.before(sensor.values), (intervals != 1).any()
        scaled = last + (values - last) / np.where(intervals < 0.5, np.nan, intervals)
        target = scaled if uneven else values
        regressors = _best(self.search, self.own, sensor, target, switches).regressors
        equation = final_fit(target, sensor.quantum / 2, regressors)
        if uneven:
            # Scaling a step scales its noise too, so the predicted step is scaled instead.
            before = [each.values for each in regressors.switches]
            steps = _predicted(equation, _modes(before, len(last))) - last
            equation = final_fit(values - (intervals - 1) * steps, sensor.quantum / 2, regressors)
        return equation, intervals

    def _between_samples(
        self, sensor: Signal, switches: tuple[Term, ...], intervals: Array
    ) -> Equation | None:
        """The equation for switches that act at any instant, fitted to the steps with no edge."""
        if not switches:
            return None
        edges = np.any([each.values != each.signal.values for each in switches], axis=0)
        target = np.where(edges, np.nan, sensor.values)
        found, _ = self._identify(sensor, target, switches, intervals)
        regressors, last = found.regressors, self.recording.before(sensor.values)
        if not found.usable.any() or found.coefficients[found.identified, 1].min() < _FASTEST_POLE:
            return None
        before = [each.values for each in regressors.switches]
        after = [each.signal.values for each in regressors.switches]
        old, new = (_modes(levels, len(target)) for levels in (before, after))
        ends = [
            sensor.values - last - intervals * (_predicted(found, q) - last) for q in (old, new)
        ]
        misses = np.median([*ends, np.zeros(len(target))], axis=0)
        known = [each.values + each.signal.values for each in regressors.switches]
        edges &= np.isfinite(misses + sum(known))
        return replace(
            found,
            modes=np.where(edges, old, found.modes),
            usable=found.usable | edges,
            residuals=np.where(edges, misses, found.residuals),
            validation_residuals=np.where(edges, misses, found.validation_residuals),
        )

    def _best_observer(self, sensor: Signal, equation: Equation) -> _Observer:
        observers = (self._observer(sensor, equation, gain) for gain in _OBSERVER_GAINS)
        return min(observers, key=lambda each: each.undetected_offset)

    def _as_rate(self, equation: Equation, mode: int) -> tuple[str, float]:
        """The equation in continuous time, and the factor that makes a step a rate."""
        constant, pole, *gains = equation.coefficients[mode].tolist()
        factor = (float(np.log(pole)) / (pole - 1) if pole != 1 else 1.0) / self.recording.period
        names = ["", *(term.text() for term in equation.regressors.terms)]
        rates = (factor * gain for gain in (constant, pole - 1, *gains))
        return format_expression(dict(zip(names, rates, strict=True)), 8), factor

    def _observer(self, sensor: Signal, equation: Equation, gain: float) -> _Observer:
        poles = np.where(equation.usable, sensitivities(equation)[sensor], 0.0)
        error_poles = ((1 - gain) * poles).clip(-0.95, 0.95)
        both = (equation.residuals, equation.validation_residuals)
        sizes = np.max([np.abs(recurrence(error_poles, residuals)) for residuals in both], axis=0)
        # A switch can be logged a sample early or late, so bounds cover the adjacent samples.
        sizes = np.maximum(sizes, np.maximum(np.roll(sizes, 1), np.roll(sizes, -1)))
        bounds = np.zeros(len(equation.identified))
        for mode in np.flatnonzero(equation.identified).tolist():
            own = sizes[equation.usable & (equation.modes == mode)]
            bound = error_bound(own, self.recording.caution, equation.visits(mode))
            bounds[mode] = max(bound, own.max() + sensor.quantum)
        bounds = np.maximum(bounds, _LEAST_BOUND * bounds.max())
        pole = min(float(np.median(np.abs(poles[equation.usable]))), 1.0)
        growth = 2 * (1 - gain) + gain * float((pole ** np.arange(_HORIZON)).sum())
        return _Observer(
            growth * float(bounds[equation.modes[equation.usable]].mean()), gain, bounds
        )

    def _check(
        self, sensor: Signal, equation: Equation, observer: _Observer, hidden: str, between: bool
    ) -> Check:
        name, terms = sensor.name, equation.regressors.terms
        switches = [term.signal for term in equation.regressors.switches]
        lag = next((term for term in terms if term.pole is not None), None)
        noises = (1 - observer.gain) * observer.bounds + sensor.noise
        disturbances = observer.gain * observer.bounds
        modes: Document = {}
        for index, (mode, levels) in enumerate(modes_of(switches)):
            identified = equation.identified[index]
            equations = {name: equation.text(index, hidden) if identified else name}
            if lag and lag.pole is not None:
                source = (
                    f"{levels[lag.signal.name]:d}" if lag.signal in switches else lag.signal.name
                )
                blend = f"{lag.pole:g}*{hidden} + {1 - lag.pole:g}*{source}"
                equations[hidden] = blend if lag.pole else source
            disturbance = (
                disturbances[index] if identified else self.limits[sensor].rate + 2 * noises.max()
            )
            if between:
                still = "0", 1 / self.recording.period
                equations[name], factor = self._as_rate(equation, index) if identified else still
                disturbance *= factor
            modes[mode] = {
                "when": levels,
                "dynamics": {"equations": equations},
                "disturbance": {name: rounded_up(disturbance)},
                "outputs": {
                    name: {"noise": rounded_up(noises[index] if identified else noises.max())}
                },
            }
        self._add_undetected(sensor, equation, noises, disturbances)
        causes = [term.words() for term in terms[1:]]
        finding = (
            f"{name} moves with {listed(causes)}" if causes else f"{name} follows its own past"
        )
        if switches:
            finding += f", differently for each state of {listed([s.name for s in switches])}"
        step, noise = (
            bounds_text(sensor, each[equation.identified].tolist())
            for each in (disturbances, noises)
        )
        finding += f", to within {step} a sample"
        if noises.any():
            finding += f" under noise of {noise}"
        if rare := np.count_nonzero(~equation.identified):
            finding += (
                f" (in {counted(int(rare), 'rare state')} of {len(modes)}, only its rate limit)"
            )
        states: Document = {}
        if lag:
            ends = self.limits[lag.signal][:2] if lag.signal in self.limits else (0.0, 1.0)
            states[hidden] = {"range": list(ends), "disturbance": 0.0}
        signals = *(term.signal for term in terms), *switches
        timing = {"events": "continuous", "dynamics": {"time": "continuous"}} if between else {}
        table = {"states": [name, *states], **timing, "modes": modes}
        return Check("dynamics", f"{name}_dynamics", finding + ".", signals, table, states)

    def _add_undetected(
        self, sensor: Signal, equation: Equation, noises: Array, disturbances: Array
    ) -> None:
        """From single steps. The detector also adds steps up, so it can only do better."""
        slopes = sensitivities(equation)
        pole, noise = slopes.pop(sensor), noises + sensor.resolution / 2
        width = (disturbances + noise)[equation.modes] + np.abs(pole) * noise.max()
        width += sum(np.abs(slope) * signal.stated_error for signal, slope in slopes.items())
        width = np.where(equation.usable, width, np.inf)
        up, down = width - equation.residuals, width + equation.residuals
        self.undetected.add(sensor, up, down, 1.0, 1 - pole)
        for signal, slope in slopes.items():
            self.undetected.add(signal, up, down, 0.0, -slope)
