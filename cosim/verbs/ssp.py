"""Writing a scenario as an SSP."""

from collections.abc import Sequence
from pathlib import Path

from fmu_detector.files import PathLike, refuse_overwrite
from fmu_detector.fmi.export import Export
from fmu_detector.phrases import abridged

from ..runs.opening import opened
from ..scenarios.file import Scenario, load_scenario
from ..ssp.write import beyond_the_standard, write_ssp


def export_ssp(
    scenario: Scenario | PathLike,
    out: PathLike,
    *,
    backend: str | None = None,
    platforms: Sequence[str] | None = None,
) -> Export:
    """Write a scenario, with all its FMUs and parameters, as one SSP 1.0 file."""
    scenario = load_scenario(scenario)
    others = [scenario.path_of(name) for name, c in scenario.components.items() if not c.block]
    refuse_overwrite(
        out, scenario.source, *others, *(model.path for model in scenario.models.values())
    )
    with opened(scenario, None, backend, platforms, preset=True) as system:
        write_ssp(system, out)
        needs = [need for member in system.members.values() for need in member.needs]
        if unusual := beyond_the_standard(system):
            needs.append(
                f"Other hosts may refuse the connections to {abridged(unusual)}: SSP 1.0 joins "
                "only scalars of one type."
            )
        return Export(Path(out), tuple(dict.fromkeys(needs)))
