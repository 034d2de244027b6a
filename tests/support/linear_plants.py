"""Linear plants of any size, with a simulator that shares no code with the product."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from fmu_detector import make_model


@dataclass
class Linear:
    """x⁺ = A·x ± w, and y = C·x ± v. The start is unknown, and there are no invariants."""

    A: np.ndarray
    C: np.ndarray
    w: np.ndarray
    v: np.ndarray
    start: np.ndarray

    def model(self, **detector):
        names = [f"y{at}" for at in range(len(self.C))]
        return make_model(
            {
                "name": "linear",
                "sample_time": 1,
                "states": {f"x{at}": {"disturbance": w} for at, w in enumerate(self.w)},
                "outputs": {name: {"noise": v} for name, v in zip(names, self.v, strict=True)},
                "dynamics": {"A": self.A, "C": self.C},
                "detector": detector,
            }
        )

    def simulate(self, count, seed=0, noise="uniform"):
        """The signals, and a row of states for each sample. Noise can be held at its corners."""
        rng = np.random.default_rng(seed)

        def drawn(bound):
            shares = rng.uniform(-1, 1, (count, len(bound)))
            if noise == "held":
                shares = shares[np.arange(count) // 40]
            return bound * (shares if noise == "uniform" else np.sign(shares))

        states, pushes = np.tile(self.start, (count, 1)), drawn(self.w)
        for k in range(1, count):
            states[k] = self.A @ states[k - 1] + pushes[k]
        readings = states @ self.C.T + drawn(self.v)
        return {f"y{at}": column for at, column in enumerate(readings.T)}, states

    def rescaled(self, seed):
        """The same plant, with each state in a unit from 1e-6 to 1e6 times its own."""
        units = 10.0 ** np.random.default_rng(seed).uniform(-6, 6, len(self.A))
        A, C = units[:, None] * self.A / units, self.C / units
        return Linear(A, C, units * self.w, self.v, units * self.start)


def chain(n, damping=0.02, sensors=1):
    """Masses on springs, shaken all along, and measured from the free end."""
    masses = n // 2
    springs = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    springs[-1, -1] = 1
    rates = np.block([[0 * springs, np.eye(masses)], [-springs, -damping * np.eye(masses)]])
    read = np.linspace(masses - 1, 0, sensors).astype(int)
    w = np.repeat([1e-5, 1e-4], masses)
    return Linear(expm(0.3 * rates), np.eye(n)[read], w, np.full(sensors, 0.01), np.ones(n))


def dense(n, seed, kind="rotating", sensors=None):
    """Motions that turn and fade: all slowly, each at its own pace (stiff), or some not at all."""
    rng = np.random.default_rng(seed)
    fading = {
        "rotating": np.full(n, 0.02),
        "light": 10 ** rng.uniform(-3.5, -2.5, n),
        "stiff": 10 ** rng.uniform(-3, 3, n),
        "unstable": rng.uniform(-0.003, 0.05, n),
    }[kind]
    rates = -np.diag(fading)
    for at in range(0, n - 1, 2):
        turn = rng.uniform(0.05, 2.5)
        rates[at, at + 1], rates[at + 1, at], rates[at + 1, at + 1] = turn, -turn, rates[at, at]
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    C = rng.normal(size=(sensors or max(2, n // 8), n)) / n**0.5
    A = basis @ expm(rates) @ basis.T
    return Linear(A, C, np.full(n, 3e-4), np.full(len(C), 0.01), rng.normal(size=n) * 30)
