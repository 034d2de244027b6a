"""A small tank with a float switch, its log, and the verdict on a file of it."""

from functools import cache

import numpy as np

import cosim
from cosim.results.wording import not_judged
from fmu_detector import make_model

NAMES = ["level", "pump", "high"]


@cache
def tank(period=1):
    return make_model(
        {
            "format": 1,
            "name": "Tank",
            "sample_time": period,
            "states": {
                "level": {"unit": "m", "disturbance": 0.002, "noise": 0.01, "range": [0, 3]}
            },
            "inputs": {"pump": {"range": [0, 1]}},
            "switches": {"high": {"on": "level >= 1.5", "tolerance": 0.005}},
            "dynamics": {"equations": {"level": "level + 0.1*pump - 0.05"}},
        }
    )


def readings(count=48, seed=0, start=1.02):
    """Rows of level, pump and high. The pump keeps the level between 1 and 2 m."""
    rng, level, pump, rows = np.random.default_rng(seed), start, 1, []
    for _ in range(count):
        rows.append([round(level + rng.uniform(-0.009, 0.009), 4), pump, int(level >= 1.5)])
        pump = 0 if level > 2 else 1 if level < 1 else pump
        level += 0.1 * pump - 0.05
    return rows


def lines(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *rows] if row is not None)


def monitored(folder, content, period=1, report=False, **options):
    """``content`` is the log's text or bytes."""
    (folder / "log").write_bytes(content.encode() if isinstance(content, str) else content)
    options = cosim.LogOptions(**options)
    return cosim.monitor(
        tank(period), folder / "log", folder / "v.csv", options=options, report=report
    )


def verdict(result):
    detector = result.summary["detectors"]["detector"]
    return "alarm" if detector["alarm"] else "not judged" if not_judged(detector) else "pass"
