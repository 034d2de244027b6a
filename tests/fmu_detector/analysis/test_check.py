import copy

import pytest

from fmu_detector import check_model, make_model
from plant_models import load_model

from support.tools import command


def failures(model):
    return {
        finding.assumption: finding for finding in check_model(model).findings if not finding.holds
    }


def edited(name, edit):
    content = copy.deepcopy(load_model(name).document)
    edit(content)
    return make_model(content)


def test_the_train_gate_keeps_every_assumption(train_gate):
    assert not failures(train_gate)
    text = command("check", "train-gate")
    for shown in ("position = 46", "0.1130", "0.262", "position in [45, 46]", "The promise holds"):
        assert shown in text


def ring(content):
    content["modes"] = {"a": {}, "b": {}}
    content["transitions"] = [
        {"from": a, "to": b, "event": {"rising": "sensor_1"}} for a, b in ("ab", "ba")
    ]
    del content["initial_mode"]


@pytest.mark.parametrize(
    ("name", "edit", "assumption", "promise"),
    [
        ("train-gate-paper", lambda c: None, "Proved θ and δ", False),
        ("c-town", lambda c: None, "Known bounds", False),
        ("carriage", lambda c: None, "Every state measured", True),
        ("thermostat", lambda c: None, "Dwell time", True),
        ("train-gate", ring, "Current-state observability", True),
        ("train-gate", ring, "Independent switches", True),
        (
            "train-gate",
            lambda c: c["transitions"][0].pop("event"),
            "Current-state observability",
            True,
        ),
        (
            "train-gate",
            lambda c: c["dynamics"].update(A=[[1.01, 0.1], [0, 0.95]]),
            "Stability",
            True,
        ),
        (
            "train-gate",
            lambda c: c["inputs"]["reference_speed"].pop("range"),
            "Bounded input",
            True,
        ),
        ("train-gate", lambda c: c["states"]["position"].pop("noise"), "Convergent filter", True),
        (
            "train-gate",
            lambda c: c["transitions"][0].update(guard="position >= 47"),
            "Guards inside invariants",
            False,
        ),
        (
            "train-gate",
            lambda c: c["modes"]["crossing"]["invariant"].update(position=[30, 76]),
            "Intermediate region",
            True,
        ),
        (
            "thermostat",
            lambda c: c["transitions"][1].update(guard="temperature <= 21.9"),
            "One event in a sample",
            False,
        ),
        *(
            (
                "water-tank",
                lambda c, e=event: c["transitions"][0].update(event=e),
                "Events agree with switches",
                False,
            )
            for event in ({"falling": "low_float"}, {"rising": "lowfloat"})
        ),
    ],
)
def test_a_failed_assumption_is_named_with_its_cost(name, edit, assumption, promise):
    model = edited(name, edit)
    assert failures(model)[assumption].cost
    assert check_model(model).promise_holds is promise


def test_shared_sensors_with_their_own_commands_reveal_the_mode():
    assert "Current-state observability" not in failures(load_model("track"))
