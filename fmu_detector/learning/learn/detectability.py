"""The smallest detectable sensor offset, estimated from the log.

Each check keeps some residual r within bounds, and an offset a on one signal adds g·a to r. The
offset goes undetected at sample k while

    r_low − r[k] ≤ g·a ≤ r_high − r[k].

These intervals are intersected over all the checks. An abrupt offset acts with the instantaneous
gain g, and an incipient one (a slow drift) with the steady-state gain. The results are empirical
estimates, and no guarantee.

Source, for abrupt and incipient faults: R. Isermann, Fault-Diagnosis Systems, Springer, 2006.
"""

from typing import Any

import numpy as np

from ...model.types import Array
from ..signals import Recording, Signal


class UndetectedOffsets:
    """For each signal and sample, how far up and down the reading could be moved unnoticed.

    ``abrupt`` is for an offset that begins at that sample, and ``incipient`` for one long in place.
    """

    def __init__(self, recording: Recording) -> None:
        shape = 2, len(recording.steps)
        reals = recording.of("sensor", "command", "counter")
        self.abrupt = {signal: np.full(shape, np.inf, np.float32) for signal in reals}
        self.incipient = {signal: np.full(shape, np.inf, np.float32) for signal in reals}

    def add(
        self, signal: Signal, up: Array, down: Array, abrupt: Any = 1.0, incipient: Any = 1.0
    ) -> None:
        """Add a residual that may rise by ``up`` and fall by ``down``, with its two gains g."""
        with np.errstate(all="ignore"):
            for kept, gain in ((self.abrupt[signal], abrupt), (self.incipient[signal], incipient)):
                offsets = np.where(gain > 0, [up, down], [down, up]) / np.abs(gain)
                np.fmin(kept, np.where(offsets >= 0, offsets, np.inf), out=kept, casting="unsafe")

    def offset(self, signal: Signal) -> float:
        """The abrupt offset, of either sign, that is caught at once at half of all samples."""
        return float(np.median(self.abrupt[signal][:, np.isfinite(signal.values)], axis=1).max())

    def drift(self, signal: Signal) -> float:
        """The offset, of either sign and however slowly built up, that is caught somewhere."""
        return float(self.incipient[signal].min(axis=1).max())

    def ramp(self, signal: Signal, parts: int) -> float:
        """The final size of a ramp, of either sign, that is caught in each of so many stretches."""
        stretches = np.array_split(self.incipient[signal][:, np.isfinite(signal.values)], parts, 1)
        sizes = (each * each.shape[1] / np.arange(1, each.shape[1] + 1) for each in stretches)
        return max(float(each.min(axis=1).max()) for each in sizes)
