"""A campaign as one system, and the jobs that run on it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fmu_detector.errors import InputError, Problem
from fmu_detector.fmi.compiler import can_compile, content_digest
from fmu_detector.model.scope import Scope
from plant_models.bundled import MODELS, locate

from ..assembly import assemble, attack_parameters
from ..orchestrator.simulation import Simulation
from ..scenario import SYNTHESISED, Attack, Scenario
from ..ssp.write import write_ssp
from ..synthesis import synthesise
from ..system import Value, check_parameters
from . import baselines
from .file import CALIBRATION_SEEDS, Campaign, Run
from .runner import Answer, Job

PAPER = "paper_detector"
_MOMENT_RUNS = 20
_NOT_AFFECTING_RUNS = ("description", "require", "timeout")


class Plan:
    def __init__(self, campaign: Campaign, workspace: Path, backend: str | None) -> None:
        self.campaign = campaign
        backend = backend or ("native" if can_compile() else None)
        self.slots = _slots(campaign.attack_sets)
        scenario = self._scenario()
        self.system = system = assemble(scenario, workspace, backend, profiles=synthesise(scenario))
        Simulation(system).prepare()
        detectors = [member.name for member in system.with_role("detector") if member.name != PAPER]
        if not detectors:
            raise InputError(
                campaign.path, [Problem("scenario", "has no detector; give it a model")]
            )
        self.detectors = {"ours": "detector" if "detector" in detectors else detectors[0]}
        if PAPER in system.members:
            self.detectors["paper"] = PAPER
        self.bases = {
            name: {
                k: v
                for k, v in member.parameters.items()
                if not (member.role == "attack" and k.startswith("attack"))
            }
            for name, member in system.members.items()
        }
        self._check_settings()
        write_ssp(system, workspace / "system.ssp")
        self.ssp = (workspace / "system.ssp").read_bytes()
        kept = {k: v for k, v in campaign.document.items() if k not in _NOT_AFFECTING_RUNS}
        self.identity = content_digest(
            {"ssp": self.ssp}, repr(sorted(kept.items())), repr(campaign.attack_sets[:1])
        )

    def _scenario(self) -> Scenario:
        """The scenario with the paper's detector added, and room for every attack."""
        campaign, scenario = self.campaign, self.campaign.scenario
        changes: dict[str, Any] = {
            "attacks": [attack.model_dump(exclude_none=True) for attack in self.slots]
        }
        if "paper" in campaign.file.detectors and scenario.model is not None:
            paper: dict[str, Any] = {
                "block": "detector",
                "detector": {"conflicts": ["A", "B", "C", "E"]},
            }
            if campaign.file.paper_model is not None:
                path = locate(campaign.file.paper_model, MODELS, "model", campaign.path.parent)
                paper = {"block": "detector", "model": str(path.absolute())}
            present = {k: c.model_dump(exclude_none=True) for k, c in scenario.components.items()}
            wires = scenario.file.connections
            copies = {
                PAPER + k.removeprefix("detector"): v
                for k, v in wires.items()
                if k.startswith("detector.")
            }
            changes |= {"components": {**present, PAPER: paper}, "connections": wires | copies}
        return scenario.changed(**changes)

    def _check_settings(self) -> None:
        scope = Scope([])
        for path, values in self.campaign.file.parameters.items():
            owner, _, name = path.partition(".")
            if (
                scope.find(f'parameters."{path}"', owner, list(self.system.members), "a component")
                is not None
            ):
                for value in values:
                    check_parameters(
                        self.system.members[owner], scope, {name: value}, f"parameters.{owner}"
                    )
        if scope.problems:
            raise InputError(self.campaign.path, scope.problems)

    def parameters(self, run: Run) -> dict[str, dict[str, Value]]:
        """Every component's parameters in one run. Any FMU with an Integer ``seed`` gets it."""
        values = {name: dict(base) for name, base in self.bases.items()}
        for name, member in self.system.members.items():
            seed = member.variables.get("seed")
            if seed is not None and seed.causality == "parameter" and seed.kind == "Integer":
                values[name]["seed"] = run.seed
            if member.role == "attack":
                for number, attack in enumerate(run.attacks, 1):
                    if attack.kind in SYNTHESISED:
                        number = [*map(_shape, self.slots)].index(_shape(attack)) + 1
                    values[name] |= attack_parameters(attack, number, member.model)
        for path, value in self.campaign.settings[run.setting].items():
            owner, _, name = path.partition(".")
            values[owner][name] = value
        return values

    def job(self, task: str, run: Run, calibration: dict[str, Any]) -> Job:
        return {
            "id": job_name(task, run),
            "task": task,
            "parameters": self.parameters(run),
            "detectors": self.detectors,
            "scale": calibration.get("scale"),
            "thresholds": calibration.get("thresholds", {}),
        }

    def calibration_runs(self, task: str) -> Iterator[Run]:
        """Attack-free runs: a few for the residuals' spread, then all for the thresholds."""
        file = self.campaign.file
        count = file.calibration_runs if set(file.detectors) & set(baselines.STATISTICS) else 0
        for setting in range(len(self.campaign.settings)):
            for at in range(min(count, _MOMENT_RUNS) if task == "moments" else count):
                yield Run(at, setting, CALIBRATION_SEEDS + at, ())

    def calibrations(self, answers: dict[str, Answer]) -> list[dict[str, Any]]:
        """For each setting, as much of the baselines' calibration as the answers so far give."""
        found: dict[str, list[list[Answer]]] = {}
        for task in ("moments", "peaks"):
            found[task] = [[] for _ in self.campaign.settings]
            for run in self.calibration_runs(task):
                answer = answers.get(job_name(task, run))
                if answer and "error" not in answer:
                    found[task][run.setting].append(answer)
        rate = self.campaign.file.false_alarm_rate
        return [
            {
                "scale": baselines.scaling(moments),
                "thresholds": {
                    k: baselines.threshold([p[k] for p in peaks], rate)
                    for k in baselines.STATISTICS
                    if peaks
                },
            }
            for moments, peaks in zip(found["moments"], found["peaks"], strict=True)
        ]


def _shape(attack: Attack) -> tuple[object, ...]:
    """Synthesised attacks of one shape differ only by a factor."""
    return attack.kind, attack.signal, attack.start, attack.end, attack.amount < 0


def _slots(attack_sets: list[tuple[Attack, ...]]) -> list[Attack]:
    """What the attack block is built for: the longest memory, and each synthesised shape."""

    def stored(attacks: tuple[Attack, ...]) -> float:
        return max((a.amount for a in attacks if a.kind in ("replay", "delay")), default=0)

    largest = max(attack_sets, key=stored, default=())
    shapes = {_shape(a): a for attacks in attack_sets for a in attacks if a.kind in SYNTHESISED}
    for attack in largest:
        shapes.pop(_shape(attack), None)
    return [*largest, *shapes.values()]


def job_name(task: str, run: Run) -> str:
    return f"{task} {run.setting} {run.number}"
