"""Exporting one block of a model."""

from collections.abc import Sequence

from fmu_detector.errors import InputError, suggest
from fmu_detector.files import PathLike, refuse_overwrite
from fmu_detector.fmi.export import Export, export_block
from fmu_detector.model.types import Model
from plant_models.bundled import load_model

from ..scenarios.assembly import block_spec

BLOCKS = ("detector", "plant", "attack")


def export(
    model: Model | PathLike,
    out: PathLike,
    *,
    block: str = "detector",
    backend: str | None = None,
    platforms: Sequence[str] | None = None,
    fmi: int = 2,
) -> Export:
    """Write a model's detector, plant or attack block as an FMU."""
    if block not in BLOCKS:
        raise InputError("--block", f"'{block}' is not a block; {suggest(block, BLOCKS)}")
    model = load_model(model)
    refuse_overwrite(out, model.path)
    return export_block(block_spec(block, model), out, backend, platforms, fmi)
