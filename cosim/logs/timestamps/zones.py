"""Time zones: their names, and the hours that a change of the clocks doubles or skips."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from fmu_detector.model.types import Array

_UTC_OFFSETS = {
    0: "z utc gmt ut wet", 1: "cet mez bst west", 2: "cest mesz eet sast", 3: "eest msk",
    5.5: "ist", 8: "hkt sgt awst", 9: "jst kst", 9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt",
    12: "nzst", 13: "nzdt", -3: "brt adt", -4: "edt ast", -5: "est cdt", -6: "cst mdt",
    -7: "mst pdt", -8: "pst akdt", -9: "akst", -10: "hst",
}  # fmt: skip
ZONES = {name: 3600 * hours for hours, names in _UTC_OFFSETS.items() for name in names.split()}
# The tz database also uses these for Ireland and Israel, China, Cuba and the Philippines.
AMBIGUOUS = ("ist", "cst", "cdt", "pst")
# One for each common rule of summer time.
_SUMMER_TIMES = (
    "Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney",
    "Pacific/Auckland", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo",
)  # fmt: skip
_QUARTER = 900  # seconds; clocks change at multiples of it


def local_offsets(zone: ZoneInfo, local: Array, name: str = "") -> tuple[Array, Array]:
    """The zone's offset at each local time, the first and the second time that the clocks show it.

    They differ only in an hour that comes twice, and not even there if the zone's ``name`` tells.
    """
    quarters, which = np.unique(local // _QUARTER, return_inverse=True)
    offsets = []
    for quarter in quarters.tolist():
        both = _both_times(zone, _QUARTER * quarter)
        both = [each for each in both if (each.tzname() or "").lower() == name] or both
        offsets.append((_offset(both[0]), min(map(_offset, both))))
    first, second = np.array(offsets)[which].T
    return first, second


def is_skipped_somewhere(local: float) -> bool:
    """Whether clocks that keep summer time leave this time out."""
    try:
        pairs = [_both_times(ZoneInfo(name), local) for name in _SUMMER_TIMES]
    except ZoneInfoNotFoundError:
        return False
    return any(_offset(before) < _offset(after) for before, after in pairs)


def _both_times(zone: ZoneInfo, local: float) -> list[datetime]:
    moment = datetime(1970, 1, 1) + timedelta(seconds=local)
    return [moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]


def _offset(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()
