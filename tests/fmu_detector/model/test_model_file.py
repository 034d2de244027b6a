import copy
import tomllib

import numpy as np
import pytest
import scipy.signal

from fmu_detector import Detector, InputError, load_model, make_model, save_model
from fmu_detector.design.automata import design
from fmu_detector.model.algebra import ExpressionError
from fmu_detector.model.expressions import parse_conditions, parse_expression
from plant_models import bundled_models
from plant_models import load_model as bundled

from support.tools import need_module


def problems(content):
    with pytest.raises(InputError) as caught:
        make_model(content)
    return dict(caught.value.problems)


def test_every_problem_is_reported_at_once_by_key(train_gate):
    content = copy.deepcopy(train_gate.document)
    content["sample_tme"] = 1
    content["states"]["speed"]["disturbance"] = -1
    content["dynamics"]["B"] = [[0, 1]]
    content["modes"]["leaving"]["invariant"] = {"position": [80, 75]}
    content["transitions"][0]["to"] = "crosing"
    content["transitions"][1]["guard"] = "position * speed >= 1"
    found = problems(content)
    assert set(found) == {
        "sample_tme",
        "states.speed.disturbance",
        "dynamics.B",
        "modes.leaving.invariant",
        "transitions[1].to",
        "transitions[2].guard",
    }
    assert "'sample_time'" in found["sample_tme"]
    assert "'crossing'" in found["transitions[1].to"]
    assert "2×1" in found["dynamics.B"]


@pytest.mark.parametrize(
    ("change", "place", "words"),
    [
        ({"format": 2}, "format", "upgrade"),
        ({"inputs": {"alarm": {}}}, "inputs.alarm", "detector uses"),
        ({"inputs": {"a b": {}}}, "inputs.a b", "no name for a port"),
        ({"inputs": {"speed": {}}}, "inputs.speed", "another state or signal"),
        ({"events": "continuous"}, "events", "continuous dynamics"),
        ({"outputs": {"spare": {"noise": 1}}}, "outputs.spare", "tied to nothing"),
        ({"alarm": {"k": 3, "n": 2}}, "alarm.n", "at least k"),
        ({"dynamics": {"A": [["?", 0], [0, 1]]}}, "dynamics.A", "fmu-detector fit"),
        ({"name": "bell\a"}, "name", "control character"),
        ({"states": {f"x{at}": {} for at in range(101)}}, "states", "limit of 100"),
        ({"modes": {f"m{at}": {} for at in range(1001)}}, "modes", "limit of 1000"),
    ],
)
def test_a_mistake_is_named_with_its_mend(train_gate, change, place, words):
    assert words in problems({**train_gate.document, **change})[place]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_reads_the_same_however_it_is_saved(train_gate, tmp_path, encoding, newline):
    text = train_gate.path.read_text().replace("A train", "Un café, a train")
    (tmp_path / "m.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert load_model(tmp_path / "m.toml").document == tomllib.loads(text)


def test_a_syntax_error_names_its_line(tmp_path):
    (tmp_path / "m.toml").write_text("format = 1\nname = “Tank”\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"m\.toml: line 2: .*curly quotes"):
        load_model(tmp_path / "m.toml")


@pytest.mark.parametrize("name", bundled_models())
def test_a_saved_model_loads_as_it_was(name, tmp_path):
    model = make_model({**bundled(name).document, "description": 'a "b" \\ <c>\n é 🚂'})
    save_model(model, tmp_path / "m.toml")
    assert load_model(tmp_path / "m.toml").document == model.document


def test_expressions_are_linear_forms():
    assert parse_expression("2*(a - b/4) + -3e-1 - a") == {"a": 1, "b": -0.5, "": -0.3}
    assert parse_conditions("0 <= a < 2*b and 1 > a") == [
        {"a": 1, "": 0},
        {"a": -1, "b": 2},
        {"a": -1, "": 1},
    ]


@pytest.mark.parametrize(
    "text", ["__import__('os')", "a***2", "a b", "1/0", "1/*a", "(" * 999, "", "1e999"]
)
def test_anything_else_is_refused(text):
    with pytest.raises(ExpressionError):
        parse_expression(text)


@pytest.mark.parametrize("library", ["control", "scipy"])
@pytest.mark.parametrize("period", [None, 0.1])
def test_state_space_objects_are_models(library, period):
    A, B, C, D = [[0, 1], [-0.4, -0.3]], [[0], [1]], [[1, 0.5]], [[0.2]]
    if library == "control":
        system = need_module("control").ss(A, B, C, D, period or 0)
    else:
        system = scipy.signal.StateSpace(A, B, C, D, **({"dt": period} if period else {}))
    model = make_model(
        {
            "name": "mass",
            "sample_time": 0.1,
            "states": {"x": {"disturbance": 0}, "v": {"disturbance": 1e-4}},
            "inputs": {"u": {"range": [-1, 1]}},
            "outputs": {"y": {"noise": 1e-3}},
            "dynamics": system,
        }
    )
    discrete = (
        (A, B, C, D, period)
        if period
        else scipy.signal.cont2discrete(tuple(map(np.array, (A, B, C, D))), 0.1)
    )
    np.testing.assert_allclose(design(model)[0].modes[0].step.A, discrete[0])
    u = np.sin(np.arange(200) / 3)
    y = scipy.signal.dlsim(discrete, u)[1][:, 0]
    assert not Detector(model).run({"u": u, "y": y})["alarm"].any()
    assert Detector(model).run({"u": u, "y": np.roll(y, 1)})["alarm"].any()


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"sets": "box"}, "move it into 'detector'"), ({"alarm": 2}, "table of the keys k, n, hold")],
)
def test_a_key_in_the_wrong_place_is_shown_the_right_one(train_gate, changes, words):
    with pytest.raises(InputError, match=words):
        make_model(train_gate.document | changes)
