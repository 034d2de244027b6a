"""A log file, as a stream of a model's samples."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fmu_detector.errors import InputError
from fmu_detector.files import PathLike, read_head
from fmu_detector.model.samples import Samples, joined
from fmu_detector.model.types import Array, Model

from .columns import SECONDS
from .dates import ORDERS
from .grid import Grid
from .mat_log import is_mat, read_mat_log
from .options import LARGEST_LOG, LogOptions
from .text_log import read_text_log

log = logging.getLogger("fmu_detector")

_SPARSE = 10  # samples between rows


class Log:
    def __init__(self, path: PathLike, model: Model, options: LogOptions | None = None) -> None:
        self.path, self.model, self.options = Path(path), model, options or LogOptions()
        for flag, value, choices in (
            ("--decimal", self.options.decimal, (".", ",")),
            ("--date-order", self.options.date_order, ORDERS),
            ("--time-unit", self.options.time_unit, tuple(SECONDS)),
        ):
            if value is not None and value not in choices:
                raise InputError(flag, f"must be one of {' '.join(choices)}, but is {value!r}")
        self.is_mat = is_mat(read_head(self.path, 32))
        if not self.path.is_file():
            raise InputError(path, "is a pipe or a device; save the log to a file first")
        if self.path.stat().st_size > LARGEST_LOG:
            raise InputError(path, "is larger than 1 TiB, the limit; split it")
        self.grid = Grid(model, path)
        self.first: Samples | None = None
        self.sparse_note: str | None = None

    def chunks(self) -> Iterator[Samples]:
        read = read_mat_log if self.is_mat else read_text_log
        self.grid = Grid(self.model, self.path)
        for number, chunk in enumerate(
            self.grid.samples(read(self.path, self.model, self.options))
        ):
            if not number:
                self.first, self.sparse_note = chunk, _sparse_note(chunk)
                if self.sparse_note:  # said at once, as such gaps take long to predict
                    log.warning("%s", self.sparse_note)
            yield chunk

    def rounding(self) -> list[str]:
        """Signals that are rounded more coarsely than the model allows for."""
        signals = self.first.signals if self.first else ()
        return [
            f"{real.name} looks rounded to {grain:g}, which can raise the alarm; "
            "if so, give that as its resolution in the model."
            for real, values in zip(self.model.reals, signals, strict=False)
            if not real.is_input
            and (grain := _grain(values)) > max(real.resolution, real.noise / 5)
        ]

    def whole(self, most: int, purpose: str) -> Samples:
        parts, count = [], 0
        for chunk in self.chunks():
            count += len(chunk.numbers)
            if count > most:
                raise InputError(
                    self.path,
                    f"has more than {most} samples, the limit of {purpose}; use a part of it",
                )
            parts.append(chunk)
        return joined(parts)

    def warnings(self, samples: int) -> list[str]:
        """What the user should know about how the rows became ``samples`` samples."""
        grid, period = self.grid, self.model.sample_time
        if grid.interval and not self.sparse_note and samples >= 3:
            rows = period / grid.interval  # to a sample
            if abs(rows - round(rows)) > 0.01 * rows:
                return [
                    f"The log's interval is {grid.interval:.6g} s, but the model's sample time is "
                    f"{period:g} s. Record or simulate with an interval of {period:g} s."
                ]
        notes = [self.sparse_note] if self.sparse_note else []
        if grid.between:
            notes.append(
                f"{grid.between} samples fell between the log's rows, so their bounds "
                "were widened, and a switch that changed there counts as missing. "
                f"Record at multiples of {period:g} s for the sharpest detection."
            )
        if samples < 3 <= grid.rows // 10:
            notes.append(
                f"The log's {grid.rows} rows span only {samples} samples of {period:g} s; check "
                "--time-unit."
            )
        return notes


def _sparse_note(chunk: Samples) -> str | None:
    steps = np.diff(chunk.numbers)
    if len(steps) < 3 or (usual := np.median(steps)) < _SPARSE:
        return None
    return (
        f"The log's rows are {usual:.0f} samples apart, so little can be judged; "
        "check --time-unit and the model's sample_time."
    )


def _grain(values: Array) -> float:
    """The decimal place that the values are rounded to, or 0 if they show none."""
    values = np.unique(values[np.abs(values) < 1e9])
    if len(values) < 10:
        return 0
    for grain in (1, 0.1, 0.01, 0.001):
        if np.abs(values / grain - np.round(values / grain)).max() < 1e-6:
            return grain
    return 0
