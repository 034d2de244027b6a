"""The Model Exchange loop: integrates an FMU, so that it steps like a co-simulation one.

The FMU gives dx/dt = f(x, u, t) and the event indicators z(x, u, t). FMPy's CVODE integrates f with
variable-order backward differentiation formulas (BDF), with u held over the communication step.
It stops at a state event (a sign change of z), a time event, or the step's end. At an event the
FMU's discrete state is iterated to a fixed point, and the solver restarts. The result is
approximate, with a local relative error of ``TOLERANCE``.

Source: the FMI standard's calling sequence for Model Exchange; for CVODE, Hindmarsh et al.,
"SUNDIALS: Suite of nonlinear and differential/algebraic equation solvers", ACM Transactions on
Mathematical Software 31(3), 2005.
"""

import ctypes
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from fmpy.sundials import CVodeSolver

from ..scenarios.steps import stated
from ..scenarios.system import Member

TOLERANCE = 1e-8  # relative; a detector's bounds can be tight
# At the root itself an FMU may not switch yet. OpenModelica's indicators are only ±1, and would
# then never cross again. So a state event that changed no rate and no state is repeated after these
# shares of a step.
_REPEATS = 1e-6, 1e-4, 1e-2, 1.0
_MOST_SKIPPED = 10  # time events that are handled on the way to a probe
MOST_EVENTS = 100_000  # events in one step, and iterations of one event


class Integrator:
    """It takes over once the FMU has left initialisation.

    ``around_crossing`` is given the handling of each state event to call, so that it can look at
    the FMU before and after. ``evaluations`` counts the solver's calls of f.
    """

    def __init__(self, fmu: Any, member: Member, time: float) -> None:
        self.fmu, self.member, self.time = fmu, member, time
        self._inputs: dict[tuple[object, ...], list[Any]] = {}
        self._changes: list[tuple[Callable[..., None], list[int], list[Any]]] = []
        self._error: Exception | None = None
        self._solver: Any = None
        self._next_event, self._terminated = math.inf, False
        self.around_crossing: Callable[[Callable[[], None]], None] = lambda handle: handle()
        self.evaluations = self._state_count = 0
        self._repeats: list[float] = []
        self.tolerance: float | None = None  # in place of TOLERANCE, if set before the first step
        self._iterate_event()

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

    def place(self, time: float, states: Any, count: int) -> None:
        """Move the FMU to a point, and let its discrete state follow."""
        # Some FMUs act on a time event only at its very instant.
        for _ in range(_MOST_SKIPPED):
            if self._next_event >= time or self._terminated:
                break
            self.time = self._next_event
            self.fmu.setTime(self.time)
            self._event()
        self.time = time
        self.fmu.setTime(time)
        if count:
            self.fmu.setContinuousStates(states, count)
        self._repeats = []
        self._event()
        if self._terminated:
            raise RuntimeError("it ends its run there")

    def advance(self, end: float) -> float | None:
        """Returns the time at which the FMU ended the run, if it did."""
        self.apply_inputs()
        step = end - self.time
        # Times closer than this are one instant, which CVode refuses to step across.
        close = 1e-9 * (end - self.time) + 8 * math.ulp(end)
        solver = self._solver = self._solver or self._new_solver(end - self.time)
        for _ in range(MOST_EVENTS):
            if self._terminated:
                return self.time
            due = min([self._next_event, *self._repeats])
            timed = due <= end + close
            if end - self.time <= close and not timed:
                return None
            target, crossed = due if timed else end, False
            if target - self.time > close:
                try:
                    crossed, _, target = solver.step(self.time, target)
                finally:
                    if self._error:
                        raise self._error
            self.time = max(self.time, target)
            self.fmu.setTime(self.time)
            asked, self._terminated = (
                self.fmu.completedIntegratorStep() if self._completes else (0, False)
            )
            later = [time for time in self._repeats if time > self.time + close]
            if (crossed or later != self._repeats) and not self._terminated:
                later = [self.time + share * step for share in _REPEATS] if crossed else later
                before = self._motion()
                self.around_crossing(self._event)
                self._repeats = later if not self._terminated and self._motion() == before else []
            elif not self._terminated and (asked or self._next_event <= self.time + close):
                self._event()
        raise RuntimeError(f"it has endless events near {self.time:g} s (chattering)")

    def _motion(self) -> list[float]:
        """The states and their rates."""
        fmu, count, found = self.fmu, self._state_count, list[float]()
        values = (ctypes.c_double * count)()
        rates = fmu.getDerivatives if self.member.is_fmi2 else fmu.getContinuousStateDerivatives
        for read in (fmu.getContinuousStates, rates) if count else ():
            read(values, count)
            found += values
        return found

    @property
    def _completes(self) -> bool:
        return bool(self.member.interface.needsCompletedIntegratorStep)

    def _event(self) -> None:
        self.fmu.enterEventMode()
        for put, references, values in self._changes:
            put(references, values)
        self._changes.clear()
        self._iterate_event()
        if self._solver and not self._terminated:
            self._solver.reset(self.time)

    def _iterate_event(self) -> None:
        fmu = self.fmu
        for _ in range(MOST_EVENTS):
            update = fmu.newDiscreteStates if self.member.is_fmi2 else fmu.updateDiscreteStates
            again, self._terminated, _, _, timed, time = update()
            if self._terminated:
                return
            if not again:
                self._next_event = time if timed and time > self.time else math.inf
                fmu.enterContinuousTimeMode()
                return
        raise RuntimeError(f"its event iteration at {self.time:g} s does not converge")

    def _new_solver(self, step: float) -> Any:
        fmu, description = self.fmu, self.member.description
        counts = description.numberOfContinuousStates, description.numberOfEventIndicators
        if not self.member.is_fmi2 and any(v.structural for v in self.member.variables.values()):
            states, indicators = (ctypes.c_size_t(count) for count in counts)
            fmu.fmi3GetNumberOfContinuousStates(fmu.component, ctypes.byref(states))
            fmu.fmi3GetNumberOfEventIndicators(fmu.component, ctypes.byref(indicators))
            counts = states.value, indicators.value
        self._state_count = counts[0]
        rates = fmu.getDerivatives if self.member.is_fmi2 else fmu.getContinuousStateDerivatives

        def derivatives(*arguments: Any) -> None:
            self.evaluations += 1
            rates(*arguments)

        def nominals(values: Any, count: int) -> None:
            """Some FMUs give 0, which would leave a state at 0 no tolerance at all."""
            fmu.getNominalsOfContinuousStates(values, count)
            for at in range(count):
                values[at] = values[at] if 0 < values[at] < math.inf else 1.0

        def get_indicators(values: Any, count: int) -> None:
            """OpenModelica updates only the rates for these, unless a variable was read before."""
            if is_lazy:
                fmu.fmi2GetReal(fmu.component, None, 0, None)
            fmu.getEventIndicators(values, count)

        is_lazy = self.member.is_fmi2 and "OpenModelica" in (description.generationTool or "")
        own = stated(getattr(description.defaultExperiment, "tolerance", None))
        return CVodeSolver(
            *counts,
            *map(
                self._deferring_errors,
                (fmu.getContinuousStates, fmu.setContinuousStates, derivatives),
            ),
            get_z=self._deferring_errors(get_indicators),
            get_nominals=nominals,
            set_time=self._deferring_errors(fmu.setTime),
            input=SimpleNamespace(apply=lambda _: None),
            startTime=self.time,
            maxStep=step,
            relativeTolerance=self.tolerance or min(own or TOLERANCE, TOLERANCE),
            maxNumSteps=100_000,
        )

    def _deferring_errors(self, call: Callable[..., None]) -> Callable[..., None]:
        """An exception cannot pass through CVode, so it waits for the solver to return."""

        def guarded(*arguments: Any) -> None:
            try:
                if self._error is None:
                    call(*arguments)
            except Exception as error:  # FMPy raises bare exceptions
                self._error = error

        return guarded
