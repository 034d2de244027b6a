"""A scenario that shows any model's detector at work."""

from fmu_detector.analysis.sensitivity import sudden_offsets
from fmu_detector.documents import read_document
from fmu_detector.model.types import Model
from plant_models.bundled import MODELS, names_in

from .file import SCENARIOS, SYNTHESISED, Scenario, make_scenario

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
    start, stop = (
        float(f"{(model.settings.settling + count) * model.sample_time:.12g}")
        for count in (QUIET, 2 * QUIET)
    )
    attack, text = _plain_attack(model)
    return make_scenario(
        {
            "description": f"{text} from {start:g} s",
            "model": model,
            "stop_time": stop,
            "attacks": [{**attack, "start": start}],
        }
    )


def _plain_attack(model: Model) -> tuple[dict[str, str | float], str]:
    """Twice the offset that is sure to be caught, where there is one."""
    sure = [(name, 2 * size) for name, size in sudden_offsets(model).items() if size]
    sensors = [(real.name, 100 * real.noise or 1) for real in model.reals if not real.is_input]
    if sure or sensors:
        name, size = (sure or sensors)[0]
        size = float(f"{size:.2g}")
        return {"signal": name, "kind": "offset", "size": size}, f"{name} reads {size:g} too high"
    if model.switches:
        name = model.switches[0].name
        return {"signal": name, "kind": "spoof"}, f"{name} reads true"
    name = model.reals[0].name
    return {"signal": name, "kind": "freeze"}, f"{name} is frozen"
