"""Keeps the Python modules of several FMUs apart in one process, though their names may agree."""

import importlib
import sys
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar


class OwnModules:
    """The modules in one FMU's resources. Only one FMU's are in ``sys.modules`` at a time."""

    _known: ClassVar[dict[Path, "OwnModules"]] = {}
    _entered: ClassVar["OwnModules | None"] = None
    # PythonFMU drops a reference to its script's globals for each instance, which it never took.
    _kept: ClassVar[list[dict[str, Any]]] = []

    def __init__(self, resources: Path) -> None:
        self.resources = resources
        self._tops = {_name(path) for path in resources.iterdir() if _is_own(path)}
        self._away: dict[str, ModuleType] = {}  # ours, or while entered those that ours hide
        self._listed: dict[bool, tuple[int, list[str]]] = {}

    @classmethod
    def of(cls, resources: Path) -> "OwnModules":
        cls.leave()
        if resources not in cls._known:
            cls._known[resources] = cls(resources)
        return cls._known[resources]

    def enter(self) -> None:
        if OwnModules._entered is not self:
            self.leave()
            self._swap(entering=True)
            sys.path.insert(0, str(self.resources))
            OwnModules._entered = self

    @classmethod
    def leave(cls) -> None:
        if (entered := cls._entered) is not None:
            entered._swap(entering=False)
            sys.path[:] = [entry for entry in sys.path if entry != str(entered.resources)]
            cls._entered = None

    def _swap(self, entering: bool) -> None:
        """This happens in each step, so the names are listed anew only after an import."""
        count, names = self._listed.get(entering, (0, []))
        if count != len(sys.modules):
            names = [name for name in list(sys.modules) if name.partition(".")[0] in self._tops]
            self._listed[entering] = len(sys.modules), names
        taken = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.modules.update(self._away)
        self._away = taken

    def prepare_instance(self) -> None:
        self.enter()
        with suppress(Exception):  # PythonFMU meets the same error, and reports it
            script = (self.resources / "slavemodule.txt").read_text(encoding="utf-8").strip()
            self._kept.append(vars(importlib.import_module(script)))


def _name(path: Path) -> str:
    return path.name.partition(".")[0]


def _is_own(path: Path) -> bool:
    """The standard library and compiled code, once loaded, must stay as they are."""
    suffixes = {each.suffix for each in (path, *path.rglob("*"))}
    compiled = bool(suffixes & {".so", ".pyd"})
    if _name(path) in sys.modules and (compiled or _name(path) in sys.stdlib_module_names):
        return False
    return compiled or bool(suffixes & {".py", ".pyc"})
