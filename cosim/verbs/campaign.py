"""Runs a campaign, or one of its rows again."""

import os
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from fmu_detector.errors import InputError
from fmu_detector.files import PathLike, make_folder

from ..campaigns.file import load_campaign
from ..campaigns.journal import Journal
from ..campaigns.plan import Plan
from ..campaigns.pools import ClusterPool, LocalPool
from ..campaigns.stages import Progress, conclude, execute, retry_hung
from ..results.result import Result
from ..runs.recording import record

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
        retry_hung(journal, timeout)
        pool = (
            ClusterPool(plan.ssp, timeout, scheduler)
            if scheduler
            else LocalPool(plan.ssp, timeout, jobs or _cores(), work)
        )
        with closing(pool):
            execute(plan, journal, pool, progress or (lambda *_: None))
        return conclude(plan, journal, Path(out))
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
