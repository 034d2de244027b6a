"""What a user can say about a log where the file does not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fmu_detector.model.types import Array

LARGEST_LOG = 2**40
MOST_COLUMNS = 100_000


@dataclass(frozen=True)
class LogOptions:
    """``columns`` maps a signal's name, or ``time``, to its column; ``time`` may map to ``ROW``.

    ``decimal`` is "." or ","; ``date_order`` is "dmy", "mdy" or "ymd"; ``time_unit`` is that of
    a numeric time column (ms, s, min, h or d); ``encoding`` is any that Python knows.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    encoding: str | None = None


class Rows(NamedTuple):
    """Some of a log's rows. ``values`` has a row for each signal; ``lines`` are the file's."""

    times: Array
    values: Array
    lines: Array
    precision: float = 2.0**-52  # of the times, relative to their size
    origin: float | None = None  # for dates: the Unix time at which ``times`` is 0
