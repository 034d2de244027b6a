"""The guarded class and the blocks for single wires, in omc. Without it, these skip."""

import shutil
import subprocess

import numpy as np
import pytest

import cosim
from cosim.results.table import read_table
from fmu_detector.model.file import with_settings
from plant_models import load_model

from support.foreign import RIG, rig_model, scenario, traced

pytestmark = pytest.mark.skipif(not shutil.which("omc"), reason="needs OpenModelica's omc")


def built(folder, name):
    """A function that simulates the class, with some parameters changed."""
    cosim.modelica(rig_model(), folder / "Guard", plant="Rig.Awkward", plant_files=RIG)
    script = (folder / "Guard/guarded.mos").read_text().partition("simulate(")[0]
    script += f'buildModel({name}, outputFormat = "csv", cflags = "-O0"); getErrorString();'
    (folder / "build.mos").write_text(script)
    printed = subprocess.run(["omc", "build.mos"], cwd=folder, capture_output=True, text=True)
    assert "Error" not in printed.stdout and "Warning" not in printed.stdout, printed.stdout

    def run(changes="", *flags):
        command = [folder / name, *flags, *([f"-override={changes}"] if changes else [])]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0 and "override" not in done.stdout, done.stdout
        with (folder / f"{name}_res.csv").open() as file:
            names = file.readline().strip()[1:-1].split('","')
            return dict(zip(names, np.loadtxt(file, delimiter=",").T, strict=True))

    return run


def test_the_guarded_class_is_quiet_with_noise_and_alarms_at_an_attack(tmp_path):
    run = built(tmp_path, "Guard.Guarded")
    plain, noisy = run(), run("attack_.noise=3")
    for result in (plain, noisy):
        assert result["time"][[0, -1]].tolist() == [5, 45] and result["detector_.high"][-1]
        assert result["detector_.alarm_time"][-1] == -1 and result["detector_.status"][-1] == 0
    assert abs(noisy["detector_.level"] - noisy["tank[2].level"])[-1] == pytest.approx(0.01)
    assert run("attack_.noise=3,attack_.attack1_kind=1")["detector_.alarm_time"][-1] == 25


@pytest.fixture(scope="module")
def wired(tmp_path_factory):
    run = built(tmp_path_factory.mktemp("wired"), "Rig.Wired")
    return lambda changes="": run(changes, "-stopTime=10", "-stepSize=0.01")


def test_with_no_noise_and_no_attack_the_plant_runs_as_without_the_blocks(wired):
    result = wired()
    times = np.unique(result["time"][np.flatnonzero(np.diff(result["time"]) == 0)])
    assert 0.5 not in times  # not even a sample's event
    for part in ("sensed", "held"):
        np.testing.assert_array_equal(result[f"{part}.reading"], result[f"{part}.level"])
        assert result[f"{part}.level"].max() == pytest.approx(1)
    np.testing.assert_array_equal(result["sensed.switch.y"], result["sensed.float"])


def test_noise_does_not_hold_the_signal_as_the_attack_block_does(wired):
    result = wired("sensed.sensor.noise=0.01,held.attack.noise=2,one.noise=0.1,other.noise=0.1")
    assert result["sensed.level"].max() < 1.0101 and result["held.level"].max() > 1.3
    one, other = (result[f"{name}.y"] - np.sin(result["time"]) for name in ("one", "other"))
    assert 0.08 < abs(one).max() <= 0.1 and abs(np.corrcoef(one, other)[0, 1]) < 0.6


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (1, lambda t, k: np.sin(t) + 2),
        (2, lambda t, k: np.sin(t) + 2 * (k - 3)),
        (3, lambda t, k: 2 * np.sin(t)),
        (5, lambda t, k: np.sin(3) + 0 * t),
        (7, lambda t, k: np.sin(k - 2)),
    ],
)
def test_an_attack_acts_between_its_start_and_its_end(wired, kind, expected):
    result = wired(f"one.attack_kind={kind},one.attack_size=2,one.attack_start=3,one.attack_end=7")
    between = abs(result["time"] % 0.5 - 0.25) < 0.24
    t, y = result["time"][between], result["one.y"][between]
    truth = np.where((t > 3) & (t < 7), expected(t, t // 0.5 * 0.5), np.sin(t))
    np.testing.assert_allclose(y, truth, atol=1e-12)


def test_a_boolean_is_spoofed_and_else_passes_at_once(wired):
    result = wired("sensed.switch.attack_kind=11,sensed.switch.attack_start=5")
    before, after = result["time"] < 4.999, result["time"] > 5.001
    np.testing.assert_array_equal(result["sensed.switch.y"][before], result["sensed.float"][before])
    assert result["sensed.switch.y"][after].all() and not result["sensed.float"][after].all()


def test_an_exported_switch_that_no_rate_depends_on_trips_on_time(tmp_path):
    """omc works out such a switch's condition only when a variable is read."""
    (tmp_path / "Cam.mo").write_text(
        "model Cam Real x(start = 0, fixed = true); output Real y; output Boolean past;"
        "equation der(x) = cos(time); y = x^3 + x; past = y > 0.5; end Cam;"
    )
    script = 'loadFile("Cam.mo"); buildModelFMU(Cam, version = "2.0", fmuType = "me");'
    (tmp_path / "build.mos").write_text(script)
    subprocess.run(["omc", "build.mos"], cwd=tmp_path, capture_output=True, check=True)
    plant = {"cam": {"fmu": tmp_path / "Cam.fmu"}}
    trace = traced(scenario(plant, step=0.01, stop_time=40))
    assert np.count_nonzero(np.diff(trace["cam.past"])) == 13
    assert trace["cam.past"].tolist() == (trace["cam.y"] > 0.5).tolist()


def test_the_train_passes_the_crossing_on_the_blocks_trusted_position(tmp_path):
    model = with_settings(load_model("train-gate"), detector={"isolate": True})
    cosim.modelica(model, tmp_path / "G")
    wires = [f"connect(plant.{s.name}, attack.{s.name});" for s in model.signals]
    wires += [f"connect(attack.{s.name}_out, detector.{s.name});" for s in model.signals]
    (tmp_path / "Trip.mo").write_text(
        "model Trip G.Plant plant; G.Detector detector(speed_ignored = false);"
        "G.Attack attack(attack1_kind = 2, attack1_size = 0.02); equation "
        + "".join(wires)
        + "connect(detector.position_trusted, plant.position_feedback);"
        "plant.fail_safe = false; detector.acknowledge = false; end Trip;"
    )
    (tmp_path / "run.mos").write_text(
        'loadFile("G/package.mo"); loadFile("Trip.mo"); simulate(Trip, stopTime = 240, '
        'outputFormat = "csv", cflags = "-O0"); getErrorString();'
    )
    printed = subprocess.run(["omc", "run.mos"], cwd=tmp_path, capture_output=True, text=True)
    assert "Error" not in printed.stdout, printed.stdout
    result = read_table(tmp_path / "Trip_res.csv")
    assert result["detector.position_suspect"][-1] and not result["detector.speed_suspect"].any()
    assert result["plant.true_position"][-1] > 100 and not result["plant.safety_violation"].any()
