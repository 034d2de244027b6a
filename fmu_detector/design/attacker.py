"""The strongest attacks on one sensor, found by linear programming with the model in hand."""

import numpy as np

from ..errors import InputError
from ..model.samples import Samples
from ..model.types import Array, Model
from .detector import Design, design
from .oracle import trusted_from
from .paths import mode_paths
from .programs import LinearProgram
from .trajectories import Trajectories

# A step back towards no attack, so that the solver's tolerance cannot cause a conflict.
SAFETY = 0.999
_PEAKS_TRIED = 8


def _reader(model: Model, signal: int) -> Design:
    readers = [each for each in design(model) if signal in each.tables.signals]
    if len(readers) != 1:
        name = model.reals[signal].name
        raise InputError(model.source, f"an attack is synthesised against one automaton, but {len(readers)} read {name}")
    return readers[0]


def strongest_offsets(
    model: Model, clean: Samples, signal: int, sign: float, fixed: Array, limits: Array
) -> Array | None:
    """The offsets that reach the largest error while some attack-free trajectory explains them.

    ``clean`` is the run without them. Where ``fixed`` is a number the offset is already decided;
    elsewhere it stays within ``limits``. None if nothing explains the decided part.
    """
    each, start = _reader(model, signal), trusted_from(model)
    free = np.isnan(fixed)
    free[:start] = False
    signals = clean.signals.copy()
    signals[signal] = np.where(free, np.nan, signals[signal] + np.nan_to_num(fixed))
    path = mode_paths(model, each, clean, start, any_mode=False)[0]
    whole = Trajectories(model, each, clean._replace(signals=signals).part(start), path)
    count = len(whole.modes)
    gains, bases = np.zeros((count, len(whole.scales))), np.zeros(count)
    for index in np.unique(whole.modes).tolist():
        at = np.flatnonzero((whole.modes == index) & free[start : start + count])
        for relation in each.automaton.modes[index].outputs:
            if relation.signal == signal:
                centre, radius = whole.expected(relation, at)
                gains[at], bases[at] = relation.C, centre + sign * radius - clean.signals[signal, start + at]
                reach = (limits[start + at] + 2 * radius)[:, None]
                terms = [(relation.C[None], whole.states[at])]
                whole.program.add(terms, -reach - bases[at, None], reach - bases[at, None], at)
    best = None
    for peak in [None, *np.linspace(0, count - 1, _PEAKS_TRIED + 1)[1:].astype(int)]:
        # The sum keeps the error large throughout; the extra weight finds its highest peak.
        weights = np.ones(count)
        weights[peak or 0] += 0 if peak is None else 100 * count
        cost = np.zeros(whole.program.width)
        cost[whole.states] = -sign * weights[:, None] * gains
        point = whole.program.solve(cost=cost)
        if point is None or not np.isfinite(point).all():
            break
        found = (point[whole.states] * gains).sum(axis=1) + bases
        if best is None or (sign * found).max() > 1.001 * (sign * best).max():
            best = found
    if best is None:
        return None
    offsets = np.nan_to_num(fixed)
    offsets[start : start + count] += SAFETY * best
    return offsets


def kalman_offsets(model: Model, signal: int, sign: float, first: int, count: int) -> Array:
    """The classic false-data injection: mislead the Kalman filter as far as possible by the end,
    while the attack's own part of each residual stays within the residual test's threshold.
    """
    each = _reader(model, signal)
    index = each.automaton.initial_modes()[0]
    mode, observer = each.automaton.modes[index], each.modes[index].observer
    own = [relation.signal for relation in mode.outputs]
    if observer is None or signal not in own:
        raise InputError(model.source, f"mode {mode.name} has no Kalman filter on {model.reals[signal].name} to attack")
    C = np.array([relation.C for relation in mode.outputs])
    thresholds = {sensor.signal: sensor.threshold for sensor in each.tables.modes[index].sensors}
    limits = np.array([thresholds[at] for at in own])
    target, identity = np.eye(len(own))[:, [own.index(signal)]], np.eye(C.shape[1])
    program, steps = LinearProgram(), max(count - first, 1)
    errors = program.variables(steps + 1, observer.theta)
    offsets = program.variables(steps, limits[[own.index(signal)]])
    program.add([(identity, errors[:1])], 0, 0, 0)
    update = [(identity, errors[1:]), (-observer.error_map, errors[:-1]), (-observer.gain @ target, offsets)]
    program.add(update, 0, 0, 0)
    program.add([(target, offsets), (-C, errors[1:])], -limits, limits, 0)
    cost = np.zeros(program.width)
    cost[errors[1:]] = -sign * C[own.index(signal)]
    point = program.solve(cost=cost)
    assert point is not None  # no attack at all is feasible
    return np.concatenate([np.zeros(first), point[offsets[:, 0]]])
