"""Mangled files give a result or an InputError, and nothing else."""

import contextlib
import copy
import random
import zipfile

import numpy as np
import pytest
import scipy.io

import cosim
from cosim.campaigns.file import load_campaign
from cosim.logs.log import Log
from cosim.ssp.read import read_ssp
from fmu_detector import Detector, InputError, check_model, make_model
from fmu_detector.documents import format_document, read_document
from fmu_detector.model.algebra import ExpressionError
from fmu_detector.model.expressions import parse_conditions
from plant_models import load_model
from plant_models.plant_block import plant_block

from support.tools import ROOT, need_compiler

ROUNDS = 150
ODD_VALUES = [
    0, -1, 2, 1e-300, 1e25, 1e308, float("inf"), float("nan"), True, "", "?", "x", "speed",
    "1 <= 2", "position >= speed", "0*speed >= 1", [], [[]], [1], [[1, 2], [3]], ["a"], {},
    {"a": {}}, 10**30,
]  # fmt: skip
ODD_BYTES = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"-",
    b".",
    b"e",
    b"9" * 30,
    b" ",
    b"/",
    b":",
    b"\t",
    b"#",
]


def mangled(document, rng):
    document = copy.deepcopy(document)
    for _ in range(rng.choice([1, 1, 2])):
        holder = document
        while True:
            key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
            if not isinstance(holder[key], dict | list) or not holder[key] or rng.random() < 0.15:
                break
            holder = holder[key]
        if rng.random() < 0.2:
            del holder[key]
        else:
            holder[key] = copy.deepcopy(rng.choice(ODD_VALUES))
    return document


def mangled_bytes(data, rng):
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice(ODD_BYTES) + data[at + rng.choice([0, 1, 1, 4]) :]
    return data


def fuzz(attempt, rounds=ROUNDS, refusal=InputError):
    """Both outcomes must occur, or the mangling tests nothing."""
    accepted = 0
    for seed in range(rounds):
        with contextlib.suppress(refusal):
            attempt(random.Random(seed))
            accepted += 1
    assert 0 < accepted < rounds


@pytest.mark.parametrize("name", ["train-gate", "thermostat", "carriage"])
def test_models(name):
    document = load_model(name).document

    def attempt(rng):
        model = make_model(mangled(document, rng))
        check_model(model)
        Detector(model).run({signal.name: np.arange(8) % 2 for signal in model.signals})
        plant = plant_block(model).instantiate()
        plant.start(0)
        plant.do_step(0, model.sample_time)

    fuzz(attempt)


def test_expressions():
    text = b"0 <= 2.5e-1*(a - b/4) + -c and d > 1"
    fuzz(
        lambda rng: parse_conditions(mangled_bytes(text, rng).decode("latin-1")),
        2000,
        ExpressionError,
    )


def test_scenarios_and_campaigns(tmp_path):
    def attempt(load, document):
        return lambda rng: (
            (tmp_path / "f.toml").write_text(format_document(mangled(document, rng)))
            and load(tmp_path / "f.toml")
        )

    samples = ROOT / "tests/product/samples/1"
    (tmp_path / "model.toml").write_bytes((samples / "model.toml").read_bytes())
    (tmp_path / "scenario.toml").write_bytes((samples / "scenario.toml").read_bytes())
    fuzz(attempt(cosim.load_scenario, read_document(samples / "scenario.toml")))
    fuzz(attempt(load_campaign, read_document(samples / "campaign.toml")))


@pytest.mark.parametrize("form", ["numbers", "dates", "mat"])
def test_logs(tmp_path, form):
    model, rows = load_model("thermostat"), [[10.0 * k, 20.5, 5, k % 2] for k in range(6)]
    names = ["time", "temperature", "outside", "heater"]
    if form == "mat":
        matrices = {
            "Aclass": np.array(
                [line.ljust(11) for line in ("Atrajectory", "1.1", "", "binNormal")]
            ),
            "name": np.array([name.ljust(11) for name in names]),
            "dataInfo": np.array([[2, at + 1, 0, 0] for at in range(4)], np.int32),
            "data_2": np.array(rows),
        }
        scipy.io.savemat(tmp_path / "log", matrices, format="4", appendmat=False)
        data = (tmp_path / "log").read_bytes()
    else:
        rows = (
            [[f"13/02/2024 10:00:{row[0]:02.0f}", *row[1:]] for row in rows]
            if form == "dates"
            else rows
        )
        data = "".join(",".join(map(str, row)) + "\n" for row in [names, *rows]).encode()
    fuzz(
        lambda rng: (
            (tmp_path / "log").write_bytes(mangled_bytes(data, rng)),
            list(Log(tmp_path / "log", model).chunks()),
        ),
        4 * ROUNDS,
    )


def test_ssp_files(tmp_path):
    need_compiler()
    with zipfile.ZipFile(
        cosim.export_ssp(
            "thermostat-ramp", tmp_path / "x.ssp", backend="native", platforms=["local"]
        ).path
    ) as whole:
        files = {name: whole.read(name) for name in whole.namelist()}

    def attempt(rng):
        with zipfile.ZipFile(tmp_path / "y.ssp", "w") as archive:
            for name, content in files.items():
                archive.writestr(
                    name, mangled_bytes(content, rng) if name.endswith(".ssd") else content
                )
        if rng.random() < 0.2:
            (tmp_path / "y.ssp").write_bytes(mangled_bytes((tmp_path / "y.ssp").read_bytes(), rng))
        read_ssp(tmp_path / "y.ssp", tmp_path / "unpacked")

    fuzz(attempt)
