"""The tables of a *varying* automaton, for which no steady-state Kalman gain serves.

That is one with a nonlinear equation or an uncertain parameter, or with a sensor that wraps or has
its own rate. The runtime linearises it, and works out a gain, anew at each sample.
"""

import math
from collections import Counter

import numpy as np

from ..model.sigmas import sample_risk
from ..model.types import Array, Automaton, Mode, Model
from ..runtime import tables
from ..runtime.tables import LINEAR, RANGE, Equations, Shared, Span, Sum, Term
from . import rows
from .delays import slot_at_sample
from .discrete import MARGIN

NO_NOISE_MODEL = tables.NoiseModel(LINEAR, (), ())
PIECES = 8  # enough for a turn in eighths, on which a sine is nearly straight


def is_varying(model: Model, automaton: Automaton) -> bool:
    sensors = (model.reals[output.signal] for mode in automaton.modes for output in mode.outputs)
    return not automaton.is_linear or any(real.wraps or real.every > 1 for real in sensors)


def has_shared_parameter(automaton: Automaton) -> bool:
    both = (
        each for mode in automaton.modes for each in (mode.state_equations, mode.output_equations)
    )
    count = len(automaton.states)
    lifted = (_with_parameters(each, count) for each in both)
    return any(
        at >= count + len(each.signals) for each in lifted for at in _in_several_rows(each, count)
    )


def unmeasured(model: Model, automaton: Automaton) -> tuple[int, ...]:
    """The states that, in some mode, no sensor reads alone, linearly and at each sample."""
    states: set[int] = set()
    for mode in automaton.modes:
        read, equations = set(), mode.output_equations
        for at, output in enumerate(mode.outputs):
            terms = equations.rows[at].terms if equations.rows else rows.terms(output.C)
            real = model.reals[output.signal]
            if len(terms) == 1 and not real.wraps and real.every == 1:
                read.add(terms[0].column)
        states |= set(range(len(mode.A))) - read
    return tuple(sorted(states))


def pieces(model: Model, automaton: Automaton) -> int:
    """A set may need splitting only where a function's argument is not measured."""
    both = (e for mode in automaton.modes for e in (mode.state_equations, mode.output_equations))
    arguments = {state for equations in both for state in equations.nonlinear_states}
    return PIECES if arguments.intersection(unmeasured(model, automaton)) else 1


def state_equations(model: Model, mode: Mode, sharing: bool) -> Equations:
    return _for_runtime(model, mode.state_equations, len(mode.A), sharing)


def output_equations(model: Model, mode: Mode, order: list[int], sharing: bool) -> Equations:
    """In the sensors' ``order``. Readings that wrap need equations even if they are linear."""
    equations, count = mode.output_equations, len(mode.A)
    wrapping = [at for at, each in enumerate(mode.outputs) if model.reals[each.signal].wraps]
    if wrapping and not equations.rows:
        parts = [(each.C, each.D, each.offset, each.noise) for each in mode.outputs]
        equations = _linear(*map(np.array, zip(*parts, strict=True)))
    if not equations.rows:
        return LINEAR
    turning = {
        column for at in wrapping for column, _ in equations.rows[at].terms if column < count
    }
    equations = equations._replace(
        rows=tuple(equations.rows[at] for at in order),
        bounds=tuple(equations.bounds[at] for at in order),
        nonlinear_states=tuple(sorted({*equations.nonlinear_states, *turning})),
    )
    built = _for_runtime(model, equations, count, sharing)
    return built._replace(signals=tuple(slot_at_sample(model, at) for at in built.signals))


def noise_model(model: Model, mode: Mode, order: list[int]) -> tables.NoiseModel:
    """The dynamics again, with each noise that has a sigma as a random shared variable."""
    count, outputs = len(mode.A), [mode.outputs[at] for at in order]
    plain = mode.state_equations
    if not plain.rows:
        plain = _linear(mode.A, mode.B, mode.f, mode.disturbance)
    # An input that also feeds through would tie the two noises together, so its bound serves.
    fed = {*mode.output_equations.signals, *(at for o in outputs for at in np.flatnonzero(o.D))}
    inputs = {
        count + place: (bound, real.sigma / bound)
        for place, real in (
            (place, model.reals[at]) for place, at in enumerate(plain.signals) if at not in fed
        )
        if real.sigma and (bound := real.noise - real.resolution / 2) > 0
    }
    states = np.flatnonzero(mode.random).tolist()
    if "F" not in model.settings.conflicts or not (
        inputs or states or any(o.sigma for o in outputs)
    ):
        return NO_NOISE_MODEL
    # Each random disturbance becomes one more range, at the end of its row.
    first, sums = count + len(plain.signals) + len(plain.nodes), list(plain.rows)
    none, nodes = Sum((), 0.0), list(plain.nodes)
    for place, at in enumerate(states, first):
        nodes.append(
            tables.Node(RANGE, none, none, (-float(mode.random[at]), float(mode.random[at])))
        )
        sums[at] = sums[at]._replace(terms=(*sums[at].terms, Term(place, 1.0)))
    bounds = tuple(np.maximum(plain.bounds - mode.random, 0.0).tolist())
    built = _for_runtime(
        model, plain._replace(nodes=tuple(nodes), rows=tuple(sums), bounds=bounds), count, True
    )
    last = count + len(built.signals) + len(built.parameters) - len(states)
    random = inputs | {
        place: (math.inf, float(mode.sigmas[at] / mode.random[at]))
        for place, at in enumerate(states, last)
    }
    shared = [each for each in built.shared if each.variable not in random]
    shared += [Shared(variable, *sizes) for variable, sizes in random.items()]
    return tables.NoiseModel(
        built._replace(shared=tuple(shared)) if count else LINEAR,
        tuple(output.sigma for output in outputs),
        tuple(output.random for output in outputs),
    )


def confidence(model: Model) -> float:
    """The z for which some state's random error passes z·σ no more often than F may alarm."""
    if model.settings.false_alarm_interval is None:
        return 0.0
    risk = sample_risk(model.settings.false_alarm_interval, model.sample_time)
    return math.sqrt(2 * math.log(2 * max(len(model.states), 1) / risk))


def _linear(states: Array, signals: Array, offsets: Array, bounds: Array) -> Equations:
    used = np.flatnonzero(signals.any(axis=0))
    gains = np.hstack([states, signals[:, used]])
    sums = map(Sum, map(rows.terms, gains), offsets.tolist())
    return Equations(tuple(used.tolist()), (), tuple(sums), tuple(bounds.tolist()), ())


def _for_runtime(model: Model, equations: Equations, count: int, sharing: bool) -> Equations:
    lifted = _with_parameters(equations, count)
    exact = {count + place for place, at in enumerate(lifted.signals) if not model.reals[at].noise}
    shared = sorted(_in_several_rows(lifted, count) - exact) if sharing else []
    return lifted._replace(
        bounds=tuple(MARGIN * bound for bound in lifted.bounds),
        shared=tuple(Shared(variable, math.inf, 0.0) for variable in shared),
    )


def _with_parameters(equations: Equations, count: int) -> Equations:
    """Each range becomes a variable, so that a linear bound has a slope for it."""
    first, nodes = count + len(equations.signals), equations.nodes
    order = sorted(range(len(nodes)), key=lambda at: nodes[at].function != RANGE)
    slots = {first + at: first + place for place, at in enumerate(order)}

    def moved(total: Sum) -> Sum:
        return total._replace(
            terms=tuple(Term(slots.get(at, at), gain) for at, gain in total.terms)
        )

    return equations._replace(
        nodes=tuple(
            node._replace(left=moved(node.left), right=moved(node.right))
            for node in nodes
            if node.function != RANGE
        ),
        rows=tuple(map(moved, equations.rows)),
        parameters=tuple(Span(*node.numbers[:2]) for node in nodes if node.function == RANGE),
    )


def _in_several_rows(equations: Equations, count: int) -> set[int]:
    """The signals and parameters that more than one row depends on."""
    variables = count + len(equations.signals) + len(equations.parameters)
    needs = [{at} if at >= count else set() for at in range(variables)]

    def of(*sums: Sum) -> set[int]:
        return set().union(*(needs[column] for each in sums for column, _ in each.terms))

    for node in equations.nodes:
        needs.append(of(node.left, node.right))
    uses = Counter(variable for row in equations.rows for variable in of(row))
    return {variable for variable, total in uses.items() if total > 1}
