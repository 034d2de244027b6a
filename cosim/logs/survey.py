"""A log read with no model: every numeric column, on the grid that its rows suggest."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fmu_detector.errors import InputError, suggest
from fmu_detector.files import PathLike
from fmu_detector.model.samples import Samples
from fmu_detector.model.types import Model, Settings, Variable

from .columns import TIME_NAMES, bare, key, unit_of
from .layout import _is_data, read_layout
from .log import Log
from .options import LogOptions
from .text_log import read_text_log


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
    warnings: tuple[str, ...] = ()


def survey(
    path: PathLike,
    options: LogOptions | None = None,
    *,
    ignore: Collection[str] = (),
    most: int = 2_000_000,
    purpose: str = "learn",
) -> Survey:
    """All numeric columns but the time and those in ``ignore``, for at most ``most`` samples."""
    options = options or LogOptions()
    stamps = [*TIME_NAMES, key(options.columns.get("time", "time"))]
    layout = read_layout(Path(path), stamps, options.encoding)
    for name in ignore:
        if key(name) not in map(key, layout.headings):
            raise InputError("--ignore", f"'{name}' is no column; {suggest(name, layout.headings)}")
    columns = {
        at: heading
        for at, heading in enumerate(layout.headings)
        if key(heading) not in ("", *stamps, *map(key, ignore))
        and _is_data([row[at] for row in layout.sample if at < len(row)])
    }
    reals = tuple(Variable(bare(heading), unit_of(heading)) for heading in columns.values())
    settings = Settings("", "free", None, 0, 0, "auto", 1, 1, None)
    model = Model("", "", 1.0, True, (), reals, (), (), settings, False, {}, "")
    steps = np.diff(next(read_text_log(Path(path), model, options)).times)
    period = float(f"{np.median(steps[steps > 0]):.6g}") if steps.any() else 1.0
    samples = Log(path, replace(model, sample_time=period), options).whole(most, purpose)
    return Survey(tuple(r.name for r in reals), tuple(r.unit for r in reals), period, samples)
