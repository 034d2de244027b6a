"""From a scenario to a system, with any SSPs that it names read in."""

from collections.abc import Sequence
from pathlib import Path

from fmu_detector.fmi.compiler import LOCAL

from ..scenarios.assembly import Profiles, assemble
from ..scenarios.file import Scenario
from ..scenarios.system import System
from ..ssp.read import read_part


def build(
    scenario: Scenario,
    workspace: Path,
    backend: str | None = None,
    platforms: Sequence[str] | None = (LOCAL,),
    profiles: Profiles | None = None,
    preset: bool = False,
) -> System:
    parts = {
        name: read_part(scenario.path_of(name), workspace, name)
        for name, component in scenario.components.items()
        if component.is_ssp
    }
    return assemble(scenario, workspace, backend, platforms, profiles, preset, parts)
