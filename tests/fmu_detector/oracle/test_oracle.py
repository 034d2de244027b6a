import copy
import csv
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize

import cosim
from cosim.results.wording import verdict_rows
from fmu_detector import Detector, InputError, make_model
from fmu_detector.oracle import earliest, search
from fmu_detector.oracle.earliest import earliest_alarm

from support.random_plants import random_case
from support.tools import command, first, samples_of, shared, signals_of, write_log


def expected_times():
    with (shared("train-gate") / "expected.csv").open() as file:
        return {
            row["trace"]: float(row["earliest_alarm_time"] or "nan") for row in csv.DictReader(file)
        }


def test_the_detector_and_the_oracle_match_an_independent_simulators_times(tmp_path):
    for name, expected in expected_times().items():
        result = cosim.monitor(
            "train-gate", shared("train-gate") / name, tmp_path / "x.csv", exact=True, report=False
        )
        if np.isnan(expected):
            assert (result.alarm_time, result.summary["exact_alarm_time"]) == (None, None)
        else:
            assert result.summary["exact_alarm_time"] == expected
            assert expected <= result.alarm_time <= expected + 0.1001


def test_the_command_shows_the_earliest_alarm(ramp_trace, tmp_path):
    log = write_log(tmp_path / "log.csv", ramp_trace["time"], signals_of(ramp_trace))
    text = command(
        "monitor", "train-gate", log, "--out", tmp_path / "x.csv", "--exact", "--no-report"
    )
    assert "Earliest possible alarm at 46.5 s" in " ".join(text.split())
    assert "samples explained" in text


@pytest.mark.parametrize("seed", range(30))
def test_on_random_plants_it_explains_clean_logs_and_is_never_later_than_the_filter(seed):
    time = "discrete" if seed % 3 else "continuous"
    case = random_case(
        seed, 80, time=time, votes=1, silence=0, missing=0, extreme=False, sets="auto", skew=0
    )
    assert earliest_alarm(case.model, samples_of(case.model, case.signals)) is None
    sensor = case.model.reals[0].name
    signals = {
        **case.signals,
        sensor: case.signals[sensor] + 0.02 * np.maximum(np.arange(80) - 20, 0),
    }
    online = first(Detector(case.model).run(signals), "alarm", np.arange(80))
    exact = earliest_alarm(case.model, samples_of(case.model, signals))
    assert online is None or exact <= online
    if len(case.model.states) <= 2:  # intervals and polygons are exact
        assert exact == online


@pytest.mark.parametrize("seed", range(8))
def test_it_explains_clean_logs_with_skew_gaps_and_events_between_samples(seed):
    options = [{"skew": 1, "missing": 0}, {"skew": 0, "missing": 0.05}][seed % 2]
    case = random_case(
        seed,
        40,
        modes=2,
        n=1 + seed % 2,
        time=["between", "discrete"][seed // 4],
        silence=0,
        **options,
    )
    assert earliest_alarm(case.model, samples_of(case.model, case.signals)) is None
    sensor = case.model.reals[0].name
    jumped = case.signals[sensor] + 50 * (np.arange(len(case.states)) >= 10)
    caught = earliest_alarm(case.model, samples_of(case.model, case.signals | {sensor: jumped}))
    assert 10 <= caught <= 12


def silent_model():
    """A sawtooth that turns, with no event, anywhere near its top."""
    return make_model(
        {
            "name": "saw",
            "sample_time": 1,
            "initial_mode": "up",
            "states": {"x": {"noise": 0.3, "disturbance": 0.01}},
            "dynamics": {"time": "continuous", "A": [[0]]},
            "modes": {"up": {"dynamics": {"f": [0.25]}}, "down": {"dynamics": {"f": [-0.25]}}},
            "transitions": [
                {"from": "up", "to": "down", "guard": "x >= 1", "urgent": False},
                {"from": "down", "to": "up", "guard": "x <= 0", "event": {"rising": "turn"}},
            ],
        }
    )


def sawtooth(count, seed, rate=0.0):
    rng, x, up, rows = np.random.default_rng(seed), 0.1, True, []
    for k in range(count):
        turn = not up and x <= 0
        rows.append((x + rng.uniform(-0.3, 0.3) + rate * max(k - count // 2, 0), turn))
        up = turn or (up and not (x >= 1 and rng.random() < 0.5))
        x += (0.25 if up else -0.25) + rng.uniform(-0.01, 0.01)
    return dict(zip(("x", "turn"), np.array(rows).T, strict=True))


def by_intervals(signals):
    """The sawtooth's earliest alarm, from an exact union of intervals for each mode."""
    ups, downs = [(-np.inf, np.inf)], []
    for k in range(3, len(signals["x"])):
        y, turn = signals["x"][k], signals["turn"][k]

        def cut(spans, low=-np.inf, high=np.inf, y=y):
            kept = ((max(a, low, y - 0.3), min(b, high, y + 0.3)) for a, b in spans)
            return {(a, b) for a, b in kept if a <= b}

        rising = cut(downs, high=0) if turn else cut(ups)
        falling = set() if turn else cut(ups, low=1) | cut(downs, low=0)
        if not rising and not falling:
            return k
        ups = [(a + 0.24, b + 0.26) for a, b in rising]
        downs = [(a - 0.26, b - 0.24) for a, b in falling]
    return None


@pytest.mark.parametrize(("seed", "rate"), [(0, 0), (1, 0.004), (2, -0.004), (3, 0.01), (4, -0.02)])
def test_a_silent_transition_in_every_cycle_gives_the_exact_time(seed, rate):
    model, signals = silent_model(), sawtooth(160, seed, rate)
    expected = by_intervals(signals)
    assert (expected is None) == (rate == 0)
    for hint in (None, 120):
        assert earliest_alarm(model, samples_of(model, signals), hint) == expected


def stopped_monitor(tmp_path, **options):
    signals = sawtooth(600, 1)
    signals["x"][590:] += 5
    log = write_log(tmp_path / "log.csv", np.arange(600), signals)
    cosim.monitor(
        silent_model(),
        log,
        tmp_path / "x.csv",
        exact=True,
        report=False,
        backend="pythonfmu",
        **options,
    )


def assert_verdict_kept(tmp_path, reason):
    result = cosim.load_result(tmp_path / "x.summary.json")
    assert (result.alarm_time, result.summary["exact_alarm_time"]) == (590, None)
    assert reason in result.summary["exact_stopped"]["reason"]
    assert "not known" in dict(verdict_rows(result.summary))["Earliest possible alarm"]
    return result.summary["exact_stopped"]["explained_until"]


def test_each_limit_keeps_the_verdict_and_says_how_far_it_got(tmp_path, monkeypatch):
    stopped_monitor(tmp_path, exact_seconds=1e-12)
    assert assert_verdict_kept(tmp_path, "time ran out") is None
    monkeypatch.setattr(earliest, "MOST_SAMPLES", 50)
    stopped_monitor(tmp_path)
    assert assert_verdict_kept(tmp_path, "at most 50 samples") == 49
    monkeypatch.setattr(search, "MOST_PATHS", 0)
    stopped_monitor(tmp_path)
    assert_verdict_kept(tmp_path, "sequences of modes")


def test_progress_rises_and_an_interruption_keeps_the_verdict(tmp_path):
    heard = []

    def listen(done, total):
        heard.append(done)
        if done > 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        stopped_monitor(tmp_path, progress=listen)
    assert heard == sorted(heard)
    assert assert_verdict_kept(tmp_path, "interrupted") == heard[-1] + 2 < 590


def test_a_switch_with_a_tolerance_may_trip_late():
    def exact(tolerance):
        content = copy.deepcopy(silent_model().document)
        content["switches"] = {"turn": {"tolerance": tolerance}}
        content["initial_mode"], content["states"]["x"]["noise"] = "down", 0.01
        x = np.abs(2 - 0.25 * np.arange(14) + 0.5) - 0.5
        model = make_model(content)
        return earliest_alarm(model, samples_of(model, {"x": x, "turn": x == -0.5}))

    assert (exact(0.3), exact(0.1)) == (None, 9)


def test_where_the_simplex_method_fails_another_gives_the_same_time(
    train_gate, ramp_trace, monkeypatch
):
    monkeypatch.setattr(scipy.optimize, "milp", lambda *_, **__: SimpleNamespace(status=1))
    assert earliest_alarm(
        train_gate, samples_of(train_gate, signals_of(ramp_trace)), 46
    ) == pytest.approx(46.5)


def tank(**changes):
    content = {
        "name": "tank",
        "sample_time": 1,
        "states": {"x": {"noise": 0.01, "disturbance": 0.01, "range": [-1, 9]}},
        "switches": {"float": {"on": "x >= 1", "off": "x <= 0.5", "tolerance": 0.02}},
        "dynamics": {"equations": {"x": "x + 0.02"}},
    }
    return make_model(content | changes)


@pytest.mark.parametrize(("offset", "time"), [(0, None), (0.095, 47), (-0.095, 50)])
def test_a_switch_as_a_sensor_counts_by_its_level_and_by_its_edge(offset, time):
    x = 0.005 + 0.02 * np.arange(70)
    signals = {"x": x + offset, "float": x >= 1}
    model = tank()
    assert earliest_alarm(model, samples_of(model, signals)) == time
    assert Detector(model).run(signals)["alarm_time"][-1] == (time or -1)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"dynamics": {"equations": {"x": "sqrt(x)"}}}, "linear equations"),
        ({"switches": {"float": {"on": "x >= 1", "delay": 2}}}, "no delay"),
    ],
)
def test_it_declines_what_no_linear_program_can_say(changes, why):
    model = tank(**changes)
    with pytest.raises(InputError, match=why):
        earliest_alarm(model, samples_of(model, {"x": [1] * 9, "float": [1] * 9}))
