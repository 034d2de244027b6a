"""Expressions as sums of names and of parts that are not linear. Constants fold as they meet."""

import math
from functools import reduce
from itertools import permutations
from typing import NamedTuple

from ..runtime.nonlinear.functions import value_of
from ..runtime.nonlinear.grid import grid_value
from ..runtime.signals import HUGE
from ..runtime.tables import (
    ABS,
    ASIN,
    ATAN2,
    EXP,
    GRID,
    LOG,
    MAX,
    POWER,
    PRODUCT,
    SIGN,
    SIGNED_POWER,
    SIN,
)


class ExpressionError(ValueError):
    pass


class Part(NamedTuple):
    """A function of forms. Equal parts are worked out once."""

    function: int
    arguments: tuple[tuple[tuple["str | Part", float], ...], ...]
    numbers: tuple[float, ...] = ()


# A form maps names and parts to coefficients. The constant stands under the empty name.
Form = dict[str | Part, float]


def constant(form: Form) -> float | None:
    return form[""] if form.keys() == {""} else None


def _number(form: Form) -> float | None:
    """A constant that a function may be taken of, which a '?' is not."""
    value = constant(form)
    return None if value is None or math.isnan(value) else value


def scaled(form: Form, factor: float) -> Form:
    return {key: value * factor for key, value in form.items()}


def added(left: Form, right: Form, sign: float = 1.0) -> Form:
    total = dict(left)
    for key, value in right.items():
        total[key] = total.get(key, 0.0) + sign * value
    return total


def multiplied(left: Form, right: Form) -> Form:
    for one, other in ((left, right), (right, left)):
        if (factor := constant(other)) is not None:
            return scaled(one, factor)
    if (joined := _with_signed_power(_factors(left) + _factors(right))) is not None:
        return joined
    return raised(left, {"": 2.0}) if left == right else _part(PRODUCT, left, right)


def _lone(form: Form) -> tuple[Part, float] | None:
    """The part and its coefficient, where a form is just that."""
    terms = [(key, gain) for key, gain in form.items() if gain]
    return (terms[0][0], terms[0][1]) if len(terms) == 1 and isinstance(terms[0][0], Part) else None


def _factors(form: Form) -> list[Form]:
    lone = _lone(form)
    if lone is None or lone[0].function != PRODUCT:
        return [form]
    return [{"": lone[1]}, *(each for side in lone[0].arguments for each in _factors(dict(side)))]


def _magnitude(form: Form) -> tuple[float, Form, float] | None:
    """k, d and p, where a form is k·|d|^p."""
    if (lone := _lone(form)) is None:
        return None
    part, gain = lone
    if part.function == ABS:
        return gain, dict(part.arguments[0]), 1.0
    inner = _magnitude(dict(part.arguments[0])) if part.function == POWER else None
    if inner is None or inner[0] <= 0:
        return None
    return gain * value_of(POWER, part.numbers, inner[0]), inner[1], inner[2] * part.numbers[0]


def _ratio(form: Form, other: Form) -> float | None:
    """k, where form = k·other."""
    keys = [key for key in (*form, *other) if form.get(key) or other.get(key)]
    if not keys or not all(form.get(key) and other.get(key) for key in keys):
        return None
    ratios = {form[key] / other[key] for key in keys}
    return ratios.pop() if len(ratios) == 1 else None


def _with_signed_power(factors: list[Form]) -> Form | None:
    """The product, with sign(d)·|d|^p or d·|d|^p as one function, which has a tighter bound."""
    for one, other in permutations(range(len(factors)), 2):
        if (magnitude := _magnitude(factors[one])) is None:
            continue
        (gain, base, exponent), lone = magnitude, _lone(factors[other])
        if lone and lone[0].function == SIGN and (k := _ratio(dict(lone[0].arguments[0]), base)):
            gain *= lone[1] * math.copysign(1.0, k)
        elif k := _ratio(factors[other], base):
            gain, exponent = gain * k, exponent + 1
        else:
            continue
        if exponent > 0:
            product = base if exponent == 1 else applied(SIGNED_POWER, base, (exponent,))
            rest = (each for at, each in enumerate(factors) if at not in (one, other))
            return reduce(multiplied, rest, scaled(product, gain))
    return None


def divided(left: Form, right: Form) -> Form:
    if (divisor := constant(right)) is None:
        return multiplied(left, raised(right, {"": -1.0}))
    if divisor == 0:
        raise ExpressionError("divides by zero")
    return {key: value / divisor for key, value in left.items()}


def raised(base: Form, power: Form) -> Form:
    if (exponent := constant(power)) is None:
        return applied(EXP, multiplied(power, applied(LOG, base)))
    if not abs(exponent) <= 1000:
        raise ExpressionError("has an exponent past 1000; rescale it")
    if exponent in (0, 1):
        return base if exponent else {"": 1.0}
    return applied(POWER, base, (exponent,))


def largest(left: Form, right: Form) -> Form:
    one, other = _number(left), _number(right)
    return _part(MAX, left, right) if one is None or other is None else {"": max(one, other)}


def cosine(angle: Form) -> Form:
    if (value := constant(angle)) is not None:
        return {"": math.cos(value)}
    return applied(SIN, added(angle, {"": math.pi / 2}))


def arc_cosine(argument: Form) -> Form:
    return added({"": math.pi / 2}, applied(ASIN, argument), -1.0)


def angle(y: Form, x: Form) -> Form:
    one, other = constant(y), constant(x)
    return _part(ATAN2, y, x) if one is None or other is None else {"": math.atan2(one, other)}


def looked_up(numbers: tuple[float, ...], x: Form, y: Form) -> Form:
    one, other = _number(x), _number(y)
    if one is None or other is None:
        return _part(GRID, x, y, numbers=numbers)
    return {"": grid_value(numbers, one, other)}


def wrapped(form: Form, period: float) -> Form:
    """Marks each atan2 whose jump of 2π cannot show in a reading modulo ``period``."""

    def marked(key: str | Part, gain: float) -> str | Part:
        turns = 2 * math.pi * gain / period
        if isinstance(key, Part) and key.function == ATAN2 and is_whole(turns):
            return key._replace(numbers=(1.0,))
        return key

    return {marked(key, gain): gain for key, gain in form.items()}


def is_whole(count: float) -> bool:
    """But for the rounding of decimal numbers."""
    return math.isfinite(count) and abs(count - round(count)) <= 1e-9 * max(abs(count), 1)


def applied(function: int, argument: Form, numbers: tuple[float, ...] = ()) -> Form:
    if (x := _number(argument)) is None:
        return _part(function, argument, numbers=numbers)
    value = value_of(function, numbers, x)
    outside = abs(x) > 1 if function == ASIN else function == POWER and x < 0 and numbers[0] % 1
    if abs(value) >= HUGE or outside:
        raise ExpressionError(f"takes a function of {x:g}, where it has no value")
    return {"": value}


def _part(function: int, *arguments: Form, numbers: tuple[float, ...] = ()) -> Form:
    if any(math.isnan(value) for argument in arguments for value in argument.values()):
        raise ExpressionError("has a '?' where it is not linear; write a number")
    return {Part(function, tuple(tuple(each.items()) for each in arguments), numbers): 1.0}


def is_linear(form: Form) -> bool:
    return not any(isinstance(key, Part) for key in form)


def names_in(form: Form) -> list[str]:
    found: list[str] = []
    for key in form:
        if isinstance(key, Part):
            found += [name for argument in key.arguments for name in names_in(dict(argument))]
        elif key:
            found.append(key)
    return found
