"""Builds one automaton from its part of a model file."""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from . import schema
from .scope import Scope
from .types import Array, Automaton, Constraint, Mode, Relation, Transition, Variable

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
        self.prefix = f"automata.{name}." if file.automata else ""
        self.real_names = [real.name for real in reals]
        self.states = self._names("states", spec.states, list(file.states), "a state")
        self.inputs = self._names("inputs", spec.inputs, self.real_names, "a Real signal")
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
        modes = tuple(self._mode(name, mode) for name, mode in self.modes.items())
        written = [self._transition(at, first_number + at) for at in range(len(spec.transitions))]
        transitions = tuple(filter(None, written)) if written else self._implied(modes)
        if written and continuous_events:
            transitions += _followed_by_commands(transitions)
        initial = None
        if spec.initial_mode is not None:
            place = f"{self.prefix}initial_mode"
            initial = self.scope.find(place, spec.initial_mode, names, "a mode")
        return Automaton(
            name=self.name,
            states=tuple(list(self.file.states).index(state) for state in self.states),
            state_names=tuple(self.states),
            inputs=tuple(self.real_names.index(name) for name in self.inputs),
            modes=modes,
            transitions=transitions,
            initial_mode=0 if len(modes) == 1 else initial,
            continuous_time=self.continuous_time,
            # Relations that follow the switches hold from the sample that shows the change.
            continuous_events=continuous_events or not (self.states or written),
        )

    def _names(self, key: str, chosen: list[str], names: list[str], kind: str) -> list[str]:
        place = self.prefix + key
        if len(set(chosen)) < len(chosen):
            self.scope.report(place, "names one twice; remove the repeat")
        found = (self.scope.find(place, name, names, kind) for name in dict.fromkeys(chosen))
        return [names[index] for index in found if index is not None]

    def _mode(self, name: str, mode: schema.Mode) -> Mode:
        place = f"{self.prefix}modes.{name}"
        if mode.dynamics.time not in (None, self.spec.dynamics.time or "discrete"):
            self.scope.report(
                f"{place}.dynamics.time", "must be the same in all modes; set it under [dynamics]"
            )
        A, B, f = self._motion(place, mode)
        levels = {self._switch(switch): level for switch, level in mode.when.items()}
        return Mode(
            name=name,
            A=A,
            B=B,
            f=f,
            disturbance=self._disturbance(place, mode),
            outputs=self._outputs(place, mode),
            invariant=self._invariant(f"{place}.invariant", mode),
            levels=levels,
            delta=mode.delta,
        )

    def _entry(self, place: str, mode: schema.Mode, key: str) -> tuple[str, Any]:
        """A mode's own matrix, or else the shared one, with the place where it is written."""
        own = getattr(mode.dynamics, key)
        if own is not None:
            return f"{place}.dynamics.{key}", own
        return f"{self.prefix}dynamics.{key}", getattr(self.spec.dynamics, key)

    def _matrix(
        self, place: str, mode: schema.Mode, key: str, shape: tuple[int, int], meaning: str
    ) -> Array | None:
        where, rows = self._entry(place, mode, key)
        return None if rows is None else self.scope.matrix(where, rows, shape, meaning)

    def _vector(self, place: str, mode: schema.Mode, key: str, size: int, meaning: str) -> Array:
        where, values = self._entry(place, mode, key)
        return np.zeros(size) if values is None else self.scope.vector(where, values, size, meaning)

    def _over_signals(self, matrix: Array | None, rows: int) -> Array:
        wide = np.zeros((rows, len(self.reals)))
        if matrix is not None:
            wide[:, [self.real_names.index(name) for name in self.inputs]] = matrix
        return wide

    def _motion(self, place: str, mode: schema.Mode) -> tuple[Array, Array, Array]:
        n, m = len(self.states), len(self.inputs)
        A = self._matrix(place, mode, "A", (n, n), "a row and a column for each state")
        B = self._matrix(place, mode, "B", (n, m), "a row for each state, a column for each input")
        f = self._vector(place, mode, "f", n, "one for each state")
        if A is None:
            A = np.full((n, n), np.nan)
            if self.scope.allow_unknown:
                B = np.full((n, m), np.nan) if B is None else B
                f = f if self._entry(place, mode, "f")[1] else np.full(n, np.nan)
            elif n:
                self.scope.report(
                    f"{self.prefix}dynamics.A", "is missing; add it, or run `fmu-detector fit`"
                )
        return A, self._over_signals(B, n), f

    def _disturbance(self, place: str, mode: schema.Mode) -> Array:
        for name in mode.disturbance:
            self.scope.find(f"{place}.disturbance", name, self.states, "a state here")
        bounds = [mode.disturbance.get(s, self.file.states[s].disturbance) for s in self.states]
        for name, bound in zip(self.states, bounds, strict=True):
            if bound is None and not self.scope.allow_unknown:
                self.scope.report(
                    f"states.{name}.disturbance",
                    "is missing; give the most that the model's equation can be off (0 if exact)",
                )
        return np.array([bound or 0.0 for bound in bounds])

    def _outputs(self, place: str, mode: schema.Mode) -> tuple[Relation, ...]:
        """Each signal's relation: the mode's, else the automaton's, else the signal's own."""
        file, n = self.file, len(self.states)
        relations = self._matrix_outputs(place, mode)
        for index, name in enumerate(self.states):
            if file.states[name].noise is not None:
                zeros = np.zeros(len(self.reals))
                relations[name] = Relation(
                    self.real_names.index(name), np.eye(n)[index], zeros, 0, 0
                )
        noises = {name: file.states[name].noise for name in self.states}
        noises |= {name: output.noise for name, output in file.outputs.items()}
        layers: list[tuple[str, dict[str, schema.Relation] | dict[str, schema.Output]]] = [
            ("outputs", {k: v for k, v in file.outputs.items() if self._is_mine(k, v)}),
            (f"{self.prefix}outputs", self.spec.outputs),
            (f"{place}.outputs", mode.outputs),
        ]
        measured = [real.name for real in self.reals if not real.is_input]
        for where, layer in layers:
            for name, entry in layer.items():
                if self.scope.find(where, name, measured, "a measured signal") is None:
                    continue
                if entry.equals is not None:
                    relations[name] = self._relation(f"{where}.{name}.equals", name, entry.equals)
                if entry.noise is not None:
                    noises[name] = entry.noise
        for name in relations:
            if noises.get(name) is None and not self.scope.allow_unknown:
                self.scope.report(f"outputs.{name}.noise", "is missing; give the sensor's bound")
        return tuple(
            replace(r, noise=(noises.get(name) or 0.0) + self.reals[r.signal].resolution / 2)
            for name, r in sorted(relations.items(), key=lambda item: item[1].signal)
        )

    def _is_mine(self, name: str, output: schema.Output) -> bool:
        """With several automata, a shared output belongs to those that hold its states."""
        if not self.file.automata or output.equals is None:
            return True
        every = list(self.file.states)
        others = [real for real in self.real_names if real not in every]
        place = f"outputs.{name}.equals"
        row, _ = self.scope.expression(place, output.equals, every + others, "known", True)
        used = {state for state, gain in zip(every, row, strict=False) if gain != 0}
        return used <= set(self.states) if used else self.name == next(iter(self.file.automata))

    def _relation(self, place: str, name: str, text: str) -> Relation:
        # A name that is both a state here and a signal means the state.
        names = self.states + self.real_names
        row, offset = self.scope.expression(place, text, names, "a state or signal here", True)
        signal, n = self.real_names.index(name), len(self.states)
        if row[n + signal] != 0:
            self.scope.report(place, f"uses {name} itself; write it in terms of the others")
        return Relation(signal, row[:n], row[n:], offset, 0.0)

    def _matrix_outputs(self, place: str, mode: schema.Mode) -> dict[str, Relation]:
        listed = self.spec.outputs if self.file.automata else self.file.outputs
        names = [k for k, v in listed.items() if v.equals is None and k in self.file.outputs]
        p, n, m = len(names), len(self.states), len(self.inputs)
        rows = "a row for each output that has no 'equals'"
        C = self._matrix(place, mode, "C", (p, n), f"{rows}, a column for each state")
        D = self._matrix(place, mode, "D", (p, m), f"{rows}, a column for each input")
        c = self._vector(place, mode, "c", p, rows)
        if C is None and D is None:
            return {}
        C, D = np.zeros((p, n)) if C is None else C, self._over_signals(D, p)
        return {
            name: Relation(self.real_names.index(name), C[at], D[at], float(c[at]), 0.0)
            for at, name in enumerate(names)
        }

    def _invariant(self, place: str, mode: schema.Mode) -> tuple[Constraint, ...]:
        if isinstance(mode.invariant, list):
            return self.scope.conditions(place, mode.invariant, self.states, "a state here")
        constraints = []
        for subject, (low, high) in mode.invariant.items():
            known = len(self.scope.problems)
            row, constant = self.scope.expression(place, subject, self.states, "a state here")
            if len(self.scope.problems) == known and (low, high) != (-np.inf, np.inf):
                constraints += self.scope.constraint(place, row, low - constant, high - constant)
        return tuple(constraints)

    def _switch(self, name: str) -> int:
        return self.switches.index(name)

    def _transition(self, index: int, number: int) -> Transition | None:
        spec, scope = self.spec.transitions[index], self.scope
        place = f"{self.prefix}transitions[{index + 1}]"
        source = scope.find(f"{place}.from", spec.source, list(self.modes), "a mode")
        target = scope.find(f"{place}.to", spec.to, list(self.modes), "a mode")
        guard = scope.conditions(f"{place}.guard", spec.guard, self.states, "a state here")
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
        if source is None or target is None:
            return None
        urgent = bool(guard) and spec.urgent is not False
        return Transition(number, source, target, tuple(edges), guard, reset, urgent)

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
