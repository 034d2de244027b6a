"""Converts a log's units to the model's, with pint. It is loaded only if the two differ."""

import re
from functools import cache
from itertools import islice, product
from typing import Any

from fmu_detector.fmi.units import base_unit, same_unit

# What plants mean by these, whatever the case and whatever pint makes of them.
_MEANT = {
    unit.lower(): unit
    for unit in ("Pa", "hPa", "kPa", "MPa", "mA", "kA", "mV", "kV", "kW", "kWh", "kN", "kJ", "Hz")
} | {
    "degc": "degC", "°c": "degC", "c": "degC", "celsius": "degC", "degf": "degF", "°f": "degF",
    "f": "degF", "nm": "(N*m)", "knm": "(kN*m)",
    "gpm": "(gallon/minute)", "lpm": "(liter/minute)", "kph": "(km/h)",
    "cfm": "(ft**3/minute)", "mmh2o": "mmH2O", "inh2o": "inH2O", "mmhg": "mmHg", "pct": "percent",
    "%": "percent", "°": "degree", "mws": "mH2O",
}  # fmt: skip
_NAME = re.compile(r"((?:[mci][mn]?)[hH]2[oO]|[^\W\d_]+|°[cCfF]?|%)")
_FORM = re.compile(r"(1|N(\^?-?[1-4])?)([*/]N(\^?-?[1-4])?){0,4}")


def conversion(unit: str, target: str) -> tuple[float, float] | None:
    """The scale and offset from one unit to another, or None if there are none."""
    if same_unit(unit, target) or (unit.isupper() and unit == target.upper() and unit != "MW"):
        return 1.0, 0.0
    for goal, source in product(_readings(target), _readings(unit)):
        if source.is_compatible_with(goal):
            turns = _radians(goal) - _radians(source)
            if turns and source.dimensionless:
                continue
            # Hz and 1/min count whole turns, but 1/s is the same as rad/s.
            if turns and not {unit, target} <= {"1/s", "s-1", "rad/s"}:
                source *= _registry().Unit("turn") ** turns
            zero, one = (float(_registry().convert(x, source, goal)) for x in (0.0, 2.0**20))
            return float(f"{(one - zero) / 2**20:.14g}"), zero
    return None


def is_unit(text: str) -> bool:
    return base_unit(text) is not None or bool(_readings(text))


def is_common(text: str) -> bool:
    """Beyond doubt a unit, where pint also reads remarks such as PV, in petavolts."""
    return text == "%" or any(base_unit(form) is not None for form in (text, text.lower()))


def _radians(unit: Any) -> float:
    root = _registry().Quantity(1, unit).to_root_units()
    return float(dict(root.unit_items()).get("radian", 0))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def _readings(text: str) -> list[Any]:
    """The units that a text may stand for, the likeliest first."""
    text = re.sub(r"(?i)(deg(rees?)?\.?|°|º) ?(?=[cf]$)", "°", text.strip())
    text = re.sub(r"[.·* ]+", "*", re.sub(r" */ *| per ", "/", text))
    text = text.translate(str.maketrans("²³⁻¹", "23-1"))
    if not _FORM.fullmatch(_NAME.sub("N", text)):
        return []
    parts = _NAME.split(text)
    choices = [
        _spellings(part) if at % 2 else [re.sub(r"^\^?(-?\d)", r"**\1", part) if at else part]
        for at, part in enumerate(parts)
    ]
    return [_registry().Unit("".join(words)) for words in islice(product(*choices), 64)]


def _spellings(name: str) -> list[str]:
    meant = [_MEANT[name.lower()]] if name.lower() in _MEANT else []
    cases = [name.lower(), name] if name.isupper() and len(name) > 1 else [name, name.lower()]
    if name == "MW":
        cases = [name]
    known = [case for case in dict.fromkeys([*cases, name.upper()]) if _is_defined(case)]
    return meant + known


def _is_defined(name: str) -> bool:
    """Logarithmic units have no scale and offset."""
    plain = name.isalpha() and not name.lower().startswith(("db", "decibel", "np", "neper"))
    return plain and bool(_registry().parse_unit_name(name))
