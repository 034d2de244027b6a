"""The candidate regressors of virtual sensors: each signal, through each of some lags."""

import numpy as np

from ...model.types import Array
from ...runtime.verdict.detector import LONGEST_GAP
from ..signals import Recording, Signal, zero_order_hold

FINEST = 0.005  # of a signal's span: the least change that a log is trusted to show
_LAGS, _LAGS_IN_LOG = (0, 4, 16, 64, 256), 8  # time constants in samples, and how many must fit
_MOST_SAMPLES = 3000  # on which candidates are compared
_PRESENT = 0.8  # of the log, in which a regressor must have values


def running_mean(values: Array, samples: float, start: float = 0.0) -> Array:
    """A first-order lag with a time constant of so many samples."""
    from scipy.signal import lfilter

    pole = np.exp(-1 / samples) if samples else 0.0
    mean: Array = lfilter([1 - pole], [1, -pole], values - start) + start if samples else values
    return mean


class Regressors:
    """``columns`` has each of the ``candidates`` at the log's ``rows``, in spans of its signal.

    ``ages`` counts the samples since each log's start, or since a gap after which the detector
    starts again.
    """

    def __init__(self, recording: Recording) -> None:
        self.recording, length = recording, len(recording.steps)
        self.starts = np.flatnonzero(recording.steps > LONGEST_GAP + 1).tolist()
        lengths = np.diff([*self.starts, length])
        self.ages = np.concatenate([np.arange(1, each + 1) for each in lengths])
        # Drawn at random, as an even stride can fall in step with a machine's cycle.
        self.rows = np.sort(np.random.default_rng(0).permutation(length)[:_MOST_SAMPLES])
        self.signals = [
            signal
            for signal in recording.of("sensor", "command") + recording.switches
            if np.isfinite(signal.values).mean() > _PRESENT
        ]
        lags = [lag for lag in _LAGS if _LAGS_IN_LOG * lag <= lengths.max()]
        self.candidates = [(signal, lag) for signal in self.signals for lag in lags]
        columns = [
            (self.lagged(signal, lag)[self.rows] - signal.valid[0]) / signal.span
            for signal, lag in self.candidates
        ]
        self.columns = np.array(columns, np.float32).reshape(-1, len(self.rows))

    def lagged(self, signal: Signal, lag: int, start: float | None = None) -> Array:
        """By default each log's lag starts at the mean of its first values."""
        parts = np.split(signal.values, self.starts[1:])
        held = [
            zero_order_hold(p) if np.isfinite(p).any() else np.full(len(p), signal.valid[0])
            for p in parts
        ]
        starts = [p[: lag // 2 + 1].mean() if start is None else start for p in held]
        return np.concatenate([running_mean(p, lag, x) for p, x in zip(held, starts, strict=True)])
