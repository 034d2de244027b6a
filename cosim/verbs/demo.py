"""The paper's attack, against the residual test, the paper's detector and ours."""

import shutil

from fmu_detector.files import PathLike, make_folder, replacing

from ..results.result import Result
from ..runs.opening import opened
from ..runs.recording import record
from ..scenarios.file import load_scenario
from .run import simulate


def demo(out: PathLike = "demo") -> Result:
    """Write the FMUs, the trace, the summary and the report in ``out``.

    The summary's ``fail_safe`` tells of a second run, in which the alarm stops the train. In a
    third, ``isolated``, its controller reads ``position_trusted``.
    """
    both = {"detector": {}, "paper": {"block": "detector", "model": "train-gate-paper"}}
    with opened(load_scenario("train-gate-ramp").changed(components=both)) as system:
        for member in system.members.values():
            with replacing(make_folder(out) / member.fmu.name) as partial:
                shutil.copyfile(member.fmu, partial)
        recording = record(system, out, report=True)
    for key in ("fail_safe", "isolated"):
        guarded = simulate(f"train-gate-{key.replace('_', '-')}")
        unsafe = guarded["time"][guarded["plant.safety_violation"]]
        recording.summary[key] = {
            "safety_violation_time": float(unsafe[0]) if len(unsafe) else None,
            "final_position": float(guarded["plant.true_position"][-1]),
        }
    return recording.finish()
