"""Margins from extreme-value statistics: how far a new log may pass the extremes of this one.

The log is cut into blocks, whose maxima m₁ ≥ m₂ ≥ … are taken as independent. For an exponential
tail, Weissman's estimate of its scale from the k largest is

    a = (m₁ + … + m_k) / k − m_{k+1},

and the maximum of another log as long exceeds m₁ + t·a with a probability of about e^(−t). A second
estimate extrapolates from the 90% and 99% quantiles. The larger margin is used. A bell-shaped
signal has no hard limit, so it gets a Gaussian prediction limit as well. All are empirical.

Source: I. Weissman, "Estimation of parameters and large quantiles based on the k largest
observations", Journal of the American Statistical Association 73(364), 1978.
"""

import numpy as np

from ..model.types import Array

MARGIN = 1.25  # a fitted or widened bound is this many times the least that explains the log
BLOCKS = 24
FEW_STRETCHES = 20  # with fewer independent ones, a log does not show the shape of a tail
_PEAKS = 6  # k
_TAILS = 5.0  # t: if a is right, a log as long passes this margin once in 150 times
_BULK = 2.8  # which puts the bound on Gaussian noise at 5.2 sigma
_RISK = 1e-4  # that a Gaussian signal passes its limit in another log as long
_LEAST = 0.25  # the least margin on an error, as a share of the largest error


def block_maxima(values: Array) -> Array:
    starts = np.unique(np.linspace(0, len(values), BLOCKS, endpoint=False).astype(int))
    peaks: Array = np.maximum.reduceat(values, starts)
    return peaks


def tail_margin(peaks: Array) -> float:
    """The margin t·a above the highest of some independent maxima."""
    top = np.sort(peaks)[::-1][: _PEAKS + 1]
    return _TAILS * float(top[:-1].mean() - top[-1]) if len(top) > 1 else 0.0


def quantile_margin(values: Array) -> float:
    """The margin that the quantiles imply, for a log whose maxima were low by chance."""
    usual, rare = np.quantile(values, (0.9, 0.99))
    return min(float(rare + _BULK * (rare - usual) - values.max()), float(np.ptp(values)))


def error_bound(errors: Array, caution: float, visits: float = np.inf) -> float:
    """A bound on the size of errors, wider if they are few or come from few visits to a mode."""
    sizes = np.abs(errors)
    least = (_LEAST + 20 / len(sizes) + 2 / visits) * sizes.max()
    return float(
        sizes.max() + caution * max(least, tail_margin(block_maxima(sizes)), quantile_margin(sizes))
    )


def independent_stretches(errors: Array) -> float:
    """The length over the integrated autocorrelation time. A mean other than 0 counts as slow."""
    products = np.fft.irfft(np.abs(np.fft.rfft(errors, 2 * len(errors))) ** 2)[: len(errors)]
    correlations = products / (products[0] or 1)
    reach = int(np.argmax(correlations < 0.05)) or len(errors)
    return len(errors) / max(2 * float(correlations[:reach].sum()) - 1, 1)


def gaussian_margin(values: Array) -> float:
    """The margin up to a prediction limit for the peak of a Gaussian process, by Student's t."""
    from scipy.special import stdtrit

    count = independent_stretches(values - values.mean())
    reach = -stdtrit(max(count - 1, 1), _RISK / count) * values.std()
    return min(float(values.mean() + reach - values.max()), float(np.ptp(values)))
