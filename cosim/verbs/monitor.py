"""Running the detector over a recorded log."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from fmu_detector.detector import Judge, places_of
from fmu_detector.errors import InputError
from fmu_detector.files import PathLike, refuse_overwrite, replacing
from fmu_detector.fmi.export import chosen_backend
from fmu_detector.model.samples import Samples, joined
from fmu_detector.model.types import Model
from fmu_detector.oracle.earliest import MOST_SAMPLES, Oracle
from fmu_detector.oracle.programs import LimitError
from fmu_detector.phrases import listed
from plant_models.bundled import load_model

from ..logs.log import Log
from ..logs.options import LogOptions
from ..results.digest import Digest
from ..results.result import Result, save_result, summarise
from ..results.stamps import StampFormat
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
    exact_seconds: float = 600.0,
    progress: Callable[[int, int], None] | None = None,
    ignore: Collection[str] = (),
) -> Result:
    """Judge a recorded log. ``X.csv`` gets a row for each sample, with ``X.summary.json`` and
    ``X.report.html`` beside it. ``exact`` adds the earliest time at which any detector could alarm,
    or how far the search got in ``exact_seconds``; ``progress`` hears of the samples it explains.
    The signals in ``ignore`` are neither read nor judged.
    """
    if not exact_seconds > 0:
        raise InputError("--exact-seconds", f"must be above 0, but is {exact_seconds:g}")
    model, verdicts = load_model(model), Path(out)
    ignored = _ignored(model, ignore)
    beside = [
        verdicts.parent / f"{verdicts.stem}.{suffix}" for suffix in ("summary.json", "report.html")
    ]
    for output in (verdicts, *beside):
        refuse_overwrite(output, log, model.path)
    source, digest = Log(log, model, options, ignored), Digest(model, report, ignored=ignored)
    kept: list[Samples] = []
    judge = Judge(
        model,
        "auto"
        if backend is None
        else "native"
        if chosen_backend(backend) == "native"
        else "python",
        ignored=ignored,
    )
    with replacing(verdicts) as partial, table_writer(partial) as append:
        grid = source.grid
        digest.stamps = StampFormat(grid.origin, grid.resolution, grid.shares_stamps)
        for samples in source.chunks(without=source.out_of_scale):
            columns = judge.run(samples)
            append({"time": samples.times} | {name: columns[name] for name in judge.outputs})
            if exact and digest.count <= MOST_SAMPLES:
                kept.append(samples)
            digest.add(columns, samples, judge.failed)
    extra: dict[str, Any] = {**digest.stamps.summary(), "rows": grid.rows}
    digest.coverage.explained = grid.interval_note() is not None
    summary = summarise(
        "monitor",
        Path(log).name,
        f"Judged against {model.name}",
        verdicts,
        {"detector": digest},
        **extra,
    )
    _add_what_the_log_shows(summary, source, digest)

    def finish() -> Result:
        if report:
            from ..report.run import write_report

            write_report(beside[1], summary, {"detector": digest})
        return save_result(beside[0], summary)

    if exact:
        oracle = Oracle(model, joined(kept), exact_seconds)
        summary["exact_alarm_time"] = summary["exact_stopped"] = None
        try:
            summary["exact_alarm_time"] = oracle.run(summary["alarm_time"], progress)
        except LimitError as limit:
            summary["exact_stopped"] = _stopped(oracle, limit.why)
        except MemoryError:
            summary["exact_stopped"] = _stopped(oracle, "it ran out of memory")
        except KeyboardInterrupt:
            summary["exact_stopped"] = _stopped(oracle, "it was interrupted")
            finish()
            raise
    return finish()


def _ignored(model: Model, ignore: Collection[str]) -> list[str]:
    """The signals meant, by name or by path. Several may be in one word, between commas."""
    names = {signal.name for signal in model.signals}
    meant: list[str] = []
    for word in [ignore] if isinstance(ignore, str) else ignore:
        # The switches that were learnt from one column's codes share its path.
        by_path = [s.name for s in model.signals if s.path and s.path == word not in names]
        meant += by_path or map(str.strip, word.split(","))
    ignored = [model.signals[at].name for at in sorted({*places_of(model, meant)})]
    if len(ignored) == len(model.signals) and ignored:
        raise InputError("--ignore", "names every signal, so nothing is left to judge; keep some")
    return ignored


def _add_what_the_log_shows(summary: dict[str, Any], source: Log, digest: Digest) -> None:
    coverage = summary["detectors"]["detector"]["coverage"]
    signals, warnings = coverage["signals"], summary["warnings"]
    for name, provenance in source.provenance().items():
        signals[name] |= provenance
    coverage["time_units"] = source.time_units()
    if unfit := list(source.out_of_scale):
        reasons = summary["detectors"]["detector"]["not_judged"]
        verb = "lie" if unfit[1:] else "lies"
        reasons[:] = [
            f"{listed(unfit)} {verb} orders of magnitude from the model, as in another unit"
        ]
    warnings += source.warnings(digest.count)
    if not digest.coverage.explained:
        warnings += source.holding_advice(
            [n for n in source.columns if signals[n]["share"] < 0.5 and n not in unfit]
        )
    warnings += source.clock_advice([gap["samples"] for gap in coverage["gaps"]])
    if summary["alarm"]:
        warnings += source.rounding() + source.status_advice()
        held_inputs = (real.name for real in source.model.reals if real.is_input and real.held)
        inputs = [name for name in held_inputs if name in source.columns]
        if source.model.derived and inputs:
            warnings.append(
                f"The model takes {listed(inputs)} to change only at samples. If that is not so "
                "here, the alarm may be false: derive the model again with --moving "
                f"{' '.join(inputs)}."
            )
    if any(source.may_be_cut_at(episode.start) for episode in digest.episodes[-1:]):
        warnings.append(
            "An alarm begins at the log's last row, which has no line end and may be cut off."
        )


def _stopped(oracle: Oracle, reason: str) -> dict[str, Any]:
    return {"reason": reason, "explained_until": oracle.explained_until}
