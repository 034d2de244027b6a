"""Reads the equations back from a plant that can be probed, and drafts its model.

It starts from the sensors and switches, and adds the equation of each state that one of them names.
So a state that nothing can see is left out.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from ....errors import InputError
from ....model.schema import MOST_STATES
from ....phrases import abridged
from ...rounding import outward
from ..draft import MARGIN, Draft
from ..plant import Plant, Role
from ..ranges import GUESSED, SIMULATED, Box, cut_at_poles, explored
from .automaton import Findings, drafted, name_sensed_states
from .equations import Equation, Identifier
from .memory import Comparison
from .resets import find_resets
from .solver_error import solver_errors

_NEGLIGIBLE = 1e-3  # of a sensor's noise: an error with less effect needs no longer formula
_HORIZON = 1000  # samples over which a disturbance adds up
_WIDER, _FAR = 1.0, 1000.0  # widths of a range, by which it is tried beyond each end
_MOST_FAILURES = 0.75  # of the probes
_TRIED = 120  # points there


def read_back(plant: Plant, sample_time: float, progress: Callable[[str], None]) -> Draft:
    rng = np.random.default_rng(2)
    progress("Simulating")
    box = explored(plant, sample_time)
    found = _findings(box, sample_time, rng, progress)
    inexact = any(each.worst > each.tolerance for each in found.equations.values())
    if cut := cut_at_poles(box, found.states if inexact else []):
        found = _findings(box, sample_time, rng, progress)
    found.solver_errors = solver_errors(box, sample_time, rng)
    progress("Trying wider ranges")
    _widen_ranges(found, cut, rng)
    return drafted(found)


@np.errstate(over="ignore", invalid="ignore")  # rates can be vast far from where a plant runs
def _findings(
    box: Box, sample_time: float, rng: np.random.Generator, progress: Callable[[str], None]
) -> Findings:
    plant = box.plant
    progress("Probing")
    if np.isnan(plant.probe(box.sample(40, rng))).any(1).mean() > _MOST_FAILURES:
        raise InputError(
            plant.source, f"fails at most probes ({plant.failure}); narrow its states' --range"
        )
    comparison = Comparison(box, rng)
    box.is_timed = comparison.is_timed
    identifier = Identifier(box, rng)
    failed = np.isnan(identifier.training).any(1).mean()
    found = Findings(box, sample_time, _scales(box, sample_time, rng), failed_share=float(failed))

    def add(column: int) -> None:
        each = plant.variables[column]
        progress(f"Finding the equation of {each.path}")
        is_state = each.role == Role.STATE
        own = plant.rate_of(column) if is_state else column
        tolerance = _NEGLIGIBLE * (found.scales[column] if is_state else each.noise)
        equation = identifier.identify(own, each.name, comparison.causes(own, tolerance), tolerance)
        if not equation.formulas or not np.isfinite(equation.worst):
            names = abridged(plant.paths(identifier.moves(own)))
            raise InputError(
                plant.source, f"no formula holds for {each.path}; narrow the --range of {names}"
            )
        found.equations[column] = equation

    for sensor in plant.columns(Role.SENSOR):
        add(sensor)
    name_sensed_states(found)
    comparison.forget_levels()  # they name the states as before
    found.resets, found.jumping = find_resets(box)
    while True:
        for at in plant.columns(Role.SWITCH) + found.booleans:
            if plant.variables[at].role != Role.COMMAND:
                found.levels[at] = comparison.levels(at)
        if not (missing := found.missing()):
            break
        if len(found.states) + len(missing) > MOST_STATES:
            raise InputError(
                plant.source,
                f"its sensors depend on more than {MOST_STATES} states, the limit; choose fewer "
                "with --only, or export a part of the plant",
            )
        add(missing[0])
    return found


def _scales(box: Box, sample_time: float, rng: np.random.Generator) -> dict[int, float]:
    """For each state, the disturbance that can move some sensor by its noise bound.

    That is v / ∫|C·e^{At}| dt over the horizon, linearised at some points of the simulations.
    """
    plant = box.plant
    states, sensors = plant.columns(Role.STATE), plant.columns(Role.SENSOR)
    if not states:
        return {}
    noises = [plant.variables[at].noise or 1e-6 * np.ptp(box.seen[:, at]) or 1.0 for at in sensors]
    effects = []
    for jacobian in box.jacobians(box.visited(7, rng)):
        A, response = jacobian[:, plant.columns(Role.RATE)].T, jacobian[:, sensors].T
        # An unstable plant is held by a controller, so its growth is taken out.
        A = A - max(np.linalg.eigvals(A).real.max(), 0) * np.eye(len(A))
        both = expm(np.block([[A, np.eye(len(A))], [0 * A, 0 * A]]) * sample_time)
        step, integral, total = both[: len(A), : len(A)], both[: len(A), len(A) :], 0 * response
        for _ in range(_HORIZON):
            total, response = total + np.abs(response @ integral), response @ step
        effects.append((total / np.array(noises)[:, None]).max(0))
    # A state that no sensor sees at those points may matter at others.
    least = 0.01 * _HORIZON * sample_time / box.width[states]
    return dict(zip(states, (1 / np.fmax(np.median(effects, 0), least)).tolist(), strict=True))


def _widen_ranges(found: Findings, kept: set[int], rng: np.random.Generator) -> None:
    """A state that leaves its range raises the alarm, so each gets the room that its formulas have.

    One that drifts has no range if they hold far out. With an input's range guessed, none has.
    The ranges in ``kept`` stay as they are.
    """
    box = found.box
    own = [at for at in found.states if box.sources[at] == SIMULATED and at not in kept]
    guessed = [at for at, source in box.sources.items() if source == GUESSED]
    groups = [own + guessed] * bool(guessed) + [[at for at in own if at in box.drifting]]
    for group in (*groups, *([at] for at in groups[-1])):
        if set(group) - found.unbounded and _holds(
            found, _stretched(box, group, _FAR, _FAR), group, rng
        ):
            found.unbounded |= set(group)
    for at in (at for at in own if at not in found.unbounded):
        for below, above in ((_WIDER, 0.0), (0.0, _WIDER / 2)):
            if _holds(found, wider := _stretched(box, [at], below, above), [at], rng, True):
                box.low[at], box.high[at] = wider.low[at], wider.high[at]


def _stretched(box: Box, columns: list[int], below: float, above: float) -> Box:
    low, high = box.low.copy(), box.high.copy()
    for at in columns:
        least, most = box.plant.variables[at].limits
        ends = outward(low[at] - below * box.width[at], high[at] + above * box.width[at])
        low[at] = min(low[at], max(ends[0], least)) if below else low[at]
        high[at] = max(high[at], min(ends[1], most)) if above else high[at]
    return replace(box, low=low, high=high)


def _holds(
    found: Findings, box: Box, columns: list[int], rng: np.random.Generator, counts: bool = False
) -> bool:
    """If it ``counts``, the errors out there join the bounds."""
    plant, names = box.plant, {box.plant.variables[at].name for at in columns}
    # The corners come first, as a plant that fails out there may crash at each probe.
    corners = box.visited(2, rng)
    corners[:, columns] = box.low[columns], box.high[columns]
    if np.isnan(plant.probe(corners)).any():
        return False
    rows = plant.probe(box.sample(_TRIED, rng))
    if np.isnan(rows).any(1).mean() > MARGIN * found.failed_share + 0.05 * bool(found.failed_share):
        return False
    errors: list[tuple[Equation, float]] = []
    for equation in found.equations.values():
        if equation.causes.memory:  # probes cannot test it
            if any(
                f.names & names and "(" in f.text.replace("*(", "")
                for f in equation.formulas.values()
            ):
                return False
            continue
        errors.append((equation, float(equation.errors(box, rows).max())))
        rounding = 0 if counts else 1e-8 * np.nanmax(np.abs(rows[:, equation.column]))
        if errors[-1][1] > max(equation.worst, equation.tolerance, rounding):
            return False
    for equation, error in errors if counts else ():
        equation.worst = max(equation.worst, error)
    return True
