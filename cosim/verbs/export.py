"""Exporting one block of a model."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from fmu_detector.errors import InputError, suggest
from fmu_detector.files import PathLike, refuse_overwrite
from fmu_detector.fmi.export import Export, export_block
from fmu_detector.fmi.importers import icon_advice, name_warnings
from fmu_detector.model.types import Model
from plant_models.bundled import load_model

from ..scenarios.assembly import block_spec

log = logging.getLogger("fmu_detector")

BLOCKS = ("detector", "plant", "attack")


def export(
    model: Model | PathLike,
    out: PathLike,
    *,
    block: str = "detector",
    backend: str | None = None,
    platforms: Sequence[str] | None = None,
    fmi: int = 2,
    outputs: Sequence[str] | None = None,
    model_exchange: bool = True,
) -> Export:
    """Write a model's detector, plant or attack block as an FMU.

    If ``outputs`` are named, the others become local variables: a host can still read and plot
    them, but draws no connector for them. Without ``model_exchange``, a native FMI 2 FMU offers
    only co-simulation, and so no output depends directly on an input.
    """
    if block not in BLOCKS:
        raise InputError("--block", f"'{block}' is not a block; {suggest(block, BLOCKS)}")
    model = load_model(model)
    refuse_overwrite(out, model.path)
    spec = block_spec(block, model)
    if outputs:
        spec = spec.showing(outputs)
    written = export_block(spec, out, backend, platforms, fmi, model_exchange)
    for warning in name_warnings(spec):
        log.warning("Warning: %s", warning)
    return written if outputs else replace(written, needs=(*written.needs, *icon_advice(spec)))
