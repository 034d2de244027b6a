"""Exact motion under continuous dynamics, and the instant at which a guard is reached."""

from fmu_detector.runtime.forms import evaluate
from fmu_detector.runtime.tables import Strip, Term

from .plant_tables import Regime

TAYLOR_TERMS = 18  # enough for double precision, as sub-steps keep ‖A‖·t at most 1/2
BISECTIONS = 56


def dot(terms: tuple[Term, ...], values: list[float]) -> float:
    total = 0.0
    for column, gain in terms:
        total += gain * values[column]
    return total


def holds(strips: tuple[Strip, ...], values: list[float]) -> bool:
    return all(low <= dot(terms, values) <= high for terms, low, high in strips)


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


def time_to_guard(
    regime: Regime, x: list[float], velocity: list[float], guard: tuple[Strip, ...], limit: float
) -> float:
    """When the state enters a guard that holds at ``limit``."""
    if holds(guard, x):
        return 0.0
    outside, inside = 0.0, limit
    for _ in range(BISECTIONS):
        middle = (outside + inside) / 2
        if holds(guard, after(regime, x, velocity, middle)):
            inside = middle
        else:
            outside = middle
    return inside
