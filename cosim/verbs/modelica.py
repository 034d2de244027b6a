"""Writing a model's blocks as a Modelica library."""

from pathlib import Path

from fmu_detector.errors import InputError
from fmu_detector.files import PathLike
from fmu_detector.fmi.detector_block import detector_block
from fmu_detector.fmi.export import Export
from fmu_detector.fmi.modelica.example import Example, Part, Pin
from fmu_detector.fmi.modelica.face import Face
from fmu_detector.fmi.modelica.library import library_name, write_library
from fmu_detector.fmi.modelica.syntax import escaped, name
from fmu_detector.model.types import Model
from plant_models.bundled import load_model
from plant_models.plant_block import NOISES, plant_block

from ..attacks.block import KINDS, SLOTS, attack_block
from ..scenarios.assembly import attack_parameters
from ..scenarios.example import QUIET, example_scenario

SHIELD = [(0, 38), (32, 27), (30, -4), (18, -25), (0, -38), (-18, -25), (-30, -4), (-32, 27)]
BOLT = [(14, 38), (-26, -6), (-4, -6), (-14, -38), (26, 8), (4, 8)]
WORKS = [
    (-36, -30), (-36, 10), (-14, -4), (-14, 10), (8, -4), (8, 10), (22, 0), (22, 34), (36, 34),
    (36, -30),
]  # fmt: skip


def modelica(model: Model | PathLike, out: PathLike) -> Export:
    """Write a Modelica library, named after the folder ``out``, with the model's ``Detector``.

    It also holds ``Attack``, ``Plant``, and an ``Example`` that joins the three.
    """
    model, library = load_model(model), library_name(out)
    faces, notes = {"detector": _detector(model)}, []
    # The detector is what was asked for, and a model need not suit the other two.
    for role, build in (("attack", _attack), ("plant", _plant)):
        try:
            faces[role] = build(model)
        except InputError as error:
            notes.append(f"{role.title()} is left out. {error.problems[0]}.")
    example = _bare_example(model, faces["detector"]) if notes else _example(model, faces)
    notes.insert(0, f"Example: {example.description}.")
    info = [
        escaped(model.description or model.name),
        "Drag <b>Detector</b> into your diagram, and connect each of its inputs. Your Modelica "
        "tool compiles its C. Keep your own models outside this library, so that "
        "<code>fmu-detector modelica</code> can write it again.",
    ]
    write_library(out, f"Attack detection for {model.name}", info, [*faces.values()], example)
    if quoted := [name(s.name) for s in model.signals if name(s.name) != s.name]:
        notes.append(f"Modelica needs the quotes in these names: {', '.join(quoted)}.")
    use = f"Load {Path(out, 'package.mo')} in your Modelica tool, and use {library}.Detector."
    return Export(Path(out), (use, *notes))


def _detector(model: Model) -> Face:
    if model.input_acts_after:
        timing = (
            "The model says that an input acts <i>after</i> its sample. If your controller "
            "changes an input at the instant of a sample, pass the new value."
        )
    else:
        timing = (
            "The model says that an input acted <i>before</i> its sample. If your controller "
            "changes an input <code>u</code> at the instant of a sample, pass the old value, as "
            "<code>when sample(…) then old = pre(u); end when</code> keeps it."
        )
    info = [
        f"Judges its inputs every {model.sample_time:g} s from the simulation's start, and raises "
        "<code>alarm</code> when they contradict the model. It sees pulses between samples too.",
        "Connect every input, and <code>acknowledge</code> to false if nothing clears the alarm. "
        "Outputs change at the instant of their sample, and can be fed back as they are.",
        *([timing] if any(real.is_input for real in model.reals) else []),
    ]
    shown = ["alarm", "alarm_time", "status", "mode"]
    lit = "alarm", (255, 110, 110)
    return Face("Detector", detector_block(model), 4, shown, SHIELD, (0, 70, 140), info, lit)


def _attack(model: Model) -> Face:
    spec, slots = attack_block(model), [f"attack{at + 1}" for at in range(SLOTS)]
    signals = [signal.name for signal in model.signals]
    info = [
        f"Passes each signal on every {model.sample_time:g} s, with up to {SLOTS} attacks. "
        "Their times count from the simulation's start.",
        "A Detector sees the result within the same sample. A <code>when sample</code> of your "
        "own at that instant still sees the previous one.",
    ]
    lists = {"kind": dict(enumerate(KINDS[:-1])), "signal": dict(enumerate(signals, 1))}
    return Face(
        name="Attack",
        spec=spec,
        turn=2,
        shown=[port.name for port in spec.ports if port.causality == "output"],
        symbol=BOLT,
        shade=(170, 70, 0),
        info=info,
        lit=("attack_active", (255, 215, 140)),
        passes={f"{signal}_out": signal for signal in signals},
        choices={f"{slot}_{key}": words for slot in slots for key, words in lists.items()},
        groups={
            port.name: f"Attack {at + 1}"
            for at, slot in enumerate(slots)
            for port in spec.ports
            if port.name.startswith(f"{slot}_")
        },
    )


def _plant(model: Model) -> Face:
    info = [
        "The model itself, with the controller of its <code>[plant]</code> table and seeded noise, "
        f"stepped every {model.sample_time:g} s. It stands in for your own plant."
    ]
    shown = [*(signal.name for signal in model.signals), "safety_violation"]
    choices = {"noise": dict(enumerate(NOISES))}
    return Face("Plant", plant_block(model), 6, shown, WORKS, (60, 60, 60), info, choices=choices)


def _bare_example(model: Model, detector: Face) -> Example:
    text = "Constants stand in for the plant's signals"
    info = [f"{text}. Connect your plant in their place: they may well contradict the model."]
    stop = (model.settings.settling + QUIET) * model.sample_time
    return Example(text, info, {"detector": Part(detector, {})}, {}, stop, model.sample_time)


def _example(model: Model, faces: dict[str, Face]) -> Example:
    file = example_scenario(model).file
    attacks: dict[str, float] = {"seed": file.seed}
    for at, attack in enumerate(file.attacks):
        attacks |= {k: float(v) for k, v in attack_parameters(attack, at + 1, model).items()}
    wires: dict[Pin, Pin] = {}
    for signal in (signal.name for signal in model.signals):
        sent = "attack", f"{signal}_out"
        wires |= {("attack", signal): ("plant", signal), ("detector", signal): sent}
        if any(port.name == f"{signal}_feedback" for port in faces["plant"].ports("input")):
            wires["plant", f"{signal}_feedback"] = sent
    wires["plant", "fail_safe"] = "detector", "alarm"
    info = [
        f"{escaped(file.description)}.",
        "Simulate, and plot <code>detector.alarm</code> and <code>attack.attack_active</code>. "
        "The alarm puts the plant's inputs to their fail-safe values, where they have any. Set "
        "<code>attack.attack1_kind</code> to 0 for a run with no attack.",
    ]
    parts = {
        "plant": Part(faces["plant"], {"seed": file.seed, "noise": NOISES.index(file.noise)}),
        "attack": Part(faces["attack"], attacks),
        "detector": Part(faces["detector"], {}),
    }
    return Example(file.description, info, parts, wires, file.stop_time, model.sample_time)
