"""In any mix of forms and faults, a clean log never alarms and an attacked one never passes.

Either may be refused, with its cause. ``LOG_SEEDS=2000`` runs more seeds.
"""

import csv
import gzip
import io
import os
import random
import re
from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow as pa
from pyarrow import parquet

from fmu_detector import InputError

from support.tank_logs import NAMES, monitored, readings, verdict

SEEDS, COUNT = int(os.environ.get("LOG_SEEDS", "120")), 48
# A moment in the log's middle: a plain day's noon and midnight, and each zone's changes of clock.
MOMENTS = [
    ("Europe/Berlin", datetime(2024, 5, 14, 11, tzinfo=UTC)),
    ("Europe/Berlin", datetime(2024, 5, 14, 22, tzinfo=UTC)),
    ("Asia/Shanghai", datetime(2024, 5, 14, 16, tzinfo=UTC)),
    ("Europe/Berlin", datetime(2024, 10, 27, 1, tzinfo=UTC)),
    ("Europe/Berlin", datetime(2024, 3, 31, 1, tzinfo=UTC)),
    ("Europe/Dublin", datetime(2024, 10, 27, 1, tzinfo=UTC)),
    ("Asia/Jerusalem", datetime(2024, 10, 26, 23, tzinfo=UTC)),
    ("America/Chicago", datetime(2024, 11, 3, 7, tzinfo=UTC)),
]
OWN_FORMAT = "%Hh%Mm%Ss on %j of %Y"
CLOCKS = {
    "seconds": None, "milliseconds": None, "unix": None, "unix ns": None,
    "offset": "%Y-%m-%dT%H:%M:%S%z", "zone name": "%Y-%m-%d %H:%M:%S %Z",
    "local": "%Y-%m-%d %H:%M:%S", "day first": "%d.%m.%Y %H:%M:%S",
    "month first": "%m/%d/%Y %I:%M:%S %p", "month name": "%d-%b-%Y %H:%M:%S", "own": OWN_FORMAT,
}  # fmt: skip
FAULTS = [
    "second plant", "second plant, between", "second plant, after", "stale date", "no AM or PM",
    "clock set back", "rows swapped", "exports overlap", "parts swapped", "header again",
    "header in another order", "header in another unit", "status codes", "quality words",
    "error cell", "unsaid cm", "unsaid km", "rows lost",
]  # fmt: skip


class Form:
    """Every choice is drawn at the start, so both logs get the same."""

    def __init__(self, seed):
        self.seed, draw = seed, random.Random(seed)
        self.period = draw.choice([1, 1, 60, 900, 1800, 3600])
        self.zone, self.middle = draw.choice(MOMENTS)
        self.clock, self.tells_zone = draw.choice(list(CLOCKS)), draw.random() < 0.7
        self.faults = draw.sample(FAULTS, draw.choice([0, 0, 1, 1, 2]))
        self.at, self.onset = draw.randrange(8, 20), draw.randrange(26, 42)
        self.attack = draw.choice(["offset", "offset", "ramp", "huge"])
        self.labelled, self.chooses = draw.random() < 0.8, draw.random() < 0.6
        self.long, self.reversed = draw.random() < 0.25, draw.random() < 0.15
        self.on_change, self.titled = draw.random() < 0.3, draw.random() < 0.3
        self.words = draw.choice([(0, 1), (0, -1), ("Off", "On"), ("false", "true")])
        self.unit = draw.choice(["", "heading", "below", "above", "broken", "cells"])
        self.file = draw.choice(["csv", "csv", "csv", "gzip", "xlsx", "parquet"])
        self.separator, self.comma = draw.choice(",;\t|"), draw.random() < 0.3
        self.encoding = draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        self.by_tag = self.long and draw.random() < 0.4
        self.status = draw.choice(["level::status", "level.status", "level_status", "flag"])
        if self.file == "parquet":
            self.faults = [fault for fault in self.faults if "header" not in fault]
        if self.long:  # its header names no signal
            self.faults = [fault for fault in self.faults if "header in" not in fault]
        if self.unit in ("below", "above", "broken") and (self.long or self.file == "parquet"):
            self.unit = "heading"
        if self.has("unsaid") or self.has("header in another unit"):
            self.unit = ""

    def has(self, fault):
        return any(each.startswith(fault) for each in self.faults)

    def options(self):
        options = {}
        if self.tells_zone:
            options["time_zone"] = self.zone
            options["date_order"] = {"month first": "mdy", "day first": "dmy"}.get(self.clock)
        if self.clock == "own":
            options["time_format"] = OWN_FORMAT
        if self.has("second plant") and self.labelled and self.chooses:
            options["where"] = {"plant": "A"}
        if self.has("status codes") and not self.long and (self.chooses or self.status == "flag"):
            options["status"] = {"level": self.status}
        return options

    def stamp(self, step):
        if self.has("clock set back") and step >= self.at:
            step -= 3.5 if self.period > 1 else 4
        moment = self.middle + timedelta(seconds=(step - 22) * self.period)
        if self.has("stale date") and step == self.at:
            moment -= timedelta(days=1)
        if form := CLOCKS[self.clock]:
            if self.has("no AM or PM"):
                form = form.replace("%H", "%I").replace(" %p", "") if self.clock != "own" else form
            return moment.astimezone(ZoneInfo(self.zone)).strftime(form)
        since = (moment - self.middle).total_seconds() + 10**5
        return {
            "seconds": since,
            "milliseconds": round(1000 * since),
            "unix": moment.timestamp(),
            "unix ns": round(moment.timestamp() * 1000) * 10**6,
        }[self.clock]

    def records(self, attacked):
        """Each has its step, its plant, its readings and whether the level is bad."""
        own = readings(COUNT, self.seed)
        for since, row in enumerate(own[self.onset :] if attacked else ()):
            row[0] += {"offset": 0.3, "ramp": 0.06 * since, "huge": 1e6}[self.attack]
        rows = [[k, "A", row, False] for k, row in enumerate(own)]
        if self.has("status codes") or self.has("quality words"):
            rows[self.at][2][0], rows[self.at][3] = 0.0, True
        if self.on_change:
            for row, before in zip(rows[:0:-1], rows[-2::-1], strict=True):
                row[2][1] = None if row[2][1] == before[2][1] else row[2][1]
        if self.has("error cell"):
            rows[21][2][1] = "#DIV/0!"  # where the pump stops
        if self.has("rows lost") and not self.on_change:
            del rows[self.at + 1 : self.at + 3]
        if self.has("rows swapped"):
            rows[4], rows[6] = rows[6], rows[4]
        if self.has("exports overlap"):
            rows = rows[: self.at + 4] + rows[self.at - 4 :]
        if self.has("parts swapped"):
            rows = rows[self.at :] + rows[: self.at]
        if self.has("second plant"):
            shift = 0.5 * (self.has("second plant, between") and self.labelled and self.period > 1)
            other = readings(COUNT, self.seed + 1, start=1.02 if self.labelled else 1.73)
            rows += [[k + shift, "B", row, False] for k, row in enumerate(other)]
            if not self.has("second plant, after"):
                rows.sort(key=lambda row: row[0])
        return rows[::-1] if self.reversed else rows

    def table(self, attacked):
        """The rows before the data, and the data."""
        scale = 100 if self.unit or self.has("unsaid cm") else 1e-3 if self.has("unsaid km") else 1
        time = "time [ms]" if self.clock == "milliseconds" else "time"
        level = {"heading": "level [cm]", "broken": "level\n[cm]"}.get(self.unit, "level")
        plant = ["plant"] * (self.has("second plant") and self.labelled)
        words = self.has("quality words")
        mark = "level.Quality" if words else self.status
        marks = [("Quality" if words else "Status") if self.long else mark]
        marks *= words or self.has("status codes")
        header = [time, *plant, *(["tag", "value"] if self.long else [level, *NAMES[1:]]), *marks]
        units = ["cm" if name == "level" else "" for name in header]
        head = {"below": [header, units], "above": [units, header]}.get(self.unit, [header])
        data, swapped = [], False
        for index, (step, name, (reading, pump, high), bad) in enumerate(self.records(attacked)):
            if index == 24 and self.has("header"):
                again, swapped = [list(row) for row in head], self.has("header in another order")
                for row in again if swapped else ():
                    row[len(plant) + 2 : len(plant) + 4] = row[len(plant) + 3], row[len(plant) + 2]
                if self.has("header in another unit"):
                    again[0][len(plant) + 1], scale = "level [mm]", 1000
                data += again
            value = round(reading * scale, 8)
            cells = [f"{value} cm" if self.unit == "cells" else value, pump, self.words[high]]
            first = [self.stamp(step), *[name] * len(plant)]
            good, wrong = (["Good"], ["Bad"]) if words else ([0] * len(marks), [2] * len(marks))
            if self.long:
                data += [
                    [*first, tag, cell, *(wrong if bad and tag == level else good)]
                    for tag, cell in zip([level, *NAMES[1:]], cells, strict=True)
                    if cell is not None
                ]
            else:
                cells[1:] = cells[:0:-1] if swapped else cells[1:]
                data.append([*first, *cells, *(wrong if bad else good)])
        if self.by_tag and not self.has("header"):
            data.sort(key=lambda row: row[len(plant) + 1])
        return [["Tank 4, exported at the usual time"], []] * self.titled + head, data

    def content(self, attacked):
        (head, data), file = self.table(attacked), io.BytesIO()
        if self.file == "parquet":
            columns = [
                list(column)
                if all(isinstance(cell, int | float | None) for cell in column)
                else [cell if cell is None else str(cell) for cell in column]
                for column in zip(*data, strict=True)
            ]
            parquet.write_table(pa.table(columns, head[-1]), file)
            return file.getvalue()
        if self.file == "xlsx":
            book = openpyxl.Workbook()
            for row in head + data:
                book.active.append(row)
            book.save(file)
            return file.getvalue()
        if self.comma:
            data = [
                [
                    str(c).replace(".", ",") if re.fullmatch(r"\d+\.\d+( cm)?", str(c)) else c
                    for c in row
                ]
                for row in data
            ]
        csv.writer(text := io.StringIO(), delimiter=self.separator).writerows(head + data)
        content = text.getvalue().encode(self.encoding)
        return gzip.compress(content) if self.file == "gzip" else content


def outcome(folder, form, attacked):
    try:
        return verdict(monitored(folder, form.content(attacked), form.period, **form.options()))
    except InputError as error:
        assert re.search(r"--\w|split the log", str(error)), (vars(form), str(error))
        return "refused"


def test_a_clean_log_never_alarms_and_an_attacked_one_never_passes(tmp_path):
    tally, wrong = Counter(), []
    for form in map(Form, range(SEEDS)):
        clean, attacked = (outcome(tmp_path, form, attacked) for attacked in (False, True))
        tally[clean, attacked] += 1
        is_plain = not form.faults and (form.tells_zone or not CLOCKS[form.clock])
        if (
            clean == "alarm"
            or attacked == "pass"
            or (is_plain and (clean, attacked) != ("pass", "alarm"))
        ):
            wrong.append((clean, attacked, vars(form)))
    assert not wrong
    assert tally["pass", "alarm"] > SEEDS / 2, tally
