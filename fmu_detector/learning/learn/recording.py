"""From the logs' columns to the signals that are learnt from, and back to a detector's samples."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model.builder import DEFAULT_SETTLING
from ...model.samples import Samples, joined
from ...model.types import Array, Model
from ...phrases import counted, listed
from ...runtime.verdict.detector import LONGEST_GAP
from ..outliers import NO_FAULTS, Faults, find_faults
from ..signals import FEWEST_SAMPLES, MOST_CODES, Recording, Signal, are_codes, kind_of
from .findings import LearnSettings

MOST_SENSORS = 200


class Column(NamedTuple):
    name: str
    unit: str
    noise: float | None  # None where the user states none
    resolution: float
    path: str  # the heading, where it is not the name
    words: Mapping[float, float]  # the levels that the user gives to a switch's codes


class Rows(NamedTuple):
    """One log, with a row of ``samples.signals`` for each column."""

    samples: Samples
    offsets: Array  # by how many sample times each sample's row comes after it


def make_recording(
    columns: Sequence[Column],
    logs: Sequence[Rows],
    period: float,
    settings: LearnSettings,
    source: str,
    notes: list[str],
) -> tuple[Recording, Faults, dict[str, Array]]:
    """The logs without their faults, those faults, and the Real signals as they were."""
    _, _, values, slack = joined([log.samples for log in logs])
    slacks = {} if slack is None else {c.name: s for c, s in zip(columns, slack, strict=True)}
    values[~(np.abs(values) < 1e30)] = np.nan
    if (count := values.shape[1]) < FEWEST_SAMPLES:
        raise InputError(
            source,
            f"holds {counted(count, 'sample')}, but learn needs {FEWEST_SAMPLES}; record more",
        )
    steps = np.concatenate([np.diff(log.samples.numbers, prepend=-np.inf) for log in logs])
    # The detector judges none of a log's first samples, in which a simulation has start values.
    for start in np.flatnonzero(np.isinf(steps)):
        values[:, start : start + DEFAULT_SETTLING] = np.nan
    enough = np.isfinite(values).sum(axis=1) >= FEWEST_SAMPLES // 2
    if sparse := [column.name for column, ok in zip(columns, enough, strict=True) if not ok]:
        notes.append(f"Not watched, as the log has too few values of them: {listed(sparse)}.")
    columns, values = list(compress(columns, enough)), values[enough]
    codes = [_decode(column, row) for column, row in zip(columns, values, strict=True)]
    real = np.array(
        [len(levels := _levels(row)) == 1 or not _is_coded(levels) for row in values], bool
    )
    faults = NO_FAULTS if settings.simulated else find_faults(values[real], values[~real])
    raw = {columns[at].name: values[at].copy() for at in np.flatnonzero(real)}
    values[real], values[~real] = faults.left_out(values[real], values[~real])
    signals = [
        Signal(c.name, c.unit, kind_of(row), row, c.noise or 0.0, c.resolution, {}, c.path, own)
        for c, row, own in zip(columns, values, codes, strict=True)
    ]
    if (moving := sum(signal.kind != "constant" for signal in signals)) > MOST_SENSORS:
        raise InputError(
            source,
            f"has {moving} signals that move, but learn takes {MOST_SENSORS}; leave some out with "
            "--ignore, or learn a model for each part of the plant",
        )
    taken = {column.name for column in columns}
    signals += [mode for signal in signals for mode in _modes(signal) if mode.name not in taken]
    offsets = np.concatenate([log.offsets for log in logs])
    return Recording(tuple(signals), steps, period, settings.caution, offsets, slacks), faults, raw


def _levels(values: Array) -> Array:
    return np.unique(values[np.isfinite(values)])


def _is_coded(levels: Array) -> bool:
    return len(levels) <= MOST_CODES and are_codes(levels)


def _decode(column: Column, values: Array) -> dict[float, bool]:
    """Turn a switch's codes into 0 and 1, in place, and return them. The higher means on."""
    levels = _levels(values)
    meanings = {code: column.words.get(code, code) for code in levels[: 2 * MOST_CODES].tolist()}
    if len(meanings) < len(levels) or set(meanings.values()) != {0, 1}:
        if len(levels) != 2 or not are_codes(levels):
            return {}
        meanings = dict(zip(levels.tolist(), (0.0, 1.0), strict=True))
    if all(code == level for code, level in meanings.items()):
        return {}
    on = [code for code, level in meanings.items() if level]
    values[:] = np.where(np.isnan(values), np.nan, np.isin(values, on))
    return {code: bool(level) for code, level in meanings.items()}


def _modes(signal: Signal) -> Iterator[Signal]:
    """A command with three codes gives a switch for each, which is on while it has that code."""
    if signal.kind != "command" or not _is_coded(levels := _levels(signal.values)):
        return
    for level in levels.tolist():
        word = f"{level:g}".replace("-", "minus_")
        yield Signal(
            f"{signal.name}_is_{word}",
            "",
            "switch",
            np.where(np.isnan(signal.values), np.nan, signal.values == level),
            path=signal.path or signal.name,
            codes={code: code == level for code in levels.tolist()},
            mode_of=signal.name,
        )


def detector_samples(recording: Recording, model: Model) -> Samples:
    """The recording as ``monitor`` would give it to this model, but for its faults."""
    steps = np.minimum(recording.steps, LONGEST_GAP + 2).astype(np.int64)
    numbers, offsets = np.cumsum(steps) - steps[0], recording.offsets
    values = {signal.name: signal.values for signal in recording.signals}
    signals = np.array([values[signal.name] for signal in model.signals])
    # A switch is in doubt at a sample that lies between two rows in which it differs.
    for levels in signals[len(model.reals) :] if offsets.any() else ():
        other = np.where(offsets > 0, np.roll(levels, 1), np.roll(levels, -1))
        levels[(offsets != 0) & (other != levels)] = np.nan
    slack = None
    if recording.slack and model.reals:
        slack = np.array([recording.slack[real.name] for real in model.reals])
        for own, real in zip(slack, model.reals, strict=True):
            rate = model.document["states"].get(real.name, {}).get("disturbance", np.inf)
            np.fmax(own, -rate * np.where(offsets, np.abs(offsets), np.inf), out=own)
    return Samples(numbers, numbers * model.sample_time, signals, slack)
