"""A box's trail: how its first state x depends on its second y, as a position on a speed.

Where x⁺ = a·x + b·y and y⁺ = d·y with positive gains, a step slants the box's bounds on x into a
strip low ≤ x − slope·y ≤ high. The box and all such strips are the exact polygon. The trail keeps
only the latest, which hold most of what the box forgets, and needs no vertices.
"""

from .signals import HUGE, ROUNDING
from .tables import Affine

Trail = list[tuple[float, float, float]]  # slope, low and high, the newest first

# Gains within this factor of 1 cannot make a trail overflow.
LARGEST_GAIN = 1e9


def slanting_gains(forms: tuple[Affine, ...]) -> tuple[float, float, float] | None:
    """a, b and d, if the step has that form."""
    first, second = forms[0].terms, forms[1].terms
    if len(first) != 2 or len(second) != 1 or not second[0].column:
        return None
    gains = first[0].gain, first[1].gain, second[0].gain
    return gains if min(gains) > 1 / LARGEST_GAIN and max(gains) < LARGEST_GAIN else None


def trail_step(
    trail: Trail,
    forms: tuple[Affine, ...],
    low: list[float],
    high: list[float],
    centres: list[float],
    radii: list[float],
) -> Trail:
    """The trail after a step from the box [low, high]: one strip longer, or else empty."""
    if (gains := slanting_gains(forms)) is None:
        return []
    (a, b, d), (shift_x, shift_y) = gains, centres
    size_x, size_y = max(-low[0], high[0]), max(-low[1], high[1])
    pad_x = radii[0] + ROUNDING * (a * size_x + b * size_y + abs(shift_x))
    pad_y = radii[1] + ROUNDING * (d * size_y + abs(shift_y))
    if not (pad_x < HUGE and pad_y < HUGE):
        return []
    left, right, bottom, top = shift_x - pad_x, shift_x + pad_x, shift_y - pad_y, shift_y + pad_y
    growth, least_slope = a / d, b / d
    return [
        (
            slanted := growth * slope + least_slope,
            a * least + (left - slanted * top),
            a * most + (right - slanted * bottom),
        )
        for slope, least, most in ((0.0, low[0], high[0]), *trail)
    ]


def trail_raise(trail: Trail, column: int, low: list[float], high: list[float]) -> None:
    """One state's low bound has risen, so the other's may rise too."""
    if column:
        implied = max([least + slope * low[1] for slope, least, _ in trail])
    else:
        implied = max([(low[0] - most) / slope for slope, _, most in trail])
    low[1 - column] = max(low[1 - column], min(implied, high[1 - column]))


def trail_lower(trail: Trail, column: int, low: list[float], high: list[float]) -> None:
    """One state's high bound has fallen, so the other's may fall too."""
    if column:
        implied = min([most + slope * high[1] for slope, _, most in trail])
    else:
        implied = min([(high[0] - least) / slope for slope, least, _ in trail])
    high[1 - column] = min(high[1 - column], max(implied, low[1 - column]))
