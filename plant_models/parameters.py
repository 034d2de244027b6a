"""The model's uncertain parameters, as the plant draws them: each has one value everywhere."""

from fmu_detector.model.types import Model
from fmu_detector.runtime.tables import RANGE, Equations

from .runtime.plant_tables import Curve


def parameter_places(model: Model) -> dict[tuple[float, ...], int]:
    """Numbers the uncertain parameters that the equations use."""
    ranges = (
        node.numbers
        for automaton in model.automata
        for mode in automaton.modes
        for node in mode.state_equations.nodes + mode.output_equations.nodes
        if node.function == RANGE
    )
    return {ends: at for at, ends in enumerate(dict.fromkeys(ranges))}


def curve(equations: Equations, places: dict[tuple[float, ...], int]) -> Curve:
    nodes = equations.nodes
    return Curve(equations, tuple(places[n.numbers] if n.function == RANGE else -1 for n in nodes))
