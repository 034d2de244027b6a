"""A trace as one detector saw it, with what is known of the truth beside it."""

import numpy as np

from fmu_detector.detector import Columns
from fmu_detector.model.samples import Samples
from fmu_detector.runtime.clock import TOLERANCE

from ..results.digest import LEFT_MODEL
from ..scenarios.system import Member, System


def source_column(system: System, member: Member, signal: str) -> str | None:
    """The trace's column for one of a member's inputs, before any attack."""
    path = f"{member.name}.{signal}"
    source = system.connections.get(path)
    if source is None:
        return None
    owner, port = system.port(source)
    if owner.role == "attack" and port.name.endswith("_out"):
        return source_column(system, owner, port.name.removesuffix("_out"))
    return path if system.is_converted(path) else source


def ignored_signals(detector: Member) -> list[str]:
    """Those whose parameter ``X_ignored`` is set, by the scenario or by an SSP."""
    model, values = detector.model, detector.presets | detector.parameters
    return [s.name for s in model.signals if values.get(model.free_name(f"{s.name}_ignored"))]


def detector_view(system: System, detector: Member, chunk: Columns) -> tuple[Columns, Samples]:
    """The rows that are samples, under the detector's own names."""
    model = detector.model
    places = (chunk["time"] - system.start_time) / model.sample_time
    numbers = np.round(places).astype(np.int64)
    kept = np.abs(places - numbers) <= TOLERANCE
    paths = {port: f"{detector.name}.{port}" for port in detector.variables}
    names = {port: path for port, path in paths.items() if path in chunk}
    for name in chunk:
        port = name.rpartition(".")[2]
        if port.startswith("true_") or port in ("safety_violation", "attack_active"):
            names.setdefault(port, name)
    for plant in system.with_role("plant"):
        # The port gives way to a signal of its name, and an older plant has none.
        ports = [port for port in plant.variables if port.rstrip("_") == "left_model"]
        if ports and (name := f"{plant.name}.{max(ports)}") in chunk:
            names.setdefault(LEFT_MODEL, name)
    for real in model.reals:
        if (source := source_column(system, detector, real.name)) is not None:
            names[f"clean_{real.name}"] = source
    columns = {short: chunk[name][kept] for short, name in names.items()}
    signals = np.array([columns.pop(signal.name) for signal in model.signals], dtype=float)
    return columns, Samples(numbers[kept], chunk["time"][kept], signals)
