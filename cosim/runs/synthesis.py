"""Works out the offsets of synthesised attacks, by rehearsing the scenario."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fmu_detector.detector import Judge
from fmu_detector.errors import InputError, Problem
from fmu_detector.fmi.export import fastest_backend
from fmu_detector.model.samples import Samples
from fmu_detector.model.types import Array, Model
from fmu_detector.oracle.attacker import kalman_offsets, strongest_offsets
from fmu_detector.oracle.earliest import MOST_SAMPLES
from plant_models.plant_block import switching_levels

from ..orchestrator.isolated import trace_chunks
from ..orchestrator.simulation import gathered
from ..scenarios.file import SYNTHESISED, Attack, Scenario
from .building import build
from .views import source_column

log = logging.getLogger("fmu_detector")

_ROUNDS = 25
_RETREAT, _EASE = 0.7, 0.95


def synthesise(scenario: Scenario) -> dict[int, Sequence[float]]:
    """An offset for each sample, for each synthesised attack by its index."""
    profiles: dict[int, Sequence[float]] = {}
    for index, attack in enumerate(scenario.file.attacks):
        if attack.kind not in SYNTHESISED:
            continue
        model = next(
            scenario.models[k] for k, c in scenario.components.items() if c.block == "attack"
        )
        count = round((scenario.file.stop_time - scenario.file.start_time) / model.sample_time) + 1
        if count > MOST_SAMPLES or abs(scenario.step / model.sample_time - 1) > 1e-9:
            message = (
                f"'{attack.kind}' needs the step to be the sample time, and at most "
                f"{MOST_SAMPLES} samples"
            )
            raise InputError(scenario.source, [Problem(f"attacks[{index + 1}]", message)])
        times = (np.arange(count) + 1e-3) * model.sample_time
        active = (times >= attack.start) & (times < (attack.end or np.inf))
        signal, sign = (
            [real.name for real in model.reals].index(attack.signal),
            -1.0 if attack.amount < 0 else 1.0,
        )
        log.info("Synthesising the %s attack on %s", attack.kind, attack.signal)
        if attack.kind == "kalman":
            offsets = kalman_offsets(model, signal, sign, int(active.argmax()), count)
        else:
            offsets = _Search(scenario, attack, model, sign, active).strongest()
        profiles[index] = offsets.tolist()
    return profiles


@contextmanager
def _quietly() -> Iterator[None]:
    """The run itself will say what its rehearsals would."""

    def mute(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(mute)
    try:
        yield
    finally:
        log.removeFilter(mute)


class _Stage(NamedTuple):
    """A plan, the signals that enter the attack block under it, and how much of it is settled."""

    plan: Array
    clean: Samples
    kept: int


class _Search:
    """The controller answers an attack, which changes the run that the attack was planned for."""

    def __init__(
        self, scenario: Scenario, attack: Attack, model: Model, sign: float, active: np.ndarray
    ) -> None:
        self.scenario = scenario.changed(
            attacks=[{**attack.model_dump(exclude_none=True), "size": 1.0}]
        )
        self.model, self.name, self.sign = model, attack.signal, sign
        self.signal = [real.name for real in model.reals].index(attack.signal)
        self.limits = np.where(active, np.inf, 0.0)

    def strongest(self) -> Array:
        untouched = self._rehearse(np.zeros(len(self.limits)))
        found = [*filter(None, [self._provoking(untouched)])]
        quiet = [stage for base in (untouched, *found) if (stage := self._unnoticed(base))]
        if not found + quiet:
            raise InputError(
                self.scenario.source,
                f"no attack on {self.name} was found that stays consistent through the "
                "controller's "
                "answers; check that the run raises no alarm without it, or shorten the attack",
            )
        return max(
            (stage.plan for stage in found + quiet), key=lambda plan: (self.sign * plan).max()
        )

    def _rehearse(self, plan: Array) -> _Stage:
        with tempfile.TemporaryDirectory(prefix="fmu-detector-") as folder, _quietly():
            system = build(
                self.scenario, Path(folder), fastest_backend(), profiles={0: plan.tolist()}
            )
            trace = gathered(trace_chunks(system))
        if len(trace["time"]) < len(plan):
            raise InputError(
                self.scenario.source,
                f"an FMU ends the run at {trace['time'][-1]:g} s, and 'optimal' plans up to the "
                "stop time; make that no later",
            )
        block = system.with_role("attack")[0]
        columns = [
            trace[source_column(system, block, signal.name) or ""] for signal in self.model.signals
        ]
        return _Stage(
            plan, Samples(np.arange(len(plan)), trace["time"], np.array(columns, dtype=float)), 0
        )

    def _plan(self, stage: _Stage, low: Array, high: Array) -> _Stage | None:
        low[: stage.kept] = high[: stage.kept] = stage.plan[: stage.kept]
        plan = strongest_offsets(self.model, stage.clean, self.signal, self.sign, low, high)
        return None if plan is None else self._rehearse(plan)

    def _is_consistent(self, stage: _Stage) -> bool:
        attacked = stage.clean.signals.copy()
        attacked[self.signal] += stage.plan
        verdicts = Judge(self.model).run(stage.clean._replace(signals=attacked))
        return not (verdicts["conflict_d"] | verdicts["conflict_e"]).any()

    def _unnoticed(self, base: _Stage) -> _Stage | None:
        """The strongest plan that leaves each of the controller's decisions as it was."""
        clean = base.clean.signals[self.signal]
        low, high = -self.limits, self.limits.copy()
        for level in switching_levels(self.model, self.signal):
            above, room = clean + base.plan > level, level - clean
            margin = np.minimum(np.abs(base.plan - room), 1e-6 * (1 + abs(level)))
            low, high = (
                np.where(above, np.maximum(low, room + margin), low),
                np.where(above, high, np.minimum(high, room - margin)),
            )
        stage = self._plan(base._replace(kept=0), low, high)
        # Around events between samples the program is a relaxation, so it can ask too much.
        for _ in range(_ROUNDS):
            if stage is None or self._is_consistent(stage):
                return stage
            stage = self._rehearse(base.plan + _EASE * (stage.plan - base.plan))
        return None

    def _provoking(self, untouched: _Stage) -> _Stage | None:
        """Keep each plan up to the controller's first answer, and plan the rest again. From a dead
        end, go back a stage and be more modest until the next event.
        """
        model, limits, stages = self.model, self.limits.copy(), [untouched]
        answers = [
            at for at, each in enumerate(model.signals) if each.is_input or at >= len(model.reals)
        ]
        for _ in range(_ROUNDS):
            last = stages[-1]
            stage = self._plan(last, -limits, limits.copy())
            if stage and self._is_consistent(stage):
                return stage
            if stage:
                changed = np.flatnonzero(
                    (stage.clean.signals[answers] != last.clean.signals[answers]).any(axis=0)
                )
                if not len(changed):
                    break
                stages.append(stage._replace(kept=max(last.kept + 1, int(changed[0]))))
                continue
            stages.pop()
            if not stages:
                break
            events = np.flatnonzero(
                np.diff(last.clean.signals[len(model.reals) :, last.kept :]).any(axis=0)
            )
            stretch = slice(stages[-1].kept, last.kept + events[0] + 1 if len(events) else None)
            limits[stretch] = np.minimum(
                limits[stretch], _RETREAT * np.abs(last.plan[stretch.start : last.kept]).max()
            )
        return None
