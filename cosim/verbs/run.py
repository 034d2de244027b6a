"""Running a scenario or an SSP."""

from fmu_detector.detector import Columns
from fmu_detector.files import PathLike

from ..orchestrator.simulation import Simulation, gathered
from ..results.result import Result
from ..runs.opening import opened
from ..runs.recording import record
from ..scenarios.file import Scenario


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
        recording = record(system, out, report)
        recording.summary["warnings"][:0] = system.warnings
        return recording.finish()
