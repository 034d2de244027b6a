"""Catches stealthy sensor attacks on hybrid plants. Only the names in ``__all__`` are public."""

from typing import TYPE_CHECKING

from .errors import InputError
from .lazy import lazy_exports
from .version import __version__

if TYPE_CHECKING:
    from .analysis.bounds import detection_bounds
    from .analysis.check import check_model
    from .detector import Detector
    from .model.file import load_model, make_model, save_model
    from .model.types import Model

__all__ = [
    "Detector", "InputError", "Model", "__version__", "check_model", "detection_bounds",
    "load_model", "make_model", "save_model",
]  # fmt: skip
__getattr__ = lazy_exports(
    __name__,
    {
        "analysis.bounds": ["detection_bounds"],
        "analysis.check": ["check_model"],
        "detector": ["Detector"],
        "model.file": ["load_model", "make_model", "save_model"],
        "model.types": ["Model"],
    },
)
