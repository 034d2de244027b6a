"""Conformance by widening: the least growth of the bounds in conflict that makes a stretch quiet.

The detector runs over the log up to the stretch's end. For each automaton in conflict there:

1. each bound b that the evidence points at grows by g, and g is raised while it is pointed at;
2. each bound that is not needed goes back to b, and the g of each other is lowered by bisection;
3. the new bound is MARGIN·(b + g); an interval's end moves on by a tenth of the width instead.

That is repeated with the whole model, as read from the new text, until it has no conflict in the
stretch. The result is empirical, and a local minimum: no one bound can be lower.

Adapting a model's bounds until it contains the measurements is known as conformance. See H. Roehm,
A. Rausch and M. Althoff, "Reachset conformance and automatic model adaptation for hybrid systems",
Mathematics 10(19), 2022.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...alarms.explanation import explain
from ...detector import Columns, Engine, Judge
from ...documents import Document, parse_document
from ...errors import InputError, Problem
from ...model.builder import build_model
from ...model.samples import Samples
from ...model.types import Model
from ...runtime.modes import evidence as cause
from ..margins import MARGIN
from .blame import Blame, Kind, Remedy
from .bounds import Bound, Edits, NewState, edited, place
from .editing import ModelText
from .search import lowered, spared
from .trials import AutomatonTrials, Rows, cheaper_engine, counted, rearranged, row_of

_OCTAVE = 8  # rungs in which a growth doubles
_START = 4 * _OCTAVE  # the rung of the first guess
_TOP = _START + 20 * _OCTAVE
_ROUNDS = 30
_OF_SWITCHES = cause.EVENT, cause.LEVEL
_CHUNK = 20_000  # samples whose outputs are held at once


@dataclass(frozen=True)
class Change:
    """``what`` was widened of the ``signal``, at the ``key`` in the file."""

    signal: str
    what: str
    old: float | str | None
    new: float | str | None
    unit: str
    key: str

    def values(self) -> str:
        return f"{_shown(self.old)} → {_shown(self.new)} {self.unit}".rstrip()


class Stretch(NamedTuple):
    """The rows from ``first`` to before ``stop`` are attack-free. ``when`` names a time."""

    samples: Samples
    first: int
    stop: int
    when: Callable[[float], str]

    def text(self) -> str:
        times = self.samples.times
        return f"{self.when(times[self.first])} to {self.when(times[self.stop - 1])}"


class Outcome(NamedTuple):
    """``inherited`` are the rows of the stretch that are in conflict only for what came before."""

    model: Model
    text: str
    bounds: list[Bound]
    inherited: Rows
    alarm_stands: bool  # as the stretch begins


def evidence(model: Model, samples: Samples, engine: Engine = "auto") -> Columns:
    """The alarm and the evidence at each sample."""
    count = len(samples.numbers)
    judge = Judge(model, cheaper_engine(model, count, engine))
    parts = [
        {k: v.copy() for k, v in outputs.items() if k == "alarm" or k.startswith("evidence_")}
        for outputs in (judge.run(samples.part(at, at + _CHUNK)) for at in range(0, count, _CHUNK))
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def change_of(bound: Bound, old: Document, new: Document) -> Change:
    values = bound.read(old), bound.read(new)
    return Change(bound.signal, bound.what, *values, bound.unit, place(bound.keys))


def widen_model(
    original: Model, text: str, stretch: Stretch, progress: Callable[[str], None]
) -> Outcome:
    """``text`` is the model's. Raises ``InputError`` for each conflict that no bound can mend."""
    model, file, first = original, ModelText(text, original.source), stretch.first
    widened: dict[Bound, None] = {}
    for _ in range(_ROUNDS):
        progress("Checking the widened model" if widened else "Judging the log")
        samples = rearranged(stretch.samples.part(0, stretch.stop), original, model)
        outputs = as_logged = evidence(model, samples)
        # What the detector rejects, and the user does not vouch for, must not bear on the stretch.
        if len(rejected := np.flatnonzero(outputs["evidence_cause"][:first])):
            samples.signals[:, rejected] = np.nan
            outputs = evidence(model, samples)
        if not len(rows := _conflicts(model, samples, outputs, first)):
            stands = bool(first and as_logged["alarm"][first - 1] and as_logged["alarm"][first])
            inherited = _conflicts(model, samples, as_logged, first)
            return Outcome(model, file.text(), list(widened), inherited, stands)
        current, refused, stalled = model, list[Problem](), list[Problem]()
        for index in np.unique(outputs["evidence_automaton"][rows]).tolist():
            name, own = (
                model.automata[index].name,
                rows[outputs["evidence_automaton"][rows] == index],
            )
            tick = partial(progress, f"Widening {name}" if model.automata[1:] else "Widening")
            ready = rearranged(samples, model, current)
            trials = partial(AutomatonTrials, current, name, ready, first, own, tick)
            if (steps := _mend(trials(whole=False), current)) == []:
                steps = _mend(trials(whole=True), current)
            if not steps:
                at = own[np.isin(outputs["evidence_cause"][own], _OF_SWITCHES).argmax()]
                problem = _refusal(model, row_of(outputs, at), stretch.when(samples.times[at]))
                # With no step to take, another automaton's may have mended this one too.
                (refused if steps is None else stalled).append(problem)
                continue
            for bound, edits in steps:
                file.change(edits, _comment(bound, file.document, stretch), name)
                widened[bound] = None
            current = build_model(parse_document(file.text(), model.source), model.source)
        if refused or current is model:
            raise InputError(model.source, refused or stalled)
        model = current
    raise InputError(
        model.source,
        f"is still in conflict after {_ROUNDS} rounds of widening, so the plant has changed too "
        "much; make the model anew, from a log that holds this stretch",
    )


def _conflicts(model: Model, samples: Samples, outputs: Columns, first: int) -> Rows:
    rows = counted(model, samples.numbers, np.flatnonzero(outputs["evidence_cause"]))
    return rows[rows >= first]


def _mend(trials: AutomatonTrials, model: Model) -> list[tuple[Bound, Edits]] | None:
    """Each bound with its new values, to be set in this order. None if no bounds will do."""
    remedies: dict[Bound, Remedy] = {}

    def steps(rungs: dict[Bound, int], margin: float) -> tuple[Document, list[tuple[Bound, Edits]]]:
        document, found = model.document, []
        for bound, rung in rungs.items():
            if rung:
                growth = remedies[bound].growth * 2 ** ((rung - _START) / _OCTAVE)
                found.append((bound, bound.grown(document, growth, margin)))
                document = edited(document, found[-1][1])
        return document, found

    @cache
    def passes(rungs: tuple[tuple[Bound, int], ...]) -> bool:
        try:
            return trials.accepts(steps(dict(rungs), 1.0)[0])
        except InputError:
            return False

    def accepts(rungs: dict[Bound, int]) -> bool:
        return passes(tuple(rungs.items()))

    rungs: dict[Bound, int] = {}
    while True:
        try:
            blame = Blame(trials.alone(steps(rungs, 1.0)[0]), trials.shared)
        except InputError:  # it has grown past a limit of the file's format
            return None
        if not (conflicts := list(trials.conflicts(blame.model))):
            break
        named: dict[Bound, Remedy] = {}
        for remedy in (each for conflict in conflicts for each in blame.remedies(conflict)):
            if rungs.get(remedy.bound, 0) < _TOP:
                known = named.get(remedy.bound, remedy)
                named[remedy.bound] = max(known, remedy, key=lambda each: each.growth)
        if not named:
            return None
        # A wider noise would hide that a limit is passed, so the limits go first.
        limits = {bound: each for bound, each in named.items() if each.kind == Kind.LIMIT}
        for bound, remedy in (limits or named).items():
            guess = math.log2(remedy.growth / remedies.setdefault(bound, remedy).growth)
            stride = 2 * _OCTAVE if limits else _OCTAVE
            rung = max(rungs.get(bound, 0) + stride, _START + math.ceil(_OCTAVE * guess) + 1)
            rungs[bound] = _TOP if isinstance(bound, NewState) else min(rung, _TOP)
    # With room to spare, one bound can do the work of others. A disturbance is spared before a
    # noise is, as it adds up from sample to sample and hides drifts.
    roomy = {bound: rung + 2 * _OCTAVE for bound, rung in rungs.items()}
    rungs = roomy if len(rungs) > 1 and accepts(roomy) else rungs
    for kinds in ((Kind.DISTURBANCE, Kind.NOISE), (Kind.LIMIT,)):
        group = [bound for kind in kinds for bound in rungs if remedies[bound].kind == kind]
        rungs = spared(rungs, group, accepts)
        for bound in group:
            rungs = rungs if isinstance(bound, NewState) else lowered(rungs, [bound], accepts)
    return steps(rungs, MARGIN)[1]


def _shown(value: float | str | None) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _comment(bound: Bound, document: Document, stretch: Stretch) -> str:
    if isinstance(bound, NewState):
        return f"Widened for {stretch.text()}: {bound.what} was not allowed."
    old = f"{_shown(bound.read(document))} {bound.unit}".rstrip()
    return f"Widened for {stretch.text()}: {bound.signal}, {bound.what}, was {old}."


def _refusal(model: Model, row: dict[str, float], when: str) -> Problem:
    automaton = model.automata[int(row["evidence_automaton"])]
    key = f"automata.{automaton.name}" if "automata" in model.document else ""
    if row["evidence_cause"] not in _OF_SWITCHES:
        mend = "Check the equations, and any theta or delta that the file sets"
    elif any(each.number >= 0 for each in automaton.transitions):
        mend = "Add the transition that is missing, or give a late switch its delay"
    else:
        mend = "Add a mode for that state of the switches, with its equations"
    others = ", or delete the automaton" if len(model.automata) > 1 else ""
    return Problem(
        key,
        f"no wider bound mends this: {explain(model, when, row)}. {mend}{others}; or leave that "
        "time out of the stretch. Nothing was written",
    )
