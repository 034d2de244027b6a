"""The attack-free runs that calibrate the statistical baselines, and what their answers give."""

from collections.abc import Iterator
from typing import Any

from . import baselines
from .file import CALIBRATION_SEEDS, Campaign, Run
from .runner import Answer

TASKS = ("moments", "peaks")
_MOMENT_RUNS = 20


def calibration_runs(campaign: Campaign, task: str) -> Iterator[Run]:
    """A few for the residuals' spread, then all for the thresholds."""
    file = campaign.file
    count = file.calibration_runs if set(file.detectors) & set(baselines.STATISTICS) else 0
    for setting in range(len(campaign.settings)):
        for at in range(min(count, _MOMENT_RUNS) if task == "moments" else count):
            yield Run(at, setting, CALIBRATION_SEEDS + at, ())


def calibrations(campaign: Campaign, answers: dict[str, Answer]) -> list[dict[str, Any]]:
    """For each setting, as much of the baselines' calibration as the answers so far give."""
    found: dict[str, list[list[Answer]]] = {}
    for task in TASKS:
        found[task] = [[] for _ in campaign.settings]
        for run in calibration_runs(campaign, task):
            answer = answers.get(run.job_name(task))
            if answer and "error" not in answer:
                found[task][run.setting].append(answer)
    rate = campaign.file.false_alarm_rate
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
