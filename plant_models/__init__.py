"""The plant block, and the bundled plants as data."""

from typing import TYPE_CHECKING

from fmu_detector.lazy import lazy_exports

if TYPE_CHECKING:
    from .bundled import bundled_models, load_model

__all__ = ["bundled_models", "load_model"]
__getattr__ = lazy_exports(__name__, {"bundled": ["bundled_models", "load_model"]})
