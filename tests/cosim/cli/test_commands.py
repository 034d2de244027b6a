import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import cosim

from support.tools import ROOT, command, need, need_program, signals_of, write_log

POSIX = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")


def test_the_demo_shows_three_detectors_and_the_safe_ending(tmp_path):
    text = " ".join(command("demo", cwd=tmp_path).split())
    assert "Residual test silent" in text
    assert "The paper's detector at 48.3 s: a switch is overdue (Conflict C)" in text
    assert "Ours at 46.6 s: no state fits the signals (Conflict D)" in text
    assert "With no response, safety is violated at 181 s" in text
    assert "fail_safe, the train stops at 44.9 m, and safety is never violated" in text
    assert "position_trusted, the train goes on to 116.4 m, and safety is never violated" in text
    written = {path.name for path in (tmp_path / "demo").iterdir()}
    assert written >= {
        "plant.fmu",
        "attack.fmu",
        "detector.fmu",
        "trace.csv",
        "summary.json",
        "report.html",
    }


def test_the_starter_runs_as_it_is_under_an_awkward_name(tmp_path):
    name = tmp_path / "a folder é" / "[red]Tank 'b' é"
    assert "[red]Tank" in command("init", name)
    assert "The promise holds" in command("check", f"{name}.toml")
    command("run", f"{name}-scenario.toml", "--out", name.parent / "o", "--fail-on-alarm", status=1)
    summary = cosim.load_result(name.parent / "o").summary
    assert 1000 < summary["alarm_time"] < summary["safety_violation_time"]
    assert "exists already" in command("init", name, status=2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["check", "train-gat"], "did you mean 'train-gate'"),
        (["check", "."], "cannot be read"),
        (["export", "train-gate", "--out", "."], "is a folder"),
        (["export", "train-gate", "--out", "x.fmu", "--block", "plnt"], "'plant'"),
        (
            [
                "export",
                "train-gate",
                "--out",
                "x.fmu",
                "--backend",
                "pythonfmu",
                "--platform",
                "darwin64",
            ],
            "--backend native",
        ),
        (["run", "train-gate-ramp", "--out", "x", "--seed", "-1"], "seed"),
        (["run", "x.ssp", "--out", "x"], "no such file"),
        (
            ["run", ROOT / "plant_models/models/track.toml", "--out", "x"],
            "is a model, not a scenario",
        ),
        (["monitor", "train-gate", "x.csv", "--out", "y.csv", "--map", "speed"], "must be like"),
        (["campaign", ROOT / "examples/campaign.toml", "--out", "x", "--jobs", "0"], "--jobs"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, arguments, words):
    assert words in command(*arguments, cwd=tmp_path, status=2)
    assert not list(tmp_path.iterdir())


def test_help_loads_nothing_heavy():
    text = command("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "typer" in text
    assert not [name for name in ("numpy", "pydantic", "scipy", "fmpy") if name in text]


@POSIX
def test_a_full_disk_loses_nothing(quiet_trace, tmp_path):
    log = write_log(tmp_path / "log.csv", quiet_trace["time"], signals_of(quiet_trace))
    (tmp_path / "x.csv").write_text("earlier results")
    arguments = [
        sys.executable,
        "-m",
        "cosim",
        "monitor",
        "train-gate",
        log,
        "--out",
        "x.csv",
        "--backend",
        "pythonfmu",
    ]
    done = subprocess.run(
        ["sh", "-c", 'ulimit -f 100; exec "$@"', "sh", *arguments],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "x.csv: cannot be written" in done.stderr) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "x.csv"]
    assert (tmp_path / "x.csv").read_text() == "earlier results"


@POSIX
def test_ctrl_c_loses_nothing(backend, tmp_path):
    (tmp_path / "s.toml").write_text('format = 1\nmodel = "train-gate"\nstop_time = 1e7\n')
    (tmp_path / "trace.csv").write_text("earlier results")
    arguments = [sys.executable, "-m", "cosim", "run", "s.toml", "--out", ".", "--backend", backend]
    with subprocess.Popen(
        arguments,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while process.poll() is None and not any(
                path.stat().st_size for path in tmp_path.glob(".*.part")
            ):
                time.sleep(0.02)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[1].splitlines()
            assert {line for line in said if not line.startswith("Compiling")} <= {"", "Aborted!"}
        finally:
            process.kill()
    assert process.returncode == 130
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s.toml", "trace.csv"]
    assert (tmp_path / "trace.csv").read_text() == "earlier results"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_outside_the_checkout_once_installed(source, tmp_path):
    python = [sys.executable, "-m"]
    if source == "git":
        need_program("git")
        need((ROOT / ".git").exists(), "a git checkout")
        package = f"git+{ROOT.as_uri()}"
    else:
        subprocess.run(
            [*python, "build", "--no-isolation", "--outdir", tmp_path, ROOT],
            check=True,
            capture_output=True,
        )
        (package,) = tmp_path.glob("*.whl")
    install = [
        *python,
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        tmp_path / "site",
        package,
    ]
    subprocess.run(install, check=True, capture_output=True)
    installed = {"PYTHONPATH": str(tmp_path / "site")}
    where = subprocess.run(
        [sys.executable, "-c", "import cosim; print(cosim.__file__)"],
        cwd=tmp_path,
        env=os.environ | installed,
        capture_output=True,
    )
    assert str(tmp_path).encode() in where.stdout
    command("init", "tank", cwd=tmp_path, env=installed)
    backend = "native" if source == "git" and shutil.which("cc") else "pythonfmu"
    assert "is silent" in command(
        "run", "train-gate-ramp", "--out", "o", "--backend", backend, cwd=tmp_path, env=installed
    )
