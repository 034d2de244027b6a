"""The plant block: simulates a model with its controller and seeded noise."""

from math import inf, sin

from fmu_detector.runtime.clock import Clock
from fmu_detector.runtime.forms import evaluate
from fmu_detector.runtime.noise import AT_BOUNDS, NONE, Noise

from . import flow
from .plant_tables import Jump, Machine, PlantTables

BAD_NOISE, BAD_MODE = 1, 2


class PlantBlock:
    """``signals`` holds the true inputs and the measured outputs of the latest sample."""

    __slots__ = (
        "commands", "kind", "levels", "measured", "noise", "regimes", "requests", "rule_values",
        "signals", "states", "tables",
    )  # fmt: skip

    def __init__(self, tables: PlantTables) -> None:
        self.tables = tables
        self.noise = Noise(0, 0)
        self.kind = NONE
        self.states: list[float] = []
        self.regimes: list[int] = []
        self.signals = [0.0] * tables.real_count
        self.measured = [0.0] * tables.real_count
        self.commands = [0.0] * len(tables.controls)
        self.rule_values = [0.0] * len(tables.controls)
        self.levels = [0] * len(tables.contacts)
        self.requests = [0] * len(tables.contacts)

    def start(self, values: list[float]) -> int:
        tables, ports = self.tables, self.tables.ports
        self.noise = Noise(int(values[ports.seed]), 0)
        self.kind = int(values[ports.noise])
        if not NONE <= self.kind <= AT_BOUNDS:
            return BAD_NOISE
        self.states = values[ports.start_states : ports.start_states + tables.state_count]
        self.regimes = [
            int(values[ports.start_modes + at]) - 1 for at in range(len(tables.machines))
        ]
        for machine, regime in zip(tables.machines, self.regimes, strict=True):
            if not 0 <= regime < len(machine.regimes):
                return BAD_MODE
            for switch, level in machine.regimes[regime].levels:
                self.levels[switch] = self.requests[switch] = level
        for index, control in enumerate(tables.controls):
            self.commands[index] = self.rule_values[index] = min(
                max(0.0, control.low), control.high
            )
        self._put_out(values, False)
        return 0

    def watch(self, values: list[float]) -> None:
        pass

    def sample(self, values: list[float], clock: Clock, on_time: bool) -> int:
        """Run the controller on the readings fed back, keeping the last where one is missing."""
        tables = self.tables
        for signal, port in tables.feedback:
            if abs(values[port]) < inf:
                self.measured[signal] = values[port]
        for index, control in enumerate(tables.controls):
            if control.command_port >= 0 and abs(values[control.command_port]) < inf:
                self.rule_values[index] = values[control.command_port]
            for when, value in control.rules:
                if flow.holds(when, self.measured):
                    self.rule_values[index] = evaluate(value, self.measured, [])
                    break
            command = self.rule_values[index]
            if control.amplitude:
                command += control.amplitude * sin(
                    control.frequency * (clock.number * clock.period)
                )
            if control.has_fail_safe and values[tables.ports.fail_safe]:
                command = control.fail_safe
            self.commands[index] = min(max(command, control.low), control.high)
        for index, contact in enumerate(tables.contacts):
            if contact.command_port >= 0:
                self.requests[index] = int(values[contact.command_port] != 0)
        return 0

    def publish(self, values: list[float]) -> None:
        for index, (rest, port, free_level) in enumerate(self.tables.contacts):
            if rest >= 0:
                self.levels[index] = rest
            elif port >= 0 and self.requests[index] == free_level:
                self.levels[index] = free_level
        self._put_out(values, True)

    def _put_out(self, values: list[float], moving: bool) -> None:
        """Move on by one sample, if ``moving``, and write that sample's outputs."""
        tables, ports = self.tables, self.tables.ports
        acting = self.signals.copy() if tables.input_acts_after else self.signals
        for control, command in zip(tables.controls, self.commands, strict=True):
            self.signals[control.signal] = command
            values[ports.reals + control.signal] = command + self.noise.draw(
                self.kind, control.noise
            )
        for index, machine in enumerate(tables.machines):
            x = [self.states[state] for state in machine.states]
            if moving:
                x = self._move(index, machine, x, acting)
            for at, state in enumerate(machine.states):
                if machine.owns[at]:
                    values[ports.true_states + state] = x[at]
                else:
                    x[at] = values[ports.true_states + state]
            regime = machine.regimes[self.regimes[index]]
            values[ports.true_modes + index] = self.regimes[index] + 1
            for signal, form in regime.outputs:
                reading = evaluate(form, x, self.signals) + self.noise.draw(self.kind, form.radius)
                values[ports.reals + signal] = self.signals[signal] = reading
            if not machine.sub_steps:
                jump = next((jump for jump in regime.jumps if self._is_due(jump, x)), None)
                x = x if jump is None else self._take(index, jump, x)
            for at, state in enumerate(machine.states):
                if machine.owns[at]:
                    self.states[state] = x[at]
        values[ports.switches : ports.switches + len(self.levels)] = self.levels
        for index, (owner, regimes) in enumerate(tables.flags):
            values[ports.flags + index] = self.regimes[owner] in regimes
        true = values[ports.true_states : ports.true_states + tables.state_count]
        values[ports.safety_violation] = any(flow.holds(zone, true) for zone in tables.unsafe)

    def _move(
        self, index: int, machine: Machine, x: list[float], acting: list[float]
    ) -> list[float]:
        shares = [self.noise.draw(self.kind, 1.0) for _ in x]
        regime = machine.regimes[self.regimes[index]]
        if not machine.sub_steps:
            moved = flow.motion(regime, x, acting, shares)
            return flow.after_sub_step(regime, x, moved) if regime.gains else moved
        duration = self.tables.period / machine.sub_steps
        for _ in range(machine.sub_steps):
            regime = machine.regimes[self.regimes[index]]
            velocity = flow.motion(regime, x, acting, shares)
            moved = flow.after_sub_step(regime, x, velocity)
            first, when = None, inf
            for jump in regime.jumps:
                if self._is_due(jump, moved):
                    time = flow.time_to_guard(regime, x, velocity, jump.guard, duration)
                    if time < when:
                        first, when = jump, time
            if first is not None:
                x = self._take(index, first, flow.after(regime, x, velocity, when))
                regime = machine.regimes[first.target]
                velocity = flow.motion(regime, x, acting, shares)
                moved = flow.after(regime, x, velocity, duration - when)
            x = moved
        return x

    def _is_due(self, jump: Jump, x: list[float]) -> bool:
        if not jump.urgent:
            asked = (self.requests[s] == level != self.levels[s] for s, level in jump.edges)
            if not jump.edges or not all(asked):
                return False
        return flow.holds(jump.guard, x)

    def _take(self, index: int, jump: Jump, x: list[float]) -> list[float]:
        self.regimes[index] = jump.target
        for switch, level in jump.edges:
            self.levels[switch] = level
        return [evaluate(form, x, []) for form in jump.reset] if jump.reset else x
