"""Which of an FMU's variables ``derive`` reads and sets, and what the model calls them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from fmu_detector.errors import InputError, suggest
from fmu_detector.learning.derive.plant import Role, Variable
from fmu_detector.model.builder import RESERVED
from fmu_detector.model.expressions import KEYWORDS
from fmu_detector.phrases import abridged, port_name

from ..scenarios.system import Member
from ..scenarios.variables import NUMERIC

Range = tuple[float, float]
_MOST_STATES, _MOST_HIDDEN = 1000, 300
_INPUTS = Role.INPUT, Role.COMMAND, Role.KNOWN
_LONGEST_NAME = 80
_ENDINGS = "_estimate", "_lower", "_upper", "_residual", "_table", "_band1"  # the model adds them


@dataclass(frozen=True)
class Wanted:
    """The user's flags. An uncertain parameter has a share of its value, or a range."""

    noise: Mapping[str, float]
    ranges: Mapping[str, Range] = field(default_factory=dict)
    uncertain: Mapping[str, float | Range] = field(default_factory=dict)
    only: Collection[str] = ()
    moving: Collection[str] = ()


def flattened(path: str) -> str:
    return port_name(path, slice(-_LONGEST_NAME, None))


class Choice:
    """``variables`` are the plant's columns. ``notes`` say what was left out."""

    def __init__(self, member: Member, wanted: Wanted) -> None:
        self.member, self.notes = member, list[str]()
        self._sources = {each.name: each for each in member.description.modelVariables}
        self._numeric = {k: each for k, each in member.variables.items() if each.kind in NUMERIC}
        self._names: set[str] = set()
        noises, ranges = self._keyed("--noise", wanted.noise), self._keyed("--range", wanted.ranges)
        only = list(self._keyed("--only", dict.fromkeys(wanted.only)))
        signals = self._signals(noises, only)
        self.variables = [Variable(Role.TIME, "time", "time")]
        moving = self._keyed("--moving", dict.fromkeys(wanted.moving))
        for path in (path for path in moving if signals.get(path) not in _INPUTS):
            raise InputError("--moving", f"{path} is no input; leave it out")
        for path, role in signals.items():
            moves = path in moving or role == Role.KNOWN
            self._add(role, path, noise=noises.get(path, 0.0), moves=moves)
        for path, size in self._keyed("--uncertain", wanted.uncertain).items():
            self._add(Role.PARAMETER, path, given=self._uncertain(path, size), source="--uncertain")
        if member.exchange:
            self._add_states()
            self._add_hidden(signals)
        self._set_ranges(ranges)

    def _keyed(self, flag: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """By the FMU's own names. The model's spelling will do, and a whole array's name."""
        found: dict[str, Any] = {}
        for name, value in given.items():
            paths = [each.name for each in self.member.elements(name)]
            paths = paths or [path for path in self._numeric if flattened(path) == name][:1]
            if not paths:
                inner = [path for path in self._numeric if path.endswith(f".{name}")]
                mend = f"did you mean {abridged(inner)}?" if inner else suggest(name, self._numeric)
                raise InputError(flag, f"'{name}' is not in {self.member.fmu.name}; {mend}")
            if paths[0] not in self._numeric:
                raise InputError(flag, f"{name} is no number and no Boolean; leave it out")
            found |= dict.fromkeys(paths, value)
        return found

    def _signals(self, noises: dict[str, float], only: list[str]) -> dict[str, Role]:
        """Every input is one, as the plant cannot be followed without it."""
        ports = {k: v for k, v in self._numeric.items() if v.causality in ("input", "output")}
        roles, silent = {}, []
        for path in dict.fromkeys([*ports, *only, *noises]):
            each = self._numeric[path]
            if each.kind == "Boolean" and path in noises:
                raise InputError(
                    "--noise", f"{path} is a Boolean, which has no noise; leave it out"
                )
            if each.causality not in ("input", "output", "local"):
                flag = "--only" if path in only else "--noise"
                raise InputError(
                    flag,
                    f"{path} is no signal, but has the causality {each.causality}; leave it out",
                )
            if each.causality == "input":
                roles[path] = Role.COMMAND if each.kind == "Boolean" else Role.INPUT
            elif path in noises:
                roles[path] = Role.SENSOR
            elif each.kind == "Boolean" and (path in only or not only):
                roles[path] = Role.SWITCH
            elif path in only:
                roles[path] = Role.KNOWN
            elif not only and not path.startswith("der("):
                silent.append(path)
        if Role.SENSOR not in roles.values():
            outputs = silent or [path for path, role in roles.items() if role == Role.KNOWN]
            example = (outputs or self._state_paths() or ["level"])[0]
            has = (
                f"its outputs are {abridged(outputs, 10)}"
                if silent
                else "it may be a local variable"
            )
            raise InputError(
                "--noise",
                f"names no sensor of {self.member.fmu.name}. Give each sensor's noise bound, as in "
                f"--noise {example}=0.1; {has}",
            )
        if silent:
            self.notes.append(f"Left out, as --noise gives no bound: {abridged(silent, 10)}.")
        return roles

    def _source(self, path: str) -> Any:
        return self._sources.get(path) or self._sources[path.rpartition("[")[0]]

    def _number(self, path: str, key: str, default: float) -> float:
        source = self._source(path)
        text = getattr(source, key, None)
        words = str(getattr(source.declaredType, key, None) if text is None else text).split()
        word = words[min(self.member.variables[path].place, len(words) - 1)] if words else ""
        try:
            value = float({"true": 1, "false": 0}.get(word, word))
        except ValueError:
            return default
        return value if abs(value) < 1e30 else default

    def _add(self, role: Role, path: str, **keys: Any) -> None:
        each, name = self.member.variables[path], flattened(path)
        while (
            name in self._names
            or name in KEYWORDS
            or RESERVED.fullmatch(name)
            or any(name.removesuffix(end) in self._names for end in _ENDINGS)
        ):
            name = f"state_{name}" if role == Role.STATE else f"plant_{name}"
        self._names.add(name)
        whole = [value for _, value in each.items] or each.limits if each.kind == "Integer" else ()
        low, high = min(whole, default=-math.inf), max(whole, default=math.inf)
        limits = self._number(path, "min", low), self._number(path, "max", high)
        self.variables.append(
            Variable(
                role,
                name,
                path,
                each.unit,
                " ".join((self._source(path).description or "").split()),
                self._number(path, "start", 0.0),
                abs(self._number(path, "nominal", 1.0)) or 1.0,
                limits,
                is_whole=each.kind == "Integer",
                **keys,
            )
        )

    def _uncertain(self, path: str, size: float | Range) -> Range:
        each = self._numeric[path]
        if each.causality != "parameter" or each.kind != "Real" or not each.settable:
            free = [
                k
                for k, v in self._numeric.items()
                if v.causality == "parameter" and v.kind == "Real"
            ]
            raise InputError(
                "--uncertain",
                f"{path} is no Real parameter that the FMU lets us set; {suggest(path, free)}",
            )
        if isinstance(size, tuple):
            return size
        if not (value := self._number(path, "start", 0.0)):
            raise InputError("--uncertain", f"{path} is 0, so give its range, as in {path}=-1:1")
        low, high = (float(f"{value + sign * size * abs(value):.12g}") for sign in (-1, 1))
        return low, high

    def _state_paths(self, of_rates: bool = False) -> list[str]:
        rates = [unknown.variable for unknown in self.member.description.derivatives]
        if any(rate.derivative is None for rate in rates):
            raise InputError(self.member.fmu, "lists a derivative of no variable; export it again")
        names = (rate.name if of_rates else rate.derivative.name for rate in rates)
        return [each.name for name in names for each in self.member.elements(name)]

    def _add_states(self) -> None:
        if len(states := self._state_paths()) > _MOST_STATES:
            raise InputError(
                self.member.fmu,
                f"has {len(states)} states, but the limit is {_MOST_STATES}; export a part of the "
                "plant",
            )
        for path in states:
            self._add(Role.STATE, path)
        self.variables += [
            Variable(Role.RATE, f"({path})", path) for path in self._state_paths(True)
        ]

    def _add_hidden(self, signals: dict[str, Role]) -> None:
        """Each under its shortest name, and none that a signal is another name for."""
        seen = {(self._numeric[path].type, self._numeric[path].reference) for path in signals}
        count = len(self.variables)
        for path, each in sorted(self._numeric.items(), key=lambda item: len(item[0])):
            is_hidden = (
                each.causality in ("local", "output") and (each.type, each.reference) not in seen
            )
            is_discrete = self._source(path).variability in (
                "discrete",
                None if each.kind != "Real" else "",
            )
            if (
                is_hidden
                and is_discrete
                and each.size == 1
                and len(self.variables) < count + _MOST_HIDDEN
            ):
                seen.add((each.type, each.reference))
                self._add(Role.FLAG if each.kind == "Boolean" else Role.DISCRETE, path)

    def _set_ranges(self, ranges: dict[str, Range]) -> None:
        def place(path: str) -> tuple[str, int, int]:
            each = self.member.variables[path]
            return each.type, each.reference, each.place

        for path, ends in ranges.items():
            roles = Role.STATE, Role.INPUT, Role.KNOWN, Role.SENSOR
            found = [
                at
                for at, v in enumerate(self.variables)
                if v.role in roles and place(v.path) == place(path)
            ]
            if not found:
                choices = [each.path for each in self.variables if each.role in roles]
                raise InputError(
                    "--range", f"{path} is no state, input or sensor; {suggest(path, choices)}"
                )
            for at in found:
                self.variables[at] = self.variables[at]._replace(given=ends)
