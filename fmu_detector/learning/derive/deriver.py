"""From a plant to a model that has been tried on that plant, and whose sensitivity is measured."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...analysis.measured import Measurement
from ...detector import Engine
from ...errors import InputError
from ...measuring.detectable import fewest_samples, measure
from ...model.file import let_inputs_move
from ...model.samples import Samples
from ...model.types import Model
from ...phrases import abridged, counted, listed
from .draft import Draft
from .excitation import Excitation
from .plant import Plant, Role, Run
from .probes.reading import read_back
from .ranges import GUESSED, SAMPLES
from .subspace import identify
from .trial import NOISES, first_alarm, noisy, widen

_KINDS = "sines", "steps", "square"
_ATTEMPTS = 3  # sets of fresh runs; each that alarms widens the bounds
_MEASURING = 2.5e6  # the budget of ``measure``
_UNSEEN = 0.5  # a drift of this share of a sensor's span is as good as never caught


@dataclass(frozen=True)
class Derived:
    """``text`` is the model's file. ``ranges`` says where each range came from.

    The detector was quiet on ``quiet_samples`` samples of the plant that played no part in the
    model.
    """

    model: Model
    text: str
    ranges: dict[str, str]
    quiet_samples: int
    measured: Measurement
    notes: tuple[str, ...]


def derive_model(
    plant: Plant,
    sample_time: float,
    read_log: Callable[[Model], Samples] | None,
    progress: Callable[[str], None],
    engine: Engine = "auto",
) -> tuple[Derived, list[Run]]:
    """With the runs on which it was tried."""
    draft = (read_back if plant.is_open else identify)(plant, sample_time, progress)
    if read_log:
        _fit_log(draft, read_log, progress, engine)
    runs, samples, model = _tried(draft, sample_time, progress, engine)
    progress("Measuring")
    measured = measure(model, samples[: len(runs)], engine=engine, budget=_MEASURING)
    drifts = {name: each.drift for name, each in measured.sensors.items()}
    if draft.unfollowed and not any(drifts.values()):
        raise _refusal(draft, "with a bound that covers this, the detector catches no drift")
    ranges = _range_sources(draft)
    notes = (*plant.notes, *_notes(draft, model, ranges), *_switch_advice(plant, runs, drifts))
    text = draft.text(_head(draft, notes))
    count = sum(len(each.numbers) for each in samples)
    return Derived(model, text, ranges, count, measured, notes), runs


def _fit_log(
    draft: Draft,
    read_log: Callable[[Model], Samples],
    progress: Callable[[str], None],
    engine: Engine,
) -> None:
    progress("Fitting the log")
    log, changes = [read_log(draft.model())], []
    if first_alarm(draft.model(), log, engine) is not None:
        # A real plant's inputs seldom wait for the logger.
        if moving := let_inputs_move(draft.document):
            changes.append(f"{listed(moving)} may change between samples")
        if (widened := widen(draft, log, engine, lambda: progress("Fitting the log"))) is None:
            raise InputError(
                "--log",
                "contradicts the FMU whatever the bounds: "
                f"{first_alarm(draft.model(), log, engine)}. Check the log's units and each "
                "--range, and that it holds no fault",
            )
        changes += widened
    draft.notes.append(
        f"To fit the log's {len(log[0].numbers):,} samples, this was widened: {'; '.join(changes)}."
        if changes
        else f"The log's {len(log[0].numbers):,} samples fit the FMU's own bounds."
    )


def _tried(
    draft: Draft, sample_time: float, progress: Callable[[str], None], engine: Engine
) -> tuple[list[Run], list[Samples], Model]:
    """Fresh runs on which the detector is quiet, and their samples with each kind of noise."""
    plant, earlier, changes = draft.box.plant, list[Samples](), list[str]()
    is_driven = draft.box.driven or plant.columns(Role.COMMAND)
    for attempt in range(_ATTEMPTS):
        progress("Trying the detector on the FMU")
        model, excitation = (
            draft.model(),
            Excitation(plant, draft.box.driven, 100 + attempt, loosely=True),
        )
        runs = [
            excitation.long_run(kind, SAMPLES, sample_time)
            for kind in _KINDS[: 3 if is_driven else 1]
        ]
        runs = [run for run in runs if len(run.rows)] * (1 if is_driven else 3)
        samples = [
            noisy(plant, model, run, kind, excitation.rng) for kind in NOISES for run in runs
        ]
        if (alarm := first_alarm(model, samples, engine)) is None:
            if changes:
                draft.notes.append(
                    f"The FMU left the first model, so this was widened: {'; '.join(changes)}."
                )
            if (longest := max((len(run.rows) for run in runs), default=0)) < fewest_samples(model):
                why = next((run.failure for run in runs if run.failure), "it leaves a --range")
                draft.notes.append(
                    f"No run of the FMU lasted more than {counted(longest, 'sample')}, as {why}."
                )
            return runs, samples, model
        earlier += samples
        if (
            attempt == _ATTEMPTS - 1
            or (wider := widen(draft, earlier, engine, lambda: progress("Widening the bounds")))
            is None
        ):
            break
        changes += wider
    raise _refusal(draft, f"no bound keeps the detector quiet on it ({alarm})")


def _refusal(draft: Draft, outcome: str) -> InputError:
    cause = f"{abridged(draft.unfollowed, 3, '; ')}, and " if draft.unfollowed else ""
    return InputError(
        draft.box.plant.source,
        f"cannot be followed: {cause}{outcome}. Name the signals that drive it in --only, try a "
        "shorter --sample-time, or give a simulation's result to `fmu-detector learn`",
    )


def _range_sources(draft: Draft) -> dict[str, str]:
    """Each source also goes above its table."""
    found, variables = dict[str, str](), draft.box.plant.variables
    for table in ("states", "inputs"):
        own = {
            variables[at].name: source
            for at, source in draft.box.sources.items()
            if variables[at].name in draft.document[table]
        }
        lines = (
            f"Range of {listed([name for name in own if own[name] == source])}: {source}.\n"
            for source in dict.fromkeys(own.values())
        )
        draft.comments[table] = "".join(lines) + draft.comments.get(table, "")
        found |= own
    return found


def _notes(draft: Draft, model: Model, ranges: dict[str, str]) -> list[str]:
    notes = [f"Only a bound covers this: {each}." for each in draft.unfollowed] + draft.notes
    if guessed := [name for name, source in ranges.items() if source == GUESSED]:
        notes.append(
            f"The range of {listed(guessed)} is a guess, and the states' ranges follow from it. "
            f"Give the true one, as in --range {guessed[0]}=0:10."
        )
    used = {
        name for mode in draft.document.get("modes", {}).values() for name in mode.get("when", ())
    }
    switches = draft.document["switches"]
    if idle := [name for name, keys in switches.items() if "on" not in keys and name not in used]:
        notes.append(
            f"Not watched: {listed(idle)}. No rate depends on it, and no level of the states "
            "explains it."
        )
    return notes


def _switch_advice(plant: Plant, runs: list[Run], drifts: dict[str, float | None]) -> list[str]:
    """A switch catches a drift as the plant passes it, so it belongs where that is commonest."""
    notes = []
    for at in (at for at in plant.columns(Role.SENSOR) if plant.variables[at].name in drifts):
        each, values = plant.variables[at], np.concatenate([run.rows[:, at] for run in runs])
        drift, span = drifts[each.name], np.ptp(values)
        if span and (drift is None or drift > max(_UNSEEN * span, 10 * each.noise)):
            levels = np.quantile(values, np.linspace(0.1, 0.9, 17))
            passes = np.count_nonzero(np.diff(values[:, None] > levels, axis=0), axis=0)
            level = f"{np.median(levels[passes == passes.max()]):.3g}"
            notes.append(
                f"Nothing catches a slow drift of {each.name}. A switch that trips at "
                f"{each.name} = {f'{level} {each.unit}'.strip()} would, each time that the plant "
                "passes it; of all levels, it passed that one most often."
            )
    return notes


def _head(draft: Draft, notes: tuple[str, ...]) -> str:
    plant = draft.box.plant
    how = (
        "The equations were read back by probing it. Each bound is the largest error that was "
        "found at fresh points, with a margin: it is sampled, not proved."
        if plant.is_open
        else "It is for co-simulation only, so a linear model was fitted to runs of it. Each bound "
        "is the largest error in those and in separate runs, with a margin: it is empirical, not "
        "proved."
    )
    return "\n".join(
        [
            f"Derived from {plant.file_name}. {how}",
            f"The bounds also allow for a solver with the relative tolerance {plant.tolerance:g}.",
            *(f"Note: {note}" for note in notes),
        ]
    )
