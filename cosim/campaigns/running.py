"""Runs a campaign, or one of its rows again."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from fmu_detector.design.bounds import guaranteed_offset
from fmu_detector.errors import InputError
from fmu_detector.files import PathLike, make_folder

from ..results.result import Result, heading, save_result
from ..running import record
from .baselines import STATISTICS
from .calibration import TASKS, calibration_runs, calibrations
from .file import load_campaign
from .journal import Journal
from .outcomes import Outcome, tally, write_runs
from .plan import Plan
from .pools import ClusterPool, LocalPool

Progress = Callable[[int, int], None]
MOST_JOBS = 1024


def campaign(
    file: PathLike,
    out: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    backend: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Write runs.csv, summary.json and report.html in ``out``, resuming whatever is there.

    ``progress`` is called with the runs done and their total. The summary's ``unmet`` lists the
    file's requirements that failed.
    """
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs", "is for local processes; leave it out with --scheduler")
    if jobs is not None and not 1 <= jobs <= MOST_JOBS:
        raise InputError("--jobs", f"must be from 1 to {MOST_JOBS}, but is {jobs}")
    loaded = load_campaign(file)
    # In the output folder, where the next start can clear away what a kill leaves.
    work = make_folder(out) / ".fmu-detector-work"
    shutil.rmtree(work, ignore_errors=True)
    try:
        plan = Plan(loaded, make_folder(work).absolute(), backend)
        journal = Journal(Path(out, "journal.jsonl"), plan.identity)
        timeout = loaded.file.timeout
        _retry_hung(journal, timeout)
        pool = (
            ClusterPool(plan.ssp, timeout, scheduler)
            if scheduler
            else LocalPool(plan.ssp, timeout, jobs or _cores(), work)
        )
        with closing(pool):
            _execute(plan, journal, pool, progress or (lambda *_: None))
        return _conclude(plan, journal, Path(out))
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _retry_hung(journal: Journal, timeout: float) -> None:
    """A run that hung gets another chance under a longer timeout. All rest on the calibration."""
    hung = [k for k, answer in journal.answers.items() if answer.get("waited", timeout) < timeout]
    if hung:
        journal.forget(list(journal.answers) if any(k.startswith(TASKS) for k in hung) else hung)


def _execute(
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


def _conclude(plan: Plan, journal: Journal, out: Path) -> Result:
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
        "warnings": _warnings(
            outcomes, [name for name in loaded.file.detectors if name not in available]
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
            f"{len(failed)} of {len(outcomes)} runs failed. The first is run {first.run.number}: "
            f"{first.answer['error']}"
        )
    if weakened := sum(outcome.answer.get("weakened", False) for outcome in outcomes):
        warnings.append(
            f"In {weakened} runs the detector's status was not 0 after settling, so it "
            "judged with less."
        )
    return warnings


def replay(file: PathLike, run: int, out: PathLike, *, backend: str | None = None) -> Result:
    """Repeat the row of runs.csv whose ``run`` is given, with its trace, summary and report."""
    loaded = load_campaign(file)
    chosen = next((each for each in loaded.runs() if each.number == run), None)
    if chosen is None:
        raise InputError(
            file, f"has no run {run}; take the number from the first column of runs.csv"
        )
    with tempfile.TemporaryDirectory(prefix="fmu-detector-", ignore_cleanup_errors=True) as folder:
        plan = Plan(loaded, Path(folder), backend)
        for name, values in plan.parameters(chosen).items():
            plan.system.members[name].parameters = values
        plan.system.name, plan.system.description = (
            f"{loaded.path.stem}, run {run}",
            loaded.file.description,
        )
        return record(plan.system, out, report=True).finish()
