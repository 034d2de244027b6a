"""Scenarios, logs, campaigns and reports. Each command is a thin call of a function here."""

from typing import TYPE_CHECKING

from fmu_detector.lazy import lazy_exports

if TYPE_CHECKING:
    from .campaigns.running import campaign, replay
    from .demonstration import demo
    from .exporting import export
    from .fitting import fit
    from .logs.options import LogOptions
    from .monitoring import monitor
    from .results.result import Result, load_result
    from .running import export_ssp, run, simulate
    from .scenario import Scenario, bundled_scenarios, load_scenario, make_scenario
    from .starter import init

__all__ = [
    "LogOptions", "Result", "Scenario", "bundled_scenarios", "campaign", "demo", "export",
    "export_ssp", "fit", "init", "load_result", "load_scenario", "make_scenario", "monitor",
    "replay", "run", "simulate",
]  # fmt: skip
__getattr__ = lazy_exports(
    __name__,
    {
        "campaigns.running": ["campaign", "replay"],
        "demonstration": ["demo"],
        "exporting": ["export"],
        "fitting": ["fit"],
        "logs.options": ["LogOptions"],
        "monitoring": ["monitor"],
        "results.result": ["Result", "load_result"],
        "running": ["export_ssp", "run", "simulate"],
        "scenario": ["Scenario", "bundled_scenarios", "load_scenario", "make_scenario"],
        "starter": ["init"],
    },
)
