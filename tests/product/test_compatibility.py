"""What has been released keeps working. The samples and the list may only be added to."""

import inspect
import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import typer

import cosim
import fmu_detector
import plant_models
from cosim.cli.commands import app
from cosim.scenarios.assembly import block_spec
from fmu_detector.analysis.check import Check, Finding, ModeCheck
from fmu_detector.fmi.export import Export
from fmu_detector.learning.fit.fitting import Fit

from support.tools import need_compiler

HERE = Path(__file__).parent
SAMPLES = HERE / "samples" / "1"


def arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for at, each in enumerate(parameters):
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name}: {'keyword' if each.kind == each.KEYWORD_ONLY else at} {each.name}{default}"


def public_surface():
    for package in (fmu_detector, plant_models, cosim):
        for name in package.__all__:
            yield f"{package.__name__}.{name}"
            if inspect.isfunction(value := getattr(package, name)) or name in (
                "Detector",
                "LogOptions",
            ):
                yield from arguments(f"{package.__name__}.{name}", value)
    for method in ("step", "run", "acknowledge"):
        yield f"Detector.{method}"
        yield from arguments(f"Detector.{method}", getattr(fmu_detector.Detector, method))
    for kind in (
        Check,
        Finding,
        ModeCheck,
        Export,
        Fit,
        cosim.Result,
        fmu_detector.Model,
        cosim.Scenario,
    ):
        members = [field.name for field in fields(kind)] + [
            name for name in vars(kind) if name[0] != "_"
        ]
        yield from (f"{kind.__name__}.{member}" for member in members)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (
            f"fmu-detector {name} {flag}"
            for each in command.params
            for flag in (*each.opts, *each.secondary_opts)
        )
    for role in ("detector", "plant", "attack"):
        ports = block_spec(role, plant_models.load_model("train-gate")).ports
        yield from (
            f"{role} port {at}: {p.causality} {p.kind} {p.name}" for at, p in enumerate(ports)
        )
    yield from (
        f"bundled {name}" for name in (*plant_models.bundled_models(), *cosim.bundled_scenarios())
    )


def test_the_public_interface_has_lost_nothing_and_gained_nothing_unlisted():
    listed, present = set((HERE / "public_api.txt").read_text().splitlines()), set(public_surface())
    assert listed <= present
    assert {
        f"{p.__name__}.{name}" for p in (fmu_detector, plant_models, cosim) for name in p.__all__
    } <= listed


def keys(value, path=""):
    if isinstance(value, dict):
        return {path}.union(*(keys(item, f"{path}.{key}") for key, item in value.items()))
    return (
        {path}.union(*(keys(item, path) for item in value)) if isinstance(value, list) else {path}
    )


def assert_still_given(stored, fresh):
    old, new = stored.trace(), fresh.trace()
    assert keys(stored.summary) <= keys(fresh.summary)
    assert fresh.alarm_time == stored.alarm_time
    for name, column in old.items():
        if column.dtype.kind not in "if":
            assert new[name].tolist() == column.tolist(), name
        elif not any(word in name for word in ("chi2", "cusum")):
            np.testing.assert_allclose(new[name], column, rtol=1e-6, atol=1e-6, err_msg=name)


def test_a_stored_model_and_scenario_give_their_stored_results(tmp_path):
    stored = cosim.load_result(SAMPLES / "run")
    assert stored.alarm_time is not None
    assert_still_given(stored, cosim.run(SAMPLES / "scenario.toml", tmp_path, report=False))
    fresh = cosim.monitor(
        SAMPLES / "model.toml", SAMPLES / "run/trace.csv", tmp_path / "x.csv", report=False
    )
    assert_still_given(cosim.load_result(SAMPLES / "monitor/x.summary.json"), fresh)


def test_a_stored_campaign_gives_its_stored_results(tmp_path):
    need_compiler()
    assert_still_given(
        cosim.load_result(SAMPLES / "campaign"),
        cosim.campaign(SAMPLES / "campaign.toml", tmp_path, jobs=1),
    )


def test_a_result_from_a_later_release_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text(
        json.dumps({"format": 99, "kind": "run", "trace": "t.csv"})
    )
    with pytest.raises(fmu_detector.InputError, match="upgrade"):
        cosim.load_result(tmp_path)
