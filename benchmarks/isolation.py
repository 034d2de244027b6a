"""What happens after the alarm: python benchmarks/isolation.py EQUATIONS BATADAL [PART ...]

The parts are bundled, literature, batadal, response and cost. EQUATIONS is the folder of
nonlinear.py, and BATADAL that of batadal.py.
"""

import csv
import sys
import tempfile
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import nonlinear
import numpy as np
from detection import NOISES, PLANTS, random_attack, rig
from timing import each, quiet_signals, race, timed

import cosim
from cosim.logs.log import Log
from fmu_detector import Detector, Model, make_model
from fmu_detector.alarms.diagnosis import Incident, diagnosed, diagnosis_text
from fmu_detector.alarms.incidents import Incidents
from fmu_detector.detector import Judge
from fmu_detector.model.file import with_settings
from fmu_detector.model.samples import Samples
from plant_models import load_model

HEADING = f"{'plant':26} caught  one incident  among the suspects  ranked first  alone"


def incidents(model: Model, samples: Samples) -> list[Incident]:
    judge, found = Judge(model, "native"), Incidents(model)
    found.add(judge.run(samples), samples, judge.failed)
    return diagnosed(found)


def samples_of(model: Model, log: dict) -> Samples:
    signals = np.array([log[signal.name] for signal in model.signals], float)
    return Samples(np.arange(len(log["time"])), log["time"], signals)


def tally(label: str, trials: Iterable[tuple[str, list[Incident]]]) -> None:
    """A signal counts as a suspect only if it is one in every incident of its run."""
    counts = np.zeros(5, int)
    for signal, found in trials:
        lists = [[suspect.signal for suspect in incident.suspects] for incident in found]
        counts += bool(found) * np.array(
            [
                True,
                len(found) == 1,
                all(signal in names for names in lists),
                all(names[:1] == [signal] for names in lists),
                all(names == [signal] for names in lists),
            ]
        )
    print("{:26} {:6} {:13} {:19} {:13} {:6}".format(label, *counts), flush=True)


def bundled(count: int = 60) -> None:
    """Random attacks on the running plant. Runs in which it then leaves its model are left out."""

    def trials(name: str) -> Iterable[tuple[str, list[Incident]]]:
        scenario, rng = cosim.load_scenario(name), np.random.default_rng(0)
        with rig(scenario) as run:
            for seed in range(count):
                attack = random_attack(rng, scenario)
                trace, _, samples = run(seed=seed, noise=NOISES[1 + seed % 3], attacks=[attack])
                if not trace["plant.left_model"].any():
                    yield attack["signal"], incidents(scenario.model, samples)

    print(HEADING)
    for name in (*(f"{p}-ramp" for p in (*PLANTS, "four-tanks", "reactor")), "rover-spoofing"):
        tally(name, trials(name))


def literature() -> None:
    """An offset of 10 noise bounds and a drift of 30, on each sensor; and the grid's own attack."""

    def trials(name: str, model: Model) -> Iterable[tuple[str, list[Incident]]]:
        log, known = nonlinear.clean(name, 1, "uniform"), [s.name for s in model.signals]
        for sensor in (s for s in nonlinear.simulator(name).SENSORS if s in known):
            for size, ramp in ((10, False), (30, True)):
                attacked = nonlinear.attacked(name, log, sensor, size, ramp)
                yield sensor, incidents(model, samples_of(model, attacked))

    print(HEADING)
    wanted = ("bicycle", "exchanger", "flowmeter")
    for name, label, sensor, _, document in nonlinear.cases():
        if label == ("wanted" if name in wanted else "model") and sensor != "gps_x":
            tally(name, trials(name, model := make_model(document)))
            if name == "grid9":
                plant = nonlinear.simulator(name)
                log = plant.simulate(1, attack=plant.attack)[0]
                for found in incidents(model, samples_of(model, log)):
                    print(
                        f"  its own attack, at {found.start} s:", diagnosis_text(model, found, str)
                    )


def batadal() -> None:
    folder = Path(sys.argv[2])
    with tempfile.TemporaryDirectory() as work, (folder / "attacks.csv").open() as file:
        attacks = [
            [
                datetime.fromisoformat(row[k]).replace(tzinfo=UTC).timestamp()
                for k in ("start", "end")
            ]
            for row in csv.DictReader(file)
        ]
        keys = {"ignore": ["ATT_FLAG"], "resolution": 0.01, "hold": 32400, "report": False}
        learnt = cosim.learn(folder / "BATADAL_dataset03.csv", Path(work, "m.toml"), **keys).model
        for model in (load_model("c-town"), learnt):
            path = folder / "BATADAL_dataset04.csv"
            log = Log(path, model)
            samples = log.whole(10**7, "the benchmark")
            spans = log.grid.origin + np.array(
                [(i.start, i.end) for i in incidents(model, samples)]
            )
            counts = [((spans[:, 0] <= b) & (spans[:, 1] >= a)).sum() for a, b in attacks]
            whole = timed(cosim.monitor, model, path, Path(work, "x.csv"), report=False)

            def undiagnosed(whole=whole) -> float:
                with patch.object(Incidents, "add"):
                    return whole()

            alone = timed(Judge(model, "native").run, samples)
            times = race(5, whole, undiagnosed, timed(incidents, model, samples), alone)
            print(f"{model.name}: {len(spans)} incidents; for each attack", *counts)
            print("  monitor {:.3g} s, with no diagnosis {:.3g} s".format(*times[:2]))
            print("  judging and diagnosis alone {:.3g} s, judging {:.3g} s".format(*times[2:]))


def response(seeds: int = 100) -> None:
    unsafe = arrived = escaped = 0
    errors = []
    with rig(cosim.load_scenario("train-gate-isolated")) as run:
        for seed in range(seeds):
            trace, view, _ = run(seed=seed, noise=NOISES[1 + seed % 3])
            truth = view["true_position"]
            unsafe += trace["plant.safety_violation"].any()
            arrived += trace["plant.true_mode"][-1] == 3
            escaped += ((truth < view["position_lower"]) | (truth > view["position_upper"])).any()
            errors.append(np.abs(view["position_trusted"] - truth).max())
    print(f"of {seeds} runs: {unsafe} unsafe, {arrived} past the crossing, {escaped} out of bounds")
    print(
        f"largest error of position_trusted: median {np.median(errors):.2f}, most {max(errors):.2f}"
    )


def cost() -> None:
    print("plant       signals   µs: plain, isolating    kB: plain, isolating")
    for name in ("train-gate", "water-tank", "gantry", "rover"):
        scenario = cosim.load_scenario(f"{name}-spoofing" if name == "rover" else f"{name}-ramp")
        trace = cosim.simulate(scenario.changed(attacks=[]), backend="native")
        models = scenario.model, with_settings(scenario.model, detector={"isolate": True})
        signals = {s.name: trace[f"detector.{s.name}"] for s in models[0].signals}
        signals = quiet_signals(100_000) if name == "train-gate" else signals
        count = len(next(iter(signals.values())))
        runs = (timed(lambda m=m, s=signals: Detector(m, "native").run(s)) for m in models)
        times = race(5, *(each(count, run) for run in runs))
        sizes = [Judge(model, "native").memory.nbytes / 1000 for model in models]
        print(
            f"{name:12}{len(signals):6}",
            *(f"{1e6 * t:10.3g}" for t in times),
            *(f"{s:12.4g}" for s in sizes),
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bundled, literature, batadal, response, cost)}
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    for chosen in sys.argv[3:] or parts:
        parts[chosen]()
