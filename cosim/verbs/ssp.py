"""Writing a scenario as an SSP."""

from collections.abc import Sequence
from pathlib import Path

from fmu_detector.files import PathLike, refuse_overwrite
from fmu_detector.fmi.export import Export

from ..runs.opening import opened
from ..scenarios.file import Scenario, load_scenario
from ..ssp.write import write_ssp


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
