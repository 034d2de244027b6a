"""The last digit that a log's time stamps have."""

import numpy as np

from fmu_detector.model.types import Array

_DIGITS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5)  # of seconds
_CALENDAR = (86400.0, 60.0)
_ROUNDING = 5e-7  # of a Unix time in a float


def _are_multiples(seconds: Array, step: float, error: float) -> bool:
    return bool(np.all(np.abs(seconds - step * np.rint(seconds / step)) <= error))


def last_digit(seconds: Array, coarsest: float, precision: float) -> float:
    """The largest power of ten, up to ``coarsest``, of which all stamps are multiples, or else 0.

    ``precision`` is that of the stamps, relative to their size.
    """
    error = max(_ROUNDING, precision * float(np.abs(seconds).max(initial=0)))
    fitting = (d for d in _DIGITS if d <= coarsest and _are_multiples(seconds, d, error))
    return next(fitting, 0.0)


def shown_resolution(digit: float, period: float, origin: float | None) -> float | None:
    """For the times of samples, given the stamps' last digit and, with dates, the first sample's.

    Samples that all fall on whole minutes or days need no more; those between the rows' stamps
    need enough to be told apart.
    """
    if origin is not None and digit == 1:
        for step in _CALENDAR:
            if period >= step and _are_multiples(np.array([origin, period]), step, _ROUNDING):
                return step
    if digit > period * (1 + 1e-9):
        digit = last_digit(np.array([period]), period * (1 + 1e-9), 0.0)
    return digit or None
