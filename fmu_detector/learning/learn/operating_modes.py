"""Operating modes, and the one in which each sensor is best predicted.

One bound for a whole log is set by its worst moments, such as a start or a fan that is off. A plant
is in an operating mode while one signal has rested at an end of its range for some time: a pump
that runs, or a damper that is wide open. A virtual sensor for that mode alone is a local model, and
can be much sharper.

A search for each sensor in each mode would take too long. So the modes are ranked for all sensors
at once, by the held-out error after a few steps of orthogonal least squares.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...model.types import Array
from ..rounding import outward
from ..signals import Mask, Signal, zero_order_hold
from .regressors import FINEST, Regressors

SHARPER = 0.5  # a mode is worth its own virtual sensor if that has this share of the usual error
_AT_END = 0.02  # of the span
_SETTLING = 0.15  # of a usual stay, which is left to the transient
_LEAST_SHARE, _MOST_SHARE = 0.12, 0.8  # of the log
_FEWEST_SAMPLES = 200  # in a mode; with fewer, the best of several modes may be so by chance
_PARTS, _EVEN = 3, 0.25  # each third of the log must have this much of the mode's mean share
_SHIFT = 0.5  # that doubles the error by which a mode is ranked
_SAME = 0.8  # the overlap of two modes that count as one
_MOST_ROWS, _TERMS, _BLOCK = 600, 3, 10  # of the ranking


class OperatingMode(NamedTuple):
    """The reading has been from ``low`` to ``high`` for ``dwell`` samples before this one."""

    signal: Signal
    low: float
    high: float
    dwell: int


def samples_in(mode: OperatingMode, regressors: Regressors) -> Mask:
    """Those at which the detector could find the plant in this mode."""
    signal, numbers = mode.signal, np.arange(len(regressors.ages))
    values, noise = zero_order_hold(signal.values), signal.stated_error * (signal.kind != "switch")
    inside = (values >= mode.low - noise) & (values <= mode.high + noise)
    stayed = numbers - np.maximum.accumulate(np.where(inside, -1, numbers))
    found: Mask = (np.minimum(stayed, regressors.ages) > mode.dwell) & np.isfinite(signal.values)
    return found


def best_modes(regressors: Regressors) -> dict[OperatingMode, list[Signal]]:
    """The sensors that are best predicted in each mode, if much better than over the whole log."""
    sensors = [each for each in regressors.signals if each.kind == "sensor"]
    modes = dict(_distinct_modes(regressors))
    if not (sensors and modes):
        return {}
    errors = np.array([_errors(regressors, sensors, rows) for rows in modes.values()])
    errors[np.array([[mode.signal is each for each in sensors] for mode in modes])] = np.inf
    shifts = np.array([_shifts(regressors, sensors, rows) for rows in modes.values()])
    errors *= 1 + (shifts / _SHIFT) ** 4
    whole = _errors(regressors, sensors, np.ones(len(regressors.rows), bool))
    best: dict[OperatingMode, list[Signal]] = {}
    for sensor, own, usual in zip(sensors, errors.T, whole, strict=True):
        if own.min() < SHARPER * usual:
            best.setdefault(list(modes)[int(own.argmin())], []).append(sensor)
    return best


def _distinct_modes(regressors: Regressors) -> Iterator[tuple[OperatingMode, Mask]]:
    """Each with those of the regressors' rows that are in it. Switches come first."""
    kept: list[Mask] = []
    for signal in sorted(regressors.signals, key=lambda each: each.kind != "switch"):
        for mode in _at_ends(signal, regressors):
            inside = samples_in(mode, regressors)
            rows, share = inside[regressors.rows], inside.mean()
            if (
                _LEAST_SHARE < share < _MOST_SHARE
                and inside.sum() >= _FEWEST_SAMPLES
                and all(part.mean() > _EVEN * share for part in np.array_split(rows, _PARTS))
                and all((rows & other).sum() <= _SAME * (rows | other).sum() for other in kept)
            ):
                kept.append(rows)
                yield mode, rows


def _at_ends(signal: Signal, regressors: Regressors) -> Iterator[OperatingMode]:
    near = (_AT_END * signal.span + signal.stated_error) * (signal.kind != "switch")
    for end in (float(signal.valid.min()), float(signal.valid.max())):
        low, high = outward(end - near, end + near) if near else (end, end)
        inside = samples_in(mode := OperatingMode(signal, low, high, 0), regressors)
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
        stays = edges[1::2] - edges[::2]
        if inside.mean() > _LEAST_SHARE:
            yield mode._replace(dwell=int(_SETTLING * (stays**2).sum() / stays.sum()))


def _shifts(regressors: Regressors, sensors: list[Signal], rows: Mask) -> Array:
    """How much the mode's effect on each sensor's mean varies over the log, in standard deviations.

    A mode that has nothing to do with a sensor may cover part of its cycle, and later another part.
    """
    values = regressors.columns[[regressors.candidates.index((each, 0)) for each in sensors]]
    parts = zip(np.array_split(values, _PARTS, 1), np.array_split(rows, _PARTS), strict=True)
    effects = [part[:, inside].mean(axis=1) - part.mean(axis=1) for part, inside in parts]
    shifts: Array = np.ptp(effects, axis=0) / (values.std(axis=1) + FINEST)
    return shifts


def _errors(regressors: Regressors, sensors: list[Signal], rows: Mask) -> Array:
    """Each sensor's slow error, in its span, when each half of these rows predicts the other."""
    chosen = np.flatnonzero(rows)
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), _MOST_ROWS)).astype(int)]
    halves: list[Any] = [regressors.columns[:, each] for each in np.array_split(chosen, 2)]
    targets = [regressors.candidates.index((each, 0)) for each in sensors]
    own = np.array([[signal is each for signal, _ in regressors.candidates] for each in sensors])
    errors = np.hstack([_held_out(a, b, targets, own) for a, b in (halves, halves[::-1])])
    means = np.add.reduceat(errors, np.arange(0, len(chosen), _BLOCK), axis=1) / _BLOCK
    sizes: Array = np.sqrt(np.mean(means**2, axis=1) + (FINEST / 4) ** 2)
    return sizes


def _held_out(seen: Array, new: Array, targets: list[int], excluded: Mask) -> Array:
    """The errors at ``new`` of a fit to ``seen``. Both have a row for each regressor."""
    count = seen.shape[1]
    columns = np.hstack([seen, new]) - seen.mean(axis=1, keepdims=True)
    seen, residuals = columns[:, :count], columns[targets]
    left = np.tile((seen**2).sum(axis=1), (len(targets), 1))
    bases: list[Array] = []

    def product(one: Array, other: Array) -> Array:
        return np.asarray((one[:, :count] * other[:, :count]).sum(axis=1, keepdims=True))

    for _ in range(_TERMS):
        usable = ~excluded & (left > count * FINEST**2)
        scores = usable * (residuals[:, :count] @ seen.T) ** 2 / np.where(usable, left, 1)
        term = columns[scores.argmax(axis=1)] * (scores.max(axis=1, keepdims=True) > 0)
        for basis in bases:
            term -= basis * product(basis, term)
        term /= np.sqrt(product(term, term)) + 1e-6
        residuals -= term * product(term, residuals)
        left -= (term[:, :count] @ seen.T) ** 2
        bases.append(term)
    return np.asarray(residuals[:, count:])
