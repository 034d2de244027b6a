"""Scenarios, logs, campaigns and reports. Each command is a thin call of a function here."""

from typing import TYPE_CHECKING

from fmu_detector.lazy import lazy_exports

if TYPE_CHECKING:
    from .logs.options import LogOptions
    from .results.result import Result, load_result
    from .scenarios.file import Scenario, bundled_scenarios, load_scenario, make_scenario
    from .verbs.bounds import bounds
    from .verbs.campaign import campaign, replay
    from .verbs.check import check
    from .verbs.demo import demo
    from .verbs.derive import derive
    from .verbs.export import export
    from .verbs.fit import fit
    from .verbs.init import init
    from .verbs.learn import learn
    from .verbs.modelica import modelica
    from .verbs.monitor import monitor
    from .verbs.run import run, simulate
    from .verbs.ssp import export_ssp
    from .verbs.widen import widen

__all__ = [
    "LogOptions", "Result", "Scenario", "bounds", "bundled_scenarios", "campaign", "check", "demo",
    "derive", "export", "export_ssp", "fit", "init", "learn", "load_result", "load_scenario",
    "make_scenario", "modelica", "monitor", "replay", "run", "simulate", "widen",
]  # fmt: skip
__getattr__ = lazy_exports(
    __name__,
    {
        "verbs.bounds": ["bounds"],
        "verbs.campaign": ["campaign", "replay"],
        "verbs.check": ["check"],
        "verbs.demo": ["demo"],
        "verbs.derive": ["derive"],
        "verbs.export": ["export"],
        "verbs.fit": ["fit"],
        "verbs.learn": ["learn"],
        "logs.options": ["LogOptions"],
        "verbs.modelica": ["modelica"],
        "verbs.monitor": ["monitor"],
        "results.result": ["Result", "load_result"],
        "verbs.run": ["run", "simulate"],
        "verbs.ssp": ["export_ssp"],
        "scenarios.file": ["Scenario", "bundled_scenarios", "load_scenario", "make_scenario"],
        "verbs.init": ["init"],
        "verbs.widen": ["widen"],
    },
)
