import csv
import subprocess
import sys
import time

import numpy as np
import pytest
from pythonfmu import FmuBuilder
from scipy.stats import binomtest

import cosim
from cosim.campaigns import baselines
from cosim.campaigns.outcomes import share
from fmu_detector import InputError

from support.tools import command, need_compiler, need_module

SWEEP = """format = 1
scenario = "train-gate-nominal"
seeds = {seeds}
attack_free_runs = 20
calibration_runs = 20
[parameters]
plant.noise = [1, 2]
[[attacks]]
signal = "position"
kind = "offset"
size = [0.01, 0.34]
"""


def sweep(folder, seeds=5, extra=""):
    need_compiler()
    (folder / "sweep.toml").write_text(SWEEP.format(seeds=seeds) + extra)
    return folder / "sweep.toml"


def rows(folder):
    with (folder / "runs.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def long_sweep(tmp_path_factory):
    """A campaign long enough to interrupt, and its table from one undisturbed process."""
    folder = tmp_path_factory.mktemp("sweep")
    cosim.campaign(sweep(folder, 100), folder, jobs=1)
    return folder / "sweep.toml", (folder / "runs.csv").read_bytes()


def test_attacks_on_the_kalman_filter_are_swept_as_they_run_alone(tmp_path):
    extra = (
        '[[attacks]]\nsignal = "position"\nkind = "kalman"\nsize = [0.1, 0.2, -0.1]\nstart '
        "= [10, 50]\n"
    )
    cosim.campaign(sweep(tmp_path, 1, extra), tmp_path, jobs=1)
    swept = [row for row in rows(tmp_path) if (row["kind"], row["plant.noise"]) == ("kalman", "1")]
    assert len({row["ours_alarm_time"] for row in swept}) == 6
    for row in swept[3:5]:
        attack = {"signal": "position", "kind": "kalman"} | {
            k: float(row[k]) for k in ("size", "start")
        }
        alone = cosim.simulate(cosim.load_scenario("train-gate-nominal").changed(attacks=[attack]))
        assert float(row["ours_alarm_time"]) == pytest.approx(alone["detector.alarm_time"][-1])


def test_the_summary_the_report_and_a_replay(tmp_path):
    summary = cosim.campaign(sweep(tmp_path), tmp_path / "out").summary
    small, large = (attack["detectors"] for attack in summary["attacks"])
    assert list(summary["detectors"]) == ["ours", "paper", "residual", "chi2", "cusum"]
    assert (
        small["ours"]["detected"]["rate"],
        large["ours"]["detected"]["rate"],
        large["residual"]["detected"]["rate"],
    ) == (0, 1, 0)
    assert summary["detectors"]["ours"]["false_alarms"]["count"] == 0
    assert summary["detectors"]["cusum"]["false_alarms"]["rate"] < 0.25
    assert "Beyond 0.33" in (tmp_path / "out/report.html").read_text()
    row = rows(tmp_path / "out")[37]
    assert (row["size"], row["plant.noise"], row["seed"]) == ("0.34", "2", "2")
    command("campaign", tmp_path / "sweep.toml", "--out", tmp_path / "out", "--replay", row["run"])
    assert cosim.load_result(tmp_path / f"out/run-{row['run']}").alarm_time == float(
        row["ours_alarm_time"]
    )


def test_requirements_decide_the_exit_status_and_another_campaign_is_kept_apart(tmp_path):
    arguments = ("campaign", tmp_path / "sweep.toml", "--out", tmp_path / "out")
    sweep(tmp_path, extra="[require]\ndetection_rate = 1\nfalse_alarms = 0\n")
    assert "detection_rate is 0.5, but must be at least 1" in command(*arguments, status=1)
    sweep(tmp_path, extra="[require]\ndetection_rate = 1\nfrom_size = 0.33\n")
    assert command(*arguments).count("140 of 140 runs") >= 1
    sweep(tmp_path, extra="[require]\ndelay = 1000\n")
    assert "delay is inf" in command(*arguments, status=1)
    sweep(tmp_path, seeds=6)
    assert "another campaign" in command(*arguments, status=2)


def test_the_papers_detector_shares_our_settings_and_a_longer_timeout_retries(tmp_path):
    need_compiler()
    (tmp_path / "s.toml").write_text(
        'format = 1\nmodel = "train-gate"\nstop_time = 3000\n'
        "components.detector.detector.settling_time = 30\n"
        '[[attacks]]\nsignal = "position"\nkind = "offset"\nsize = -100\nstart = 10\n'
    )
    keys = (
        'format = 1\nscenario = "s.toml"\nseeds = 1\nattack_free_runs = 0\ndetectors = '
        '["ours", "paper"]\n'
    )
    for timeout, expected in ((1e-6, ("", "", "hung")), (100, ("30.0", "30.0", ""))):
        (tmp_path / "c.toml").write_text(f"{keys}timeout = {timeout}")
        cosim.campaign(tmp_path / "c.toml", tmp_path, jobs=1)
        (row,) = rows(tmp_path)
        assert (row["ours_alarm_time"], row["paper_alarm_time"], row["error"][:4]) == expected


def wait_for_runs(folder, count):
    deadline, journal = time.monotonic() + 120, folder / "journal.jsonl"
    while not journal.exists() or journal.read_text().count('"run ') < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_killed_and_resumed_with_other_workers_it_gives_the_same_table(long_sweep, tmp_path):
    file, expected = long_sweep
    with subprocess.Popen(
        [sys.executable, "-m", "cosim", "campaign", file, "--out", tmp_path, "--jobs", "2"]
    ) as process:
        wait_for_runs(tmp_path, 20)
        process.kill()
    assert not (tmp_path / "runs.csv").exists()
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('["run 1 44')
    counts = []
    cosim.campaign(file, tmp_path, jobs=3, progress=lambda done, total: counts.append(done))
    assert 100 <= counts[0] < counts[-1] == counts[0] + len(counts) - 1
    assert (tmp_path / "runs.csv").read_bytes() == expected


def test_on_a_dask_cluster_that_loses_a_worker(long_sweep, tmp_path):
    distributed, (file, expected) = need_module("distributed"), long_sweep
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, processes=True
    ) as cluster:
        start = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        start += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--local-directory",
            tmp_path / "scratch",
        ]
        workers = [subprocess.Popen(start, cwd="/", stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)

            def kill_one(done, total):
                if done > total // 2 and workers[0].poll() is None:
                    workers[0].kill()

            cosim.campaign(file, tmp_path, scheduler=cluster.scheduler_address, progress=kill_one)
            assert (workers[0].poll(), workers[1].poll()) == (-9, None)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert (tmp_path / "runs.csv").read_bytes() == expected


FRAGILE = """
import os, time
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Integer, Real


class Fragile(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.seed, self.out = 0, 0.0
        fixed = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.fixed}
        self.register_variable(Integer("seed", **fixed))
        self.register_variable(Real("out", causality=Fmi2Causality.output))

    def do_step(self, now, step):
        print("noise on the standard output", flush=True)
        assert not os.read(0, 1)  # on the worker's own input, this would wait for ever
        if self.seed == 1:
            os.abort()
        if self.seed == 3:
            time.sleep(1000)
        return self.seed != 4
"""


def test_a_crashed_hung_or_failing_fmu_costs_one_run(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "fragile_slave.py").write_text(FRAGILE)
    FmuBuilder.build_FMU(tmp_path / "fragile_slave.py", tmp_path)
    (tmp_path / "s.toml").write_text(
        'format = 1\nmodel = "train-gate"\nstop_time = 10\ncomponents.plant = {}\n'
        'components.other.fmu = "Fragile.fmu"\n'
        '[[attacks]]\nsignal = "position"\nkind = "offset"\nsize = 1\nstart = 8\n'
    )
    (tmp_path / "c.toml").write_text(
        'format = 1\nscenario = "s.toml"\nseeds = 6\nattack_free_runs = 0\ntimeout = 4\n'
        'detectors = ["ours"]\n[require]\n'
    )
    summary = cosim.campaign(tmp_path / "c.toml", tmp_path, jobs=2).summary
    assert [row["error"].split()[:1] for row in rows(tmp_path)] == [
        [],
        ["crashed"],
        [],
        ["hung:"],
        ["other"],
        [],
    ]
    assert [row["ours_alarm_time"] for row in rows(tmp_path)] == ["8.0", "", "8.0", "", "", "8.0"]
    assert summary["unmet"] == ["failed_runs is 3, but must be at most 0"]


def test_mistakes_are_named_before_any_run(tmp_path):
    for extra, words in (
        ("start = 500\n", "past the run"),
        ("sizes = 1\n", "'size'"),
        ("[[attacks]]\nsignal = 'x'\nkind = 'freeze'", "not a signal"),
    ):
        with pytest.raises(InputError, match=words):
            cosim.campaign(sweep(tmp_path, extra=extra), tmp_path / "out")
    (tmp_path / "s.toml").write_text(
        'format = 1\nmodel = "track"\nstop_time = 9\ncomponents.attack.parameters.attack1_kind = 1'
    )
    for keys, words in (
        ('scenario = "s.toml"', "attack.attack1_kind by hand"),
        ('scenario = "s.ssp"', "is an SSP"),
        ('scenario = "track-ramp"\nparameters.plant.seed = [1]', "under `seeds`"),
    ):
        (tmp_path / "c.toml").write_text(f"format = 1\n{keys}")
        with pytest.raises(InputError, match=words):
            cosim.campaign(tmp_path / "c.toml", tmp_path / "out")
    with pytest.raises(InputError, match="past the limit"):
        cosim.campaign(sweep(tmp_path, seeds=10**6), tmp_path / "out")


def test_the_baselines_are_the_textbook_ones_and_keep_their_false_alarm_rate():
    rng = np.random.default_rng(0)
    residuals = [[2, 0], [1, 1]] @ rng.normal(size=(2, 3000)) + 5
    found = baselines.statistics(residuals, baselines.scaling([baselines.moments(residuals)]))
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(
        found["chi2"], (centred * np.linalg.solve(np.cov(centred, bias=True), centred)).sum(axis=0)
    )
    sums, standard = np.zeros(4), centred / centred.std(axis=1, keepdims=True)
    for k in range(200):
        sums = np.maximum(0, sums + np.append(standard[:, k], -standard[:, k]) - 0.5)
        assert found["cusum"][k] == pytest.approx(sums.max())
    exceeded = [
        rng.normal() > baselines.threshold(rng.normal(size=39).tolist(), 0.05) for _ in range(4000)
    ]
    assert np.mean(exceeded) == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize(("count", "total"), [(0, 200), (7, 50), (20, 20)])
def test_confidence_intervals_are_wilsons(count, total):
    assert share(count, total)["interval"] == pytest.approx(
        list(binomtest(count, total).proportion_ci(method="wilson"))
    )


def test_with_sigmas_ours_is_shown_beside_the_bounds_alone(tmp_path):
    need_compiler()
    (tmp_path / "c.toml").write_text(
        'format = 1\nscenario = "train-gate-gaussian-ramp"\nseeds = 5\nattack_free_runs = 3\n'
        'detectors = ["ours", "bounds"]\ncalibration_runs = 3\n'
    )
    found = cosim.campaign(tmp_path / "c.toml", tmp_path / "out", jobs=1).summary["detectors"]
    assert found["ours"]["median_delay"] < 40 < found["bounds"]["median_delay"] < 47.5
    assert found["ours"]["false_alarms"]["count"] == 0
