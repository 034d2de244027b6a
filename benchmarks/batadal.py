"""BATADAL's score for the bundled c-town model: python benchmarks/batadal.py FOLDER

FOLDER holds BATADAL_dataset04.csv, and attacks.csv with each attack's start and end.
"""

import csv
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

import cosim


def score(folder: Path, model: str = "c-town") -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        result = cosim.monitor(
            model, folder / "BATADAL_dataset04.csv", Path(out, "x.csv"), report=False
        )
        trace = result.trace()
    times, alarm = result.summary["origin"] + trace["time"], trace["alarm"] == 1
    attacked, lateness = np.zeros(len(times), bool), []
    with (folder / "attacks.csv").open() as file:
        for row in csv.DictReader(file):
            start, end = (
                datetime.fromisoformat(row[k]).replace(tzinfo=UTC).timestamp()
                for k in ("start", "end")
            )
            during = (times >= start) & (times <= end)
            attacked |= during
            lateness.append(alarm[during].argmax() / during.sum() if alarm[during].any() else 1.0)
    promptness, hits, quiet = (
        1 - np.mean(lateness),
        alarm[attacked].mean(),
        1 - alarm[~attacked].mean(),
    )
    return {
        "attacks": len(lateness),
        "detected": sum(late < 1 for late in lateness),
        "S_ttd": promptness,
        "TPR": hits,
        "TNR": quiet,
        "S": (promptness + (hits + quiet) / 2) / 2,
    }


if __name__ == "__main__":
    for name, value in score(Path(sys.argv[1]), *sys.argv[2:]).items():
        print(f"{name:9} {value:.4g}")
