"""Finds a sequence of modes along which a trajectory explains a log, or shows that none does.

Transitions with no event, skew and gaps give exponentially many sequences. So the search takes one
path through the trellis and solves its linear program. If that is infeasible, it finds a short part
of the path that is infeasible by itself, a *nogood*, and excludes each path that contains that.
This is exact: it ends with a feasible path, with none left, or with a ``LimitError``.

The scheme is that of Sebastiani, "Lazy satisfiability modulo theories", Journal on Satisfiability,
Boolean Modeling and Computation, 2007, with the trellis in place of the Boolean solver.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from ..design.automata import Design
from ..model.samples import Samples
from ..model.types import Model
from .paths import STAY, Jump, Node, Path, Trellis
from .programs import LimitError, seconds_until
from .trajectories import Crossings, Trajectories

MOST_PATHS = 500  # that are ruled out with no further sample explained
_TAIL = 32  # samples before an expected conflict that are looked at first
_STRIDE = 8  # samples by which a path is extended and checked, before it is checked as a whole


class _Nogood(NamedTuple):
    """From ``mode``, these moves cannot be made before sample ``stop``."""

    mode: int
    moves: dict[int, int]  # the place of the transition at each sample that has one
    stop: int


class _History(NamedTuple):
    first_mode: int
    last: Jump | None = None
    before: "_History | None" = None


# Histories merge where they share a node, and are partway through the same nogoods.
_Frontier = dict[tuple[Node, tuple[int, ...]], _History]


class Search:
    """For one automaton. ``explained`` counts the samples from ``start`` that ``path`` explains."""

    def __init__(
        self, model: Model, design: Design, samples: Samples, start: int, deadline: float = math.inf
    ) -> None:
        self.model, self.design, self.deadline = model, design, deadline
        self.samples, self.trellis = (
            samples.part(start),
            Trellis(model, design, samples, start),
        )
        self.explained, self.path = 0, Path(0, (), 0)
        self._frontiers: list[_Frontier] = []
        self._nogoods: list[_Nogood] = []
        self._starting: dict[int, list[int]] = {}
        self._crossings: Crossings = {}
        self._checked = self._failures = 0

    def likely_path(self, stop: int) -> Path:
        """The longest path if there is no choice; else one that a trajectory follows."""
        if not self.trellis.has_choice(0, stop):
            return self._longest(stop)
        self.explain(stop)
        return self.path

    def explain(
        self, stop: int, hint: int | None = None, report: Callable[[], None] = lambda: None
    ) -> int:
        """The first sample that no trajectory explains, or ``stop``."""
        while self.explained < stop:
            self._prune(stop, report)
            path = self._longest(stop)
            if path.length <= self.explained:
                break
            begin, reached = self._follow(path, hint)
            if reached > self.explained:
                self.explained, self.path = reached, path._replace(length=reached)
                self._failures = 0
            if reached == path.length or not self.trellis.has_choice(0, reached + 1):
                break
            self._rule_out(path, begin, reached + 1)
            report()
        return min(self.explained, stop)

    def _follow(self, path: Path, hint: int | None) -> tuple[int, int]:
        """Where the proof of infeasibility starts, and the path's first unexplained sample.

        A large program is slow to prove infeasible, so ever longer tails of it are tried first.
        """
        known, since, end = _common_prefix(path, self.path), 0, path.length
        width = _TAIL if hint is not None and hint < end else end
        while True:
            begin = end - width if 2 * width < end else 0
            guess = None if hint is None or end < path.length else hint - begin
            reached = begin + self._along(path, begin, end).first_infeasible(
                guess, max(known - begin, 0)
            )
            if reached < end:
                since, end = begin, reached
            if not begin or end <= known:
                return since, end
            width *= 4

    def _prune(self, stop: int, report: Callable[[], None]) -> None:
        """Find the nogoods of a few samples first, as their linear programs are small."""
        while self._checked < stop:
            end = min(self._checked + _STRIDE, stop)
            begin = max(end - 2 * _STRIDE, 0)
            seconds_until(self.deadline)
            if self.trellis.has_choice(begin, end):
                report()
                path = self._longest(end)
                if path.length < end:
                    return
                reached = begin + self._along(path, begin, end).first_infeasible()
                if reached < end:
                    self._rule_out(path, begin, reached + 1)
                    continue
                self._failures = 0
            self._checked = end

    def _along(self, path: Path, begin: int, end: int) -> Trajectories:
        part = self._part(path, begin, end)
        return Trajectories(
            self.model, self.design, self.samples.part(begin), part, self.deadline, self._crossings
        )

    def _part(self, path: Path, begin: int, end: int) -> Path:
        mode, jumps = path.first_mode, []
        for jump in path.jumps:
            if jump.sample < begin:
                mode = self.design.tables.modes[jump.source].transitions[jump.transition].target
            elif jump.sample < end:
                jumps.append(jump._replace(sample=jump.sample - begin))
        return Path(mode, tuple(jumps), end - begin)

    def _rule_out(self, path: Path, begin: int, end: int) -> None:
        """Nothing explains the path from ``begin`` to ``end``. A shorter nogood rules out more."""
        self._failures += 1
        if self._failures > MOST_PATHS:
            raise LimitError(f"it tried {MOST_PATHS} sequences of modes at one place, and more fit")
        branchings, length = self.trellis.branchings, 1
        while (start := bisect_left(branchings, branchings[max(end - length, 0)])) > begin:
            # Samples that hold no choice do not weaken the nogood, but enlarge its program.
            start = max(start, end - 4 * length)
            if self._along(path, start, end).program.solve() is None:
                begin = start
                break
            length = end - start + (end - start + 1) // 2
        part = self._part(path, begin, end)
        moves = {begin + jump.sample: jump.transition for jump in part.jumps}
        self._starting.setdefault(begin, []).append(len(self._nogoods))
        self._nogoods.append(_Nogood(part.first_mode, moves, end))
        del self._frontiers[begin + 1 :]

    def _longest(self, stop: int) -> Path:
        """A path as long as any, up to ``stop``, that contains no nogood."""
        frontiers = self._frontiers
        if not frontiers:
            frontiers.append({(node, ()): _History(node.mode) for node in self.trellis.layer(0)})
        while len(frontiers) <= stop and (following := self._following(len(frontiers) - 1)):
            frontiers.append(following)
        length = min(stop, len(frontiers) - 1)
        history, jumps = next(iter(frontiers[length].values())), []
        while history.last is not None and history.before is not None:
            jumps.append(history.last)
            history = history.before
        return Path(history.first_mode, tuple(reversed(jumps)), length)

    def _following(self, sample: int) -> _Frontier:
        seconds_until(self.deadline)
        following: _Frontier = {}
        nogoods, starting = self._nogoods, self._starting.get(sample, ())
        for (node, begun), history in self._frontiers[sample].items():
            begun += tuple(at for at in starting if nogoods[at].mode == node.mode)
            for place, after in self.trellis.layer(sample)[node]:
                still = tuple(at for at in begun if nogoods[at].moves.get(sample, STAY) == place)
                if all(nogoods[at].stop > sample + 1 for at in still):
                    jumped = _History(history.first_mode, Jump(sample, node.mode, place), history)
                    following.setdefault((after, still), history if place == STAY else jumped)
        return following


def _common_prefix(one: Path, other: Path) -> int:
    """For how many samples two paths are the same."""
    if one.first_mode != other.first_mode:
        return 0
    differing = set(one.jumps) ^ set(other.jumps)
    return min(one.length, other.length, *(jump.sample for jump in differing))
