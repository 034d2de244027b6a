"""Runs the new detector on attack-free samples, and widens its bounds until it accepts them.

All the bounds are raised together by bisection until the samples pass. Then each kind is lowered
again as far as it goes, and what stays raised gets a margin. The result is empirical.
"""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from ...alarms.explanation import explain
from ...detector import Engine, Judge
from ...documents import Document
from ...model.builder import build_model
from ...model.samples import Samples
from ...model.types import Model
from ..rounding import outward, rounded_up
from ..widen.search import lowered, spared
from ..widen.trials import cheaper_engine, row_of
from .draft import MARGIN, Draft
from .plant import CLOCK, Plant, Role, Run

NOISES = "uniform", "bounds"
_BATCH = 200  # samples between two looks for an alarm
_RUNGS, _FIRST = 17, 1 / 16  # a bound grows by its scale times _FIRST·2^(rung − 1)
_MOST_SINGLY = 6  # bounds of one kind that are tried at their old value one by one
Key = tuple[str, str, str]


def noisy(plant: Plant, model: Model, run: Run, kind: str, rng: np.random.Generator) -> Samples:
    """The run as the detector would read it, with uniform noise or with noise at its bounds."""
    roles = Role.SENSOR, Role.INPUT, Role.KNOWN, Role.COMMAND, Role.SWITCH
    columns = {plant.variables[at].name: at for at in plant.columns(*roles)}
    chosen = [columns[signal.name] for signal in model.signals]
    shares = rng.uniform(-1, 1, (len(run.rows), len(chosen)))
    bounds = [plant.variables[at].noise for at in chosen]
    readings = run.rows[:, chosen] + (shares if kind == "uniform" else np.sign(shares)) * bounds
    return Samples(np.arange(len(readings)), run.rows[:, CLOCK].copy(), readings.T.copy())


def first_alarm(model: Model, runs: Sequence[Samples], engine: Engine) -> str | None:
    """Its explanation."""
    for run in runs:
        judge = Judge(model, engine)
        for start in range(0, len(run.numbers), _BATCH):
            outputs = judge.run(part := run.part(start, start + _BATCH))
            if outputs["alarm"].any():
                at = int(outputs["alarm"].argmax())
                return explain(model, f"{part.times[at]:g} s", row_of(outputs, at))
    return None


def widen(
    draft: Draft, runs: Sequence[Samples], engine: Engine, progress: Callable[[], None]
) -> list[str] | None:
    """Says what was widened; None if no bounds make the detector accept the runs."""
    source, scales = draft.box.plant.source, _scales(draft)
    changes = _cover_readings(draft, runs)
    kinds = [
        [key for key in scales if key[2] == kind]
        for kind in ("tolerance", "equation_error", "disturbance")
    ]
    engine = cheaper_engine(draft.model(), sum(len(run.numbers) for run in runs), engine)

    def accepts(rungs: dict[Key, int]) -> bool:
        progress()
        model = build_model(_raised(draft.document, scales, rungs, 1.0), source)
        return first_alarm(model, runs, engine) is None

    rungs = lowered(dict.fromkeys(scales, _RUNGS + 1), list(scales), accepts)
    if max(rungs.values()) > _RUNGS:
        return None
    if any(rungs.values()):
        # A sensor's wider bound dulls the detector at once, and a disturbance only in time.
        rungs = {key: rung + 2 * (key[2] == "disturbance") for key, rung in rungs.items()}
        for keys in filter(None, kinds):
            rungs = lowered(rungs, keys, accepts)
            if 1 < len(keys) <= _MOST_SINGLY:
                rungs = spared(rungs, keys, accepts)
    wider = _raised(draft.document, scales, rungs, MARGIN)
    for table, name, kind in (key for key, rung in rungs.items() if rung):
        old, new = (each[table][name].get(kind, 0) for each in (draft.document, wider))
        changes.append(f"the {kind} of {name} from {old:.3g} to {new:.3g}")
    draft.document = wider
    return changes


def _scales(draft: Draft) -> dict[Key, float]:
    """For each bound, a growth that hides about one noise bound."""
    document, plant = draft.document, draft.box.plant
    scales: dict[Key, float] = {
        ("states", name, "disturbance"): size for name, size in draft.scales.items()
    }
    noises = {}
    for at in plant.columns(Role.SENSOR):
        name = plant.variables[at].name
        noises[name] = plant.variables[at].noise or 1e-6 * float(np.ptp(draft.box.seen[:, at]))
        scales["states" if name in document["states"] else "outputs", name, "equation_error"] = (
            noises[name]
        )
    widths = {
        each.name: width for each, width in zip(plant.variables, draft.box.width, strict=True)
    }
    for name, switch in document["switches"].items():
        if "on" in switch:
            subject = next(word for word in switch["on"].split() if word in widths)
            scales["switches", name, "tolerance"] = noises.get(subject, 1e-3 * widths[subject])
    return scales


def _raised(
    document: Document, scales: dict[Key, float], rungs: dict[Key, int], margin: float
) -> Document:
    raised = copy.deepcopy(document)
    for (table, name, kind), rung in rungs.items():
        if rung:
            growth = scales[table, name, kind] * _FIRST * 2 ** (rung - 1)
            raised[table][name][kind] = rounded_up(
                margin * (raised[table][name].get(kind, 0) + growth)
            )
    return raised


def _cover_readings(draft: Draft, runs: Sequence[Samples]) -> list[str]:
    """A measured state's range must hold its readings."""
    changes, readings = [], np.hstack([run.signals for run in runs])
    for signal, values in zip(draft.model().reals, readings, strict=False):
        state, seen = draft.document["states"].get(signal.name, {}), values[np.isfinite(values)]
        if "range" in state and len(seen):
            (low, high), room = state["range"], 0.1 * np.ptp(seen)
            if seen.min() < low - signal.noise or seen.max() > high + signal.noise:
                ends = outward(seen.min() - room, seen.max() + room)
                state["range"] = [min(low, ends[0]), max(high, ends[1])]
                changes.append(f"the range of {signal.name}")
    return changes
