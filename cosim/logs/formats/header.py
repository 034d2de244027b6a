"""What the rows around a text log's header say: units, and the properties of each column."""

import re
from pathlib import Path

from fmu_detector.errors import InputError, Problem
from fmu_detector.units import conversion, is_common, is_unit

from ..cells import is_missing, is_value
from ..headings import TIMES, bare, letters, unit_of
from ..options import time_unit
from ..table import PADDING
from ..timestamps.dates import looks_like_date

Row = list[str]

_MOST_ROWS = 60  # between the names and the data
_LONGEST_UNIT = 11  # characters
_UNIT_LABELS = ("unit", "units", "einheit", "engunits", "uom")


def is_data(row: Row) -> bool:
    """Rows of names, units, types or dashes are not."""
    cells = [text for cell in row[:200] if not is_missing(text := cell.strip(PADDING))]
    values = [cell for cell in cells if is_value(cell)]
    if 2 * len(values) > len(cells) or sum(c != "1" and not c.isalpha() for c in values) > 1:
        return True
    return any(map(looks_like_date, cells[:8]))


def rows_before_data(rows: list[Row]) -> int:
    """Of those under the names. A row of properties may hold numbers, but it begins with its label,
    in a column where the data has none.
    """
    rows = rows[:_MOST_ROWS]
    first = next((at for at, row in enumerate(rows) if is_data(row)), 0)
    starts = (at for at, row in enumerate(rows) if is_data(row) and _begins_with_value(row))
    start = next(starts, first)
    properties = [row for row in rows[:start] if any(row)]
    are_labelled = 1 < len(properties) == len({row[0] for row in properties if _is_labelled(row)})
    are_dated = any(looks_like_date(cell) for row in rows[first:start] for cell in row[:8])
    goes_on = all(_begins_with_value(row) for row in rows[start : start + 3] if any(row))
    return start if are_labelled and goes_on and not are_dated else first


def full_headings(path: Path, names: Row, above: Row, below: list[Row], first: Row) -> Row:
    """Each name with its unit, from a row ``below`` the names or else the one ``above`` them."""
    names, below = list(names), [row for row in below if any(row) and len(row) >= len(names) - 1]
    stated = [row for row in below if letters(row[0]) in _UNIT_LABELS]
    short = [row for row in below if all(len(cell) <= _LONGEST_UNIT for cell in row)]
    rows = [row for row in short if not _is_labelled(row) or len(below) == 1 or _is_unit(row[0])]
    units = _units(max(stated or rows, key=lambda row: sum(map(is_common, row)), default=[]))
    if stated:
        units = ["" if letters(unit) in _UNIT_LABELS else unit for unit in units]
    if not any(map(_is_unit, units)) and _are_units(_units(above), len(names)):
        units = [unit * _is_unit(unit) for unit in _units(above)]
    for at, unit in enumerate(units[: len(names)]):
        own = unit_of(names[at])
        if not unit or (own and conversion(own, unit) == (1, 0)):
            continue
        if _is_unit(own) and _is_unit(unit):
            message = f"is in {own} by its heading, but in {unit} by the row of units; correct one"
            raise InputError(path, [Problem(bare(names[at]), message)])
        if not _is_unit(own):
            names[at] = f"{names[at]} [{unit}]"
    _name_times(names, below)
    _name_pairs(names, first)
    return names


def _begins_with_value(row: Row) -> bool:
    return is_value(row[0].strip(PADDING)) or looks_like_date(row[0])


def _is_labelled(row: Row) -> bool:
    label = row[0].strip(PADDING)
    return label[:1].isalpha() and not (_begins_with_value(row) or is_missing(label))


def _units(row: Row) -> Row:
    cells = (re.sub(r"^[\[(](.*)[\])]$", r"\1", cell.strip()) for cell in row)
    return [cell if cell.strip("-") and cell.lower() != "none" else "" for cell in cells]


def _is_unit(cell: str) -> bool:
    return 0 < len(cell) <= _LONGEST_UNIT and bool(time_unit(cell) or is_unit(cell))


def _are_units(row: Row, width: int) -> bool:
    """A title has its text in the first cell, and a row of the columns' numbers has no unit."""
    filled = [cell for cell in row[1:] if cell]
    if not filled or abs(len(row) - width) > 1:
        return False
    return 2 * sum(cell != "1" and _is_unit(cell) for cell in filled) > len(filled) - row.count("1")


def _name_times(names: Row, below: list[Row]) -> None:
    """Under the labels of the properties stands the time, if one of them gives its unit."""
    for row in below:
        unit = unit_of(row[0])
        if "time" in letters(row[0]) and time_unit(unit) and letters(names[0]) not in TIMES:
            for at, cell in enumerate(row[: len(names)]):
                if cell == row[0]:
                    names[at] = f"time [{unit}]"


def _name_pairs(names: Row, row: Row) -> None:
    """A name over a column of dates, with none over the next, heads them both."""
    for at in range(min(len(names), len(row)) - 1):
        name = bare(names[at])
        alone = not letters(names[at + 1]) and letters(name) not in ("", *TIMES)
        if alone and looks_like_date(row[at]) and not looks_like_date(row[at + 1]):
            names[at : at + 2] = f"{name} time", name
