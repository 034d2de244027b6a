"""The Model Exchange loop: integrates an FMU, so that it steps like a co-simulation one.

The FMU gives dx/dt = f(x, u, t) and the event indicators z(x, u, t). ``solver.py`` integrates f,
with u held over the communication step, and never beyond that step's end or a time event. Each
step that it accepts is reported to the FMU. At a time event, a state event, a step event or a
change of u, the FMU's discrete state is iterated to a fixed point, and the solver restarts. The
result is approximate, with a local relative error of ``TOLERANCE``.

Source: the calling sequence for Model Exchange, in section 3.2 of FMI 2.0 and of FMI 3.0.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any

from ..scenarios.steps import stated
from ..scenarios.system import Member
from .solver import Solver, is_from_openmodelica

TOLERANCE = 1e-8  # relative; a detector's bounds can be tight
_MOST_SKIPPED = 10  # time events that are handled on the way to a probe
_MOST_AT_ONCE = 1000  # time events at one instant
_MOST_STEPS = 100_000  # of the solver, from one event or communication point to the next
MOST_EVENTS = 100_000  # events in one step, and iterations of one event


def tolerance_for(member: Member) -> float:
    own = stated(getattr(member.description.defaultExperiment, "tolerance", None))
    return min(own or TOLERANCE, TOLERANCE)


class Integrator:
    """It takes over once the FMU has left initialisation, and so is in Event Mode.

    ``around_crossing`` is given the handling of each state event to call, so that it can look at
    the FMU before and after.
    """

    def __init__(
        self, fmu: Any, member: Member, time: float, stop_time: float | None, tolerance: float
    ) -> None:
        self.fmu, self.member, self.time = fmu, member, time
        self._stop_time = math.inf if stop_time is None else stop_time
        self._inputs: dict[tuple[object, ...], list[Any]] = {}
        self._changes: list[tuple[Callable[..., None], list[int], list[Any]]] = []
        self._solver, self._restarts = Solver(fmu, member, *self._counts(), tolerance), True
        self._next_event, self._terminated = math.inf, False
        # OpenModelica's indicators are ±1, and can flicker with rounding near the root. One may
        # then cross while its relation does not. So the next solver step ends in an event too.
        self._flickers, self._confirms = is_from_openmodelica(member), False
        self.around_crossing: Callable[[Callable[[], None]], None] = lambda handle: handle()
        self._iterate_event()
        self._due_events()

    def _counts(self) -> tuple[int, int]:
        """Of states and of indicators. FMI 3 does not answer in Continuous-Time Mode."""
        fmu, description = self.fmu, self.member.description
        states = ctypes.c_size_t(description.numberOfContinuousStates)
        indicators = ctypes.c_size_t(description.numberOfEventIndicators)
        if not self.member.is_fmi2 and any(v.structural for v in self.member.variables.values()):
            fmu.fmi3GetNumberOfContinuousStates(fmu.component, ctypes.byref(states))
            fmu.fmi3GetNumberOfEventIndicators(fmu.component, ctypes.byref(indicators))
        return states.value, indicators.value

    @property
    def evaluations(self) -> int:
        return self._solver.evaluations

    def set_inputs(
        self, put: Callable[..., None], references: list[int], values: list[Any]
    ) -> None:
        """Inputs jump, so they change within an event before the next read or step."""
        key = (put, *references)
        if self._inputs.get(key) != values:
            self._inputs[key] = values
            self._changes.append((put, references, values))

    def apply_inputs(self) -> None:
        if self._changes and not self._terminated:
            self._event()
            self._due_events()

    def place(self, time: float, states: Any, count: int) -> None:
        """Move the FMU to a point, and let its discrete state follow."""
        # Some FMUs act on a time event only at its very instant.
        for _ in range(_MOST_SKIPPED):
            if not self.time <= self._next_event < time or self._terminated:
                break
            self.time = self._next_event
            self.fmu.setTime(self.time)
            self._event()
        if not self._terminated:
            self.time = time
            self.fmu.setTime(time)
            if count:
                self.fmu.setContinuousStates(states, count)
            self._event()
        if self._terminated:
            raise RuntimeError("it ends its run there")

    def advance(self, end: float) -> float | None:
        """Returns the time at which the FMU ended the run, if it did."""
        self.apply_inputs()
        # Times closer than this are one instant, which CVODE refuses to step across.
        close = 1e-9 * (end - self.time) + 8 * math.ulp(end)
        end, latest = min(end, self._stop_time), min(end + close, self._stop_time)
        for _ in range(MOST_EVENTS):
            self._due_events()
            if self._terminated:
                return self.time
            timed = self._next_event <= latest
            if end - self.time <= close and not timed:
                return None
            crossed, asked = self._integrate(self._next_event if timed else end, close)
            if (crossed or self._confirms) and not self._terminated:
                self.around_crossing(self._event)
                self._confirms = crossed and self._flickers
            elif asked and not self._terminated:
                self._event()
        raise RuntimeError(f"it has endless events near {self.time:g} s (chattering)")

    def _integrate(self, target: float, close: float) -> tuple[bool, bool]:
        """Up to ``target``, or to a state event or a step event. Returns which of these came."""
        for _ in range(_MOST_STEPS):
            crossed = asked = False
            if target - self.time > close:
                if self._restarts:
                    self._solver.restart(self.time)
                self._restarts = False
                self.time, crossed = self._solver.step(self.time, target)
            if target - self.time <= close and self.time != target:
                self.time, self._restarts = target, True
                self.fmu.setTime(target)
            if self.member.interface.needsCompletedIntegratorStep:
                asked, self._terminated = self.fmu.completedIntegratorStep()
            if crossed or asked or self._confirms or self._terminated or self.time == target:
                return crossed, asked
        raise RuntimeError(f"its solver takes too many steps near {self.time:g} s")

    def _due_events(self) -> None:
        """An event may announce a time event for the present, which is then the next to come."""
        for _ in range(_MOST_AT_ONCE):
            if self._terminated or self._next_event > self.time:
                return
            self._event()
        raise RuntimeError(
            f"at {self.time:g} s it keeps announcing a time event for {self._next_event:g} s, and "
            "never takes it; correct its nextEventTime, or export it for co-simulation"
        )

    def _event(self) -> None:
        self.fmu.enterEventMode()
        for put, references, values in self._changes:
            put(references, values)
        self._changes.clear()
        self._iterate_event()

    def _iterate_event(self) -> None:
        """The flags for changed states and nominal values go unread: a restart reads both."""
        fmu, self._restarts = self.fmu, True
        for _ in range(MOST_EVENTS):
            update = fmu.newDiscreteStates if self.member.is_fmi2 else fmu.updateDiscreteStates
            again, self._terminated, _, _, timed, time = update()
            if self._terminated:
                return
            if not again:
                self._next_event = time if timed else math.inf
                fmu.enterContinuousTimeMode()
                return
        raise RuntimeError(f"its event iteration at {self.time:g} s does not converge")
