"""Whether a plant can keep to its invariants.

Away from the guards that is its controller's business, and is taken on trust. But no controller
knows when a guard will be reached, so the model must leave room for one sample's travel there.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from ..design.automata import Design
from ..model.types import Array, Constraint, Model, Transition
from .figures import rounded_up
from .polytopes import Polytope, Side, exceeds, is_parallel
from .travel import Travel, travel


def _text(each: Design, row: Array, level: float) -> str:
    upper = row[np.flatnonzero(row)[0]] > 0
    side = Constraint(row, -inf, level) if upper else Constraint(-row, -level + 0.0, inf)
    return side.describe(each.automaton.state_names)


def _mend(each: Design, side: Side, reach: float) -> str:
    if reach == inf:
        return "nothing bounds how far, so bound the states and inputs that move it, or drop it"
    row, level = side
    return f"widen it to {_text(each, row, rounded_up(reach, reach - level))}"


def _guards_at(moves: Travel, mode: int, side: Side) -> Iterator[tuple[Transition, Array, float]]:
    """Each comparison g·x ≥ β that the state must pass on its way to a side of the invariant."""
    inside = moves.invariants[mode]
    face = inside.above(*side)
    for transition in moves.leaving[mode]:
        # An input in a guard is the controller's to choose, and a tolerance is not.
        nearest = transition.forced if transition.is_driven else transition.guard
        for near, far in zip(nearest, transition.forced, strict=True):
            row, level = far.rising()
            if (
                not exceeds(near.rising()[1], face.lowest(row))
                and exceeds(level, inside.lowest(row))
                and not face.within(transition.guard).is_empty()
            ):
                yield transition, row, level


def _unavoidable(moves: Travel, transition: Transition) -> Polytope | None:
    """Where a transition fires with no choice: if it is not urgent, at the invariant's edge."""
    firing, mode = moves.firing[transition], transition.source
    if transition.urgent:
        return firing
    for row, level in moves.invariants[mode].sides:
        if any(t is transition for t, _, _ in _guards_at(moves, mode, (row, level))):
            early = 0.0 if moves.automaton.continuous_events else moves.speed(mode, row, firing)
            return firing.above(row, level - max(early, 0.0))
    return None


def overshoots(model: Model, each: Design) -> Iterator[str]:
    """A sampled guard is noticed up to one sample's travel late."""
    moves = travel(model, each)
    for index, mode in enumerate(() if each.automaton.continuous_events else each.automaton.modes):
        for side in moves.invariants[index].sides:
            row, level = side
            # The first guard on the way is the one that counts.
            reach = min(
                (
                    moves.stepped(index, row, moves.resting(index).below(g, beta))
                    for _, g, beta in _guards_at(moves, index, side)
                ),
                default=None,
            )
            if reach is None:
                continue
            for entry in moves.entering[index]:
                if (region := _unavoidable(moves, entry)) is not None:
                    reach = max(reach, moves.stepped_in(entry, row, region))
            if exceeds(reach, level):
                yield (
                    f"in {mode.name}, the state can pass the invariant {_text(each, *side)} before "
                    f"a sample shows its guard: {_mend(each, side, reach)}"
                )


def bad_landings(model: Model, each: Design) -> Iterator[str]:
    """Transitions that cannot fire, or that the next invariant has no room for."""
    moves, automaton = travel(model, each), each.automaton
    for transition in (t for t in moves.firing if t.number >= 0 and moves.size):
        label = automaton.label(transition)
        guarded = moves.invariants[transition.source].within(transition.guard)
        if guarded.is_empty():
            yield f"the guard of {label} lies outside the invariant"
            continue
        forced = _unavoidable(moves, transition)
        cases = [guarded] if forced is None else _ends(transition, guarded, forced)
        for side in moves.invariants[transition.target].sides:
            # A range that was seen in a log binds both modes, whatever its rate limit allows.
            source = moves.invariants[transition.source]
            if model.fitted and transition.reset is None and source.highest(side[0]) <= side[1]:
                continue
            found = [_landing(moves, transition, side, case) for case in cases]
            if forced is not None and _is_pinned(transition, side[0]):
                found.append((_landing(moves, transition, side, forced)[1],) * 2)
            if any(exceeds(least, side[1]) for least, _ in found):
                reach = max(most for _, most in found)
                yield (
                    f"{label} can land outside the next invariant, {_text(each, *side)}: "
                    f"{_mend(each, side, reach)}"
                )


def _is_pinned(transition: Transition, row: Array) -> bool:
    """Whether the state heads for a side as it enters the guard, or the reset sets its distance."""
    if transition.reset is not None:
        row = row @ transition.reset[0]
    return not row.any() or any(is_parallel(row, each.rising()[0]) for each in transition.guard)


def _ends(transition: Transition, guarded: Polytope, firing: Polytope) -> list[Polytope]:
    """The least and the most depth in the guard. What holds at both holds between them."""
    if firing.is_empty():
        return []
    if len(transition.guard) != 1:
        return [firing]
    row = transition.guard[0].rising()[0]
    low, high = firing.lowest(row), firing.highest(row)
    ends = [end for end in (low, high) if end < inf]
    return [guarded.above(row, end).below(row, end) for end in ends]


def _landing(moves: Travel, entry: Transition, side: Side, case: Polytope) -> tuple[float, float]:
    """How far out a transition leads at the worst disturbance, steered at best and at worst."""
    row, mode = side[0], entry.target
    if case.is_empty():
        return -inf, -inf
    step = moves.steps[mode]
    least = moves.push(row, step, steered=True) - moves.landed(entry, -row @ step.A, case)
    most = moves.stepped_in(entry, row, case)
    if not moves.automaton.continuous_events:
        return least, most
    if any(_guards_at(moves, mode, side)) or not all(t.guard for t in moves.leaving[mode]):
        least = most = -inf  # it leaves the mode first
    return max(least, -moves.landed(entry, -row, case)), max(most, moves.landed(entry, row, case))


def dead_ends(model: Model, each: Design) -> Iterator[str]:
    """Modes whose every motion runs into a side of the invariant, and away from each guard."""
    moves = travel(model, each)
    for index, mode in enumerate(each.automaton.modes):
        inside = moves.invariants[index]
        if any(_may_be_reached(moves, transition) for transition in moves.leaving[index]):
            continue
        for row, level in inside.sides:
            if -inf < moves.speed(index, -row, inside) < 0:
                yield (
                    f"in {mode.name}, the state always runs out of {_text(each, row, level)}, "
                    "and meets no guard on the way"
                )


def _may_be_reached(moves: Travel, transition: Transition) -> bool:
    mode = transition.source
    return all(
        moves.speed(mode, row, moves.invariants[mode]) > 0
        or any(exceeds(moves.landed(entry, row), level) for entry in moves.entering[mode])
        for row, level in (comparison.rising() for comparison in transition.guard)
    )


def trusted_sides(model: Model, each: Design) -> Iterator[tuple[int, Side]]:
    """The sides of each mode's invariant that neither a guard nor the dynamics are sure to hold."""
    moves = travel(model, each)
    for index, inside in enumerate(moves.invariants):
        for side in inside.sides:
            row, level = side
            entries = moves.entering[index]
            guarded = any(len(t.guard) == 1 for t, _, _ in _guards_at(moves, index, side))
            if each.automaton.continuous_events:
                reach = [moves.landed(entry, row) for entry in entries]
                crossed = moves.speed(index, row, inside.above(row, level)) > 0
            else:
                reach = [moves.stepped_in(entry, row) for entry in entries]
                crossed = exceeds(moves.stepped(index, row, moves.resting(index)), level)
            if (crossed and not guarded) or any(exceeds(value, level) for value in reach):
                yield index, side


def on_trust(model: Model, each: Design) -> Iterator[str]:
    for index, side in trusted_sides(model, each):
        yield f"{_text(each, *side)} in {each.automaton.modes[index].name}"
