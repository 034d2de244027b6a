"""Motion under continuous dynamics, and the instant at which a boundary is reached."""

from typing import NamedTuple

from fmu_detector.runtime.curves import evaluate_curve
from fmu_detector.runtime.forms import evaluate
from fmu_detector.runtime.tables import Curve, Strip, Term

from .plant_tables import Regime

TAYLOR_TERMS = 18  # enough for double precision, as sub-steps keep ‖A‖·t at most 1/2
BISECTIONS = 56
TOLERANCE, LEAST_TOLERANCE = 1e-12, 1e-15  # a state that was put on a boundary is this near it


def dot(terms: tuple[Term, ...], values: list[float]) -> float:
    total = 0.0
    for column, gain in terms:
        total += gain * values[column]
    return total


def holds(strips: tuple[Strip, ...], values: list[float]) -> bool:
    return all(low <= dot(terms, values) <= high for terms, low, high in strips)


def nearly_holds(strips: tuple[Strip, ...], values: list[float]) -> bool:
    for terms, low, high in strips:
        value, slack = dot(terms, values), LEAST_TOLERANCE
        for column, gain in terms:
            slack += TOLERANCE * abs(gain * values[column])
        if not low - slack <= value <= high + slack:
            return False
    return True


class Pushes(NamedTuple):
    """What moves the state in one sample: the signals, and shares of the disturbances' bounds.

    ``leanings`` say where in its range each uncertain parameter lies.
    """

    signals: list[float]
    shares: list[float]
    leanings: list[float]


def curve_rows(
    curve: Curve, x: list[float], signals: list[float], leanings: list[float]
) -> list[float]:
    return evaluate_curve(curve, x + [signals[signal] for signal in curve.signals], leanings)


def motion(regime: Regime, x: list[float], pushes: Pushes) -> list[float]:
    """The next state or the velocity."""
    if regime.curve.nodes:
        rows = curve_rows(regime.curve, x, pushes.signals, pushes.leanings)
    else:
        rows = [evaluate(form, x, pushes.signals) for form in regime.motion]
    triples = zip(rows, pushes.shares, regime.motion, strict=True)
    return [row + share * form.radius for row, share, form in triples]


def after_sub_step(
    regime: Regime, x: list[float], velocity: list[float], pushes: Pushes
) -> list[float]:
    """Exact for the linear part, however stiff, and of second order for the rest."""
    changes = [dot(row, velocity) for row in regime.gains]
    moved = [value + change for value, change in zip(x, changes, strict=True)]
    if not regime.bends:
        return moved
    triples = zip(motion(regime, moved, pushes), velocity, regime.motion, strict=True)
    bend = [later - first - dot(form.terms, changes) for later, first, form in triples]
    return [value + dot(row, bend) for value, row in zip(moved, regime.bends, strict=True)]


def after_sample(regime: Regime, x: list[float], pushes: Pushes) -> list[float]:
    if not regime.gains:
        return motion(regime, x, pushes)
    for _ in range(regime.pieces):
        x = after_sub_step(regime, x, motion(regime, x, pushes), pushes)
    return x


def after(regime: Regime, x: list[float], velocity: list[float], time: float) -> list[float]:
    """x + Σ tᵏAᵏ⁻¹v / k!"""
    term = [time * value for value in velocity]
    for order in range(2, TAYLOR_TERMS + 2):
        x = [value + change for value, change in zip(x, term, strict=True)]
        term = [dot(form.terms, term) * (time / order) for form in regime.motion]
    return x


def time_until(
    regime: Regime,
    x: list[float],
    velocity: list[float],
    strips: tuple[Strip, ...],
    inside: bool,
    limit: float,
) -> float:
    """When the state comes to be inside some strips, or outside, as it is at ``limit``."""
    if holds(strips, x) == inside:
        return 0.0
    early, late = 0.0, limit
    for _ in range(BISECTIONS):
        middle = (early + late) / 2
        if holds(strips, after(regime, x, velocity, middle)) == inside:
            late = middle
        else:
            early = middle
    return late
