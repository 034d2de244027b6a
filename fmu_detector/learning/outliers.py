"""Finds the rare faults of a recording, which would otherwise set every bound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..model.types import Array
from ..phrases import abridged

_APART = 3  # an outlier is this many times the size of anything else of its kind
_FAR_APART = 7  # for an equation's error, which may be the plant's doing and not the sensor's
_WIDTH = 5  # the median of five sees through two bad samples in a row


class Faults(NamedTuple):
    spikes: dict[int, NDArray[np.int64]]  # the samples of each Real signal
    late: NDArray[np.int64]  # samples at which every Real signal still had its last value
    blank: NDArray[np.int64]  # samples at which every signal fell to 0

    def left_out(self, reals: Array, switches: Array) -> tuple[Array, Array]:
        reals, switches = reals.copy(), switches.copy()
        reals[:, self.late] = reals[:, self.blank] = switches[:, self.blank] = np.nan
        for signal, samples in self.spikes.items():
            reals[signal, samples] = np.nan
        return reals, switches

    def with_spikes(self, signal: int, samples: NDArray[np.int64]) -> "Faults":
        both = np.union1d(self.spikes.get(signal, samples), samples)
        return self._replace(spikes=self.spikes | {signal: both})

    def notes(self, names: Sequence[str], reals: Array, times: Array) -> list[str]:
        notes = [
            f"Left out as isolated outliers of {names[signal]}: "
            + abridged([f"{reals[signal, at]:.6g} at {times[at]:.10g} s" for at in samples])
            + "."
            for signal, samples in self.spikes.items()
            if len(samples)
        ]
        for rows, kind in (
            (self.late, "late rows, which repeat the row before"),
            (self.blank, "dropouts, in which every signal reads 0"),
        ):
            if len(rows):
                notes.append(
                    f"Left out as {kind}: {abridged([f'{t:.10g} s' for t in times[rows]])}."
                )
        return notes


def _most(count: int) -> int:
    return 3 + count // 2000


def stray_errors(errors: Array) -> NDArray[np.int64]:
    """The samples at which an equation is, for a moment, far further off than ever else."""
    sizes = np.nan_to_num(np.abs(errors))
    order = np.argsort(-sizes)[: min(_most(len(sizes)), int(np.count_nonzero(sizes)) // 50) + 1]
    apart = np.flatnonzero(sizes[order[:-1]] > _FAR_APART * sizes[order[1:]])
    found = np.sort(order[: apart[-1] + 1]) if len(apart) else order[:0]
    return found if (found[2:] - found[:-2] > 2).all() else found[:0]


def find_faults(reals: Array, switches: Array, votes: int = 1) -> Faults:
    """What happens often, or with a pulse of a switch, is the plant's way and no fault.

    An alarm that takes several votes passes over outliers, so then they may be many.
    """
    most = _most(reals.shape[1])
    zero = ~(np.abs(np.vstack([reals, switches % 2])) > 0).any(axis=0)
    found = {
        at: _spikes(values, most + (votes > 1) * len(values) // 25)
        for at, values in enumerate(reals)
    }
    hits = np.bincount(np.concatenate([*found.values(), np.zeros(0, np.int64)]), None, len(zero))
    blank = np.flatnonzero(zero & (hits > 1))
    spikes = {at: unexcused(np.setdiff1d(own, blank), switches) for at, own in found.items()}
    return Faults({at: own for at, own in spikes.items() if len(own)}, _late(reals, most), blank)


def unexcused(samples: NDArray[np.int64], switches: Array) -> NDArray[np.int64]:
    """Without the runs of samples for just which some switch had another level."""
    if not len(samples):
        return samples
    levels = switches % 2
    edges = np.abs(np.diff(levels, prepend=levels[:, :1], append=levels[:, -1:], axis=1)) > 0
    edges = edges[edges.mean(axis=1) < 0.3]  # one that chatters excuses nothing
    runs = np.split(samples, np.flatnonzero(np.diff(samples) > 1) + 1)
    lone = [run for run in runs if not (edges[:, run[0]] & edges[:, run[-1] + 1]).any()]
    return np.concatenate([samples[:0], *lone])


def _spikes(values: Array, most: int) -> NDArray[np.int64]:
    present = np.flatnonzero(np.isfinite(values))
    seen = values[present]
    if len(seen) < 10 * _WIDTH:
        return present[:0]
    windows = sliding_window_view(np.pad(seen, _WIDTH // 2, "reflect"), _WIDTH)
    sizes = np.abs(seen - np.sort(windows, axis=1)[:, _WIDTH // 2])
    steps = np.abs(np.diff(seen))
    # A turn, or a flicker of the last digit, is as large as an ordinary step.
    ordinary = np.median(steps[steps > 0]) if np.count_nonzero(steps) > 5 * most else 0.0
    if not ordinary:
        # A value that is held may chatter as it changes.
        before, after = (np.roll(seen, shift) for shift in (2 * _WIDTH, -2 * _WIDTH))
        sizes[np.abs(after - before) >= sizes] = 0.0
        ordinary = 0.03 * np.abs(seen).max()
    order = np.argsort(-sizes)[: 2 * most + 1]
    apart = np.flatnonzero(sizes[order[:-1]] > _APART * np.maximum(sizes[order[1:]], ordinary))
    for last in apart[::-1]:
        found = np.sort(order[: last + 1])
        if np.count_nonzero(np.diff(found) > 1) < most:
            # The tip of a steep transient stands out too, but so do the steps that lead to it.
            near = np.pad(steps, 3)
            flanks = np.maximum(near[found + 1], near[found + 4])
            paired = np.isin(found - 1, found) | np.isin(found + 1, found)
            return np.compress(paired | (sizes[found] > _APART * flanks), present[found])
    return present[:0]


def _late(reals: Array, most: int) -> NDArray[np.int64]:
    """Rows that stand still amid motion, where the next row makes up for it."""
    steps = np.diff(reals, axis=1)
    if steps.shape[1] < 3:
        return np.zeros(0, np.int64)
    before, still, after = steps[:, :-2], steps[:, 1:-1], steps[:, 2:]
    stalled = ~(np.abs(still) > 0).any(axis=0) & ((before != 0) & (still == 0)).any(axis=0)
    caught_up = ((before * after > 0) & (np.abs(after) > 1.5 * np.abs(before))).any(axis=0)
    found = np.flatnonzero(stalled & caught_up) + 2
    return found if np.count_nonzero(stalled) <= 3 * most and len(found) <= most else found[:0]
