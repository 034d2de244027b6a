import numpy as np
import pytest

from fmu_detector.learning.derive.levels import _normal


@pytest.mark.parametrize("seed", range(20))
def test_a_set_point_that_mostly_rests_still_gives_the_boundary(seed):
    set_point = np.tile([0.2, 0.43, 0.55] + [0.8] * 20, 2)
    rising = np.repeat([0, 1], 23)
    points = np.column_stack([set_point + 0.1 * rising, set_point])
    normal = _normal(points, rising, np.random.default_rng(seed))
    assert normal[0] == pytest.approx(-normal[1])
    assert normal.any()
