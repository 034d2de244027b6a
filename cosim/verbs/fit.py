"""Fitting a model file to an attack-free log."""

from fmu_detector.documents import format_document, read_document
from fmu_detector.files import PathLike, refuse_overwrite, write_text
from fmu_detector.learning.fit.fitting import Fit, fit_structure
from fmu_detector.learning.fit.structure import Structure
from fmu_detector.learning.margins import MARGIN
from fmu_detector.model.types import Model
from fmu_detector.phrases import counted
from plant_models.bundled import MODELS, locate

from ..logs.log import Log
from ..logs.options import LogOptions

MOST_SAMPLES = 2_000_000


def fit(
    model: Model | PathLike,
    log: PathLike,
    out: PathLike,
    *,
    options: LogOptions | None = None,
    margin: float = MARGIN,
) -> Fit:
    """Identify a model's dynamics, output relations and bounds, and write the fitted model.

    Each bound is ``margin`` times the least that explains the log.
    """
    if isinstance(model, Model):
        path, structure = model.path, Structure(model.document, model.source)
    else:
        path = locate(model, MODELS, "model")
        structure = Structure(read_document(path), str(path))
    refuse_overwrite(out, log, path)
    samples = Log(log, structure.model, options).whole(MOST_SAMPLES, "fit")
    result = fit_structure(structure, samples, margin, log)
    comment = (
        f"Fitted to {result.fitted_samples} samples with a margin of {margin:g}, and checked on "
        f"{result.held_out_samples} more:\n"
        f"{counted(result.held_out_conflicts, 'of those was', 'of those were')} in conflict"
        + (", and the bounds were then widened" if result.held_out_conflicts else "")
        + (
            f".\nThe log still has {counted(result.remaining_conflicts, 'sample')} in conflict"
            if result.remaining_conflicts
            else ""
        )
        + ".\nFitted bounds are empirical, not proved: a plant that strays further "
        "raises the alarm."
    )
    write_text(out, format_document(result.model.document, comment))
    return result
