"""Each kind of set against a linear program."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

from fmu_detector import Detector, check_model, make_model
from fmu_detector.design.detector import design
from fmu_detector.design.paths import Path
from fmu_detector.design.trajectories import Trajectories
from fmu_detector.runtime.polygon import Polygon
from fmu_detector.runtime.region import Region
from fmu_detector.runtime.signals import Reading
from fmu_detector.runtime.tables import BOX, Affine, Term
from fmu_detector.runtime.zonotope import Zonotope

from support.tools import samples_of


def terms(row):
    return tuple(Term(at, float(gain)) for at, gain in enumerate(row) if gain)


@pytest.mark.parametrize(
    ("kind", "n", "capacity"), [(Polygon, 2, 40), (Polygon, 2, 5), (Zonotope, 3, 9)]
)
@pytest.mark.parametrize("seed", range(10))
def test_steps_and_cuts_bound_the_exact_set(kind, n, capacity, seed):
    """The exact set is {G·ξ + c : |ξ| ≤ 1, cuts}, over which a linear program finds the range."""
    rng = np.random.default_rng(seed)
    shape, G, cuts, limits = (
        kind.from_box([-1.0] * n, [1.0] * n, capacity),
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
    verdicts = Detector(model).run(signals)
    widths = verdicts["x1_upper"] - verdicts["x1_lower"]
    assert not verdicts["alarm"].any()
    assert widths[1000:].max() < 1.5 * widths[300:800].max()
    exact = Trajectories(
        model, design(model)[0], samples_of(model, signals).part(1200), Path(0, (), 300)
    )
    low, high = exact.extent(np.eye(n)[1], 299)
    assert widths[-1] <= slack * (high - low)


@pytest.mark.parametrize("seed", range(10))
def test_a_trail_is_exact_for_as_many_steps_as_it_has_strips(seed):
    rng, strips = np.random.default_rng(seed), 5
    region, centre = Region([-1.0] * 2, [1.0] * 2, BOX, strips), np.zeros(2)
    G, cuts, limits = np.eye(2), np.zeros((0, 2)), []

    def exact(state):
        ends = (s * linprog(s * G[state], cuts, limits, bounds=(-1, 1)).fun for s in (1, -1))
        return np.array(list(ends)) + centre[state]

    for step in range(2 * strips):
        A, shift, radii = (
            np.triu(rng.uniform(0.3, 1.2, (2, 2))),
            rng.normal(size=2),
            rng.uniform(0, 0.05, 2),
        )
        forms = tuple(Affine(terms(A[at]), (), shift[at], radii[at]) for at in (0, 1))
        region = region.step(forms, Reading(0))
        G, centre = np.hstack([A @ G, np.diag(radii)]), A @ centre + shift
        cuts = np.pad(cuts, ((0, 0), (0, 2)))
        state, sign = rng.integers(2), rng.choice([-1.0, 1.0])
        limit = np.sort(sign * exact(state)) @ [0.4, 0.6]
        assert region.cut(terms(sign * np.eye(2)[state]), -np.inf, limit)
        cuts, limits = np.vstack([cuts, sign * G[state]]), [*limits, limit - sign * centre[state]]
        for state in (0, 1):
            low, high = exact(state)
            assert region.low[state] <= low + 1e-9
            assert region.high[state] >= high - 1e-9
            if step < strips:
                assert (region.low[state], region.high[state]) == pytest.approx(
                    (low, high), abs=1e-7
                )


def test_a_trail_is_used_only_where_the_dynamics_and_the_sensors_suit_it(train_gate):
    hidden = {**train_gate.document["states"], "speed": {"disturbance": 0.01}}
    rotating = {**train_gate.document["dynamics"], "A": [[1, 0.1], [-0.1, 0.95]]}
    for changes, sets in (
        ({}, "trail"),
        ({"states": hidden}, "polygon"),
        ({"dynamics": rotating}, "polygon"),
    ):
        assert check_model(make_model(train_gate.document | changes)).sets == {"main": sets}
