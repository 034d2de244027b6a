import csv
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize

import cosim
from fmu_detector import Detector, InputError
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


def test_too_many_sequences_of_modes_are_refused():
    case = random_case(1, 150, modes=2, n=1, time="discrete", silence=1, missing=0.9)
    with pytest.raises(InputError, match="sequences of modes"):
        earliest_alarm(case.model, samples_of(case.model, case.signals))


def test_where_the_simplex_method_fails_another_gives_the_same_time(
    train_gate, ramp_trace, monkeypatch
):
    monkeypatch.setattr(scipy.optimize, "milp", lambda *_, **__: SimpleNamespace(status=1))
    assert earliest_alarm(
        train_gate, samples_of(train_gate, signals_of(ramp_trace)), 46
    ) == pytest.approx(46.5)
