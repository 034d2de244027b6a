"""One signal's time series, put in order of time by an external merge sort.

The points wait in a temporary file, in sorted blocks that are merged as they are read. So memory
use is constant whether a log runs forwards, backwards, or one tag after another.
"""

import tempfile
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fmu_detector.errors import InputError
from fmu_detector.model.types import Array

from .spacing import Points, Spacing, spacing

BLOCK = 2**15  # points
_POINTS_IN_MEMORY = 2**20  # in the open blocks of all series
_POINT = 24  # bytes: its time, its value and its row
_MOST_NOTED = 1000  # steps back, and skipped hours


class Spool:
    def __init__(self, series: int) -> None:
        self.block = min(BLOCK, max(_POINTS_IN_MEMORY // series, 256))
        self.file = tempfile.SpooledTemporaryFile(2**22)  # noqa: SIM115

    def __del__(self) -> None:
        self.file.close()

    def write(self, points: Array) -> int:
        start = self.file.seek(0, 2)
        try:
            self.file.write(points.T.tobytes())
            self.file.flush()
        except OSError as error:
            raise InputError(
                tempfile.gettempdir(),
                f"cannot hold the log's values ({error.strerror}); set TMPDIR to a larger folder",
            ) from None
        return start // _POINT

    def read(self, start: int, count: int) -> Array:
        self.file.seek(_POINT * start)
        return np.frombuffer(self.file.read(_POINT * count)).reshape(-1, 3).T.copy()


class Series:
    """Points with one time keep the file's order, or its reverse if the newest come first."""

    def __init__(self, spool: Spool) -> None:
        self.spool = spool
        self.count = self.steps_back = 0
        self.first, self.last = np.inf, -np.inf
        self.descending = False
        self._blocks: list[tuple[int, int, float, float]] = []  # start, stop, first and last time
        self._open: list[Array] = []
        self._open_count = 0
        self.spacing_as_written = Spacing(np.inf, False, 1)
        self.longest_step = 0.0  # between the first points, in the file's order
        self.skipped_hours: list[tuple[float, float]] = []  # the row after each, and its middle
        self._steps_back: list[tuple[float, float]] = []  # the row, and by how much
        self._previous, self._furthest, self._ties = np.nan, -np.inf, 0

    @property
    def size(self) -> int:
        return self.count + self._open_count

    def add(self, times: Array, values: Array, rows: Array) -> None:
        self._open.append(np.array([times, values, rows]))
        self._open_count += len(times)
        if self._open_count >= self.spool.block:
            self.flush()

    def flush(self) -> None:
        if not self._open_count:
            return
        points = np.hstack(self._open)
        self._open, self._open_count = [], 0
        if not self.count:
            self._infer_order(np.diff(points[0]))
        self._follow(points)
        if self.descending:
            points = points[:, ::-1]
        if (points[0, 1:] < points[0, :-1]).any():
            points = points[:, np.argsort(points[0], kind="stable")]
        start, times = self.spool.write(points), points[0]
        self._blocks.append((start, start + len(times), float(times[0]), float(times[-1])))
        self.count += len(times)
        self.first, self.last = min(self.first, times[0]), max(self.last, times[-1])

    def _infer_order(self, steps: Array) -> None:
        self.descending = bool(np.sign(steps).sum() < 0)
        onward = (-steps if self.descending else steps).clip(0)
        self.spacing_as_written = spacing(np.cumsum(np.append(0, onward)))
        self.longest_step = float(onward.max(initial=0))

    def _follow(self, points: Array) -> None:
        """Notes the jumps in the file's order, and negates the row of each point that is late."""
        times, rows = -points[0] if self.descending else points[0], points[2]
        steps = np.diff(times, prepend=self._previous)
        self.steps_back += int(np.count_nonzero(steps < 0))
        self._ties += int(np.count_nonzero(steps == 0))
        for at in np.flatnonzero(steps < 0)[: _MOST_NOTED - len(self._steps_back)]:
            self._steps_back.append((rows[at], -steps[at]))
        usual, regular, _ = self.spacing_as_written
        if regular and usual <= 3600:
            skips = np.flatnonzero(np.abs(steps - 3600 - usual) < min(usual / 2 + 1, 900))
            for at in skips[: _MOST_NOTED - len(self.skipped_hours)]:
                middle = times[at] - steps[at] / 2
                self.skipped_hours.append((rows[at], -middle if self.descending else middle))
        furthest = np.maximum(np.maximum.accumulate(times), self._furthest)
        rows[times < furthest] *= -1
        self._previous, self._furthest = times[-1], furthest[-1]

    def step_back(self, row: float) -> tuple[float, float]:
        """The last one up to a row: its own row, and its size."""
        return max(
            (each for each in self._steps_back if each[0] <= row), default=self._steps_back[0]
        )

    def points(self) -> Iterator[Points]:
        return ((times, values) for times, values, _ in self.numbered_points())

    def numbered_points(self) -> Iterator[Array]:
        """Times, values and rows. A row is negative if the file has a later time before it."""
        blocks = np.array(self._blocks[::-1] if self.descending else self._blocks).reshape(-1, 4)
        cursors, stops = blocks[:, :2].T.astype(np.int64)
        next_times, last_times = blocks[:, 2:].T.copy()
        while (cursors < stops).any():
            cutoff = last_times[next_times.argmin()]
            near = np.flatnonzero(next_times <= cutoff)
            size = max(self.spool.block // len(near), 256)
            pieces = [
                self.spool.read(cursors[at], min(size, stops[at] - cursors[at])) for at in near
            ]
            for at, (times, _, _) in zip(near, pieces, strict=True):
                if cursors[at] + len(times) < stops[at]:
                    cutoff = min(cutoff, times[-1])
            taken, more = [], False
            for at, piece in zip(near, pieces, strict=True):
                # Points at the cutoff wait for those of an earlier block, to keep their order.
                count = int(np.searchsorted(piece[0], cutoff, "left" if more else "right"))
                taken.append(piece[:, :count])
                cursors[at] += count
                done = cursors[at] == stops[at]
                next_times[at] = np.inf if done else self.spool.read(cursors[at], 1)[0, 0]
                more |= next_times[at] == cutoff
            points = np.hstack(taken)
            yield points[:, np.argsort(points[0], kind="stable")] if len(near) > 1 else points

    @cached_property
    def head(self) -> Points:
        """The first points, from which the sampling and storage of the series are inferred."""
        parts, count = [np.zeros((2, 0))], 0
        for points in self.points():
            parts.append(np.array(points))
            if (count := count + len(points[0])) >= self.spool.block:
                break
        times, values = np.hstack(parts)[:, : self.spool.block].copy()
        return times, values

    @property
    def repeated(self) -> int:
        """The points that are followed by another with the same time."""
        return self._shared[0]

    @property
    def superseded(self) -> int:
        """Those of them whose value differs from that other's."""
        return self._shared[1]

    @cached_property
    def _shared(self) -> tuple[int, int]:
        repeated = superseded = 0
        last = np.full((3, 1), np.nan)
        for points in self.numbered_points() if self._ties or self.steps_back else ():
            steps, changes, _ = np.diff(both := np.hstack([last, points]))
            repeated += int(np.count_nonzero(steps == 0))
            superseded += int(np.count_nonzero((steps == 0) & (np.abs(changes) > 0)))
            last = both[:, -1:]
        return repeated, superseded
