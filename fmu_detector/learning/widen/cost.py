"""What widening costs: the smallest offset and drift that are caught, before it and after.

Both models are measured by ``measuring/`` on the same samples, which are the log's longest run
with no conflict under the old model. The figures are empirical, and hold for that run.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...analysis.measured import Detectable, Measurement
from ...measuring.detectable import BUDGET, affordable_length, fewest_samples, measure
from ...model.types import Model
from .bounds import Bound, words_in
from .trials import rearranged
from .widening import Stretch, judged

_SENSORS_FOR_A_BUDGET = 5
_DULLED = 10.0  # a sensor whose smallest caught error grows by this factor is in effect unguarded
_NOTABLE = 1.5  # a figure that grows by less may differ by the precision of its search alone
_SUSPECT = 3.0  # a bound that grows by this factor was not merely a little tight


class Cost(NamedTuple):
    """Of one sensor. A figure is None if it could not be measured."""

    unit: str
    before: Detectable | None
    after: Detectable | None


@dataclass(frozen=True)
class Costs:
    """``basis`` says how the figures were measured, or why they were not."""

    sensors: dict[str, Cost]
    basis: str
    warnings: list[str]


def measure_costs(old: Model, new: Model, bounds: list[Bound], stretch: Stretch) -> Costs:
    named = {w for b in bounds for text in (b.signal, *b.others) for w in words_in(text)}
    reals = {r.name: at for at, r in enumerate(old.reals) if r.name in named and not r.is_input}
    warnings = _loosened(bounds, old, new)
    if not reals:
        return Costs({}, "No sensor's check has changed.", list(warnings.values()))
    samples, budget = stretch.samples, BUDGET * max(len(reals) / _SENSORS_FOR_A_BUDGET, 1)
    conflicts = judged(old, samples).rows
    edges = np.concatenate([[0], conflicts + 1, [len(samples.numbers) + 1]])
    longest = int(np.diff(edges).argmax())
    start, stop = int(edges[longest]), int(edges[longest + 1]) - 1
    fewest, quiet = fewest_samples(old), stop - start
    if quiet < fewest:
        start, stop = stretch.first, stretch.stop
    length = max(affordable_length(old, budget=budget, sensors=len(reals)), fewest)
    start += max(stop - start - length, 0) // 2  # far from whatever led to a conflict
    run = samples.part(start, min(start + length, stop))
    before = Measurement() if quiet < fewest else measure(old, [run], sensors=reals, budget=budget)
    after = measure(new, [rearranged(run, old, new)], sensors=reals, budget=budget)
    sensors = {
        name: Cost(old.reals[at].unit, before.sensors.get(name), after.sensors.get(name))
        for name, at in reals.items()
    }
    for name, cost in sensors.items():
        seen = np.delete(samples.signals[reals[name]], conflicts)
        span = float(np.ptp(seen[np.isfinite(seen)])) if np.isfinite(seen).any() else math.inf
        if why := _unguarded(cost, span):
            warnings[name] = f"{name} is now in effect unguarded: {why}."
    span_text = f"{stretch.when(run.times[0])} to {stretch.when(run.times[-1])}"
    return Costs(sensors, _basis(before, after, span_text, quiet, fewest), list(warnings.values()))


def _basis(before: Measurement, after: Measurement, span: str, quiet: int, fewest: int) -> str:
    lack = (
        f"that takes {fewest} samples in a row with no conflict, and the old model has at most "
        f"{quiet} in this log"
    )
    if not after.runs:
        why = lack if quiet < fewest else after.why_not
        return f"The cost was not measured: {why}. Run `fmu-detector check --log` on a longer log."
    text = (
        f"Measured on {span}, with errors of both signs. An offset must be caught within "
        f"{after.offset_samples} samples, and a drift is the final size of a ramp over "
        f"{after.drift_samples}. A bound that does not act in those samples shows no cost."
    )
    if (precision := max(before.precision, after.precision)) > 0.1:
        text += f" The search was coarse, so a figure may be {1 + precision:.2g} times too large."
    if not before.runs:
        text += f" The old model was not measured: {lack if quiet < fewest else before.why_not}."
    return text


def _unguarded(cost: Cost, span: float) -> str | None:
    """Why it is, if so. ``span`` is that of the readings that the old model accepts."""
    for kind in ("drift", "offset") if cost.after else ():
        new = getattr(cost.after, kind)
        old = getattr(cost.before, kind) if cost.before else math.nan
        if old is None:
            continue
        if new is None:
            return f"no {kind} that was tried is caught"
        if new >= _DULLED * old:
            return f"the smallest {kind} that is caught is {new / old:,.0f} times what it was"
        if new > span > 0 and not (old > span or new < _NOTABLE * old):
            return f"the smallest {kind} that is caught is more than the span of its usual readings"
    return None


def _loosened(bounds: list[Bound], old: Model, new: Model) -> dict[str, str]:
    """For each signal, the bound that grew most. The measured run may never reach its mode."""
    ratios = {
        bound: bound.width(new.document) / width
        for bound in bounds
        if 0 < (width := bound.width(old.document)) < math.inf
    }
    return {
        bound.signal: f"{bound.signal}, {bound.what}: now {ratio:,.0f} times as loose."
        for bound, ratio in sorted(ratios.items(), key=lambda pair: pair[1])
        if ratio >= _SUSPECT
    }
