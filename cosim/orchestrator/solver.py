"""One step at a time of CVODE, from FMPy's copy of SUNDIALS, on a Model Exchange FMU.

It integrates dx/dt = f(x, t) with variable-order backward differentiation formulas (BDF), and
locates the first change of an event indicator's domain, z > 0 or z ≤ 0. The result is approximate:
the local error of xᵢ is kept near tolerance · (|xᵢ| + nominalᵢ).

Source: Hindmarsh et al., "SUNDIALS: Suite of nonlinear and differential/algebraic equation
solvers", ACM Transactions on Mathematical Software 31(3), 2005.
"""

import math
import weakref
from collections.abc import Callable
from ctypes import CDLL, CFUNCTYPE, byref, c_double, c_int, c_int64, c_size_t, c_void_p, memmove
from functools import cache
from typing import Any

from fmpy.fmi1 import FMICallException
from fmpy.sundials import libraries

from ..scenarios.system import Member
from . import messages

_WARNING, _DISCARD = 1, 2  # FMI's statuses
_BDF = _ONE_STEP = _ROOT_RETURN = 2  # CVODE's constants
_FAILURES = {-2: "reach its accuracy", -3: "pass its error test", -4: "converge"}
_NEAR_ZERO = 1e-16  # stands for z = 0 in the search for a root; indicators are of order one
# An event is placed this share of the solver's step after the root. At the root itself, rounding
# may leave the FMU's own relation unchanged, and its indicator would never cross again.
_BEYOND = 1e-9
_HALVINGS = 60  # of a step that the FMU discards
_Callback = CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_void_p)
_P = c_void_p


def is_from_openmodelica(member: Member) -> bool:
    return member.is_fmi2 and "OpenModelica" in (member.description.generationTool or "")


def _bound(library: CDLL, name: str, *arguments: Any, result: Any = c_int) -> Any:
    """A handle of our own, as FMPy's checks cost several times what a small FMU's equations do."""
    function = library[name]
    function.argtypes, function.restype = arguments, result
    return function


@cache
def _sundials() -> dict[str, Any]:
    core, cvode = libraries.sundials_core, libraries.sundials_cvode
    made: tuple[Any, ...] = (
        (cvode, "CVodeCreate", c_int, _P),
        (libraries.sundials_nvecserial, "N_VMake_Serial", c_int64, _P, _P),
        (libraries.sundials_sunmatrixdense, "SUNDenseMatrix", c_int64, c_int64, _P),
        (libraries.sundials_sunlinsoldense, "SUNLinSol_Dense", _P, _P, _P),
        (core, "N_VGetArrayPointer", _P),
    )
    others: tuple[Any, ...] = (
        (core, "SUNContext_Create", c_int, _P),
        (core, "SUNContext_ClearErrHandlers", _P),
        *((core, name, _P) for name in ("SUNContext_Free", "SUNLinSolFree", "SUNMatDestroy")),
        (core, "N_VDestroy", _P),
        (cvode, "CVodeFree", _P),
        (cvode, "CVodeInit", _P, _Callback, c_double, _P),
        (cvode, "CVodeReInit", _P, c_double, _P),
        (cvode, "CVodeRootInit", _P, c_int, _Callback),
        (cvode, "CVodeSetLinearSolver", _P, _P, _P),
        (cvode, "CVodeSVtolerances", _P, c_double, _P),
        (cvode, "CVodeSetMaxHnilWarns", _P, c_int),
        (cvode, "CVodeSetStopTime", _P, c_double),
        (cvode, "CVodeGetCurrentTime", _P, _P),
        (cvode, "CVodeGetDky", _P, c_double, c_int, _P),
        (cvode, "CVode", _P, c_double, _P, _P, c_int),
    )
    return {each[1]: _bound(*each, result=_P) for each in made} | {
        each[1]: _bound(*each) for each in others
    }


def _free(memory: int, linear: int, matrix: int, vectors: list[int], context: c_void_p) -> None:
    calls = _sundials()
    calls["CVodeFree"](byref(_P(memory)))
    calls["SUNLinSolFree"](linear)
    calls["SUNMatDestroy"](matrix)
    for vector in vectors:
        calls["N_VDestroy"](vector)
    calls["SUNContext_Free"](byref(context))


class Solver:
    """The FMU must be in Continuous-Time Mode. ``evaluations`` counts CVODE's calls of f."""

    def __init__(
        self, fmu: Any, member: Member, states: int, indicators: int, tolerance: float
    ) -> None:
        self.fmu, self.tolerance, self.evaluations = fmu, tolerance, 0
        self._states, self._indicators = states, indicators
        self._bind(member)
        self._earliest = self._latest = self._tried = 0.0
        self._at_zero: list[int] | None = None  # the indicators that were 0 at the restart
        self._refusal: FMICallException | None = None
        size = max(states, 1)  # CVODE needs a state, so an FMU with none gets one that rests
        self._x, self._accepted, self._rates, self._absolute = (
            (c_double * size)() for _ in range(4)
        )
        self._absolute[0] = 1.0
        calls, context = _sundials(), _P()
        self._data: Callable[[int], int] = calls["N_VGetArrayPointer"]
        calls["SUNContext_Create"](0, byref(context))
        calls["SUNContext_ClearErrHandlers"](context)  # they would print
        self._vectors = [
            calls["N_VMake_Serial"](size, each, context) for each in (self._x, self._absolute)
        ]
        self._memory = memory = calls["CVodeCreate"](_BDF, context)
        matrix = calls["SUNDenseMatrix"](size, size, context)
        linear = calls["SUNLinSol_Dense"](self._vectors[0], matrix, context)
        weakref.finalize(self, _free, memory, linear, matrix, self._vectors, context)
        self._callbacks = _Callback(self._f), _Callback(self._z)
        calls["CVodeInit"](memory, self._callbacks[0], 0.0, self._vectors[0])
        calls["CVodeRootInit"](memory, indicators, self._callbacks[1])
        calls["CVodeSetLinearSolver"](memory, linear, matrix)
        calls["CVodeSetMaxHnilWarns"](memory, -1)

    def _bind(self, member: Member) -> None:
        def call(name: str, *types: Any) -> Callable[..., bool]:
            """It returns whether it went well. No exception can pass through CVODE."""
            name = f"fmi{2 if member.is_fmi2 else 3}{name}"
            function, component = _bound(self.fmu.dll, name, _P, *types), self.fmu.component

            def checked(*arguments: Any) -> bool:
                if (status := function(component, *arguments)) > _WARNING:
                    self._refusal = FMICallException(name, status)
                return bool(status <= _WARNING)

            return checked

        rates = "GetDerivatives" if member.is_fmi2 else "GetContinuousStateDerivatives"
        self._set_time = call("SetTime", c_double)
        self._set_states, self._get_rates, self._get_indicators = (
            call(name, _P, c_size_t)
            for name in ("SetContinuousStates", rates, "GetEventIndicators")
        )
        # OpenModelica updates only the rates for its indicators, unless a variable was read before.
        is_lazy = is_from_openmodelica(member)
        self._get_reals = call("GetReal", _P, c_size_t, _P) if is_lazy else None

    def restart(self, time: float) -> None:
        """After an event, which may have changed the states and their nominal values."""
        if self._states:
            self.fmu.getContinuousStates(self._accepted, self._states)
            self.fmu.getNominalsOfContinuousStates(self._absolute, self._states)
        for at in range(self._states):
            # Some FMUs give 0, which would leave a state at 0 no tolerance at all.
            nominal = self._absolute[at]
            self._absolute[at] = self.tolerance * (nominal if 0 < nominal < math.inf else 1.0)
        _sundials()["CVodeSVtolerances"](self._memory, self.tolerance, self._vectors[1])
        self._at_zero = None
        self._go_back(time)

    def _go_back(self, time: float) -> None:
        memmove(self._x, self._accepted, 8 * len(self._x))
        _sundials()["CVodeReInit"](self._memory, time, self._vectors[0])

    def step(self, time: float, limit: float) -> tuple[float, bool]:
        """Takes the FMU from ``time`` towards ``limit``, and evaluates it nowhere outside them.

        Returns the time reached, and whether an indicator has changed its domain there.
        """
        calls, reached, least = _sundials(), c_double(), 100 * math.ulp(limit)
        self._earliest, self._latest, self._refusal = time, limit, None
        for _ in range(_HALVINGS):
            calls["CVodeSetStopTime"](self._memory, self._latest)
            flag = calls["CVode"](
                self._memory, self._latest, self._vectors[0], byref(reached), _ONE_STEP
            )
            end = self._beyond(time, reached.value) if flag == _ROOT_RETURN else reached.value
            end = min(max(end, time), limit)
            accepted = flag >= 0 and self._accepts(end)
            if self._refusal is None:
                if accepted:
                    break
                raise RuntimeError(
                    f"the solver cannot {_FAILURES.get(flag, f'go on (CVODE flag {flag})')} "
                    f"near {time:g} s; check that its rates are finite there"
                )
            if self._refusal.status != _DISCARD:
                raise self._refusal
            if accepted and end - time > least:
                messages.take()  # what it said of the discarded points explains no later failure
                break
            self._latest = time + (self._tried - time) / 2
            if accepted or self._latest - time <= least:
                raise self._stuck(time)
            self._go_back(time)
        else:
            raise self._stuck(time)
        memmove(self._accepted, self._x, 8 * len(self._x))
        return end, flag == _ROOT_RETURN

    def _beyond(self, time: float, root: float) -> float:
        """Interpolates the states just after a root, and returns that time."""
        calls, ahead = _sundials(), c_double()
        calls["CVodeGetCurrentTime"](self._memory, byref(ahead))
        after = min(root + _BEYOND * (ahead.value - time), ahead.value)
        calls["CVodeGetDky"](self._memory, after, 0, self._vectors[0])
        return after

    def _stuck(self, time: float) -> RuntimeError:
        return RuntimeError(f"it discards every step from {time:g} s, however short")

    def _accepts(self, time: float) -> bool:
        """CVODE never evaluates f at the point that it accepts, so the FMU may yet discard that.

        The time is set again, or else OpenModelica would take its outputs for up to date.
        """
        return self._evaluate(time, self._x, self._rates) and self._set_time(time)

    def _move(self, time: float, states: Any) -> bool:
        self._tried = min(max(time, self._earliest), self._latest)  # against rounding
        return self._set_time(self._tried) and (
            not self._states or self._set_states(states, self._states)
        )

    def _evaluate(self, time: float, states: Any, rates: Any) -> bool:
        return self._move(time, states) and (
            not self._states or self._get_rates(rates, self._states)
        )

    def _f(self, time: float, x: int, rates: int, _: int) -> int:
        """CVODE tries a shorter step after a positive result, and gives up after a negative one."""
        self.evaluations += 1
        if not self._states:
            c_double.from_address(self._data(rates)).value = 0.0
        if self._evaluate(time, self._data(x), self._data(rates)):
            return 0
        return 1 if self._refusal and self._refusal.status == _DISCARD else -1

    def _z(self, time: float, x: int, indicators: int, _: int) -> int:
        """CVODE takes z = 0 for a root, and FMI for part of the lower domain.

        FMI 2 allows no z = 0 at a restart. Where one is, leaving 0 either way is an event.
        """
        if not (
            self._move(time, self._data(x))
            and (not self._get_reals or self._get_reals(None, 0, None))
            and self._get_indicators(indicators, self._indicators)
        ):
            return -1
        values = (c_double * self._indicators).from_address(indicators)
        if self._at_zero is None:
            self._at_zero = [at for at, value in enumerate(values) if not value]
        for at in self._at_zero:
            values[at] = abs(values[at])
        if 0.0 in values[:]:
            values[:] = [value or -_NEAR_ZERO for value in values]
        return 0
