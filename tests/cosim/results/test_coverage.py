"""No all-clear without evidence."""

import numpy as np
import pytest
import typer

import cosim
from cosim.cli import commands
from cosim.results.coverage import Stretches
from cosim.results.wording import verdict_rows
from fmu_detector import InputError, make_model
from fmu_detector.documents import format_document

from support.linear_plants import chain
from support.tools import ROOT, need_compiler, write_log

# With its pump's values missing, this tank may be at any level a sample later.
TANK = {
    "name": "Tank",
    "sample_time": 1,
    "states": {"level": {"noise": 0.02, "disturbance": 0.002}},
    "inputs": {"pump": {"range": [0, 500]}},
    "dynamics": {"A": [[0.9]], "B": [[0.1]]},
}


def monitored(tmp_path, model, signals, times=None):
    times = np.arange(len(next(iter(signals.values())))) if times is None else times
    log = write_log(tmp_path / "log.csv", times, signals)
    return cosim.monitor(model, log, tmp_path / "x.csv", report=False, backend="pythonfmu")


def status(result):
    """The exit status under --fail-on-alarm."""
    try:
        commands._conclude(result, False, True)
    except typer.Exit as end:
        return end.exit_code
    except InputError:
        return 2
    return 0


def test_stretches_are_the_same_in_any_chunks():
    marked = np.flatnonzero(np.random.default_rng(0).random(3000) < 0.4)
    parts = np.split(marked, np.flatnonzero(np.diff(marked) > 2) + 1)
    expected = [[part[0], part[-1], len(part)] for part in parts if len(part) >= 3]
    for chunks in (1, 7, 500):
        stretches = Stretches(shortest=3, join=2)
        for numbers in np.array_split(marked, chunks):
            stretches.add(numbers, numbers)
        assert stretches.runs == expected


@pytest.mark.parametrize("offset", [0, 1])
def test_blindness_at_the_start_is_only_a_warning(tmp_path, offset):
    signals, _ = chain(24).simulate(420)
    signals["y0"][400:] += offset
    result = monitored(tmp_path, chain(24).model(), signals)
    blind = np.flatnonzero(result.trace()["blind"])
    assert 50 < len(blind) == result.summary["detectors"]["detector"]["blind"]["samples"] < 210
    assert any(f"blind at {len(blind)} of 420" in note for note in result.summary["warnings"])
    assert status(result) == offset


def test_a_run_that_is_blind_throughout_is_not_judged(tmp_path):
    need_compiler()
    model = chain(24).model(sets="box")
    (tmp_path / "model.toml").write_text(format_document(model.document, ""))
    (tmp_path / "run.toml").write_text('format = 1\nmodel = "model.toml"\nstop_time = 100\n')
    result = cosim.run(tmp_path / "run.toml", tmp_path / "out", report=False)
    assert dict(verdict_rows(result.summary))["Alarm"].startswith("not judged: it was blind at")
    assert status(result) == 2


@pytest.mark.parametrize(("lapse", "offset", "expected"), [(5, 0, 0), (40, 0, 2), (40, 1, 1)])
def test_lasting_blindness_after_sight_is_not_judged(tmp_path, lapse, offset, expected):
    signals = {"level": np.ones(300) + offset * (np.arange(300) > 250), "pump": np.ones(300)}
    signals["pump"][100 : 100 + lapse] = np.nan
    result = monitored(tmp_path, make_model(TANK), signals)
    place = f"from 100 s to {99 + lapse} s"
    assert any("blind" in note and place in note for note in result.summary["warnings"])
    assert status(result) == expected


@pytest.mark.parametrize("path", ["run", "monitor/x.summary.json"])
def test_stored_summaries_still_display(path, capsys):
    assert status(cosim.load_result(ROOT / "tests/product/samples/1" / path)) == 1
    assert "Alarm" in capsys.readouterr().out
