"""Logs of a cart on a ring: its angle wraps, and its odometer has its own rate."""

import numpy as np
import pytest

import cosim
from cosim.logs.log import Log
from cosim.logs.sampling import series
from cosim.logs.sampling.travel import travel
from fmu_detector import make_model
from fmu_detector.alarms.readings import new_readings
from fmu_detector.model.samples import Samples
from plant_models import load_model

from support.tools import incidents_of

COUNT, K = 400, np.arange(400)


def cart(top_speed=2):
    return make_model(
        {
            "name": "cart",
            "sample_time": 1,
            "states": {"x": {"disturbance": 0.001}},
            "inputs": {"v": {"range": [0, top_speed]}},
            "outputs": {
                "dial": {"equals": "x", "noise": 0.05, "wraps": 20},
                "odometer": {"equals": "x", "noise": 0.05, "every": 10},
            },
            "dynamics": {"time": "continuous", "equations": {"x": "v"}},
        }
    )


CART = cart()


def written(tmp_path, odometer, dial_times=K):
    """A row for each value. The cart is at 1.3 t."""
    rows = [f"v,{k},1.3" for k in K] + [f"dial,{t},{1.3 * t % 20}" for t in dial_times]
    rows += [f"odometer,{t},{value}" for t, value in zip(*odometer, strict=True)]
    (tmp_path / "log.csv").write_text("\n".join(["tag,time,value", *rows, ""]))
    return tmp_path / "log.csv"


def shaped(shape, late=0.0, error=lambda t: 0):
    taken = K[::10] + late
    values = 1.3 * taken + error(taken)
    if shape == "rows":
        return taken, values
    times = np.arange(0, COUNT, 0.25) if shape == "held finely" else K
    times = times[times >= late]
    held = values[((times - late) // 10).astype(int)]
    return times, np.where((shape == "blanks") & (times % 10 > 0), np.nan, held)


def judged(log, model=CART):
    result = cosim.monitor(model, log, log.with_name("x.csv"), report=False, backend="pythonfmu")
    return result.summary["detectors"]["detector"], result.summary["warnings"]


SHAPES = [
    ("rows", 0),
    ("blanks", 0),
    ("held", 0),
    ("rows", 0.4),
    ("rows", 3.7),
    ("held finely", 3.6),
]


@pytest.mark.parametrize(("shape", "late"), SHAPES)
def test_each_reading_is_one_sample_whose_slack_holds_the_truth(tmp_path, monkeypatch, shape, late):
    monkeypatch.setattr(series, "BLOCK", 64)  # so that readings straddle the chunks
    samples = Log(written(tmp_path, shaped(shape, late)), CART).whole(1000, "a test")
    values, slack = samples.signals[1], 0 * K if samples.slack is None else samples.slack[1]
    read = np.flatnonzero(np.isfinite(values))
    assert read[read >= 10].tolist() == (K[10::10] + round(late)).tolist()
    assert np.all(np.abs(values - 1.3 * K)[read] <= slack[read] + 1e-9)
    assert slack[10:].max() <= (1.001 if late else 0)


@pytest.mark.parametrize(("shape", "late"), SHAPES)
def test_silence_is_no_gap_and_an_attack_is_caught(tmp_path, shape, late):
    verdict, warnings = judged(written(tmp_path, shaped(shape, late)))
    assert not (verdict["alarm"] or verdict["not_judged"] or any("missing" in w for w in warnings))
    assert verdict["coverage"]["signals"]["odometer"]["share"] == 1
    verdict, _ = judged(written(tmp_path, shaped(shape, late, lambda t: 2 * (t >= 200))))
    assert verdict["alarm_time"] == 200 + round(late)
    assert "odometer" in [suspect["signal"] for suspect in verdict["episodes"][0]["suspects"]]


def test_the_offset_of_a_slow_sensor_or_an_angle_is_diagnosed_beside_a_delayed_input():
    document = CART.document | {"inputs": {"v": {"range": [0, 2], "delay": 1.5}}}
    outputs = document["outputs"] | {"tape": {"equals": "x", "noise": 0.05}}
    model = make_model(document | {"outputs": outputs})
    x = 1.3 * K[:60]
    for signal, name in enumerate(["dial", "odometer"]):
        signals = np.array([x, x[::10].repeat(10), x, np.full(60, 1.3)])
        signals[signal, 30:] += 3
        signals[0] %= 20
        named = dict(zip((each.name for each in model.signals), signals, strict=True))
        (incident,) = incidents_of(model, named)
        (suspect,) = incident.suspects
        low, high = suspect.errors.at(30)
        assert suspect.signal == name and 2.8 < low < 3 < high < 3.2


def test_a_dropout_is_a_gap_and_a_frozen_value_is_an_alarm(tmp_path):
    times, values = shaped("rows")
    kept = (times <= 100) | (times >= 160)
    verdict, _ = judged(written(tmp_path, (times[kept], values[kept])))
    gaps = verdict["coverage"]["signals"]["odometer"]["gaps"]
    assert (gaps, verdict["not_judged"]) == ([{"start": 116, "end": 159, "samples": 44}], [])
    assert judged(written(tmp_path, (times[:10], values[:10])))[0]["not_judged"]
    times, values = shaped("held")
    assert judged(written(tmp_path, (times, np.minimum(values, 130))))[0]["alarm_time"] == 110


def test_a_log_of_the_slow_sensor_alone_has_no_absent_samples(tmp_path):
    state = {"disturbance": 0.001, "noise": 0.05, "every": 10}
    model = make_model(
        {"name": "m", "sample_time": 1, "states": {"x": state}, "dynamics": {"A": [[1]]}}
    )
    (tmp_path / "log.csv").write_text("time,x\n" + "".join(f"{k},1\n" for k in K[::10]))
    verdict, warnings = judged(tmp_path / "log.csv", model)
    assert (verdict["coverage"]["absent"], verdict["not_judged"]) == (0, [])
    assert not any("interval" in note or "missing" in note for note in warnings)


def test_with_no_bound_on_its_travel_a_reading_off_the_grid_is_left_out_and_counted(tmp_path):
    verdict, warnings = judged(written(tmp_path, shaped("rows", 0.4)), cart(np.inf))
    assert any(note.startswith("40 readings of odometer were left out") for note in warnings)
    assert verdict["not_judged"]
    assert not verdict["alarm"]


def test_an_angle_is_interpolated_the_short_way_round_unless_that_may_be_wrong(tmp_path):
    log = written(tmp_path, shaped("rows"), K + np.random.default_rng(0).uniform(-0.2, 0.2, COUNT))
    samples = Log(log, CART).whole(1000, "a test")
    error = (samples.signals[0] - 1.3 * samples.times + 10) % 20 - 10
    assert np.all(np.abs(error) <= samples.slack[0] + 1e-9)
    assert samples.slack[0].max() < 0.5
    assert np.isnan(Log(log, cart(15)).whole(1000, "a test").signals[0]).mean() > 0.9


def test_travel_is_the_closed_form():
    assert travel(CART, 1) == pytest.approx(2.001)
    assert travel(load_model("rover"), 0) == pytest.approx(0.1 * (1.03 * 3.02 + 0.02))


def test_a_held_value_that_comes_back_from_a_silence_is_no_new_reading():
    signals = np.array([K[:60] % 20, K[:60:10].repeat(10), np.ones(60)], float)
    signals[1, 25:34] = np.nan
    readings = new_readings(CART, Samples(K[:60], 1.0 * K[:60], signals), 1)
    assert np.flatnonzero(np.isfinite(readings)).tolist() == [10, 20, 40, 50]
