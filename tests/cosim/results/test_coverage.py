"""No all-clear without evidence."""

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import cosim
from cosim.cli import commands
from cosim.results.coverage import Coverage, Stretches
from cosim.results.wording import joined_by_kind, verdict_rows
from fmu_detector import InputError, make_model
from fmu_detector.documents import format_document
from fmu_detector.model.samples import Samples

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
    assert offset or not any("unbounded" in note for note in result.summary["warnings"])
    episodes = result.summary["detectors"]["detector"]["episodes"]
    assert bool(episodes) == offset
    assert not any("e+1" in episode["diagnosis"] for episode in episodes)


@pytest.mark.parametrize(("level", "headline"), [(1, "No alarm."), (np.nan, "Not judged:")])
def test_the_report_leads_with_the_verdict(tmp_path, level, headline):
    signals = {"level": np.full(50, level, float), "pump": np.ones(50)}
    log = write_log(tmp_path / "log.csv", np.arange(50), signals)
    cosim.monitor(make_model(TANK), log, tmp_path / "x.csv", backend="pythonfmu")
    page = (tmp_path / "x.report.html").read_text("utf-8")
    assert [text for text in ("No alarm.", "Not judged:") if text in page] == [headline]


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


@pytest.mark.parametrize(
    ("blind", "judged"),
    [
        (np.s_[3:60], True),
        (np.s_[3:60:4], True),
        (np.s_[200:201], False),
        (np.s_[3::4], False),
        (np.s_[100::4], False),
    ],
)
def test_with_no_value_missing_only_the_start_may_be_blind(blind, judged):
    flags, numbers = np.zeros(300, bool), np.arange(300)
    flags[blind] = True
    coverage, samples = (
        Coverage(make_model(TANK), str),
        Samples(numbers, 1.0 * numbers, np.ones((2, 300))),
    )
    for start in range(0, 300, 50):
        coverage.add(samples.part(start, start + 50), flags[start : start + 50])
    assert (not coverage.not_judged()) == judged


@pytest.mark.parametrize("path", ["run", "monitor/x.summary.json"])
def test_stored_summaries_still_display(path, capsys):
    assert status(cosim.load_result(ROOT / "tests/product/samples/1" / path)) == 1
    assert "Alarm" in capsys.readouterr().out


STEADY = make_model(
    TANK | {"inputs": {"pump": {"range": [0, 2]}}, "switches": {"float": {"on": "level >= 1.5"}}}
)


def steady(count=200, attacked=False):
    """The attack holds the float down while the tank fills."""
    level = 1 + 0.9 * (1 - 0.9 ** np.maximum(np.arange(count) - 149, 0))
    pump = np.where(np.arange(count) < 150, 1, 1.9)
    return {"level": level, "pump": pump, "float": 1.0 * (level >= 1.5) * (not attacked)}


@pytest.mark.parametrize(
    ("name", "lost", "share", "expected"),
    [
        ("level", np.s_[:], 0, 2),
        ("float", np.s_[60:], 0.3, 2),
        ("level", np.arange(200) % 10 > 0, 0.1, 2),
        ("level", np.s_[50:90], 0.8, 0),
        ("level", np.s_[::2], 0.5, 0),
    ],
)
def test_a_sensor_that_is_hardly_judged_gives_no_all_clear(tmp_path, name, lost, share, expected):
    signals = steady()
    signals[name][lost] = np.nan
    result = monitored(tmp_path, STEADY, signals)
    coverage = result.summary["detectors"]["detector"]["coverage"]["signals"]
    assert coverage[name]["share"] == pytest.approx(share, abs=0.015)
    assert any(note.startswith(f"{name} had missing") for note in result.summary["warnings"])
    assert status(result) == expected
    if not expected:
        signals["float"] = steady(attacked=True)["float"]
        assert status(monitored(tmp_path, STEADY, signals)) == 1


@pytest.mark.parametrize(("gap", "expected"), [(30, 0), (3600, 2)])
def test_a_gap_is_counted_and_placed(tmp_path, gap, expected):
    result = monitored(tmp_path, STEADY, steady(), np.arange(200) + gap * (np.arange(200) >= 50))
    assert result.summary["warnings"][0].startswith(
        f"{gap} of {gap + 200} samples are absent, from 50 s to {gap + 49} s"
    )
    gaps = result.summary["detectors"]["detector"]["coverage"]["gaps"]
    assert gaps == [{"start": 50, "end": gap + 49, "samples": gap}]
    assert status(result) == expected


@pytest.mark.parametrize("attacked", [False, True])
def test_the_command_takes_words_deadbands_and_zones_and_names_the_columns(tmp_path, attacked):
    (tmp_path / "tank.toml").write_text(format_document(STEADY.document, ""))
    signals, rows = steady(attacked=attacked), ["tag;time;value"]
    signals["float"] = np.where(signals["float"], "belegt", "frei")
    for name, values in signals.items():
        for k in np.flatnonzero(np.append(True, values[1:] != values[:-1])):
            rows.append(f"Tank/{name}.PV;2024-07-01 09:{k // 60:02}:{k % 60:02};{values[k]}")
    (tmp_path / "log.csv").write_text("\n".join(rows))
    arguments = ["monitor", str(tmp_path / "tank.toml"), str(tmp_path / "log.csv"), "--no-report"]
    arguments += ["--out", str(tmp_path / "x.csv"), "--backend", "pythonfmu", "--fail-on-alarm"]
    arguments += ["--word", "frei=0", "--word", "belegt=1", "--time-zone", "Europe/Berlin"]
    assert "--on-change level=DEADBAND" in CliRunner().invoke(commands.app, arguments).output
    done = CliRunner().invoke(commands.app, [*arguments, "--on-change", "level=0.001"])
    assert done.exit_code == attacked
    assert "from Tank/level.PV" in " ".join(done.output.split())
    assert cosim.load_result(tmp_path / "x.summary.json").summary["origin"] == 1719817200


@pytest.mark.parametrize("end", ["", "\n"])
def test_an_alarm_in_a_last_row_that_may_be_cut_is_pointed_out(tmp_path, end):
    rows = "".join(f"{k},1.2,0,1.2\n" for k in range(9))
    (tmp_path / "log.csv").write_text(f"time,pump,float,level\n{rows}9,1.2,0,1{end}")
    result = cosim.monitor(
        STEADY, tmp_path / "log.csv", tmp_path / "x.csv", report=False, backend="pythonfmu"
    )
    assert result.alarm_time == 9
    assert any("cut off" in note for note in result.summary["warnings"]) == (not end)


def test_warnings_of_one_kind_are_one_line():
    warnings = ["a is 0.5 s late. Mend it.", "No step.", "b is late. Mend it.", "No step."]
    assert joined_by_kind(warnings) == ["a is 0.5 s late. b is late. Mend it.", "No step."]
