"""The Modelica library, as read by rumoca, and the folder that it is written to."""

import re
import shutil
from pathlib import Path

import fmpy
import pytest

import cosim
from cosim.scenarios.example import example_scenario
from fmu_detector import InputError, make_model

from support.tools import command, first, need_module

HOSTILE = '<html><b>x</b> "); end Pipe; \\ */ // \u00e9'


def pipe(*inputs, **keys):
    return make_model(
        {
            "name": "Pipe",
            "sample_time": 1,
            "states": {"level": {"unit": "m", "disturbance": 0.01, "noise": 0.1}},
            "inputs": {name: {"range": [0, 1], "unit": "m^3/s"} for name in inputs},
            "dynamics": {"A": [[0.9]], "B": [[0.1] * len(inputs)]},
            **keys,
        }
    )


def compiled(folder, name):
    """rumoca parses external objects but cannot compile them, so a number stands for each."""
    rumoca, path = need_module("rumoca"), folder / "package.mo"
    assert not [problem for problem in rumoca.validate(path) if problem.level == "error"]
    text = re.sub(r"\S+ _memory = .*", "parameter Integer _memory = 0;", path.read_text("utf-8"))
    text = re.sub(r"input Memory(?= memory;\s+(input|output))", "input Integer", text)
    return rumoca.Session().loads(text, model=f"{folder.name}.{name}")


def variables(model):
    return model.to_dict("flat")["variables"]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    assert "Guard.Detector" in command("modelica", "train-gate", "--out", "Guard", cwd=folder)
    return folder / "Guard"


@pytest.mark.parametrize("role", ["detector", "attack", "plant"])
def test_a_block_has_the_ports_of_its_fmu(library, exported, role):
    flat = compiled(library, role.title()).to_dict("flat")
    ours = {
        name: (next(iter(kind)).lower(), each["unit"], each["description"])
        for name, each in flat["variables"].items()
        if not each["is_protected"]
        for kind in [each["variability" if each["causality"] == "Empty" else "causality"]]
    }
    fmu = fmpy.read_model_description(exported(role, "pythonfmu")).modelVariables
    theirs = [each for each in fmu if each.causality in ("parameter", "input", "output")]
    assert ours == {each.name: (each.causality, each.unit, each.description) for each in theirs}
    assert all(flat["variable_type_names"][each.name].count(each.type) for each in theirs)


def test_the_train_gates_example_is_the_papers_attack_with_the_fail_safe(library):
    example = compiled(library, "Example")
    values = {each.name: each.value for each in example.parameters}
    assert [values[f"attack.attack1_{key}"] for key in ("kind", "signal", "size")] == [2, 1, 0.02]
    assert "connect(detector.alarm, plant.fail_safe)" in (library / "package.mo").read_text()
    structure = example.structure()
    assert structure.is_balanced and structure.n_algebraic_loops == 0


def test_reserved_names_are_quoted_and_text_stays_text(tmp_path):
    level = {"unit": HOSTILE, "description": HOSTILE, "disturbance": 0.01, "noise": 0.1}
    model = pipe(
        "flow", "sample", "Internal", name=HOSTILE, description=HOSTILE, states={"level": level}
    )
    written = cosim.modelica(model, tmp_path / "Pipe")
    assert "'flow'" in written.needs[-1]
    found = variables(compiled(written.path, "Example"))
    assert found["detector.'flow'"]["unit"] == found["attack.'sample'"]["unit"] == "m3/s"
    assert found["detector.level"]["unit"] is None
    assert "end Pipe;" in found["detector.level"]["description"]
    text = (written.path / "package.mo").read_text("utf-8")
    assert "&lt;b&gt;x" in text and "<b>x" not in text


@pytest.mark.parametrize("draining", [False, True])
def test_any_models_example_is_quiet_until_its_attack_and_then_alarms(draining):
    keys = {"modes": {"full": {"invariant": {"level": [1, 30]}}}} if draining else {}
    scenario = example_scenario(pipe("inflow", **keys))
    assert first(cosim.simulate(scenario), "detector.alarm") == scenario.file.attacks[0].start > 0
    quiet = cosim.simulate(scenario.changed(attacks=[]))
    assert quiet["detector.alarm"][-1] == draining == ("no attack" in scenario.file.description)
    left = quiet["time"][quiet["plant.true_level"] < 1][0]
    assert not draining or f"at {left:g} s" in scenario.file.description


def test_a_model_that_suits_no_attack_block_still_gets_its_detector(tmp_path):
    written = cosim.modelica(pipe("level_out"), tmp_path / "Pipe")
    assert "Attack is left out. level_out" in written.needs[-1]
    assert "detector.level_out" in variables(compiled(written.path, "Example"))


@pytest.mark.parametrize("name", ["my-library", "2nd", "flow", "Modelica", "Jürgen"])
def test_a_folder_that_is_no_modelica_name_is_refused_with_one_that_is(name, tmp_path):
    with pytest.raises(InputError, match="as in") as refusal:
        cosim.modelica(pipe("inflow"), tmp_path / name)
    assert not list(tmp_path.iterdir())
    assert cosim.modelica(pipe("inflow"), tmp_path / str(refusal.value).split()[-1]).path.exists()


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_writing_again_replaces_only_what_was_written(library, tmp_path):
    folder = shutil.copytree(library, tmp_path / "Guard")
    package = folder / "package.mo"
    package.write_bytes(package.read_bytes().replace(b"\n", b"\r\n"))
    mine = {Path("notes.txt"): b"mine", Path("Resources/Include/mine/mine.c"): b"int mine;"}
    (folder / "Resources/Include/mine").mkdir()
    for name, content in mine.items():
        (folder / name).write_bytes(content)
    cosim.modelica(pipe("inflow"), folder)
    fresh = cosim.modelica(pipe("inflow"), tmp_path / "fresh" / "Guard").path
    assert contents(folder) == contents(fresh) | mine


@pytest.mark.parametrize("case", ["edited", "foreign package", "foreign model"])
def test_a_users_modelica_is_never_overwritten(case, library, tmp_path):
    folder = tmp_path / "Guard"
    shutil.copytree(library, folder) if case == "edited" else folder.mkdir()
    name = "Mine.mo" if case == "foreign model" else "package.mo"
    with (folder / name).open("a") as file:
        file.write("// mine\n")
    before = contents(folder)
    with pytest.raises(InputError, match=f"{name}: is yours"):
        cosim.modelica(pipe("inflow"), folder)
    assert contents(folder) == before
