"""Units as exponents of SI base units, for the common ones. Other units travel as names alone."""

import re

_BASES = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_DERIVED: dict[str, tuple[float, dict[str, int]]] = {
    **{name: (1.0, {name: 1}) for name in _BASES},
    "1": (1.0, {}),
    "N": (1.0, {"kg": 1, "m": 1, "s": -2}),
    "Pa": (1.0, {"kg": 1, "m": -1, "s": -2}),
    "bar": (1e5, {"kg": 1, "m": -1, "s": -2}),
    "J": (1.0, {"kg": 1, "m": 2, "s": -2}),
    "W": (1.0, {"kg": 1, "m": 2, "s": -3}),
    "kW": (1e3, {"kg": 1, "m": 2, "s": -3}),
    "V": (1.0, {"kg": 1, "m": 2, "s": -3, "A": -1}),
    "mm": (1e-3, {"m": 1}),
    "cm": (1e-2, {"m": 1}),
    "km": (1e3, {"m": 1}),
    "ft": (0.3048, {"m": 1}),
    "in": (0.0254, {"m": 1}),
    "mph": (0.44704, {"m": 1, "s": -1}),
    "ms": (1e-3, {"s": 1}),
    "kPa": (1e3, {"kg": 1, "m": -1, "s": -2}),
    "mbar": (1e2, {"kg": 1, "m": -1, "s": -2}),
    "psi": (6894.757293168, {"kg": 1, "m": -1, "s": -2}),
    "mV": (1e-3, {"kg": 1, "m": 2, "s": -3, "A": -1}),
    "mA": (1e-3, {"A": 1}),
    "L": (1e-3, {"m": 3}),
    "l": (1e-3, {"m": 3}),
    "min": (60.0, {"s": 1}),
    "h": (3600.0, {"s": 1}),
}


def base_unit(unit: str) -> dict[str, str] | None:
    """The attributes of FMI's and SSP's ``BaseUnit`` element, or None for an unknown unit."""
    if unit in ("degC", "°C"):
        return {"K": "1", "offset": "273.15"}
    if unit in ("degF", "°F"):
        return {"K": "1", "factor": f"{5 / 9:.15g}", "offset": f"{459.67 * 5 / 9:.15g}"}
    factor, powers = 1.0, dict.fromkeys(_BASES, 0)
    for index, side in enumerate(unit.split("/")):
        for part in re.split(r"[.*·]", side):
            found = re.fullmatch(r"([A-Za-z]+|1)\^?(-?\d)?", part)
            if found is None or found[1] not in _DERIVED:
                return None
            power = int(found[2] or 1) * (-1 if index else 1)
            scale, bases = _DERIVED[found[1]]
            factor *= scale**power
            for base, exponent in bases.items():
                powers[base] += exponent * power
    attributes = {base: str(power) for base, power in powers.items() if power}
    return attributes if factor == 1 else {**attributes, "factor": f"{factor:.15g}"}


def same_unit(one: str, other: str) -> bool:
    return one == other or (base_unit(one) is not None and base_unit(one) == base_unit(other))
