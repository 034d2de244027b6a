"""The least growth of one automaton's bounds with which it has no conflict.

1. Each bound b that the evidence points at grows by g, and g is raised while it is pointed at.
2. Each bound that is not needed goes back to b, and the g of each other is lowered by bisection.
3. The new bound is MARGIN·(b + g). An interval's end moves on by a tenth of the width instead.

The result is empirical, and a local minimum: no one bound can be lower.
"""

import math
from functools import cache

from ...documents import Document
from ...errors import InputError
from ..margins import MARGIN
from .blame import Blame, Kind, Remedy
from .bounds import Bound, Edits, NewState, edited
from .search import lowered, spared
from .trials import AutomatonTrials

Steps = list[tuple[Bound, Edits]]

_OCTAVE = 8  # rungs in which a growth doubles
_START = 4 * _OCTAVE  # the rung of the first guess
_TOP = _START + 20 * _OCTAVE


def mend(trials: AutomatonTrials, original: Document) -> Steps | None:
    """Each bound with its new values, to be set in this order. None if no bounds will do."""
    remedies: dict[Bound, Remedy] = {}

    def steps(rungs: dict[Bound, int], margin: float) -> tuple[Document, Steps]:
        document, found = original, []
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
            if rungs.get(remedy.bound, 0) < _TOP and 0 < remedy.growth < math.inf:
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
