"""What guards and switches compare: states, inputs, and outputs as they truly are."""

import math
from collections.abc import Sequence

import numpy as np

from . import schema
from .algebra import ExpressionError, Form, added, is_linear, scaled
from .expressions import format_expression, parse_alternatives
from .scope import Scope
from .types import Constraint, Quantity, Variable, Zones


class Quantities:
    """``relations`` are the outputs' forms, without their noise."""

    def __init__(
        self,
        scope: Scope,
        states: list[str],
        reals: tuple[Variable, ...],
        relations: dict[str, Form],
    ) -> None:
        self.scope, self.states, self.reals, self.relations = scope, states, reals, relations

    def resolve(self, place: str, form: Form) -> Quantity | None:
        known, whole = len(self.scope.problems), Form()
        for key, gain in form.items():
            meaning = (
                self.relations.get(key) if isinstance(key, str) and key not in self.states else None
            )
            whole = added(whole, meaning or {key: 1.0}, gain)
        if not is_linear(whole):
            message = "is not linear; write it in the states, with exact numbers and a tolerance"
            self.scope.report(place, message)
            return None
        names, n = self.states + [real.name for real in self.reals], len(self.states)
        row, offset = self.scope.row(place, whole, names, "a state or signal here")
        if len(self.scope.problems) > known or any(name not in names for name in whole if name):
            return None
        return Quantity(row[:n], row[n:], offset)

    def outer(self, place: str, quantity: Quantity, tolerance: float) -> list[Constraint]:
        """Where it can be at least 0, for some input, and where it is, for all."""
        least, most = quantity.offset - tolerance, quantity.offset + tolerance
        for at in np.flatnonzero(quantity.drives):
            real, gain = self.reals[at], quantity.drives[at]
            if not math.isfinite(real.range[1] - real.range[0]):
                self.scope.report(place, f"names {real.name}, which must be an input with a range")
                return []
            ends = gain * (real.range[0] - real.noise), gain * (real.range[1] + real.noise)
            least, most = least + min(ends), most + max(ends)
        if quantity.drives.any() and not quantity.row.any():
            self.scope.report(place, "compares no state; make it the 'on' of a switch instead")
            return []
        return [
            c
            for shift in (most, least)
            for c in self.scope.constraint(place, quantity.row, -shift, math.inf)
        ]


def compared(form: Form) -> tuple[dict[str, float], float, float]:
    """A comparison's subject, with its first name positive; its sign in the form; and its level."""
    gains = {key: gain for key, gain in form.items() if isinstance(key, str) and key and gain}
    sign = math.copysign(1.0, next(iter(gains.values()), 1.0))
    return (
        {name: sign * gain for name, gain in gains.items()},
        sign,
        -sign * form.get("", 0.0) + 0.0,
    )


def wording(form: Form) -> str:
    subject, sign, level = compared(form)
    return f"{format_expression(subject)} {'>=' if sign > 0 else '<='} {level:g}"


def switch_zones(
    scope: Scope, place: str, spec: schema.Switch
) -> tuple[dict[str, float], Zones, Zones] | None:
    """What a switch compares, and the zones of that in which it turns on and off."""
    known = len(scope.problems)
    try:
        on, off = (
            [each for text in texts for each in parse_alternatives(text, scope.parameters)]
            for texts in (spec.on, spec.off)
        )
    except ExpressionError as error:
        scope.report(place, str(error))
        return None
    forms = [form for zone in on + off for form in zone]
    scope.known(place, np.array([v for form in forms for v in form.values()]), fittable=False)
    subject = compared(forms[0])[0]
    if not subject or not all(map(is_linear, forms)):
        scope.report(
            place, "must compare states or signals with an exact number, as in 'level >= 1.2'"
        )
    if len(scope.problems) > known:
        return None
    rising, falling = (_zones(scope, place, subject, side) for side in (on, off))
    falling = falling if off else complement(rising)
    if not rising or not falling:
        scope.report(place, f"could never turn {'off' if rising else 'on'}; check its comparisons")
    if any(max(a, c) < min(b, d) for a, b in rising for c, d in falling):
        scope.report(place, "is both on and off somewhere; move 'off' outside 'on'")
    return (subject, rising, falling) if len(scope.problems) == known else None


def _zones(
    scope: Scope, place: str, subject: dict[str, float], alternatives: list[list[Form]]
) -> Zones:
    zones, first = [], next(iter(subject))
    for forms in alternatives:
        low, high = -math.inf, math.inf
        for form in forms:
            share = form.get(first, 0.0) / subject[first]
            rest = added(form, scaled(Form(subject.items()), share), -1.0)
            if not share or any(
                abs(v) > 1e-12 * abs(form.get(k, 0.0)) for k, v in rest.items() if k
            ):
                scope.report(
                    place,
                    f"must compare {format_expression(subject)} alone; use a switch for each",
                )
                return ((low, 0.0),)
            level = -form.get("", 0.0) / share + 0.0
            low, high = (max(low, level), high) if share > 0 else (low, min(high, level))
        if low <= high:
            zones.append((low, high))
    return grown(zones, 0.0)


def grown(zones: Sequence[tuple[float, float]], margin: float) -> Zones:
    """Each zone wider by a margin, which may be negative. In order, and joined where they meet."""
    joined: list[tuple[float, float]] = []
    for low, high in sorted((low - margin, high + margin) for low, high in zones):
        if joined and low <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], high)
        elif low <= high:
            joined.append((low, high))
    return tuple(joined)


def complement(zones: Zones) -> Zones:
    ends = [-math.inf, *(end for zone in zones for end in zone), math.inf]
    return tuple((low, high) for low, high in zip(ends[::2], ends[1::2], strict=True) if low < high)
