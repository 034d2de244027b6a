"""Finds a sequence of modes along which a trajectory explains a log, or shows that none does.

Silent transitions, skew and gaps multiply the sequences beyond counting. But one is enough to
explain a log, and a wrong one is mostly wrong within a few samples. So the search tries one, finds
a short stretch of it that nothing explains, and rules out every sequence that holds that stretch.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from ..design.automata import Design
from ..model.samples import Samples
from ..model.types import Model
from .paths import STAY, Lattice, Node, Path, Switch
from .programs import LimitError, seconds_until
from .trajectories import Crossings, Trajectories

MOST_PATHS = 500  # that are ruled out with no further sample explained
_TAIL = 32  # samples before an expected conflict that are looked at first
_STRIDE = 8  # samples by which a path is extended and checked, before the whole of it is


class _Stretch(NamedTuple):
    """From ``mode``, these moves cannot be made before sample ``stop``."""

    mode: int
    moves: dict[int, int]  # the place of the transition at each sample that has one
    stop: int


class _History(NamedTuple):
    first_mode: int
    last: Switch | None = None
    before: "_History | None" = None


# Histories meet where they share a node, and are partway through the same stretches.
_Frontier = dict[tuple[Node, tuple[int, ...]], _History]


class Search:
    """For one automaton. ``explained`` counts the samples from ``start`` that ``path`` explains."""

    def __init__(
        self, model: Model, design: Design, samples: Samples, start: int, deadline: float = math.inf
    ) -> None:
        self.model, self.design, self.deadline = model, design, deadline
        self.samples, self.lattice = (
            samples.part(start),
            Lattice(model, design, samples, start, False),
        )
        self.explained, self.path = 0, Path(0, (), 0)
        self._frontiers: list[_Frontier] = []
        self._stretches: list[_Stretch] = []
        self._starting: dict[int, list[int]] = {}
        self._crossings: Crossings = {}
        self._checked = self._failures = 0

    def likely_path(self, stop: int) -> Path:
        """The longest path if there is no choice; else one that a trajectory follows."""
        if not self.lattice.has_choice(0, stop):
            return self._longest(stop)
        self.explain(stop)
        return self.path

    def explain(
        self, stop: int, hint: int | None = None, tell: Callable[[], None] = lambda: None
    ) -> int:
        """The first sample that no trajectory explains, or ``stop``."""
        while self.explained < stop:
            self._weed(stop, tell)
            path = self._longest(stop)
            if path.length <= self.explained:
                break
            begin, reached = self._follow(path, hint)
            if reached > self.explained:
                self.explained, self.path = reached, path._replace(length=reached)
                self._failures = 0
            if reached == path.length or not self.lattice.has_choice(0, reached + 1):
                break
            self._rule_out(path, begin, reached + 1)
            tell()
        return min(self.explained, stop)

    def _follow(self, path: Path, hint: int | None) -> tuple[int, int]:
        """A path's first unexplained sample, after the one from which that is shown.

        A large program with no solution is slow to refute, so growing tails of it go first.
        """
        known, since, end = _shared(path, self.path), 0, path.length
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

    def _weed(self, stop: int, tell: Callable[[], None]) -> None:
        """Rule out what fails within a few samples, which small programs can show."""
        while self._checked < stop:
            end = min(self._checked + _STRIDE, stop)
            begin = max(end - 2 * _STRIDE, 0)
            seconds_until(self.deadline)
            if self.lattice.has_choice(begin, end):
                tell()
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
        mode, switches = path.first_mode, []
        for switch in path.switches:
            if switch.sample < begin:
                mode = self.design.tables.modes[switch.source].transitions[switch.transition].target
            elif switch.sample < end:
                switches.append(switch._replace(sample=switch.sample - begin))
        return Path(mode, tuple(switches), end - begin)

    def _rule_out(self, path: Path, begin: int, end: int) -> None:
        """Nothing explains the path from ``begin`` to ``end``. A shorter stretch rules out more."""
        self._failures += 1
        if self._failures > MOST_PATHS:
            raise LimitError(f"it tried {MOST_PATHS} sequences of modes at one place, and more fit")
        forks, length = self.lattice.forks, 1
        while (start := bisect_left(forks, forks[max(end - length, 0)])) > begin:
            # Samples that hold no choice cost the stretch nothing, but their program is larger.
            start = max(start, end - 4 * length)
            if self._along(path, start, end).program.solve() is None:
                begin = start
                break
            length = end - start + (end - start + 1) // 2
        part = self._part(path, begin, end)
        moves = {begin + switch.sample: switch.transition for switch in part.switches}
        self._starting.setdefault(begin, []).append(len(self._stretches))
        self._stretches.append(_Stretch(part.first_mode, moves, end))
        del self._frontiers[begin + 1 :]

    def _longest(self, stop: int) -> Path:
        """A path as long as any, up to ``stop``, that holds no stretch that is ruled out."""
        frontiers = self._frontiers
        if not frontiers:
            frontiers.append({(node, ()): _History(node.mode) for node in self.lattice.layer(0)})
        while len(frontiers) <= stop and (following := self._following(len(frontiers) - 1)):
            frontiers.append(following)
        length = min(stop, len(frontiers) - 1)
        history, switches = next(iter(frontiers[length].values())), []
        while history.last is not None and history.before is not None:
            switches.append(history.last)
            history = history.before
        return Path(history.first_mode, tuple(reversed(switches)), length)

    def _following(self, sample: int) -> _Frontier:
        seconds_until(self.deadline)
        following: _Frontier = {}
        stretches, starting = self._stretches, self._starting.get(sample, ())
        for (node, begun), history in self._frontiers[sample].items():
            begun += tuple(at for at in starting if stretches[at].mode == node.mode)
            for place, after in self.lattice.layer(sample)[node]:
                still = tuple(at for at in begun if stretches[at].moves.get(sample, STAY) == place)
                if all(stretches[at].stop > sample + 1 for at in still):
                    switched = _History(
                        history.first_mode, Switch(sample, node.mode, place), history
                    )
                    following.setdefault((after, still), history if place == STAY else switched)
        return following


def _shared(one: Path, other: Path) -> int:
    """For how many samples two paths are the same."""
    if one.first_mode != other.first_mode:
        return 0
    differing = set(one.switches) ^ set(other.switches)
    return min(one.length, other.length, *(switch.sample for switch in differing))
