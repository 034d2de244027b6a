"""Readings as a person should see them: an angle on a chosen turn, a slow sensor's only once."""

import numpy as np
from numpy.typing import ArrayLike

from ..model.samples import Samples
from ..model.types import Array, Model


def near(values: ArrayLike, target: ArrayLike, period: float) -> Array:
    """Each value on the turn that is nearest to ``target``. A period of 0 leaves it as it is."""
    own = np.asarray(values, float)
    if not period:
        return own
    moved: Array = own + period * np.nan_to_num(np.rint((np.asarray(target) - own) / period))
    return moved


def unwrapped(values: Array, period: float, before: float = 0.0) -> Array:
    """Without the jumps at the seam, going on from the value ``before``."""
    result, known = values.copy(), np.isfinite(values)
    if period:
        result[known] = np.unwrap(np.append(before, values[known]), period=period)[1:]
    return result


def new_readings(model: Model, samples: Samples, signal: int) -> Array:
    """A signal's values, with NaN wherever a sensor with its own rate only holds the last."""
    values, numbers, every = samples.signals[signal], samples.numbers, model.reals[signal].every
    if every == 1:
        return np.asarray(values)
    known, before = np.isfinite(values), np.append(values[0], values[:-1])
    # One that holds its values may come back from a silence with a value of any age.
    holds = np.logical_or.accumulate(np.append(False, values[1:] == values[:-1]))
    changed = known & (values != before) & (np.isfinite(before) | ~holds)
    changed[0] = known[0] and len(values) > 1 and not known[1]  # else it may have been held
    change, silence = (
        np.maximum.accumulate(np.where(flags, numbers, numbers[0] - 1))
        for flags in (changed, holds & ~known)
    )
    return np.where(((numbers - change) % every == 0) & (change > silence), values, np.nan)
