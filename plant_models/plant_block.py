"""The plant's ports and tables, for a model."""

import math
import re
from pathlib import Path

import numpy as np

from fmu_detector.design import rows
from fmu_detector.design.automata import design
from fmu_detector.design.regions import invariant_box
from fmu_detector.documents import format_document, validate
from fmu_detector.errors import InputError
from fmu_detector.fmi.block import BlockSpec, Port, PortList
from fmu_detector.fmi.detector_block import signal_ports
from fmu_detector.model.scope import Scope
from fmu_detector.model.types import Model
from fmu_detector.runtime.tables import Affine

from . import machines, schema
from .parameters import parameter_places
from .reporters import reporters
from .runtime import plant_tables as tables
from .runtime.plant import PlantBlock

NOISES = ("none", "gaussian", "uniform", "bounds")


def plant_block(model: Model) -> BlockSpec:
    if "plant" not in model.cache:
        model.cache["plant"] = _PlantBuilder(model).build()
    spec: BlockSpec = model.cache["plant"]
    return spec


def switching_levels(model: Model, signal: int) -> set[float]:
    """The readings of one signal at which the plant's controller changes rule."""
    controls = plant_block(model).tables.controls if "plant" in model.document else ()
    strips = [strip for control in controls for rule in control.rules for strip in rule.when]
    own = [strip for strip in strips if strip.terms == ((signal, 1.0),)]
    return {side for strip in own for side in (strip.low, strip.high) if math.isfinite(side)}


class _PlantBuilder:
    def __init__(self, model: Model) -> None:
        plant, problems = validate(schema.Plant, model.document.get("plant", {}), "plant")
        if plant is None:
            raise InputError(model.source, problems)
        self.model, self.plant, self.scope = model, plant, Scope(problems)
        self.state_names = [state.name for state in model.states]
        self.real_names = [real.name for real in model.reals]
        self.ports = PortList()

    def build(self) -> BlockSpec:
        model, ports = self.model, self.ports
        self._add_parameters()
        ports.add("commands")
        controls = self._controls()
        feedback = self._feedback(controls)
        switch_ports = {
            switch: self._input(
                f"{model.switches[switch].name}_command", "Boolean", "Level asked for"
            )
            for switch in machines.commanded_switches(model)
        }
        text = "While true, each input takes its fail-safe value"
        ports.add("fail_safe", Port("fail_safe", "input", "Boolean", text))
        self._add_outputs()
        built = tables.PlantTables(
            real_count=len(model.reals),
            state_count=len(model.states),
            machines=machines.machines(model, self.scope),
            controls=controls,
            contacts=machines.contacts(model, switch_ports),
            reporters=reporters(model),
            parameter_count=len(parameter_places(model)),
            constants=tuple(
                tables.Constant(at, *state.range)
                for at, state in enumerate(model.states)
                if state.constant
            ),
            dead_times=self._dead_times(),
            feedback=feedback,
            flags=tuple(self._flag(name, modes) for name, modes in self.plant.flags.items()),
            unsafe=tuple(
                machines.exact_strips(
                    self.scope.conditions("plant.unsafe", [text], self.state_names, "a state")
                )
                for text in self.plant.unsafe
            ),
            input_acts_after=int(model.input_acts_after),
            period=model.sample_time,
            ports=tables.PlantPorts(**ports.firsts),
        )
        if self.scope.problems:
            raise InputError(model.source, self.scope.problems)
        regimes = [regime for machine in built.machines for regime in machine.regimes]
        curves = [c for regime in regimes for c in (regime.state_curve, regime.output_curve)]
        return BlockSpec(
            role="plant",
            model_name=model.name,
            description=f"Simulated plant of {model.name}, with its controller and seeded noise",
            source=model.source,
            period=model.sample_time,
            ports=tuple(ports.ports),
            tables=built,
            block=PlantBlock,
            c_file=Path(__file__).parent / "runtime" / "plant.c",
            sizes={
                "REALS": len(model.reals),
                "SWITCHES": len(model.switches),
                "STATES": len(model.states),
                "AUTOMATA": len(model.automata),
                "NODES": max(len(curve.parameters) for curve in curves),
                "INTEGRATED": max(len(r.motion) * bool(r.state_curve.parameters) for r in regimes),
                "PARAMETERS": built.parameter_count,
                "PAST": sum(each.samples + 3 for each in built.dead_times),
                "EQUATION_VARIABLES": 0,
                "THRESHOLDS": max(
                    (len(j.thresholds) for r in regimes for j in r.jumps),
                    default=0,
                ),
                "REPORTERS": len(built.reporters),
                "LAG": max((int(each.latest) for each in built.reporters), default=0),
            },
            messages=("", "noise must be 0, 1, 2 or 3.", "A start mode is no mode's number."),
            model_text=format_document(model.document),
        )

    def _dead_times(self) -> tuple[tables.DeadTime, ...]:
        found, ring = [], 0
        for at in (at for at, real in enumerate(self.model.reals) if real.dead_time):
            samples, share = self.model.delay_of(at)
            found.append(tables.DeadTime(at, samples, share, ring))
            ring += samples + 3
        return tuple(found)

    def _input(self, name: str, kind: str, text: str, unit: str = "") -> int:
        self.ports.ports.append(
            Port(name, "input", "Real" if kind == "Real" else "Boolean", text, unit)
        )
        return len(self.ports.ports) - 1

    def _add_parameters(self) -> None:
        model, ports = self.model, self.ports
        ports.add("seed", Port("seed", "parameter", "Integer", "Seed of the noise"))
        kinds = ", ".join(f"{code} {name}" for code, name in enumerate(NOISES))
        ports.add("noise", Port("noise", "parameter", "Integer", f"Noise: {kinds}", start=1))
        modes = self._start_modes()
        text = "Mode at the start, counted from 1"
        ports.add(
            "start_modes",
            *(
                Port(f"start_{model.mode_port(at)}", "parameter", "Integer", text, start=mode + 1)
                for at, mode in enumerate(modes)
            ),
        )
        starts = self._start_states(modes)
        texts = {False: "{} at the start", True: f"{{}}; {tables.DRAWN:g} draws it from its range"}
        ports.add(
            "start_states",
            *(
                Port(
                    f"start_{s.name}",
                    "parameter",
                    "Real",
                    texts[s.constant].format(s.name),
                    s.unit,
                    x,
                )
                for s, x in zip(model.states, starts, strict=True)
            ),
        )

    def _start_modes(self) -> list[int]:
        automata, chosen = self.model.automata, self.plant.start_mode
        by_name = {automata[0].name: chosen} if isinstance(chosen, str) else chosen
        modes = [automaton.initial_mode or 0 for automaton in automata]
        for name, mode in by_name.items():
            at = self.scope.find(
                "plant.start_mode", name, [a.name for a in automata], "an automaton"
            )
            if at is not None:
                names = [each.name for each in automata[at].modes]
                modes[at] = self.scope.find("plant.start_mode", mode, names, "a mode") or 0
        levels: dict[int, bool] = {}
        for at, automaton in enumerate(automata):
            if automaton.initial_mode is None and automaton.name not in by_name:
                agree = (
                    index
                    for index, mode in enumerate(automaton.modes)
                    if all(levels.get(s, level) == level for s, level in mode.levels.items())
                )
                modes[at] = next(agree, 0)
            levels = machines.starting_levels(automaton, modes[at]) | levels
        return modes

    def _start_states(self, modes: list[int]) -> list[float]:
        """Unless given: the middle of the start mode's invariant, or its point nearest 0.

        A constant parameter is drawn.
        """
        starts = [0.0] * len(self.model.states)
        for each, mode in reversed(list(zip(design(self.model), modes, strict=True))):
            box = invariant_box(each.tables.modes[mode])
            for state, low, high in zip(each.automaton.states, box.low, box.high, strict=True):
                middle = (low + high) / 2 if high - low < math.inf else min(max(0.0, low), high)
                starts[state] = (
                    tables.DRAWN if self.model.states[state].constant else round(middle, 9)
                )
        for name, value in self.plant.start.items():
            if (
                at := self.scope.find("plant.start", name, self.state_names, "a state")
            ) is not None:
                starts[at] = value
        return starts

    def _controls(self) -> tuple[tables.Control, ...]:
        inputs = [real.name for real in self.model.reals if real.is_input]
        for name in self.plant.control:
            self.scope.find("plant.control", name, inputs, "an input")
        controls = []
        for name in inputs:
            signal = self.real_names.index(name)
            real, spec = self.model.reals[signal], self.plant.control.get(name, schema.Control())
            port = -1
            if not spec.rules and spec.sine is None:
                port = self._input(f"{name}_command", "Real", f"Value asked for {name}", real.unit)
            controls.append(
                tables.Control(
                    signal=signal,
                    command_port=port,
                    rules=tuple(self._rule(name, at, rule) for at, rule in enumerate(spec.rules)),
                    amplitude=spec.sine.amplitude if spec.sine else 0.0,
                    frequency=2 * math.pi / spec.sine.period if spec.sine else 0.0,
                    low=real.range[0],
                    high=real.range[1],
                    noise=real.noise,
                    sigma=real.sigma,
                    has_fail_safe=int(spec.fail_safe is not None),
                    fail_safe=spec.fail_safe or 0.0,
                )
            )
        return tuple(controls)

    def _rule(self, name: str, index: int, rule: schema.Rule) -> tables.Rule:
        place, kind = f"plant.control.{name}.rules[{index + 1}]", "a measured signal"
        # Measured signals come first among the Real signals, so these indices hold there too.
        measured = [real.name for real in self.model.reals if not real.is_input]
        when = self.scope.conditions(f"{place}.when", rule.when, measured, kind)
        row, constant = self.scope.expression(f"{place}.value", rule.value, measured, kind)
        value = Affine(rows.terms(np.nan_to_num(row)), (), constant, 0.0)
        return tables.Rule(machines.exact_strips(when), value)

    def _feedback(self, controls: tuple[tables.Control, ...]) -> tuple[tables.Feedback, ...]:
        rules = [rule for control in controls for rule in control.rules]
        used = [r.value.terms for r in rules] + [strip.terms for r in rules for strip in r.when]
        feedback = []
        for signal in sorted({term.column for terms in used for term in terms}):
            real = self.model.reals[signal]
            text = f"The {real.name} that the controller reads"
            port = self._input(f"{real.name}_feedback", "Real", text, real.unit)
            feedback.append(tables.Feedback(signal, port))
        return tuple(feedback)

    def _flag(self, name: str, modes: list[str]) -> tables.Flag:
        place, automata = f"plant.flags.{name}", self.model.automata
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            self.scope.report(place, "is no name for a port; use letters, digits and _")
        holders = (at for at, a in enumerate(automata) if {m.name for m in a.modes} >= set(modes))
        machine = next(holders, 0)
        names = [mode.name for mode in automata[machine].modes]
        found = (self.scope.find(place, mode, names, "a mode") for mode in modes)
        return tables.Flag(machine, tuple(mode for mode in found if mode is not None))

    def _add_outputs(self) -> None:
        model, ports = self.model, self.ports
        reals, switches = signal_ports(model, "output")
        ports.add("reals", *reals)
        ports.add("switches", *switches)
        ports.add(
            "true_states",
            *(
                Port(f"true_{s.name}", "output", "Real", f"True {s.name}", s.unit, None)
                for s in model.states
            ),
        )
        names = [f"true_{model.mode_port(at)}" for at in range(len(model.automata))]
        text = "True mode, counted from 1"
        ports.add(
            "true_modes", *(Port(name, "output", "Integer", text, "", None) for name in names)
        )
        ports.add(
            "flags",
            *(
                Port(name, "output", "Boolean", f"True in {', '.join(modes)}", "", None)
                for name, modes in self.plant.flags.items()
            ),
        )
        text = "The true state breaks the safety requirement"
        ports.add("safety_violation", Port("safety_violation", "output", "Boolean", text, "", None))
        name = "left_model"
        while any(port.name == name for port in ports.ports):
            name += "_"
        text = "How the plant is outside its model at this sample; 0 if it is not"
        ports.add("left_model", Port(name, "output", "Integer", text, "", None))
