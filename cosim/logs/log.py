"""A log file, as a stream of a model's samples."""

from collections.abc import Iterator
from pathlib import Path

from fmu_detector.errors import InputError
from fmu_detector.files import PathLike, read_head
from fmu_detector.model.samples import Samples, joined
from fmu_detector.model.types import Model

from .columns import SECONDS
from .dates import ORDERS
from .grid import Grid
from .mat_log import is_mat, read_mat_log
from .options import LARGEST_LOG, LogOptions
from .text_log import read_text_log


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

    def chunks(self) -> Iterator[Samples]:
        read = read_mat_log if self.is_mat else read_text_log
        self.grid = Grid(self.model, self.path)
        return self.grid.samples(read(self.path, self.model, self.options))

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
        grid, period, notes = self.grid, self.model.sample_time, []
        if grid.between:
            notes.append(
                f"{grid.between} samples fell between the log's rows, so their bounds "
                "were widened. "
                f"Record at multiples of {period:g} s for the sharpest detection."
            )
        if samples < 3 <= grid.rows // 10:
            notes.append(
                f"The log's {grid.rows} rows span only {samples} samples of {period:g} s; check "
                "--time-unit."
            )
        return notes
