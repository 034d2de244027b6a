"""Runs the real detector on one automaton at a time, and only near its conflicts."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...detector import Columns, Engine, Judge, in_mid_log
from ...documents import Document
from ...errors import InputError
from ...measuring.trials import sample_work
from ...model.builder import build_model
from ...model.samples import Samples
from ...model.types import Model
from ..signals import zero_order_hold
from .blame import Conflict
from .bounds import edited, value_at, words_in

Rows = NDArray[np.intp]

_BUILD = 3e6  # the work of a build, in the units of ``measuring/``
_BATCH = 100  # samples between two looks for a conflict
_LEAST_CONTEXT = 100  # samples before a conflict, and after it
_TIME_CONSTANTS = 6  # after which a lag has forgotten its start
_SAMPLES_PER_STATE = 300  # in which the sets of a model with unmeasured states converge


def cheaper_engine(model: Model, samples: int, engine: Engine = "auto") -> Engine:
    """Python, where that is done before C could be built."""
    return "python" if sample_work(model, False) * samples < _BUILD else engine


def voting(model: Model, numbers: NDArray[np.int64], conflicts: Rows) -> Rows:
    """The rows in conflict that count towards an alarm under k-out-of-n voting."""
    votes, at = model.settings.votes, numbers[conflicts]
    spans = at[votes - 1 :] - at[: max(len(conflicts) - votes + 1, 0)]
    chosen = np.flatnonzero(spans < model.settings.window)[:, None] + np.arange(votes)
    rows: Rows = conflicts[np.unique(chosen)]
    return rows


def rearranged(samples: Samples, source: Model, target: Model) -> Samples:
    """One model's samples for another, which has some of its signals in any order."""
    names = [signal.name for signal in source.signals]
    rows = [names.index(signal.name) for signal in target.signals]
    slack = None if samples.slack is None else samples.slack[rows[: len(target.reals)]]
    return samples._replace(signals=samples.signals[rows], slack=slack)


def row_of(outputs: Columns, at: int) -> dict[str, float]:
    return {name: column[at].item() for name, column in outputs.items()}


class AutomatonTrials:
    """Tries edits of ``model`` on the automaton ``name``, around the rows ``conflicts``.

    No conflict counts before the row ``first``.
    """

    def __init__(
        self,
        model: Model,
        name: str,
        samples: Samples,
        first: int,
        conflicts: Rows,
        progress: Callable[[], None],
    ) -> None:
        self.name, self.source, self.first, self.known = name, model.source, first, conflicts
        self.progress = progress
        others = {k: v for k, v in model.document.get("automata", {}).items() if k != name}
        self.shared = words_in(repr(others))
        self.kept = _needed(model, name)
        try:
            self.model = self.alone(model.document)
        except InputError:
            self.kept = None
            self.model = self.alone(model.document)
        self.samples = rearranged(samples, model, self.model)
        self.windows = self._windows(len(samples.numbers))
        switches = self.samples.signals[len(self.model.reals) :]
        self.levels = {
            switch.name: zero_order_hold(values)
            for switch, values in zip(self.model.switches, switches, strict=True)
            if np.isfinite(values).any()
        }

    def take_all(self) -> None:
        """From now on, judge all the samples."""
        self.windows = [(0, len(self.samples.numbers))]

    def conflicts(self, model: Model) -> Iterator[Conflict]:
        """They are found as they are asked for, so a trial that fails ends early."""
        self.progress()
        samples = rearranged(self.samples, self.model, model)
        for window in list(self.windows):
            for conflict in self._judged(model, samples, *window):
                # What failed last is the likeliest to fail next.
                self.windows.insert(0, self.windows.pop(self.windows.index(window)))
                yield conflict

    def accepts(self, document: Document) -> bool:
        return next(self.conflicts(self.alone(document)), None) is None

    def _judged(self, model: Model, samples: Samples, start: int, stop: int) -> Iterator[Conflict]:
        engine = cheaper_engine(self.model, sum(end - begin for begin, end in self.windows))
        run, judge = samples.part(start, stop), Judge(model, engine)
        run = in_mid_log(model, run) if start else run
        batch = _BATCH if judge.library is None else 100 * _BATCH
        found: dict[int, Conflict] = {}
        reported, mode = set[int](), 0
        for offset in range(0, stop - start, batch):
            outputs = judge.run(run.part(offset, offset + batch))
            before, mode = np.append(mode, outputs["mode"]), outputs["mode"][-1]
            for at in np.flatnonzero(outputs["evidence_cause"]).tolist():
                row = start + offset + at
                levels = {name: bool(values[row]) for name, values in self.levels.items()}
                found[row] = Conflict(
                    row, row_of(outputs, at), levels, int(before[at]) - 1 if before[at] else None
                )
            rows = np.array(list(found), np.intp)
            # Other automata may have cast the other votes.
            rows = np.union1d(
                voting(model, samples.numbers, rows), np.intersect1d(rows, self.known)
            )
            fresh = [row for row in rows.tolist() if row >= self.first and row not in reported]
            reported.update(fresh)
            yield from (found[row] for row in fresh)

    def alone(self, document: Document) -> Model:
        """The model of this automaton alone."""
        if value_at(document, ("detector", "isolate")):  # which has no part in finding conflicts
            document = edited(document, {("detector", "isolate"): False})
        if self.kept is not None:
            document = document | {
                table: {name: entry for name, entry in document[table].items() if name in names}
                for table, names in self.kept.items()
                if table in document
            }
        model = build_model(document, self.source)
        return replace(model, automata=tuple(a for a in model.automata if a.name == self.name))

    def _windows(self, count: int) -> list[tuple[int, int]]:
        """Each begins so long before its conflicts that the detector has forgotten its start."""
        model, (automaton,) = self.model, self.model.automata
        virtual = value_at(model.document, ("automata", self.name, "virtual")) or {}
        lags = [each.get("lag", 0) for each in virtual.get("regressors", {}).values()]
        lags += [each.get("over", 0) for each in virtual.get("residual", ())]
        context = _LEAST_CONTEXT + int(_TIME_CONSTANTS * max(lags, default=0) / model.sample_time)
        if "when" in virtual:  # its means keep their values from one stay in its mode to the next
            return [(0, count)]
        context += sum(each.longest for each in automaton.standstills)
        context += _SAMPLES_PER_STATE * max(len(automaton.states) - 1, 0)
        apart = np.flatnonzero(np.diff(self.known) > context + _LEAST_CONTEXT) + 1
        return [
            (max(int(rows[0]) - context, 0), min(int(rows[-1]) + _LEAST_CONTEXT, count))
            for rows in np.split(self.known, apart)
        ]


def _needed(model: Model, name: str) -> dict[str, set[str]] | None:
    """For each table, the entries with which one automaton builds, and means the same.

    None stands for all. Outside fitted models, one automaton's bounds can bear on another's.
    """
    document = model.document
    shared = [each.get("equals") for each in document.get("outputs", {}).values()]
    shared += [each.get("on") for each in document.get("switches", {}).values()]
    if not model.fitted or len(model.automata) == 1 or any(shared):
        return None
    automata, names = {name}, set[str]()
    while fresh := words_in(repr([document["automata"][each] for each in automata])) - names:
        names |= fresh
        for state in sorted(fresh & document.get("states", {}).keys()):
            holders = [a.name for a in model.automata if state in a.state_names]
            automata |= set() if automata & set(holders) else {holders[0]}
    return {"automata": automata} | dict.fromkeys(("states", "outputs", "switches"), names)
