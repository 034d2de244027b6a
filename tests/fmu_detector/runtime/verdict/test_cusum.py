"""Conflict F, and bounds that are derived from sigmas."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from fmu_detector import Detector, InputError, check_model, detection_bounds, make_model
from fmu_detector.detector import Judge

from support.tools import need_compiler, samples_of


def walker(interval, noise=None, **alarm):
    return make_model(
        {
            "name": "walker",
            "sample_time": 1,
            "states": {"x": {"noise": noise or {"sigma": 0.1}, "disturbance": {"sigma": 0.01}}},
            "dynamics": {"A": [[1]]},
            "alarm": {"false_alarm_interval": interval, "hold": 0, **alarm},
        }
    )


def walk(count, seed=0, colour=0.0):
    rng = np.random.default_rng(seed)
    noise = lfilter([(1 - colour**2) ** 0.5], [1, -colour], rng.normal(0, 0.1, count))
    return rng.normal(0, 0.01, count).cumsum() + noise


def test_false_alarms_come_no_more_often_than_stated_but_do_with_coloured_noise():
    need_compiler()
    white, coloured = (
        Detector(walker(100), "native").run({"x": walk(400_000, colour=c)}) for c in (0, 0.9)
    )
    assert 0 < white["conflict_f"].sum() <= white["alarm"].sum() < 400_000 / 100
    assert coloured["conflict_f"].sum() > 10 * white["conflict_f"].sum()


def test_a_derived_bound_is_passed_seldom_enough_and_is_not_much_wider_than_that():
    needed = norm.isf(1e-6 / 2 / 2)  # for either side of each of two noises
    assert needed < walker(1e6).reals[0].noise / 0.1 < 1.25 * needed


@pytest.mark.parametrize("votes", [1, 3])
def test_a_drift_inside_the_bounds_is_caught_about_when_bounds_says(votes):
    model, times = walker(1e9, k=votes, n=2 * votes), []
    stated = detection_bounds(model)["slowest_drift"]["x"]
    for seed in range(5):
        drift = (-1) ** seed * stated["prompt"] * np.maximum(np.arange(3000) - 500, 0)
        verdicts = Detector(model).run({"x": walk(3000, seed) + drift})
        assert not verdicts["conflict_d"].any()
        times.append(verdicts["alarm_time"][-1] - 500)
    assert 0 < min(times) and 0.6 < np.median(times) / stated["prompt_seconds"] < 1.5


def test_noise_that_has_only_a_bound_may_do_its_worst():
    model, steps = walker(1e4, noise=0.1), np.arange(4000)
    x = np.random.default_rng(0).normal(0, 0.01, 4000).cumsum() + 0.1 * np.sign(np.sin(steps / 9))
    quiet = Detector(model).run({"x": x})
    assert not (quiet["conflict_f"].any() or quiet["alarm"].any())
    assert Detector(model).run({"x": x + 0.06 * steps})["alarm"].any()


def test_c_agrees_and_missing_values_do_not_stop_it():
    need_compiler()
    x = walk(3000) + 0.004 * np.arange(3000)
    x[::200] = np.nan
    one, other = (Detector(walker(1e9), engine).run({"x": x}) for engine in ("python", "native"))
    assert one["conflict_f"].any()
    assert np.array_equal(one["conflict_f"], other["conflict_f"])


def test_it_is_off_with_no_sigma(train_gate):
    assert "F" not in train_gate.settings.conflicts
    with pytest.raises(InputError, match="needs some noise with a sigma"):
        make_model(train_gate.document | {"alarm": {"false_alarm_interval": 1e6}})


@pytest.mark.parametrize("engine", ["python", "auto"])
def test_slack_is_allowed_for_and_does_not_stop_it(engine):
    model, steps = walker(1e4), np.arange(2000)
    for drift, caught in ((0, False), (0.02, True)):
        x = walk(2000) + 0.01 * np.sign(np.sin(steps / 9)) + drift * steps
        samples = samples_of(model, {"x": x})._replace(slack=np.full((1, 2000), 0.01))
        assert Judge(model, engine).run(samples)["conflict_f"].any() == caught


def test_nothing_is_promised_where_the_mode_can_stay_open():
    modes = {"still": {}, "creeping": {"dynamics": {"f": [1e-4]}}}
    model = make_model(walker(1e9).document | {"modes": modes})
    assert detection_bounds(model)["slowest_drift"] == {}
    assert not next(
        f for f in check_model(model).findings if f.assumption == "Test for drift"
    ).holds
    silent = make_model(model.document | {"transitions": [{"from": "still", "to": "creeping"}]})
    assert check_model(silent).sudden_offsets == {"x": None}
