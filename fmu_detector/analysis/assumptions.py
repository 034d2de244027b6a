"""The paper's assumptions, checked one by one, with what each failure costs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..design import rows
from ..design.automata import Design, design
from ..design.kalman import readers
from ..design.lookahead import neighbour
from ..design.regions import after_reset, firing_box, invariant_box
from ..model.types import Automaton, Model, Transition
from ..runtime.region import Region

_LONGEST_DWELL = 1000  # samples that the search for a mode's shortest stay covers
_SHOWN = 3


@dataclass(frozen=True)
class Finding:
    """Whether an assumption holds. ``breaks_promise`` means that false alarms are possible."""

    assumption: str
    holds: bool
    detail: str
    cost: str = ""
    breaks_promise: bool = False


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _SHOWN} more" if len(items) > _SHOWN else ""
    return "; ".join(items[:_SHOWN]) + more


def findings(model: Model) -> list[Finding]:
    designs, found = design(model), []

    def gather(
        name: str,
        check: Callable[[Model, Design], Iterator[str]],
        fine: str,
        cost: str,
        breaks: bool = False,
    ) -> None:
        several = len(designs) > 1
        faults = [
            f"{each.automaton.name}: {fault}" if several else fault
            for each in designs
            for fault in check(model, each)
        ]
        found.append(
            Finding(name, False, _listed(faults), cost, breaks)
            if faults
            else Finding(name, True, fine)
        )

    gather(
        "Independent switches",
        _unchecked,
        "guards with events tie the states to switches, which must not be driven by the readings",
        "Nothing but its own dynamics contradicts a slow drift.",
    )
    gather(
        "Current-state observability",
        _confusions,
        "the events reveal the mode, wherever it starts",
        "Several modes stay possible until the readings settle it; mode is 0 meanwhile, and "
        "detection is weaker.",
    )
    gather(
        "Every state measured",
        _unmeasured,
        "each state has its own sensor",
        "Conflicts A, B and C cannot apply there. The others that are on go on.",
    )
    gather(
        "Convergent filter",
        _unfiltered,
        "each mode's Kalman filter converges",
        "There is no θ, residual test or Conflict A, B or C in that mode, and the bounds may "
        "grow until status is 5.",
    )
    gather(
        "Stability",
        _unstable,
        "no eigenvalue lies outside the unit circle",
        "The look-ahead and any gap in the samples widen fast. The detector stays sound.",
    )
    gather(
        "Bounded input",
        _unbounded,
        "each input has a range",
        "A missing input loses the state, and δ and the guaranteed offsets may not be provable. "
        "Give a range.",
    )
    gather(
        "Guards inside invariants",
        _stray_guards,
        "each guard can fire, and leads into the next invariant",
        "A plant that gets there breaks its model and raises the alarm. Widen the invariant.",
        True,
    )
    gather(
        "Events agree with switches",
        _stray_events,
        "each event is one that its switch can give",
        "The transition is never seen, so a plant that takes it raises the alarm. Correct it.",
        True,
    )
    gather(
        "Intermediate region",
        _wide_overlaps,
        "invariants overlap only between a guard and its neighbour hyperplane",
        "The paper's Theorem 1 may not apply. Conflict D and its guarantee do not need this.",
    )
    gather(
        "Dwell time",
        _short_stays,
        "θ holds across every switch, however soon it comes",
        "The Kalman filter starts again at those switches, with a wider threshold for a while. "
        "The detector stays sound.",
    )
    gather(
        "One event in a sample",
        _double_events,
        "no mode can be entered and left between two samples",
        "Two transitions within one sample raise the alarm. Bound each state in the invariants, "
        "which bounds how fast they move; else sample faster, or merge the modes.",
        True,
    )
    gather(
        "Proved θ and δ",
        _overrides,
        "both are proved for the stated noise",
        "Conflicts A and C can be false alarms. Leave theta and delta out to have them proved.",
        True,
    )
    if model.fitted:
        cost = "A plant that strays further than in that log raises the alarm."
        found.append(
            Finding(
                "Known bounds", False, "they are fitted to a log: empirical, not proved", cost, True
            )
        )
    return found


def _unchecked(_: Model, each: Design) -> Iterator[str]:
    automaton = each.automaton
    if automaton.states and not any(t.edges and t.guard for t in automaton.transitions):
        yield "no transition has both a guard and an event"


def _confusions(_: Model, each: Design) -> Iterator[str]:
    """Two modes are confusable for ever if pairs of modes with equal events lead round a cycle."""
    automaton = each.automaton
    levels = [tuple(sorted(mode.levels.items())) for mode in automaton.modes]
    silent = [
        t for t in automaton.transitions if not t.edges and levels[t.source] == levels[t.target]
    ]
    yield from (f"{automaton.label(t)} has no event" for t in silent if t.source != t.target)
    by_event: dict[object, list[Transition]] = {}
    for transition in automaton.transitions:
        by_event.setdefault((frozenset(transition.edges), levels[transition.target]), []).append(
            transition
        )
    follows: dict[frozenset[int], set[frozenset[int]]] = {}
    for alike in by_event.values():
        for one, other in combinations(alike, 2):
            if one.target != other.target:
                sources, targets = (
                    frozenset((one.source, other.source)),
                    frozenset((one.target, other.target)),
                )
                follows.setdefault(sources, set()).add(targets)
                if len(sources) == 1:
                    yield f"{automaton.label(one)} and {automaton.label(other)} have the same event"
    while ends := [pair for pair, after in follows.items() if after.isdisjoint(follows)]:
        for pair in ends:
            del follows[pair]
    for pair in follows:
        if len(pair) == 2:
            yield (
                " and ".join(automaton.modes[at].name for at in sorted(pair))
                + " give the same events for ever"
            )
    if not automaton.transitions and len(automaton.modes) > 1 and automaton.initial_mode is None:
        yield "no event tells the modes apart"


def _unmeasured(_: Model, each: Design) -> Iterator[str]:
    for state, name in enumerate(each.automaton.state_names):
        if any(readers(mode)[state] is None for mode in each.automaton.modes):
            boxed = each.sets == "box" and len(each.automaton.states) > 1
            mend = ', and sets = "box" cannot infer it: leave that out' if boxed else ""
            yield f"{name} has no sensor of its own{mend}"


def _unfiltered(_: Model, each: Design) -> Iterator[str]:
    for mode, designed in zip(each.automaton.modes, each.modes, strict=True):
        if designed.observer is None:
            yield f"in {mode.name}, a motion that does not die out is not measured"


def _unstable(_: Model, each: Design) -> Iterator[str]:
    for mode, designed in zip(each.automaton.modes, each.modes, strict=True):
        radius = np.abs(np.linalg.eigvals(designed.step.A)).max(initial=0)
        if radius > 1 + 1e-9:
            yield f"{mode.name} has an eigenvalue of size {radius:.4g}"


def _unbounded(model: Model, each: Design) -> Iterator[str]:
    used = sum(np.abs(mode.B).sum(axis=0) for mode in each.automaton.modes)
    for index in np.flatnonzero(used):
        if not np.isfinite(model.reals[index].range).all():
            yield f"{model.reals[index].name} has no range"


def entries(
    model: Model, each: Design, settled: bool = False
) -> Iterator[tuple[Transition, Region | None]]:
    """Each written transition, with a box around the states with which it enters its target.

    ``settled`` leaves out the first sample, at which the state can be anywhere in the invariant.
    """
    inputs = rows.any_input(model)
    for index, mode in enumerate(each.tables.modes):
        for written, transition in zip(
            each.automaton.leaving(index), mode.transitions, strict=True
        ):
            box = firing_box(
                mode, transition, each.modes[index].occupied if settled else invariant_box(mode)
            )
            if box is not None and each.tables.slices and transition.urgent:
                box.avoid(transition.guard)
            if written.number >= 0:
                yield written, box and after_reset(box, transition, inputs)


def _stray_guards(model: Model, each: Design) -> Iterator[str]:
    for transition, box in entries(model, each):
        label = each.automaton.label(transition)
        if box is None:
            yield f"the guard of {label} lies outside the invariant"
        elif all(
            landing.cut_all(each.tables.modes[transition.target].invariant) >= 0
            for landing in (
                box.copy(),
                box.step(each.tables.modes[transition.target].step, rows.any_input(model)),
            )
        ):
            yield f"{label} lands outside the next invariant"


def _stray_events(model: Model, each: Design) -> Iterator[str]:
    automaton = each.automaton
    names = [switch.name for switch in model.switches]
    plain = [name.replace("_", "").lower() for name in names]
    for transition in (t for t in automaton.transitions if t.number >= 0):
        source, target = (
            automaton.modes[at].levels for at in (transition.source, transition.target)
        )
        label = automaton.label(transition)
        for switch, rising in transition.edges:
            if source.get(switch) == rising or target.get(switch) == (not rising):
                yield f"in {label}, {model.edge_text((switch, rising))} against the modes' 'when'"
            twins = [
                names[at] for at, name in enumerate(plain) if name == plain[switch] and at != switch
            ]
            if twins and switch not in source | target:
                yield f"{label} names {names[switch]}, which looks like a slip for {twins[0]}"


def overlaps(each: Design) -> Iterator[tuple[int, int, Region]]:
    """The intermediate region: where the invariants of two modes meet."""
    modes = each.tables.modes
    boxes = [invariant_box(mode) for mode in modes]
    for one, other in combinations(range(len(modes) if each.automaton.states else 0), 2):
        box = boxes[one].copy()
        if box.cut_all(modes[other].invariant) < 0:
            yield one, other, box


def _wide_overlaps(_: Model, each: Design) -> Iterator[str]:
    automaton: Automaton = each.automaton
    boxes = [invariant_box(mode) for mode in each.tables.modes]
    guards = [[c for t in automaton.leaving(at) for c in t.guard] for at in range(len(boxes))]

    def confined(mode: int, box: Region) -> bool:
        for guard in guards[mode]:
            face, level = neighbour(guard, boxes[mode]), guard.level
            low, high = box.extent(rows.terms(guard.row))
            slack = 1e-9 * (1 + abs(level))
            if (
                face is not None
                and min(face, level) - slack <= low
                and high <= max(face, level) + slack
            ):
                return True
        return False

    for one, other, box in overlaps(each):
        if not confined(one, box) and not confined(other, box):
            yield (
                f"{automaton.modes[one].name} and {automaton.modes[other].name} overlap more widely"
            )


def shortest_stays(model: Model, each: Design) -> dict[int, int]:
    """For each mode that can be entered and left, a lower bound on the samples spent in it."""
    inputs, stays = rows.any_input(model), dict[int, int]()
    for transition, box in entries(model, each):
        mode = each.tables.modes[transition.target]
        if box is None or not mode.transitions:
            continue
        count = 0
        while count < stays.get(transition.target, _LONGEST_DWELL):
            box = box.step(mode.step, inputs)
            count += 1
            if box.cut_all(mode.invariant) >= 0 or any(
                firing_box(mode, t, box) for t in mode.transitions
            ):
                break
        stays[transition.target] = count
    return stays


def _short_stays(_: Model, each: Design) -> Iterator[str]:
    automaton = each.automaton
    if not automaton.states or not automaton.transitions:
        return
    if automaton.continuous_events:
        yield "θ is not carried across events between samples"
    elif not each.tables.carries:
        yield "θ cannot be carried across switches between these dynamics"
    if not automaton.continuous_events and any(t.reset for t in automaton.transitions):
        yield "θ is not carried across resets"


def _double_events(model: Model, each: Design) -> Iterator[str]:
    inputs = rows.any_input(model)
    for transition, box in entries(model, each) if each.tables.slices else ():
        mode = each.tables.modes[transition.target]
        for _ in range(each.tables.slices if box else 0):
            assert box is not None
            swept = box.sweep(mode.velocity, mode.sweep, inputs)
            if any(t.guard and firing_box(mode, t, swept) for t in mode.transitions):
                yield f"{each.automaton.modes[transition.target].name} may last less than a sample"
                break
            box = box.step(mode.slice, inputs)


def _overrides(model: Model, each: Design) -> Iterator[str]:
    conflicts = model.settings.conflicts
    pairs = list(zip(each.automaton.modes, each.modes, each.tables.modes, strict=True))
    for mode, designed, built in pairs:
        if built.readers and "C" in conflicts and not designed.delta_proved:
            yield f"δ = {designed.delta} is too long in {mode.name}"
    if "A" in conflicts and any(
        built.readers and d.observer is not None and np.any(built.filter.theta < d.observer.theta)
        for _, d, built in pairs
    ):
        yield "θ is set below its proved value"
