"""Times as people would write them."""

import numpy as np

from fmu_detector.model.types import Array


def tidy_times(times: Array, step: float) -> Array:
    """Without the rounding of k·step, so that 46.5 is not written as 46.50000000000001."""
    largest = max(float(np.abs(times).max(initial=0)), step)
    return np.round(times, min(9 - int(np.log10(step)), 15 - len(str(int(largest)))))
