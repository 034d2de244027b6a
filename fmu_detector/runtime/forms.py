"""Sparse rows, evaluated at a point and over a box."""

from .tables import Affine, Term


def evaluate(form: Affine, state: list[float], signals: list[float]) -> float:
    """The middle of ``form`` at one state."""
    total = form.offset
    for column, gain in form.terms:
        total += gain * state[column]
    for signal, gain, _ in form.drives:
        total += gain * signals[signal]
    return total


def box_extent(
    terms: tuple[Term, ...], lows: list[float], highs: list[float]
) -> tuple[float, float]:
    """The range of terms·x over a box. Exact."""
    low = high = 0.0
    for column, gain in terms:
        if gain > 0:
            low += gain * lows[column]
            high += gain * highs[column]
        else:
            low += gain * highs[column]
            high += gain * lows[column]
    return low, high
