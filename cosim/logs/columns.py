"""Finds each signal's column among a log's headings."""

import logging
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence

from fmu_detector.errors import InputError, Problem, suggest
from fmu_detector.fmi.units import base_unit, same_unit
from fmu_detector.model.types import Model

ROW = "ROW"
TIME_NAMES = (
    "time",
    "datetime",
    "timestamp",
    "date_time",
    "time_stamp",
    "t",
    "tout",
    "time_s",
    "zeit",
    "date",
)
SECONDS = {"ms": 1e-3, "s": 1.0, "sec": 1.0, "seconds": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_UNIT = re.compile(r"\s*[\[(]([^\[\]()]*[^\d\[\](),][^\[\]()]*|1)[\])]$|\s+/\s*(\S+)$")


def tidy(heading: str) -> str:
    return (
        unicodedata.normalize("NFKC", heading)
        .strip()
        .lstrip("#%\ufeff")
        .strip()
        .strip("\"'")
        .strip()
    )


def unit_of(heading: str) -> str:
    found = _UNIT.search(tidy(heading))
    return (found[1] or found[2]).strip() if found else ""


def bare(heading: str) -> str:
    return _UNIT.sub("", tidy(heading))


def key(heading: str) -> str:
    """A heading without its case, unit and punctuation."""
    return re.sub(r"[\s_-]+", "_", bare(heading).casefold())


def candidates(
    name: str, headings: Sequence[str], keys: Sequence[str], own: bool = False
) -> list[int]:
    """The best matches: a detector's own input, exact, by key, the last part of a dotted name."""
    wanted = key(name)
    tests: tuple[Callable[[int], bool], ...] = (
        # In a simulation's results, the detector's own inputs are the signals as attacked.
        lambda at: own and re.split(r"[./:]+", keys[at])[-2:] == ["detector", wanted],
        lambda at: tidy(headings[at]) == name,
        lambda at: keys[at] == wanted,
        lambda at: re.sub(r"[\W_]", "", keys[at]) == re.sub(r"[\W_]", "", wanted),
        lambda at: keys[at].endswith((f".{wanted}", f"/{wanted}", f":{wanted}")),
    )
    return next(filter(None, ([at for at in range(len(keys)) if test(at)] for test in tests)), [])


def recognised(names: Sequence[str], headings: Sequence[str]) -> int:
    """How much a row looks like the header."""
    words = {re.split(r"[./:]", key(heading))[-1].replace("_", "") for heading in headings}
    return sum(re.split(r"[./:]", key(name))[-1].replace("_", "") in words for name in names)


def match_columns(
    model: Model, headings: Sequence[str], chosen: Mapping[str, str], source: object
) -> tuple[list[int], list[int]]:
    """The time's columns (none to count rows, two for a date and a time), and each signal's."""
    keys, problems = [key(heading) for heading in headings], []
    names = [signal.name for signal in model.signals]
    for name in chosen.keys() - {"time", *names}:
        problems.append(
            Problem(f"--map {name}", f"is not a signal of the model; {suggest(name, names)}")
        )

    def find(name: str, found: list[int]) -> list[int]:
        if len(found) > 1:
            shown = ", ".join(f"{tidy(headings[at])!r} (column {at + 1})" for at in found[:5])
            problems.append(
                Problem(name, f"could be any of {shown}; choose with --map {name}=COLUMN")
            )
        elif not found:
            hint = suggest(chosen.get(name, name), map(tidy, headings))
            extra = f" (or time={ROW} for one row a sample)" if name == "time" else ""
            problems.append(
                Problem(name, f"has no column; name it with --map {name}=COLUMN{extra}; {hint}")
            )
        return found[:1]

    def named(name: str) -> list[int]:
        column = chosen.get(name, name)
        found = candidates(column, headings, keys, own=name not in chosen)
        by_number = column.isascii() and column.isdigit() and 0 < int(column) <= len(headings)
        return find(name, found or ([int(column) - 1] if by_number else []))

    if "time" in chosen:
        times = [] if chosen["time"] == ROW else named("time")
    elif "date" in keys and "time" in keys:
        times = [keys.index("date"), keys.index("time")]
    else:
        options = (
            candidates(name, headings, keys) for name in TIME_NAMES if name not in map(key, names)
        )
        times = find("time", next(filter(None, options), []))
    signals = [at for name in names for at in named(name)]
    if not problems:
        for signal, at in zip(model.signals, signals, strict=True):
            unit = unit_of(headings[at])
            if base_unit(unit) and base_unit(signal.unit) and not same_unit(unit, signal.unit):
                message = (
                    f"is in {signal.unit} in the model, but in {unit} in the log; "
                    "convert one of them"
                )
                problems.append(Problem(signal.name, message))
    if problems:
        raise InputError(source, problems)
    used = (f"{name} = {tidy(headings[at])}" for name, at in zip(names, signals, strict=True))
    logging.getLogger("fmu_detector").info("Columns: %s", ", ".join(used))
    return times, signals
