"""Consistency-based diagnosis over time: groups conflicts into incidents, and finds who may lie.

A candidate is a signal, or failing that a pair, without which no conflict of the incident remains.
The detector raises no false alarm, so a lone liar is always a candidate. Candidates are only ever
ruled out, so evidence adds up. A conflict that none of them explains is a further fault: it joins
the incident if that has only just begun or grown, and else opens another. Each incident is judged
without the suspects of the others.

Source: de Kleer and Williams, "Diagnosing multiple faults", Artificial Intelligence 32(1), 1987.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ..detector import Columns, places_of
from ..fmi.detector_block import EVIDENCE
from ..model.conflicts import CONFLICTS
from ..model.samples import Samples
from ..model.types import Model
from .bands import Band
from .reruns import Numbers, Rerun, Reruns, Signals, Votes

MOST_INCIDENTS = 1000  # kept; further ones are only counted
_QUIET = 20  # samples without a conflict that end an episode, unless the hold or a sensor is slow
# A lie is often seen only now and then. So an incident with one liar ends only after this many such
# quiet times and, if a switch showed it, after so many edges with no conflict.
_PATIENCE, _CLEAN_EDGES = 10, 4
# If nothing has shown that the lie is over, the same conflict is a part of it for this much longer.
_RECURRENCE = 50
_LONGEST_WAIT = 250  # for those edges
_MOST_PAIRS, _MOST_OPEN = 45, 12
_SHORTEST, _LONGEST = 32, 4096  # samples that are looked at together
_NEVER = 2**60


def conflicting(outputs: Columns) -> NDArray[np.bool_]:
    """The samples whose conflict raised the alarm or kept it up."""
    any_conflict = np.logical_or.reduce([outputs[f"conflict_{k.lower()}"] for k in CONFLICTS])
    return np.asarray(any_conflict & outputs["alarm"])


def quiet_samples(model: Model) -> int:
    return max(_QUIET, model.settings.hold or 0, *(2 * real.every for real in model.reals))


@dataclass(eq=False)
class Case:
    """What is known of one incident. ``first`` and ``last`` are its conflicts' sample numbers.

    ``automata`` were in conflict. With no ``candidates``, several signals are false. One that is
    ``excused`` followed the plant's leaving its model, and is not looked into.
    """

    first: int
    last: int
    start: float
    end: float
    evidence: dict[str, float]
    automata: set[int]
    excused: bool = False
    is_further: bool = False  # it was judged without another incident's suspects
    candidates: list[Signals] = field(default_factory=list)
    bands: dict[int, Band] = field(default_factory=dict)
    weak: set[Signals] = field(default_factory=set)
    grown: int = 0  # the last sample at which it needed another explanation
    lull: int = 0  # the samples that were judged since ``last``
    longest_lull: int = 0
    edges: list[int] = field(default_factory=list)  # the first samples with one, since ``last``

    @property
    def suspects(self) -> Signals:
        return frozenset().union(*self.candidates)

    @property
    def has_one_liar(self) -> bool:
        return any(len(each) == 1 for each in self.candidates)


class Incidents:
    """Takes a detector's verdicts as they stream past. ``cases`` are in order of their start."""

    def __init__(self, model: Model, ignored: Iterable[str] = ()) -> None:
        self.model, self.quiet = model, quiet_samples(model)
        self.reruns = Reruns(model, frozenset(places_of(model, ignored)))
        self.cases: list[Case] = []
        self.count = 0
        self._open: list[Case] = []
        self._votes, self._length = Votes(model), _SHORTEST
        self._excuse = False  # the plant has left its model, and no conflict has followed yet
        self._failed: dict[int, Numbers] = {}  # by automaton, the detector's latest conflicts
        self._is_complete = True  # or else only the first in conflict at each sample is known

    def add(
        self,
        columns: Columns,
        samples: Samples,
        failed: NDArray[np.bool_] | None = None,
        left_model: NDArray[np.bool_] | None = None,
    ) -> None:
        """``failed`` is the ``Judge``'s. ``left_model`` marks where a simulated plant did so."""
        hits, count = np.flatnonzero(conflicting(columns)), len(samples.numbers)
        if self.model.settings.votes > 1:
            flags = [columns[f"conflict_{letter.lower()}"] for letter in CONFLICTS]
            hits = np.flatnonzero(np.logical_or.reduce(flags))
            hits = hits[self._votes.raising(samples.numbers[hits])]
        departures = np.flatnonzero(left_model) if left_model is not None else np.zeros(0, int)
        self._is_complete = failed is not None or len(self.model.automata) == 1
        start = 0
        while start < count:
            if not self._open:
                self._length = _SHORTEST
            stop = start + self._length
            if not self._open and (ahead := _next(hits, start)) > start:
                stop = ahead
            if _next(departures, start) == start:
                self._excuse = True
                self._close([case for case in self._open if not case.excused])
            stop = min(stop, count if self._excuse else _next(departures, start), count)
            own = hits[np.searchsorted(hits, start) : np.searchsorted(hits, stop)]
            self._take(columns, samples, own, failed)
            self.reruns.add(samples.part(start, stop))
            self._examine(int(samples.numbers[start]), columns, samples)
            if len(left := departures[(start <= departures) & (departures < stop)]):
                self._excuse = all(case.last < samples.numbers[left[-1]] for case in self._open)
            start = stop

    def _take(
        self, columns: Columns, samples: Samples, hits: Numbers, failed: NDArray[np.bool_] | None
    ) -> None:
        numbers = samples.numbers[hits]
        if failed is None:
            rows = columns["evidence_automaton"][hits, None] == np.arange(len(self.model.automata))
        else:
            rows = failed[hits]
        self._failed = {at: numbers[rows[:, at]] for at in np.flatnonzero(rows.any(0)).tolist()}

    def _examine(self, cursor: int, columns: Columns, samples: Samples) -> None:
        """Go through the latest samples from one event to the next."""
        self._length = min(2 * self._length, _LONGEST)
        end = int(self.reruns.samples.numbers[-1]) + 1
        if not self._is_complete and self._failed:
            for at in range(len(self.model.automata)):
                found = self.reruns.get(at, frozenset()).conflicts
                self._failed[at] = np.union1d(self._failed.get(at, found[:0]), found)
        while True:
            event = min(self._next_event(cursor), end)
            for case in self._open:
                self._extend(case, cursor, event)
            if event < end:
                self._length = _SHORTEST
            else:
                for case in self._open:
                    self._measure(case)
            self._close([case for case in self._open if self._is_over(case, event)])
            if event == end:
                return
            self._handle(event, columns, samples)
            cursor = event + 1

    def _next_event(self, cursor: int) -> int:
        """A conflict in a further automaton, against a candidate, or after a lull."""
        claimed = {at for case in self._open for at in case.automata}
        events = [_next(self._alone(at), cursor) for at in self._failed if at not in claimed]
        for case in self._open:
            events += [self._refuted(case, each, cursor) for each in case.candidates]
            found = self._conflicts(case, cursor)
            events += found[np.diff(found, prepend=case.last) > self.quiet][:1].tolist()
        return min(events, default=_NEVER)

    def _alone(self, automaton: int) -> Numbers:
        """An automaton's conflicts. A standing alarm must not vote for another's outliers."""
        if self._open and self.model.settings.votes > 1 and len(self.model.automata) > 1:
            return self.reruns.get(automaton, frozenset()).conflicts
        return self._failed.get(automaton, np.zeros(0, np.int64))

    def _others(self, case: Case | None) -> Signals:
        return frozenset().union(*(each.suspects for each in self._open if each is not case))

    def _watched(self, case: Case) -> set[int]:
        """Nothing can be told from an automaton in which several other signals are false."""
        lost = (each.automata for each in self._open if each is not case and not each.candidates)
        return case.automata.difference(*lost) if case.candidates else case.automata

    def _without(self, automaton: int, ignored: Signals) -> Numbers:
        if ignored & self.reruns.reads[automaton]:
            return self.reruns.get(automaton, ignored).conflicts
        return self._alone(automaton)

    def _conflicts(self, case: Case, cursor: int) -> Numbers:
        """Those that the other incidents do not explain."""
        others = self._others(case)
        found = [self._without(at, others) for at in self._watched(case)]
        numbers = np.unique(np.concatenate([np.zeros(0, np.int64), *found]))
        return numbers[numbers >= cursor]

    def _rerun(self, case: Case, candidate: Signals, automaton: int) -> Rerun:
        sensor = min(candidate)
        is_sensor = len(candidate) == 1 and sensor < len(self.model.reals)
        ignored = self._others(case) | candidate
        return self.reruns.get(automaton, ignored, sensor if is_sensor else -1)

    def _refuted(
        self, case: Case, candidate: Signals, since: int, automata: Iterable[int] | None = None
    ) -> int:
        """The first sample from ``since`` on at which a conflict remains without a candidate."""
        firsts = (
            _next(self._rerun(case, candidate, at).conflicts, since)
            for at in (self._watched(case) if automata is None else automata)
        )
        return min(firsts, default=_NEVER)

    def _explaining(
        self, case: Case, candidates: Iterable[Signals], automata: set[int], number: int
    ) -> list[Signals]:
        """Those that explain these automata's conflicts, from the incident's start to a sample."""
        reads = self.reruns.reads
        order = sorted(automata, key=lambda at: len(reads[at]))
        return [
            each
            for each in candidates
            if all(each & reads[at] for at in order)
            and all(self._refuted(case, each, case.first, [at]) > number for at in order)
        ]

    def _search(self, case: Case, number: int, singles: bool) -> list[Signals]:
        reads = [self.reruns.reads[at] for at in case.automata]
        signals = sorted(frozenset().union(*reads) - self._others(case))
        for size in (1, 2) if singles else (2,):
            sets = [
                c for c in map(frozenset, combinations(signals, size)) if all(c & r for r in reads)
            ]
            if size > 1 and len(sets) > _MOST_PAIRS:
                break
            if found := self._explaining(case, sets, case.automata, number):
                return found
        return []

    def _extend(self, case: Case, cursor: int, stop: int) -> None:
        found, samples = self._conflicts(case, cursor), self.reruns.samples
        if len(found := found[found < stop]):
            case.longest_lull = max(case.longest_lull, case.lull + self._judged(cursor, found[0]))
            case.lull, cursor = 0, int(found[-1]) + 1
            case.last, case.end, case.edges = int(found[-1]), self._time(int(found[-1])), []
        case.lull += self._judged(cursor, stop)
        if case.has_one_liar and len(case.edges) < _CLEAN_EDGES:
            levels = samples.signals[self._sensing_switches(case)]
            edges = samples.numbers[1:][(np.abs(np.diff(levels)) > 0).any(axis=0)]
            later = edges[(max(case.last + self.quiet, cursor - 1) < edges) & (edges < stop)]
            case.edges += later[:_CLEAN_EDGES].tolist()

    def _judged(self, start: int, stop: int) -> int:
        """A gap in the samples is no sign that a lie is over."""
        return int(np.ptp(np.searchsorted(self.reruns.samples.numbers, (start, stop))))

    def _sensing_switches(self, case: Case) -> list[int]:
        automata = [self.model.automata[at] for at in case.automata]
        switches = {trip.switch for each in automata for trip in each.trips}
        switches |= {
            s for each in automata for t in each.transitions if t.guard for s, _ in t.edges
        }
        return [len(self.model.reals) + switch for switch in sorted(switches)]

    def _is_over(self, case: Case, number: int) -> bool:
        if not case.has_one_liar:  # it may come back for as long as a lie goes on
            is_lying = any(each.has_one_liar for each in self._open)
            return case.lull >= self.quiet * (_PATIENCE if is_lying else 1)
        lull = min([case.lull, *(number - band.last_false for band in case.bands.values())])
        if lull < max(_PATIENCE * self.quiet, 2 * case.longest_lull):
            return False
        if self._sensing_switches(case):
            return len(case.edges) >= _CLEAN_EDGES or lull > _LONGEST_WAIT * self.quiet
        is_clear = any(band.is_clear() for band in case.bands.values())
        if is_clear or lull > _RECURRENCE * self.quiet:
            return True
        if any(number in self._alone(at) for at in self._failed if at not in case.automata):
            return True
        return all(self._refuted(case, each, number) == number for each in case.candidates)

    def _close(self, cases: list[Case]) -> None:
        for case in cases:
            self._open.remove(case)
            for at in range(len(self.model.automata)) if case.excused else case.automata:
                self.reruns.clean_from[at] = case.last + 1

    def _measure(self, case: Case) -> None:
        """Bring the suspects' errors up to date, and note which explain only by blinding."""
        samples, watched, signals = self.reruns.samples, self._watched(case), self.model.signals
        case.bands = {at: band for at, band in case.bands.items() if {at} in case.candidates}
        for candidate in case.candidates if watched else ():
            reruns, signal = [self._rerun(case, candidate, at) for at in watched], min(candidate)
            if case.last >= samples.numbers[-1] - _LONGEST:
                left = frozenset().union(*(self.reruns.reads[at] for at in watched)) - candidate
                is_weak = all(signals[at].is_input for at in left)
                is_weak |= all(rerun.is_blind(case.first, case.last) for rerun in reruns)
                case.weak = case.weak | {candidate} if is_weak else case.weak - {candidate}
            if len(candidate) == 1 and signal < len(self.model.reals):
                if signal not in case.bands:
                    earliest = max(int(rerun.numbers[0]) for rerun in reruns)
                    case.bands[signal] = Band(self.model, signal, earliest)
                case.bands[signal].extend(samples, reruns, case.first)

    def _handle(self, number: int, columns: Columns, samples: Samples) -> None:
        claimed = {at for case in self._open for at in case.automata}
        new = {at for at in self._failed if at not in claimed and number in self._alone(at)}
        unexplained, stuck = set[int](), None
        for case in self._open:
            if left := [c for c in case.candidates if self._refuted(case, c, number) > number]:
                case.candidates = left
            elif case.candidates:
                stuck = case
                unexplained |= {
                    at
                    for at in self._watched(case)
                    if any(self._refuted(case, c, number, [at]) == number for c in case.candidates)
                }
        order = sorted(new, key=lambda at: len(self.reruns.reads[at]))
        unexplained |= {at for at in order if not self._attach(at, number)}
        if unexplained:
            # If the suspects together explain it, more than one of them is false.
            everyone = self._others(None)
            is_further = any(number in self._without(at, everyone) for at in unexplained)
            host = self._host(unexplained, number) if is_further or not stuck else stuck
            if host is None:
                host = self._begin(unexplained, number, columns, samples)
            host.automata |= unexplained
            if not host.excused:
                is_new = host.first == number
                host.candidates = (
                    self._search(host, number, is_new) if is_new or host.candidates else []
                )
            host.grown = number
        for case in self._open:
            self._extend(case, number, number + 1)

    def _attach(self, automaton: int, number: int) -> bool:
        """Give a further automaton to the incident whose suspects explain its conflict."""
        for case in sorted(self._open, key=lambda each: -each.last):
            if found := self._explaining(case, case.candidates, {automaton}, number):
                if number in self._without(automaton, self._others(case)):
                    case.candidates = found
                case.automata.add(automaton)
                return True
        return False

    def _host(self, automata: set[int], number: int) -> Case | None:
        """The incident that a further fault is a part of, if any."""
        reads = self.reruns.reads
        signals = frozenset().union(*(reads[at] for at in automata))
        for case in reversed(self._open):
            is_related = not case.has_one_liar and any(signals & reads[at] for at in case.automata)
            # An input that may be anything explains much, so that suspicion is more likely to be
            # wrong than to have a second fault beside it.
            is_guess = all(self.model.signals[at].is_input for at in case.suspects)
            is_related |= is_guess and bool(automata & case.automata)
            is_full = len(self._open) >= _MOST_OPEN
            if case.excused or is_related or is_full or number - case.grown <= self.quiet:
                return case
        return None

    def _begin(self, automata: set[int], number: int, columns: Columns, samples: Samples) -> Case:
        row, others, time = (
            np.searchsorted(samples.numbers, number),
            self._others(None),
            self._time(number),
        )
        evidence = {f"evidence_{key}": float(columns[f"evidence_{key}"][row]) for key in EVIDENCE}
        at = int(evidence["evidence_automaton"])
        if at not in automata or others & self.reruns.reads[at]:
            at = min(automata, key=lambda at: len(self.reruns.reads[at]))
            rerun = self.reruns.get(at, others)
            evidence = dict.fromkeys(evidence, 0.0) | {"evidence_automaton": at}
            evidence = rerun.evidence(number) if number in rerun.conflicts else evidence
        case = Case(number, number, time, time, evidence, set(), self._excuse)
        case.is_further = any(others & self.reruns.reads[at] for at in automata)
        self._excuse, self.count = False, self.count + 1
        self._open.append(case)
        if self.count <= MOST_INCIDENTS:
            self.cases.append(case)
        return case

    def _time(self, number: int) -> float:
        samples = self.reruns.samples
        return float(samples.times[np.searchsorted(samples.numbers, number)])


def _next(numbers: Numbers, since: int) -> int:
    place = np.searchsorted(numbers, since)
    return int(numbers[place]) if place < len(numbers) else _NEVER
