"""Turns dates and times of day into seconds.

Arrow extracts the time of day from each cell. The date and zone around it seldom change, so each
such text is parsed just once, with dateutil.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_detector.model.types import Array

from ..cells import Complain, Flags, distinct, flags, floats, trimmed
from ..options import ORDERS, LogOptions
from .zones import AMBIGUOUS, ZONES, local_offsets

DAY = 86400
_EPOCH = date(1970, 1, 1)
_CLOCK = (
    r"^(?P<before>(?:.*?[^\d+])??)(?P<hour>\d{1,3}):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?"
    r"(?:(?P<mark>[.,:])(?P<fraction>\d*))?(?P<after>.*)$"
)
_DATE = r"(\d{8}|\d{1,4}[-/._]\w{1,9}[-/._]\d{1,4})"
# Clocks that are written with no colons.
_RESPELLINGS = (
    (r"^(\d{8})(\d\d)", r"\1 \2"),
    (rf"^{_DATE}[ t_-]+(\d\d?)[-._h](\d\d)[-._m](\d\d)s?", r"\1 \2:\3:\4"),
    (rf"^{_DATE}[ t_-]+(\d\d)(\d\d)(\d\d)[.,_]?(\d*)", r"\1 \2:\3:\4.\5"),
    (rf"^{_DATE}[ t_-]+(\d\d)[.h]?(\d\d)(z?)$", r"\1 \2:\3\4"),
    (rf"^{_DATE}[ t_]+(\d\d?)( ?[ap]m|z)?$", r"\1 \2:00\3"),
)
_OTHER_MONTHS = (
    "januar janv janvier ene", "februar févr février", "mär märz mrz mars", "avr avril abr", "mai",
    "juni juin", "juli juil juillet", "août ago", "septembre", "okt oktober octobre", "novembre",
    "dez dezember déc décembre dic",
)  # fmt: skip
_UNREADABLE = (
    "is not a date or time that can be read; write it like 2024-01-31 13:00:00, or give "
    "--time-format"
)


class _Context(NamedTuple):
    """All that a cell says apart from its time of day."""

    days: dict[str, int]  # since 1970, in each order that gives a date
    dated: bool
    meridiem: str
    zone: float  # seconds ahead of UTC, or NaN
    doubtful: str = ""  # a zone's name that is ambiguous or not known


def looks_like_date(cell: str) -> bool:
    """A date or a clock, but not digits alone."""
    text = cell.strip().strip("\"'").lower()
    if len(text) > 80 or not re.search(r"\d", text) or re.fullmatch(r"[-+]?\d*[.,]?\d*", text):
        return False
    for pattern, spelling in _RESPELLINGS:
        text = text if ":" in text else re.sub(pattern, spelling, text)
    found = re.match(_CLOCK, text)
    context = _context(f"{found['before']}\n{found['after']}" if found else text)
    return context is not None and (context.dated or found is not None)


class Calendar:
    """Counts seconds from the midnight before the first date that it meets.

    ``all_dates`` gives all the log's dates, in case the first leave their order open.
    """

    def __init__(self, options: LogOptions, all_dates: Callable[[], Iterator[Any]]) -> None:
        self.order, self.all_dates = options.date_order, all_dates
        self.zone = ZoneInfo(options.time_zone) if options.time_zone else None
        self.first_day: int | None = None
        self.certain = True  # else the times are right, but not their dates
        self.zoned = self.zone is not None
        self._shifts = [0.0]  # in days, from the order taken to each that is as likely
        self._doubled: Array | None = None
        self._names: dict[str, float] = {}  # the zones' offsets so far, by doubtful name or ""

    @property
    def origin(self) -> float | None:
        return None if self.first_day is None or not self.certain else float(self.first_day * DAY)

    @property
    def origins(self) -> list[float]:
        """Each that the order of day, month and year leaves possible."""
        days = () if self.first_day is None else self._shifts
        return [float((self.first_day or 0) + shift) * DAY for shift in days]

    def seconds(self, cells: Any, in_minutes: bool, complain: Complain) -> Array:
        """With ``in_minutes``, a clock of two parts is mm:ss."""
        for zone in (None, "UTC") if self.order in (None, "ymd") else ():
            with suppress(pa.ArrowInvalid):
                ticks = pc.cast(pc.cast(cells, pa.timestamp("ns", zone)), pa.int64()).to_numpy()
                days, rest = np.divmod(ticks, DAY * 10**9)
                return self._since_first_day(
                    days, rest / 1e9, np.full(len(days), 0 if zone else np.nan)
                )
        parts, texts, which = _split(cells)
        contexts = [_context(text) for text in texts]

        def refuse(wrong: Flags, message: str) -> None:
            if wrong.any():
                raise complain(int(wrong.argmax()), message)

        refuse(np.array([context is None for context in contexts])[which], _UNREADABLE)
        known = [context for context in contexts if context is not None]
        dated = np.array([context.dated for context in known])[which]
        refuse(
            ~dated & (dated.any() or self.first_day is not None),
            "has no date, as others do; correct it",
        )
        refuse(~dated & flags(pc.is_null(parts)), _UNREADABLE)
        clock = _clock(parts, np.array([context.meridiem for context in known])[which], in_minutes)
        refuse(np.isnan(clock) | (dated & (clock > DAY + 1)), _UNREADABLE)
        if self.order is None and any(len({*c.days.values()}) > 1 for c in known):
            self.order = self._infer_order(complain)
        days = np.array([_in_order(context, self.order) for context in known])[which]
        refuse(
            np.isnan(days),
            "is not a date in the order of the others; correct it, or give --date-order",
        )
        if not dated.any():
            return np.asarray(days * DAY + clock)
        if self.zone is None:
            self._check_zone_names(known, which, complain)
        zones = np.array([context.zone for context in known])[which]
        names = {context.doubtful for context in known} - {""}
        named = {n: np.array([each.doubtful == n for each in known])[which] for n in names}
        return self._since_first_day(days, clock, zones, named)

    def formatted(self, cells: Any, form: str, complain: Complain) -> Array:
        """For times in a format that the user gave. One with no date gives the time of day."""
        texts, which = distinct(trimmed(cells))
        parts = []
        for index, text in enumerate(texts):
            try:
                moment = datetime.strptime(text, form)
            except ValueError:
                message = f"does not fit --time-format {form!r}; correct one of them"
                raise complain(int(np.argmax(which == index)), message) from None
            clock = 3600 * moment.hour + 60 * moment.minute + moment.second
            offset = moment.utcoffset()
            zone = np.nan if offset is None else offset.total_seconds()
            parts.append(((moment.date() - _EPOCH).days, clock + moment.microsecond / 1e6, zone))
        days, clocks, zones = np.array(parts)[which].T
        self.certain &= bool(re.search("%[yYGcx]", form))
        return self._since_first_day(days, clocks, zones) if has_date(form) else clocks

    def take_doubled(self) -> Array | None:
        """How much later each of the last times is, if it is from its hour's second pass."""
        doubled, self._doubled = self._doubled, None
        return doubled

    def notes(self) -> list[str]:
        return [
            f"{name.upper()} was read as UTC{offset / 3600:+g}, but names other zones too; if the "
            "dates are shown wrongly, give --time-zone."
            for name, offset in self._names.items()
            if name in AMBIGUOUS and len(self._names) == 1
        ]

    def _check_zone_names(self, contexts: list[_Context], which: Any, complain: Complain) -> None:
        """A doubtful name shifts all times alike, unless another comes. Then only the pair of
        standard and summer time is plain.
        """
        names = dict(self._names)
        for index, context in enumerate(contexts):
            if context.doubtful or not np.isnan(context.zone):
                names[context.doubtful] = context.zone
            if len(names) > 1 and not np.ptp(list(names.values())) <= 3600:
                name = next(filter(None, names)).upper()
                raise complain(
                    int(np.argmax(which == index)),
                    f"changes the zone, and {name} alone does not tell by how much; give "
                    "--time-zone, such as Europe/Dublin",
                )
        self._names = names

    def from_unix(self, times: Array) -> Array:
        days, clock = np.divmod(np.clip(times, -1e10, 3e10), DAY)
        return self._since_first_day(
            days, clock.round(6).astype(float), np.full(len(times), np.nan)
        )

    def _since_first_day(
        self, days: Array, clock: Array, zones: Array, named: dict[str, Flags] | None = None
    ) -> Array:
        """``named`` marks the dates with each doubtful zone, which yields to the user's."""
        if self.first_day is None:
            self.first_day = int(days[0])
        times: Array = (days - self.first_day) * DAY + clock
        self.zoned |= not np.isnan(zones).all()
        if self.zone is not None:
            zones, self._doubled = zones.astype(float), np.zeros(len(times))
            for name, rows in ({"": np.isnan(zones)} | (named or {})).items():
                if rows.any():
                    local = times[rows] + self.first_day * DAY
                    first, second = local_offsets(self.zone, local, name)
                    zones[rows], self._doubled[rows] = first, first - second
        return times - np.nan_to_num(zones)

    def _infer_order(self, complain: Complain) -> str:
        seen: dict[tuple[float, ...], None] = {}
        orders = list(ORDERS)
        for cells in self.all_dates():
            for context in map(_context, _split(cells)[1]):
                if context is not None and context.dated:
                    seen[tuple(_in_order(context, order) for order in ORDERS)] = None
                    orders = [order for order in orders if order in context.days] or orders
            if len(orders) == 1:
                return orders[0]
        days = dict(zip(ORDERS, np.array(list(seen)).reshape(-1, 3).T, strict=True))
        # Days read as months or years jump by four weeks or more, which a log seldom does.
        orders = [o for o in orders if np.all(np.diff(np.sort(days[o])) < 27)] or orders
        orders = [o for o in orders if np.all(np.diff(days[o]) >= 0)] or orders
        for order in orders[1:]:
            shifts = days[order] - days[orders[0]]
            if np.ptp(shifts) != 0 or (
                shifts[0] and self._clocks_change(days[order], days[orders[0]])
            ):
                raise complain(
                    0, f"could be read as {orders[0]} or {order}; say which with --date-order"
                )
            self.certain &= not shifts[0]
            self._shifts.append(shifts[0])
        return orders[0]

    def _clocks_change(self, *readings: Array) -> bool:
        """Within the log, by any of these readings of its days."""
        ends = (DAY * np.concatenate([days - 1 / 24, days + 1]) for days in readings)
        return any(self.zone and np.ptp(local_offsets(self.zone, each)[0]) for each in ends)


def has_date(form: str) -> bool:
    return bool(re.search("%[djuwaAcx]", form))


def _in_order(context: _Context, order: str | None) -> float:
    return context.days.get(order or next(iter(context.days)), np.nan)


def _split(cells: Any) -> tuple[Any, list[str], Any]:
    """Each cell's clock, the distinct texts around the clocks, and which is each cell's."""
    text = pc.utf8_lower(trimmed(cells))
    for pattern, spelling in _RESPELLINGS:
        if (clocked := flags(pc.match_substring(text, ":"))).all():
            break
        text = pc.if_else(clocked, text, pc.replace_substring_regex(text, pattern, spelling))
    parts = pc.extract_regex(text, _CLOCK)
    around = (pc.struct_field(parts, name) for name in ("before", "after"))
    return parts, *distinct(pc.coalesce(pc.binary_join_element_wise(*around, "\n"), text))


def _clock(parts: Any, meridiem: Any, in_minutes: bool) -> Array:
    def field(name: str) -> Array:
        digits = pc.struct_field(parts, name)
        return floats(pc.if_else(pc.equal(digits, ""), None, digits))

    hour, minute, second, fraction = map(field, ("hour", "minute", "second", "fraction"))
    short = np.isnan(second) & in_minutes
    lost = np.isnan(second) & ~np.isnan(fraction) & ~short
    digits = np.nan_to_num(floats(pc.utf8_length(pc.struct_field(parts, "fraction"))))
    after_colon = flags(pc.equal(pc.struct_field(parts, "mark"), ":"))  # these are milliseconds
    hour, minute, second, fraction = np.nan_to_num([hour, minute, second, fraction])
    fraction /= 10.0 ** np.minimum(np.where(after_colon, np.maximum(digits, 3), digits), 300)
    hour = np.where(meridiem == "", hour, hour % 12 + 12 * (meridiem == "p"))
    clock = (60 * hour + minute) * np.where(short, 1, 60) + second + fraction
    return np.where((minute > 59) | (second > 60) | lost, np.nan, clock)


@lru_cache(4096)
def _context(text: str) -> _Context | None:
    before, _, after = re.sub(r"^[a-z_]+#", "", text).partition("\n")
    after = re.sub(r"\(.*\)|\[.*\]|\b[a-z]+/[a-z_/]+|\buhr\b", "", after)
    meridiem, zone, name = "", np.nan, ""
    if found := re.match(r"\s*([ap])\.? ?m\b\.?", after):
        meridiem, after = found[1], after[found.end() :]
    if (found := re.match(r"\s*([a-z]{1,4})\b", after)) and found[1] in ZONES:
        zone, after = ZONES[found[1]], after[found.end() :]
        name = found[1] * (found[1] in AMBIGUOUS)
    if re.fullmatch(r"\s*[a-z]{2,4}t", after) and "sept" not in after:  # a zone that is not known
        name, after = after.strip(), ""
    if found := re.match(r"\s*([-+])(\d\d?):?(\d\d)?\b(\s*[a-z]{3,4}$)?", after):
        zone = int(f"{found[1]}60") * (60 * int(found[2]) + int(found[3] or 0))
        name, after = "", after[found.end() :]
    rest = f"{re.sub(r'(?<=[0-9])t$', '', before)} {after}".strip(" ,_:@")
    if found := re.fullmatch(r"(?:(\d{1,5})(?: ?(?:days?|d)|\.))?", rest):
        return _Context(dict.fromkeys(ORDERS, int(found[1] or 0)), False, meridiem, zone)
    days = {order: (day - _EPOCH).days for order, day in _dates(rest.strip("-. ")).items()}
    return _Context(days, True, meridiem, zone, name) if days else None


def _dates(text: str) -> dict[str, date]:
    """The date in each order that it can have."""
    dates = {}
    if found := re.fullmatch(
        r"(?:[a-z]{2,9}\.?,? )?(\d{1,4})[-/._ 年]+(\d\d?)[-/._ 月]+(\d{1,4})日?"
        r"|(\d{4})(\d\d)(\d\d)",
        text,
    ):
        for order in ORDERS:
            part = dict(zip(order, filter(None, found.groups()), strict=True))
            if len(part["y"]) in (2, 4) and len(part["d"]) <= 2:
                year = int(part["y"])
                year += 0 if len(part["y"]) == 4 else 2000 if year < 70 else 1900
                with suppress(ValueError):
                    dates[order] = date(year, int(part["m"]), int(part["d"]))
        # A year of four digits in front is unambiguous, whatever order was given.
        if len(found[1] or found[4]) == 4 and "ymd" in dates:
            dates = dict.fromkeys(ORDERS, dates["ymd"])
    elif found := re.fullmatch(r"((?:19|20)\d\d)-([0-3]\d\d)", text):  # the day of the year
        dates = dict.fromkeys(ORDERS, date(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1))
    elif re.search(r"[^\W\d_]{3}", text) and len(re.findall(r"\d+", text)) == 2:
        with suppress(ValueError, OverflowError):
            one, other = (
                _parser().parse(text, datetime(2000, month, 1), ignoretz=True, dayfirst=True)
                for month in (1, 3)
            )
            dates = dict.fromkeys(ORDERS, one.date()) if one == other else {}
    return {order: day for order, day in dates.items() if 1600 < day.year < 3000}


@cache
def _parser() -> Any:
    from dateutil.parser import parser, parserinfo

    class Months(parserinfo):  # type: ignore[misc]
        MONTHS = [  # noqa: RUF012
            (*english, *others.split())
            for english, others in zip(parserinfo.MONTHS, _OTHER_MONTHS, strict=True)
        ]

    return parser(Months())
