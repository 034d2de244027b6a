"""A campaign's stages: calibration, the runs, and the conclusion."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from fmu_detector.analysis.bounds import guaranteed_offset
from fmu_detector.phrases import counted

from ..results.result import Result, heading, save_result
from .baselines import STATISTICS
from .calibration import TASKS, calibration_runs, calibrations
from .journal import Journal
from .outcomes import Outcome, tally, write_runs
from .plan import Plan
from .pools import ClusterPool, LocalPool

Progress = Callable[[int, int], None]


def retry_hung(journal: Journal, timeout: float) -> None:
    """Under a longer timeout, repeat the runs that hung, or all if a calibration run did."""
    hung = [k for k, answer in journal.answers.items() if answer.get("waited", timeout) < timeout]
    if hung:
        journal.forget(list(journal.answers) if any(k.startswith(TASKS) for k in hung) else hung)


def execute(
    plan: Plan, journal: Journal, pool: LocalPool | ClusterPool, progress: Progress
) -> None:
    stages = {task: list(calibration_runs(plan.campaign, task)) for task in TASKS}
    stages["run"] = list(plan.campaign.runs())
    total = sum(map(len, stages.values()))
    progress(len(journal.answers), total)
    for task, runs in stages.items():
        calibrated = calibrations(plan.campaign, journal.answers)
        waiting = [run for run in runs if run.job_name(task) not in journal.answers]
        for _ in journal.record(
            pool.map(plan.job(task, run, calibrated[run.setting]) for run in waiting)
        ):
            progress(len(journal.answers), total)


def conclude(plan: Plan, journal: Journal, out: Path) -> Result:
    from ..report.campaign import write_campaign_report

    loaded, calibrated = plan.campaign, calibrations(plan.campaign, journal.answers)
    outcomes = [
        Outcome(
            run,
            journal.answers[run.job_name("run")],
            plan.system.start_time + min((a.start for a in run.attacks), default=0),
        )
        for run in loaded.runs()
    ]
    available = {
        *plan.detectors,
        "residual",
        *(STATISTICS if all(c["thresholds"] for c in calibrated) else ()),
    }
    detectors = [name for name in dict.fromkeys(loaded.file.detectors) if name in available]
    write_runs(out / "runs.csv", loaded, outcomes, detectors)
    model = plan.system.members[plan.detectors["ours"]].model
    summary: dict[str, Any] = heading(
        "campaign", loaded.path.stem, loaded.file.description, out / "runs.csv"
    )
    summary |= tally(outcomes, detectors, loaded.file.require)
    summary |= {
        "guaranteed_offset": guaranteed_offset(model),
        "units": {real.name: real.unit for real in model.reals},
        "thresholds": [calibration["thresholds"] for calibration in calibrated],
        "warnings": plan.system.warnings
        + _warnings(
            outcomes, [name for name in loaded.file.detectors if name not in {*available, "bounds"}]
        ),
    }
    write_campaign_report(out / "report.html", summary)
    return save_result(out / "summary.json", summary)


def _warnings(outcomes: list[Outcome], unavailable: list[str]) -> list[str]:
    warnings = [
        f"{name} is left out: it needs a model with sensors, and attack-free runs that finish."
        for name in unavailable
    ]
    if failed := [outcome for outcome in outcomes if "error" in outcome.answer]:
        first = failed[0]
        warnings.append(
            f"{len(failed)} of {counted(len(outcomes), 'run')} failed. The first is run "
            f"{first.run.number}: {first.answer['error']}"
        )
    if noted := [outcome for outcome in outcomes if "note" in outcome.answer]:
        warnings.append(
            f"{len(noted)} of {counted(len(outcomes), 'run')} had a warning. The first is run "
            f"{noted[0].run.number}: {noted[0].answer['note']}"
        )
    if weakened := sum(outcome.answer.get("weakened", False) for outcome in outcomes):
        warnings.append(
            f"In {counted(weakened, 'run')} the detector's status was not 0 after settling, so it "
            "may have missed attacks."
        )
    return warnings
