"""Writing a model's blocks as a Modelica library."""

import copy
import math
import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fmu_detector.errors import InputError, Problem
from fmu_detector.files import PathLike
from fmu_detector.fmi.block import Kind
from fmu_detector.fmi.detector_block import detector_block
from fmu_detector.fmi.export import Export
from fmu_detector.fmi.modelica.example import Example, Part, Pin
from fmu_detector.fmi.modelica.face import Face
from fmu_detector.fmi.modelica.folder import PACKAGE, SCRIPT
from fmu_detector.fmi.modelica.host import Host
from fmu_detector.fmi.modelica.library import library_name, write_library
from fmu_detector.fmi.modelica.syntax import escaped, name, path_string
from fmu_detector.model.builder import build_model
from fmu_detector.model.file import let_inputs_move
from fmu_detector.model.types import Model
from fmu_detector.phrases import abridged
from plant_models.bundled import load_model
from plant_models.plant_block import NOISES, plant_block

from ..attacks.block import KINDS, SLOTS, attack_block, sensor_attacks, sensor_block
from ..scenarios.assembly import attack_parameters
from ..scenarios.example import QUIET, example_scenario, plain_attack
from ..scenarios.file import Attack

BLUE, ORANGE, AMBER = (0, 70, 140), (170, 70, 0), (255, 215, 140)
SHIELD = [(0, 38), (32, 27), (30, -4), (18, -25), (0, -38), (-18, -25), (-30, -4), (-32, 27)]
BOLT = [(14, 38), (-26, -6), (-4, -6), (-14, -38), (26, 8), (4, 8)]
WORKS = [
    (-36, -30), (-36, 10), (-14, -4), (-14, 10), (8, -4), (8, 10), (22, 0), (22, 34), (36, 34),
    (36, -30),
]  # fmt: skip


def modelica(
    model: Model | PathLike,
    out: PathLike,
    *,
    plant: str | None = None,
    plant_files: Sequence[PathLike] | PathLike = (),
) -> Export:
    """Write a Modelica library, named after the folder ``out``, with the model's ``Detector``.

    It also holds ``Attack``, ``Plant``, an ``Example`` that joins the three, and ``Sensor`` and
    ``BooleanSensor`` for single wires. Given the name of your class as ``plant``, it holds
    ``Guarded``, which extends it with the detector connected. ``plant_files`` hold that class,
    unless it is in an installed library or in a file of its name in the current folder.
    """
    model, library = load_model(model), library_name(out)
    files = [plant_files] if isinstance(plant_files, str | os.PathLike) else plant_files
    if files and plant is None:
        raise InputError("--plant", "is missing; name the class that --plant-file holds")
    host = None if plant is None else Host(plant, files)
    if host and host.top == library:
        raise InputError(out, f"would name the library as your own {library}; choose another")
    model, moving = _for_a_diagram(model)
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
    blocks = [*faces.values()]
    if "attack" in faces:
        blocks += [_sensor(model, "Real"), _sensor(model, "Boolean")]
    examples, scripts = [example], {}
    if host:
        guarded = _guarded(model, faces, host)
        commands = _commands(Path(out), library, host, guarded)
        examples.append(guarded)
        scripts[SCRIPT] = "".join(f"{command}\n" for command in commands)
        notes += _guarded_notes(Path(out), library, host, guarded, commands)
    title = f"Attack detection for {model.name}"
    write_library(out, title, info, blocks, examples, SHIELD, BLUE, scripts)
    if quoted := [name(s.name) for s in model.signals if name(s.name) != s.name]:
        notes.append(f"Modelica needs the quotes in these names: {', '.join(quoted)}.")
    if moving:
        notes.append(
            f"In a diagram {abridged(moving)} may change between samples, so this detector allows "
            'for that. If they never do, write held = true or events = "sampled" in the model.'
        )
    use = f"Load {Path(out, PACKAGE)} in your Modelica tool, and use {library}.Detector."
    return Export(Path(out), (use, *notes))


def _for_a_diagram(model: Model) -> tuple[Model, list[str]]:
    """``derive`` cannot know what drives an FMU's inputs. In a diagram it is seldom a hold."""
    if not model.derived:
        return model, []
    document = copy.deepcopy(model.document)
    moving = let_inputs_move(document)
    return replace(build_model(document, model.source), path=model.path), moving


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
    spec = detector_block(model)
    isolating = spec.ports[spec.tables.ports.suspects : spec.tables.ports.evidence]
    shown = ["alarm", "alarm_time", "status", "mode", *(port.name for port in isolating)]
    groups = {
        port.name: "Signals that are taken out" for port in spec.ports[spec.tables.ports.ignored :]
    }
    lit = "alarm", (255, 110, 110)
    return Face("Detector", spec, 4, shown, SHIELD, BLUE, info, lit, groups=groups)


def _attack(model: Model) -> Face:
    spec, slots = attack_block(model), [f"attack{at + 1}" for at in range(SLOTS)]
    signals, noise = [signal.name for signal in model.signals], model.free_name("noise")
    info = [
        f"Passes each signal on every {model.sample_time:g} s, with up to {SLOTS} attacks. "
        "Their times count from the simulation's start.",
        "Once it has an attack or noise, it <b>holds</b> all signals between samples, which "
        "changes a plant whose controller reads them. Put a Sensor on such a wire. With neither, "
        "each output equals its input.",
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
        shade=ORANGE,
        info=info,
        lit=("attack_active", AMBER),
        passes={f"{signal}_out": signal for signal in signals},
        idle=" and ".join(f"{port} == 0" for port in (noise, *(f"{s}_kind" for s in slots))),
        choices={f"{slot}_{key}": words for slot in slots for key, words in lists.items()}
        | {noise: dict(enumerate(NOISES))},
        groups={
            port.name: f"Attack {at + 1}"
            for at, slot in enumerate(slots)
            for port in spec.ports
            if port.name.startswith(f"{slot}_")
        }
        | {port.name: "Sensors' noise" for port in spec.ports[spec.places[noise] :]},
    )


def _sensor(model: Model, kind: Kind) -> Face:
    spec, is_real = sensor_block(model, kind), kind == "Real"
    holds = " or ".join(f"attack_kind == {KINDS.index(k)}" for k in ("freeze", "replay", "delay"))
    gain = (
        f"if not attack_active then 1 elseif {holds} then 0 "
        f"elseif attack_kind == {KINDS.index('scale')} then attack_size else 1"
    )
    info = [
        f"Goes on one wire. What it adds changes every {model.sample_time:g} s, but the signal "
        "itself is not held, unless an attack freezes, replays or delays it."
        if is_real
        else "Goes on one wire. The signal passes as it is, except during the attack.",
        "The attack's times count from the simulation's start.",
    ]
    return Face(
        name="Sensor" if is_real else "BooleanSensor",
        spec=spec,
        turn=2,
        shown=["y"],
        symbol=BOLT,
        shade=ORANGE,
        info=info,
        lit=("attack_active", AMBER),
        passes={"y": "u"},
        idle="attack_kind == 0" + " and (noise <= 0 or noise_kind == 0)" * is_real,
        follows=gain if is_real else "not attack_active",
        small=True,
        choices={"attack_kind": sensor_attacks(kind), "noise_kind": dict(enumerate(NOISES))},
        groups={p.name: "Attack" for p in spec.ports if p.name.startswith("attack_")},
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


def _guarded(model: Model, faces: dict[str, Face], host: Host) -> Example:
    """Only the detector reads the attack block, so its hold does not change the plant."""
    experiment = host.experiment()
    start = experiment.get("StartTime", 0.0)
    span = (model.settings.settling + 2 * QUIET) * model.sample_time
    stop = experiment.get("StopTime", float(f"{start + span:.12g}"))
    detector = host.free_name("detector")
    parts, wires, first = {detector: Part(faces["detector"], {})}, {}, detector
    info = [f"{escaped(host.name)} as it is, with the detector reading its signals."]
    if "attack" in faces:
        first = host.free_name("attack")
        ready = Attack.model_validate({**plain_attack(model)[0], "start": (stop - start) / 2})
        settings = {key: float(v) for key, v in attack_parameters(ready, 1, model).items()}
        parts = {first: Part(faces["attack"], settings | {"attack1_kind": 0})} | parts
        wires = {(detector, s.name): (first, f"{s.name}_out") for s in model.signals}
        info.append(
            f"The parameters of <code>{first}</code> switch on the sensors' noise and attacks. "
            "These reach only the detector. To deceive your controller too, put a Sensor on its "
            "wire."
        )
    expressions = _expressions(model, host)
    bindings = {(first, signal): text for signal, text in expressions.items()}
    return Example(
        f"{host.name}, with the detector connected",
        info,
        parts,
        wires,
        stop,
        model.sample_time,
        bindings=bindings | {(detector, "acknowledge"): "false"},
        name="Guarded",
        base=host.name,
        starts=_starts(model, host, expressions),
        top=host.bottom() - 20,
        experiment={k: v for k, v in experiment.items() if k in ("StartTime", "Tolerance")},
    )


def _starts(model: Model, host: Host, expressions: dict[str, str]) -> dict[str, float]:
    """An open input with no start value would be 0, which the model's range may rule out."""
    inputs, starts = host.open_inputs(), {}
    for real in model.reals:
        reference, (low, high) = expressions[real.name], real.range
        unset = reference in inputs and not inputs[reference].has_start
        if unset and not low <= 0 <= high and host.locate(reference) == (reference, "Real"):
            starts[reference] = (
                (low + high) / 2 if high - low < math.inf else min(low, high, key=abs)
            )
    return starts


def _expressions(model: Model, host: Host) -> dict[str, str]:
    """Each signal in the terms of the user's class: by its path, or else by its name.

    The class may also be a diagram around the plant, which is then its one component with them all.
    """
    expressions, problems = {}, []
    holders = host.holders_of([signal.path or signal.name for signal in model.signals])
    prefix = f"{holders[0]}." if len(holders) == 1 else ""
    for at, signal in enumerate(model.signals):
        found = host.locate(prefix + (signal.path or signal.name))
        paths = [] if signal.path or prefix else host.flattening_to(signal.name)
        if len(paths) == 1:
            found = host.locate(paths[0])
        if isinstance(found, str):
            fault = f"could be {' or '.join(paths)}" if paths else found
            mend = f'Give the signal its variable there, as in path = "{(*paths, "tank.level")[0]}"'
            subject = repr(signal.path) if signal.path else "has no path, and its name"
            problems.append(Problem(signal.name, f"{subject} {fault.rstrip('.')}. {mend}"))
        else:
            expressions[signal.name] = found.as_kind("Real" if at < len(model.reals) else "Boolean")
    if problems:
        raise InputError(model.source, problems)
    return expressions


def _commands(out: Path, library: str, host: Host, guarded: Example) -> list[str]:
    loads = [f"loadFile({path_string(file)});" for file in host.files]
    if not host.files:
        loads.append(f"loadModel({host.top});")
    detector, stop = [*guarded.parts][-1], guarded.stop_time
    return [
        *loads,
        f"loadFile({path_string(out / PACKAGE)});",
        f"simulate({library}.Guarded); getErrorString();",
        f"val({detector}.alarm_time, {stop!r}); // -1 for no alarm",
    ]


def _guarded_notes(
    out: Path, library: str, host: Host, guarded: Example, commands: list[str]
) -> list[str]:
    notes = [
        f"{library}.Guarded is {guarded.description}. To simulate it, run "
        f"`omc {shlex.quote(str(out / SCRIPT))}` here, which does:",
        *(f"  {command}" for command in commands),
    ]
    if len(guarded.parts) > 1:
        label, part = next(iter(guarded.parts.items()))
        noise = part.face.spec.ports[part.face.spec.tables.ports.noise].name
        signal = part.face.ports("input")[int(part.parameters["attack1_signal"]) - 1]
        kind = KINDS.index("spoof" if signal.kind == "Boolean" else "offset")
        notes += [
            f"To add the sensors' noise, and attack {signal.name} from half-way:",
            f'  simulate({library}.Guarded, simflags = "-override={label}.{noise}='
            f'{NOISES.index("uniform")},{label}.attack1_kind={kind}");',
        ]
    if inputs := [*host.open_inputs()]:
        notes.append(
            f"Its inputs stay inputs, and keep their start values: {abridged(inputs)}. To drive "
            f"them, write a model that `extends {library}.Guarded({inputs[0]} = ...)`."
        )
    if not host.is_known:
        notes.append(
            f"The source of {host.name}, or of a class that it extends, was not found, so its "
            "names and types are not checked. Give it with --plant-file."
        )
    return notes
