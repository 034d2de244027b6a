"""Random hybrid plants, with a simulator that shares no code with the product."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

from fmu_detector import make_model

PARTS = 16  # of a sample, for continuous time


@dataclass
class Case:
    model: object
    signals: dict
    states: np.ndarray  # a row for each sample
    modes: np.ndarray


def text(row, names, constant=0.0):
    terms = [f"({float(gain)!r})*{name}" for gain, name in zip(row, names, strict=True)]
    return " + ".join([*terms, f"({float(constant)!r})"])


def flow(A, push, x, time):
    n = len(x)
    both = expm(np.block([[A, push[:, None]], [np.zeros((1, n + 1))]]) * time)
    return both[:n, :n] @ x + both[:n, n]


class Plant:
    def __init__(self, seed, **forced):
        self.rng = rng = np.random.default_rng(seed)

        def pick(name, options):
            drawn = options[rng.integers(len(options))]
            return forced.get(name, drawn)

        self.n = n = pick("n", [1, 2, 2, 3, 4])
        self.count = pick("modes", [1, 2, 2, 3])
        self.time = pick("time", ["discrete", "discrete", "continuous", "between"])
        self.after = pick("after", [False, True])
        self.skew = pick("skew", [0, 0, 0, 1, 2])
        self.missing = pick("missing", [0, 0, 0.05])
        self.sets = pick("sets", ["auto", "auto", "auto", "box", "window"])
        self.lookahead = pick("lookahead", ["free", "zonotope", "ball"])
        self.votes = pick("votes", [1, 1, 1, 3])
        self.extreme = pick("extreme", [True, True, False])
        self.known_start = pick("known_start", [True, False])
        self.names = [f"x{at}" for at in range(n)]
        self.direct = rng.random(n) < pick("measured", [0.4, 1.0, 1.0])
        self.w, self.v = rng.uniform(0, 0.03, n), rng.uniform(0.01, 0.1, n)
        self.input_noise = pick("input_noise", [0.0, 0.02])
        self.output = rng.normal(size=n), rng.normal(), rng.normal(), rng.uniform(0.01, 0.1)
        self.has_output = not self.direct.any() or rng.random() < 0.4
        self.dynamics = [self.random_dynamics() for _ in range(self.count)]
        row = np.eye(n)[0] if rng.random() < 0.5 else rng.normal(size=n)
        self.guards = [((-1) ** at * row, rng.uniform(0.1, 0.4)) for at in range(self.count)]
        self.resets = [
            (rng.uniform(-0.6, 0.6, (n, n)) / n, rng.uniform(-0.1, 0.1, n))
            if rng.random() < 0.3
            else None
            for _ in range(self.count)
        ]
        self.silent = rng.random(self.count) < pick("silence", [0, 0, 0.5])

    def random_dynamics(self):
        rng, n = self.rng, self.n
        spin = rng.normal(size=(n, n)) * rng.choice([0.05, 0.3])
        rates = spin - spin.T - np.diag(rng.uniform(0.02, 0.3, n))
        A = expm(rates) if self.time == "discrete" else rates
        return A, rng.normal(size=n) * 0.15, rng.normal(size=n) * 0.01

    def noise(self, bound):
        shape = np.shape(bound)
        return bound * (
            self.rng.choice([-1, 1], shape) if self.extreme else self.rng.uniform(-1, 1, shape)
        )

    def fires(self, mode, x):
        return self.count > 1 and self.guards[mode][0] @ x >= self.guards[mode][1]

    def jump(self, mode, x):
        reset = self.resets[mode]
        return (mode + 1) % self.count, x if reset is None else reset[0] @ x + reset[1]

    def move(self, mode, x, u):
        """The next mode and state, the modes left on the way, and the states passed."""
        left, passed = [], []
        if self.time == "discrete":
            A, B, f = self.dynamics[mode]
            return mode, A @ x + B * u + f + self.noise(self.w), left, passed
        for _ in range(PARTS):
            w, duration = self.noise(self.w), 1 / PARTS
            A, B, f = self.dynamics[mode]
            moved = flow(A, B * u + f + w, x, duration)
            if self.time == "between" and (self.fires(mode, moved) or self.fires(mode, x)):
                (row, level), when = self.guards[mode], 0.0
                if not self.fires(mode, x):
                    start = (A, B * u + f + w, x)
                    when = brentq(
                        lambda t, s=start, g=row, b=level: g @ flow(*s, t) - b,
                        0,
                        duration,
                        xtol=1e-15,
                    )
                x = flow(A, B * u + f + w, x, when)
                passed.append((mode, x))
                left.append(mode)
                mode, x = self.jump(mode, x)
                passed.append((mode, x))
                A, B, f = self.dynamics[mode]
                moved = flow(A, B * u + f + w, x, duration - when)
            x = moved
            passed.append((mode, x))
        return mode, x, left, passed

    def simulate(self, length):
        rng, mode, x = self.rng, 0, np.zeros(self.n)
        inputs = np.clip(1.5 * np.sin(np.arange(length) * rng.uniform(0.05, 0.3)), -1, 1)
        states, modes, events, visited = [], [], [], []
        for k in range(length):
            left = []
            if k:
                mode, x, left, passed = self.move(mode, x, inputs[k - self.after])
                visited += passed
                if len(left) > 1:
                    break  # two events in one sample are outside the model
            states.append(x)
            modes.append(mode)
            visited.append((mode, x))
            if self.time != "between" and self.fires(mode, x):
                left = [mode]
                mode, x = self.jump(mode, x)
            events.append(left)
        return np.array(states), np.array(modes), inputs[: len(states)], events, visited

    def document(self, visited):
        names, modes = self.names, {}
        for index, (A, B, f) in enumerate(self.dynamics):
            seen = np.array([x for mode, x in visited if mode == index] or [np.zeros(self.n)])
            # Exactly as far as the plant went, so that the invariants are tested at their edge.
            pad = 0.05 * (self.time == "between")
            box = {
                name: [seen[:, at].min() - pad, seen[:, at].max() + pad]
                for at, name in enumerate(names)
            }
            modes[f"m{index}"] = {
                "dynamics": {"A": A, "B": B[:, None], "f": f},
                "invariant": box if self.rng.random() < 0.7 else {},
            }
        transitions = [
            {
                "from": f"m{at}",
                "to": f"m{(at + 1) % self.count}",
                "guard": f"{text(row, names)} >= {level!r}",
                "event": None if self.silent[at] else {"rising": f"s{at}"},
                "reset": reset
                and {name: text(reset[0][i], names, reset[1][i]) for i, name in enumerate(names)},
            }
            for at, ((row, level), reset) in enumerate(zip(self.guards, self.resets, strict=True))
            if self.count > 1
        ]
        C, D, c, noise = self.output
        return {
            "name": "random",
            "sample_time": 1,
            "input_acts": "after" if self.after else "before",
            "events": "continuous" if self.time == "between" else "sampled",
            "initial_mode": "m0" if self.known_start else None,
            "skew": self.skew,
            "states": {
                name: {"disturbance": self.w[at], "noise": self.v[at] if self.direct[at] else None}
                for at, name in enumerate(names)
            },
            "inputs": {"u": {"range": [-1, 1], "noise": self.input_noise}},
            "outputs": {"y": {"equals": text([*C, D], [*names, "u"], c), "noise": noise}}
            if self.has_output
            else None,
            "dynamics": {"time": "discrete" if self.time == "discrete" else "continuous"},
            "modes": modes,
            "transitions": transitions,
            "detector": {
                "sets": self.sets,
                "lookahead": self.lookahead,
                "settling_time": int(self.rng.choice([0, 3])),
            },
            "alarm": {"k": self.votes, "n": 2 * self.votes, "hold": 5},
        }


def random_case(seed, length=150, **forced):
    plant = Plant(seed, **forced)
    states, modes, inputs, events, visited = plant.simulate(length)
    model, count, rng = make_model(plant.document(visited)), len(states), plant.rng
    C, D, c, noise = plant.output
    signals = {
        name: states[:, at] + plant.noise(np.full(count, plant.v[at]))
        for at, name in enumerate(plant.names)
    }
    signals["y"] = states @ C + D * inputs + c + plant.noise(np.full(count, noise))
    signals["u"] = inputs + plant.noise(np.full(count, plant.input_noise))
    for mode in range(plant.count):
        shift = rng.integers(-plant.skew, plant.skew + 1)
        signals[f"s{mode}"] = np.array(
            [0 <= k - shift < count and mode in events[k - shift] for k in range(count)], float
        )
    # An event past the end of the run may be shown early, so the last samples are not known.
    kept = max(count - plant.skew, 1)
    signals = {
        each.name: np.where(rng.random(count) < plant.missing, np.nan, signals[each.name])[:kept]
        for each in model.signals
    }
    return Case(model, signals, states[:kept], modes[:kept])


def attacked(case, seed):
    """The signals with a drift, a jump, a stray event and some wild values."""
    rng, signals = np.random.default_rng(seed), {k: v.copy() for k, v in case.signals.items()}
    count = len(case.states)
    for name, values in signals.items():
        start = rng.integers(count)
        if name.startswith("s"):
            values[start] = 1 - values[start]
        elif rng.random() < 0.7:
            values[start:] += rng.normal() * 0.1 + rng.normal() * 0.01 * np.arange(count - start)
            values[rng.integers(count)] = rng.choice([1e6, -1e300, np.inf, 0.0])
    return signals
