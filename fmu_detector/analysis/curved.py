"""What ``check`` says of equations that are not linear, and of noise that has a sigma."""

import numpy as np

from ..design.automata import Design, design
from ..model.types import Model
from ..runtime.signals import VAST
from .assumptions import Finding
from .sensitivity import is_open


def curved_findings(model: Model) -> list[Finding]:
    designs = [each for each in design(model) if not each.automaton.is_linear]
    if not designs:
        return []
    endless = sorted({name for each in designs for name in _endless(model, each)})
    modes = [mode for each in designs for mode in each.tables.modes]
    if all(mode.readers for mode in modes):
        paper = "A, B, C and the residual test apply, but by one linear bound over the whole range"
    elif all(mode.filter.group >= 0 for mode in modes):
        paper = "A, B and C do not apply, and the residual test goes by the whole range"
    else:
        paper = "A, B, C and the residual test do not apply"
    cost = f"Conflicts D and E apply in full, near the present state; {paper}."
    found = [Finding("Linear dynamics", False, "some equations or parameters are not", cost)]
    if not endless:
        return [
            *found,
            Finding("Bounded equations", True, "each is finite over the states' ranges"),
        ]
    cost = (
        "A state that they read and no sensor does is never learnt, and an event between samples "
        "loses the state. Give each state and input a range, clear of any division by 0."
    )
    detail = f"those of {', '.join(endless[:5])} have no bound over the whole range"
    return [*found, Finding("Bounded equations", False, detail, cost)]


def _endless(model: Model, each: Design) -> list[str]:
    modes, names = each.automaton.modes, each.automaton.state_names
    states = [names[at] for mode in modes for at in np.flatnonzero(mode.disturbance >= VAST)]
    return states + [
        model.reals[o.signal].name for m in modes for o in m.outputs if o.noise >= VAST
    ]


def drift_findings(model: Model) -> list[Finding]:
    if "F" not in model.settings.conflicts:
        return []
    lacking = [
        mode.name
        for each in design(model)
        for mode, designed in zip(each.automaton.modes, each.modes, strict=True)
        if (designed.drifts is None or is_open(each))
        and (mode.sigmas.any() or any(o.sigma for o in mode.outputs))
    ]
    if not lacking:
        return [Finding("Test for drift", True, "each mode with a sigma has one")]
    cost = (
        "Conflict F can be off there. Measure each motion that does not die out, give ranges, "
        "and let a switch tell the modes apart."
    )
    return [
        Finding(
            "Test for drift", False, f"no one filter converges in {', '.join(lacking[:3])}", cost
        )
    ]
