"""Builds an automaton's virtual sensor and its test for a standstill."""

import math

from ..runtime import tables
from ..runtime.verdict.virtual import FURTHEST
from . import schema
from .algebra import Part
from .scope import Scope

_NARROWEST = 1e-30


def virtual_sensors(
    spec: schema.VirtualSensor | None,
    place: str,
    ranges: dict[str, tuple[float, float]],
    switches: list[str],
    period: float,
    scope: Scope,
) -> tuple[tables.VirtualSensor, ...]:
    """``ranges`` holds each Real signal, in order."""
    if spec is None:
        return ()
    reals = list(ranges)

    def pole(seconds: float) -> float:
        return math.exp(-period / seconds) if seconds else 0.0

    def regressor(
        where: str, each: schema.Regressor | schema.Condition, lag: float
    ) -> tables.Regressor:
        low, high = each.range
        at = scope.find(f"{where}.signal", each.signal, reals + switches, "a signal") or 0
        if each.signal == spec.sensor:
            scope.report(f"{where}.signal", "is the sensor itself, and would follow any drift")
        if high - low == math.inf:
            scope.report(f"{where}.range", "must be finite")
        elif high - low < _NARROWEST and each is not spec.when:
            scope.report(f"{where}.range", "must be more than one value")
        is_switch = at >= len(reals)
        centre, scale = (low + high) / 2, 2 / max(high - low, _NARROWEST)
        furthest = max(abs(end - centre) * scale for end in ranges.get(each.signal, (0.0, 1.0)))
        furthest = min(max(furthest, 1.0), FURTHEST)
        at -= is_switch * len(reals)
        return tables.Regressor(at, int(is_switch), centre, scale, pole(lag), furthest)

    regressors = [
        regressor(f"{place}.regressors.{name}", each, each.lag)
        for name, each in spec.regressors.items()
    ]
    dwell = -1
    if when := spec.when:
        regressors.append(regressor(f"{place}.when", when, 0.0))
        dwell = _samples(when.after, period)
        low, high = when.range
        if when.signal in switches and not (low <= 0 <= high or low <= 1 <= high):
            scope.report(
                f"{place}.when.range", "is never met; give [0, 0] for off, or [1, 1] for on"
            )
    texts = {f"{place}.equals": spec.equals}
    texts |= {f"{place}.alternatives[{at}]": text for at, text in enumerate(spec.alternatives, 1)}
    predictors = tuple(
        _predictor(text, where, list(spec.regressors), scope) for where, text in texts.items()
    )
    signal = scope.find(f"{place}.sensor", spec.sensor, reals, "a Real signal") or 0
    averages = tuple(
        tables.Average(pole(each.over), each.bound) for each in spec.residual for _ in predictors
    )
    return (tables.VirtualSensor(signal, tuple(regressors), predictors, averages, dwell),)


def _predictor(text: str, place: str, regressors: list[str], scope: Scope) -> tables.Predictor:
    form, products = scope.form(place, text), []
    for key, gain in form.items():
        if key == "":
            continue
        if not (factors := _factors(key)):
            scope.report(place, "must be a sum of regressors and products of two")
            continue
        found = [
            scope.find(place, name, regressors, "a regressor here") or 0 for name, _ in factors
        ]
        size = gain * math.prod(size for _, size in factors)
        products.append(tables.Product(size, found[0], found[1] if found[1:] else -1))
    return tables.Predictor(form.get("", 0.0), tuple(products))


def _factors(key: str | Part) -> list[tuple[str, float]]:
    """The names that a term multiplies, each with its gain. None if it is no such product."""
    if isinstance(key, str):
        return [(key, 1.0)]
    is_square = key.function == tables.POWER and key.numbers == (2.0,)
    sides = key.arguments * (2 if is_square else key.function == tables.PRODUCT)
    found = [
        (name, gain) for side in sides for name, gain in side if name and isinstance(name, str)
    ]
    return found if len(found) == 2 and all(len(side) == 1 for side in sides) else []


def standstills(
    spec: schema.Standstill | None, place: str, reals: list[str], period: float, scope: Scope
) -> tuple[tables.Standstill, ...]:
    if spec is None:
        return ()
    signal = scope.find(f"{place}.sensor", spec.sensor, reals, "a Real signal") or 0
    return (tables.Standstill(signal, _samples(spec.longest, period), tuple(spec.rests)),)


def _samples(seconds: float, period: float) -> int:
    return math.ceil(min(seconds / period - 1e-9, schema.MOST_SAMPLES))
