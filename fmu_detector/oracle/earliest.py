"""The oracle: the first sample at which no attack-free trajectory explains a log."""

import numpy as np

from ..design.automata import design
from ..errors import InputError
from ..model.samples import Samples
from ..model.types import Model
from ..runtime.verdict import START_UP
from .paths import mode_paths
from .trajectories import Trajectories

MOST_SAMPLES = 200_000


def trusted_from(model: Model) -> int:
    """The first sample that is surely a measurement, and not a host's start value."""
    return min(START_UP, model.settings.settling)


def earliest_alarm(model: Model, samples: Samples, hint: float | None = None) -> float | None:
    """The time before which no detector can alarm without risking false alarms; None for never.

    ``hint`` is a guess at it, which only chooses the programs that are solved first.
    """
    if samples.numbers[-1] - samples.numbers[0] >= MOST_SAMPLES:
        raise InputError("--exact", f"takes at most {MOST_SAMPLES} samples; use a shorter log")
    if hint is not None and samples.times[0] <= hint < samples.times[-1]:
        # What follows a sample cannot explain it, so the rest is needed only if the guess is early.
        early = earliest_alarm(
            model, samples.part(0, int(np.searchsorted(samples.times, hint, "right"))), hint
        )
        if early is not None:
            return early
    samples, start = samples.gapless(model.sample_time), trusted_from(model)
    trusted = samples.part(start)
    first = count = len(trusted.numbers)
    guess = (
        None if hint is None or not count else round((hint - trusted.times[0]) / model.sample_time)
    )
    for each in design(model):
        explained = 0
        for path in mode_paths(model, each, samples.part(0, start + first), start, any_mode=False):
            if path.length > explained:
                explained = max(
                    explained, Trajectories(model, each, trusted, path).first_infeasible(guess)
                )
        first = min(first, explained)
    return float(trusted.times[first]) if first < count else None
