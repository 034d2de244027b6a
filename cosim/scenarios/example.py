"""Scenarios that show any model's detector at work."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from fmu_detector.analysis.sensitivity import sudden_offsets
from fmu_detector.documents import (
    format_document,
    format_key,
    format_value,
    read_document,
    validated,
)
from fmu_detector.files import PathLike
from fmu_detector.model.file import plain_values
from fmu_detector.model.types import Model
from plant_models.bundled import MODELS, names_in
from plant_models.plant_block import plant_block

from ..attacks.block import noise_port
from .file import FORMAT, SCENARIOS, SYNTHESISED, NoiseKind, Scenario, ScenarioFile, make_scenario

QUIET = 50  # samples before the attack, once the detector has settled; as many follow its start


def example_scenario(model: Model) -> Scenario:
    """The first bundled attack on this very model, or else a sudden offset in one sensor."""
    for name in names_in(SCENARIOS):
        document = read_document(SCENARIOS / f"{name}.toml")
        kinds = {attack["kind"] for attack in document.get("attacks", ())}
        if (
            kinds
            and kinds.isdisjoint(SYNTHESISED)
            and read_document(MODELS / f"{document['model']}.toml") == model.document
        ):
            return make_scenario({**document, "model": model})
    settling = model.settings.settling
    departure = _departure_sample(model, settling + QUIET)
    first = settling + QUIET if departure is None else max(settling, (settling + departure) // 2)
    start, stop = (float(f"{n * model.sample_time:.12g}") for n in (first, first + QUIET))
    attack, text = plain_attack(model)
    text += f" from {start:g} s"
    if departure is not None:
        text += (
            f". Even with no attack, the plant leaves its model at "
            f"{departure * model.sample_time:g} s, which can raise the alarm; give it commands or "
            "a controller that keep it inside"
        )
    attacks = [{**attack, "start": start}]
    return make_scenario(
        {"description": text, "model": model, "stop_time": stop, "attacks": attacks}
    )


def fmu_scenario_text(
    model: Model,
    model_path: PathLike,
    fmu_path: PathLike,
    sources: Mapping[str, float | bool | Mapping[str, Any]],
    stop_time: float,
    attack: Mapping[str, Any] | None,
    *,
    model_exchange: bool = False,
    noise: Mapping[str, float] | None = None,
    sensor_noise: NoiseKind = "uniform",
    start_time: float = 0.0,
) -> str:
    """A scenario file in which another tool's FMU is the plant, and its readings get noise.

    The paths count from the file's folder. ``sources`` and ``attack`` are as the file has them.
    ``noise`` bounds the sensors' own noise, where the model's bounds cover more than that.
    """
    plant = {"fmu": PurePath(fmu_path).as_posix(), "model_exchange": model_exchange or None}
    bounds = {noise_port(model, name): bound for name, bound in (noise or {}).items()}
    ending = f"and {attack['signal']} is attacked" if attack else "with no attack"
    document = plain_values(
        {
            "format": FORMAT,
            "description": f"{PurePath(fmu_path).name} is the plant, {ending}",
            "model": PurePath(model_path).as_posix(),
            "start_time": start_time or None,
            "stop_time": stop_time,
            "sensor_noise": sensor_noise,
            "components": {"plant": plant, "attack": {"parameters": bounds} if bounds else None},
        }
    )
    later = plain_values({"attacks": [attack] if attack else None})
    feeds = plain_values(sources)
    validated(ScenarioFile, document | later | {"sources": feeds}, "scenario")
    parts = [format_document(document, "Run this with `fmu-detector run`.")]
    if feeds:
        lines = (f"{format_key(name)} = {format_value(feed)}\n" for name, feed in feeds.items())
        comment = "# The plant's inputs, each held over a sample. The detector sees them too."
        parts.append(f"{comment}\n[sources]\n{''.join(lines)}")
    if later:
        parts.append(format_document(later, "Delete this for a run with no attack."))
    return "\n".join(parts)


def _departure_sample(model: Model, count: int) -> int | None:
    """The sample at which the unattacked plant leaves its model, if within ``count`` samples."""
    spec = plant_block(model)
    plant = spec.instantiate()
    plant.start(0.0)
    for number in range(count + 1):
        if plant.values[spec.tables.ports.left_model]:
            return number
        for at, port in enumerate(spec.ports):
            if port.causality == "input" and port.name.endswith("_feedback"):
                plant.values[at] = plant.values[spec.places[port.name.removesuffix("_feedback")]]
        plant.do_step(number * model.sample_time, model.sample_time)
    return None


def plain_attack(model: Model) -> tuple[dict[str, str | float], str]:
    """Twice the offset that is sure to be caught, where there is one."""
    sure = [(name, 2 * size) for name, size in sudden_offsets(model).items() if size]
    sensors = [(real.name, 100 * real.noise or 1) for real in model.reals if not real.is_input]
    if sure or sensors:
        name, size = (sure or sensors)[0]
        size = float(f"{size:.2g}")
        amount = f"{size:g} {next(real.unit for real in model.reals if real.name == name)}".strip()
        return {"signal": name, "kind": "offset", "size": size}, f"{name} reads {amount} too high"
    if model.switches:
        name = model.switches[0].name
        return {"signal": name, "kind": "spoof"}, f"{name} reads true"
    name = model.reals[0].name
    return {"signal": name, "kind": "freeze"}, f"{name} is frozen"
