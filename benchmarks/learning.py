"""What learn's models catch, beside plain limits, PCA and a predictor with a CUSUM.

python benchmarks/learning.py FOLDER [SET ...]

The sets are tep, flexlab, air_handler, office, debutanizer, tanks, batadal, wdt,
genesis, skab, plants and speed. docs/learn.md says what FOLDER holds, and whose data it is.
A set that is absent is passed over.
"""

import csv
import gzip
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import product
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage

import numpy as np
from baselines import BASELINES

import cosim
from cosim.logs.log import Log
from fmu_detector.detector import Judge
from fmu_detector.files import sniff_encoding
from fmu_detector.learning.learn.learner import Learnt
from fmu_detector.model.samples import Samples
from fmu_detector.model.types import Model

Alarms = Callable[[Samples], np.ndarray]
Rows = Iterator[tuple[str, ...]]
DRIFTS = np.geomspace(0.0025, 10.24, 97)  # as shares of the span
SEEDS = 100


def detectors(log: Path, **keys: object) -> tuple[Learnt, list[Alarms]]:
    """The learnt model, and the baselines from the same samples, with the same hold."""
    learnt = cosim.learn(log, log.with_suffix(".toml"), report=False, **keys)
    model = learnt.model
    seen = read(log, model)

    def held(test: Alarms) -> Alarms:
        def alarms(samples: Samples) -> np.ndarray:
            last = np.maximum.accumulate(np.where(test(samples), samples.numbers, -np.inf))
            return samples.numbers - last <= model.settings.hold

        return alarms

    others = [held(make(seen, keys.get("resolution", 0.0))) for make in BASELINES]
    return learnt, [lambda samples: Judge(model).run(samples)["alarm"], *others]


def read(log: Path, model: Model) -> Samples:
    return Log(log, model).whole(10**7, "the benchmark")


def lines_of(path: Path) -> list[str]:
    data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return [line for line in data.decode(sniff_encoding(data)).splitlines() if line.strip()]


def split(lines: list[str], rows: int, work: Path) -> tuple[Path, Path]:
    parts = {work / "first.csv": lines[1 : rows + 1], work / "rest.csv": lines[rows + 1 :]}
    for path, part in parts.items():
        path.write_text("\n".join([lines[0], *part]) + "\n")
    return tuple(parts)


def episodes(alarm: np.ndarray) -> int:
    return int(np.count_nonzero(np.diff(alarm, prepend=False) & alarm))


def place(model: Model, name: str) -> int:
    return [signal.name for signal in model.signals].index(name)


def adds_alarm(
    alarms: Alarms, samples: Samples, clean: np.ndarray, at: int, values: np.ndarray
) -> bool:
    signals = samples.signals.copy()
    signals[at] = values
    return bool((alarms(samples._replace(signals=signals)) & ~clean).any())


def catches_drift(
    alarms: Alarms, samples: Samples, clean: np.ndarray, at: int, size: float
) -> bool:
    """Whether a ramp over the whole stretch, to this final size, adds an alarm with both signs."""
    ramps = (sign * size * np.linspace(0, 1, len(clean)) for sign in (1, -1))
    return all(adds_alarm(alarms, samples, clean, at, samples.signals[at] + r) for r in ramps)


def smallest_drift(alarms: Alarms, samples: Samples, model: Model, name: str) -> float:
    """As a share of the sensor's span in the stretch."""
    at = place(model, name)
    span, clean = np.nanmax(samples.signals[at]) - np.nanmin(samples.signals[at]), alarms(samples)
    low, high = 0, len(DRIFTS)
    while low < high:
        middle = (low + high) // 2
        caught = catches_drift(alarms, samples, clean, at, DRIFTS[middle] * span)
        low, high = (low, middle) if caught else (middle + 1, high)
    return DRIFTS[low] if low < len(DRIFTS) else np.inf


def promise(learnt: Learnt, alarms: Alarms, samples: Samples) -> tuple[str, ...]:
    """For how many sensors 1.5 times the drift that learn printed is caught."""
    clean = alarms(samples)
    caught = [
        catches_drift(alarms, samples, clean, place(learnt.model, name), 1.5 * each.drift)
        for name, each in learnt.signals.items()
        if each.kind == "sensor" and each.drift < np.inf
    ]
    return "1.5 times the printed drift caught", f"{sum(caught)} of {len(caught)}", "", "", ""


def judged(first: Path, rest: Path, main: list[str], found: tuple[Learnt, list[Alarms]]) -> Rows:
    """On an attack-free stretch. A freeze or a replay of the first log takes a quarter of it."""
    learnt, both = found
    model = learnt.model
    seen, samples = read(first, model), read(rest, model)
    yield "false alarms", *(f"{alarms(samples).mean():.1%}" for alarms in both)
    drifts = [[smallest_drift(alarms, samples, model, name) for name in main] for alarms in both]
    yield "drift, median of the main sensors", *(f"{np.median(each):.1%}" for each in drifts)
    yield "drift, each", *(" ".join(f"{size:.0%}" for size in each) for each in drifts)
    length = len(samples.numbers) // 4
    for kind in ("frozen", "replayed"):
        trials = []
        for at, part in product([place(model, name) for name in main], (1, 2, 3)):
            values, start = samples.signals[at].copy(), part * length
            old = seen.signals[at, (part - 1) * len(seen.numbers) // 3 :]
            values[start : start + length] = (
                values[start] if kind == "frozen" else np.resize(old, length)
            )
            trials.append((at, values))
        counts = (sum(adds_alarm(a, samples, a(samples), *each) for each in trials) for a in both)
        yield f"{kind} sensor caught", *(f"{count} of {len(trials)}" for count in counts)
    yield promise(learnt, both[0], samples)


def written(path: Path, period: float, names: list[str], rows: np.ndarray) -> Path:
    table = np.column_stack([period * np.arange(len(rows)), rows])
    np.savetxt(path, table, "%.10g", ",", header=",".join(["time", *names]), comments="")
    return path


def tep(folder: Path, work: Path) -> Rows:
    names = [f"XMEAS_{n}" for n in range(1, 42)] + [f"XMV_{n}" for n in range(1, 12)]
    first = written(work / "first.csv", 180, names, np.loadtxt(folder / "d00.dat").T)
    rest, *faults = (
        written(work / f"{n}.csv", 180, names, np.loadtxt(folder / f"d{n:02}_te.dat"))
        for n in range(22)
    )
    learnt, both = found = detectors(first)
    yield from judged(first, rest, [f"XMEAS_{n}" for n in (1, 7, 8, 9, 21)], found)
    runs = [read(path, learnt.model) for path in faults]
    # Each fault begins after 160 samples. To count, an alarm must rise then, and not stand already.
    counts = (sum(episodes(a(run)) > episodes(a(run)[:160]) for run in runs) for a in both)
    yield "faults caught", *(f"{count} of {len(runs)}" for count in counts)


def building(path: Path, work: Path) -> Rows:
    """The last quarter of the normal days is held out."""
    header, *rows = lines_of(path)
    normal = [row for row in rows if float(row.rpartition(",")[2]) == 0]
    days = list(dict.fromkeys(row.split()[0] for row in normal))
    early = days[: len(days) - round(len(days) / 4)]
    first, rest = split([header, *normal], sum(row.split()[0] in early for row in normal), work)
    found = detectors(first, ignore=[header.rpartition(",")[2]])
    main = [name for name in found[0].signals if name.endswith("Air_Temperature")]
    yield from judged(first, rest, main, found)


def flexlab(folder: Path, work: Path) -> Rows:
    return building(folder / "SZVAV.csv", work)


def air_handler(folder: Path, work: Path) -> Rows:
    return building(folder / "MZVAV-2-2.csv", work)


def office(folder: Path, work: Path) -> Rows:
    first = work / "first.csv"
    first.write_bytes((folder / "datatraining.txt").read_bytes())
    main = ["Temperature", "Humidity", "Light", "CO2"]
    yield from judged(first, folder / "datatest2.txt", main, detectors(first))


def debutanizer(folder: Path, work: Path) -> Rows:
    """The file gives no times. Its temperatures are u1 and u5 to u7."""
    cells = [line.split() for line in lines_of(folder / "debutanizer_data.txt")]
    rows = np.array(
        [row for row in cells if len(row) == 8 and row[0][-1].isdigit() and row[0][0] != "u"], float
    )
    names = [*(f"u{n}" for n in range(1, 8)), "y"]
    first = written(work / "first.csv", 1, names, rows[:1600])
    rest = written(work / "rest.csv", 1, names, rows[1600:])
    yield from judged(first, rest, ["u1", "u5", "u6", "u7"], detectors(first))


def tanks(folder: Path, work: Path) -> Rows:
    rows = np.array(
        [line.split(",")[:4] for line in lines_of(folder / "dataBenchmark.csv")[1:]], float
    )
    first = written(work / "first.csv", 4, ["pump", "level"], rows[:, [0, 2]])
    rest = written(work / "rest.csv", 4, ["pump", "level"], rows[:, [1, 3]])
    yield from judged(first, rest, ["level"], detectors(first))


def batadal(folder: Path, work: Path) -> Rows:
    year = work / "year.csv"
    year.write_bytes((folder / "BATADAL_dataset03.csv").read_bytes())
    learnt, both = detectors(year, ignore=["ATT_FLAG"], resolution=0.01, hold=32400)
    model = learnt.model
    log = Log(folder / "BATADAL_dataset04.csv", model)
    samples = log.whole(10**7, "the benchmark")
    times = log.grid.origin + samples.times
    with (folder / "attacks.csv").open() as file:
        spans = [
            [
                datetime.fromisoformat(row[k]).replace(tzinfo=UTC).timestamp()
                for k in ("start", "end")
            ]
            for row in csv.DictReader(file)
        ]
    attacks = [(times >= start) & (times <= end) for start, end in spans]
    attacked = np.any(attacks, axis=0)

    def scores(alarm: np.ndarray) -> tuple[str, ...]:
        late = [alarm[a].argmax() / a.sum() if alarm[a].any() else 1.0 for a in attacks]
        hits, false = alarm[attacked].mean(), alarm[~attacked].mean()
        score = (1 - np.mean(late) + (hits + 1 - false) / 2) / 2
        return f"{sum(x < 1 for x in late)} of {len(late)}", f"{score:.3f}", f"{false:.1%}"

    names = "attacks caught", "S", "false alarms"
    yield from zip(names, *(scores(alarms(samples)) for alarms in both), strict=True)
    yield promise(learnt, both[0], samples.part(0, int(attacked.argmax())))


def wdt(folder: Path, work: Path) -> Rows:
    lines = lines_of(folder / "phy_norm.csv")
    first, rest = split(lines, (len(lines) - 1) // 2, work)
    learnt, both = detectors(first, ignore=["Label_n", "Label"])
    model = learnt.model
    samples = read(rest, model)
    yield "false episodes", *(str(episodes(alarms(samples))) for alarms in both)
    drifts = [[smallest_drift(a, samples, model, f"Tank_{n}") for n in range(1, 9)] for a in both]
    # The rig's other three tanks are simulated.
    yield "drift, median of the real tanks 1 to 5", *(f"{np.median(d[:5]):.1%}" for d in drifts)
    yield "drift, tanks 1 to 8", *(" ".join(f"{size:.1%}" for size in d) for d in drifts)
    yield promise(learnt, both[0], samples)


def genesis(folder: Path, work: Path) -> Rows:
    header, *rows = lines_of(folder / "Genesis_AnomalyLabels.csv.gz")
    cells = [row.split(",", 2) for row in rows]
    # Two stamps are a second out, so the rows are put at their mean interval.
    period = round((float(cells[-1][0]) - float(cells[0][0])) / (len(cells) - 1), 3)
    lines = [
        header,
        *(f"{at * period:.3f},{label},{rest}" for at, (_, label, rest) in enumerate(cells)),
    ]
    first, rest = split(lines, 8000, work)
    learnt, both = detectors(first, ignore=["Label"])
    model = learnt.model
    samples, marked = read(rest, model), np.flatnonzero([c[1] != "0" for c in cells[8000:]])
    jams = np.split(marked, np.flatnonzero(np.diff(marked) > model.settings.hold) + 1)
    found = [alarms(samples) for alarms in both]
    yield "jams caught", *(f"{sum(a[jam].any() for jam in jams)} of {len(jams)}" for a in found)

    def false_episodes(alarm: np.ndarray) -> int:
        numbers = np.cumsum(np.diff(alarm, prepend=False) & alarm) * alarm
        return len(set(numbers.tolist()) - set(numbers[marked].tolist()) - {0})

    yield "false episodes", *(str(false_episodes(alarm)) for alarm in found)
    quiet = samples.part(0, marked[0] - 200)
    sizes = (smallest_drift(alarms, quiet, model, "MotorData_ActPosition") for alarms in both)
    yield "drift of the position", *(f"{size:.1%}" for size in sizes)
    yield promise(learnt, both[0], quiet)


def skab(folder: Path, work: Path) -> Rows:
    """The leaderboard's protocol: learn from each file's first 400 rows, and judge the rest."""
    truths, verdicts = [], []
    for path in sorted(folder.rglob("[0-9]*.csv")):
        lines = lines_of(path)
        first, rest = split(lines, 400, work)
        learnt, both = detectors(first, ignore=["anomaly", "changepoint"])
        model = learnt.model
        rows = list(csv.DictReader([lines[0], *lines[401:]], delimiter=";"))
        times = np.array([row["datetime"] for row in rows], "datetime64[s]").astype(float)
        samples = read(rest, model)
        places = np.searchsorted(samples.times, times - times[0], "right") - 1
        truths.append([float(row["anomaly"]) == 1 for row in rows])
        found = Judge(model, "python").run(samples)["alarm"]  # done before C could be compiled
        verdicts.append([found[places], *(alarms(samples)[places] for alarms in both[1:])])
    truth, alarms = np.concatenate(truths), np.hstack(verdicts)
    yield "F1", *(f"{2 * (a & truth).sum() / (a.sum() + truth.sum()):.3f}" for a in alarms)
    yield "false alarms", *(f"{alarm[~truth].mean():.1%}" for alarm in alarms)
    early = np.concatenate([np.cumsum(each) == 0 for each in truths])
    yield "false alarms before the fault", *(f"{alarm[early].mean():.1%}" for alarm in alarms)
    late = ~truth & ~early
    yield "false alarms after the fault", *(f"{alarm[late].mean():.1%}" for alarm in alarms)
    yield "missed", *(f"{1 - alarm[truth].mean():.1%}" for alarm in alarms)


def plants(_: Path, work: Path) -> Rows:
    for name in cosim.bundled_scenarios():
        if not name.endswith("-ramp") or "paper" in name:
            continue
        scenario = cosim.load_scenario(name)
        clean = scenario.changed(attacks=[])
        cosim.run(clean, work / name, backend="native", report=False)
        learnt, both = detectors(work / name / "trace.csv")
        model = learnt.model

        def simulated(each: cosim.Scenario, model: Model = model) -> Samples:
            trace = cosim.simulate(each, backend="native")
            signals = np.array([trace[f"detector.{s.name}"] for s in model.signals], float)
            return Samples(np.arange(len(trace["time"])), trace["time"], signals)

        runs = [simulated(clean.changed(seed=seed)) for seed in range(1, SEEDS + 1)]
        attacked = simulated(scenario.changed(seed=SEEDS + 1))
        cells = (
            ("caught" if alarms(attacked).any() else "missed")
            + f", {sum(alarms(run).any() for run in runs)} of {SEEDS}"
            for alarms in both
        )
        yield f"{name}; clean seeds with an alarm", *cells


def speed(_: Path, work: Path) -> Rows:
    """Ten tanks, each with a level, two flows, a pump and a float switch."""
    rng, count, columns = np.random.default_rng(0), 100_000, {}
    level, pump, outlet = np.full(10, 1.0), np.zeros(10), rng.uniform(0.004, 0.008, 10)
    rows = np.empty((count, 5, 10))
    for row in rows:
        pump = np.where(level < 0.5, 1, np.where(level > 2, 0, pump))
        row[:] = level, 0.02 * pump, outlet * np.sqrt(level), pump, level > 1.2
        level = level + row[1] - row[2] + rng.uniform(-0.001, 0.001, 10)
    rows[:, :3] += rng.normal(size=(count, 3, 10)) * np.array([0.003, 1e-4, 1e-4])[:, None]
    for at, kind in enumerate(("level", "inflow", "outflow", "pump", "float")):
        columns |= {f"{kind}_{tank}": rows[:, at, tank] for tank in range(10)}
    table = np.column_stack([np.arange(count), *columns.values()])
    np.savetxt(
        work / "tanks.csv", table, "%.6g", ",", header=",".join(["time", *columns]), comments=""
    )

    def used() -> float:
        return time.process_time() + sum(getrusage(RUSAGE_CHILDREN)[:2])

    start = used()
    cosim.learn(work / "tanks.csv", work / "tanks.toml")
    yield "CPU seconds for 50 signals × 100,000 rows", f"{used() - start:.0f}", "", "", ""


def main(folder: Path, chosen: list[str]) -> None:
    print("| data | figure | learnt | limits | PCA | predictor |\n" + "|---" * 6 + "|")
    for measure in (
        tep,
        flexlab,
        air_handler,
        office,
        debutanizer,
        tanks,
        batadal,
        wdt,
        genesis,
        skab,
        plants,
        speed,
    ):
        name = measure.__name__
        if chosen and name not in chosen:
            continue
        if measure not in (plants, speed) and not (folder / name).is_dir():
            print(f"| {name} | not in {folder} | | | | |")
            continue
        with tempfile.TemporaryDirectory() as work:
            for row in measure(folder / name, Path(work)):
                print(f"| {name} | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
