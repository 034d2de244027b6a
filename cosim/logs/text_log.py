"""CSV logs: fast while the rows are regular, and row by row once they are not."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from fmu_detector.errors import InputError, Problem
from fmu_detector.model.types import Array, Model

from . import cells
from .columns import SECONDS, TIME_NAMES, key, match_columns, tidy, unit_of
from .dates import Dates, looks_like_date
from .layout import Layout, read_layout
from .options import LogOptions, Rows

_BLOCK = 2**20  # bytes
_BATCH = 16384  # rows
_OF_DAY = r"(?P<clock>.*[:a-z#])|\W*([01]?\d|2[0-4])\W*$"
_COMMENT = r"#($|[^N]|N[^/V])"  # but #N/A and #NV are missing values


def read_text_log(path: Path, model: Model, options: LogOptions) -> Iterator[Rows]:
    names = [options.columns.get(signal.name, signal.name) for signal in model.signals]
    layout = read_layout(
        path, [*names, *TIME_NAMES, options.columns.get("time", "time")], options.encoding
    )
    times, signals = match_columns(model, layout.headings, options.columns, path)
    wanted = sorted({0, *times, *signals})  # the first column tells a comment
    converter = _Converter(path, model, options, layout, times, signals)
    for lines, columns in _batches(path, layout, wanted):
        rows = converter.convert(
            lines, {at: c for at, c in zip(wanted, columns, strict=True) if at in times + signals}
        )
        if len(rows.times):
            yield rows


def _batches(path: Path, layout: Layout, wanted: list[int]) -> Iterator[tuple[Array, list[Any]]]:
    """Line numbers, and the wanted columns as text."""
    done = 0
    width = len(layout.sample[0]) if layout.sample else 0
    if layout.separator != " " and wanted[-1] < width <= len(layout.headings):
        try:
            for batch in _regular(path, layout, wanted, width):
                if _has_comment(batch.column(0)):
                    break
                yield layout.skipped + done + 1.0 + np.arange(batch.num_rows), batch.columns
                done += batch.num_rows
            else:
                return
        except (pa.ArrowInvalid, UnicodeError):
            pass
    rows = _irregular(path, layout, wanted, done)
    while batch := list(islice(rows, _BATCH)):
        lines, *columns = zip(*batch, strict=True)
        yield np.array(lines, float), [pa.array(column, pa.string()) for column in columns]


def _has_comment(first: Any) -> bool:
    marked = first.filter(pc.starts_with(first, "#"))
    return bool(pc.any(pc.match_substring_regex(marked, f"^{_COMMENT}")).as_py())


def _regular(path: Path, layout: Layout, wanted: list[int], width: int) -> Iterator[Any]:
    names = [str(at) for at in wanted]
    with path.open("rb") as file:
        yield from arrow_csv.open_csv(
            file,
            arrow_csv.ReadOptions(
                skip_rows=layout.skipped,
                column_names=[str(at) for at in range(width)],
                block_size=_BLOCK,
                encoding="utf8" if layout.encoding.startswith("utf-8") else layout.encoding,
                use_threads=False,
            ),
            arrow_csv.ParseOptions(
                delimiter=layout.separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), include_columns=names
            ),
        )


def _irregular(
    path: Path, layout: Layout, wanted: list[int], done: int
) -> Iterator[tuple[Any, ...]]:
    """Short rows lack their last values. A short last row was cut off in mid-write, so it goes."""
    width = (
        max((at for at, heading in enumerate(layout.headings) if heading.strip()), default=0) + 1
    )
    with path.open(encoding=layout.encoding, errors="replace", newline="") as file:
        lines = (
            line.replace("\0", "").rstrip("\x1a") for line in islice(file, layout.skipped, None)
        )
        if layout.separator == " ":
            lines = (line.strip() for line in lines)
        reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True)
        held, before = None, 0
        try:
            for row in islice(reader, done, None):
                line = layout.skipped + reader.line_num
                if any(cell.strip() for cell in row[width:]):
                    message = (
                        f"has {len(row)} cells, but the header has {width}; quote numbers with "
                        "decimal commas"
                    )
                    raise InputError(path, [Problem(f"line {line}", message)])
                if not any(cell.strip() for cell in row) or re.match(_COMMENT, row[0]):
                    continue
                if held:
                    yield held
                held = (line, *(row[at] if at < len(row) else "" for at in wanted))
                # Its last wanted cell is whole if another follows, or if rows end there anyway.
                if len(row) > wanted[-1] + (len(row) < before):
                    yield held
                    held = None
                before = len(row)
        except csv.Error as error:
            place = f"line {layout.skipped + reader.line_num}"
            raise InputError(
                path, [Problem(place, f"{error}; is a quote left open above it?")]
            ) from None


class _Converter:
    def __init__(
        self,
        path: Path,
        model: Model,
        options: LogOptions,
        layout: Layout,
        times: list[int],
        signals: list[int],
    ) -> None:
        self.path, self.layout, self.times, self.signals = path, layout, times, signals
        self.period, self.count = model.sample_time, 0

        def sampled(columns: list[int]) -> list[str]:
            return [row[at] for row in layout.sample for at in columns if at < len(row)]

        stamps = [cell for cell in sampled(times[:1]) if cell.strip()]
        dated = bool(stamps) and looks_like_date(stamps[0])
        if len(times) == 2:  # beside a date, a bare number is the hour or else the time itself
            stated = options.time_unit or unit_of(layout.headings[times[1]]).lower()
            cells_of_day = (
                re.match(_OF_DAY, cell, re.IGNORECASE)
                for cell in sampled(times[1:])
                if cell.strip()
            )
            dated = dated and all(
                found and (found["clock"] or stated in ("", "h")) for found in cells_of_day
            )
        self.dates = Dates(options.date_order) if dated else None
        if self.dates is None:
            self.times = times[-1:]
        marks = cells.decimal_marks(sampled(signals if self.dates else self.times + signals))
        self.decimal = options.decimal or (marks.pop() if len(marks) == 1 else None)
        unit = (
            options.time_unit
            or (unit_of(layout.headings[times[-1]]).lower() if times else "")
            or "s"
        )
        if unit not in SECONDS and self.dates is None:
            raise InputError(
                path, f"its time is in '{unit}'; give --time-unit as one of {', '.join(SECONDS)}"
            )
        self.scale = SECONDS.get(unit, 1.0)

    def convert(self, lines: Array, columns: dict[int, Any]) -> Rows:
        try:
            return self._rows(lines, columns)
        except InputError:
            # Only now is it worth looking for rows that are not data.
            keep = self._data_rows(columns)
            if keep.all():
                raise
            return self._rows(
                lines[keep], {at: column.filter(keep) for at, column in columns.items()}
            )

    def _data_rows(self, columns: dict[int, Any]) -> Any:
        """All but empty rows, comments, lone remarks and repeats of the header."""
        texts = {at: cells.trimmed(column) for at, column in columns.items()}

        def flags(test: Any) -> Any:
            return np.array(
                [test(at, text).to_numpy(zero_copy_only=False) for at, text in texts.items()]
            )

        filled = flags(lambda _, text: pc.not_equal(text, ""))
        wordy = flags(lambda _, text: pc.match_substring_regex(text, r"^(#|\pL{3})"))
        headings = [re.escape(key(heading).split("_")[0]) for heading in self.layout.headings]
        repeats = flags(lambda at, text: pc.match_substring_regex(text, f"(?i)^{headings[at]}"))
        remark = wordy[0] & ~filled[1:].any(axis=0)
        return filled.any(axis=0) & ~remark & ~repeats.all(axis=0)

    def _rows(self, lines: Array, columns: dict[int, Any]) -> Rows:
        def complain(column: Any, at: int, index: int, message: str) -> InputError:
            place = f"line {lines[index]:.0f}, column {tidy(self.layout.headings[at])}"
            return InputError(
                self.path, [Problem(place, f"{column[index].as_py()[:40]!r} {message}")]
            )

        def numbers(at: int) -> Array:
            return cells.numbers(columns[at], self.decimal, partial(complain, columns[at], at))

        values = np.array([numbers(at) for at in self.signals]).reshape(
            len(self.signals), len(lines)
        )
        if not self.times or not len(lines):
            times: Array = np.arange(self.count, self.count + len(lines), dtype=float) * self.period
            self.count += len(lines)
            return Rows(times, values, lines)
        stamps = columns[self.times[0]]
        if len(self.times) == 2:
            stamps = pc.binary_join_element_wise(
                *(cells.trimmed(columns[at]) for at in self.times), " "
            )
        times = np.zeros(len(lines)) if self.dates else numbers(self.times[0]) * self.scale
        if self.dates:
            times[pc.equal(cells.trimmed(stamps), "").to_numpy(zero_copy_only=False)] = np.nan
        if len(timeless := np.flatnonzero(~np.isfinite(times))):
            raise complain(
                stamps,
                self.times[0],
                int(timeless[0]),
                "is no time; give each row of values its time",
            )
        if self.dates is None:
            return Rows(times, values, lines)
        times = self.dates.seconds(stamps, partial(complain, stamps, self.times[0]))
        return Rows(times, values, lines, origin=self.dates.origin)
