"""Virtual sensors and standstills, as a model file gives them."""

import tomllib
from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter

from fmu_detector import Detector, InputError, make_model
from fmu_detector.detector import Judge
from fmu_detector.model.samples import Samples

from support.tools import need_compiler, samples_of

MODEL = """
format = 1
name = "Coil"
sample_time = 2
fitted = true
resampling = "nearest"
states.y = { range = [-100, 100], disturbance = 20, noise = 0 }
inputs.u = { range = [-50, 50] }
switches.fan = {}
detector.conflicts = ["D", "E"]
alarm.hold = 10

[automata.moves]
states = ["y"]
dynamics.equations.y = "y"
standstill = { sensor = "y", longest = 20, rests = [0] }

[automata.soft.virtual]
sensor = "y"
regressors.a = { signal = "u", lag = 10, range = [0, 4] }
regressors.b = { signal = "fan" }
equals = "1 + 2*a + 0.5*a*b"
residual = [{ bound = 1 }, { over = 40, bound = 0.2 }]
"""


def model(old="", new=""):
    return make_model(tomllib.loads(MODEL.replace(old, new)))


def signals(count=300, shift=0.0):
    rng, pole = np.random.default_rng(0), np.exp(-0.2)
    u, fan = shift + rng.uniform(0, 4, count), rng.integers(0, 2, count)
    a = lfilter([1 - pole], [1, -pole], u / 2 - 1)
    return {"y": 1 + 2 * a + 0.5 * a * (2 * fan - 1), "u": u, "fan": fan}


@pytest.mark.parametrize(("offset", "delay"), [(0.19, None), (0.3, 21), (-0.6, 8), (1.1, 0)])
def test_an_offset_is_caught_when_its_mean_passes_the_bound(offset, delay):
    """That is after −20·ln(1 − 0.2/|offset|) samples."""
    given = signals()
    given["y"][200:] += offset
    alarm = Detector(model()).run(given)["alarm"]
    assert (alarm.argmax() - 200 if alarm.any() else None) == delay


def test_a_missing_regressor_widens_the_bound_only_for_a_while():
    given = signals()
    given["u"][100:120] = np.nan
    given["y"][250:] += 0.3
    assert Detector(model()).run(given)["alarm"].argmax() == pytest.approx(271, abs=1)


@pytest.mark.parametrize("ignore", [[], ["u"]])
def test_a_missing_regressor_may_be_outside_what_the_log_showed(ignore):
    """The signal's own range holds it to ±26, so the prediction is within ±2.5·(26 + 3·25)."""
    given = signals(shift=6.0)
    given["u"][100:] = np.nan
    detector = partial(
        Detector,
        model("[-100, 100], disturbance = 20", "[-999, 999], disturbance = 999"),
        ignore=ignore,
    )
    assert not detector().run(given)["alarm"].any()
    assert detector().run(given | {"y": given["y"] + 300 * (np.arange(300) > 200)})["alarm"].any()


def test_a_plant_may_start_outside_what_the_log_showed():
    given = {"y": 7 + 0.01 * (np.arange(60) % 2), "u": np.full(60, 10.0), "fan": np.zeros(60)}
    slow = model("lag = 10", "lag = 200")
    assert not Detector(slow).run(given)["alarm"].any()
    assert Detector(slow).run(given | {"y": given["y"] + 40})["alarm"].any()


def test_outside_its_ranges_the_bound_is_wider_and_the_status_says_so():
    given = signals(shift=4.0)
    out = Detector(model()).run(given | {"y": given["y"] + 2 * (np.arange(300) > 50)})
    assert not out["alarm"].any()
    assert set(out["status"][50:]) == {7}
    assert Detector(model()).run(given | {"y": given["y"] + 15})["alarm"].any()


def in_mode(condition='signal = "fan", range = [1, 1], after = 10'):
    return model("residual =", f"when = {{ {condition} }}\nresidual =")


@pytest.mark.parametrize(
    ("condition", "missing", "first"),
    [
        ('signal = "fan", range = [1, 1], after = 10', 0, 105),
        ('signal = "fan", range = [1, 1], after = 10', 3, 110),
        ('signal = "fan", range = [1, 1]', 0, 100),
        ('signal = "fan", range = [0, 0]', 0, 90),
        ('signal = "fan", range = [1, 1], after = 120', 0, None),
        ('signal = "u", range = [2.5, 3], after = 4', 0, 102),
    ],
)
def test_a_sensor_for_one_mode_applies_once_the_plant_has_stayed_in_it(condition, missing, first):
    """The mode holds from sample 100 to 149. A missing sample takes one off the time in it."""
    k = np.arange(200)
    fan = 1.0 * ((k >= 100) & (k < 150))
    a = lfilter([1 - np.exp(-0.2)], [1, -np.exp(-0.2)], fan / 2)
    given = {"y": 1 + 1.5 * a + a * fan + 0.01 * (k % 2), "u": 2 + fan, "fan": fan}
    assert not Detector(in_mode(condition)).run(given)["alarm"].any()
    given["fan"][102 : 102 + missing] = np.nan
    alarm = Detector(in_mode(condition)).run(given | {"y": given["y"] + 3 * (k >= 90)})["alarm"]
    assert (alarm.argmax() if alarm.any() else None) == first


def with_alternative(text):
    return model("residual =", f'alternatives = ["{text}"]\nresidual =')


@pytest.mark.parametrize(("offset", "delay"), [(0.3, None), (0.45, 24), (-0.3, 21)])
def test_an_offset_must_take_every_alternative_past_the_bound(offset, delay):
    """Upwards, the mean for the alternative starts at −0.12: −20·ln(1 − 0.32/offset) samples."""
    given = signals()
    given["y"][200:] += offset
    alarm = Detector(with_alternative("1.12 + 2*a + 0.5*a*b")).run(given)["alarm"]
    assert (alarm.argmax() - 200 if alarm.any() else None) == delay


def test_the_status_says_where_alternatives_disagree():
    given = {
        "y": 1 + 0.01 * (np.arange(300) % 2),
        "u": np.full(300, 2.0),
        "fan": np.arange(300) < 150,
    }
    out = Detector(with_alternative("-1 + 2*b")).run(given)
    assert set(out["status"][20:150]) == {0}
    assert set(out["status"][160:]) == {7}
    assert not out["alarm"].any()


@pytest.mark.parametrize(("value", "first"), [(3.0, 31), (0.0, None)])
def test_a_reading_stands_still_only_so_long_unless_it_rests(value, first):
    y = np.where(np.arange(60) < 20, np.arange(60) % 2 + 1, value)
    alarm = Detector(model()).run({"y": y, "u": np.full(60, np.nan), "fan": np.full(60, np.nan)})[
        "alarm"
    ]
    assert (alarm.argmax() if alarm.any() else None) == first


@pytest.mark.parametrize(
    "more",
    [
        "",
        'alternatives = ["1.1 + 2*a + 0.3*a*a"]\n'
        'when = { signal = "u", range = [0, 3.7], after = 4 }',
    ],
)
def test_c_agrees_with_python(more):
    need_compiler()
    built = model("residual =", f"{more}\nresidual =")
    rng, values = np.random.default_rng(1), np.array([*signals(600).values()])
    values[0, 100:150] += 0.5
    values[0, 200:230] = 1.5
    values[1, 300:340] += 9
    values[rng.uniform(size=values.shape) < 0.02] = np.nan
    numbers = np.arange(600) + 2000 * (np.arange(600) > 500) + 5 * (np.arange(600) > 400)
    samples = Samples(numbers, 2.0 * numbers, values, rng.choice([0, 0, -2, 0.1], (2, 600)))
    python, native = (Judge(built, engine).run(samples) for engine in ("python", "native"))
    assert {14, 15} <= set(python["evidence_cause"])
    np.testing.assert_equal(native, python)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('signal = "u"', 'signal = "y"', "is the sensor itself"),
        ('signal = "u"', 'signal = "uu"', "regressors.a.signal.*'uu' is not a signal"),
        ("[0, 4]", "[4, 4]", "range.*more than one value"),
        (
            "residual =",
            'when = { signal = "fan", range = [2, 2] }\nresidual =',
            "when.range.*never met",
        ),
        (
            "residual =",
            'when = { signal = "y", range = [0, 1] }\nresidual =',
            "when.signal.*itself",
        ),
        ("0.5*a*b", "a*b*b", "products of two"),
        ("0.5*a*b", "c", "'c' is not a regressor"),
        ("residual =", 'alternatives = ["a", "c"]\nresidual =', r"alternatives\[2\].*'c' is not"),
        ("fan = {}", "fan = { codes = { off = [1], on = [1] } }", "codes"),
    ],
)
def test_mistakes_are_named(old, new, words):
    with pytest.raises(InputError, match=words):
        model(old, new)


@pytest.mark.parametrize("engine", ["python", "native"])
def test_a_virtual_sensor_stands_in_for_a_suspect_and_bounds_its_error(engine):
    if engine == "native":
        need_compiler()
    given, isolating = signals(), model("alarm.hold = 10", 'detector.isolate = ["y"]')
    truth = given["y"].copy()
    given["y"][200:] += 5
    verdicts = Detector(isolating, engine).run(given)
    np.testing.assert_allclose(verdicts["y_trusted"], truth, atol=1e-6)
    rows = Judge(isolating, engine, ["y"]).run_one(samples_of(isolating, given), 1, 0)
    np.testing.assert_allclose(rows[150:, 2:4], truth[150:, None] + [-1, 1], atol=1e-6)
