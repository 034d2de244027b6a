"""Works out the offsets of synthesised attacks, by rehearsing the scenario."""

import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fmu_detector.design.attacker import kalman_offsets, strongest_offsets
from fmu_detector.design.oracle import MOST_SAMPLES
from fmu_detector.detector import Judge
from fmu_detector.errors import InputError, Problem
from fmu_detector.fmi.compiler import can_compile
from fmu_detector.model.samples import Samples
from fmu_detector.model.types import Array, Model

from .assembly import assemble
from .orchestrator.simulation import Simulation, gathered
from .scenario import SYNTHESISED, Attack, Scenario
from .views import source_column

log = logging.getLogger("fmu_detector")

_ROUNDS = 40
_RETREAT = 0.7


def synthesise(scenario: Scenario) -> dict[int, Sequence[float]]:
    """An offset for each sample, for each synthesised attack by its index."""
    profiles: dict[int, Sequence[float]] = {}
    for index, attack in enumerate(scenario.file.attacks):
        if attack.kind not in SYNTHESISED:
            continue
        model = next(scenario.models[k] for k, c in scenario.components.items() if c.block == "attack")
        count = round((scenario.file.stop_time - scenario.file.start_time) / model.sample_time) + 1
        if count > MOST_SAMPLES or abs(scenario.step / model.sample_time - 1) > 1e-9:
            message = f"'{attack.kind}' needs the step to be the sample time, and at most {MOST_SAMPLES} samples"
            raise InputError(scenario.source, [Problem(f"attacks[{index + 1}]", message)])
        times = (np.arange(count) + 1e-3) * model.sample_time
        active = (times >= attack.start) & (times < (attack.end or np.inf))
        signal, sign = [real.name for real in model.reals].index(attack.signal), -1.0 if attack.amount < 0 else 1.0
        log.info("Synthesising the %s attack on %s", attack.kind, attack.signal)
        if attack.kind == "kalman":
            offsets = kalman_offsets(model, signal, sign, int(active.argmax()), count)
        else:
            offsets = _strongest(scenario, attack, model, signal, sign, active)
        profiles[index] = offsets.tolist()
    return profiles


def _rehearse(scenario: Scenario, attack: Attack, model: Model, offsets: Array) -> Samples:
    """The signals that enter the attack block when it adds ``offsets``, and nothing else."""
    alone = scenario.changed(attacks=[{**attack.model_dump(exclude_none=True), "size": 1.0}])
    with tempfile.TemporaryDirectory(prefix="fmu-detector-") as folder:
        system = assemble(alone, Path(folder), "native" if can_compile() else None, profiles={0: offsets.tolist()})
        with Simulation(system) as simulation:
            trace = gathered(simulation.chunks())
    block = system.with_role("attack")[0]
    signals = np.array([trace[source_column(system, block, s.name) or ""] for s in model.signals], dtype=float)
    return Samples(np.arange(len(offsets)), trace["time"], signals)


def _strongest(scenario: Scenario, attack: Attack, model: Model, signal: int, sign: float, active: np.ndarray) -> Array:
    """Plan against a run, and see how the controller answers. Then keep the plan up to the first
    answer and plan the rest again. If the kept part is a dead end, begin again more modestly.
    """
    undecided, limits = np.where(active, np.nan, 0.0), np.full(len(active), np.inf)
    untouched = clean = _rehearse(scenario, attack, model, np.zeros(len(active)))
    plan, kept = np.zeros(len(active)), 0
    discrete = [at for at, each in enumerate(model.signals) if each.is_input or at >= len(model.reals)]
    for _ in range(_ROUNDS):
        fixed = np.concatenate([plan[:kept], undecided[kept:]])
        found = strongest_offsets(model, clean, signal, sign, fixed, limits)
        if found is None:
            if not kept:
                break
            limits[:kept] = np.minimum(limits[:kept], _RETREAT * np.abs(plan[:kept]).max())
            clean, kept = untouched, 0
            continue
        plan, planned_for = found, clean
        clean = _rehearse(scenario, attack, model, plan)
        attacked = clean.signals.copy()
        attacked[signal] += plan
        verdicts = Judge(model).run(clean._replace(signals=attacked))
        if not (verdicts["conflict_d"] | verdicts["conflict_e"]).any():
            return plan
        answers = np.flatnonzero((clean.signals[discrete] != planned_for.signals[discrete]).any(axis=0))
        kept = max(kept + 1, int(answers[0]) if len(answers) else len(plan))
    raise InputError(
        scenario.source,
        f"no attack on {attack.signal} was found that stays consistent through the controller's "
        "answers; check that the run raises no alarm without it, or shorten the attack",
    )
