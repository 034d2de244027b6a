"""Bounds for noise that is given by its sigma alone."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from . import schema

DEFAULT_INTERVAL = 1e9  # samples between false alarms


def derive_bounds(file: schema.ModelFile, parts: dict[str, schema.Automaton]) -> float | None:
    """Fill in each open bound, and return the false-alarm interval if any noise has a sigma.

    If a sample can alarm with probability p, the first alarm comes after 1 / 2p samples or more on
    average. Half of that p goes to Conflict F, and half to these bounds: noise passes z sigmas with
    probability at most 2·e^(−z²/2).
    """
    places = [(bound, put) for bound, put in _places(file, parts) if schema.sigma_of(bound)]
    if not places:
        return None
    interval = file.alarm.false_alarm_interval or DEFAULT_INTERVAL * file.sample_time
    unbounded = [(bound.sigma, put) for bound, put in places if math.isnan(bound)]
    for sigma, put in unbounded:
        odds = 2 * len(unbounded) / sample_risk(interval, file.sample_time)
        bound = schema.Bound(sigma * math.sqrt(2 * math.log(odds)))
        bound.sigma = sigma
        put(bound)
    return interval


def sample_risk(interval: float, sample_time: float) -> float:
    """The probability of a false alarm at one sample that the bounds, and Conflict F, each get."""
    return min(sample_time / interval, 1.0) / 4


def _places(
    file: schema.ModelFile, parts: dict[str, schema.Automaton]
) -> Iterator[tuple[Any, Any]]:
    modes = [mode for part in parts.values() for mode in part.modes.values()]
    tables: list[dict[str, Any]] = [file.states, file.inputs, file.outputs]
    tables += [part.outputs for part in parts.values()] + [mode.outputs for mode in modes]
    for spec in (spec for table in tables for spec in table.values()):
        for key in ("noise", "disturbance"):
            yield getattr(spec, key, None), partial(setattr, spec, key)
    for mode in modes:
        for name, bound in mode.disturbance.items():
            yield bound, partial(mode.disturbance.__setitem__, name)
