"""``derive`` on FMUs whose equations are known, judged on scipy's solutions of those equations."""

import tomllib
import zipfile

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cosim
from cosim.probing.choice import Choice, Wanted
from cosim.probing.plant import FmuPlant
from cosim.scenarios.system import open_member
from fmu_detector import Detector, InputError, load_model
from fmu_detector.learning.derive.probes.reading import read_back

from support.small_plants import small_plant
from support.tools import command, write_log


@pytest.fixture
def draft_of(tmp_path):
    """The model before it is tried, which takes a compiler's time."""
    plants = []

    def draft(name, sample_time, fmi=2, **wanted):
        member = open_member("plant", small_plant(tmp_path, name, fmi=fmi), tmp_path, True)
        plants.append(FmuPlant(member, Choice(member, Wanted(**wanted)).variables, tmp_path))
        return read_back(plants[-1], sample_time, lambda _: None)

    yield draft
    for plant in plants:
        plant.close()


def solved(rates, start, inputs, period):
    states = [np.array(start, float)]
    for held in inputs[:-1]:
        step = solve_ivp(
            lambda _, x, u=held: rates(x, u), (0, period), states[-1], rtol=1e-9, atol=1e-12
        )
        states.append(step.y[:, -1])
    return np.array(states).T


def assert_twins(model, signals, sensor, noise, drift, engine="python"):
    """Quiet with noise at its bounds, and not with a drift."""
    count = len(signals[sensor])
    reading = signals[sensor] + noise * np.random.default_rng(0).choice([-1, 1], count)
    ramp = drift * np.linspace(-1, 1, count).clip(0)
    for error in (0, ramp):
        outputs = Detector(model, engine).run(signals | {sensor: reading + error})
        assert outputs["alarm"].any() == np.any(error)


def spring_log(count, stiffness=9):
    push, boost = np.sin(np.arange(count) / 17), np.arange(count) % 90 > 50
    position = solved(
        lambda x, u: [x[1], x[2] - stiffness * x[0] - 1.5 * x[1], 4 * (u - x[2])],
        [0] * 3,
        push + 2 * boost,
        0.05,
    )[0]
    far = [False]
    for value in position[1:]:
        far.append(value > (0.1 if far[-1] else 0.2))
    return {"position": position, "push": push, "boost": boost * 1.0, "far": np.array(far) * 1.0}


def test_the_command_writes_a_model_and_a_scenario_that_attacks_the_fmu(tmp_path):
    small_plant(tmp_path, "radiator", description='An "oven"\n# [x] é')
    flags = "--sample-time", 5, "--noise", "T_degC=0.2", "--range", "power=0:1500"
    said = command("derive", "radiator.fmu", "--out", "out/oven.toml", *flags, cwd=tmp_path)
    assert "sampled, not proved" in said and "stayed quiet" in said and "Measured" in said
    text = (tmp_path / "out/oven.toml").read_text(encoding="utf-8")
    file = tomllib.loads(text)
    assert file["description"] == 'An "oven" # [x] é' and file["input_acts"] == "after"
    assert file["dynamics"]["equations"] == {"core_T": "0.002*power - 8e-12*(core_T^4 - load_T^4)"}
    assert list(file["states"]) == ["core_T", "load_T"] and "can see them: energy" in text
    assert file["states"]["core_T"]["path"] == "core.T" and file["states"]["core_T"]["unit"] == "K"
    assert [file["switches"]["hot"][key] for key in ("on", "off")] == [
        "core_T >= 600",
        "core_T <= 580",
    ]

    power, fan = 1200 + 300 * np.sin(np.arange(400) / 9), np.arange(400) % 70 > 30

    def rates(x, u):
        radiated = 4e-9 * (x[0] ** 4 - x[1] ** 4)
        return [(u[0] - radiated) / 500, (radiated - (12 if u[1] else 5) * (x[1] - 290)) / 2000]

    core, load = solved(rates, [320, 295], np.column_stack([power, fan]), 5)
    signals = {"T_degC": load - 273.15, "power": power, "fan": fan, "hot": core > 600}
    assert_twins(load_model(tmp_path / "out/oven.toml"), signals, "T_degC", 0.2, 0.2, "native")
    result = cosim.run(tmp_path / "out/oven.scenario.toml", tmp_path / "run", report=False)
    assert 2500 < result.summary["detectors"]["detector"]["alarm_time"] < 3500


def test_the_room_about_what_was_simulated_stops_short_of_a_pole(draft_of):
    level = draft_of("cone", 1, noise={"level": 0.01}, ranges={"pump": (0, 1)}).document["states"][
        "level"
    ]
    assert -0.5 / 0.4 < level["range"][0] < 0
    assert level["disturbance"] < 1e-4


def test_a_reactions_rate_is_written_alike_in_each_equation(draft_of):
    draft = draft_of("reactor", 1, noise={"reading": 0.2}, ranges={"coolant": (285, 300)})
    for equation in draft.document["dynamics"]["equations"].values():
        assert "- 8750/reading)" in equation and len(equation) < 120


def test_a_narrow_band_of_another_law_does_not_widen_the_bound_everywhere(draft_of):
    draft = draft_of(
        "tanks", 2, 3, noise={"upper": 0.01, "lower": 0.01}, ranges={"inflow": (0.002, 0.02)}
    )
    document = draft.document
    # The line and the root are furthest apart at a quarter of the band's half-width.
    gap = 0.02 * np.sqrt(1e-3) / 4
    assert gap <= document["parameters"]["upper_band1_error"][1] <= 1.3 * gap
    assert document["parameters"]["upper_band1"]["x"][2] >= 1e-3
    assert document["states"]["upper"]["disturbance"] < 0.05 * gap
    assert document["states"]["lower"]["range"][0] == 0  # below it the FMU fails
    assert document["switches"]["tilted"]["on"] == "upper - 2*lower >= -0.25"

    def rates(x, u):
        flow = 0.02 * (x[0] - x[1]) / np.sqrt(max(abs(x[0] - x[1]), 1e-3))
        return [u - flow, flow - 0.015 * np.sqrt(x[1])]

    inflow = np.full(120, 0.002)
    upper, lower = solved(rates, [0.5, 0.9], inflow, 2)
    signals = {
        "upper": upper,
        "lower": lower,
        "inflow": inflow,
        "tilted": upper - 2 * lower > -0.25,
    }
    assert_twins(draft.model(), signals, "upper", 0.01, 0.01)


def test_local_variables_serve_as_a_set_point_and_as_a_switch_that_selects_the_mode(draft_of):
    document = draft_of(
        "thermostat", 1, noise={"sensor.T": 0.1}, only=["ramp_y", "control.on"]
    ).document
    switch = document["switches"]["control_on"]
    assert (switch["on"], switch["off"]) == ("sensor_T - ramp_y <= -1", "sensor_T - ramp_y >= 1")
    assert 0.1 < switch["tolerance"] < 0.11  # a real controller switches on the noisy reading
    assert document["events"] == "continuous" and document["inputs"]["ramp_y"]["held"] is False
    assert document["modes"]["control_on_on"]["dynamics"]["equations"] == {
        "sensor_T": "-0.01*sensor_T + 0.4"
    }


def test_a_hidden_boolean_is_named_if_its_level_cannot_be_followed(draft_of):
    draft = draft_of("thermostat", 1, noise={"sensor.T": 0.1})
    assert "control.on, which --only can name" in draft.unfollowed[0]
    assert draft.document["states"]["sensor_T"]["disturbance"] >= 0.15


def test_a_hidden_boolean_with_levels_becomes_silent_transitions(draft_of):
    draft = draft_of("thermostat", 1, noise={"sensor.T": 0.1}, only=["ramp.y"])
    guards = {each["guard"] for each in draft.document["transitions"]}
    assert guards == {"sensor_T - ramp_y <= -1", "sensor_T - ramp_y >= 1"} and not draft.unfollowed


def test_a_bounce_becomes_a_reset(draft_of):
    (transition,) = draft_of("ball", 0.01, noise={"height": 0.01}).document["transitions"]
    assert transition["guard"] == "height <= 0 and v <= 0"
    assert transition["reset"] == {"v": "-0.7*v + 1"}


def test_friction_that_sticks_is_a_sign(draft_of):
    document = draft_of(
        "friction", 0.05, noise={"speed": 0.01}, ranges={"torque": (-1, 1)}
    ).document
    assert document["dynamics"]["equations"]["speed"] == "torque - 0.5*speed - 0.3*sign(speed)"
    assert document["states"]["speed"]["disturbance"] < 1e-3


def test_a_dependence_on_time_is_named_and_covered(draft_of):
    draft = draft_of("daylight", 0.1, noise={"reading": 0.01})
    assert draft.unfollowed == ["the rate of reading depends on time"]
    assert 0.01 <= draft.document["states"]["reading"]["disturbance"] < 0.016


def test_a_sensor_of_time_alone_is_covered(draft_of):
    draft = draft_of("thermostat", 1, noise={"ramp.y": 0.01})
    assert draft.unfollowed == ["ramp.y depends on time"]
    assert draft.document["outputs"]["ramp_y"]["equation_error"] >= 2.5


def test_a_known_command_cuts_the_controller_out(draft_of):
    document = draft_of("loop", 0.05, noise={"speed": 0.01}, only=["pi.y"]).document
    assert document["dynamics"]["equations"] == {"speed": "-speed + 3*pi_y"}
    assert "range" not in document["states"]["speed"]  # as the input's is a guess


def test_an_uncertain_parameter_enters_the_equation(draft_of):
    wanted = {
        "noise": {"T_degC": 0.2},
        "ranges": {"power": (0, 1500)},
        "uncertain": {"load.C": 0.1},
    }
    document = draft_of("radiator", 5, **wanted).document
    assert document["parameters"] == {"load_C": [1800, 2200]}
    assert "/load_C" in document["modes"]["fan_on"]["dynamics"]["equations"]["load_T"].replace(
        "(", ""
    )
    assert document["states"]["load_T"]["disturbance"] < 1e-3


def test_an_fmu_that_aborts_at_some_probes_is_read_where_it_works(draft_of):
    document = draft_of(
        "fragile", 0.1, noise={"level": 0.01}, ranges={"inflow": (0.2, 1.5)}
    ).document
    assert document["dynamics"]["equations"] == {"level": "inflow - sqrt(level)"}


def test_co_simulation_gives_a_fitted_model_with_hidden_states(tmp_path):
    fmu = small_plant(tmp_path, "spring", "CoSimulation")
    derived = cosim.derive(
        fmu,
        tmp_path / "m.toml",
        sample_time=0.05,
        noise={"position": 0.01},
        ranges={"push": (-1, 1)},
    )
    model, file = load_model(tmp_path / "m.toml"), tomllib.loads(derived.text)
    poles = np.log(np.linalg.eigvals(file["dynamics"]["A"])) / 0.05
    assert model.fitted and np.allclose(
        np.sort(poles), np.sort([-4, *np.roots([1, 1.5, 9])]), atol=1e-4
    )
    assert float(file["switches"]["far"]["on"].split()[-1]) == pytest.approx(0.2, abs=0.002)
    assert derived.measured.sensors["position"].drift < 0.01
    assert_twins(model, spring_log(300), "position", 0.01, 0.005, "native")


def test_a_log_of_the_real_plant_widens_the_disturbance_and_not_the_noise(tmp_path):
    fmu, real = small_plant(tmp_path, "spring"), spring_log(500, stiffness=9.5)
    noise = np.random.default_rng(1).uniform(-0.01, 0.01, 300)
    first = {name: values[:300] for name, values in real.items()}
    log = write_log(
        tmp_path / "real.csv",
        0.05 * np.arange(300),
        first | {"position": first["position"] + noise},
    )
    derived = cosim.derive(
        fmu, tmp_path / "m.toml", sample_time=0.05, noise={"position": 0.01}, log=log
    )
    assert derived.ranges["push"] == "the log" and "disturbance" in " ".join(derived.notes)
    assert derived.model.document["states"]["position"]["equation_error"] < 1e-4
    assert_twins(
        derived.model,
        {name: values[300:] for name, values in real.items()},
        "position",
        0.005,
        0.5,
        "native",
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise": {}}, "--noise T_degC=0.1; its outputs are T_degC"),
        ({"noise": {"T_degc": 1}}, "did you mean 'T_degC'"),
        ({"noise": {"hot": 1}}, "is a Boolean"),
        ({"noise": {"T_degC": -1}}, "0 or more"),
        ({"sample_time": 0}, "above 0"),
        ({"ranges": {"power": (2, 1)}}, "the lower first"),
        ({"ranges": {"load.C": (1, 2)}}, "is no state, input or sensor"),
        ({"ranges": {"core.T": (500, 600)}}, "starts outside a --range"),
        ({"uncertain": {"power": 0.1}}, "is no Real parameter"),
        ({"uncertain": {"load.C": 10}}, "below 100%"),
        ({"uncertain": {"C": 0.1}}, "did you mean load.C"),
        ({"only": ["load.C"]}, "is no signal"),
        ({"moving": ["hot"]}, "is no input"),
    ],
)
def test_bad_flags_are_named_and_nothing_is_written(tmp_path, changes, message):
    flags = {"sample_time": 5, "noise": {"T_degC": 0.2}} | changes
    with pytest.raises(InputError, match=message):
        cosim.derive(small_plant(tmp_path, "radiator"), tmp_path / "m.toml", **flags)
    assert not list(tmp_path.glob("*.toml"))


def test_fmus_that_cannot_serve_are_refused_with_the_cause(tmp_path):
    def refusal(fmu, sensor, **flags):
        with pytest.raises(InputError) as caught:
            cosim.derive(fmu, tmp_path / "m.toml", sample_time=0.1, noise={sensor: 1}, **flags)
        return str(caught.value)

    assert "has no input" in refusal(small_plant(tmp_path, "ball", "CoSimulation"), "height")
    assert "it crashed" in refusal(
        small_plant(tmp_path, "fragile"), "level", ranges={"inflow": (3, 4)}
    )
    with (
        zipfile.ZipFile(tmp_path / "ball.fmu") as whole,
        zipfile.ZipFile(tmp_path / "bare.fmu", "w") as bare,
    ):
        bare.writestr("modelDescription.xml", whole.read("modelDescription.xml"))
    (tmp_path / "Plant.mo").write_text("model Plant end Plant;")
    assert "is no FMU" in refusal(tmp_path / "Plant.mo", "height")
    assert "has no binary" in refusal(tmp_path / "bare.fmu", "height")
