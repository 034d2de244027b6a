"""Readings that wrap or have their own rate, and inputs that act late."""

import numpy as np
import pytest

from fmu_detector import Detector, InputError, make_model
from fmu_detector.detector import Judge

from support.tools import need_compiler, samples_of

K = np.arange(80)


def model_of(state, equation="1", **more):
    dynamics = {"time": "continuous", "equations": {"x": equation}}
    return make_model(
        {"name": "one", "sample_time": 0.1, "states": {"x": state}, "dynamics": dynamics} | more
    )


def noise(bound):
    return bound * np.random.default_rng(0).choice([-0.999, 0.999], len(K))


@pytest.mark.parametrize("lowest", [0, -0.5])
def test_noise_across_the_seam_is_no_alarm_and_an_offset_there_is(lowest):
    model = model_of({"disturbance": 0.001, "noise": 0.02, "wraps": 1})
    x = 7 + 0.1 * K + noise(0.02)
    quiet = Detector(model).run({"x": (x - lowest) % 1 + lowest})
    assert not quiet["alarm"].any()
    assert not quiet["status"][4:].any()
    assert np.abs(quiet["x_residual"]).max() < 0.05
    assert Detector(model).run({"x": (x + 0.05 * (K >= 50)) % 1})["alarm"].argmax() in (50, 51, 52)


def test_an_encoder_of_several_turns_is_blind_until_a_switch_places_it():
    state = {"disturbance": 0.001, "noise": 0.02, "wraps": 1, "range": [0, 20]}
    model = model_of(state, switches={"home": {"on": "x >= 5.05"}})
    x = 2 + 0.1 * K
    verdicts = Detector(model).run({"x": (x + 0.1 * (K >= 70)) % 1, "home": x >= 5.05})
    assert (verdicts["blind"][10], verdicts["blind"][60], verdicts["alarm"].argmax()) == (
        True,
        False,
        70,
    )
    assert verdicts["x_estimate"][60] == pytest.approx(8, abs=0.03)


def slow_readings(between):
    read = np.where(K % 5 == 2, 0.1 * K + noise(0.02), np.nan)
    return read[np.maximum((K - 2) // 5 * 5 + 2, 0)] if between == "held" else read


@pytest.mark.parametrize("engine", ["python", "native"])
@pytest.mark.parametrize("between", ["silent", "held"])
def test_a_slow_sensors_silence_is_no_gap_but_a_dropout_is(between, engine):
    if engine == "native":
        need_compiler()
    model, read = (
        model_of({"disturbance": 0.001, "noise": 0.02, "every": 0.5}),
        slow_readings(between),
    )
    quiet = Detector(model, engine).run({"x": read})
    assert not quiet["alarm"].any()
    assert not quiet["status"][8:].any()
    dropped = Detector(model, engine).run({"x": np.where((K > 30) & (K < 49), np.nan, read)})
    assert (dropped["status"][45], dropped["status"][60], dropped["alarm"].any()) == (2, 0, False)
    assert Detector(model, engine).run({"x": read + 0.1 * (K >= 52)})["alarm"].argmax() == 52


def test_a_slow_sensor_that_freezes_is_caught():
    model, read = (
        model_of({"disturbance": 0.001, "noise": 0.02, "every": 0.5}),
        slow_readings("held"),
    )
    assert Detector(model).run({"x": read[np.minimum(K, 42)]})["alarm"].argmax() == 52


@pytest.mark.parametrize("equation", ["u - x", "u^3 - x"])
@pytest.mark.parametrize("acts", ["before", "after"])
@pytest.mark.parametrize("delay", [0.3, 0.47])
def test_a_delayed_input_is_followed_exactly(delay, acts, equation):
    u = np.sign(np.sin(K / 2 + 1))
    # The response to each change of the held input, in closed form.
    since = 0.1 * (K[:, None] - K + (acts == "before")) - delay
    x = (1 - np.exp(-np.maximum(since, 0))) @ np.diff(u, prepend=0)

    def alarms(stated):
        inputs = {"u": {"range": [-1, 1], "delay": stated}}
        model = model_of(
            {"disturbance": 0, "noise": 1e-4}, equation, inputs=inputs, input_acts=acts
        )
        return Detector(model).run({"x": x, "u": u})["alarm"].any()

    assert (alarms(delay), alarms(delay + 0.001)) == (False, True)


SENSOR = {"disturbance": 0, "noise": 0.1}


@pytest.mark.parametrize(
    ("state", "more", "message"),
    [
        (SENSOR | {"every": 0.25}, {}, "x.every: must be a whole number of samples"),
        ({"disturbance": 0, "wraps": 1}, {}, "x.wraps: is for a sensor"),
        (SENSOR, {"inputs": {"u": {"delay": 1e9}}}, "u.delay: is more than 10000 samples"),
        (
            SENSOR,
            {"inputs": {"u": {"delay": 0.15}}, "dynamics": {"A": [[1]], "B": [[1]]}},
            "in discrete time",
        ),
        (
            SENSOR,
            {"parameters": {"k": {"range": [1], "constant": True}}},
            "k: must be like { range",
        ),
        (
            SENSOR,
            {"parameters": {"k": {"x": [0, 1], "y": [0, 1], "z": [[1, 2]]}}},
            "must have 2 rows",
        ),
        (
            SENSOR | {"wraps": 6.2832},
            {"outputs": {"y": {"equals": "sin(x)", "noise": 1}}},
            "all the digits",
        ),
    ],
)
def test_a_key_that_cannot_be_meant_is_refused(state, more, message):
    with pytest.raises(InputError) as caught:
        Detector(model_of(state, **more))
    assert message in str(caught.value)


@pytest.mark.parametrize("engine", ["python", "native"])
def test_an_input_that_moves_between_samples_needs_held_false(engine):
    if engine == "native":
        need_compiler()
    signals = {"x": 5 * (1 - np.cos(0.1 * K)) + noise(0.01), "u": 5 * np.sin(0.1 * K)}

    def alarms(held, offset):
        inputs = {"u": {"range": [-5, 5], "held": held}}
        model = model_of({"disturbance": 0, "noise": 0.01}, "u", inputs=inputs, input_acts="after")
        return Detector(model, engine).run(signals | {"x": signals["x"] + offset})["alarm"].any()

    assert alarms(True, 0) and not alarms(False, 0) and alarms(False, 0.1 * (K > 40))


@pytest.mark.parametrize("engine", ["python", "native"])
def test_a_holding_sensor_may_come_back_from_a_dropout_on_another_beat(engine):
    if engine == "native":
        need_compiler()
    model = model_of({"disturbance": 0.001, "noise": 0.005, "every": 1})
    readings = 0.1 * np.where(K < 40, K - K % 10, K - (K - 3) % 10)
    readings[35:46] = np.nan
    assert not Detector(model, engine).run({"x": readings})["alarm"].any()
    assert Detector(model, engine).run({"x": readings + 0.1 * (K >= 63)})["alarm"].any()


def test_an_equation_error_widens_the_noise():
    def alarms(error, **more):
        model = model_of({"disturbance": 0, "noise": 0.01, **more})
        return Detector(model).run({"x": 0.1 * K + noise(error)})["alarm"].any()

    assert alarms(0.03) and alarms(0.031, equation_error=0.02)
    assert not alarms(0.03, equation_error=0.02)


@pytest.mark.parametrize("engine", ["python", "native"])
def test_a_late_input_keeps_its_doubt_where_only_the_timing_of_a_row_is_in_doubt(engine):
    if engine == "native":
        need_compiler()
    automata = {
        "relation": {"outputs": {"y": {"equals": "0", "noise": 0.1}}},
        "lag": {"states": ["x"], "inputs": ["u"], "dynamics": {"equations": {"x": "0.5*x + u"}}},
    }
    model = make_model(
        {"name": "late", "sample_time": 1, "resampling": "nearest", "automata": automata}
        | {"states": {"x": {"disturbance": 0.01, "noise": 0.1}}, "outputs": {"y": {}}}
        | {"inputs": {"u": {"range": [0, 10], "delay": 5}}}
    )
    signals = {"x": np.full(40, 2.0), "y": np.zeros(40), "u": np.ones(40)}
    signals["u"][20], signals["x"][-1] = np.nan, 3
    samples = samples_of(model, signals)._replace(slack=np.full((3, 40), -1e-3))
    assert np.flatnonzero(Judge(model, engine).run(samples)["conflict_d"]).tolist() == [39]
