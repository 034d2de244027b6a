"""The paper's assumptions, checked one by one, with what each failure costs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..design import rows
from ..design.automata import Design, design
from ..design.kalman import readers
from ..design.lookahead import neighbour
from ..design.regions import invariant_box
from ..model.types import Array, Automaton, Model
from ..phrases import abridged
from ..runtime.region import Region
from .invariants import bad_landings, dead_ends, on_trust, overshoots
from .stays import double_events, entries, shortest_stays
from .switches import confusions, stray_events

__all__ = ["Finding", "entries", "findings", "overlaps", "shortest_stays"]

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
    return abridged(items, _SHOWN, "; ")


def findings(model: Model) -> list[Finding]:
    designs, found = design(model), []

    def said(check: Callable[[Model, Design], Iterator[str]]) -> list[str]:
        several = len(designs) > 1
        faults = (
            f"{each.automaton.name}: {fault}" if several else fault
            for each in designs
            for fault in check(model, each)
        )
        return list(dict.fromkeys(faults))

    def gather(
        name: str,
        check: Callable[[Model, Design], Iterator[str]],
        fine: str,
        cost: str,
        breaks: bool = False,
    ) -> None:
        faults = said(check)
        found.append(
            Finding(name, False, _listed(faults), cost, breaks)
            if faults
            else Finding(name, True, fine)
        )

    gather(
        "Independent switches",
        _unchecked,
        "switches sense the states, and must not be driven by the readings",
        "Nothing but its own dynamics contradicts a slow drift.",
    )
    gather(
        "Current-state observability",
        confusions,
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
        bad_landings,
        "each guard can fire, and leads into the next invariant",
        "A plant that gets there breaks its model and raises the alarm. Widen the invariant.",
        True,
    )
    gather(
        "Room past the guards",
        overshoots,
        "each invariant holds what the state travels before a guard is noticed",
        "An honest plant overshoots, and raises the alarm. If it switches the instant that it "
        'reaches a guard, set events = "continuous" instead.',
        True,
    )
    trusted = _listed(said(on_trust))
    gather(
        "Invariants can be kept",
        dead_ends,
        f"the plant and its controller are trusted to keep {trusted}"
        if trusted
        else "the guards and the dynamics keep them all",
        "An honest plant leaves its model, and raises the alarm. Add a transition there, or drop "
        "that side of the invariant.",
        True,
    )
    gather(
        "Events agree with switches",
        stray_events,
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
        double_events,
        "no mode can be entered and left between two samples",
        "Two transitions within one sample raise the alarm. If the plant switches only at samples, "
        'set events = "sampled" instead.',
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
    sensed = automaton.trips or any(t.edges and t.guard for t in automaton.transitions)
    if automaton.states and not sensed:
        yield "no switch has an 'on', and no transition has both a guard and an event"


def _unmeasured(_: Model, each: Design) -> Iterator[str]:
    for state, name in enumerate(each.automaton.state_names):
        if any(readers(mode)[state] is None for mode in each.automaton.modes):
            boxed = each.sets == "box" and len(each.automaton.states) > 1
            mend = ', and sets = "box" cannot infer it: leave that out' if boxed else ""
            yield f"{name} has no sensor of its own{mend}"


def _unfiltered(_: Model, each: Design) -> Iterator[str]:
    for mode, designed in zip(each.automaton.modes, each.modes, strict=True):
        if designed.observer is not None:
            continue
        C = np.array([output.C for output in mode.outputs]).reshape(len(mode.outputs), len(mode.A))
        if hidden := [each.automaton.state_names[at] for at in _hidden(designed.step.A, C)]:
            yield f"in {mode.name}, a motion of {_listed(hidden)} neither dies out nor is measured"
        else:
            yield (
                f"in {mode.name}, each lasting motion is measured, but the filter settles too "
                "slowly to be proved: give each state some disturbance, or sample more slowly"
            )


def _hidden(A: Array, C: Array) -> list[int]:
    """The states in a lasting motion that no sensor sees, by Hautus's test."""
    sizes = np.abs(C).max(axis=1, keepdims=True, initial=0)
    seen, hidden = C / np.where(sizes > 0, sizes, 1), np.zeros(len(A), bool)
    for value in np.linalg.eigvals(A):
        if abs(value) >= 1 - 1e-12:
            _, gains, directions = np.linalg.svd(np.vstack([A - value * np.eye(len(A)), seen]))
            hidden |= (np.abs(directions[gains < 1e-11]) > 1e-6).any(axis=0)
    return np.flatnonzero(hidden).tolist()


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
