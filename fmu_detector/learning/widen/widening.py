"""Conformance by widening: the least growth of the bounds in conflict that makes a stretch quiet.

The detector runs over the log up to the stretch's end, and each automaton in conflict there is
mended alone. That is repeated with the whole model, as read from the new text, until it has no
conflict in the stretch: a standing alarm dulls some checks, so new conflicts may show as it ends.
The result is empirical.

Adapting a model's bounds until it contains the measurements is known as conformance. See H. Roehm,
A. Rausch and M. Althoff, "Reachset conformance and automatic model adaptation for hybrid systems",
Mathematics 10(19), 2022.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...alarms.explanation import explain
from ...detector import Judge
from ...documents import Document, parse_document
from ...errors import InputError, Problem
from ...model.builder import build_model
from ...model.samples import Samples
from ...model.types import Model
from ...runtime.modes import evidence as cause
from .blame import Blame
from .bounds import Bound, NewState, place
from .editing import ModelText
from .mending import mend
from .trials import AutomatonTrials, Rows, cheaper_engine, rearranged, voting

_ROUNDS = 30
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


class Verdicts(NamedTuple):
    """The ``rows`` in conflict, and for each of them which automata ``failed``."""

    alarm: NDArray[np.bool_]
    rows: Rows
    failed: NDArray[np.bool_]


def judged(model: Model, samples: Samples) -> Verdicts:
    count, parts = len(samples.numbers), []
    judge = Judge(model, cheaper_engine(model, count))
    for start in range(0, count, _CHUNK):
        outputs = judge.run(samples.part(start, start + _CHUNK))
        rows = np.flatnonzero(judge.failed.any(axis=1))
        parts.append((outputs["alarm"], start + rows, judge.failed[rows]))
    return Verdicts(*map(np.concatenate, zip(*parts, strict=True)))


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
        verdicts = as_logged = judged(model, samples)
        # What the detector rejects, and the user does not vouch for, must not bear on the stretch.
        if len(rejected := verdicts.rows[verdicts.rows < first]):
            samples.signals[:, rejected] = np.nan
            verdicts = judged(model, samples)
        if not len(rows := _conflicts(model, samples, verdicts, first)):
            stands = bool(first and as_logged.alarm[first - 1] and as_logged.alarm[first])
            inherited = _conflicts(model, samples, as_logged, first)
            return Outcome(model, file.text(), list(widened), inherited, stands)
        current, refused = model, list[Problem]()
        failed = verdicts.failed[np.isin(verdicts.rows, rows)]
        for index in np.flatnonzero(failed.any(axis=0)).tolist():
            name, own = model.automata[index].name, rows[failed[:, index]]
            tick = partial(progress, f"Widening {name}" if model.automata[1:] else "Widening")
            ready = rearranged(samples, model, current)
            trials = AutomatonTrials(current, name, ready, first, own, tick)
            if (steps := mend(trials, current.document)) == [] and current is model:
                trials.take_all()  # the conflict has a longer history than its window
                steps = mend(trials, current.document)
            if steps is None:
                refused.append(_refusal(trials, stretch))
            if not steps:
                continue
            for bound, edits in steps:
                file.change(edits, _comment(bound, file.document, stretch), name)
                widened[bound] = None
            current = build_model(parse_document(file.text(), model.source), model.source)
        if refused:
            raise InputError(model.source, refused)
        if current is model:
            break
        model = current
    raise InputError(
        model.source,
        f"is still in conflict at {stretch.when(samples.times[rows[0]])}, however it is widened; "
        "leave that time out of the stretch, or make the model anew from a log that holds it",
    )


def _conflicts(model: Model, samples: Samples, verdicts: Verdicts, first: int) -> Rows:
    rows = voting(model, samples.numbers, verdicts.rows)
    return rows[rows >= first]


def _shown(value: float | str | None) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _comment(bound: Bound, document: Document, stretch: Stretch) -> str:
    if isinstance(bound, NewState):
        return f"Widened for {stretch.text()}: {bound.what} was not allowed."
    old = f"{_shown(bound.read(document))} {bound.unit}".rstrip()
    return f"Widened for {stretch.text()}: {bound.signal}, {bound.what}, was {old}."


def _refusal(trials: AutomatonTrials, stretch: Stretch) -> Problem:
    """It tells of a conflict that points at no bound, if there is one."""
    model, (automaton,) = trials.model, trials.model.automata
    blame, conflicts = Blame(model, trials.shared), list(trials.conflicts(model))
    conflict = min(conflicts, key=lambda each: (any(blame.remedies(each)), each.at))
    row, when = conflict.row, stretch.when(stretch.samples.times[conflict.at])
    key = f"automata.{automaton.name}" if "automata" in model.document else ""
    if row["evidence_cause"] not in (cause.EVENT, cause.LEVEL):
        advice = "Check the equations, and any theta or delta that the file sets"
    elif any(each.number >= 0 for each in automaton.transitions):
        advice = "Add the transition that is missing, or give a late switch its delay"
    else:
        advice = "Add a mode for that state of the switches, with its equations"
    others = ", or delete the automaton" if trials.shared else ""
    return Problem(
        key,
        f"no wider bound mends this: {explain(model, when, row)}. {advice}{others}; or leave that "
        "time out of the stretch. Nothing was written",
    )
