"""From the detector's evidence for a conflict to the bounds in the file that could mend it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...alarms.explanation import allowed_readings
from ...model.types import Mode, Model, Relation, Transition
from ...phrases import listed
from ...runtime.modes import evidence as cause
from .bounds import (
    BandEnd,
    Bound,
    End,
    Keys,
    Limit,
    NewState,
    Size,
    as_number,
    limits_in,
    value_at,
    words_in,
)

_FIRST_STEP = 1 / 16  # of a bound, where the evidence does not say how far it was passed
_VAST = 1e12  # the evidence stands for an unbounded quantity by more than this
_MOST_LEVELS = 3  # a mode of more switches goes by its name


class Kind(IntEnum):
    """A LIMIT is what the evidence names. The other two can stand in for each other."""

    DISTURBANCE = 0
    NOISE = 1
    LIMIT = 2


class Remedy(NamedTuple):
    """``growth`` is a first guess at what the bound needs."""

    bound: Bound
    kind: Kind
    growth: float


class Conflict(NamedTuple):
    """A sample's place and outputs, the switches' last levels, and the mode before if known."""

    at: int
    row: Mapping[str, float]
    levels: Mapping[str, bool]
    mode_before: int | None


class Blame:
    """For a model of one automaton. The signals in ``shared`` have a part in others too."""

    def __init__(self, model: Model, shared: set[str]) -> None:
        self.model, self.document, self.shared = model, model.document, shared
        (self.automaton,) = model.automata
        self.home: Keys = ("automata", self.automaton.name) if "automata" in self.document else ()
        self.units = {each.name: each.unit for each in (*model.states, *model.reals)}

    def remedies(self, conflict: Conflict) -> Iterator[Remedy]:
        row, modes = conflict.row, self.automaton.modes
        why, subject = int(row["evidence_cause"]), int(row["evidence_subject"])
        mode, before = modes[int(row["evidence_mode"])], conflict.mode_before
        recent = list(dict.fromkeys([*(modes if before is None else [modes[before]]), mode]))
        if why in (cause.EVENT, cause.LEVEL):
            yield from self._new_state(conflict.levels)
        elif why == cause.VIRTUAL:
            yield from self._virtual(row["evidence_high"])
        elif why == cause.FROZEN:
            yield self._standstill(self.model.reals[subject].name)
        elif why == cause.SENSOR:
            yield from self._reading(mode, recent, subject, row)
        else:
            if why in (cause.INVARIANT, cause.OUTSIDE, cause.AHEAD):
                face = mode.invariant[subject]
                names = {self.automaton.state_names[at] for at in face.row.nonzero()[0]}
                excess = max(row["evidence_low"] - face.high, face.low - row["evidence_high"])
                yield from (self._limit(end, excess) for end in self._ends(mode, names))
            elif why in (cause.TRIP_LEVEL, cause.TRIP_EDGE):
                trip = next(each for each in self.automaton.trips if each.switch == subject)
                yield self._tolerance(subject, trip.subject, row)
            elif why in (cause.SILENCE, cause.GUARD, cause.LATE):
                transition = next(t for t in self.automaton.transitions if t.number == subject)
                yield from self._guard(transition, row)
            for output in mode.outputs:
                if self._has_states(mode, output) and (
                    why != cause.DRIFT or output.signal == subject
                ):
                    yield from self._dynamics(mode, recent, output, _FIRST_STEP * output.noise)

    def _reading(
        self, mode: Mode, recent: list[Mode], signal: int, row: Mapping[str, float]
    ) -> Iterator[Remedy]:
        (low, high), value = allowed_readings(self.model, row), row["evidence_value"]
        output = next(each for each in mode.outputs if each.signal == signal)
        name, excess = self.model.reals[signal].name, max(low - value, value - high)
        if not self._has_states(mode, output):
            yield Remedy(self._relation(mode, output, value > high), Kind.LIMIT, excess)
            return
        # A prediction is kept within the invariant, so a reading past that shows as this cause.
        for end in self._ends(mode, {name}):
            past = (value - end.interval(self.document)[end.upper]) * (1 if end.upper else -1)
            if end.signal == name and past > output.noise:
                yield self._limit(end, past)
        yield from self._dynamics(mode, recent, output, excess)

    def _has_states(self, mode: Mode, output: Relation) -> bool:
        return bool(output.C.any() or (mode.output_equations.nodes and self.automaton.states))

    def _key_of(self, mode: Mode, name: str, key: str) -> Keys:
        """Where a sensor's key is given: in the mode, else the automaton, else with the signal."""
        own = ("states" if name in self.document.get("states", {}) else "outputs", name, key)
        places = [(*self.home, "modes", mode.name, "outputs", name, key)]
        places += [(*self.home, "outputs", name, key)] if self.home else []
        return next((keys for keys in places if value_at(self.document, keys) is not None), own)

    def _noise_key(self, mode: Mode, name: str) -> Keys:
        """The noise of a derived model is what the user stated, so the equation takes the blame."""
        keys = self._key_of(mode, name, "noise")
        is_random = isinstance(value_at(self.document, keys), dict)
        if self.model.derived and len(keys) == 3 and not is_random:
            return (*keys[:2], "equation_error")
        return keys

    def _while(self, mode: Mode, keys: Keys) -> str:
        if len(self.automaton.modes) == 1 or keys[len(self.home) :][:1] != ("modes",):
            return ""
        if 0 < len(mode.levels) <= _MOST_LEVELS:
            levels = {self.model.switches[at].name: level for at, level in mode.levels.items()}
            return f" while {_levels_text(levels)}"
        return f" in mode {mode.name}"

    def _read_by(self, gains: np.ndarray) -> tuple[str, ...]:
        return tuple(self.model.reals[at].name for at in gains.nonzero()[0])

    def _sensors(self, mode: Mode) -> tuple[str, ...]:
        outputs = (each for each in mode.outputs if self._has_states(mode, each))
        return tuple(self.model.reals[each.signal].name for each in outputs)

    def _relation(self, mode: Mode, output: Relation, above: bool) -> Bound:
        name = self.model.reals[output.signal].name
        keys, unit = self._noise_key(mode, name), self.units[name]
        table, when = value_at(self.document, keys[:-1]), self._while(mode, keys)
        if self.automaton.constant_in_log:  # its alarms quote the middle as the log's value
            what = f"largest departure from {output.offset:g}"
            return self._noise(keys, output, what)
        is_band = as_number(table.get("equals")) is not None and as_number(table.get("noise"))
        if is_band and keys[-1] == "noise" and len(keys) > 3:
            what = f"{'highest' if above else 'lowest'} reading{when}"
            return BandEnd(keys[:-1], name, what, unit, upper=above)
        others = self._read_by(output.D)
        what = f"error of its relation to {listed(list(others))}" if others else "largest error"
        return self._noise(keys, output, what + when, others)

    def _noise(self, keys: Keys, output: Relation, what: str, others: tuple[str, ...] = ()) -> Size:
        real = self.model.reals[output.signal]
        bound = Size(keys, real.name, what, real.unit, others)
        if output.sigma and keys[-1] == "noise":
            return bound
        return replace(bound, beside=max(output.noise - bound.read(self.document), 0.0))

    def _dynamics(
        self, mode: Mode, recent: list[Mode], output: Relation, excess: float
    ) -> Iterator[Remedy]:
        name, automaton = self.model.reals[output.signal].name, self.automaton
        keys = self._noise_key(mode, name)
        excess = excess if excess > 0 else 1e-6
        what = "noise" if keys[-1] == "noise" else "error of its equation"
        noise = self._noise(keys, output, what + self._while(mode, keys))
        # A sensor's own noise would also dull the checks that were not in conflict.
        if len(keys) > 3 or not (self.model.fitted and name in self.shared):
            share = noise.read(self.document) / output.random if output.random else 1.0
            yield Remedy(noise, Kind.NOISE, excess * share)
        period = self.model.sample_time if automaton.continuous_time else 1.0
        for each in recent:
            for at, state in enumerate(automaton.state_names):
                if state not in self.document["states"]:
                    continue  # a parameter that is fixed
                bound = self._disturbance(each, at, state)
                if gain := abs(output.C[at]):
                    yield Remedy(bound, Kind.DISTURBANCE, excess / gain / period)
                elif size := bound.read(self.document):
                    share = excess / output.noise if output.noise else _FIRST_STEP
                    yield Remedy(bound, Kind.DISTURBANCE, size * share)

    def _disturbance(self, mode: Mode, at: int, state: str) -> Size:
        keys: Keys = (*self.home, "modes", mode.name, "disturbance", state)
        if value_at(self.document, keys) is None:
            keys = ("states", state, "disturbance")
        is_rate = self.automaton.continuous_time
        moves = mode.A[at] - np.eye(len(mode.A))[at] * (not is_rate)
        is_walk = mode.is_linear and not (moves.any() or mode.B[at].any() or mode.f[at])
        what = f"largest {'rate' if is_rate else 'move in a sample'}" if is_walk else "disturbance"
        unit = self.units[state] + " per second" * is_rate
        others = self._sensors(mode) + self._read_by(mode.B[at])
        return Size(keys, state, what + self._while(mode, keys), unit.strip(), others)

    def _ends(self, mode: Mode, names: set[str]) -> Iterator[End]:
        """The finite ends of these states' ranges, and of the invariants that name them."""
        keys: Keys = (*self.home, "modes", mode.name, "invariant")
        when, invariant = self._while(mode, keys), value_at(self.document, keys)
        intervals: list[tuple[Keys, str, str]] = []
        for name in sorted(names):
            intervals += [(("states", name, "range"), name, "")]
            if isinstance(parameter := value_at(self.document, ("parameters", name)), dict):
                intervals += [(("parameters", name, "range"), name, "")] * ("range" in parameter)
        if isinstance(invariant, dict):
            intervals += [
                ((*keys, each), each, when) for each in invariant if names & words_in(each)
            ]
        else:
            limits = self._limits_at(keys, mode, f"value{when}")
            yield from (each for each in limits if names & words_in(each.signal))
        for where, subject, context in intervals:
            for upper, end in enumerate(value_at(self.document, where) or ()):
                if math.isfinite(end):
                    what = f"{'highest' if upper else 'lowest'} value{context}"
                    unit, sensors = self.units.get(subject, ""), self._sensors(mode)
                    yield End(where, subject, what, unit, sensors, upper=bool(upper))

    def _limits_at(
        self, keys: Keys, mode: Mode, noun: str, copies: tuple[Keys, ...] = ()
    ) -> Iterator[Limit]:
        """Those of a condition, or of a list of conditions."""
        texts = value_at(self.document, keys) or []
        for tail in [()] if isinstance(texts, str) else [(at,) for at in range(len(texts))]:
            for clause, upper, subject in limits_in(value_at(texts, tail)):
                yield Limit(
                    (*keys, *tail), subject, f"{'highest' if upper else 'lowest'} {noun}",
                    self.units.get(subject, ""), self._sensors(mode), upper=upper, clause=clause,
                    copies=tuple((*each, *tail) for each in copies),
                )  # fmt: skip

    def _limit(self, end: End, excess: float) -> Remedy:
        if not excess > 0:
            sizes = (end.width(self.document), abs(as_number(end.read(self.document)) or 0), 1.0)
            excess = _FIRST_STEP * next(size for size in sizes if 0 < size < math.inf)
        return Remedy(end, Kind.LIMIT, excess)

    def _guard(self, transition: Transition, row: Mapping[str, float]) -> Iterator[Remedy]:
        """An urgent guard binds on both sides, so it stays, and its switch gets a tolerance."""
        written = value_at(self.document, (*self.home, "transitions"))
        first = min(each.number for each in self.automaton.transitions if each.number >= 0)
        own = written[transition.number - first]
        names = [switch.name for switch in self.model.switches]
        if not transition.guard:
            return
        if transition.urgent:
            subject = transition.guard[0].subject(self.automaton.state_names)
            for name in _edges(own)[:1]:
                yield self._tolerance(names.index(name[0]), subject, row)
            return
        # ``learn`` repeats the guard of an edge for each way in which other switches may change.
        alike = {
            (*self.home, "transitions", at, "guard"): set(_edges(each))
            for at, each in enumerate(written)
            if each is own
            or (
                (each.get("guard"), each.get("urgent")) == (own["guard"], False)
                and set(_edges(each)) & set(_edges(own))
            )
        }
        edges = sorted(set.intersection(*alike.values()) or _edges(own))
        events = [f"{name} turns {'on' if rises else 'off'}" for name, rises in edges]
        noun = f"value at which {listed(events) or self.automaton.label(transition)}"
        keys, *copies = alike
        mode = self.automaton.modes[transition.source]
        yield from (self._limit(end, 0) for end in self._limits_at(keys, mode, noun, (*copies,)))

    def _tolerance(self, switch: int, subject: str, row: Mapping[str, float]) -> Remedy:
        name, mode = self.model.switches[switch].name, self.automaton.modes[0]
        ends = row["evidence_low"], row["evidence_high"]
        width = ends[1] - ends[0] if 0 < ends[1] - ends[0] < _VAST else 0.0
        bound = Size(
            ("switches", name, "tolerance"), name, f"tolerance on {subject}",
            self.units.get(subject, ""), (*sorted(words_in(subject)), *self._sensors(mode)),
            beside=width / 2,
        )  # fmt: skip
        sizes = (bound.width(self.document), min(map(abs, ends)) / 100, 1e-3)
        return Remedy(bound, Kind.LIMIT, _FIRST_STEP * next(s for s in sizes if 0 < s < _VAST))

    def _virtual(self, passed: float) -> Iterator[Remedy]:
        """The evidence names an average by its bound. Averages are clipped, so not its excess."""
        table = value_at(self.document, (*self.home, "virtual"))
        name, averages = table["sensor"], table["residual"]
        others = tuple(each["signal"] for each in table.get("regressors", {}).values())
        others += (table["when"]["signal"],) if "when" in table else ()
        nearest = min((each["bound"] for each in averages), key=lambda size: abs(size - passed))
        for at, each in enumerate(averages):
            if each["bound"] == nearest:
                over = f", averaged over {each['over']:.10g} s" if each.get("over") else ""
                keys = (*self.home, "virtual", "residual", at, "bound")
                what = f"error of its virtual sensor{over}"
                bound = Size(keys, name, what, self.units[name], others)
                yield Remedy(bound, Kind.LIMIT, _FIRST_STEP * nearest)

    def _standstill(self, name: str) -> Remedy:
        keys, step = (*self.home, "standstill", "longest"), self.model.sample_time
        bound = Size(keys, name, "longest standstill", "s", step=step)
        return Remedy(bound, Kind.LIMIT, _FIRST_STEP * bound.read(self.document))

    def _new_state(self, known: Mapping[str, bool]) -> Iterator[Remedy]:
        """Only where a mode needs no equations, and no transitions lead to it."""
        automaton = self.automaton
        names = [self.model.switches[at].name for at in automaton.modes[0].levels]
        if automaton.states or any(each.number >= 0 for each in automaton.transitions):
            return
        if names and known.keys() >= set(names):
            levels = {name: known[name] for name in names}
            bound = NewState(
                (*self.home, "modes"), listed(names), f"the state in which {_levels_text(levels)}",
                levels=tuple(levels.items()),
            )  # fmt: skip
            if bound.read(self.document) == "new":
                yield Remedy(bound, Kind.LIMIT, 1.0)


def _edges(transition: Mapping[str, Mapping[str, str | list[str]]]) -> list[tuple[str, bool]]:
    """Those that report a transition, as written."""
    return [
        (name, key == "rising")
        for key, names in transition.get("event", {}).items()
        for name in ([names] if isinstance(names, str) else names)
    ]


def _levels_text(levels: Mapping[str, bool]) -> str:
    return listed([f"{name} is {'on' if level else 'off'}" for name, level in levels.items()])
