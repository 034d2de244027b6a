"""Refuses a log whose rows are not one recording in one order of time, and names the mend."""

import numpy as np

from fmu_detector.errors import InputError, Problem
from fmu_detector.phrases import abridged, counted

from ...headings import tidy
from ...timestamps.zones import is_skipped_somewhere
from ..series import Series
from ..simulated import is_simulated
from .columns import ROW
from .labels import Label, series_label
from .order import Disorder, Signal, disorder_of_late_rows, disorder_of_shared_times
from .reader import Records

_SHUFFLED = 0.2  # the share of rows that step back, above which they are in no order at all
_UNIX = 6e8  # seconds; larger times are taken for a wall clock's


def check_rows(records: Records, period: float, spread: list[bool]) -> list[str]:
    """``spread`` marks the series whose rows get times of their own within a coarse stamp.

    Gives the warnings about the rows that were sorted or superseded.
    """
    table, all_series = records.table, records.series
    back = sum(each.steps_back for each in all_series)
    shuffled = back > max(_SHUFFLED * sum(each.count for each in all_series), 2 * len(all_series))
    clocked = records.dated or min(each.first for each in all_series) > _UNIX
    if not table.simulated:
        _refuse_side_by_side(records, period)
    for at, series in enumerate(() if table.simulated else all_series):
        if at in records.failures:
            continue
        found = disorder_of_late_rows(series, records.stated_period, shuffled)
        if not (found or spread[at] or is_simulated(table)):
            found = disorder_of_shared_times(series, _signal(records, at, period), clocked)
        if found:
            text = found.text.replace(" as row ", f" as {table.place} ")
            _refuse(records, found.row, f"{text}; {_advice(records, at, found)}")
        _refuse_skipped_hour(records, series)
    notes = []
    if steps := max(each.steps_back for each in all_series):
        often = "once" if steps == 1 else f"{steps} times"
        notes.append(f"The log's time steps back {often}, so its rows were sorted.")
    counts = {
        reader.signal.name: series.superseded
        for reader, series, is_spread in zip(records.readers, all_series, spread, strict=True)
        if series.superseded and not is_spread
    }
    if counts and clocked:
        notes.append(
            f"Up to {counted(max(counts.values()), 'value')} of {abridged(list(counts))} gave way "
            "to a later row with the same time. Export finer stamps to have them judged."
        )
    return notes


def _signal(records: Records, at: int, period: float) -> Signal:
    reader, (_, values) = records.readers[at], records.series[at].head
    signal = reader.signal
    is_switch = reader.is_switch or bool(np.isin(values[np.isfinite(values)], (-1, 0, 1)).all())
    noise = float(np.nan_to_num(signal.noise))
    return Signal(signal.name, period, noise, not signal.is_input, is_switch, bool(signal.wraps))


def _label(records: Records, at: int) -> Label | None:
    # With no model, a label that is a number has been read as one more signal.
    sources = [records.sources[at]] if records.lenient else records.sources
    used = {column for each in sources for column in (*each.values, *each.times, *each.quality)}
    used |= set() if records.tag is None else {records.tag}
    return series_label(records.table, records.tag, records.sources[at], used)


def _refuse_side_by_side(records: Records, period: float) -> None:
    """With more rows than samples, all those of one series could go unjudged."""
    at, series = max(
        enumerate(records.series), key=lambda each: (each[1].count, np.unique(each[1].head[1]).size)
    )
    crowded = series.repeated or series.spacing_as_written.step < 0.75 * period
    if (
        (crowded or records.stated_period is None)
        and (label := _label(records, at))
        and label.alternates
    ):
        names = abridged([tidy(value)[:40] for value in label.values])
        raise InputError(
            records.table.path,
            f"holds several series, as its rows take turns by {label.column} ({names}); "
            f"{label.advice()}. If they are one, list them all there, between commas",
        )


def _refuse_skipped_hour(records: Records, series: Series) -> None:
    calendar = records.calendar
    for row, time in () if calendar.zoned else series.skipped_hours:
        if any(is_skipped_somewhere(origin + time) for origin in calendar.origins):
            message = (
                "its time skips the hour in which summer time begins in some zones; give "
                "--time-zone, as UTC if these clocks did not change"
            )
            _refuse(records, row, message)


def _advice(records: Records, at: int, found: Disorder) -> str:
    label = _label(records, at)
    several = label.advice() if label else "choose one with --where COLUMN=VALUE"
    mends = [f"if the log holds several plants or runs, {several}"]
    if found.went_back and records.dated and not records.calendar.zoned:
        mends.insert(0, "if the clocks changed, give --time-zone")
    mends.append(
        f"if its stamps are at fault, correct them, or give --map time={ROW} for a row a sample"
    )
    return "; ".join(mends)


def _refuse(records: Records, row: float, message: str) -> None:
    raise InputError(records.table.path, [Problem(f"{records.table.place} {row:.0f}", message)])
