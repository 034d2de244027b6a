"""Reads a table into a series of times and values for each signal."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_detector.errors import InputError
from fmu_detector.model.types import Array
from fmu_detector.phrases import counted
from fmu_detector.runtime.signals import HUGE

from ...cells import BAD, Flags, decimal_mark, distinct, is_missing, trimmed
from ...options import LogOptions
from ...table import Table, as_text
from ...timestamps.dates import Calendar
from ...timestamps.doubled import DoubledHour
from ...timestamps.resolution import last_digit
from ...timestamps.stamps import Stamps
from ..series import Series, Spool
from .columns import Doubt, Source
from .quality import Quality
from .rows import Rows
from .values import Values, reading_notes


class Records:
    """``series`` has one for each source; ``empty`` has the times of rows with no value at all.

    A blank cell is no point of its series. A value that is missing or bad is a point, with NaN.
    With ``lenient``, a signal that cannot be read is noted in ``failures`` and left out.
    """

    def __init__(
        self,
        table: Table,
        tag: int | None,
        sources: Sequence[Source],
        readers: Sequence[Values],
        options: LogOptions,
        period: float | None,
        lenient: bool = False,
    ) -> None:
        self.table, self.tag, self.sources, self.readers = table, tag, sources, readers
        self.options, self.lenient, self.period = options, lenient, period or 1.0
        self.stated_period = period
        self.failures: dict[int, InputError] = {}
        self.calendar = Calendar(options, self._all_dates)
        self.stamps = {
            times: Stamps(table, times, options, period, self.calendar)
            for times in dict.fromkeys(source.times for source in sources)
        }
        self.qualities = {
            at: Quality(table.headings[at], table.sample(at), options.words)
            for at in {at for source in sources for at in source.quality}
        }
        numeric = {at for source in sources for at in source.values}
        numeric |= {at for s in self.stamps.values() if not s.dated for at in s.columns}
        cells = [] if table.first_rows is None else [c for at in numeric for c in table.sample(at)]
        self.decimal = options.decimal or decimal_mark(cells)
        # In a column that is mostly NaN, NaN only fills the rows of the other signals.
        self.sparse = [
            reader.signal.name in options.on_change or _mostly_missing(table.sample(s.values[0]))
            for s, reader in zip(sources, readers, strict=True)
        ]
        spool = Spool(len(sources) + 1)
        self.series, self.empty = [Series(spool) for _ in sources], Series(spool)
        self._hours = {times: DoubledHour() for times in self.stamps}
        self.rows = self._unplaced = 0
        self.last_row_time = np.nan
        self.last_digit = 1.0  # of the stamps, in seconds; 0 if they are finer than any
        for reader in readers:
            reader.check_unit(table.path)
        self._read()

    @property
    def precision(self) -> float:
        """Of the times, relative to their size."""
        return max(stamps.precision for stamps in self.stamps.values())

    @property
    def dated(self) -> bool:
        return any(stamps.dated or stamps.serial_epoch for stamps in self.stamps.values())

    def notes(self) -> list[str]:
        notes = [note for stamps in self.stamps.values() for note in stamps.notes]
        notes += self.calendar.notes()
        if self._unplaced:
            notes.append(
                f"In the hour that comes twice, {counted(self._unplaced, 'value')} could be from "
                "either pass, and so went missing. Export the dates with their offsets."
            )
        notes += reading_notes(self.readers)
        notes += [
            self.qualities[source.quality[0]].assumption(reader.signal.name)
            for source, reader in zip(self.sources, self.readers, strict=True)
            if source.doubt is Doubt.ASSUMED and self.qualities[source.quality[0]].marked
        ]
        return list(dict.fromkeys(notes))

    def _all_dates(self) -> Iterator[Any]:
        for stamps in self.stamps.values():
            for _, columns in self.table.batches(stamps.columns) if stamps.dated else ():
                yield stamps.texts(dict(zip(stamps.columns, columns, strict=True)))

    def _read(self) -> None:
        used = {at for source in self.sources for at in source.columns}
        wanted = sorted(used if self.tag is None else used | {self.tag})
        for numbers, columns in self.table.batches(wanted):
            rows = Rows(self.table, numbers, dict(zip(wanted, columns, strict=True)))
            if self.tag is not None and rows.has_heading_in(self.tag):  # no signal would read it
                rows = rows.where(rows.are_data())
            try:
                points = list(self._points(rows, lenient=False))
            except InputError:
                # Only now is it worth looking for rows that are not data.
                rows = rows.where(rows.are_data())
                points = list(self._points(rows, self.lenient))
            for series, *point in points:
                series.add(*point)
            if points:
                last = max(points, key=lambda point: point[3][-1])
                self.last_row_time = float(last[1][-1])
            self.rows += len(rows.numbers)
        for series in (*self.series, self.empty):
            series.flush()
        if not any(series.count for series in (*self.series, self.empty)):
            raise InputError(self.table.path, "holds no rows of data under its header")

    def _points(self, rows: Rows, lenient: bool) -> Iterator[tuple[Series, Array, Array, Array]]:
        for times, stamps in self.stamps.items():
            members = [at for at, source in enumerate(self.sources) if source.times == times]
            own, masks = self._own_rows(rows, times, members)
            if not len(own.numbers):
                continue
            read = {}
            for at in members:
                try:
                    if at not in self.failures:
                        read[at] = self._values(at, own.where(masks[at]))
                except InputError as error:
                    if not lenient:
                        raise
                    self.failures[at] = error
            complain = own.complaint(stamps.columns[-1] if times else min(own.columns))
            seconds = stamps.seconds(own.columns, self.decimal, complain)
            self.last_digit = last_digit(seconds, self.last_digit, stamps.precision)
            used = unsure = np.zeros(len(seconds), bool)
            if (doubled := self.calendar.take_doubled()) is not None:
                tags = np.zeros(len(seconds), np.intp)
                for at in () if self.tag is None else members:
                    tags[masks[at]] = at
                seconds, unsure = self._hours[times].placed(seconds, doubled, tags)
            for at, (values, blank) in read.items():
                if self.sparse[at]:
                    blank = np.isnan(values)
                kept = masks[at].copy()
                if self.tag is None:
                    kept, values = ~blank, values[~blank]
                elif not times:  # each tag's own rows are counted
                    seconds[kept] = (self.series[at].size + np.arange(len(values))) * self.period
                used = used | kept
                if len(values):
                    known = np.isfinite(values)
                    if self.tag is not None and unsure.any():
                        known &= ~unsure[kept]
                        self._unplaced += int(np.count_nonzero(unsure[kept]))
                    values = np.where(known, values.clip(-HUGE, HUGE), np.nan)
                    yield self.series[at], seconds[kept], values, own.numbers[kept]
            if not used.all():
                yield self.empty, seconds[~used], np.zeros((~used).sum()), own.numbers[~used]

    def _own_rows(
        self, rows: Rows, times: tuple[int, ...], members: list[int]
    ) -> tuple[Rows, dict[int, Flags]]:
        """The rows that concern these signals, and which of them concern each."""
        if self.tag is None:
            if times and not (kept := rows.filled(times[0])).all():
                for at in members:
                    kept = kept | rows.filled(self.sources[at].values[0])
                rows = rows.where(kept)
            return rows, dict.fromkeys(members, np.ones(len(rows.numbers), bool))
        tags, which = distinct(trimmed(as_text(rows.columns[self.tag])))
        places = {tag: place for place, tag in enumerate(tags)}
        codes = {at: places.get(self.sources[at].heading, -1) for at in members}
        kept = np.isin(which, list(codes.values()))
        return rows.where(kept), {at: which[kept] == code for at, code in codes.items()}

    def _values(self, index: int, rows: Rows) -> tuple[Array, Flags]:
        source, reader = self.sources[index], self.readers[index]
        at = source.values[0]
        cells = rows.columns[at]
        for other in source.values[1:]:
            cells = as_text(cells)
            absent = pc.is_in(pc.utf8_lower(trimmed(cells)), pa.array(["", "null"]))
            cells = pc.if_else(absent, as_text(rows.columns[other]), cells)
        if at in self.table.negated and reader.is_switch:
            cells = pc.add(cells, 1)
        bad = np.zeros(len(cells), bool)
        for column in source.quality:
            quality, codes, complain = (
                self.qualities[column],
                rows.columns[column],
                rows.complaint(column),
            )
            if source.doubt is Doubt.UNKNOWN:
                quality.refuse_change(codes, complain, reader.signal.name)
            else:
                bad |= quality.bad(codes, complain)
        if bad.any():
            bad &= rows.filled(at)
            cells = pc.if_else(bad, None, cells)
        units = rows.columns[source.units[0]] if source.units else None
        values, blank = reader.read(cells, units, self.decimal, rows.complaint(at))
        return (np.where(bad, BAD, values), blank & ~bad) if bad.any() else (values, blank)


def _mostly_missing(cells: list[str]) -> bool:
    return 2 * sum(map(is_missing, cells[:200])) > len(cells[:200])
