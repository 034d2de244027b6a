"""Exact motion under continuous dynamics, and the instant at which a boundary is reached."""

from fmu_detector.runtime.forms import evaluate
from fmu_detector.runtime.tables import Strip, Term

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


def motion(regime: Regime, x: list[float], acting: list[float], shares: list[float]) -> list[float]:
    """The next state or the velocity, with each disturbance at its share of its bound."""
    pairs = zip(regime.motion, shares, strict=True)
    return [evaluate(form, x, acting) + share * form.radius for form, share in pairs]


def after_sub_step(regime: Regime, x: list[float], velocity: list[float]) -> list[float]:
    return [value + dot(row, velocity) for value, row in zip(x, regime.gains, strict=True)]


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
