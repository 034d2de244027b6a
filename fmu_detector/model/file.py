"""Getting a model from a file or from Python, and saving one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..documents import Document, format_document, read_document
from ..errors import InputError, Problem
from ..files import PathLike, write_text
from .builder import build_model
from .schema import FORMAT
from .types import Model


def load_model(path: PathLike) -> Model:
    """Read a model file. Raises ``InputError`` with every problem in it."""
    return build_model(read_document(Path(path)), str(path), Path(path))


def make_model(content: Mapping[str, Any]) -> Model:
    """Build a model from what a model file would hold, as dictionaries and lists.

    Matrices may be numpy arrays, and any ``dynamics`` may be a python-control or scipy
    state-space object, whose C and D then give the ``outputs``. Such objects define
    x[k+1] = A x[k] + B u[k], so ``input_acts`` defaults to ``"after"`` with them.
    """
    source = f"model {content.get('name', '')!r}"
    periods: list[float | bool | None] = []
    document = {"format": FORMAT, **_plain(content, periods)}
    if periods:
        document.setdefault("input_acts", "after")
        _adopt_state_space(document, periods, source)
    return build_model(document, source)


def save_model(model: Model, path: PathLike) -> None:
    """Write a model as a file that ``load_model`` reads."""
    write_text(path, format_document(model.document))


def with_settings(model: Model, **tables: Mapping[str, Any]) -> Model:
    """The same plant, with some keys of ``[detector]`` or ``[alarm]`` changed."""
    changed = {key: {**model.document.get(key, {}), **table} for key, table in tables.items()}
    return build_model({**model.document, **changed}, model.source, model.path)


def let_inputs_move(document: Document) -> list[str]:
    """Let each input change between samples, unless its keys say otherwise. Returns their names."""
    names = [
        name
        for name, keys in document.get("inputs", {}).items()
        if "held" not in keys and not keys.get("delay") and document.get("input_acts") == "after"
    ]
    for name in names:
        document["inputs"][name]["held"] = False
    switches = {
        name for mode in document.get("modes", {}).values() for name in mode.get("when", ())
    }
    is_continuous = document.get("dynamics", {}).get("time") == "continuous"
    if switches and is_continuous and "events" not in document:
        document["events"] = "continuous"
        names += sorted(switches)
    return names


def plain_values(value: Any) -> Any:
    """Python's containers, arrays and paths as what TOML would give."""
    return _plain(value, [])


def _plain(value: Any, periods: list[float | bool | None]) -> Any:
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, Mapping):
        return {key: _plain(item, periods) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item, periods) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if all(hasattr(value, name) for name in ("A", "B", "C", "D", "dt")):
        periods.append(value.dt)
        matrices = {key: np.atleast_2d(getattr(value, key)).tolist() for key in "ABCD"}
        return {"time": "discrete" if value.dt else "continuous", **matrices}
    return value


def _adopt_state_space(document: Document, periods: list[float | bool | None], source: str) -> None:
    for period in periods:
        if period and period is not True:
            stated = document.setdefault("sample_time", float(period))
            if not isinstance(stated, int | float) or abs(stated - period) > 1e-9 * period:
                message = (
                    f"is {stated}, but a state-space object has dt = {period}; make them equal"
                )
                raise InputError(source, [Problem("sample_time", message)])
    for part in [document, *document.get("automata", {}).values()]:
        owned = [mode["dynamics"] for mode in part.get("modes", {}).values() if "dynamics" in mode]
        if owned and "time" in owned[0]:
            part.setdefault("dynamics", {}).setdefault("time", owned[0]["time"])
        if not part.get("outputs"):
            # The states are then measured directly, through their own 'noise'.
            for dynamics in [part.get("dynamics", {}), *owned]:
                dynamics.pop("C", None)
                dynamics.pop("D", None)
