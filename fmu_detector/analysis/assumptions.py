"""The assumptions of the paper and of the set-membership estimator, checked one by one.

Detectability is decided by the Hautus test: rank [A − λI; C] = n for each eigenvalue with |λ| ≥ 1
(Hautus, "Controllability and observability conditions of linear autonomous systems", Indagationes
Mathematicae, 1969). It is exact up to the tolerance of the rank.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..design import rows
from ..design.automata import Design, design
from ..design.lookahead import neighbour
from ..design.observer import readers
from ..design.regions import invariant_box
from ..model.types import Array, Automaton, Model
from ..phrases import abridged, counted
from ..runtime.sets.region import Region
from .attackability import curved_axes
from .dwell_times import double_events
from .invariants import assumed_invariants, blocking_modes, infeasible_transitions, overshoots
from .switches import impossible_events, indistinguishable_modes

_SHOWN = 3


@dataclass(frozen=True)
class Finding:
    """Whether an assumption holds and, if not, its ``cost``: what follows, and what to do.

    ``breaks_promise`` means that false alarms are possible. ``needs_attention`` is true then, and
    also where a change to the model would let the detector catch much more.
    """

    assumption: str
    holds: bool
    detail: str
    cost: str = ""
    breaks_promise: bool = False
    needs_attention: bool = False


def _listed(items: list[str]) -> str:
    return abridged(items, _SHOWN, "; ")


def findings(model: Model) -> list[Finding]:
    designs, found = design(model), []

    def faults_of(check: Callable[[Model, Design], Iterator[str]]) -> list[str]:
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
        if_met: str,
        cost: str,
        breaks: bool = False,
        warns: bool = False,
    ) -> None:
        faults = faults_of(check)
        found.append(
            Finding(name, False, _listed(faults), cost, breaks, breaks or warns)
            if faults
            else Finding(name, True, if_met)
        )

    gather(
        "Independent switches",
        _no_sensing_switch,
        "switches sense the states; in the plant, they must not be derived from the readings",
        "Only the dynamics and other sensors can then expose a slow drift. If the plant has a "
        "limit or level switch, add it under [switches], with the condition at which it is 'on'.",
        warns=True,
    )
    gather(
        "Current-state observability",
        indistinguishable_modes,
        "the events reveal the mode, wherever it starts",
        "Until the readings rule out all modes but one, the output mode is 0 and detection is "
        "weaker. If a switch tells these modes apart, name it in an 'event' or a 'when'.",
        warns=True,
    )
    gather(
        "Every state measured",
        _unmeasured,
        "each state has its own sensor",
        "Conflicts A, B and C do not apply there. The others need no sensor for each state.",
        warns=any(_box_hides_states(each) for each in designs),
    )
    gather(
        "Convergent filter",
        _divergent_filters,
        "each mode's Kalman filter converges"
        if all(automaton.is_linear for automaton in model.automata)
        else "each lasting motion of the states that enter linearly is measured",
        "That mode has no residual test and no Conflict A, B or C, and the state's bounds may grow "
        "without limit (status 5). Measure each such state, or bound it in the invariant.",
        warns=True,
    )
    gather(
        "Stability",
        _unstable,
        "no linear mode has an eigenvalue outside the unit circle",
        "The state's bounds widen fast while samples are missing.",
    )
    gather(
        "Bounded input",
        _unbounded,
        "each input has a range",
        "One missing value of it leaves the state unbounded, and `bounds` may find no offset that "
        "is sure to be caught. Give it a range.",
        warns=True,
    )
    gather(
        "Guards inside invariants",
        infeasible_transitions,
        "each guard can fire, and leads into the next invariant",
        "A plant that gets there breaks its model and raises the alarm. Widen the invariant.",
        True,
    )
    gather(
        "Room past the guards",
        overshoots,
        "each invariant holds what the state travels before a guard is noticed",
        "The plant's own overshoot raises the alarm. If it switches the instant that it "
        'reaches a guard, set events = "continuous" instead.',
        True,
    )
    assumed = _listed(faults_of(assumed_invariants))
    gather(
        "Invariants can be kept",
        blocking_modes,
        f"the plant and its controller are assumed to keep {assumed}"
        if assumed
        else "the guards and the dynamics keep them all",
        "The plant leaves its model with no attack, and raises the alarm. Add a transition there, "
        "or drop that side of the invariant.",
        True,
    )
    gather(
        "Events agree with switches",
        impossible_events,
        "each event is one that its switch can give",
        "The transition is never seen, so a plant that takes it raises the alarm. Correct its "
        "event.",
        True,
    )
    gather(
        "Intermediate region",
        _wide_overlaps,
        "invariants overlap only between a guard and the invariant's nearest side",
        "Theorem 1 of Wang et al. may not apply. Conflict D and its guarantee do not need it.",
    )
    gather(
        "Dwell time",
        _needs_dwell_time,
        "the Kalman filter's error bound θ holds across every transition, however soon it comes",
        "After such a transition, the residual's threshold is wider until the filter converges.",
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
        "the model sets no error bound θ or look-ahead δ that the stated noise can violate",
        "Noise alone can then raise the alarm. Remove theta and delta from the model, so that "
        "proved values are used.",
        True,
    )
    if model.derived:
        how = "fitted to runs of" if model.fitted else "sampled from"
        detail = f"the bounds were {how} an FMU, so they are empirical, not proved"
        cost = (
            "A plant that strays further than that FMU did where it was tried raises the alarm. "
            "Run `monitor` on an attack-free log of the real plant to see how often."
        )
        found.append(Finding("Known bounds", False, detail, cost, True, True))
    elif model.fitted:
        detail = "the bounds are fitted to a log, so they are empirical, not proved"
        cost = (
            "A plant that strays further than in that log raises the alarm. Run `monitor` on "
            "another attack-free log to see how often."
        )
        found.append(Finding("Known bounds", False, detail, cost, True, True))
    return found


def _no_sensing_switch(_: Model, each: Design) -> Iterator[str]:
    automaton = each.automaton
    sensed = automaton.trips or any(t.edges and t.guard for t in automaton.transitions)
    if automaton.states and not sensed:
        yield "no switch senses a state, as none has an 'on' or reports a guarded transition"


def _unmeasured_states(automaton: Automaton) -> list[str]:
    sensors = [readers(mode) for mode in automaton.modes]
    names = enumerate(automaton.state_names)
    return [name for state, name in names if any(mode[state] is None for mode in sensors)]


def _box_hides_states(each: Design) -> bool:
    """A box forgets how states are related, so it cannot infer one from another."""
    boxed = each.sets == "box" and len(each.automaton.states) > 1
    return boxed and bool(_unmeasured_states(each.automaton))


def _unmeasured(_: Model, each: Design) -> Iterator[str]:
    if names := _unmeasured_states(each.automaton):
        remedy = ', and sets = "box" cannot infer a state: leave that setting out'
        yield f"no sensor reads {abridged(names)} directly{remedy * _box_hides_states(each)}"


def _divergent_filters(model: Model, each: Design) -> Iterator[str]:
    for mode, designed in zip(each.automaton.modes, each.modes, strict=True):
        if designed.observer is not None:
            continue
        C = np.array([output.C for output in mode.outputs]).reshape(len(mode.outputs), len(mode.A))
        # A constant's bounds never grow, and nothing general can be said of a nonlinear state.
        fixed = [model.states[at].constant for at in each.automaton.states]
        C = np.vstack([C, curved_axes(mode), np.eye(len(mode.A))[fixed]])
        if unobserved := [
            each.automaton.state_names[at] for at in _undetectable(designed.step.A, C)
        ]:
            states = abridged(unobserved, _SHOWN)
            yield f"in {mode.name}, a motion of {states} neither dies out nor is measured"
        elif not each.tables.varying:
            yield (
                f"in {mode.name}, the plant is detectable, but the filter converges too slowly to "
                "bound its error: give each state some disturbance, or sample more slowly"
            )


def _undetectable(A: Array, C: Array) -> list[int]:
    """The states in an undetectable eigenvector: rank [A − λI; C] < n for some |λ| ≥ 1."""
    sizes = np.abs(C).max(axis=1, keepdims=True, initial=0)
    seen, unobserved = C / np.where(sizes > 0, sizes, 1), np.zeros(len(A), bool)
    for value in np.linalg.eigvals(A):
        if abs(value) >= 1 - 1e-12:
            _, gains, directions = np.linalg.svd(np.vstack([A - value * np.eye(len(A)), seen]))
            unobserved |= (np.abs(directions[gains < 1e-11]) > 1e-6).any(axis=0)
    return np.flatnonzero(unobserved).tolist()


def _unstable(_: Model, each: Design) -> Iterator[str]:
    for mode, designed in zip(each.automaton.modes, each.modes, strict=True):
        radius = np.abs(np.linalg.eigvals(designed.step.A)).max(initial=0)
        if radius > 1 + 1e-9 and not mode.state_equations.nodes:
            yield f"mode {mode.name} has an eigenvalue of magnitude {radius:.4g}"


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
            pair = f"{automaton.modes[one].name} and {automaton.modes[other].name}"
            yield f"the invariants of {pair} overlap on both sides of a guard, or away from it"


def _needs_dwell_time(_: Model, each: Design) -> Iterator[str]:
    automaton = each.automaton
    if not automaton.states or not automaton.transitions or each.tables.varying:
        return
    if automaton.continuous_events:
        yield "the error bound θ is not proved across a transition between samples"
    elif not each.tables.carries:
        yield "no single error bound θ is proved across the transitions between these dynamics"
    if not automaton.continuous_events and any(t.reset for t in automaton.transitions):
        yield "the error bound θ is not proved across a reset"


def _overrides(model: Model, each: Design) -> Iterator[str]:
    conflicts = model.settings.conflicts
    pairs = list(zip(each.automaton.modes, each.modes, each.tables.modes, strict=True))
    for mode, designed, built in pairs:
        if built.readers and "C" in conflicts and not designed.delta_proved:
            ahead = counted(designed.delta, "sample")
            yield f"the look-ahead δ = {ahead} is too long in {mode.name}"
    if "A" in conflicts and any(
        built.readers and d.observer is not None and np.any(built.filter.theta < d.observer.theta)
        for _, d, built in pairs
    ):
        yield "the bound θ on the Kalman filter's error is set below its proved value"
    if each.tables.varying and any(
        built.readers and any(built.filter.theta) and set("ABC") & set(conflicts)
        for _, _, built in pairs
    ):
        yield "the bound θ is set by hand, where the filter's error bound varies with each sample"
