"""Fills in one automaton of a structure from a log."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, Problem
from ..model.samples import Samples
from ..model.types import Automaton, Mode, Relation
from .noise_bounds import fit_bounds
from .prediction import fit_by_prediction
from .record import Record, record
from .regression import fit_dynamics, fit_relation
from .structure import Structure, rounded_up

_CLEARLY_BETTER = 0.8
_FEWEST_STEPS = 50  # a mode with fewer gets the widest of all the modes' disturbances


def identify(structure: Structure, given: Automaton, samples: Samples, margin: float) -> list[str]:
    """Write the automaton's fitted numbers into ``structure``, and return notes for the user."""
    automaton, notes = structure.with_gaps(given), list[str]()
    seen = record(structure.model, automaton, samples)
    modes = _dynamics(structure, automaton, seen, notes)
    modes = [
        _relations(structure, automaton, at, mode, seen, margin, notes)
        for at, mode in enumerate(modes)
    ]
    if automaton.states:
        _bounds(structure, automaton, modes, seen, margin)
    return notes


def _refuse(structure: Structure, automaton: Automaton, message: str) -> InputError:
    place = f"automata.{automaton.name}" if "automata" in structure.document else "dynamics"
    return InputError(structure.source, [Problem(place, f"cannot be fitted: {message}")])


def _need_states(
    structure: Structure, automaton: Automaton, relation: Relation, seen: Record
) -> None:
    for state in np.flatnonzero(relation.C):
        if np.isnan(seen.states[:, state]).all():
            name, sensor = automaton.state_names[state], structure.model.reals[relation.signal].name
            message = (
                f"{name} has no sensor of its own; write in the numbers that tie {sensor} to it"
            )
            raise _refuse(structure, automaton, message)


def _dynamics(
    structure: Structure, automaton: Automaton, seen: Record, notes: list[str]
) -> list[Mode]:
    if not any(
        np.isnan(matrix).any() for mode in automaton.modes for matrix in (mode.A, mode.B, mode.f)
    ):
        return list(automaton.modes)
    fit = fit_by_prediction if np.isnan(seen.states).all(axis=0).any() else fit_dynamics
    model, owners = structure.model, structure.owners(automaton)
    result = fit(automaton, owners, seen, model.sample_time)
    if isinstance(result, str):
        raise _refuse(structure, automaton, result)
    if automaton.inputs:
        shifted = seen.reals if model.input_acts_after else np.roll(seen.reals, 1, axis=0)
        other = fit(automaton, owners, replace(seen, acting=shifted), model.sample_time)
        if not isinstance(other, str) and other[1] < _CLEARLY_BETTER * result[1]:
            better = "before" if model.input_acts_after else "after"
            notes.append(f'The log fits clearly better with input_acts = "{better}".')
    structure.write_dynamics(automaton, result[0])
    return result[0]


def _relations(
    structure: Structure,
    automaton: Automaton,
    index: int,
    mode: Mode,
    seen: Record,
    margin: float,
    notes: list[str],
) -> Mode:
    outputs, dropped = [], []
    rounding = np.array([real.resolution / 2 for real in structure.model.reals])
    for relation in mode.outputs:
        name = structure.model.reals[relation.signal].name
        has_gaps = np.isnan([*relation.C, *relation.D, relation.offset]).any()
        own_bound = not relation.C.any() and structure.is_free("noise", name)
        if has_gaps:
            _need_states(structure, automaton, relation, seen)
        found = (
            fit_relation(relation, seen, index, rounding)
            if has_gaps or own_bound
            else (relation, 0.0)
        )
        if (
            found is None
            and not has_gaps
            and "noise" in structure.relation(automaton, index, relation.signal)
        ):
            # The file's word stands where the log has none.
            found, own_bound = (relation, 0.0), False
        if found is None:
            structure.drop_relation(automaton, index, relation.signal)
            dropped.append(name)
            continue
        if has_gaps:
            structure.write_relation(automaton, index, found[0])
        if own_bound:
            structure.relation(automaton, index, relation.signal)["noise"] = rounded_up(
                margin * found[1]
            )
        outputs.append(found[0])
    if dropped:
        where = (
            f"{automaton.name}, mode {mode.name}"
            if len(structure.model.automata) > 1
            else f"mode {mode.name}"
        )
        notes.append(
            f"Too few samples in {where}: no relation is fitted there for {', '.join(dropped)}."
        )
    return replace(mode, outputs=tuple(outputs))


def _bounds(
    structure: Structure, automaton: Automaton, modes: list[Mode], seen: Record, margin: float
) -> None:
    model = structure.model
    shared = len(model.automata) == 1 and (
        len(modes) == 1 or not any(any(owners.values()) for owners in structure.owners(automaton))
    )
    groups = [0 if shared else index for index in range(len(modes))]
    free = [structure.is_free("disturbance", name) for name in automaton.state_names]
    signals = {output.signal for mode in modes for output in mode.outputs if output.C.any()}
    noises = {signal for signal in signals if structure.is_free("noise", model.reals[signal].name)}
    if not noises and not any(free):
        return
    found = fit_bounds(automaton, modes, seen, model.sample_time, groups, free, noises)
    if found is None:
        raise _refuse(
            structure, automaton, 'the log breaks the bounds that are given; make them "?"'
        )
    for index, group in enumerate(groups):
        well_seen = np.count_nonzero(seen.smooth & (seen.modes == index)) >= _FEWEST_STEPS
        bounds = found[0][group] if well_seen else found[0].max(axis=0)
        for name, bound, is_free in zip(automaton.state_names, bounds, free, strict=True):
            if is_free:
                structure.set_disturbance(automaton, index, name, margin * bound, shared)
    for signal in noises:
        structure.noises[signal] = max(structure.noises.get(signal, 0.0), margin * found[1][signal])
        structure.set_noise(signal, structure.noises[signal])
