"""Runs a system, and writes its trace, summary and report."""

from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from fmu_detector.errors import InputError
from fmu_detector.files import PathLike, make_folder, replacing

from ..orchestrator.isolated import trace_chunks
from ..results.digest import Digest
from ..results.result import Result, save_result, summarise
from ..results.table import table_writer
from ..results.wording import joined_by_kind
from ..scenarios.system import System
from .views import detector_view, ignored_signals


@dataclass
class Recording:
    """A run whose trace is written, and whose summary can still be added to."""

    folder: Path
    summary: dict[str, Any]
    digests: dict[str, Digest]
    report: bool

    def finish(self) -> Result:
        if self.report:
            from ..report.run import write_report

            write_report(self.folder / "report.html", self.summary, self.digests)
        return save_result(self.folder / "summary.json", self.summary)


def record(system: System, out: PathLike, report: bool) -> Recording:
    """If an FMU fails, the results so far are written before the error is raised."""
    detectors = sorted(system.with_role("detector"), key=lambda member: member.name != "detector")
    digests = {
        member.name: Digest(member.model, report, ignored=ignored_signals(member))
        for member in detectors
    }
    failure, reached = None, system.start_time
    with closing(trace_chunks(system)) as chunks:
        first = next(chunks)  # an FMU that cannot start leaves nothing to write
        folder = make_folder(out)
        with replacing(folder / "trace.csv") as partial, table_writer(partial) as append:
            try:
                for chunk in chain([first], chunks):
                    append({name: c for name, c in chunk.items() if ".evidence_" not in name})
                    for member in detectors:
                        digests[member.name].add(*detector_view(system, member, chunk))
                    reached = float(chunk["time"][-1])
            except InputError as error:
                failure = error
    summary = summarise(
        "run",
        system.name,
        system.description,
        folder / "trace.csv",
        digests,
        has_safety_requirement=_has_requirement(system),
        left_model_time=next((d.departure.time for d in digests.values() if d.departure), None),
        start_time=system.start_time,
        stop_time=system.stop_time,
        step=system.step,
        stepping="jacobi" if system.jacobi else "gauss-seidel",
        parameters={name: member.parameters for name, member in system.members.items()},
    )
    summary["warnings"] = joined_by_kind([*system.warnings, *summary["warnings"]])
    summary["end_time"] = reached
    recording = Recording(folder, summary, digests, report)
    if failure is None:
        return recording
    summary["failure"] = str(failure)
    summary["warnings"].insert(0, f"The run is cut short at {reached:g} s: {failure}")
    recording.finish()
    text = "; ".join(map(str, failure.problems)).rstrip(".")
    alarm = f", with an alarm at {summary['alarm_time']:g} s," if summary["alarm"] else ""
    raise InputError(
        failure.source, f"{text}. The results up to {reached:g} s{alarm} are in {folder}"
    )


def _has_requirement(system: System) -> bool:
    """Our plant always has the port, so its model must say what is unsafe."""
    return any(
        "safety_violation" in member.variables
        and (member.role != "plant" or bool(member.model.document.get("plant", {}).get("unsafe")))
        for member in system.members.values()
    )
