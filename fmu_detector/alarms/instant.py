"""The detector's sets at one sample, as outlines in the plane of two states."""

import numpy as np
from numpy.typing import ArrayLike

from ..design.automata import design
from ..design.lookahead import reach_at
from ..detector import Columns, Judge, in_mid_log
from ..model.samples import Samples
from ..model.types import Array, Model
from ..phrases import counted
from ..runtime.modes import local
from ..runtime.modes.sensing import sense
from ..runtime.sets.region import Region
from ..runtime.verdict.detector import WIDEST

Outline = Array  # a row for each vertex
_REPLAYED = 300  # samples from which the filter's set is rebuilt


def box_outline(low: ArrayLike, high: ArrayLike) -> Outline:
    (left, bottom), (right, top) = np.asarray(low), np.asarray(high)
    return np.array([(left, bottom), (right, bottom), (right, top), (left, top)])


def zonotope_outline(centre: Array, generators: Array) -> Outline:
    """Exact: the edges are the generators in order of angle, and then their opposites."""
    upward = generators * np.where(
        (generators[1] < 0) | ((generators[1] == 0) & (generators[0] < 0)), -1, 1
    )
    edges = 2 * upward[:, np.argsort(np.arctan2(np.abs(upward[1]), upward[0]))].T
    outline: Outline = centre - upward.sum(axis=1) + np.vstack([edges, -edges]).cumsum(axis=0)
    return outline


def _region_outline(region: Region, pair: tuple[int, int]) -> Outline:
    if region.polygon is not None:
        return np.array(region.polygon.points)[:, pair]
    return box_outline([region.low[at] for at in pair], [region.high[at] for at in pair])


def sets_at(
    model: Model, automaton: int, samples: Samples, at: int, outputs: Columns, pair: tuple[int, int]
) -> dict[str, Outline]:
    """The predicted set, the reading and, where Conflicts A to C apply, the sets that they test."""
    each, judge = design(model)[automaton], Judge(model, "python")
    part = in_mid_log(model, samples.part(max(at - _REPLAYED, 0), at + 1))
    judge.run(part.part(0, -1))
    block = judge.block.main
    candidates = block.trackers[automaton].hypotheses
    judge.run(part.part(-1))
    if not candidates:
        return {}
    index, now = candidates[0].mode, block.signals.now
    mode = each.tables.modes[index]
    predicted = local.step(each.tables, mode, candidates[0].region, block.signals.acting)
    if mode.output_equations.rows:
        mode = sense(each.tables, mode, predicted.copy(), now).mode
    reading = Region(predicted.low.copy(), predicted.high.copy())
    # Of two sensors on one state, the one in conflict is drawn.
    for sensor in sorted(mode.sensors, key=lambda s: s.signal == outputs["evidence_subject"][at]):
        centre, radius = now.centre_and_radius(sensor.form)
        if len(sensor.form.terms) == 1 and now.slack[sensor.signal] < np.inf:
            (column, gain), value = sensor.form.terms[0], now.values[sensor.signal] - centre
            reading.low[column], reading.high[column] = sorted(
                ((value - radius) / gain, (value + radius) / gain)
            )
    sets = {
        "predicted": _region_outline(predicted, pair),
        "reading ± noise": _region_outline(reading, pair),
    }
    if mode.readers:
        estimate = np.array(
            [outputs[f"{name}_estimate"][at] for name in each.automaton.state_names]
        )
        half = np.maximum(reading.high - estimate, estimate - reading.low)
        sets["initial set"] = zonotope_outline(estimate[list(pair)], np.diag(half)[list(pair)])
        designed = each.modes[index]
        reach = reach_at(model, designed.step, model.settings.lookahead, designed.delta)
        if designed.delta and np.isfinite(reach.sizes).all():
            generators = np.hstack([reach.power * half, reach.generators * reach.sizes])
            centre_ahead = reach.power @ estimate + reach.shift
            sets[f"{counted(designed.delta, 'sample')} ahead"] = zonotope_outline(
                centre_ahead[list(pair)], generators[list(pair)]
            )
    return {name: outline for name, outline in sets.items() if np.all(np.abs(outline) < WIDEST)}
