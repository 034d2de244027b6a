"""Equations that are not linear, and parameters that are not exact."""

import numpy as np
import pytest

from fmu_detector import Detector, check_model, detection_bounds, make_model
from fmu_detector.analysis.jacobian import interval_jacobian
from fmu_detector.model.algebra import Part
from fmu_detector.model.equations import compile_equations
from fmu_detector.model.expressions import parse_expression
from fmu_detector.runtime.nonlinear.relaxation import relax_rows
from fmu_detector.runtime.tables import RANGE
from plant_models import load_model

from support.curved_plants import TABLE, TERMS, P, curved_case
from support.tools import need_compiler


@pytest.mark.parametrize("text", [text for text in TERMS if TERMS[text]])
def test_each_function_lies_within_its_band_and_its_slopes(text):
    known = {"p": {Part(RANGE, (), (*P, 0.0)): 1.0}, "curve": (*TABLE["x"], *TABLE["y"])}
    curve = compile_equations(
        [parse_expression(text.format(a="a", b="b"), known)], [0], ["a", "b"], []
    )
    rng, truth = np.random.default_rng(0), TERMS[text]
    for _ in range(40):
        low = rng.uniform(-3, 2, 2)
        high = low + 10 ** rng.uniform(-3, 0.7, 2)
        (band,) = relax_rows(curve, low.tolist(), high.tolist())
        least, most = interval_jacobian(curve, low.tolist(), high.tolist())[:, 0, 0]
        points = np.vstack([rng.uniform(low, high, (30, 2)), low, high])
        for x, p in zip(points, rng.choice(P, len(points)), strict=True):
            assert abs(truth(*x, p) - band.slopes @ x - band.offset) <= band.radius + 1e-14
            assert band.low - 1e-14 <= truth(*x, p) <= band.high + 1e-14
        rise = (truth(high[0], low[1], 1.0) - truth(*low, 1.0)) / (high[0] - low[0])
        assert least - 1e-9 <= rise <= most + 1e-9


def test_a_band_is_as_thin_as_a_parabola_allows():
    curve = compile_equations([parse_expression("x^2")], [0], ["x"], [])
    (band,) = relax_rows(curve, [3.0], [3.2])
    assert (band.slopes[0], band.radius) == pytest.approx((6.2, 0.2**2 / 8))


@pytest.mark.parametrize("seed", range(24))
def test_random_plants_never_alarm_keep_their_bounds_and_show_an_offset(seed):
    model, signals, states = curved_case(seed)
    signals["x0"][-1] += 0.4
    verdicts = Detector(model).run(signals)
    assert np.flatnonzero(verdicts["alarm"]).tolist() == [len(states) - 1]
    assert not verdicts["residual_alarm"][:-1].any()
    for at, truth in enumerate(states[:-1].T):
        low, high = verdicts[f"x{at}_lower"][:-1], verdicts[f"x{at}_upper"][:-1]
        assert np.all(np.maximum(low - truth, truth - high) < 1e-9)  # the integrator's own error


@pytest.mark.parametrize("seed", [1, 2, 3, 6])
def test_c_agrees(seed):
    need_compiler()
    model, signals, _ = curved_case(seed)
    signals["x0"][25:] += 0.1
    signals["u"][10] = signals["y"][15] = np.nan
    one, other = (Detector(model, engine).run(signals) for engine in ("python", "native"))
    assert one["alarm"].any()
    for name in (name for name in one if not name.endswith(("_estimate", "_residual", "_level"))):
        np.testing.assert_allclose(one[name], other[name], 1e-6, 1e-6, err_msg=name)


def tank(equation, **parameters):
    return make_model(
        {
            "name": "tank",
            "sample_time": 1,
            "parameters": parameters,
            "states": {"level": {"noise": 0.001, "disturbance": 0, "range": [0, 2]}},
            "dynamics": {"time": "continuous", "equations": {"level": equation}},
        }
    )


def test_a_tank_that_runs_empty_is_no_alarm_but_one_that_refills_by_itself_is():
    level = np.maximum(1 - 0.05 * np.arange(40), 0) ** 2  # Torricelli's closed form
    model = tank("-0.1*sqrt(level)")
    assert not Detector(model).run({"level": level})["alarm"].any()
    assert Detector(model).run({"level": level + 0.01 * (np.arange(40) >= 35)})["alarm"][35]


def test_an_uncertain_parameter_costs_only_what_it_can_do_at_the_present_state():
    model, level = tank("-k*level", k=[0.09, 0.11]), 1.9 * np.exp(-0.11 * np.arange(60))
    for at, caught in ((5, False), (55, True)):
        attacked = level[: at + 1] + 0.01 * (np.arange(at + 1) == at)
        assert Detector(model).run({"level": attacked})["alarm"].any() == caught


def test_check_says_which_conflicts_apply_and_where_a_domain_ends():
    findings = {f.assumption: f for f in check_model(tank("-0.1*sqrt(level)")).findings}
    assert "A, B, C and the residual test linearise anew" in findings["Linear dynamics"].cost
    assert findings["Bounded equations"].holds
    findings = {f.assumption: f for f in check_model(tank("-0.1/level")).findings}
    assert "level" in findings["Bounded equations"].detail
    assert not findings["Bounded equations"].needs_attention  # its readings keep it from the pole


def test_the_unseen_error_of_the_four_tanks_is_the_closed_form():
    def slope(level):
        return 0.071 / 28 * np.sqrt(981 / (2 * level))

    upper = 0.002 / slope(8.5)
    expected = (slope(2) * upper + 0.002) / slope(20) + 0.1
    assert detection_bounds(load_model("four-tanks"))["drift"][0]["most"] == pytest.approx(
        expected, 1e-6
    )


def one_state(equation, state, **more):
    dynamics = {"time": "continuous", "equations": {"x": equation}}
    return make_model(
        {"name": "one", "sample_time": 1, "states": {"x": state}, "dynamics": dynamics} | more
    )


@pytest.mark.parametrize("engine", ["python", "auto"])
def test_linear_terms_count_from_a_state_that_is_known_exactly(engine):
    model = one_state("d - x", {"noise": 0, "disturbance": 1e-4}, parameters={"d": [1, 1.1]})
    x = 1 - np.exp(-np.arange(-3.0, 8))
    assert Detector(model, engine).run({"x": x - 0.01 * (x > 0.999)})["alarm"].argmax() == 10


def test_a_sensor_that_fits_two_states_follows_both_and_catches_a_jump():
    outputs = {"y": {"equals": "x^2", "noise": 0.001}}
    for ends, lowest in (([-10, 10], -1), ([0.5, 10], 1)):
        model = one_state("0", {"disturbance": 1e-4, "range": ends}, outputs=outputs)
        verdicts = Detector(model).run({"y": [1.0] * 20 + [1.01]})
        assert verdicts["alarm"].tolist() == [False] * 20 + [True]
        assert verdicts["x_lower"][-2] == pytest.approx(lowest, abs=0.01)


def test_an_input_past_its_range_shows_in_status_and_is_no_conflict_d():
    state, inputs = {"noise": 0.001, "disturbance": 0, "range": [0, 3]}, {"u": {"range": [0, 1]}}
    signals = {"x": np.full(10, 2.25), "u": np.full(10, 1.5)}
    model = one_state("u*u - x", state, inputs=inputs)
    verdicts = Detector(model).run(signals)
    assert (verdicts["status"][-1], verdicts["conflict_d"].any()) == (4, False)
    assert Detector(model).run(signals | {"x": np.full(10, 2.3)})["conflict_d"].any()
