"""Logs as people save them give the clean log's samples, or a message that names the cause."""

import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
import scipy.io

import cosim
from cosim.logs import text_log
from cosim.logs.log import Log
from cosim.logs.survey import survey
from fmu_detector import InputError

from support.tools import SIGNALS, command, need_compiler, signals_of, write_log

ROWS = [[k / 10, 1000.5 + k, k / 8, 1.0, k >= 3, k >= 5] for k in range(8)]
HEADER = ["time", *SIGNALS]


def text(header=HEADER, rows=ROWS, separator=",", cell=lambda value: str(+value)):
    return (
        "\n".join(
            [
                separator.join(header),
                *(
                    separator.join(v if isinstance(v, str) else cell(v) for v in row)
                    for row in rows
                ),
            ]
        )
        + "\n"
    )


def stamped(form, start=datetime(2024, 2, 1, 23, 59, 59, 700000)):
    return [[(start + timedelta(seconds=row[0])).strftime(form), *row[1:]] for row in ROWS]


def read(tmp_path, model, content, **options):
    (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Log(tmp_path / "log", model, cosim.LogOptions(**options)).whole(10**6, "a test")


FORMS = {
    "semicolons and decimal commas": text(separator=";").replace(".", ","),
    "quoted decimal commas": text(cell=lambda v: f'"{+v}"'.replace(".", ",")),
    "thousands": text(separator=";", cell=lambda v: f"{+v:,}".translate(str.maketrans(",.", ".,"))),
    "tabs in UTF-16": text(separator="\t").encode("utf-16"),
    "aligned by spaces": text(separator="   "),
    "a byte-order mark and CRLF": text().replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac line ends": text().replace("\n", "\r"),
    "a code page and title rows": ("Zug 3, Übergang\nsep=,\n\n" + text()).encode("cp1252"),
    "headers padded, quoted and in capitals": text(
        [f' "{name.upper()}" ' for name in HEADER], separator=", "
    ),
    "units and spaces in headers": text(
        ["Time (s)", "Position [m]", "Speed (m/s)", "Reference Speed", "Sensor 1", "Sensor-2"]
    ),
    "a row of units": text(rows=[["s", "m", "m/s", "m/s", "", ""], *ROWS]),
    "dotted names": text(
        ["time", *(f"model.root.detector.{name}" for name in SIGNALS), "plant.speed"],
        [[*r, 9] for r in ROWS],
    ),
    "the truth beside the detector's inputs": text(
        ["time", *SIGNALS, *(f"detector::{name}[REAL]" for name in SIGNALS)],
        [[r[0], 9, 9, 9, 0, 0, *r[1:]] for r in ROWS],
    ),
    "milliseconds": text(["time [ms]", *SIGNALS], [[1000 * r[0], *r[1:]] for r in ROWS]),
    "true and false": text(cell=lambda v: str(v).upper()),
    "trailing separators": text().replace("\n", ",\n"),
    "trailing separators on the data alone": text(rows=[[*row, ""] for row in ROWS]),
    "empty rows, comments and a footer": text(
        rows=[*ROWS[:2], [""], [""] * 6, ["# note"], *ROWS[2:], ["Exported by X"]]
    ),
    "a repeated header": text(rows=[*ROWS[:4], HEADER, *ROWS[4:]]),
    "a row cut off in mid-write": text() + "0.8,10",
    "a row cut off within its last signal": text([*HEADER, "note"], [[*r, "ok"] for r in ROWS])
    + "0.8,10,0,1,1,0",
    "a row commented out": text(rows=[*ROWS[:4], ["#9", *ROWS[0][1:]], *ROWS[4:]]),
    "a row commented out in a column that is not read": text(
        ["n", *HEADER], [*([1, *r] for r in ROWS), ["#1", *ROWS[0]]]
    ),
    "a date beside seconds": text(
        ["Date", "Time [s]", *SIGNALS], [["2024-02-01", *r] for r in ROWS]
    ),
    "repeated time stamps at events": text(
        rows=[r for a, b in zip([ROWS[0], *ROWS], ROWS, strict=False) for r in ([b[0], *a[1:]], b)]
    ),
    "a finer, variable step": text(
        rows=[[r[0] + d, *r[1:]] for r in ROWS for d in (0, 0.013, 0.06)]
    ),
    "ISO dates": text(rows=stamped("%Y-%m-%dT%H:%M:%S.%f+01:00")),
    "day first": text(["DATETIME", *SIGNALS], stamped("%d.%m.%Y %H:%M:%S.%f")),
    "month first": text(["Timestamp", *SIGNALS], stamped("%m/%d/%y %I:%M:%S.%f %p")),
    "month names": text(rows=stamped("%d-%b-%Y %H:%M:%S.%f")),
    "a time of day that passes midnight": text(rows=stamped("%H:%M:%S.%f")),
    "date and time apart": text(["Date", "Time", *SIGNALS], stamped("%Y/%m/%d,%H:%M:%S.%f")),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tiny_chunks", [False, True])
def test_each_form_gives_the_same_samples(train_gate, tmp_path, monkeypatch, form, tiny_chunks):
    if tiny_chunks:
        monkeypatch.setattr(text_log, "_BLOCK", 128)
        monkeypatch.setattr(text_log, "_BATCH", 2)
    samples = read(tmp_path, train_gate, FORMS[form])
    np.testing.assert_equal(
        np.vstack([samples.times, samples.signals]), np.array(ROWS, dtype=float).T
    )
    assert samples.slack is None


def changed(row, column, value):
    return text(
        rows=[
            [value if (k, at) == (row, column) else v for at, v in enumerate(r)]
            for k, r in enumerate(ROWS)
        ]
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (text(rows=[]), "holds no rows"),
        (b"PK\x03\x04", "workbook"),
        (text(["time", "pos", *SIGNALS[1:]]), "--map position=COLUMN"),
        (
            text(["time", "a.position", *SIGNALS[1:], "b.position"], [[*r, 1] for r in ROWS]),
            "could be any of",
        ),
        (text(["time", "position [mm]", *SIGNALS[1:]]), "in mm in the log"),
        (text(["time", "position (ft)", *SIGNALS[1:]]), "in ft in the log"),
        (changed(2, 1, "12x"), "line 4, column position: '12x' is not a number"),
        (changed(2, 0, ""), "line 4, column time: '' is no time"),
        (changed(2, 4, 2), "line 4: sensor_1 is 2"),
        (changed(2, 1, "1,5"), "line 4: has 7 cells"),
        (changed(4, 0, 0.1), "line 6: its time is before"),
        (text(rows=[[k, "1,234", 0, 0, 0, 0] for k in range(3)], separator=";"), "--decimal"),
        (text(rows=[[day, *ROWS[0][1:]] for day in ("01/02/2024", "03/05/2024")]), "--date-order"),
    ],
)
def test_what_cannot_be_read_is_named(train_gate, tmp_path, content, words):
    with pytest.raises(InputError) as caught:
        read(tmp_path, train_gate, content)
    assert words in str(caught.value)


def test_columns_can_be_mapped_and_empty_cells_are_missing(train_gate, tmp_path):
    content = changed(2, 1, "").replace("position", "POS=1").replace("time", "n")
    samples = read(tmp_path, train_gate, content, columns={"position": "POS=1", "time": "ROW"})
    assert np.flatnonzero(np.isnan(samples.signals[0])).tolist() == [2]


@pytest.mark.parametrize(("heading", "seconds"), [("Time", 3600), ("Time [s]", 1)])
def test_whole_numbers_beside_a_date_are_hours_unless_stated(
    train_gate, tmp_path, heading, seconds
):
    content = text(["Date", heading, *SIGNALS], [["2024-02-01", k, *ROWS[0][1:]] for k in range(3)])
    assert read(tmp_path, train_gate, content).times.tolist() == [0, seconds, 2 * seconds]


def monitored(tmp_path, times, signals):
    return cosim.monitor(
        "train-gate",
        write_log(tmp_path / "log.csv", times, signals),
        tmp_path / "x.csv",
        report=False,
    )


def test_rounding_and_sparse_rows_are_pointed_out(quiet_trace, tmp_path):
    times, signals = quiet_trace["time"], signals_of(quiet_trace)
    rounded = monitored(tmp_path, times, signals | {"position": signals["position"].round(1)})
    assert rounded.summary["warnings"][0].startswith("position looks rounded to 0.1")
    sparse = monitored(tmp_path, 1000 * times[:9], {k: v[:9] for k, v in signals.items()})
    assert any("1000 samples apart" in warning for warning in sparse.summary["warnings"])


def test_another_interval_and_the_columns_are_named(quiet_trace, tmp_path, caplog):
    caplog.set_level("INFO")
    signals = {name: values[::4] for name, values in signals_of(quiet_trace).items()}
    result = monitored(tmp_path, quiet_trace["time"][::4], signals)
    assert "interval is 0.4 s, but the model's sample time is 0.1" in result.summary["warnings"][-1]
    assert "position = position" in caplog.text


def test_a_log_is_surveyed_with_no_model(tmp_path):
    header = ["time", "Position [m]", *SIGNALS[1:], "note"]
    (tmp_path / "log").write_text(text(header, [[*row, "fine"] for row in ROWS]))
    found = survey(tmp_path / "log", ignore=["speed"])
    assert found.names == ("Position", *SIGNALS[2:])
    assert (found.units[0], found.sample_time) == ("m", 0.1)
    np.testing.assert_equal(found.samples.signals, np.array(ROWS, float).T[[1, 3, 4, 5]])


def test_a_log_of_which_nothing_is_judged_does_not_pass(quiet_trace, tmp_path):
    log = write_log(tmp_path / "log.csv", quiet_trace["time"] / 86400, signals_of(quiet_trace))
    arguments = ("--out", tmp_path / "x.csv", "--no-report", "--fail-on-alarm")
    assert "not judged" in command("monitor", "train-gate", log, *arguments, status=2)


def test_gaps_jitter_and_short_pulses_raise_no_false_alarm_and_hide_no_attack(
    quiet_trace, ramp_trace, tmp_path
):
    rng = np.random.default_rng(0)
    for trace, alarmed in ((quiet_trace, False), (ramp_trace, True)):
        times, signals = trace["time"], signals_of(trace)
        kept = np.r_[0:300, 320:468, 475:700, 1900:2001]
        gappy = monitored(
            tmp_path, times[kept], {name: values[kept] for name, values in signals.items()}
        )
        assert len(gappy.trace()["time"]) == len(kept)
        assert "missing values" in gappy.summary["warnings"][0]
        jittered = monitored(
            tmp_path, times + np.append(0, rng.uniform(-0.01, 0.01, 2000)), signals
        )
        assert "fell between" in jittered.summary["warnings"][-1]
        finer = {name: np.repeat(values, 2) for name, values in signals.items()}
        finer["sensor_1"] = np.arange(4002) == 2 * signals["sensor_1"].argmax() - 1
        for result in (gappy, jittered, monitored(tmp_path, np.arange(4002) * 0.05, finer)):
            assert 46.5 <= result.alarm_time <= 47.5 if alarmed else result.alarm_time is None


@pytest.mark.parametrize("transposed", [True, False])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_mat_results(train_gate, tmp_path, transposed, precision):
    """Written by scipy, with a negated alias and a parameter as Modelica tools store them."""
    rows = np.array(ROWS, dtype=precision)
    names = np.array(
        [list(name.ljust(24)) for name in ("Time", *(f"train.{name}" for name in SIGNALS))]
    )
    matrices = {
        "name": names,
        "dataInfo": np.array(
            [
                [0, 1, 0, -1],
                [2, 2, 0, -1],
                [2, -3, 0, -1],
                [1, 2, 0, 0],
                [2, 4, 0, -1],
                [2, 5, 0, -1],
            ],
            np.int32,
        ),
        "data_1": np.array([[0, 1], [0.7, 1]], precision),
        "data_2": rows[:, [0, 1, 2, 4, 5]] * np.array([1, 1, -1, 1, 1], precision),
    }
    kind = np.array(
        [
            line.ljust(11)
            for line in ("Atrajectory", "1.1", "", "binTrans" if transposed else "binNormal")
        ]
    )
    scipy.io.savemat(
        tmp_path / "r.mat",
        {"Aclass": kind, **{k: v.T.copy() if transposed else v for k, v in matrices.items()}},
        format="4",
    )
    whole = (tmp_path / "r.mat").read_bytes()
    np.testing.assert_equal(read(tmp_path, train_gate, whole).signals, rows[:, 1:].T)
    if transposed:
        assert len(read(tmp_path, train_gate, whole[:-10]).numbers) == 7
    with pytest.raises(InputError, match="not a whole"):
        read(tmp_path, train_gate, whole[:100])


def test_the_command_gives_verdicts_episodes_a_report_and_an_exit_status(ramp_trace, tmp_path):
    log = write_log(tmp_path / "log.csv", ramp_trace["time"], signals_of(ramp_trace))
    shown = command(
        "monitor", "train-gate", log, "--out", tmp_path / "x.csv", "--fail-on-alarm", status=1
    )
    result = cosim.load_result(tmp_path / "x.summary.json")
    assert "sensor_1, which trips at 45 m, is silent" in shown
    assert "sensor_2, which trips at 75 m" in (tmp_path / "x.report.html").read_text()
    for name, column in result.trace().items():
        np.testing.assert_allclose(
            column, ramp_trace["time" if name == "time" else f"detector.{name}"], rtol=1e-12
        )
    assert "would be lost" in command("monitor", "train-gate", log, "--out", log, status=2)


PEAK = (
    "import cosim, resource, sys; cosim.monitor('train-gate', *sys.argv[1:], report=False); "
    "print(resource.getrusage(0).ru_maxrss)"
)


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's count of peak memory")
def test_memory_does_not_grow_with_the_log(tmp_path):
    need_compiler()
    peaks = []
    for count in (500_000, 2_500_000):
        with (tmp_path / "log.csv").open("w") as file:
            file.writelines(
                [
                    text(rows=[]),
                    *(
                        f"{k / 10},0.01000000001,0.01000000001,0.01000000001,0,0\n"
                        for k in range(count)
                    ),
                ]
            )
        launch = (
            f"import subprocess, sys; subprocess.run([sys.executable, '-c', {PEAK!r}, "
            "'log.csv', 'x.csv'])"
        )
        peaks.append(
            int(
                subprocess.run(
                    [sys.executable, "-c", launch], cwd=tmp_path, capture_output=True
                ).stdout
            )
        )
    assert peaks[1] < 1.3 * peaks[0]
