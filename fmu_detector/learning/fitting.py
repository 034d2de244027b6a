"""Fits a model to most of a log, checks it on the rest, and widens what that check breaks."""

from dataclasses import dataclass

import numpy as np

from ..alarms.explanation import explain
from ..detector import Columns, Engine, Judge
from ..errors import InputError
from ..model.builder import build_model
from ..model.file import with_settings
from ..model.samples import Samples
from ..model.types import Model
from ..runtime import evidence as cause
from .identify import identify
from .structure import Structure, rounded_up

MARGIN = 1.25
HELD_OUT = 0.25
FEWEST_SAMPLES = 50
_GROWTH = 1.2
_ROUNDS = 8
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
            source, f"holds {count} samples, but a fit needs {FEWEST_SAMPLES}; record more"
        )
    split = round(count * (1 - HELD_OUT))
    notes = [
        note
        for automaton in structure.model.automata
        for note in identify(structure, automaton, samples.part(0, split), margin)
    ]
    _widen_until_quiet(structure, samples.part(0, split), margin)
    held_out = int(np.count_nonzero(_conflicts(structure, samples)[1] >= split))
    model, remaining, outputs = _widen_until_quiet(structure, samples, margin)
    if len(remaining):
        row = {name: column[remaining[0]] for name, column in outputs.items()}
        sentence = explain(model, f"{samples.times[remaining[0]]:g} s", row)
        notes.append(
            f"Wider bounds do not mend this, so check the structure and the log: {sentence}."
        )
    return Fit(model, split, count - split, held_out, len(remaining), tuple(notes))


def _conflicts(structure: Structure, samples: Samples) -> tuple[Model, np.ndarray, Columns]:
    model = build_model(structure.finished(), structure.source)
    work = len(samples.numbers) * sum(1 + len(each.states) ** 3 for each in model.automata)
    engine: Engine = "auto" if work > _WORTH_COMPILING else "python"
    outputs = Judge(with_settings(model, alarm={"k": 1, "n": 1}), engine).run(samples)
    return model, np.flatnonzero(outputs["evidence_cause"]), outputs


def _widen_until_quiet(
    structure: Structure, samples: Samples, margin: float
) -> tuple[Model, np.ndarray, Columns]:
    """Widening that leaves conflicts all the same is undone: the fault then lies elsewhere."""
    kept = structure.saved()
    first = found = _conflicts(structure, samples)
    for _ in range(_ROUNDS):
        if not len(found[1]) or not _widen(structure, *found, _GROWTH):
            break
        last, found = found, _conflicts(structure, samples)
        if not len(found[1]):  # it only just fits, so it has no margin yet
            _widen(structure, found[0], *last[1:], margin)
            return _conflicts(structure, samples)
    if len(found[1]) and len(found[1]) > len(first[1]) / 2:
        structure.restore(kept)
        return first
    return found


def _widen(
    structure: Structure, model: Model, hits: np.ndarray, outputs: Columns, growth: float
) -> bool:
    """Widen the fitted bounds that the conflicts point at; say whether there were any."""
    excesses: dict[tuple[int, int, int], float] = {}
    broadly = set()
    for at in hits.tolist():
        why, index, mode, signal = (
            int(outputs[f"evidence_{k}"][at]) for k in ("cause", "automaton", "mode", "subject")
        )
        if why == cause.SENSOR and not outputs["conflict_state"][at]:
            low, high, value = (outputs[f"evidence_{key}"][at] for key in ("low", "high", "value"))
            key = index, mode, signal
            excesses[key] = max(excesses.get(key, 0.0), low - value, value - high)
        elif why not in (cause.EVENT, cause.LEVEL):
            broadly.add(index)
    before = structure.saved()
    for (index, mode, signal), excess in excesses.items():
        if structure.is_free("noise", model.reals[signal].name):
            table = structure.relation(model.automata[index], mode, signal)
            table["noise"] = rounded_up(table.get("noise", 0.0) + growth * excess)
    for automaton in (model.automata[index] for index in broadly):
        for at, each in enumerate(automaton.modes):
            shared = "disturbance" not in structure.part(automaton)["modes"][each.name]
            for name, bound in zip(automaton.state_names, each.disturbance, strict=True):
                if structure.is_free("disturbance", name):
                    structure.set_disturbance(automaton, at, name, growth * bound, shared)
        for signal in {
            o.signal for each in automaton.modes for o in each.outputs
        } & structure.noises.keys():
            structure.noises[signal] *= growth
            structure.set_noise(signal, structure.noises[signal])
    return structure.saved() != before
