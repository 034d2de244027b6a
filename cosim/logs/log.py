"""A log file, as a stream of a model's samples."""

import logging
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fmu_detector.errors import InputError, suggest
from fmu_detector.files import PathLike
from fmu_detector.model.samples import Samples, joined
from fmu_detector.model.types import Array, Model
from fmu_detector.phrases import counted, listed

from .formats.detect import open_table
from .headings import tidy
from .options import LogOptions, checked
from .sampling.grid import Grid
from .sampling.records.columns import Columns
from .sampling.records.reader import Records
from .sampling.records.values import Values
from .sampling.resampling import Role
from .sampling.scale import out_of_scale
from .sampling.simulated import is_simulated
from .sampling.slow import SlowResampler
from .sampling.travel import travel

log = logging.getLogger("fmu_detector")

_LONG_WAIT = 10**6  # samples


class Log:
    """The file is read once, when its samples are first asked for.

    An ``ignored`` signal is not read, and needs no column: all its values are missing.
    """

    def __init__(
        self,
        path: PathLike,
        model: Model,
        options: LogOptions | None = None,
        ignored: Collection[str] = (),
    ) -> None:
        self.path, self.model, self.options = Path(path), model, checked(options)
        names, chosen = [signal.name for signal in model.signals], self.options.columns
        for name in self.options.on_change.keys() - set(names):
            raise InputError("--on-change", f"'{name}' is not a signal; {suggest(name, names)}")
        paths = {signal.name: signal.path for signal in model.signals if signal.path}
        likely = [*names, *chosen.values(), *paths.values()]
        self.table = open_table(self.path, likely, self.options)
        self._found = Columns(self.table, names, chosen, paths, ignored, self.options.status)
        self._sources = self._found.sources()
        self._read = [at for at, name in enumerate(names) if name not in ignored]
        self.columns = {
            names[at]: tidy(source.heading)
            for at, source in zip(self._read, self._sources, strict=True)
        }
        self._first: Samples | None = None

    @cached_property
    def grid(self) -> Grid:
        model, options = self.model, self.options
        readers = [
            Values(model.signals[at], at >= len(model.reals), source.heading, options.words)
            for at, source in zip(self._read, self._sources, strict=True)
        ]
        period = model.sample_time
        records = Records(self.table, self._found.tag, self._sources, readers, options, period)
        if records.calendar.zoned:
            log.info("Dates are shown in UTC.")
        grid = Grid(records, records.series, list(self._roles()), period)
        if grid.last > _LONG_WAIT + 10 * grid.rows and (note := grid.interval_note()):
            log.warning("%s", note)  # said at once, as such gaps take long to predict
        return grid

    @cached_property
    def out_of_scale(self) -> dict[str, str]:
        """The signals that lie orders of magnitude from the model, each with the likely cause."""
        causes = {
            self.model.reals[at].name: out_of_scale(
                self.model, at, series, is_simulated(self.table)
            )
            for at, series in zip(self._read, self.grid.series, strict=False)
            if at < len(self.model.reals)
        }
        return {name: cause for name, cause in causes.items() if cause}

    def chunks(self, without: Collection[str] = ()) -> Iterator[Samples]:
        """The signals in ``without`` are missing throughout."""
        missing = [at for at, signal in enumerate(self.model.signals) if signal.name in without]
        reals = [at for at in self._read if at < len(self.model.reals)]
        for chunk in self.grid.samples(len(reals)):
            if len(self._read) < len(self.model.signals):
                chunk = self._with_ignored(chunk, reals)
            chunk.signals[missing] = np.nan
            self._first = self._first or chunk
            yield chunk

    def _with_ignored(self, chunk: Samples, reals: list[int]) -> Samples:
        signals = np.full((len(self.model.signals), len(chunk.numbers)), np.nan)
        signals[self._read], slack = chunk.signals, None
        if chunk.slack is not None and reals:
            slack = np.zeros((len(self.model.reals), len(chunk.numbers)))
            slack[reals] = chunk.slack
        return chunk._replace(signals=signals, slack=slack)

    def whole(self, most: int, purpose: str) -> Samples:
        log.info("Columns: %s", ", ".join(f"{n} = {c}" for n, c in self.columns.items()))
        for reader in self.grid.records.readers:
            if reader.conversions:
                log.info("Converted %s %s.", reader.signal.name, reader.conversion_text())
        return collect(self.chunks(), self.path, most, purpose)

    def provenance(self) -> dict[str, dict[str, Any]]:
        """For each signal: its column, its units that were converted, the samples at which it kept
        an earlier value, and the values that gave way to a later row with the same time.
        """
        grid = self.grid
        return {
            name: {
                "column": column,
                "held": int(resampler.held),
                "superseded": grid.superseded(series),
                "conversions": [
                    {"from": unit, "to": reader.unit, "factor": factor, "offset": offset}
                    for unit, (factor, offset) in reader.conversions.items()
                ],
            }
            for (name, column), resampler, series, reader in zip(
                self.columns.items(),
                grid.resamplers,
                grid.series,
                grid.records.readers,
                strict=False,
            )
        }

    def time_units(self) -> list[str]:
        """Those of the time columns that were converted to seconds."""
        return sorted({each.converted_from for each in self.grid.records.stamps.values()} - {""})

    def status_advice(self) -> list[str]:
        return [
            f"The column {heading} was not read. If it marks bad values, give --map "
            f"quality={heading!r}."
            for heading in self._found.unread_status(self._sources)[:1]
        ]

    def warnings(self, samples: int) -> list[str]:
        """What the user should know about how the rows became ``samples`` samples."""
        grid, period = self.grid, self.model.sample_time
        notes = [f"{cause}." for cause in self.out_of_scale.values()] + grid.notes()
        rows = grid.rows
        if samples < 3 <= rows // 10:
            notes.append(
                f"The log's {rows} rows span only {counted(samples, 'sample')} of {period:g} s; "
                "check --time-unit."
            )
        elif interval := grid.interval_note():
            notes.append(interval)
        elif 20 * (widened := max(t.widened * (t.noise > 0) for t in grid.resamplers)) > samples:
            notes.append(
                f"At {widened} of {counted(samples, 'sample')}, which fell between the log's rows, "
                f"the bounds grew by over half the noise. Record at multiples of {period:g} s for "
                "the sharpest detection."
            )
        left_out = {
            name: each.left_out
            for name, each in zip(self.columns, grid.resamplers, strict=False)
            if isinstance(each, SlowResampler) and each.left_out > 1  # the first may be an old one
        }
        if left_out:
            counts = listed([f"{count} readings of {name}" for name, count in left_out.items()])
            notes.append(
                f"{counts} were left out: they may have been taken between samples, and the "
                f"model's ranges do not limit closely how far {listed(list(left_out))} moved "
                f"meanwhile. Record at multiples of {period:g} s, or give the states and inputs "
                "ranges."
            )
        return notes

    def holding_advice(self, scarce: list[str]) -> list[str]:
        """Suggests --on-change for signals with few values, if those could be their changes."""
        names = [
            name
            for name, resampler, series in zip(
                self.columns, self.grid.resamplers, self.grid.series, strict=False
            )
            if name in scarce
            and not resampler.holds
            and not resampler.repeats
            and resampler.role.every == 1
            and np.isfinite(series.head[1]).any()
        ]
        return [
            f"If {listed(names)} {'are' if names[1:] else 'is'} stored on change, say so: "
            f"--on-change {name}=DEADBAND holds a value until the next."
            for name in names[:1]
        ]

    def clock_advice(self, gaps: list[int]) -> list[str]:
        """Suggests --time-zone for a gap, given in samples, that summer time may explain."""
        calendar, period = self.grid.records.calendar, self.model.sample_time
        if calendar.origin is None or calendar.zoned or round(3600 / period) not in gaps:
            return []
        return ["A gap is just one hour long. If the clocks changed there, give --time-zone."]

    def rounding(self) -> list[str]:
        """Signals that are rounded more coarsely than the model allows for."""
        signals = self._first.signals if self._first and not self.model.fitted else ()
        rounded = [
            f"{real.name} looks rounded to {step:g}"
            for real, values in zip(self.model.reals, signals, strict=False)
            if not real.is_input
            and (step := _resolution(values)) > max(real.resolution, real.noise / 5)
        ]
        advice = "which can raise the alarm; if so, give that as the resolution in the model"
        return [f"{listed(rounded)}, {advice}."] if rounded else []

    def may_be_cut_at(self, time: float) -> bool:
        """Whether this is the time of a last row that has no line end."""
        last = self.grid.time(self.grid.records.last_row_time)
        return self.table.open_ended and abs(time - last) < self.model.sample_time

    def _roles(self) -> Iterator[Role]:
        model, stated = self.model, self.options.on_change
        # Where a sensor is stored on change, so are the rows, and all else holds between them.
        sensors = {real.name for real in model.reals if not real.is_input}
        sparse = bool(sensors & stated.keys() & self.columns.keys())
        for at in self._read:
            signal, is_switch = model.signals[at], at >= len(model.reals)
            usual = 0.0 if sparse and (is_switch or signal.is_input) else None
            yield Role(
                is_switch,
                signal.is_input,
                float(np.nan_to_num(signal.noise)),
                _disturbance(model, at),
                float(stated[signal.name]) if signal.name in stated else usual,
                model.input_acts_after,
                wraps=signal.wraps,
                every=signal.every,
                travel=travel(model, at) if signal.wraps or signal.every > 1 else np.inf,
                nearest=model.nearest_rows,
            )


def collect(chunks: Iterator[Samples], path: Path, most: int, purpose: str) -> Samples:
    parts, count = [], 0
    for chunk in chunks:
        count += len(chunk.numbers)
        if count > most:
            raise InputError(
                path, f"has more than {most} samples, the limit of {purpose}; use a part of it"
            )
        parts.append(chunk)
    return joined(parts)


def _disturbance(model: Model, signal: int) -> float:
    """The most that the disturbance moves a signal in one sample."""
    moves = [
        np.abs(relation.C) @ mode.disturbance * (model.sample_time if each.continuous_time else 1)
        for each in model.automata
        for mode in each.modes
        for relation in mode.outputs
        if relation.signal == signal and mode.is_linear  # a nonlinear mode's bound is too loose
    ]
    return float(np.nan_to_num(moves).max(initial=0))


def _resolution(values: Array) -> float:
    """The decimal place that the values are rounded to, or 0 if they show none."""
    values = np.unique(values[np.abs(values) < 1e9])
    if len(values) < 10:
        return 0
    for step in (1, 0.1, 0.01, 0.001):
        if np.abs(values / step - np.round(values / step)).max() < 1e-6:
            return step
    return 0
