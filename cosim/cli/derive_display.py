"""What ``derive`` prints."""

import copy
import shlex
from collections.abc import Iterator
from pathlib import Path

from fmu_detector.documents import Document
from fmu_detector.learning.derive.deriver import Derived
from fmu_detector.model.file import let_inputs_move
from fmu_detector.phrases import abridged, counted, listed

from ..verbs.derive import scenario_path
from .display import say, table
from .figures_display import size

_LONGEST = 200  # characters of an equation
_MOST_EQUATIONS = 12


def show(derived: Derived, out: Path) -> None:
    model, document = derived.model, derived.model.document
    if model.fitted:
        say(f"Fitted a linear model with {counted(len(model.states), 'state')} to runs of the FMU.")
        say("Its bounds are empirical, not proved.")
    else:
        say("Read from the FMU; the bounds on their errors are sampled, not proved:", "bold")
        lines = list(_equations(document))
        for line in lines[:_MOST_EQUATIONS]:
            say(f"  {line if len(line) <= _LONGEST else line[:_LONGEST] + '…'}")
        if len(lines) > _MOST_EQUATIONS:
            say(f"  {len(lines) - _MOST_EQUATIONS} more are in the file.")
    for name, switch in document["switches"].items():
        if "on" in switch:
            say(f"  {name} turns on at {switch['on']}, and off at {switch['off']}")
    for source in dict.fromkeys(derived.ranges.values()):
        names = [name for name, own in derived.ranges.items() if own == source]
        say(f"Range of {abridged(names)}: {source}.")
    _show_trial(derived)
    if held := let_inputs_move(copy.deepcopy(document)):
        say(
            f"\nTaken to change only at samples: {listed(held)}. If not so, add --moving {held[0]}."
        )
    for note in derived.notes:
        say(f"\nNote: {note}", "yellow")
    say(f"\nWrote {out} and {scenario_path(out)}. Watch an attack, then wire the detector in:")
    say(f"  fmu-detector run {shlex.quote(str(scenario_path(out)))} --out results")
    say(f"  fmu-detector modelica {shlex.quote(str(out))} --out Guard --plant YOUR.CLASS")


def _equations(document: Document) -> Iterator[str]:
    for name, text in document["dynamics"]["equations"].items():
        yield f"der({name}) = {text}"
    for mode, keys in document.get("modes", {}).items():
        for name, text in keys.get("dynamics", {}).get("equations", {}).items():
            yield f"der({name}) = {text}, in the mode {mode}"
    for name, keys in document["outputs"].items():
        yield f"{name} = {keys['equals']}"
    for each in (each for each in document.get("transitions", ()) if "guard" in each):
        resets = [f"{name} becomes {text}" for name, text in each.get("reset", {}).items()]
        yield f"at {each['guard']}, {listed(resets) or 'the mode becomes ' + each['to']}"


def _show_trial(derived: Derived) -> None:
    measured, units = derived.measured, {real.name: real.unit for real in derived.model.reals}
    say(
        f"\nThe detector stayed quiet on {derived.quiet_samples:,} new samples of the FMU, half of "
        "them with noise at its bounds.",
        "green",
    )
    if not measured.sensors:
        say(f"What it catches was not measured, as {measured.why_not}.", "yellow")
        return
    if measured.blind_share:
        say(f"It could not judge {measured.blind_share:.1%} of the samples.", "yellow")
    say(
        f"Measured on those with uniform noise, it caught these within {measured.offset_samples:,} "
        f"and {measured.drift_samples:,} samples:"
    )
    table(
        ("Sensor", "A sudden offset of", "A drift that grows to"),
        [
            (name, *(size(s, units[name], 2) if s else "none" for s in (each.offset, each.drift)))
            for name, each in measured.sensors.items()
        ],
    )
