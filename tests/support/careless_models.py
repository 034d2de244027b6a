"""Random models as a hurried user might write them: most have a flaw, and nothing rules one out."""

import numpy as np

from fmu_detector import Detector, make_model
from plant_models.plant_block import plant_block


class _Writer:
    """A quantity x goes round a ring of modes, each of which pulls it towards its own guard."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.between = self.chance(0.45)
        self.lagged = self.chance(0.35)  # a second state drives x
        self.subject = "x + 0.2*v" if self.lagged and self.chance(0.3) else "x"
        self.count = int(rng.choice([1, 2, 2, 2, 3, 4]))
        self.pace = float(rng.choice([0.03, 0.1, 0.3]))
        self.input = self.chance(0.4)
        self.levels = [
            (-1) ** at * float(rng.choice([0, 0.1, 1, 1, 2])) for at in range(self.count)
        ]
        self.style = self.pick("levels", "levels", "edges", "pulse", "pulses", "silent")

    def chance(self, share):
        return bool(self.rng.random() < share)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def room(self):
        return self.pick(0, 0.02, 0.3, 1, 2, 2, np.inf, np.inf)

    def mode(self, at):
        sign, level, start = (-1) ** at, self.levels[at], self.levels[at - 1]
        start = start if self.count > 1 else level - 1
        pull = sign * self.pace * self.pick(1, 1, 1, 2, 0.1, *([-1] if self.chance(0.2) else []))
        ends = sorted([level + sign * self.room(), start - sign * self.room()])
        invariant = {self.subject: ends}
        dynamics = {"A": [[-self.pick(0, 0.01)]], "f": [pull]}
        if self.lagged:
            dynamics = {"A": [[0, 1], [0, -0.5]], "f": [0, 0.5 * pull]}
            if self.chance(0.8):
                invariant["v"] = [-3 * self.pace, 3 * self.pace]
        mode = {"invariant": invariant, "dynamics": dynamics}
        if self.style == "levels" and self.count > 1 and self.chance(0.85):
            mode["when"] = {"s": bool(at % 2)}
        elif self.style == "pulse" and self.count > 1 and self.chance(0.2):
            mode["when"] = {"s": self.chance(0.5)}
        return mode

    def transition(self, at):
        sign = ">=" if at % 2 == 0 else "<="
        transition = {
            "from": f"m{at}",
            "to": f"m{(at + 1) % self.count}",
            "guard": f"{self.subject} {sign} {self.levels[at]}",
            "urgent": self.chance(0.7),
        }
        if self.lagged and self.chance(0.15):
            transition["guard"] += f" and v {sign} 0"
        if self.style != "silent" and self.chance(0.9):
            falls = self.style in ("levels", "edges") and at % 2
            switch = f"s{at}" if self.style == "pulses" else "s"
            transition["event"] = {"falling" if falls else "rising": switch}
        if (self.count % 2 and at == self.count - 1) or self.chance(0.1):
            transition["reset"] = {"x": self.pick("x - 1", "x - 0.05", "0.5*x - 0.5", "-1")}
        if self.chance(0.05):
            del transition["guard"], transition["urgent"]
        return transition

    def document(self):
        noise = self.pace * self.pick(0.01, 0.1, 1.5)
        states = {"x": {"noise": 0.02, "disturbance": noise}}
        if self.lagged:
            states["v"] = {"disturbance": 0.1 * noise} | self.pick({}, {"noise": 0.01})
        start = self.levels[0] - self.pick(0.01, 0.05)
        main = {
            "dynamics": {"time": "continuous"},
            "modes": {f"m{at}": self.mode(at) for at in range(self.count)},
            "transitions": [self.transition(at) for at in range(self.count)],
        }
        document = {
            "name": "careless",
            "sample_time": 1,
            "events": "continuous" if self.between else "sampled",
            "input_acts": self.pick("before", "after"),
            "states": states,
            "plant": {"start": dict(zip(states, (start, 0), strict=False))},
        }
        if self.input:
            document["inputs"] = {"u": {"range": [-1, 1]}}
            document["plant"]["control"] = {"u": {"sine": {"amplitude": 2, "period": 23}}}
            main["dynamics"]["B"] = [[0]] * self.lagged + [[self.pace * self.pick(0.1, 0.6)]]
        if not self.chance(0.2):
            return document | main
        main |= {"states": list(states), "inputs": ["u"] * self.input}
        states["z"] = {"noise": 0.02, "disturbance": 0.01}
        return document | {"automata": {"main": main, "other": self.neighbour()}}

    def neighbour(self):
        """A second automaton on the first one's switch."""
        other = {"states": ["z"], "dynamics": {"time": "continuous", "A": [[-0.1]]}}
        other["modes"] = {"low": {}, "high": {"dynamics": {"f": [0.1]}}}
        up = {"from": "low", "to": "high", "event": {"rising": "s"}}
        down = {"from": "high", "to": "low", "event": {"falling": "s"}}
        kind = self.pick("follows", "follows", "written", "once", "guarded")
        if kind == "follows":
            other["modes"]["low"]["when"], other["modes"]["high"]["when"] = (
                {"s": False},
                {"s": True},
            )
        else:
            rest = {"written": [down], "once": [], "guarded": [down | {"guard": "z >= 0.5"}]}
            other["transitions"] = [up, *rest[kind]]
        return other


def careless_model(seed):
    return make_model(_Writer(seed).document())


def plant_alone(model, count, seed=0, noise=3, **inputs):
    """The plant block's outputs, with no FMU around it."""
    spec = plant_block(model).preset({"seed": seed, "noise": noise})
    plant, rows = spec.instantiate(), []
    assert not plant.start(0.0)
    for k in range(count):
        rows.append(plant.values.copy())
        for name, values in inputs.items():
            plant.values[spec.places[name]] = values[k]
        plant.do_step(k * model.sample_time, model.sample_time)
    return dict(zip(spec.places, np.array(rows, float).T, strict=True))


def alarms(model, outputs):
    return Detector(model).run({signal.name: outputs[signal.name] for signal in model.signals})[
        "alarm"
    ]
