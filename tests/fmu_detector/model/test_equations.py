"""Equations and parameters in a model file."""

import numpy as np
import pytest

from fmu_detector import Detector, InputError, make_model
from fmu_detector.model.algebra import ExpressionError, names_in
from fmu_detector.model.equations import compile_equations
from fmu_detector.model.expressions import parse_expression
from fmu_detector.runtime.nonlinear.relaxation import evaluate_equations, relax_rows


def test_linear_equations_give_exactly_the_matrices(train_gate):
    equations = {"position": "position + step*speed", "speed": "0.95*speed + reference_speed/20"}
    written = train_gate.document | {
        "parameters": {"step": 0.1},
        "dynamics": {"equations": equations},
    }
    for own, theirs in zip(
        *(m.automata[0].modes for m in (make_model(written), train_gate)), strict=True
    ):
        assert own.is_linear
        assert all(np.array_equal(getattr(own, key), getattr(theirs, key)) for key in "ABf")


@pytest.mark.parametrize(
    ("text", "value"),
    [("-2^2", -4), ("2^-1", 0.5), ("2^3^2", 512), ("2**3/4", 2), ("min(3, 4)² - cos(0)", 8)],
)
def test_precedence(text, value):
    assert parse_expression(text) == {"": value}


def tank(equation, **more):
    states = {"level": {"noise": 0.1, "disturbance": 0.1}}
    return {
        "name": "t",
        "sample_time": 1,
        "states": states,
        "dynamics": {"equations": {"level": equation}},
    } | more


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tank("levl - sqrt(levl)"), "equations.level: 'levl' is not .*level"),
        (tank("2(level)"), "expected"),
        (tank("floor(level)"), "floor is no function"),
        (tank("__import__(level)"), "is no function"),
        (tank("sqrt(-1)*level"), "has no value"),
        (tank("max(level)"), "expected ','"),
        (tank("level", parameters={"level": 1}), "parameters.level: needs a name of its own"),
        (tank("k", parameters={"k": {"x": [1, 0], "y": [0, 1]}}), "with x rising"),
        (tank("k", parameters={"k": {"x": [0, 1], "y": [0, 1]}}), "is a table"),
        (tank("level", modes={"m": {"invariant": "level^2 <= 1"}}), "is not linear"),
        (tank("level", modes={"m": {"dynamics": {"f": [1]}}}), "give its own equations"),
        (tank("*".join(["sin(level)"] * 200)), "too many functions"),
    ],
)
def test_a_fault_is_named(content, message):
    with pytest.raises(InputError, match=message):
        make_model(content)


def test_a_signal_may_bear_the_name_of_a_function_or_of_a_later_output():
    names = ["log", "max", "pi", "blind", "conflict_f"]
    outputs = {name: {"equals": "level", "noise": 0.1} for name in names}
    model = make_model(tank("0.5*log + 0.5*pi", outputs=outputs, input_acts="after"))
    verdict = Detector(model).step(dict.fromkeys([*names, "level"], 1.0))
    assert {"blind_", "conflict_f_"} <= verdict.keys()


def random_text(rng, depth):
    if not depth:
        return str(rng.choice(["a", "b", "0", "1", "2.5", "1e-300", "1e25", "-3", "0.5"]))
    one, other = random_text(rng, depth - 1), random_text(rng, rng.integers(depth))
    shapes = [f"({one}){sign}({other})" for sign in "+-*/^"] + [f"min({one}, {other})"]
    return str(
        rng.choice(shapes + [f"{f}({one})" for f in ("sqrt", "exp", "log", "cos", "tanh", "abs")])
    )


def test_fuzzed_expressions_are_refused_or_soundly_bounded():
    rng, bounded = np.random.default_rng(0), 0
    for _ in range(1500):
        letters = list(random_text(rng, 4))
        if rng.random() < 0.3:
            letters[rng.integers(len(letters))] = rng.choice(list("(),^*?e. <a"))
        try:
            form = parse_expression("".join(letters))
        except ExpressionError:
            continue
        if set(names_in(form)) - {"a", "b"} or np.isnan(list(form.values())).any():
            continue
        curve, low = compile_equations([form], [0], ["a", "b"], []), rng.uniform(-2, 2, 2)
        (band,) = relax_rows(curve, low.tolist(), (low + 0.5).tolist())
        for x in low + rng.uniform(0, 0.5, (4, 2)):
            (value,) = evaluate_equations(curve, x.tolist(), [0.0] * len(curve.nodes))
            if band.radius < 1e15:
                bounded += 1
                miss = abs(value - band.slopes @ x - band.offset)
                assert miss <= band.radius + 1e-13 * (
                    np.abs(band.slopes) @ np.abs(x) + abs(band.offset)
                ), "".join(letters)
    assert bounded > 1000


@pytest.mark.parametrize("text", ["max(1, ?)", "min(?, 1)", "curve(?)", "sin(?)"])
def test_a_gap_inside_a_function_is_refused_and_not_folded_away(text):
    document = {"name": "gap", "sample_time": 1, "states": {"x": {"noise": 1, "disturbance": 0}}}
    document["parameters"] = {"curve": {"x": [0, 1], "y": [0, 1]}}
    with pytest.raises(InputError, match=r"has a '\?' where it is not linear"):
        make_model(document | {"dynamics": {"equations": {"x": f"x*{text}"}}})
