"""Builds one automaton from its part of a model file."""

from itertools import permutations

import numpy as np

from ..runtime.forms import box_extent
from ..runtime.sets.region import Region
from ..runtime.tables import Term
from . import schema
from .algebra import Form, names_in
from .equations import with_outer_bounds
from .modes import ModeBuilder
from .quantities import Quantities, wording
from .scope import Scope
from .types import Array, Automaton, Mode, Quantity, Transition, Variable
from .virtual import standstills, virtual_sensors

ONLY_MODE = "always"


class AutomatonBuilder:
    def __init__(
        self,
        file: schema.ModelFile,
        reals: tuple[Variable, ...],
        switches: list[str],
        scope: Scope,
        name: str,
        spec: schema.Automaton,
    ) -> None:
        self.file, self.reals, self.switches, self.scope = file, reals, switches, scope
        self.name, self.spec = name, spec
        self.parts = ModeBuilder(file, reals, switches, scope, name, spec)
        self.prefix, self.states = self.parts.prefix, self.parts.states
        self.modes = spec.modes or {ONLY_MODE: schema.Mode()}
        self.continuous_time = spec.dynamics.time == "continuous"

    def build(self, first_number: int) -> Automaton:
        spec, names = self.spec, list(self.modes)
        continuous_events = (spec.events or self.file.events) == "continuous"
        if continuous_events and self.states and not self.continuous_time:
            self.scope.report(
                f"{self.prefix}events",
                'events between samples need continuous dynamics; set time = "continuous" '
                "under [dynamics] and give A, B and f as rates",
            )
        modes = tuple(self.parts.build(name, mode) for name, mode in self.modes.items())
        written = [self._transition(at, first_number + at) for at in range(len(spec.transitions))]
        transitions = tuple(filter(None, written)) if written else self._implied(modes)
        if written and continuous_events:
            transitions += _followed_by_commands(transitions)
        limits, initial = _limits(modes, transitions), None
        if spec.initial_mode is not None:
            place = f"{self.prefix}initial_mode"
            initial = self.scope.find(place, spec.initial_mode, names, "a mode")
        reals, period, scope = self.parts.real_names, self.file.sample_time, self.scope
        ranges = {real.name: self.file.states.get(real.name, real).range for real in self.reals}
        return Automaton(
            name=self.name,
            states=tuple(list(self.file.states).index(state) for state in self.states),
            state_names=tuple(self.states),
            inputs=tuple(map(self.parts.real_names.index, self.parts.inputs)),
            modes=tuple(with_outer_bounds(mode, limits, self.reals) for mode in modes),
            transitions=transitions,
            initial_mode=0 if len(modes) == 1 else initial,
            continuous_time=self.continuous_time,
            # Relations that follow the switches hold from the sample that shows the change.
            continuous_events=continuous_events or not (self.states or written),
            limits=limits,
            constant_in_log=spec.constant_in_log,
            virtuals=virtual_sensors(
                spec.virtual, f"{self.prefix}virtual", ranges, self.switches, period, scope
            ),
            standstills=standstills(
                spec.standstill, f"{self.prefix}standstill", reals, period, scope
            ),
        )

    def _switch(self, name: str) -> int:
        return self.switches.index(name)

    def _transition(self, index: int, number: int) -> Transition | None:
        spec, scope = self.spec.transitions[index], self.scope
        place = f"{self.prefix}transitions[{index + 1}]"
        source = scope.find(f"{place}.from", spec.source, list(self.modes), "a mode")
        target = scope.find(f"{place}.to", spec.to, list(self.modes), "a mode")
        edges = [
            (self._switch(name), rising)
            for event in (spec.event, spec.command)
            for rising, names in ((True, event.rising), (False, event.falling))
            for name in names
        ]
        if len({switch for switch, _ in edges}) < len(edges):
            scope.report(f"{place}.event", "names a switch twice; keep one of its edges")
        if spec.urgent and not spec.guard:
            scope.report(f"{place}.urgent", "needs a guard; add one, or remove 'urgent'")
        reset = None
        if spec.reset:
            reset = np.eye(len(self.states)), np.zeros(len(self.states))
            for name, text in spec.reset.items():
                where = f"{place}.reset.{name}"
                row, constant = scope.expression(where, text, self.states, "a state here")
                if (state := scope.find(where, name, self.states, "a state here")) is not None:
                    reset[0][state], reset[1][state] = row, constant
        sensing = [self.file.switches.get(name) for name in spec.event.rising + spec.event.falling]
        tolerance = max((switch.tolerance for switch in sensing if switch), default=0.0)
        known = Quantities(
            scope, self.states, self.reals, self._true(self.parts.relations.get(spec.source, {}))
        )
        forms = scope.comparisons(f"{place}.guard", spec.guard)
        thresholds = [each for form in forms if (each := known.resolve(f"{place}.guard", form))]
        sides = [
            side for each in thresholds for side in known.outer(f"{place}.guard", each, tolerance)
        ]
        guard, forced = sides[::2], sides[1::2]
        if source is None or target is None:
            return None
        urgent = bool(guard) and spec.urgent is not False
        return Transition(
            number,
            source,
            target,
            tuple(edges),
            tuple(guard),
            reset,
            urgent,
            tuple(forced),
            tuple(thresholds),
            tolerance,
            tuple(map(wording, forms)),
        )

    def _true(self, relations: dict[str, Form]) -> dict[str, Form]:
        """A fitted relation between readings has an error of its own, so the reading serves."""
        if not self.file.fitted:
            return relations
        return {k: form for k, form in relations.items() if set(names_in(form)) & set(self.states)}

    def quantity(self, place: str, form: Form) -> Quantity | None:
        """What a switch compares, if this automaton knows all of it."""
        relations = self.parts.relations.values()
        meanings = [
            [each.get(str(name)) for name in form if name not in self.states] for each in relations
        ]
        if any(each != meanings[0] for each in meanings):
            self.scope.report(
                place, "compares an output that differs between modes; compare states"
            )
        return Quantities(
            self.scope, self.states, self.reals, self._true(next(iter(relations)))
        ).resolve(place, form)

    def _implied(self, modes: tuple[Mode, ...]) -> tuple[Transition, ...]:
        """With ``when`` and no transitions, the mode follows the switches."""
        if not any(mode.levels for mode in modes):
            return ()
        place = f"{self.prefix}modes"
        patterns = {tuple(sorted(mode.levels.items())) for mode in modes}
        if len(modes) > schema.MOST_IMPLIED_MODES:
            limit = schema.MOST_IMPLIED_MODES
            self.scope.report(place, f"more than {limit} follow the switches; split the automaton")
        elif len({frozenset(mode.levels) for mode in modes}) > 1 or len(patterns) < len(modes):
            self.scope.report(
                place,
                "with no transitions, every 'when' must name the same switches, "
                "and no two may be alike",
            )
        else:
            return tuple(
                Transition(
                    -1, a, b, tuple(sorted(modes[b].levels.items() - modes[a].levels.items())),
                )
                for a, b in permutations(range(len(modes)), 2)
            )  # fmt: skip
        return ()


def _limits(
    modes: tuple[Mode, ...], transitions: tuple[Transition, ...]
) -> tuple[tuple[float, float], ...]:
    """A box around every invariant, and around all that resets make of them."""

    def terms(row: Array) -> tuple[Term, ...]:
        return tuple(Term(at, gain) for at, gain in enumerate(row.tolist()) if gain)

    count = len(modes[0].A)
    boxes = [Region([-np.inf] * count, [np.inf] * count) for _ in modes]
    for mode, box in zip(modes, boxes, strict=True):
        for face in 2 * mode.invariant:
            box.cut(terms(face.row), face.low, face.high)
    ends = [list(zip(box.low, box.high, strict=True)) for box in boxes]
    for transition in (each for each in transitions if each.reset):
        box, (matrix, shifts) = boxes[transition.source], transition.reset or ((), ())
        extents = (box_extent(terms(row), box.low, box.high) for row in matrix)
        ends.append(
            [
                (low + shift, high + shift)
                for (low, high), shift in zip(extents, shifts, strict=True)
            ]
        )
    return tuple(
        (float(min(low for low, _ in each)), float(max(high for _, high in each)))
        for each in zip(*ends, strict=True)
    )


def _followed_by_commands(transitions: tuple[Transition, ...]) -> tuple[Transition, ...]:
    """A transition with no guard can come in the same sample as the one before it."""
    commands: dict[int, list[Transition]] = {}
    for transition in transitions:
        if transition.edges and not transition.guard:
            commands.setdefault(transition.source, []).append(transition)
    return tuple(
        Transition(-1, first.source, second.target, first.edges + second.edges)
        for first in transitions
        for second in commands.get(first.target, [])
        if first.edges and dict(first.edges).keys().isdisjoint(dict(second.edges))
    )
