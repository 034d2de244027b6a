"""Each kind of attack: what it does to the signal, and what the detector makes of it."""

import numpy as np
import pytest

import cosim

from support.tools import first

K = np.arange(601)
DURING = (K >= 200) & (K < 300)
ELAPSED = 0.1 * K - 20


def run(*attacks, backend=None, **keys):
    scenario = cosim.load_scenario("train-gate-nominal").changed(
        attacks=list(attacks), **{"stop_time": 60, **keys}
    )
    return cosim.simulate(scenario, backend=backend)


def on_position(kind, backend, **keys):
    trace = run(
        {"signal": "position", "kind": kind, "start": 20, "end": 30, **keys}, backend=backend
    )
    clean, sent = trace["plant.position"], trace["attack.position_out"]
    np.testing.assert_equal(sent[~DURING], clean[~DURING])
    np.testing.assert_equal(trace["attack.speed_out"], trace["plant.speed"])
    np.testing.assert_equal(trace["attack.attack_active"], DURING)
    return trace, clean, sent


@pytest.mark.parametrize(
    ("kind", "keys", "expected", "latest"),
    [
        ("offset", {"size": 0.5}, lambda y: y + 0.5, 20),
        ("ramp", {"size": 0.8}, lambda y: y + 0.8 * ELAPSED, 21),
        ("scale", {"size": 1.05}, lambda y: y * 1.05, 20),
        ("sine", {"size": 0.5, "period": 2}, lambda y: y + 0.5 * np.sin(np.pi * ELAPSED), 21),
        ("freeze", {}, lambda y: np.full(601, y[200]), 20.5),
        ("replay", {"size": 3}, lambda y: y[170 + (K - 200) % 30], 20),
        ("delay", {"size": 0.7}, lambda y: y[K - 7], 20),
    ],
)
def test_on_a_real_signal(backend, kind, keys, expected, latest):
    trace, clean, sent = on_position(kind, backend, **keys)
    np.testing.assert_allclose(sent[DURING], expected(clean)[DURING], rtol=1e-12)
    assert 20 <= first(trace, "detector.conflict_d") <= latest


def test_added_noise(backend):
    trace, clean, sent = on_position("noise", backend, size=0.4)
    assert 0.35 < np.abs(sent - clean).max() <= 0.4
    assert abs((sent - clean)[DURING].mean()) < 0.08
    assert 20 <= first(trace, "detector.alarm") < 21


@pytest.mark.parametrize("share", [0.5, 1])
def test_a_dropout_is_no_alarm_but_shows_in_status(backend, share):
    trace, _, sent = on_position("dropout", backend, size=share)
    assert np.isnan(sent[DURING]).mean() == pytest.approx(share, abs=0.12)
    np.testing.assert_equal(trace["detector.status"] == 2, np.isnan(sent))
    assert not trace["detector.alarm"].any()


def test_suppress_and_delay_on_a_switch(backend):
    for attack, late in (
        ({"kind": "suppress", "end": 55}, None),
        ({"kind": "delay", "size": 2}, 2),
    ):
        trace = run({"signal": "sensor_1", "start": 20, **attack}, backend=backend)
        event = first(trace, "plant.sensor_1")
        assert first(trace, "attack.sensor_1_out") == pytest.approx(event + late if late else 55)
        assert event <= first(trace, "detector.conflict_d") < event + 0.5


@pytest.mark.parametrize(("switch", "conflict"), [("sensor_1", "d"), ("sensor_2", "e")])
def test_spoof(backend, switch, conflict):
    trace = run(
        {"signal": switch, "kind": "spoof", "start": 20, "end": 30}, backend=backend, stop_time=40
    )
    np.testing.assert_equal(trace[f"attack.{switch}_out"], DURING[:401])
    assert first(trace, f"detector.conflict_{conflict}") == first(trace, "detector.alarm") == 20


def test_several_at_once_apply_in_order(backend):
    offsets = [{"signal": "position", "kind": "offset", "size": 1, "start": at} for at in range(4)]
    trace = run(
        *offsets, {"signal": "position", "kind": "scale", "size": 2}, backend=backend, stop_time=5
    )
    np.testing.assert_allclose(
        trace["attack.position_out"],
        2 * (trace["plant.position"] + np.minimum(K[:51] // 10 + 1, 4)),
    )


def test_the_optimal_attack_is_unseen_and_a_little_more_is_not():
    for size, seen in ((-1, False), (-1.05, True)):
        trace = run({"signal": "position", "kind": "optimal", "size": size, "start": 10})
        assert (trace["attack.position_out"] - trace["plant.position"]).min() < -2
        assert trace["detector.alarm"].any() == seen


def test_the_kalman_attack_passes_the_residual_test_but_not_ours():
    trace = run({"signal": "position", "kind": "kalman", "start": 10})
    assert (trace["detector.position_estimate"] - trace["plant.true_position"])[-1] > 10
    assert not trace["detector.residual_alarm"].any()
    assert first(trace, "detector.alarm") < 12
