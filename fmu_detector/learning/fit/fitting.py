"""Identification with hold-out validation.

The parameters and bounds are estimated on the first part of the log, and the detector is run over
the rest. Each estimated bound that a conflict points at is then widened, until the detector accepts
the whole log. The bounds are empirical: they hold on this log, and are not proved for another.

Source: L. Ljung, System Identification: Theory for the User, 2nd ed., Prentice Hall, 1999.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...alarms.explanation import explain
from ...detector import Columns, Engine, Judge
from ...errors import InputError
from ...model.builder import build_model
from ...model.samples import Samples
from ...model.types import Model
from ...phrases import counted
from ...runtime.modes import evidence as cause
from ..outliers import find_faults, without_switch_pulses
from ..rounding import rounded_up
from ..signals import FEWEST_SAMPLES
from ..widen.trials import row_of, voting
from .identify import identify, relation_outliers
from .structure import Structure

HELD_OUT = 0.25
_GROWTH = 1.2  # of a bound, in one round of widening
_ROUNDS = 8
_NOTABLE_GROWTH = 2.0  # a bound that grows by more is worth a note
_WORTH_COMPILING = 100_000  # below this, Python is done before each round's C is built


@dataclass(frozen=True)
class Fit:
    """``held_out_conflicts`` is the check's result, before any bound was widened to cover it."""

    model: Model
    fitted_samples: int
    held_out_samples: int
    held_out_conflicts: int
    remaining_conflicts: int  # over the whole log, with the final bounds
    notes: tuple[str, ...]


def fit_structure(structure: Structure, samples: Samples, margin: float, source: object) -> Fit:
    if not 1 <= margin <= 100:
        raise InputError("--margin", f"must be between 1 and 100, but is {margin:g}")
    count = len(samples.numbers)
    if count < FEWEST_SAMPLES:
        raise InputError(
            source,
            f"holds {counted(count, 'sample')}, but a fit needs {FEWEST_SAMPLES}; record more",
        )
    split = round(count * (1 - HELD_OUT))
    samples, notes = _without_faults(structure, samples)
    for automaton in structure.model.automata:
        notes += identify(structure, automaton, samples.part(0, split), margin)
    identified = structure.bounds()
    _widen_until_accepted(structure, samples.part(0, split), margin)
    held_out = int(np.count_nonzero(_validate(structure, samples).conflicts >= split))
    model, remaining, outputs = _widen_until_accepted(structure, samples, margin)
    notes += [
        f"{'.'.join(keys)} was widened from {identified[keys]:g} to {bound:g} to cover the log. "
        "If that is too wide, look for a fault in the log, or for a mode that is missing."
        for keys, bound in structure.bounds().items()
        if bound > _NOTABLE_GROWTH * identified.get(keys, bound) > 0
    ]
    if len(remaining):
        row = row_of(outputs, remaining[0])
        sentence = explain(model, f"{samples.times[remaining[0]]:g} s", row)
        notes.append(
            f"Wider bounds do not mend this, so check the structure and the log: {sentence}."
        )
    return Fit(model, split, count - split, held_out, len(remaining), tuple(notes))


def _without_faults(structure: Structure, samples: Samples) -> tuple[Samples, list[str]]:
    model = structure.model
    reals, switches = np.split(samples.signals, [len(model.reals)])
    faults = find_faults(reals, switches, model.settings.votes)

    def cleaned() -> Samples:
        return samples._replace(signals=np.vstack(faults.left_out(reals, switches)))

    for signal, outliers in list(relation_outliers(structure, cleaned())):
        faults = faults.with_spikes(signal, without_switch_pulses(outliers, switches))
    notes = faults.notes([real.name for real in model.reals], reals, samples.times)
    if notes and model.settings.votes == 1:
        notes.append("Such faults will raise the alarm, unless alarm.k is 2 or more.")
    return cleaned(), notes


class _Validation(NamedTuple):
    model: Model
    conflicts: np.ndarray  # the samples in conflict that count towards an alarm
    outputs: Columns

    def origin(self, at: int) -> tuple[Any, ...]:
        return tuple(
            self.outputs[f"evidence_{key}"][at] for key in ("automaton", "cause", "subject")
        )


def _validate(structure: Structure, samples: Samples) -> _Validation:
    model = build_model(structure.finished(), structure.source)
    work = len(samples.numbers) * sum(1 + len(each.states) ** 3 for each in model.automata)
    engine: Engine = "auto" if work > _WORTH_COMPILING else "python"
    outputs = Judge(model, engine).run(samples)
    conflicts = np.flatnonzero(outputs["evidence_cause"])
    return _Validation(model, voting(model, samples.numbers, conflicts), outputs)


def _widen_until_accepted(structure: Structure, samples: Samples, margin: float) -> _Validation:
    """Conflicts that widening does not remove have another cause, so it restarts without them."""
    kept, narrow = structure.saved(), structure.bounds()
    first = _validate(structure, samples)
    persistent: set[tuple[Any, ...]] = set()

    def without_persistent(validation: _Validation) -> _Validation:
        chosen = np.array(
            [validation.origin(at) not in persistent for at in validation.conflicts], bool
        )
        return validation._replace(conflicts=validation.conflicts[chosen])

    while True:
        found, last = first, None
        for _ in range(_ROUNDS):
            if not _widen(structure, *without_persistent(found), _GROWTH):
                break
            last, found = without_persistent(found), _validate(structure, samples)
        if not len(left := without_persistent(found).conflicts):
            break
        persistent |= set(map(found.origin, left))
        structure.restore(kept)
    if last is None:
        return found
    # The log only just fits the widened bounds, so they still need their margin.
    _widen(structure, found.model, *last[1:], margin)
    found = _validate(structure, samples)
    grown = (keys for keys, bound in structure.bounds().items() if bound != narrow.get(keys))
    names = {keys[-2] if keys[-1] in ("noise", "disturbance") else keys[-1] for keys in grown}
    # A conflict can point at a whole automaton, and most of its bounds then need no widening.
    for name in sorted(names) if len(names) > 1 else ():
        widened = structure.saved()
        structure.restore_bounds_of(kept, name)
        if len((tried := _validate(structure, samples)).conflicts) <= len(found.conflicts):
            found = tried
        else:
            structure.restore(widened)
    return found


def _widen(
    structure: Structure, model: Model, conflicts: np.ndarray, outputs: Columns, growth: float
) -> bool:
    """Widen the fitted bounds that the conflicts point at; say whether there were any."""
    excesses: dict[tuple[int, int, int], float] = {}
    whole_automata = set()
    for at in conflicts.tolist():
        why, index, mode, signal = (
            int(outputs[f"evidence_{k}"][at]) for k in ("cause", "automaton", "mode", "subject")
        )
        if why == cause.SENSOR and not outputs["conflict_state"][at]:
            low, high, value = (outputs[f"evidence_{key}"][at] for key in ("low", "high", "value"))
            key = index, mode, signal
            excesses[key] = max(excesses.get(key, 0.0), low - value, value - high)
        elif why not in (cause.EVENT, cause.LEVEL):
            whole_automata.add(index)
    before = structure.saved()
    for (index, mode, signal), excess in excesses.items():
        if structure.is_estimated("noise", model.reals[signal].name):
            table = structure.relation(model.automata[index], mode, signal)
            table["noise"] = rounded_up(table.get("noise", 0.0) + growth * excess)
    for automaton in (model.automata[index] for index in whole_automata):
        for at, each in enumerate(automaton.modes):
            shared = "disturbance" not in structure.part(automaton)["modes"][each.name]
            for name, bound in zip(automaton.state_names, each.disturbance, strict=True):
                if structure.is_estimated("disturbance", name):
                    structure.set_disturbance(automaton, at, name, growth * bound, shared)
        for signal in {
            o.signal for each in automaton.modes for o in each.outputs
        } & structure.noises.keys():
            structure.noises[signal] *= growth
            structure.set_noise(signal, structure.noises[signal])
    return structure.saved() != before
