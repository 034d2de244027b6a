"""Finds a signal that lies orders of magnitude from its model, as one in another unit does.

Only a signal that is out of scale from its first value to nearly its last counts. One that gets
there during the log is left to the detector, as that may be an attack. The test is empirical.
"""

import numpy as np

from fmu_detector.model.types import Array, Automaton, Mode, Model, Variable
from fmu_detector.units import conversion

from .series import Series

_BEYOND_RANGE = 10  # times the range's far end, or a share of its near end
_BELOW_NOISE = 100  # times
_THROUGHOUT = 0.9  # the share of values that must lie outside the range
_UNITS = (
    "cm mm m km % ppm 1 bar mbar kPa MPa Pa psi degC K L/s L/min L/h m3/h m3/s L mL m3 kg/h kg/s g "
    "kg kW MW W kWh J mA A kA mV V kV rpm deg rad mm/s m/s kN N ms s"
)


def out_of_scale(model: Model, at: int, series: Series, simulated: bool) -> str | None:
    """How it is, and the likely cause. A simulation has no noise, so its values may be tiny."""
    signal, values = model.reals[at], _finite(series.head[1])
    if signal.is_input:  # which rests at 0 in any unit
        values = values[values != 0]
    if not len(values) or signal.wraps:
        return None
    low, high = _range(model, at)
    far, near = max(-low, high), max(low, -high, 0)
    noise, sizes = float(np.nan_to_num(signal.noise)), np.abs(values)
    changes = np.abs(np.diff(values))
    changes = changes[changes > 0]
    limits = f"its range of {low:.3g} to {high:.3g} {signal.unit}".strip()
    if _BEYOND_RANGE * noise < far < sizes[0] - noise:  # a range that is all noise has no scale
        if (
            _share(series, signal, far) > _THROUGHOUT
            and _share(series, signal, _BEYOND_RANGE * far) > 0.5
        ):
            return _described(signal, values, f"far beyond {limits}", low, high)
    elif sizes[0] and sizes.max() < near / _BEYOND_RANGE:
        if not _share(series, signal, near / _BEYOND_RANGE):
            return _described(signal, values, f"far short of {limits}", low, high)
    elif not (simulated or signal.is_input) and len(changes):
        # A real reading near zero scatters about as much as its noise bound says.
        faint = np.median(changes) < noise / _BELOW_NOISE and sizes.max() < noise
        if faint and not _share(series, signal, noise):
            how = f"all within its noise of {noise:g} {signal.unit}".strip()
            return _described(signal, values, f"{how}, and far steadier", low, high)
    return None


def _finite(values: Array) -> Array:
    return values[np.isfinite(values)]


def _share(series: Series, signal: Variable, size: float) -> float:
    """Of the values, those that are larger."""
    larger = total = 0
    for _, values in series.points():
        known = _finite(values)
        larger += int(np.count_nonzero(np.abs(known) > size))
        total += int(np.count_nonzero(known)) if signal.is_input else len(known)
    return larger / total


def _described(signal: Variable, values: Array, how: str, low: float, high: float) -> str:
    text = f"{signal.name} reads about {np.median(values):.3g}, {how}"
    if len(values) > 2 and not signal.is_input and not np.ptp(values):
        return f"{text}. If that is a code for no value, give --word={values[0]:g}=missing"
    example = "UNIT"
    for unit in _UNITS.split() if np.isfinite(high - low) else ():
        scale, offset = conversion(unit, signal.unit or "1") or (np.nan, 0)
        converted = values * scale + offset
        inside = np.mean((converted >= low) & (converted <= high)) > _THROUGHOUT
        if inside and np.abs(converted).max() > max(-low, high) / _BEYOND_RANGE:
            example = unit
            break
    return (
        f"{text}. The log is likely in another unit; state it in the header, as in "
        f"'{signal.name} [{example}]', or check --map and --decimal"
    )


def _range(model: Model, at: int) -> tuple[float, float]:
    """As it is declared, or else as the states' ranges and the modes' invariants give it."""
    low, high = model.reals[at].range
    for automaton in () if np.isfinite(high - low) else model.automata:
        ends = np.array([_range_in(automaton, mode, at) for mode in automaton.modes])
        low, high = max(low, ends[:, 0].min()), min(high, ends[:, 1].max())
    return float(low), float(high)


def _range_in(automaton: Automaton, mode: Mode, at: int) -> tuple[float, float]:
    relation = next((each for each in mode.outputs if each.signal == at), None)
    if relation is None or relation.D.any() or mode.output_equations.nodes:
        return -np.inf, np.inf
    box = np.array(automaton.limits or [(-np.inf, np.inf)] * len(automaton.states)).reshape(-1, 2)
    for constraint in mode.invariant:
        if len(states := np.flatnonzero(constraint.row)) == 1:
            ends = np.array([constraint.low, constraint.high]) / constraint.row[states[0]]
            box[states[0]] = max(box[states[0], 0], ends[0]), min(box[states[0], 1], ends[1])
    seen = relation.C != 0
    low, high = np.sort(relation.C[seen, None] * box[seen], axis=1).sum(axis=0) + relation.offset
    return low - relation.noise, high + relation.noise
