"""Finds where a table keeps each signal: its values, their times and their quality."""

import re
from collections.abc import Collection, Mapping, Sequence
from enum import Enum
from itertools import takewhile
from typing import NamedTuple

from fmu_detector.errors import InputError, Problem, suggest

from ...cells import distinct, is_missing, is_value, trimmed
from ...headings import (
    MILLISECONDS,
    TAGS,
    TIMES,
    VALUES,
    candidates,
    key,
    last_part,
    letters,
    signal_candidates,
    stem,
    tidy,
)
from ...options import as_number
from ...table import MOST_COLUMNS, Table, as_text
from ...timestamps.dates import looks_like_date
from ...timestamps.stamps import WINCC_DAYS
from .quality import QUALITIES, are_codes, looks_like_quality

ROW = "ROW"
ROLES = ("time", "tag", "value", "quality")  # what --map can name beside signals
_TIME_WORDS = re.compile(
    r"(^|[\W_])(time|date|zeit|elapsed|epoch|seconds|stamp)|(timestamp|datetime|time)$|^t_.{1,3}$"
)
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_UNITS = ("unit", "units", "uom", "engunits", "unitofmeasure", "unitsabbreviation", "einheit")
_MEMBER = (".", ":", "::", "/")  # between a tag and one of its attributes
_SEARCHED = 12  # columns at the left, in which times and tags are looked for by their cells


class Doubt(Enum):
    """Whether a column of codes that is named after a signal is its status."""

    ASSUMED = "it is, with 0 for good"
    UNKNOWN = "the user must say, if the codes change"


class Source(NamedTuple):
    """Where one signal is. In a table with one tag to a row, ``heading`` is its tag."""

    heading: str
    values: tuple[int, ...]  # the first that is filled counts
    times: tuple[int, ...]  # none to count rows
    quality: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    doubt: Doubt | None = None  # about ``quality``

    @property
    def columns(self) -> tuple[int, ...]:
        return *self.values, *self.times, *self.quality, *self.units


class Columns:
    """``available`` is what signals can be chosen from: the headings, or else the tags."""

    def __init__(
        self,
        table: Table,
        names: Sequence[str],
        chosen: Mapping[str, str],
        paths: Mapping[str, str] | None = None,
        ignored: Collection[str] = (),
        status: Mapping[str, str] | None = None,
    ) -> None:
        self.table, self.names, self.paths = table, names, paths or {}
        self.wanted = [name for name in names if name not in ignored]
        self.chosen = {n: c for n, c in chosen.items() if n in names}
        self.roles = {n: c for n, c in chosen.items() if n not in names or n == "time"}
        self.problems = [
            Problem(f"--map {name}", f"is not a signal of the model; {suggest(name, names)}")
            for name in self.roles
            if name not in ROLES
        ]
        self.plain = [letters(heading) for heading in table.headings]
        self.by_key = {key(heading): at for at, heading in enumerate(table.headings)}
        self.qualities = self._headed(("quality", "opcquality"))
        self.statuses = self._headed(("status",))[:1]
        self.times = self._time_columns()
        self.status = {name: self._status(name, c) for name, c in (status or {}).items()}
        self.tag, self.values = self._tag_and_values()
        self.available = table.headings if self.tag is None else self._tags(self.tag)

    def sources(self) -> list[Source]:
        """One for each name that is not ignored."""
        found = [self._find(n, self.chosen.get(n, n), self.available) for n in self.wanted]
        if self.table.header_row and self.tag is None and len(self.wanted) > 1 and not any(found):
            line = f"{self.table.place} {self.table.header_row}"
            advice = "was taken for the header; if that is wrong, give --header-row"
            self.problems.append(Problem(line, advice))
        for name in self.status.keys() - set(self.names):
            hint = f"is not a signal of the model; {suggest(name, self.names)}"
            self.problems.append(Problem(f"--status {name}", hint))
        return self.at([at for each in found for at in each], self.wanted)

    def numeric(self) -> list[int]:
        """The columns or tags that may be signals."""
        if self.tag is not None:
            return [
                at
                for at, tag in enumerate(self.available)
                if tag[:1] not in "$" and letters(tag) not in TAGS
            ]
        others = {at for each in (*self.times, *self.status.values()) for at in each}
        others |= self.table.chosen
        places = [at for at, plain in enumerate(self.plain) if plain and at not in others]
        for at in places:
            others |= {*(self._time_of(at, places) or ()), *self._quality(at)[0]} - {at}
        return [
            at
            for at in places
            if at not in others and self.plain[at] not in TIMES[:3] and self._holds_values(at)
        ]

    def at(self, places: Sequence[int], names: Sequence[str]) -> list[Source]:
        times = [self._time_of(at, places) for at in places]
        if None in times or not self.times:
            headings = self.table.headings
            self._find("time", "time", headings, [each[0] for each in self.times if each])
        if self.problems:
            raise InputError(self.table.path, self.problems)
        if self.tag is None:
            qualities = (
                (self.status[name], None) if name in self.status else self._quality(at)
                for at, name in zip(places, names, strict=True)
            )
            return [
                Source(self.available[at], (at,), time or (), quality, doubt=doubt)
                for at, time, (quality, doubt) in zip(places, times, qualities, strict=True)
            ]
        shared = self._role("quality") or self._headed(QUALITIES)[:1]
        shared = [*shared, *(at for at in self._headed(("questionable",)) if at not in shared)]
        values, time = tuple(self.values), self.times[0]
        units = tuple(at for at in self._headed(_UNITS) if at not in self.table.chosen)[:1]
        return [
            Source(self.available[at], values, time, self.status.get(name, tuple(shared)), units)
            for at, name in zip(places, names, strict=True)
        ]

    def _status(self, name: str, column: str) -> tuple[int, ...]:
        headings = self.table.headings
        found = [] if column == "none" else candidates(column, headings)
        if not found and column.isdecimal() and 0 < int(column) <= len(headings):
            found = [int(column) - 1]
        if len(found) != 1 and column != "none":
            hint = suggest(column, map(tidy, headings))
            self.problems.append(
                Problem(f"--status {name}", f"'{column}' is not one column; {hint}")
            )
        return tuple(found[:1])

    def unread_status(self, sources: Sequence[Source]) -> list[str]:
        """The headings of columns that may mark bad rows, and that no signal uses."""
        used = {at for source in sources for at in source.columns}
        places = [at for at in self._headed(QUALITIES) if at not in used and not self.status]
        return [tidy(self.table.headings[at]) for at in places if len({*self.table.sample(at)}) > 1]

    def _find(
        self, name: str, column: str, among: Sequence[str], found: list[int] | None = None
    ) -> list[int]:
        kind = "column" if among is self.table.headings else "tag"
        if found is None:
            found = self._candidates(name, column, among)
        if not found and kind == "column" and column.isdecimal() and 0 < int(column) <= len(among):
            found = [int(column) - 1]
        if len(found) > 1:
            shown = ", ".join(
                repr(tidy(among[at])) + (f" (column {at + 1})" if kind == "column" else "")
                for at in found[:5]
            )
            message = f"could be any of {shown}; choose with --map {name}={kind.upper()}"
            self.problems.append(Problem(name, message))
        elif not found:
            hint = suggest(column, (tidy(heading)[:60] for heading in among))
            if kind == "column" and not self.table.headed:
                hint = f"the log has no header, so give a number from 1 to {len(among)}"
            message = f"has no {kind}; name it with --map {name}={kind.upper()}; {hint}"
            if name == "time":
                rate = "" if self.names else " with --sample-time SECONDS"
                message = (
                    f"the log has no time column. If each row is one sample, give --map time={ROW}"
                    f"{rate}. If it has one, name it with --map time=COLUMN; {hint}"
                )
            self.problems.append(Problem(name, message))
        return found[:1]

    def _candidates(self, name: str, column: str, among: Sequence[str]) -> list[int]:
        if name in self.names and name not in self.chosen:
            return signal_candidates(name, self.paths.get(name, ""), among)
        return candidates(column, among)

    def _role(self, role: str) -> list[int]:
        return self._find(role, self.roles[role], self.table.headings) if role in self.roles else []

    def _headed(self, names: Sequence[str]) -> list[int]:
        """The columns with any of these headings, in the names' order, that are not signals."""
        free = [name for name in names if name not in map(letters, self.names)]
        places = [at for at, plain in enumerate(self.plain) if plain in free]
        return sorted(places, key=lambda at: free.index(self.plain[at]))

    def _holds_values(self, at: int) -> bool:
        cells = [cell for cell in self.table.sample(at)[:200] if not is_missing(cell)]
        return 2 * sum(map(is_value, cells)) > len(cells) or not cells

    def _holds_dates(self, at: int) -> bool:
        return any(map(looks_like_date, self.table.sample(at)[:2]))

    def _time_columns(self) -> list[tuple[int, ...]]:
        """Those that are equally likely. One time may take several columns."""
        if "time" in self.roles:
            return [() if self.roles["time"] == ROW else tuple(self._role("time"))]
        days, clocks = self._headed(("date", "datum")), self._headed(("time", "zeit", "uhrzeit"))
        extra = tuple(self._headed(MILLISECONDS)[:1])
        if len(days) == 1 and clocks:
            return [(days[0], clocks[0], *extra)]
        coarse, fine = self._headed(("timestring",)), self._headed(("timems",))
        if coarse and fine:  # WinCC's text has only whole seconds
            stamps, finer = ({*self.table.sample(at)} for at in (coarse[0], fine[0]))
            if len(finer) > 1.5 * len(stamps) and re.fullmatch(WINCC_DAYS, max(finer, key=len)):
                return [(fine[0],)]
        headings = [re.sub(r"\.\d+$", "", heading) for heading in self.table.headings]
        free = [name for name in TIMES if name not in map(letters, self.names)]
        first = range(min(len(headings), _SEARCHED))
        dated = [] if self.table.simulated else [at for at in first if self._holds_dates(at)]
        for name in free:
            found = [at for at, heading in enumerate(headings) if letters(heading) == name]
            found = found or candidates(name, headings)
            if found and (
                len(name) > 2 or not dated or found[0] in dated
            ):  # T may be a temperature
                return [(at, *extra) if at in dated else (at,) for at in found]
        parts = list(takewhile(bool, (self._headed([name]) for name in _CALENDAR)))
        if len(parts) >= 3:
            return [(*(part[0] for part in parts), *extra)]
        if len(dated) > 1 and dated[1] == dated[0] + 1:
            day, clock = (self.table.sample(at)[0] for at in dated[:2])
            if ":" not in day and re.match(r"\d+:", clock):
                return [(dated[0], dated[1], *extra)]
        named_like_time = [
            at for at in first if _TIME_WORDS.search(key(headings[at])) and self._advances(at)
        ]
        return [(at,) for at in (dated or named_like_time)[:1]]

    def _advances(self, at: int) -> bool:
        cells = (re.sub(r" *[^\W\d]+$", "", c).replace(",", ".") for c in self.table.sample(at))
        numbers = [number for cell in cells if (number := as_number(cell)) is not None]
        steps = [(a > b) - (a < b) for a, b in zip(numbers[1:], numbers, strict=False) if a != b]
        return abs(sum(steps)) > 0.8 * len(steps) or len(numbers) == 1

    def _is_clock(self, at: int) -> bool:
        """Whether it advances in every row, unlike a counter such as a pump's running time."""
        cells = self.table.sample(at)
        return self._advances(at) and len({*cells}) > 0.9 * len(cells)

    def _own_time(self, at: int) -> tuple[int, ...]:
        if at and not self.plain[at - 1] and self._holds_dates(at - 1):
            return (at - 1,)
        return self._beside(at, ("time", "timestamp", "zeit", "t"))

    def _beside(
        self, at: int, words: Sequence[str], marks: Sequence[str] = ("_", *_MEMBER)
    ) -> tuple[int, ...]:
        """The column that is headed with this one's name and one of the words."""
        name = stem(self.table.headings[at])
        keys = (
            form
            for word in words
            for mark in marks
            for form in (f"{name}{mark}{word}", f"{word}{mark}{name}")
        )
        found = [self.by_key[form] for form in keys if form in self.by_key]
        return tuple(each for each in found if self.plain[each] not in map(letters, self.names))[:1]

    def _time_of(self, at: int, places: Sequence[int]) -> tuple[int, ...] | None:
        """A signal's own time column; or the only one; or among several, the last at its left."""
        if self.tag is None and "time" not in self.roles:
            own = () if self.table.simulated else self._own_time(at)
            if own and (self._holds_dates(own[0]) or self._is_clock(own[0])):
                self.times = self.times or [own]
                return own
            starts = [each[0] for each in self.times]
            if len(starts) > 1 and (starts[1] > starts[0] + 1 or min(places) < starts[-1]):
                return next((t for t in reversed(self.times) if t[0] < at), self.times[0])
        return self.times[0] if len(self.times) == 1 else None

    def _quality(self, at: int) -> tuple[tuple[int, ...], Doubt | None]:
        """A signal's own column of quality, or the next that is headed just so."""
        if "quality" in self.roles:
            return tuple(self._role("quality")), None
        sample = self.table.sample
        plain = self.qualities if len(self.qualities) == 1 else {*self.qualities} & {at + 1}
        own = self._beside(at, ("quality", "validity", "statuscode", "questionable"))
        status = self._beside(at, ("status", "q", "flag"))
        found = [q for q in (*own, *plain) if looks_like_quality(sample(q), named=True)]
        found += [q for q in (*status, *self.statuses) if looks_like_quality(sample(q))]
        if found:
            return (found[0],), None
        for column in self._beside(at, ("status",), _MEMBER):
            codes, values = sample(column), sample(at)
            # A pump's status is 0 as it stands, and then so is its speed.
            good = [v for code, v in zip(codes, values, strict=False) if as_number(code) == 0]
            if are_codes(codes) and 2 * len(good) > len(codes) and len({*good}) > 2:
                return (column,), Doubt.ASSUMED
        # With no model, such a column is a signal of its own.
        doubtful = [q for q in (*own, *status) if self.names and are_codes(sample(q))]
        return tuple(doubtful[:1]), Doubt.UNKNOWN if doubtful else None

    def _tag_and_values(self) -> tuple[int | None, list[int]]:
        """For a table with one tag to a row."""
        wanted = [self.chosen.get(name, name) for name in self.wanted]
        headings, times = self.table.headings, {at for each in self.times for at in each}
        wide = wanted and all(
            self._candidates(name, column, headings)
            for name, column in zip(self.wanted, wanted, strict=True)
        )
        wanted += self.paths.values()
        if "tag" not in self.roles and (wide or len(headings) > 4 * _SEARCHED):
            return None, []
        values = self._role("value") or self._headed(VALUES)
        others = [at for at in range(len(headings)) if at not in times and at not in values]

        def shown(at: int) -> int:
            cells = {last_part(cell) for cell in {*self.table.sample(at)} if not is_value(cell)}
            return len(cells & {*map(last_part, wanted)})

        tags = self._role("tag") or sorted(filter(shown, others), key=shown, reverse=True)
        rest = [
            at
            for at in others
            if not self.plain[at].startswith(QUALITIES)
            and not _TIME_WORDS.search(key(headings[at]))
            and at not in tags[:1]
            and self._holds_values(at)
        ]
        tags = tags or self._likely_tags(others, values, rest)
        if not tags:
            return None, []
        if not values and len(rest) > 1 and "tag" not in self.roles and not shown(tags[0]):
            return None, []  # these are signals, and the column only tells several plants apart
        if not values:
            values = self._find("value", "value", headings, [at for at in rest if at != tags[0]])
        return tags[0], values

    def _likely_tags(self, others: list[int], values: list[int], numeric: list[int]) -> list[int]:
        """Where no signal's name shows them: by their heading, or by times that repeat."""

        def varied(at: int) -> bool:
            return len({*self.table.sample(at)}) > 1

        if values:
            # An id or a name beside several signals is only a label.
            named = (
                at
                for at in self._headed(TAGS)
                if {*numeric} <= {at} or self.plain[at].startswith(("tag", "var", "field"))
            )
            if tags := sorted(named, key=varied, reverse=True):
                return tags
        stamps = self.table.sample(self.times[0][-1]) if self.times and self.times[0] else []
        if 4 * len({*stamps}) >= 3 * len(stamps):
            return []
        return [
            at
            for at in others
            if not self._holds_values(at)
            and not self._holds_dates(at)
            and len({*zip(stamps, self.table.sample(at), strict=False)}) > 0.9 * len(stamps)
        ]

    def _tags(self, at: int) -> list[str]:
        tags: dict[str, None] = {}
        for _, (cells,) in self.table.batches([at]):
            tags |= dict.fromkeys(distinct(trimmed(as_text(cells)))[0])
            if len(tags) > MOST_COLUMNS:
                raise InputError(
                    self.table.path, f"has more than {MOST_COLUMNS} tags, the limit; export fewer"
                )
        if not tags:
            raise InputError(self.table.path, "holds no rows of data under its header")
        return list(tags)
