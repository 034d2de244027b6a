"""Logs as people save them give the clean log's samples, or a message that names the cause."""

import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest

import cosim
from cosim.logs.formats import text as text_log
from cosim.logs.sampling import series
from fmu_detector import InputError

from support.log_text import HEADER, LONG, ROWS, changed, long_text, read, text
from support.tools import SIGNALS, command, need_compiler, signals_of, write_log


def stamped(form, start=datetime(2024, 2, 1, 23, 59, 59, 700000)):
    return [[(start + timedelta(seconds=row[0])).strftime(form), *row[1:]] for row in ROWS]


def in_column(at, spell):
    return text(rows=[[spell(v) if k == at else v for k, v in enumerate(r)] for r in ROWS])


def switched(on, off):
    return text(rows=[[*r[:4], *(on if level else off for level in r[4:])] for r in ROWS])


def on_change(filler):
    return [
        [filler if at >= 3 and k and v == ROWS[k - 1][at] else v for at, v in enumerate(row)]
        for k, row in enumerate(ROWS)
    ]


FORMS = {
    "R's row names": text(rows=[[f'"{k + 1}"', *row] for k, row in enumerate(ROWS)]),
    "R's row names, between spaces": text(
        [f'"{name}"' for name in HEADER], [[f'"{k + 1}"', *row] for k, row in enumerate(ROWS)], " "
    ),
    "newest first": text(rows=ROWS[::-1]),
    "newest first, past midnight": text(rows=stamped("%H:%M:%S.%f")[::-1]),
    "a stray row": text(rows=[ROWS[k] for k in (0, 1, 6, 2, 3, 4, 5, 7)]),
    "exports that overlap": text(rows=[*ROWS[:6], *ROWS[1:]]),
    "a first row off the grid": text(rows=[[-0.04, *ROWS[0][1:]], *ROWS]),
    "switches and inputs stored on change": text(rows=on_change("")),
    "stored on change, filled with null": text(rows=on_change("null")),
    "stored on change, filled with NaN": text(rows=on_change("NaN")),
    "one value to a row": text(
        rows=[
            [r[0], *(v if k == at else "" for k, v in enumerate(r[1:]))]
            for r in ROWS
            for at in range(5)
        ]
    ),
    "a time column for each signal": text(
        [f"{name} {part}" for name in SIGNALS for part in ("Time", "ValueY")],
        [[cell for v in r[1:] for cell in (r[0], v)] for r in ROWS],
    ),
    "time columns of one name, and of other lengths": text(
        ["Time", *SIGNALS[:2], "Time", *SIGNALS[2:]],
        [
            [*r[:3], *([ROWS[(0, 3, 5)[k]][at] for at in (0, 3, 4, 5)] if k < 3 else [""] * 4)]
            for k, r in enumerate(ROWS)
        ],
    ),
    "long": long_text(),
    "long, tag by tag, newest first": long_text(rows=sorted(LONG, reverse=True)),
    "long, with paths and other tags": long_text(
        header=("Point", "Timestamp", "Reading"),
        rows=[["Line 1/operator", 0, "Ada"], *([f"\\\\PI\\Line 1|{n}.PV", *r] for n, *r in LONG)],
    ),
    "long, on change since long before": long_text(
        rows=[
            [name, row[0] if k or at < 2 else -500.03, row[at + 1]]
            for k, row in enumerate(on_change(""))
            for at, name in enumerate(SIGNALS)
            if row[at + 1] != ""
        ]
    ),
    "long, with a column of units": long_text(
        "unit", [[n, t, v * 100, "cm"] if n == "position" else [n, t, v, ""] for n, t, v in LONG]
    ),
    "WinCC": text(
        ['"VarName"', '"TimeString"', '"VarValue"', '"Validity"', '"Time_ms"'],
        [
            [f'"{name}"', f'"14.03.2024 09:00:0{time}"', str(+value).replace(".", ","), 1, 0]
            for name, time, value in [*LONG, ["$RT_OFF$", 0.9, 0]]
        ],
        ";",
    ),
    "a name over each pair of columns": text(
        [cell for name in SIGNALS for cell in (name, "")],
        [[cell for v in r[1:] for cell in (r[0], v)] for r in stamped("%d-%b-%y %H:%M:%S.%f")],
    ),
    "WinCC, with its finer time": long_text(
        "Time_ms",
        [[n, "14.03.2024 09:00:00", v, f"{45365375000 + t / 0.0864:.4f}"] for n, t, v in LONG],
        ("VarName", "TimeString", "VarValue"),
    ),
    "a quality that is a measurement": text([*HEADER, "quality"], [[*r, 0.93] for r in ROWS]),
    "a row of totals": text(rows=[*ROWS, ["Total", 8032, 3.5, 8, 5, 3]]),
    "a unit at the end of a name": in_column(1, lambda v: 1000 * v).replace("tion", "tion_mm"),
    "durations in parts": in_column(0, lambda v: f"T#0m0s{1000 * v:.0f}ms"),
    "ticks": in_column(0, lambda v: 638460036 * 10**9 + round(v * 10**7)),
    "a column for each part of a date": text(
        ["Year", "Month", "Day", "Hour", "Minute", "Second", *SIGNALS],
        stamped("%Y,%m,%d,%H,%M,%S.%f"),
    ),
    "switches as -1": switched("-1", "0"),
    "switches as words": switched("RUNNING", "Stopped"),
    "contacts": switched("Closed", "Open"),
    "units to convert": text(
        ["time [µs]", "POSITION [CM]", "speed (km/h)", *SIGNALS[2:]],
        [[1e5 * k, 100 * r[1], 3.6 * r[2], *r[3:]] for k, r in enumerate(ROWS)],
    ),
    "units in cells": in_column(1, lambda v: f"{v} m" if v < 1003 else f"{v / 1000} km"),
    "times with their unit": in_column(0, lambda v: f"{v} sec"),
    "a unit in the time's name": text(
        ["time_ns", *SIGNALS], [[10**8 * k, *r[1:]] for k, r in enumerate(ROWS)]
    ),
    "durations": in_column(0, lambda v: f"0 days 00:00:0{v}"),
    "minutes and seconds, past the hour": text(rows=stamped("%M:%S.%f")),
    "digits alone": text(rows=[[r[0][:-3], *r[1:]] for r in stamped("%Y%m%d%H%M%S%f")]),
    "ISO's basic form": text(rows=stamped("%Y%m%dT%H%M%S.%fZ")),
    "a PLC's dates": text(rows=stamped("DT#%Y-%m-%d-%H:%M:%S.%f")),
    "dots in the clock": text(rows=stamped("%Y-%m-%d-%H.%M.%S.%f")),
    "Java's dates": text(["when", *SIGNALS], stamped("%a %b %d %H:%M:%S.%f CET %Y")),
    "long dates": text(rows=stamped('"%A, %B %d, %Y %I:%M:%S.%f %p"')),
    "milliseconds after a colon": text(
        rows=[[r[0][:-3], *r[1:]] for r in stamped("%d.%m.%Y %H:%M:%S:%f")]
    ),
    "milliseconds apart": text(
        ["Date", "Time", "Millitm", *SIGNALS],
        [[r[0][:-3], *r[1:]] for r in stamped("%m/%d/%Y,%H:%M:%S,%f")],
    ),
    "a spreadsheet's days": in_column(0, lambda v: f"{45365.375 + v / 86400:.10f}"),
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
        monkeypatch.setattr(series, "BLOCK", 6)
    samples = read(tmp_path, train_gate, FORMS[form])
    np.testing.assert_allclose(
        np.vstack([samples.times, samples.signals]), np.array(ROWS, dtype=float).T, rtol=1e-13
    )
    assert samples.slack is None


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
        (text(["time", "position [kg]", *SIGNALS[1:]]), "in kg in the log"),
        (text(["time", "position (%)", *SIGNALS[1:]]), "in % in the log"),
        (changed(2, 1, "3 bar"), "line 4, column position: '3 bar' is in bar"),
        (changed(2, 1, "Kaputt"), "--word"),
        (changed(2, 0, "noon"), "line 4, column time: 'noon' is no time"),
        (changed(1, 4, -1), "--word=-1=0"),
        (text().split("\n", 1)[1], "has no header, so give a number from 1 to 6"),
        (long_text(rows=[row for row in LONG if row[0] != "speed"]), "--map speed=TAG"),
        (long_text("quality", [[*row, 0] for row in LONG]), "--word '0'=good"),
        pytest.param(",".join(["a" * 50] * 100_002), "more than 100000 columns", id="wide"),
        (changed(2, 1, "12x"), "line 4, column position: '12x' is not a number"),
        (changed(2, 0, ""), "line 4, column time: '' is no time"),
        (changed(2, 4, 2), "line 4, column sensor_1: '2' is not 0 or 1"),
        (changed(2, 1, "1,5"), "line 4: has 7 cells"),
        (text(rows=[*ROWS, *([r[0], 5, *r[2:]] for r in ROWS)]), "line 10: its time goes back"),
        (
            text(
                rows=[[f"2024-02-01 09:00:0{k // 9 + k // 30}", k, *ROWS[0][2:]] for k in range(60)]
            ),
            "--map time=ROW",
        ),
        (text(rows=[[k, "1,234", 0, 0, 0, 0] for k in range(3)], separator=";"), "--decimal"),
        (text(rows=[[day, *ROWS[0][1:]] for day in ("01/02/2024", "03/05/2024")]), "--date-order"),
    ],
)
def test_what_cannot_be_read_is_named(train_gate, tmp_path, content, words):
    with pytest.raises(InputError) as caught:
        read(tmp_path, train_gate, content)
    assert words in str(caught.value)


def test_a_log_with_no_header_keeps_its_first_row(train_gate, tmp_path):
    numbered = {name: str(at) for at, name in enumerate(HEADER, 1)}
    samples = read(tmp_path, train_gate, text().split("\n", 1)[1], columns=numbered)
    np.testing.assert_equal(samples.signals, np.array(ROWS, float).T[1:])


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
    assert any("position looks rounded to 0.1" in note for note in rounded.summary["warnings"])
    sparse = monitored(tmp_path, 1000 * times[:9], {k: v[:9] for k, v in signals.items()})
    assert any("1000 samples apart" in warning for warning in sparse.summary["warnings"])


def test_of_another_interval_just_that_is_said(quiet_trace, tmp_path):
    signals = {name: values[::4] for name, values in signals_of(quiet_trace).items()}
    result = monitored(tmp_path, quiet_trace["time"][::4], signals)
    (warning,) = result.summary["warnings"]
    assert "interval is 0.4 s, but the model's sample time is 0.1" in warning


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
        finer = {name: np.repeat(values, 2) for name, values in signals.items()}
        finer["sensor_1"] = np.arange(4002) == 2 * signals["sensor_1"].argmax() - 1
        for result in (gappy, jittered, monitored(tmp_path, np.arange(4002) * 0.05, finer)):
            assert 46.5 <= result.alarm_time <= 47.5 if alarmed else result.alarm_time is None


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
