"""Running a scenario or an SSP, and writing one as an SSP."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fmu_detector.detector import Columns
from fmu_detector.errors import InputError
from fmu_detector.files import PathLike, make_folder, refuse_overwrite, replacing
from fmu_detector.fmi.compiler import LOCAL
from fmu_detector.fmi.export import Export, chosen_backend

from .assembly import assemble
from .orchestrator.simulation import Simulation, gathered
from .results.digest import Digest
from .results.result import Result, save_result, summarise
from .results.table import table_writer
from .scenario import Scenario, load_scenario
from .ssp.read import read_ssp
from .ssp.write import write_ssp
from .synthesis import synthesise
from .system import System
from .views import detector_view


@contextmanager
def opened(
    source: Scenario | PathLike,
    seed: int | None = None,
    backend: str | None = None,
    platforms: Sequence[str] | None = (LOCAL,),
    preset: bool = False,
) -> Iterator[System]:
    """A scenario or an SSP as a system, in a folder that lasts as long as the block."""
    with tempfile.TemporaryDirectory(prefix="fmu-detector-", ignore_cleanup_errors=True) as folder:
        if isinstance(source, Scenario) or Path(source).suffix.lower() != ".ssp":
            scenario, backend = load_scenario(source), chosen_backend(backend)
            if seed is not None:
                scenario = scenario.changed(seed=seed)
            yield assemble(scenario, Path(folder), backend, platforms, synthesise(scenario), preset)
            return
        if backend is not None:
            raise InputError(source, "holds its FMUs already; leave out --backend")
        if seed is not None and not 0 <= seed < 2**31:
            raise InputError("--seed", f"must be from 0 to {2**31 - 1}, but is {seed}")
        system = read_ssp(Path(source), Path(folder))
        for member in system.members.values():
            if seed is not None and member.role in ("plant", "attack"):
                member.parameters["seed"] = seed
        yield system


def simulate(
    scenario: Scenario | PathLike, *, seed: int | None = None, backend: str | None = None
) -> Columns:
    """Run a scenario or an SSP, and return its trace: ``time`` and each ``component.port``."""
    with opened(scenario, seed, backend) as system, Simulation(system) as simulation:
        return gathered(simulation.chunks())


def run(
    scenario: Scenario | PathLike,
    out: PathLike,
    *,
    seed: int | None = None,
    backend: str | None = None,
    report: bool = True,
) -> Result:
    """Run a scenario or an SSP, and write trace.csv, summary.json and report.html in ``out``."""
    with opened(scenario, seed, backend) as system:
        return record(system, out, report).finish()


@dataclass
class Recording:
    """A run whose trace is written, and whose summary can still be added to."""

    folder: Path
    summary: dict[str, Any]
    digests: dict[str, Digest]
    report: bool

    def finish(self) -> Result:
        if self.report:
            from .report.run import write_report

            write_report(self.folder / "report.html", self.summary, self.digests)
        return save_result(self.folder / "summary.json", self.summary)


def record(system: System, out: PathLike, report: bool) -> Recording:
    detectors = sorted(system.with_role("detector"), key=lambda member: member.name != "detector")
    digests = {member.name: Digest(member.model, report) for member in detectors}
    with Simulation(system) as simulation:
        folder = make_folder(out)
        with replacing(folder / "trace.csv") as partial, table_writer(partial) as append:
            for chunk in simulation.chunks():
                append({name: column for name, column in chunk.items() if ".evidence_" not in name})
                for member in detectors:
                    digests[member.name].add(*detector_view(system, member, chunk))
    summary = summarise(
        "run",
        system.name,
        system.description,
        folder / "trace.csv",
        digests,
        has_safety_requirement=_has_requirement(system),
        start_time=system.start_time,
        stop_time=system.stop_time,
        step=system.step,
        stepping="jacobi" if system.jacobi else "gauss-seidel",
        parameters={name: member.parameters for name, member in system.members.items()},
    )
    return Recording(folder, summary, digests, report)


def _has_requirement(system: System) -> bool:
    """Our plant always has the port, so its model must say what is unsafe."""
    return any(
        "safety_violation" in member.variables
        and (member.role != "plant" or bool(member.model.document.get("plant", {}).get("unsafe")))
        for member in system.members.values()
    )


def export_ssp(
    scenario: Scenario | PathLike,
    out: PathLike,
    *,
    backend: str | None = None,
    platforms: Sequence[str] | None = None,
) -> Export:
    """Write a scenario, with all its FMUs and parameters, as one SSP 1.0 file."""
    scenario = load_scenario(scenario)
    others = [scenario.folder / c.fmu for c in scenario.components.values() if c.fmu]
    refuse_overwrite(
        out, scenario.source, *others, *(model.path for model in scenario.models.values())
    )
    with opened(scenario, None, backend, platforms, preset=True) as system:
        write_ssp(system, out)
        needs = (need for member in system.members.values() for need in member.needs)
        return Export(Path(out), tuple(dict.fromkeys(needs)))
