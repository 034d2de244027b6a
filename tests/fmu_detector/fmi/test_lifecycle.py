import ctypes
import gc
import zipfile

import numpy as np
import pytest
from fmpy import read_model_description, simulate_fmu
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from lxml import etree

import cosim
from fmu_detector import InputError, make_model
from fmu_detector.fmi.archive import unpack
from fmu_detector.fmi.description import describe_fmi2, describe_fmi3
from fmu_detector.fmi.detector_block import detector_block
from plant_models import load_model

from support.driven import driven
from support.tools import signals_of

BLOCKS = ["detector", "plant", "attack"]


@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize(("backend", "fmi"), [("pythonfmu", 2), ("native", 2), ("native", 3)])
def test_each_fmu_is_valid_and_described(exported, block, backend, fmi):
    path = str(exported(block, backend, fmi=fmi))
    variables = {
        variable.name: variable for variable in read_model_description(path).modelVariables
    }
    assert validate_fmu(path) == []
    assert all(variable.description for variable in variables.values())
    assert (variables["position"].unit, variables["speed"].unit) == ("m", "m/s")


def test_users_text_stays_text(train_gate, backend, tmp_path):
    nasty = '<a href="x">&\'*/ é %s\n"""'
    states = {
        name: {**spec, "unit": nasty[:12], "description": nasty}
        for name, spec in train_gate.document["states"].items()
    }
    model = make_model({**train_gate.document, "name": "1 " + nasty, "states": states})
    path = cosim.export(model, tmp_path / "é x.fmu", backend=backend, platforms=["local"]).path
    assert validate_fmu(str(path)) == []
    with driven(path) as fmu:
        assert fmu.variables["position"].description == nasty.replace("\n", " ")
        assert fmu.start().feed({}, range(3))["status"] == 1


@pytest.mark.parametrize(
    ("block", "model"), [*((block, "train-gate") for block in BLOCKS), ("detector", "carriage")]
)
def test_reset_rollback_and_serialised_state(exported, backend, block, model, ramp_trace):
    inputs = (
        {"position_feedback": ramp_trace["detector.position"]}
        if block == "plant"
        else signals_of(ramp_trace)
    )
    if model == "carriage":
        inputs = {"position": 0.005 * np.sin(np.arange(500.0))}
    parameters = (
        {"attack1_kind": 7, "attack1_size": 3, "attack2_kind": 8} if block == "attack" else {}
    )
    period, path = 0.05 if model == "carriage" else 0.1, exported(block, backend, model)
    with driven(path) as one, driven(path) as other:
        one.start(**parameters).feed(inputs, range(460), period)
        state = one.fmu.getFMUstate()
        expected = one.feed(inputs, range(460, 480), period)
        one.fmu.setFMUstate(state)
        assert one.feed(inputs, range(460, 480), period) == expected
        other.start().fmu.setFMUstate(
            other.fmu.deSerializeFMUstate(one.fmu.serializeFMUstate(state))
        )
        assert other.feed(inputs, range(460, 480), period) == expected
        one.fmu.freeFMUstate(state)
        one.fmu.reset()
        assert one.start(**parameters).feed(inputs, range(480), period) == expected


def test_different_exports_keep_their_own_code_in_one_process(exported, backend, ramp_trace):
    paths = [exported(backend=backend, model=model) for model in ("train-gate", "train-gate-paper")]
    assert len({read_model_description(str(path)).guid for path in paths}) == 2
    for _ in range(3):
        with driven(paths[0]) as ours, driven(paths[1]) as papers:
            times = [
                fmu.start().feed(signals_of(ramp_trace), range(490))["alarm_time"]
                for fmu in (ours, papers)
            ]
            assert times == pytest.approx([46.5, 48.2])
        gc.collect()


def test_acknowledge_clears_the_alarm(exported, backend, ramp_trace):
    with driven(exported(backend=backend)) as fmu:
        assert fmu.start().feed(signals_of(ramp_trace), range(600))["alarm"]
        fmu.set(acknowledge=True)
        outputs = fmu.feed(signals_of(ramp_trace), [600])
        assert (outputs["alarm"], outputs["alarm_time"]) == (False, 46.5)


def refused(fmu, call, words):
    with pytest.raises(FMICallException):
        call()
    assert words in fmu.messages[-1]


def test_the_native_fmu_refuses_wrong_calls_with_a_message_and_goes_on(exported):
    with driven(exported("plant")) as fmu:
        raw, component = fmu.fmu, fmu.fmu.component
        refused(fmu, lambda: raw.doStep(0, 0.1), "not allowed before initialisation")
        refused(fmu, raw.exitInitializationMode, "not allowed before initialisation")
        fmu.start().feed({}, range(5))
        refused(fmu, raw.enterInitializationMode, "not allowed between")
        refused(fmu, lambda: raw.getReal([9999]), "9999 is not the value reference")
        refused(
            fmu, lambda: raw.setReal([fmu.variables["seed"].valueReference], [1]), "of that type"
        )
        refused(fmu, lambda: fmu.set(position=1), "position is an output")
        refused(fmu, lambda: fmu.set(seed=7), "seed is fixed")
        refused(fmu, lambda: raw.fmi2GetReal(component, None, 1, None), "NULL")
        refused(fmu, lambda: raw.fmi2GetFMUstate(component, None), "NULL")
        refused(fmu, lambda: raw.fmi2SetFMUstate(component, None), "NULL")
        for time, step in ((0, 0.1), (0.5, -0.1), (np.nan, 0.1), (0.5, np.inf)):
            refused(
                fmu, lambda time=time, step=step: raw.doStep(time, step), "expected a step forward"
            )
        assert raw.dll.fmi2DoStep(None, ctypes.c_double(0), ctypes.c_double(1), 0) == 3
        assert fmu.feed({}, range(5, 10))["true_speed"] > 0.3
        raw.terminate()
        refused(fmu, lambda: raw.doStep(1, 0.1), "after termination")


def test_a_foreign_damaged_or_cut_off_state_is_refused(exported, backend):
    with driven(exported("detector", backend, "train-gate-paper")) as other:
        foreign = other.start().fmu.serializeFMUstate(other.fmu.getFMUstate())
    for spoil in (
        lambda own: foreign,
        lambda own: own[:-9],
        lambda own: own[:99] + b"\xff" + own[100:],
    ):
        with driven(exported(backend=backend)) as fmu:
            fmu.fmu.setDebugLogging(True, [])
            own = fmu.start().fmu.serializeFMUstate(fmu.fmu.getFMUstate())

            spoilt = spoil(own)

            def restore(fmu=fmu, spoilt=spoilt):
                fmu.fmu.setFMUstate(fmu.fmu.deSerializeFMUstate(spoilt))

            refused(fmu, restore, "state")


def test_a_bad_parameter_or_reference_fails_at_once_and_the_fmu_goes_on(exported, backend):
    with driven(exported("attack", backend)) as fmu:
        refused(fmu, lambda: fmu.start(attack1_kind=10), "wrong type for its kind")
        fmu.fmu.reset()
        fmu.start(attack1_kind=1, attack1_size=3)
        for _ in range(50):
            refused(fmu, lambda: fmu.fmu.getReal([9999]), "value reference")
            refused(fmu, lambda: fmu.fmu.doStep(0, -1), "a step forward")
        gc.collect()
        assert fmu.feed({"position": [2]}, [0])["position_out"] == 5


def test_a_host_cannot_take_refused_parameters_for_success(exported, backend):
    path = str(exported("plant", backend))
    assert simulate_fmu(path, stop_time=1, start_values={"start_mode": 1})["time"][-1] == 1
    with pytest.raises(FMICallException, match="fmi2ExitInitializationMode failed with status 3"):
        simulate_fmu(path, stop_time=1, start_values={"start_mode": 99})


@pytest.mark.parametrize("fmi", [2, 3])
def test_only_residuals_are_relative_quantities(fmi, tmp_path):
    spec = detector_block(load_model("thermostat"))
    text = describe_fmi2(spec, "{0}", True) if fmi == 2 else describe_fmi3(spec, "{0}")
    (tmp_path / "modelDescription.xml").write_bytes(text)
    assert read_model_description(str(tmp_path), validate=True).fmiVersion == f"{fmi}.0"
    (relative,) = etree.fromstring(text).xpath("//*[@relativeQuantity='true']")
    variable = relative.getparent() if fmi == 2 else relative
    assert (variable.get("name"), relative.get("unit")) == ("temperature_residual", "degC")


def test_fmi_3_logs_only_the_categories_that_are_on(exported):
    def heard(fmu):
        """After one warning and one error."""
        fmu.messages.clear()
        fmu.fmu.reset()
        fmu.start().feed({"speed": [np.nan] * 200}, range(200))
        with pytest.raises(FMICallException):
            fmu.fmu.doStep(0, -1)
        return ["warning" if "missing" in message else "error" for message in fmu.messages[-2:]]

    with driven(exported(fmi=3)) as fmu:
        assert heard(fmu) == []
        fmu.fmu.setDebugLogging(True, ["logStatusError"])
        assert heard(fmu) == ["error"]
        refused(fmu, lambda: fmu.fmu.setDebugLogging(True, ["logAll"]), "not a log category")
        fmu.fmu.setDebugLogging(True, [])
        assert set(heard(fmu)) == {"warning", "error"}
        fmu.fmu.setDebugLogging(False, [])
        assert heard(fmu) == []


@pytest.mark.parametrize("name", ["../evil", "/evil", "a/../../evil", "..\\evil", "C:evil"])
def test_an_archive_that_escapes_its_folder_is_refused(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "x.fmu", "w") as archive:
        archive.writestr(name, "x")
    with pytest.raises(InputError, match="escapes its folder"):
        unpack(tmp_path / "x.fmu", tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["x.fmu"]


def test_an_archive_past_the_size_limit_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "x.fmu", "w") as archive:
        archive.writestr("big", "x")
        archive.filelist[0].file_size = 2**31 + 1
    with pytest.raises(InputError, match="2 GiB"):
        unpack(tmp_path / "x.fmu", tmp_path / "out")
