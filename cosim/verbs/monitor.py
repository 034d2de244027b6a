"""Running the detector over a recorded log."""

from pathlib import Path
from typing import Any

from fmu_detector.detector import Judge
from fmu_detector.files import PathLike, refuse_overwrite, replacing
from fmu_detector.fmi.export import chosen_backend
from fmu_detector.model.types import Model
from fmu_detector.oracle.earliest import MOST_SAMPLES, earliest_alarm
from plant_models.bundled import load_model

from ..logs.log import Log
from ..logs.options import LogOptions
from ..results.digest import Digest
from ..results.result import Result, save_result, summarise
from ..results.table import table_writer


def monitor(
    model: Model | PathLike,
    log: PathLike,
    out: PathLike,
    *,
    options: LogOptions | None = None,
    exact: bool = False,
    report: bool = True,
    backend: str | None = None,
) -> Result:
    """Judge a CSV or .mat log. ``X.csv`` gets a row for each sample, with ``X.summary.json`` and
    ``X.report.html`` beside it. ``exact`` adds the earliest time at which any detector could alarm.
    """
    model, verdicts = load_model(model), Path(out)
    beside = [
        verdicts.parent / f"{verdicts.stem}.{suffix}" for suffix in ("summary.json", "report.html")
    ]
    for output in (verdicts, *beside):
        refuse_overwrite(output, log, model.path)
    source, digest = Log(log, model, options), Digest(model, report)
    whole = source.whole(MOST_SAMPLES, "--exact") if exact else None
    judge = Judge(
        model,
        "auto"
        if backend is None
        else "native"
        if chosen_backend(backend) == "native"
        else "python",
    )
    with replacing(verdicts) as partial, table_writer(partial) as append:
        for samples in source.chunks():
            columns = judge.run(samples)
            append({"time": samples.times} | {name: columns[name] for name in judge.outputs})
            digest.origin = source.grid.origin
            digest.add(columns, samples)
    extra: dict[str, Any] = {"origin": digest.origin, "rows": source.grid.rows}
    if whole is not None:
        extra["exact_alarm_time"] = earliest_alarm(model, whole, digest.firsts.get("alarm"))
    summary = summarise(
        "monitor",
        Path(log).name,
        f"Judged against {model.name}",
        verdicts,
        {"detector": digest},
        **extra,
    )
    summary["warnings"] += source.warnings(digest.count)
    if summary["alarm"]:
        summary["warnings"] += source.rounding()
    if report:
        from ..report.run import write_report

        write_report(beside[1], summary, {"detector": digest})
    return save_result(beside[0], summary)
