"""Each kind of set against a linear program."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

from fmu_detector import Detector, check_model, make_model
from fmu_detector.design.automata import design
from fmu_detector.oracle.paths import Path
from fmu_detector.oracle.trajectories import Trajectories
from fmu_detector.runtime.affine import AffineMap
from fmu_detector.runtime.sets.polygon import Polygon
from fmu_detector.runtime.sets.region import Region
from fmu_detector.runtime.sets.window import Window
from fmu_detector.runtime.signals import Reading
from fmu_detector.runtime.tables import WINDOW, Affine, Capacity, Term

from support.tools import samples_of


def terms(row):
    return tuple(Term(at, float(gain)) for at, gain in enumerate(row) if gain)


@pytest.mark.parametrize("capacity", [40, 5])
@pytest.mark.parametrize("seed", range(10))
def test_steps_and_cuts_of_a_polygon_bound_the_exact_set(capacity, seed):
    """The exact set is {G·ξ + c : |ξ| ≤ 1, cuts}, over which a linear program finds the range."""
    rng, n = np.random.default_rng(seed), 2
    shape, G, cuts, limits = (
        Polygon.from_box([-1.0] * n, [1.0] * n, capacity),
        np.eye(n),
        np.zeros((0, n)),
        [],
    )
    centre = np.zeros(n)
    for _ in range(6):
        A = rng.normal(size=(n, n)) * (
            rng.random((n, n)) < 0.8
        )  # sometimes singular, or along an axis
        shift, radii = rng.normal(size=n), rng.uniform(0, 0.3, n)
        shape = shape.step(
            tuple(Affine(terms(row), (), 0, 0) for row in A), shift.tolist(), radii.tolist()
        )
        G, centre, cuts = (
            np.hstack([A @ G, np.diag(radii)]),
            A @ centre + shift,
            np.pad(cuts, ((0, 0), (0, n))),
        )
        row = np.eye(n)[0] if rng.random() < 0.5 else rng.normal(size=n)
        low, high = (
            s * linprog(s * row @ G, cuts, limits, bounds=(-1, 1)).fun + row @ centre
            for s in (1, -1)
        )
        least, most = shape.extent(terms(row))
        assert least <= low + 1e-9
        assert most >= high - 1e-9
        if capacity == 40:
            assert (least, most) == pytest.approx((low, high), abs=1e-7)
        assert shape.cut(terms(row), most + 1e-6, np.inf) is None
        shape = shape.cut(terms(row), -np.inf, 0.3 * low + 0.7 * high)
        cuts, limits = np.vstack([cuts, row @ G]), [*limits, 0.3 * low + 0.7 * high - row @ centre]


@pytest.mark.parametrize("stages", [20, 4])
@pytest.mark.parametrize("seed", range(8))
def test_a_window_is_empty_just_where_a_linear_program_says(stages, seed):
    """It is exact for as many steps as it holds, and an outer bound after that."""
    rng, n = np.random.default_rng(seed), 3 + seed % 4
    region = Region([-1.0] * n, [1.0] * n, WINDOW, Capacity(0, n, stages, 40, 200))
    G, centre, cuts, limits = np.eye(n), np.zeros(n), np.zeros((0, n)), []
    for step in range(12):
        A = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.8) / n**0.5
        shift, radii = rng.normal(size=n), rng.uniform(0, 0.1, n) * (rng.random(n) < 0.7)
        forms = tuple(Affine(terms(A[at]), (), shift[at], radii[at]) for at in range(n))
        region = region.step(forms, Reading(0))
        G, centre = np.hstack([A @ G, np.diag(radii)]), A @ centre + shift
        cuts, row = np.pad(cuts, ((0, 0), (0, n))), rng.normal(size=n)
        low, high = (
            s * linprog(s * row @ G, cuts, limits, bounds=(-1, 1)).fun + row @ centre
            for s in (1, -1)
        )
        hair = 1e-4 * (high - low)
        assert region.copy().cut(terms(row), high - hair, np.inf)
        if step + 1 < stages:
            emptied = region.copy()
            assert not emptied.cut(terms(row), high + hair, np.inf)
            assert high - hair < emptied.extent(terms(row))[1] < high + hair
        limit = 0.6 * low + 0.4 * high
        assert region.cut(terms(row), -np.inf, limit)
        cuts, limits = np.vstack([cuts, row @ G]), [*limits, limit - row @ centre]


@pytest.mark.parametrize(("n", "slack"), [(2, 1.01), (4, 3.0), (6, 3.0)])
def test_rotating_unmeasured_states_stay_bounded_and_tight(n, slack):
    rng, names = np.random.default_rng(n), [f"x{at}" for at in range(n)]
    rates = np.zeros((n, n))
    for at in range(0, n, 2):
        rates[at : at + 2, at : at + 2] = [[-0.002, 0.3 + 0.25 * at], [-0.3 - 0.25 * at, -0.002]]
    A = expm(rates)
    model = make_model(
        {
            "name": "rotating",
            "sample_time": 1,
            "states": {name: {"disturbance": 0.01} for name in names},
            "outputs": {"y": {"equals": " + ".join(names[::2]), "noise": 0.1}},
            "dynamics": {"A": A},
        }
    )
    x = np.ones((1500, n))
    for k in range(1499):
        x[k + 1] = A @ x[k] + rng.uniform(-0.01, 0.01, n)
    signals = {"y": x[:, ::2].sum(axis=1) + rng.uniform(-0.1, 0.1, 1500)}
    detector = Detector(model)
    verdicts = detector.run(signals)
    widths = verdicts["x1_upper"] - verdicts["x1_lower"]
    assert not verdicts["alarm"].any()
    assert detector.step({"y": (A @ x[-1])[::2].sum() + 2})["alarm"]
    assert widths[1000:].max() < 1.5 * widths[300:800].max()
    exact = Trajectories(
        model, design(model)[0], samples_of(model, signals).part(1200), Path(0, (), 300)
    )
    low, high = exact.extent(np.eye(n)[1], 299)
    assert widths[-1] <= slack * (high - low)


@pytest.mark.parametrize(("asked", "given"), [("trail", "polygon"), ("zonotope", "window")])
def test_the_other_names_for_sets_stay_valid(train_gate, asked, given):
    model = make_model(train_gate.document | {"detector": {"sets": asked}})
    assert check_model(model).sets == {"main": given}


@pytest.mark.parametrize("seed", range(6))
def test_tightening_finds_the_greatest_state_as_a_linear_program_does(seed):
    rng, n, count = np.random.default_rng(seed), 3, 12
    A = np.eye(n) + rng.uniform(-0.08, 0.08, (n, n)) * (1 - np.eye(n))
    step = AffineMap(A, np.zeros(n), np.full(n, 0.02))
    windows = [Window([-1.0] * n, [1.0] * n, Capacity(0, n, 20, 40, most)) for most in (200, 3)]
    x, gains, rows, readings = rng.uniform(-0.5, 0.5, n), np.eye(n, n * (count + 1)), [], []
    for k in range(1, count + 1):
        x, gains = A @ x, A @ gains + np.eye(n, n * (count + 1), n * k)
        rows.append(gains[0])
        readings.append(x[0] + rng.uniform(-0.05, 0.05))
        for window in windows:
            window.step(step)
            assert window.cut(np.eye(n)[0], readings[-1] - 0.05, readings[-1] + 0.05) is None
    limits = np.concatenate([0.05 + np.array(readings), 0.05 - np.array(readings)])
    bounds = [(-1, 1)] * n + [(-0.02, 0.02)] * (n * count)
    greatest = -linprog(-gains[2], np.vstack([rows, -np.array(rows)]), limits, bounds=bounds).fun
    ended, stopped = (window.maximum(np.eye(n)[2], 100.0) for window in windows)
    assert greatest - 1e-9 <= ended <= greatest + 1e-3
    assert greatest - 1e-9 <= stopped < 100
