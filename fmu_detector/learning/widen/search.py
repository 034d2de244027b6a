"""Coordinate descent by bisection, for the least growth of several bounds that passes a trial.

Each bound stands on a rung of a geometric ladder, and rung 0 is its old value. The search takes a
wider bound never to fail where a narrower one passes. It ends where no bound can be lowered alone,
which need not be the least of all combinations.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

Key = TypeVar("Key", bound=Hashable)


def lowered(
    rungs: dict[Key, int], keys: Sequence[Key], accepts: Callable[[dict[Key, int]], bool]
) -> dict[Key, int]:
    """With ``keys``, which share a rung, on the lowest that passes. Rung 0 is tried first."""
    low, high = 0, rungs[keys[0]]
    while low < high:
        middle = (low + high) // 2 if low else 0
        passes = accepts(rungs | dict.fromkeys(keys, middle))
        low, high = (low, middle) if passes else (middle + 1, high)
    return rungs | dict.fromkeys(keys, high)


def spared(
    rungs: dict[Key, int], keys: Sequence[Key], accepts: Callable[[dict[Key, int]], bool]
) -> dict[Key, int]:
    """With each of ``keys`` in turn back at its old value, if the trial passes so."""
    for key in keys:
        if rungs[key] and accepts(fewer := rungs | {key: 0}):
            rungs = fewer
    return rungs
