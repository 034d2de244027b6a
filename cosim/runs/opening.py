"""From a scenario or an SSP to a system whose FMUs are unpacked and ready."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fmu_detector.errors import InputError
from fmu_detector.files import PathLike
from fmu_detector.fmi.compiler import LOCAL
from fmu_detector.fmi.export import chosen_backend

from ..scenarios.file import Scenario, is_ssp, load_scenario
from ..scenarios.system import System
from ..ssp.read import read_ssp
from .building import build
from .synthesis import synthesise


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
        if isinstance(source, Scenario) or not is_ssp(source):
            scenario, backend = load_scenario(source), chosen_backend(backend)
            if seed is not None:
                scenario = scenario.changed(seed=seed)
            yield build(scenario, Path(folder), backend, platforms, synthesise(scenario), preset)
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
