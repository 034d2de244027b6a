"""An SSP as a scenario's plant: a vessel in centimetres, under a proportional controller."""

import csv

import numpy as np
import pytest

import cosim
from fmu_detector import InputError
from fmu_detector.documents import format_document

from support.foreign import FATES, traced, vessel
from support.ssp_text import binding, component, connectors, line, link, stepping, system, write_ssp

MODEL = {
    "format": 1,
    "name": "Vessel",
    "sample_time": 1,
    # The inflow is not measured, but it stays small once the loop has settled.
    "states": {"level": {"unit": "m", "noise": 0.001, "disturbance": 0.03}},
    "dynamics": {"A": [[1]]},
}
OFFSET = {"signal": "level", "kind": "offset", "size": 0.2, "start": 20}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    (folder / "model.toml").write_text(format_document(MODEL))
    tank = vessel(folder / "tank.fmu", units={"x": "cm"})
    for name, reading in (("plant", "level_feedback"), ("sealed", "reading")):
        control = vessel(folder / "control.fmu", names={"u": reading}, units={"u": "m"})
        loop = system(
            "loop",
            [
                component("tank", source="resources/t.fmu"),
                component("pi", source="resources/c.fmu"),
            ],
            [
                link("tank:x", f"pi:{reading}"),
                link("pi:y", "tank:u", line(-50, 2)),
                link("tank:x", "height"),
                link("k", "pi:gain"),
            ],
            connectors(height="output", k="parameter"),
            stepping(0.1),
        )
        links = [link("loop:height", "level"), link("k", "loop:k")]
        top = system(
            "top", [loop], links, connectors(level="output", k="parameter"), binding({"k": 1})
        )
        write_ssp(folder / f"{name}.ssp", top, {"t.fmu": tank, "c.fmu": control}, stop=40)
    return folder


def guarded(folder, name="plant", parameters=None, **keys):
    plant = {"ssp": f"{name}.ssp", "parameters": parameters or {}}
    content = {"format": 1, "model": "model.toml", "stop_time": 40, "components": {"plant": plant}}
    (folder / "scenario.toml").write_text(format_document(content | keys))
    return folder / "scenario.toml"


def test_it_is_quiet_and_an_attack_reaches_both_controller_and_detector(folder, tmp_path):
    quiet = traced(guarded(folder, parameters={"k": 2}), backend="native")
    assert quiet["time"].tolist() == list(range(41))
    assert not quiet["detector.alarm"].any()
    np.testing.assert_allclose(quiet["detector.level"], quiet["plant.level"] / 100)
    assert quiet["plant.loop.tank.x"][-1] == pytest.approx(2)  # where 2 - 50 k level is 0
    attacked = cosim.run(
        guarded(folder, attacks=[OFFSET]), tmp_path, backend="native", report=False
    )
    assert attacked.alarm_time == 20
    assert attacked.trace()["plant.loop.tank.x"][-1] == pytest.approx(4 - 20, abs=1e-3)


def test_a_loop_that_stays_inside_runs_as_by_itself_and_is_warned_of(folder, caplog):
    trace = traced(guarded(folder, "sealed", attacks=[OFFSET]), backend="native")
    alone = traced(folder / "sealed.ssp")
    np.testing.assert_allclose(trace["plant.loop.tank.x"], alone["loop.tank.x"][::10], rtol=1e-12)
    assert "The attack on level does not reach plant.loop.pi.reading" in caplog.text
    opened = guarded(
        folder,
        "sealed",
        attacks=[OFFSET],
        connections={"plant.loop.pi.reading": "attack.level_out"},
    )
    assert traced(opened, backend="native")["plant.loop.tank.x"][-1] < -15


def test_its_export_repeats_it(folder, tmp_path):
    scenario = guarded(folder, attacks=[OFFSET])
    cosim.export_ssp(scenario, tmp_path / "x.ssp", backend="native", platforms=["local"])
    again, trace = traced(tmp_path / "x.ssp"), traced(scenario, backend="native")
    np.testing.assert_equal(again, {name: trace[name] for name in again})


def test_a_campaign_sweeps_its_attacks_and_parameters(folder, tmp_path):
    content = {
        "format": 1,
        "scenario": guarded(folder, parameters={"loop.tank.at": 30}).name,
        "seeds": 1,
        "attack_free_runs": 1,
        "calibration_runs": 2,
        "detectors": ["ours"],
        "parameters": {"plant.k": [2], "plant.loop.tank.fate": [FATES["ends"], FATES["aborts"]]},
        "attacks": [OFFSET],
    }
    (folder / "campaign.toml").write_text(format_document(content))
    warnings = cosim.campaign(folder / "campaign.toml", tmp_path, jobs=1).summary["warnings"]
    assert any("2 of 4 runs" in text and "ended the run at 30 s" in text for text in warnings)
    with (tmp_path / "runs.csv").open() as file:
        attacked, quiet, failed, _ = csv.DictReader(file)
    assert (float(attacked["ours_alarm_time"]), quiet["ours_alarm_time"]) == (20, "")
    assert "in plant.loop.tank (plant_loop_tank.fmu) at 29.9 s: vessel: the seal" in failed["error"]


def test_a_wrong_name_inside_it_is_named(folder):
    with pytest.raises(InputError, match=r"did you mean 'plant\.loop\.tank\.leak'"):
        traced(guarded(folder, parameters={"loop.tnak.leak": 1}), backend="native")


@pytest.mark.parametrize("loop", ["plain", "compiled"])
@pytest.mark.parametrize("order", ["gauss-seidel", "jacobi"])
def test_an_input_behind_the_attack_block_keeps_its_start_value(folder, loop, order):
    fmu = vessel(folder / "own.fmu", names={"u": "level_feedback", "x": "level"})
    other = {"fmu": vessel(folder / "other.fmu")}
    components = {"plant": {"fmu": fmu}, "other": other}
    content = {"model": folder / "model.toml", "stop_time": 2, "components": components}
    trace = traced(cosim.make_scenario(content | {"stepping": order}), loop, "native")
    assert trace["plant.y"].tolist()[:2] == [1, 1 if order == "jacobi" else 0]
