"""Each sensor's measured and proved figures, as ``check`` and ``bounds`` both print them."""

import math
from typing import Any

from .display import say, table


def size(value: float | None, unit: str = "", digits: int = 4) -> str:
    """Rounded up, so that what is printed is still a bound."""
    if value is None:
        return "unbounded"
    grain = 10.0 ** (math.floor(math.log10(value)) + 1 - digits) if value > 0 else 1.0
    return f"{math.ceil(value / grain - 1e-4) * grain:.4g} {unit}".rstrip()


def show(measured: dict[str, Any], proved: dict[str, float | None], units: dict[str, str]) -> None:
    """``measured`` has the fields of a ``Measurement``, and ``proved`` the sudden offsets."""
    if not proved:
        return
    say("The smallest error in one sensor that is caught", "bold")
    rows = [
        (
            name,
            *(_caught(measured["sensors"].get(name), kind, units[name]) for kind in _KINDS),
            "none" if sure is None else size(sure, units[name]),
        )
        for name, sure in proved.items()
    ]
    table(("Sensor", "Offset, measured", "Drift, measured", "Sudden offset, proved"), rows)
    if measured["why_not"]:
        say(f"Nothing was measured, as {measured['why_not']}.", "yellow")
        say("Give an attack-free log with --log FILE.", "yellow")
    else:
        say(_method(measured))
    say("Proved: while the plant keeps to the model, a larger jump is caught at the next reading.")


_KINDS = "offset", "drift"


def _caught(found: dict[str, Any] | None, kind: str, unit: str) -> str:
    if found is None:
        return "not measured"
    if found[kind] is None:
        return f"none up to {found['largest']:.3g} {unit}".rstrip()
    return size(found[kind], unit, 2)


def _method(measured: dict[str, Any]) -> str:
    runs = "one run" if measured["runs"] == 1 else f"{measured['runs']} runs"
    text = (
        f"Measured: errors of both signs were added to {runs} of {measured['source']}. An offset "
        f"must be caught within {measured['offset_samples']} samples, and a drift is the final "
        f"size of a ramp over {measured['drift_samples']}."
    )
    if measured["shortened"]:
        text += (
            " Those are shortened from 100 and 1000, as a full run is too long or not to be had."
        )
    if measured["precision"] > 0.1:
        ratio = 1 + measured["precision"]
        text += f" The search was coarse, so a figure may be {ratio:.2g} times too large."
    if measured["idle_switches"]:
        text += " No switch changed meanwhile, so a drift may show sooner where one does."
    return text
