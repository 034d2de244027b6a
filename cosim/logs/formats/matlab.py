"""Files from MATLAB's ``save``: vectors, matrices and structures, read whole."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque

from fmu_detector.errors import InputError
from fmu_detector.units import is_unit

from ..headings import TIMES, last_part
from ..table import LARGEST_IN_MEMORY, Table, side_by_side, too_large
from .matlab_size import claims_too_much

_UNIT = re.compile(r"\[([^\[\]|:# ]+)(\|[^\[\]]*)?\]$")  # Dymola adds a display unit, as [K|degC]


def matlab_table(path: Path) -> Table:
    """Vectors of one length in one structure form a group of columns, with its time first."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if path.stat().st_size > LARGEST_IN_MEMORY or claims_too_much(file):
            raise too_large(path, "MATLAB files")
        file.seek(0)
        content = loadmat(file, simplify_cells=True)
    saved = {name: value for name, value in content.items() if not name.startswith("__")}
    columns = list(_vectors("", saved))
    if not columns:
        raise InputError(
            path,
            "holds no vectors of numbers; write a table or timetable with writetable or "
            "parquetwrite, and save a timeseries as its Time and Data",
        )
    return Table(
        path,
        [name for name, _ in columns],
        lambda wanted: side_by_side([columns[at][1] for at in wanted]),
    )


def _vectors(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    prefix = f"{name}." if name else ""
    if isinstance(value, dict):
        if "values" in value and "label" in value:  # a signal in Simulink's structure with time
            label = value["label"] if isinstance(value["label"], str) else ""
            owner = name.rpartition(".signals")[0]
            yield from _vectors(f"{owner}.{label}" if label else owner, value["values"])
            return
        nested = {key: isinstance(item, dict | list) for key, item in value.items()}
        flat = [v for key in value if not nested[key] for v in _vectors(prefix + key, value[key])]
        yield from sorted(flat, key=lambda v: (-len(v[1]), last_part(v[0]) not in TIMES))
        for key in filter(nested.get, value):
            yield from _vectors(prefix + key, value[key])
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _vectors(f"{prefix}{number}", item)
    elif isinstance(value, np.ndarray) and not isinstance(value, MatlabOpaque) and value.size > 1:
        if value.ndim == 1 and value.dtype.kind in "biuf":
            yield name, value.astype(value.dtype.newbyteorder("="), copy=False)
        elif value.ndim == 1 and all(isinstance(item, str) for item in value):
            yield name, value.astype(str)
        elif value.ndim == 2:
            for number, column in enumerate(value if len(value) < len(value.T) else value.T, 1):
                yield from _vectors(f"{prefix}{number}", column)


def described_units(table: Table) -> dict[str, str]:
    """By heading. A Modelica result ends each variable's description with its unit, as ``[K]``."""
    if not table.simulated:
        return {}
    try:
        texts = loadmat(
            table.path, appendmat=False, variable_names=["description"], chars_as_strings=False
        )["description"]
    except (KeyError, ValueError, TypeError, OSError):
        return {}
    rows = texts.T if texts.shape[1] == len(table.headings) else texts
    found = (_UNIT.search("".join(text).rstrip("\0 ")) for text in rows)
    return {
        name: unit[1]
        for name, unit in zip(table.headings, found, strict=False)
        if unit and is_unit(unit[1])
    }
