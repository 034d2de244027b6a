"""The promise, on random hybrid plants with noise up to its bounds."""

import numpy as np
import pytest

from fmu_detector import Detector

from support.random_plants import attacked, random_case


def assert_sound(case):
    verdicts = Detector(case.model).run(case.signals)
    for flag in ("alarm", "residual_alarm", *(f"conflict_{letter}" for letter in "abcde")):
        assert not verdicts[flag].any(), f"{flag} at sample {verdicts[flag].argmax()}"
    for name, truth in zip(case.model.document["states"], case.states.T, strict=True):
        assert (verdicts[f"{name}_lower"] <= truth).all()
        assert (truth <= verdicts[f"{name}_upper"]).all()
    assert np.all((verdicts["mode"] == 0) | (verdicts["mode"] == case.modes + 1))


@pytest.mark.parametrize("seed", range(60))
def test_no_alarm_and_the_true_state_is_within_bounds(seed):
    assert_sound(random_case(seed))


def test_the_random_plants_do_switch_and_attacks_on_them_are_caught():
    cases = [random_case(seed, modes=2, votes=1, time="discrete") for seed in range(20)]
    assert sum(np.count_nonzero(np.diff(case.modes)) > 5 for case in cases) >= 7
    caught = [Detector(c.model).run(attacked(c, at))["alarm"].any() for at, c in enumerate(cases)]
    assert sum(caught) >= 18
