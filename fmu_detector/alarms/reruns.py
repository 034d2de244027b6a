"""The bank of estimators for a recorded stream: each is started when it is first asked for.

A rerun is one automaton of the detector, which ignores some signals. It starts in any mode and any
state, some samples back. If no other signal has lied since then, it finds no conflict. That holds
wherever it starts; an earlier start only lets it rule out more. ``runtime/verdict/bank.py`` has the
method.
"""

import numpy as np
from numpy.typing import NDArray

from ..design.automata import design
from ..design.delays import delay_tables
from ..detector import Judge
from ..fmi.compiler import can_compile
from ..fmi.detector_block import EVIDENCE
from ..model.samples import Samples, joined
from ..model.types import Array, Model
from ..runtime.verdict.detector import LONGEST_GAP

Numbers = NDArray[np.int64]
Signals = frozenset[int]

# How far back a rerun starts. Small automata soon forget, and Python is slow.
_LONG, _SHORT, _STATELESS = 2000, 300, 20
_FEW_AUTOMATA = 8
_CONFLICT, _BLIND, _LEAST, _MOST, _EVIDENCE = range(5)  # the columns of ``Judge.run_one``


class Votes:
    """Picks the conflicts that are the k-th within n samples."""

    def __init__(self, model: Model) -> None:
        self._window = model.settings.window
        self._recent = np.full(model.settings.votes - 1, -(2**50))

    def raising(self, numbers: Numbers) -> NDArray[np.bool_]:
        both = np.concatenate([self._recent, numbers])
        self._recent = both[len(numbers) :]
        return np.asarray(both[: len(numbers)] > numbers - self._window)


class Rerun:
    """``conflicts`` are the samples at which it raised its alarm, among those that it has kept."""

    def __init__(self, model: Model, automaton: int, ignored: Signals, sensor: int) -> None:
        self._judge = Judge(model, "auto", [model.signals[at].name for at in ignored])
        self._automaton, self._sensor, self._votes = automaton, sensor, Votes(model)
        self.numbers = self.conflicts = np.zeros(0, np.int64)
        self._rows = np.zeros((0, _EVIDENCE + len(EVIDENCE)))
        self.shift = 0  # of the samples' numbers, which makes the detector start in any mode

    def run(self, samples: Samples, kept_from: int) -> None:
        shifted = samples._replace(numbers=samples.numbers + self.shift)
        rows = self._judge.run_one(shifted, self._automaton, self._sensor)
        found, kept = samples.numbers[rows[:, _CONFLICT] != 0], self.numbers >= kept_from
        self.conflicts = np.append(
            self.conflicts[self.conflicts >= kept_from], found[self._votes.raising(found)]
        )
        self.numbers = np.append(self.numbers[kept], samples.numbers)
        self._rows = np.vstack([self._rows[kept], rows])

    def is_blind(self, first: int, last: int) -> bool:
        """At most of those samples."""
        flags = self._rows[(first <= self.numbers) & (self.numbers <= last), _BLIND]
        return bool(2 * flags.sum() > len(flags))

    def expected(self, numbers: Numbers) -> Array:
        """The least and the most that its sensor should have read at the latest ``numbers``."""
        ends = np.repeat([[-np.inf], [np.inf]], len(numbers), axis=1)
        if count := min(len(numbers), len(self.numbers)):
            ends[:, -count:] = self._rows[-count:, _LEAST : _MOST + 1].T
        return ends

    def evidence(self, number: int) -> dict[str, float]:
        row = self._rows[np.searchsorted(self.numbers, number), _EVIDENCE:]
        return {f"evidence_{key}": float(value) for key, value in zip(EVIDENCE, row, strict=True)}


class Reruns:
    """``samples`` are the latest, with those that a rerun may start from.

    ``reads`` has each automaton's signals. A rerun starts no earlier than ``clean_from``.
    """

    samples: Samples

    def __init__(self, model: Model, ignored: Signals) -> None:
        self.model, self._ignored = model, ignored
        self.reads = [_signals_read(model, at) - ignored for at in range(len(model.automata))]
        self.clean_from = [0] * len(model.automata)
        self._pool: dict[tuple[int, Signals, int], Rerun] = {}
        self._unused: dict[tuple[int, Signals, int], Rerun] = {}
        self._first: int | None = None  # the stream's
        self._now = 0  # the first of the latest samples

    def add(self, samples: Samples) -> None:
        """A rerun that nobody has asked for since the last call is dropped."""
        self._pool, self._unused, self._now = {}, self._pool, int(samples.numbers[0])
        if self._first is None:
            self._first, self.samples = self._now, samples
        else:
            self.samples = joined([self.samples.part(-_LONG), samples])

    def get(self, automaton: int, ignored: Signals, sensor: int = -1) -> Rerun:
        key = automaton, ignored & self.reads[automaton], sensor
        if key not in self._pool:
            numbers = self.samples.numbers
            if rerun := self._unused.pop(key, None):
                start = self._now
            else:
                rerun = Rerun(self.model, automaton, key[1] | self._ignored, sensor)
                reach = max(self._context(automaton), self.model.settings.window)
                start = max(self._now - reach, self.clean_from[automaton])
                # A host's start values are in the first samples, which must then be known as such.
                if max(start, numbers[0]) > max(self._first or 0, self.model.settings.settling):
                    rerun.shift = LONGEST_GAP + self.model.settings.settling + 1
                else:
                    start = 0
            rerun.run(self.samples.part(int(np.searchsorted(numbers, start))), int(numbers[0]))
            self._pool[key] = rerun
        return self._pool[key]

    def _context(self, index: int) -> int:
        automaton = self.model.automata[index]
        if not (automaton.states or automaton.virtuals or automaton.standstills):
            return _STATELESS
        return _LONG if len(self.reads) <= _FEW_AUTOMATA and can_compile() else _SHORT


def _signals_read(model: Model, index: int) -> Signals:
    each = design(model)[index]
    switches = {switch for switch, _ in each.automaton.watched()}
    switches |= {switch for mode in each.automaton.modes for switch in mode.levels}
    switches |= {trip.switch for trip in each.automaton.trips}
    switches |= {z.signal for v in each.tables.virtuals for z in v.regressors if z.is_switch}
    quantities = [trip.quantity for trip in each.automaton.trips]
    quantities += [q for transition in each.automaton.transitions for q in transition.thresholds]
    reals = {at for quantity in quantities for at in quantity.drives.nonzero()[0].tolist()}
    past = {d.older + at: d.signal for d in delay_tables(model) if d.older >= 0 for at in (0, 1)}
    reals |= {past.get(at, at) for at in each.tables.signals}
    return frozenset(reals | {len(model.reals) + switch for switch in switches})
