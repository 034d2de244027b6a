"""An alarm speaks of the plant, whoever wrote the model."""

import numpy as np
import pytest

from fmu_detector import make_model
from fmu_detector.alarms.explanation import explain
from fmu_detector.detector import Judge
from fmu_detector.model.samples import Samples

BANDS = {
    "modes": {
        "full": {"when": {"float": True}, "outputs": {"level": {"equals": "1.5", "noise": 0.5}}},
        "low": {"when": {"float": False}, "outputs": {"level": {"equals": "-4", "noise": 5.5}}},
    }
}
LIMITS = {"states": ["level"], "dynamics": {"equations": {"level": "level"}}}


def edges(guard):
    on = {"from": "low", "to": "full", "event": {"rising": "float"}, "urgent": False}
    modes = {"full": {"when": {"float": True}}, "low": {"when": {"float": False}}}
    return LIMITS | {"modes": modes, "transitions": [on | {"guard": guard}]}


def sentence(automaton, readings, **origin):
    """Each reading is a level and the float switch's state."""
    level = {"unit": "m", "range": [0, 3], "noise": 0.01, "disturbance": 5}
    model = make_model(
        {
            "name": "Tank",
            "sample_time": 1,
            "states": {"level": level},
            "switches": {"float": {}},
            "automata": {"inner_1": automaton, "inner_2": LIMITS},
            "detector": {"conflicts": ["D", "E"]},
        }
        | origin
    )
    signals = np.array(5 * readings[:1] + readings, float).T
    numbers = np.arange(signals.shape[1])
    columns = Judge(model, "python").run(Samples(numbers, 1.0 * numbers, signals))
    at = np.flatnonzero(columns["alarm"])[0]
    text = explain(model, "then", {port: column[at] for port, column in columns.items()})
    return text.removeprefix("at then ")


@pytest.mark.parametrize(
    ("origin", "where"),
    [
        ({}, "in mode full"),
        ({"derived": True}, "while float is on"),
        ({"fitted": True, "resampling": "nearest"}, "while float is on"),
    ],
)
def test_only_the_users_own_modes_are_named(origin, where):
    text = sentence(BANDS, [(1.5, 1), (0.5, 1)], **origin)
    assert text == f"level reads 0.5 m, but {where} the model allows only 1 to 2 m"


@pytest.mark.parametrize(
    ("automaton", "readings", "expected"),
    [
        (
            BANDS,
            [(1, 0), (2, 0)],
            "level reads 2 m, but while float is off the model allows at most 1.5 m",
        ),
        (
            edges("level >= 2"),
            [(1, 0), (1, 1)],
            "float turns on, which needs level at least 2 m, but level is at most 1.01 m",
        ),
        (
            edges("2 <= level <= 2.5"),
            [(1, 0), (1, 1)],
            "float turns on, which needs level between 2 and 2.5 m, but the readings rule that out",
        ),
        (LIMITS, [(1, 0), (4, 0)], "level is at least 3.99 m, but it cannot be above 3 m"),
    ],
)
def test_a_learnt_model_speaks_of_signals(automaton, readings, expected):
    assert sentence(automaton, readings, fitted=True, resampling="nearest") == expected


@pytest.mark.parametrize(
    ("origin", "ending"),
    [({}, "cannot happen in mode full"), ({"derived": True}, "the signals so far rule out")],
)
def test_a_switch_out_of_turn(origin, ending):
    text = sentence(edges("level >= 2"), [(2, 0), (2, 1), (2, 0)], **origin)
    assert text == f"float is off, which {ending}"
