"""What Conflict D is sure to catch at a guard, and how far a drift can grow between guards.

Let the guard be g·x ≥ b, with g·x known to ±V from one sample and moving at most m in a sample.
A reading that is more than 2V + m too high puts the state past the guard at the sample before the
event; one that is as much too low puts it short of the guard at the event. Both are conflicts.
"""

from typing import NamedTuple

import numpy as np

from ..design import rows
from ..design.automata import Design
from ..design.kalman import readers
from ..design.regions import invariant_box, resting_box
from ..model.types import Array, Automaton, Mode, Model, Transition
from ..runtime import tables
from ..runtime.region import Region
from .assumptions import entries


class Drift(NamedTuple):
    """An error that no conflict shows grows by at most ``per_second``, and stays below ``most``."""

    per_second: float
    most: float


def _noises(model: Model, mode: Mode) -> Array:
    known = np.array([real.noise for real in model.reals])
    return np.array([output.noise + np.abs(output.D) @ known for output in mode.outputs])


def obstacle(model: Model, design: Design, transition: Transition) -> str | None:
    """Why nothing can be promised at a transition, if that is so."""
    others = [t for t in design.automaton.leaving(transition.source) if t is not transition]
    if "D" not in model.settings.conflicts:
        return "Conflict D is off"
    if not transition.edges:
        return "no switch reports it"
    if not transition.urgent:
        return "no guard forces it"
    if len(transition.guard) != 1:
        return "its guard has several comparisons"
    if any(not other.edges or set(other.edges) == set(transition.edges) for other in others):
        return "another transition could explain the same events"
    if _may_be_mistaken(design.automaton, transition):
        return "the mode may not be known, and another mode's transition has the same event"
    row, level = transition.guard[0].rising()
    for entry, box in entries(model, design, settled=True):
        enters = entry.target == transition.source
        if enters and box and box.extent(rows.terms(row))[1] > level + 1e-9 * (1 + abs(level)):
            return (
                "the mode can be entered with the state already past the guard; narrow the "
                "invariant before it"
            )
    if not _weights(design, design.automaton.modes[transition.source], row):
        return "no sensor reads what it guards"
    return None


def _may_be_mistaken(automaton: Automaton, transition: Transition) -> bool:
    events = [(each.source, frozenset(each.edges)) for each in automaton.transitions]
    certain = automaton.initial_mode is not None and len(set(events)) == len(events)
    if certain and all(edges for _, edges in events):
        return False
    levels = automaton.modes[transition.source].levels
    return any(
        source != transition.source
        and edges == set(transition.edges)
        and all(
            automaton.modes[source].levels.get(s, level) == level for s, level in levels.items()
        )
        for source, edges in events
    )


def _weights(design: Design, mode: Mode, row: Array) -> list[dict[int, float]]:
    """The ways, which the filter is sure to use, of writing a row as a sum of outputs."""
    ways: list[dict[int, float]] = []
    exact = design.tables.shape == tables.POLYGON or np.count_nonzero(row) == 1
    for at, output in enumerate(mode.outputs):
        if exact and output.C.any():
            share = float(row @ output.C / (output.C @ output.C))
            if np.allclose(share * output.C, row, rtol=1e-12, atol=0):
                ways.append({at: share})
    own = {state: readers(mode)[state] for state in np.flatnonzero(row).tolist()}
    if None not in own.values():
        ways.append({at: row[s] / mode.outputs[at].C[s] for s, at in own.items() if at is not None})
    return ways


def largest_move(
    model: Model, design: Design, index: int, row: Array, level: float | None
) -> float:
    """The most by which row·x can rise in a sample: any, or one that takes it across ``level``."""
    mode, inputs = design.tables.modes[index], rows.any_input(model)
    box = invariant_box(mode)
    if design.tables.slices:
        velocity = box.step(mode.velocity, inputs)
        slowest, fastest = (
            np.minimum(velocity.low, 0).tolist(),
            np.maximum(velocity.high, 0).tolist(),
        )
        moved = Region(slowest, fastest).step(mode.sweep, inputs)
        return design.tables.slices * moved.extent(rows.terms(row))[1]
    step = design.modes[index].step
    push = row @ (step.B @ inputs.values + step.f) + np.abs(row) @ step.radius
    push += rows.scaled(np.abs(row) @ step.spread, np.array(inputs.spreads))
    move = np.inf
    for _ in range(20):
        if level is not None:  # a state that crosses starts within one move of the guard
            box.cut(rows.terms(row), level - move, level)
        move = max(0.0, box.extent(rows.terms(row @ step.A - row))[1] + float(push))
    return move


def guaranteed_offsets(
    model: Model, design: Design, index: int, row: Array, level: float
) -> dict[int, float]:
    """For each sensor that the guard row·x ≥ level checks, the offset that is sure to be caught."""
    mode, skew = design.automaton.modes[index], model.settings.skew
    move = largest_move(model, design, index, row, level)
    if skew:
        # An event may be that many samples off, and the detector must allow as many again.
        anywhere = (
            largest_move(model, design, at, sign * row, None)
            for at in range(len(design.modes))
            for sign in (1, -1)
        )
        move = (1 + 2 * skew) * max(move, *anywhere)
    noises, offsets = _noises(model, mode), dict[int, float]()
    for way in _weights(design, mode, row):
        doubt = sum(abs(weight) * noises[at] for at, weight in way.items())
        for at, weight in way.items():
            offset, signal = float((2 * doubt + move) / abs(weight)), mode.outputs[at].signal
            if offset < offsets.get(signal, np.inf):
                offsets[signal] = offset
    return offsets


def drift(model: Model, design: Design, index: int, at: int, within: Region | None = None) -> Drift:
    """For an attack on output ``at`` alone, while the plant stays in one mode.

    The true and the believed state both keep to the dynamics and to the mode's region, and agree
    with every honest sensor. So their difference d obeys |d⁺| ≤ |A|·|d| + 2w.
    """
    mode, step = design.automaton.modes[index], design.modes[index].step
    box = (
        within
        or resting_box(design.tables.modes[index])
        or invariant_box(design.tables.modes[index])
    )
    noises, gains = _noises(model, mode), mode.outputs[at].C
    apart = np.array(box.high) - np.array(box.low)
    for other, output in enumerate(mode.outputs):
        used = np.flatnonzero(output.C)
        if other != at and len(used) == 1 and not output.D[mode.outputs[at].signal]:
            apart[used] = np.minimum(apart[used], 2 * noises[other] / abs(output.C[used]))
    push = 2 * (step.radius + step.spread @ [real.noise for real in model.reals])
    diagonal = np.abs(np.diag(step.A))
    coupling = step.A - np.diag(np.diag(step.A))
    for _ in range(len(apart)):
        with np.errstate(all="ignore"):
            settled = (rows.scaled(coupling, apart) + push) / (1 - diagonal)
        apart = np.where(diagonal < 1, np.fmin(apart, settled), apart)
    growth = rows.scaled(coupling + np.diag(np.maximum(diagonal - 1, 0)), apart) + push
    return Drift(
        float(rows.scaled(gains, growth)) / model.sample_time,
        float(rows.scaled(gains, apart) + 2 * noises[at]),
    )
