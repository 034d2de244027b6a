"""Times as a log has them: dates or seconds, with no more digits than its own stamps."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

_MICROSECOND = 1e-6
_MINUTE, _DAY = 60, 86400


class StampFormat(NamedTuple):
    """``origin`` is the Unix time of time 0, for a log with dates. ``resolution`` is the seconds
    in the stamps' last digit, if that is known. Where several rows share a stamp it is
    ``truncated``, and each of them is shown with that one.
    """

    origin: float | None = None
    resolution: float | None = None
    truncated: bool = False

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "StampFormat":
        return cls(summary.get("origin"), **summary.get("stamps", {}))

    def summary(self) -> dict[str, Any]:
        stamps = {"resolution": self.resolution, "truncated": self.truncated}
        return {"origin": self.origin, "stamps": stamps}

    def text(self, time: float) -> str:
        if self.origin is None:
            if self.resolution is not None:
                time = self._rounded(time, min(self.resolution, 1))
                return f"{time:.15g} s"
            return f"{time:.10g} s" if abs(time) < 1e6 else f"{time:.15g} s"
        # Whole days apart, as a float of 10⁹ s cannot hold the microseconds of a sum.
        days, rest = divmod(self.origin, _DAY)
        resolution = self.resolution or _MICROSECOND
        seconds = self._rounded(round(rest, 6) + time, resolution)
        date = datetime(1970, 1, 1) + timedelta(days, seconds)
        if resolution >= _DAY:
            return date.date().isoformat()
        if resolution >= 1:
            return date.isoformat(" ", "minutes" if resolution >= _MINUTE else "seconds")
        text = date.isoformat(" ", "microseconds")
        if self.resolution is None:
            return text.rstrip("0").removesuffix(".")
        return text[: len(text) - 6 - round(math.log10(resolution))]

    def _rounded(self, seconds: float, resolution: float) -> float:
        return math.floor(seconds / resolution + (1e-4 if self.truncated else 0.5)) * resolution
