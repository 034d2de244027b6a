"""A log read with no model: every numeric column, on the grid that its rows suggest."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fmu_detector.errors import InputError, suggest
from fmu_detector.files import PathLike
from fmu_detector.model.samples import Samples
from fmu_detector.model.types import Array, Variable

from .formats.detect import open_table
from .formats.matlab import described_units
from .headings import bare, candidates, tidy
from .log import collect
from .options import LogOptions, checked
from .sampling.grid import Grid
from .sampling.records.columns import ROLES, Columns
from .sampling.records.reader import Records
from .sampling.records.values import Values
from .sampling.resampling import Role
from .sampling.series import Series
from .sampling.simulated import is_simulated, is_solver_variable, without_aliases
from .sampling.spacing import estimate_period


@dataclass(frozen=True)
class Survey:
    """``samples.signals`` has a row for each name, in the file's order. NaN is a missing value.

    A name is the column's heading without its unit. ``Log`` finds the column again under any name
    with the same letters and digits. A unit is "" if the log states none. A switch reads 0 or 1.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    sample_time: float
    samples: Samples
    offsets: Array  # by how many sample times each sample's row comes after it
    words: tuple[Mapping[float, float], ...]  # what the user says that each column's codes mean
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    pruned: bool = False  # a simulation's aliases and parameters were left out

    def of(self, rows: list[int]) -> "Survey":
        slack = self.samples.slack
        return replace(
            self,
            names=tuple(self.names[at] for at in rows),
            units=tuple(self.units[at] for at in rows),
            words=tuple(self.words[at] for at in rows),
            samples=self.samples._replace(
                signals=self.samples.signals[rows], slack=None if slack is None else slack[rows]
            ),
        )


def survey(
    path: PathLike,
    options: LogOptions | None = None,
    *,
    only: Collection[str] = (),
    ignore: Collection[str] = (),
    sample_time: float | None = None,
    most: int = 2_000_000,
    purpose: str = "learn",
) -> Survey:
    """The columns in ``only``, or else all that can be signals, for at most ``most`` samples."""
    options, path = checked(options), Path(path)
    table = open_table(path, [*options.columns.values()], options)
    found = Columns(
        table, (), {n: c for n, c in options.columns.items() if n in ROLES}, status=options.status
    )

    def places_of(flag: str, name: str) -> list[int]:
        if places := candidates(name, found.available):
            return places
        raise InputError(
            flag, f"'{name}' is no column; {suggest(name, map(tidy, found.available))}"
        )

    names = {
        places_of("--map", column)[0]: name
        for name, column in options.columns.items()
        if name not in ROLES
    }
    ignored = {at for name in ignore for at in places_of("--ignore", name)}
    prune = is_simulated(table) and not only
    if prune:
        ignored |= {at for at, heading in enumerate(found.available) if is_solver_variable(heading)}
    chosen = dict.fromkeys([*(places_of("--only", name)[0] for name in only), *names])
    places = [at for at in (chosen if only else found.numeric()) if at not in ignored]
    called = [names.get(at, bare(found.available[at])) for at in places]
    for name in options.status.keys() - set(called):
        raise InputError("--status", f"'{name}' is not a signal; {suggest(name, called)}")
    sources = found.at(places, called)
    readers = [
        Values(Variable(name), False, source.heading, options.words)
        for name, source in zip(called, sources, strict=True)
    ]
    if not readers:
        raise InputError(path, "has no columns of numbers beside its time")
    records = Records(table, found.tag, sources, readers, options, sample_time, lenient=True)
    kept = [at for at, s in enumerate(records.series) if s.count and at not in records.failures]
    # A column that cannot be read is left out only if it was not asked for, and others remain.
    if records.failures and (only or all(_is_switch(records.series[at]) for at in kept)):
        numeric = (e for at, e in records.failures.items() if only or found.tag is None or not kept)
        for error in numeric:
            raise error
    if not kept:
        raise InputError(path, "holds no values")
    series, signals = [records.series[at] for at in kept], [readers[at].signal.name for at in kept]
    for name in options.on_change.keys() - set(signals):
        raise InputError("--on-change", f"'{name}' is not a signal; {suggest(name, signals)}")
    roles = [
        Role(
            is_switch=_is_switch(each),
            deadband=options.on_change.get(name),
            pulses=False,
            nearest=True,
        )
        for each, name in zip(series, signals, strict=True)
    ]
    longest = max(series, key=lambda s: s.count)
    period = sample_time or estimate_period(longest.head[0], records.dated) or 1.0
    grid = Grid(records, series, roles, period)
    samples = collect(grid.samples(len(series)), path, most, purpose)
    for values, role in zip(samples.signals, roles, strict=True):
        if role.is_switch:
            np.abs(values, out=values)
    left_out = (
        f"{readers[at].signal.name} was left out: {error.problems[0]}."
        for at, error in records.failures.items()
    )
    described = described_units(table)
    units = tuple(readers[at].unit or described.get(sources[at].heading, "") for at in kept)
    notes = *grid.notes(), *left_out, *filter(None, [grid.interval_note() if sample_time else ""])
    if converted := [f"{r.signal.name} {r.conversion_text()}" for r in readers if r.conversions]:
        notes = *notes, f"Converted: {'; '.join(converted)}."
    words = tuple(readers[at].numbered() for at in kept)
    whole = Survey(
        tuple(signals),
        units,
        period,
        samples,
        grid.offsets(samples.numbers),
        words,
        notes,
        is_simulated(table),
    )
    if not prune or not (varying := without_aliases(signals, samples.signals)):
        return whole
    note = (
        "This is a simulation's result, so its parameters, derivatives and aliases were left out. "
        "If the rest holds more than the real plant measures, name its signals with --only."
    )
    return replace(whole.of(varying), warnings=(note, *whole.warnings), pruned=True)


def _is_switch(series: Series) -> bool:
    """Its values are 0, and either 1 or −1. A constant −1 is taken for a number."""
    levels: set[float] = set()
    for _, values in series.points():
        levels.update(np.unique(values[np.isfinite(values)])[:3].tolist())
        if not (levels <= {0, 1} or levels <= {0, -1}):
            return False
    return levels != {-1}
