"""An incident as users see it: its suspects, best first, and a sentence about them."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.types import Array, Model
from ..phrases import abridged, listed
from .bands import Band
from .incidents import Case, Incidents

_KINDS = "sensor", "switch", "input"  # in the order of their rank
_LOOSE = 4  # an error's upper bound is left out if it is this many times the lower
_NAMED = 5
_AROUND = 200  # samples of a band either side of its incident, at the least


@dataclass(frozen=True)
class Suspect:
    """It is ``weak`` if the detector is blind without it, so that it would explain anything.

    ``band`` has the rows time, least and greatest error, for a sensor that may be the one liar.
    """

    signal: str
    kind: str
    weak: bool
    band: Array | None
    errors: Band | None


@dataclass(frozen=True)
class Incident:
    """With ``pairs``, no one signal will do.

    ``signals`` are all that its failed checks read, those first that have the most part in them.
    """

    first: int
    last: int
    start: float
    end: float
    evidence: dict[str, float]
    excused: bool
    is_further: bool
    automata: set[int]
    signals: list[str]
    suspects: list[Suspect]
    pairs: list[list[str]]


def diagnosed(incidents: Incidents) -> list[Incident]:
    return [_incident(incidents, case) for case in incidents.cases]


def _incident(incidents: Incidents, case: Case) -> Incident:
    model = incidents.model
    names = [signal.name for signal in model.signals]
    shares: defaultdict[int, float] = defaultdict(float)
    for read in (incidents.reruns.reads[at] for at in case.automata):
        for signal in read:
            shares[signal] += 1 / len(read)
    suspects = [_suspect(model, case, signal) for signal in sorted(case.suspects)]
    ranked = sorted(case.candidates, key=lambda each: (each in case.weak, sorted(each)))
    return Incident(
        case.first,
        case.last,
        case.start,
        case.end,
        case.evidence,
        case.excused,
        case.is_further,
        case.automata,
        [names[at] for at in sorted(shares, key=lambda at: (-shares[at], at))],
        sorted(suspects, key=lambda each: (each.weak, _KINDS.index(each.kind))),
        [[names[at] for at in sorted(each)] for each in ranked if len(each) > 1],
    )


def _suspect(model: Model, case: Case, signal: int) -> Suspect:
    own = model.signals[signal]
    kind = "switch" if signal >= len(model.reals) else "input" if own.is_input else "sensor"
    weak = all(each in case.weak for each in case.candidates if signal in each)
    errors, band = case.bands.get(signal), None
    if errors and np.isfinite(errors.points[2:]).any():
        reach, numbers = max(case.last - case.first, _AROUND), errors.points[0]
        band = errors.points[1:, (case.first - reach <= numbers) & (numbers <= case.last + reach)]
    return Suspect(own.name, kind, weak, band, errors)


def diagnosis_text(model: Model, incident: Incident, when: Callable[[float], str]) -> str:
    if incident.pairs:
        pairs = abridged([" with ".join(pair) for pair in incident.pairs], 3, "; or ")
        return f"No one signal explains it. If just two are false, they are {pairs}."
    if not incident.suspects:
        return (
            "No one signal explains it: several are false, or the plant has left its model. The "
            f"conflicts concern {listed(incident.signals[:_NAMED])}"
            f"{' most' * (len(incident.signals) > _NAMED)}."
        )
    strong = [each for each in incident.suspects if not each.weak] or incident.suspects
    weak = [each.signal for each in incident.suspects if each not in strong]
    names = [each.signal for each in strong]
    premise = f"If just one {'more ' * incident.is_further}signal is false,"
    if len(names) == 1 or weak:
        text = f"{premise} it is {' or '.join(names + weak)}."
    else:
        text = f"{premise} the evidence cannot tell {listed(names)} apart."
    if weak:
        text += (
            f" The evidence against {listed(weak)} is weak: without "
            f"{'it' if len(weak) == 1 else 'any one of them'} the detector is blind."
        )
    is_named = len(incident.suspects) > 1
    return text + "".join(_error_text(model, each, is_named, when) for each in strong[:3])


def _error_text(model: Model, suspect: Suspect, named: bool, when: Callable[[float], str]) -> str:
    """Only an error whose sign is known tells something. Its ends are rounded outward."""
    if suspect.errors is None or suspect.errors.worst is None:
        return ""
    _, time, low, high = suspect.errors.worst.tolist()
    least, most = sorted((abs(low), abs(high)))
    is_loose = most > _LOOSE * least
    grain = 10.0 ** math.floor(math.log10(min(least, max(most - least, 1e-6 * least))) - 1)
    size = f"{math.floor(least / grain) * grain:.8g}"
    size = f"at least {size}" if is_loose else f"{size} to {math.ceil(most / grain) * grain:.8g}"
    unit = next(f" {real.unit}".rstrip() for real in model.reals if real.name == suspect.signal)
    opening = f" If it is {suspect.signal}, it" if named else " It"
    return f"{opening} read {size}{unit} too {'high' if low > 0 else 'low'} at {when(time)}."
