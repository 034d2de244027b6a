"""After an alarm: which single signals, if left out, make the rest consistent again."""

import math
from dataclasses import dataclass

import numpy as np

from ..design import rows
from ..design.automata import Design, design
from ..detector import Columns, Engine, Judge, in_mid_log
from ..errors import InputError
from ..model.samples import Samples
from ..model.types import Model, Relation
from ..oracle.earliest import trusted_from
from ..oracle.paths import mode_paths
from ..oracle.trajectories import Trajectories
from ..runtime.forms import box_extent

_MOST_PROGRAMS = 4  # paths over which an offset is narrowed by linear programming
# Samples either side of the alarm that those programs cover; events between samples cost more.
_NEAR, _NEAR_CONTINUOUS = 200, 10


@dataclass(frozen=True)
class Suspect:
    """If this Real signal is the faulty one, it read too high by an amount within ``offset``."""

    signal: str
    kind: str  # sensor, input or switch
    offset: tuple[float, float] | None


def conflicting(outputs: Columns) -> np.ndarray:
    """The samples whose conflict raised the alarm or kept it up."""
    any_conflict = np.logical_or.reduce([outputs[f"conflict_{letter}"] for letter in "abcde"])
    raising: np.ndarray = any_conflict & outputs["alarm"]
    return raising


def diagnose(
    model: Model, samples: Samples, first: int, last: int, engine: Engine = "auto"
) -> list[Suspect] | None:
    """The suspects for the conflicts from sample ``first`` to ``last`` of ``samples``.

    If some of them also explain all that follows, only those are kept. An empty list means that
    no one signal is enough; None, that the conflict does not arise from these samples alone.
    """
    samples = in_mid_log(model, samples)
    whole = Judge(model, engine).run(samples)
    hits = first + np.flatnonzero(conflicting(whole)[first : last + 1])
    if not len(hits):
        return None
    each = design(model)[whole["evidence_automaton"][hits[0]]]
    switches = {switch for switch, _ in each.automaton.watched()}
    switches |= {switch for mode in each.automaton.modes for switch in mode.levels}
    cleared: dict[int, tuple[Columns, int]] = {}
    for signal in [
        *each.tables.signals,
        *(len(model.reals) + switch for switch in sorted(switches)),
    ]:
        outputs = Judge(model, engine).run(samples.without(signal))
        remaining = first + np.flatnonzero(conflicting(outputs)[first:])
        if not len(remaining) or remaining[0] > last:
            cleared[signal] = outputs, int(remaining[0]) if len(remaining) else len(samples.numbers)
    lasting = {
        signal: found for signal, found in cleared.items() if found[1] == len(samples.numbers)
    }
    return [
        _suspect(model, each, samples.part(0, until), signal, first, outputs)
        for signal, (outputs, until) in (lasting or cleared).items()
    ]


def _suspect(
    model: Model, each: Design, samples: Samples, signal: int, at: int, outputs: Columns
) -> Suspect:
    if signal >= len(model.reals):
        return Suspect(model.signals[signal].name, "switch", None)
    real, reading = model.reals[signal], float(samples.signals[signal, at])
    if real.is_input:
        low, high = real.range[0] - real.noise, real.range[1] + real.noise
    else:
        low, high = _honest_range(model, each, samples.without(signal), signal, at, outputs)
    offset = None if math.isnan(reading) else (reading - high, reading - low)
    return Suspect(real.name, "input" if real.is_input else "sensor", offset)


def _honest_range(
    model: Model, each: Design, samples: Samples, signal: int, at: int, outputs: Columns
) -> tuple[float, float]:
    """What the sensor would have read: by the filter's bounds, and then with hindsight."""
    automaton = each.automaton
    lows, highs = (
        [float(outputs[f"{name}_{side}"][at]) for name in automaton.state_names]
        for side in ("lower", "upper")
    )
    known = int(outputs[model.mode_port(design(model).index(each))][at])
    ranges = []
    for index in [known - 1] if known else range(len(automaton.modes)):
        relation = _relation(each, index, signal)
        if relation is None:
            return -math.inf, math.inf
        ranges.append(
            _reading(model, samples, at, relation, box_extent(rows.terms(relation.C), lows, highs))
        )
    low, high = min(r[0] for r in ranges), max(r[1] for r in ranges)
    if automaton.states and (narrow := _with_hindsight(model, each, samples, signal, at)):
        low, high = max(low, min(r[0] for r in narrow)), min(high, max(r[1] for r in narrow))
    return (low if low > -1e90 else -math.inf), (high if high < 1e90 else math.inf)


def _relation(each: Design, mode: int, signal: int) -> Relation | None:
    return next(
        (output for output in each.automaton.modes[mode].outputs if output.signal == signal), None
    )


def _reading(
    model: Model, samples: Samples, at: int, relation: Relation, extent: tuple[float, float]
) -> tuple[float, float]:
    used = np.flatnonzero(relation.D)
    centre = relation.offset + float(relation.D[used] @ samples.signals[used, at])
    radius = relation.noise + sum(abs(relation.D[i]) * model.reals[i].noise for i in used)
    if samples.slack is not None:
        radius += np.abs(relation.D) @ samples.slack[:, at] + samples.slack[relation.signal, at]
    if math.isnan(centre):
        return -math.inf, math.inf
    radius += 1e-6 * radius + 1e-9 * (abs(extent[0]) + abs(extent[1]))  # the solver's tolerance
    return extent[0] + centre - float(radius), extent[1] + centre + float(radius)


def _with_hindsight(
    model: Model, each: Design, samples: Samples, signal: int, at: int
) -> list[tuple[float, float]]:
    """The reading's range along each path that explains the samples around it."""
    reach = _NEAR_CONTINUOUS if each.automaton.continuous_events else _NEAR
    begin = max(at - reach, trusted_from(model) if samples.numbers[0] == 0 else 0)
    near = samples.part(begin, at + reach)
    if near.numbers[-1] - near.numbers[0] > 4 * _NEAR or at < begin:
        return []
    place, near = int(samples.numbers[at] - near.numbers[0]), near.gapless(model.sample_time)
    try:
        paths = [
            p
            for p in mode_paths(model, each, near, 0, any_mode=True)
            if p.length == len(near.numbers)
        ]
    except InputError:
        return []
    ranges = []
    for path in paths if len(paths) <= _MOST_PROGRAMS else []:
        explained = Trajectories(model, each, near, path)
        relation = _relation(each, int(explained.modes[place]), signal)
        if relation is None:
            return []
        if (extent := explained.extent(relation.C, place)) is not None:
            ranges.append(_reading(model, samples, at, relation, extent))
    return ranges
