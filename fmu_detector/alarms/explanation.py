"""One plain sentence for a conflict, from the evidence that the detector put out with it.

It speaks of the plant: its signals, its states and the modes that the user named. It never names an
automaton, nor a mode or a state that ``learn`` or ``derive`` made up.
"""

import math
from collections.abc import Mapping

from ..model.quantities import complement
from ..model.types import Automaton, Constraint, Mode, Model, Transition
from ..phrases import abridged, listed
from ..runtime.modes import evidence as cause
from .readings import near

_MOST_NAMED = 4  # signals in a list


def explain(model: Model, when: str, row: Mapping[str, float]) -> str:
    """``row`` holds the detector's outputs at the sample, and ``when`` names its time."""
    automaton = model.automata[int(row["evidence_automaton"])]
    return f"at {when} {_Sentence(model, automaton, row).text()}"


def allowed_readings(model: Model, row: Mapping[str, float]) -> tuple[float, float]:
    """What the sensor in conflict could have read; if it wraps, on the turn of its reading."""
    low, high = row["evidence_low"], row["evidence_high"]
    middle, period = (low + high) / 2, model.reals[int(row["evidence_subject"])].wraps
    shift = float(near(middle, row["evidence_value"], period)) - middle
    return low + shift, high + shift


def has_named_modes(model: Model, automaton: Automaton) -> bool:
    """Whether its modes have names that the user chose."""
    follows_switches = model.fitted and any(mode.levels for mode in automaton.modes)
    return len(automaton.modes) > 1 and not (model.derived or follows_switches)


def circumstances(model: Model, automaton: Automaton, mode: Mode, but: int = -1) -> str:
    """``in mode filling``, ``while pump is on`` or nothing. The switch ``but`` is left out."""
    namesakes = sum(each.name == mode.name for other in model.automata for each in other.modes)
    levels = [
        f"{model.switches[switch].name} is {_level(on)}"
        for switch, on in mode.levels.items()
        if switch != but
    ]
    if has_named_modes(model, automaton) and not (namesakes > 1 and levels):
        return f"in mode {mode.name}"
    return f"while {listed(levels)}" if levels else ""


def _level(on: bool) -> str:
    return "on" if on else "off"


def _words(*parts: str) -> str:
    return " ".join(filter(None, parts))


def _apart(value: float, other: float) -> str:
    """A number with enough digits to tell it from ``other``."""
    digits = next((d for d in range(4, 12) if f"{value:.{d}g}" != f"{other:.{d}g}"), 12)
    return f"{value:.{max(digits, len(str(int(min(abs(value), 1e9)))))}g}"


class _Sentence:
    def __init__(self, model: Model, automaton: Automaton, row: Mapping[str, float]) -> None:
        self.model, self.automaton = model, automaton
        self.cause, self.subject = int(row["evidence_cause"]), int(row["evidence_subject"])
        self.low, self.high, self.value = (
            row[f"evidence_{key}"] for key in ("low", "high", "value")
        )
        if self.cause == cause.SENSOR:
            self.low, self.high = allowed_readings(model, row)
        self.mode = automaton.modes[int(row["evidence_mode"])]
        self.where = circumstances(model, automaton, self.mode)

    def text(self) -> str:
        if self.cause in (cause.SILENCE, cause.GUARD, cause.LATE):
            return self._transition()
        if self.cause in (cause.INVARIANT, cause.OUTSIDE, cause.AHEAD):
            return self._invariant(self.mode.invariant[self.subject])
        if self.cause == cause.SENSOR:
            return self._sensor()
        if self.cause in (cause.TRIP_LEVEL, cause.TRIP_EDGE):
            return self._trip()
        if self.cause == cause.VIRTUAL:
            return self._virtual()
        if self.cause == cause.FROZEN:
            longest = self.automaton.standstills[0].longest * self.model.sample_time
            return (
                f"{self.model.reals[self.subject].name} has read exactly {self.value:.6g} for over "
                f"{longest:g} s, though it should be noisy"
            )
        if self.cause == cause.DRIFT:
            side = "above" if self.value > 0 else "below"
            return (
                f"{self.model.reals[self.subject].name} has read {side} "
                "the model's prediction for longer than its noise can explain"
            )
        if self.cause in (cause.EVENT, cause.LEVEL) and self.subject >= 0:
            return self._switch()
        if self.cause == cause.VOLUME:
            return "the readings lie further from their prediction than noise can explain"
        return "the readings so far cannot all be true"

    def _edge(self, edge: tuple[int, bool]) -> str:
        return f"{self.model.switches[edge[0]].name} turns {_level(edge[1])}"

    def _switch(self) -> str:
        if self.cause == cause.EVENT:
            switch = self.subject // 2
            claim = self._edge((switch, self.subject % 2 == 0))
        else:
            switch = self.subject
            claim = f"{self.model.switches[switch].name} is {_level(not self.mode.levels[switch])}"
        where = circumstances(self.model, self.automaton, self.mode, but=switch)
        if self.model.fitted:
            return (
                f"{claim}, which puts the switches in a state that the model's log never showed: "
                "it is new, not impossible"
            )
        if where:
            return f"{claim}, which cannot happen {where}"
        return f"{claim}, which the signals so far rule out"

    def _virtual(self) -> str:
        signal = self.model.reals[self.subject]
        unit, over = f" {signal.unit}".rstrip(), ""
        (virtual,) = self.automaton.virtuals
        pole = next(a.pole for a in virtual.averages if a.bound == self.high)
        if 0 < pole < 1:
            over = f", averaged over {-self.model.sample_time / math.log(pole):.5g} s,"
        sources = [
            (self.model.switches if each.is_switch else self.model.reals)[each.signal].name
            for each in virtual.regressors
        ]
        mode = ""
        if virtual.dwell >= 0:
            condition, level = virtual.regressors[-1], virtual.regressors[-1].centre
            state = ("on" if level else "off") if condition.is_switch else f"near {level:.3g}"
            mode = f" while {sources.pop()} is {state}"
        sources = list(dict.fromkeys(sources))
        named = listed(sources) if len(sources) <= _MOST_NAMED else abridged(sources, _MOST_NAMED)
        expected = f"the value expected from {named}" if sources else "its usual value"
        return (
            f"{signal.name}{over} reads {_apart(abs(self.value), self.high)}{unit} "
            f"{'above' if self.value > 0 else 'below'} {expected}{mode}, but may differ by only "
            f"{self.high:g}{unit}"
        )

    def _unit(self, constraint: Constraint) -> str:
        used = constraint.row.nonzero()[0]
        unit = self.model.states[self.automaton.states[used[0]]].unit if len(used) == 1 else ""
        return f" {unit}" if unit else ""

    def _claim(self, constraint: Constraint, above: bool, value: float, limit: float) -> str:
        subject = constraint.subject(self.automaton.state_names)
        return (
            f"{subject} is at {'least' if above else 'most'} "
            f"{_apart(value, limit)}{self._unit(constraint)}"
        )

    def _trip(self) -> str:
        trip = next(each for each in self.automaton.trips if each.switch == self.subject)
        switch, on, turned = (
            self.model.switches[self.subject],
            bool(self.value),
            self.cause == cause.TRIP_EDGE,
        )
        needed = (
            (trip.on if on else trip.off) if turned else complement(trip.off if on else trip.on)
        )
        low, high = min(needed, key=lambda zone: max(zone[0] - self.high, self.low - zone[1]))
        below = low - self.high >= self.low - high
        value, level = (self.high, low) if below else (self.low, high)
        unit = f" {trip.unit}".rstrip()
        leeways = [f"±{switch.tolerance:g}{unit}"] * bool(switch.tolerance)
        if lag := switch.delay[1] + switch.bounce:
            leeways.append(f"up to {lag:g} s earlier")
        leeway = f" ({', '.join(leeways)})" if leeways else ""
        return (
            f"{switch.name} {'turns' if turned else 'is'} {_level(on)}, which needs "
            f"{trip.subject} at {'least' if below else 'most'} {level:g}{unit}{leeway}, "
            f"but it is at {'most' if below else 'least'} {_apart(value, level)}{unit}"
        )

    def _needs(self, constraints: tuple[Constraint, ...]) -> str:
        """In words, with the two sides of one quantity together."""
        ranges: dict[tuple[str, str], tuple[float, float]] = {}
        for each in constraints:
            key = each.subject(self.automaton.state_names), self._unit(each)
            low, high = ranges.get(key, (-math.inf, math.inf))
            ranges[key] = max(low, each.low), min(high, each.high)
        return listed(
            [
                f"{subject} at least {low:g}{unit}"
                if high == math.inf
                else f"{subject} at most {high:g}{unit}"
                if low == -math.inf
                else f"{subject} between {low:g} and {high:g}{unit}"
                for (subject, unit), (low, high) in ranges.items()
            ]
        )

    def _transition(self) -> str:
        """Transitions that the model only implies share one number, so several may be meant."""
        meant = [each for each in self.automaton.transitions if each.number == self.subject]
        if len(meant) == 1 and meant[0].guard and meant[0].edges:
            return self._guard(meant[0])
        leaving = [each for each in meant if self.automaton.modes[each.source] is self.mode]
        edges = sorted({edge for each in leaving or meant for edge in each.edges})
        return (
            f"the readings fit only if {' or '.join(map(self._edge, edges))}, but no such change "
            "is reported in time"
        )

    def _guard(self, transition: Transition) -> str:
        switch, edge = self.model.switches[transition.edges[0][0]].name, transition.edges[0]
        is_plain = not (transition.tolerance or transition.is_driven)
        whole = self._needs(transition.guard) if is_plain else self.automaton.guard_text(transition)
        if self.cause == cause.LATE:
            return (
                f"the readings show {whole}, but {switch} does not turn {_level(edge[1])} in time"
            )
        guard = transition.guard[0]
        if len(transition.guard) > 1 or not is_plain:
            if self.cause == cause.SILENCE:
                return f"the readings show {whole}, but {switch}, which trips there, is silent"
            return f"{self._edge(edge)}, which needs {whole}, but the readings rule that out"
        rising = guard.high == float("inf")
        level, sign = guard.level, 1 if rising else -1
        place = f"{level:g}{self._unit(guard)}"
        if self.cause == cause.SILENCE:
            claim = self._claim(guard, rising, sign * self.low, level)
            return f"{claim}, but {switch}, which trips at {place}, is silent"
        claim = self._claim(guard, not rising, sign * self.high, level)
        if self.automaton.continuous_events:
            return (
                f"{switch} trips at {place}, but one sample earlier {claim}, too far to get there"
            )
        if not transition.urgent:
            return f"{self._edge(edge)}, which needs {whole}, but {claim}"
        return f"{switch} trips at {place}, but {claim}"

    def _invariant(self, face: Constraint) -> str:
        names, unit = self.automaton.state_names, self._unit(face)
        if self.model.fitted and self.model.nearest_rows:  # learn's own states are filters' lags
            signals = {real.name for real in self.model.reals}
            if not {names[at] for at in face.row.nonzero()[0]} <= signals:
                read = {each.signal for each in self.mode.outputs} | {*self.automaton.inputs}
                sources = listed([self.model.reals[at].name for at in sorted(read)])
                return f"the readings of {sources} go beyond all that the model's log showed"
        if self.cause == cause.AHEAD:
            limit = face.high if face.high - self.high < self.low - face.low else face.low
            return (
                f"{face.subject(names)} is between {self.low:.4g} and {self.high:.4g}{unit} and "
                f"about to pass {limit:g}{unit}, {_words('its limit', self.where)}, but no switch "
                "has turned"
            )
        above = self.low > face.high
        value, limit = (self.low, face.high) if above else (self.high, face.low)
        return _words(
            f"{self._claim(face, above, value, limit)}, but",
            self.where,
            f"it cannot be {'above' if above else 'below'} {limit:g}{unit}",
        )

    def _sensor(self) -> str:
        signal = self.model.reals[self.subject]
        unit = f" {signal.unit}" if signal.unit else ""
        nearest = self.low if self.value < self.low else self.high
        if self.automaton.constant_in_log:
            return (
                f"{signal.name} reads {_apart(self.value, nearest)}{unit}, but never moved from "
                f"{(self.low + self.high) / 2:.6g} in the model's log: that is new, not impossible"
            )
        low, high = _apart(self.low, self.value), _apart(self.high, self.value)
        # An end beyond the signal's own range says nothing of the plant.
        ranges = (state.range for state in self.model.states if state.name == signal.name)
        least, most = next(ranges, signal.range)
        if self.value > self.high and self.low < least and not signal.wraps:
            allowed = f"at most {high}"
        elif self.value < self.low and self.high > most and not signal.wraps:
            allowed = f"no less than {low}"
        else:
            allowed = f"only {low}" if low == high else f"only {low} to {high}"
        return _words(
            f"{signal.name} reads {_apart(self.value, nearest)}{unit}, but",
            self.where,
            f"the model allows {allowed}{unit}"
            + (f", modulo {signal.wraps:.4g}" if signal.wraps else ""),
        )
