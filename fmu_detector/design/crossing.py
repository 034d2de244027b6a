"""A step with an event between its samples, for the linear program.

Such a step is a union over the event's instant, which is not convex. This adds the convex hull of
that union, cut into slices eight times finer than the online filter's.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..model.types import Array, Constraint, Transition
from ..runtime import tables
from ..runtime.region import Region
from . import rows
from .detector import SLICES
from .discrete import discretise, sweep_gains
from .programs import Columns

if TYPE_CHECKING:
    from .trajectories import Trajectories

FINE_SLICES = 8 * SLICES


class _Flow(NamedTuple):
    """x ↦ power·x + [low, high]."""

    power: Array
    low: Array
    high: Array


class _Motion:
    """One mode's motion during one step, slice by slice."""

    def __init__(self, owner: "Trajectories", index: int, sample: int) -> None:
        mode, duration = owner.automaton.modes[index], owner.model.sample_time / FINE_SLICES
        at = owner.acting(np.array([sample]))
        step = discretise(mode, True, duration)
        centre, radius = (part[0] for part in owner.driven(step.B, step.spread, at))
        centre, radius = centre + step.f, radius + step.radius
        power, middle, half = np.eye(len(centre)), np.zeros(len(centre)), np.zeros(len(centre))
        self.flows = []
        for _ in range(FINE_SLICES):
            self.flows.append(_Flow(power, middle - half, middle + half))
            middle, half = middle + power @ centre, half + rows.scaled(power, radius)
            power = step.A @ power
        push, doubt = (part[0] for part in owner.driven(mode.B, np.abs(mode.B), at))
        doubt = doubt + mode.disturbance
        self.velocity = _Flow(mode.A, push + mode.f - doubt, push + mode.f + doubt)
        self.gains = np.hstack(sweep_gains(mode.A, duration))

    def sweep(self, low: Array, high: Array) -> tuple[Array, Array]:
        """How far a state in a box can move within one slice."""
        slowest, fastest = _image(self.velocity, low, high)
        ends = np.tile(np.minimum(slowest, 0), 2), np.tile(np.maximum(fastest, 0), 2)
        return _product(self.gains, *ends)


def _product(matrix: Array, low: Array, high: Array) -> tuple[Array, Array]:
    def end(positive: Array, negative: Array) -> Array:
        total: Array = (matrix * np.where(matrix > 0, positive, np.where(matrix < 0, negative, 0))).sum(1)
        return total

    return end(low, high), end(high, low)


def _image(flow: _Flow, low: Array, high: Array) -> tuple[Array, Array]:
    least, most = _product(flow.power, low, high)
    return least + flow.low, most + flow.high


def _cut(low: Array, high: Array, constraints: tuple[Constraint, ...]) -> tuple[Array, Array] | None:
    box = Region(low.tolist(), high.tolist(), tables.BOX, 0)
    empty = box.cut_all(tuple(map(rows.strip, constraints))) >= 0
    return None if empty else (np.array(box.low), np.array(box.high))


def _start_box(owner: "Trajectories", sample: int, source: int) -> tuple[Array, Array] | None:
    """Where the last sample's own readings put the state."""
    mode, at = owner.automaton.modes[source], np.array([sample - 1])
    constraints = list(mode.invariant)
    for relation in mode.outputs:
        centre, radius = (part[0] for part in owner.expected(relation, at))
        middle, radius = owner.values[at[0], relation.signal] - centre, radius + owner.slack[at[0], relation.signal]
        constraints.append(Constraint(relation.C, middle - radius, middle + radius))
    far = np.full(len(owner.scales), np.inf)
    return _cut(-far, far, tuple(constraints))


def add_crossing(owner: "Trajectories", sample: int, transition: Transition) -> None:
    """Each slice gets a weight λ and its own copy of the step, scaled by λ; the copies add up."""
    program, n = owner.program, len(owner.scales)
    before, after = _Motion(owner, transition.source, sample), _Motion(owner, transition.target, sample)
    matrix, shift = transition.reset or (np.eye(n), np.zeros(n))
    firing = owner.automaton.modes[transition.source].invariant + transition.guard
    on_edge = firing
    if transition.urgent and len(transition.guard) == 1:
        row, level = transition.guard[0].rising()
        on_edge += (Constraint(row, level, level),)

    def within(terms: list[tuple[Array, Columns]], low: Array, high: Array, weight: Columns) -> None:
        for side, sign in ((low, 1.0), (high, -1.0)):
            known = np.isfinite(side)
            scaled = [(sign * gains[known], columns) for gains, columns in terms]
            program.add([*scaled, (-sign * side[known, None], weight)], 0, np.inf, sample)

    start, copies = _start_box(owner, sample, transition.source), []
    for part in range(FINE_SLICES if start else 0):
        assert start is not None
        flow, rest = before.flows[part], after.flows[FINE_SLICES - 1 - part]
        waiting = _image(flow, *start)
        back, forth = before.sweep(*waiting)
        constraints = on_edge if part else firing
        box = _cut(waiting[0] + back, waiting[1] + forth, constraints)
        if box is None:
            continue
        tail_low, tail_high = after.sweep(*_image(_Flow(matrix, shift, shift), *box))
        weight = program.variables(1, np.ones(1))
        first, event, last = program.variables(3, owner.scales)[:, None]
        identity = np.eye(n)
        program.add([(np.ones((1, 1)), weight)], 0, np.inf, sample)
        within([(identity, first)], *start, weight)
        within([(identity, event), (-flow.power, first)], flow.low + back, flow.high + forth, weight)
        for each in constraints:
            within([(each.row[None], event)], np.array([each.low]), np.array([each.high]), weight)
        ends = _image(rest, shift + tail_low, shift + tail_high)
        within([(identity, last), (-rest.power @ matrix, event)], *ends, weight)
        copies.append((weight, first, last))
    # With no slice left, this first row reads 0 = 1.
    nothing = [(np.zeros((1, n)), owner.states[[sample]])]
    program.add(nothing + [(np.ones((1, 1)), copy[0]) for copy in copies], 1, 1, sample)
    for end, state in ((1, sample - 1), (2, sample)):
        terms = [(np.eye(n), copy[end]) for copy in copies]
        program.add([(-np.eye(n), owner.states[[state]]), *terms], 0, 0, sample)
