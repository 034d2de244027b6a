"""Chooses an automaton's kind of set, and how much room it gets."""

import numpy as np

from ..model.types import Automaton, Model
from ..runtime import tables
from .observer import readers
from .varying import has_shared_parameter

SHAPES = {"box": tables.BOX, "polygon": tables.POLYGON, "window": tables.WINDOW}
POLYGON_VERTICES = 40
# A window is as long as this many matrix entries allow, as a simplex iteration visits each.
_WINDOW_ENTRIES = 12_000
_FEWEST_STAGES, _MOST_STAGES = 6, 96
_MOST_ROWS = 320
_ITERATIONS_FOR_A_STAGE, _MOST_ITERATIONS = 2, 200
# Where the step varies, the window also bounds the unmeasured states, and so has more room.
_VARYING_ROWS, _VARYING_ITERATIONS = 640, 4
# A zonotope keeps the noise of as many samples as this many multiplications in a step allow.
_ZONOTOPE_WORK, _MOST_MEMORY = 12_000, 32


def chosen_sets(model: Model, automaton: Automaton) -> str:
    """A box is exact where no state has to do with another, and a polygon is for two states.

    Only a window can give a parameter one value in several equations.
    """
    n, chosen = len(automaton.states), model.settings.sets
    if n and chosen in ("auto", "window") and has_shared_parameter(automaton):
        return "window"
    if n < 2 or chosen == "box":
        return "box"
    if n == 2 and chosen != "window":
        return "polygon"
    return "box" if chosen == "auto" and is_decoupled(automaton) else "window"


def is_decoupled(automaton: Automaton) -> bool:
    modes, transitions = automaton.modes, automaton.transitions
    matrices = [mode.A for mode in modes] + [t.reset[0] for t in transitions if t.reset]
    lines = [output.C for mode in modes for output in mode.outputs]
    lines += [c.row for mode in modes for c in mode.invariant]
    lines += [c.row for transition in transitions for c in transition.guard]
    lines += [trip.quantity.row for trip in automaton.trips]
    return (
        automaton.is_linear
        and all(np.count_nonzero(line) <= 1 for line in lines)
        and all(np.array_equal(matrix, np.diag(np.diag(matrix))) for matrix in matrices)
        and all(None not in readers(mode) for mode in modes)
    )


def capacity(
    automaton: Automaton, sets: str, modes: list[tables.Mode], varying: bool
) -> tables.Capacity:
    if sets != "window":
        return tables.Capacity(POLYGON_VERTICES if sets == "polygon" else 0, 0, 0, 0, 0)
    shared = max(len(mode.state_equations.shared) for mode in modes)
    shared += max(len(mode.output_equations.shared) for mode in modes)
    count, sensors = len(automaton.states), max(len(mode.outputs) for mode in automaton.modes)
    size = count + automaton.continuous_events + shared
    stages = min(max(_WINDOW_ENTRIES // (size * (size - shared)), _FEWEST_STAGES), _MOST_STAGES)
    # Guards and invariants give rows only where the state is near them.
    rows = stages * (1 + len(automaton.trips) + sensors)
    # A long window is what makes the detector sharp, so it is worth more iterations.
    iterations = min(_ITERATIONS_FOR_A_STAGE * stages, _MOST_ITERATIONS)
    memory = min(max(_ZONOTOPE_WORK // (count**2 * (size + sensors)), 2), _MOST_MEMORY)
    generators = varying * memory * (size + sensors)
    if varying:
        rows, iterations = min(rows, _VARYING_ROWS), _VARYING_ITERATIONS * iterations
    else:
        rows = min(rows, _MOST_ROWS)
    return tables.Capacity(0, size, stages, rows, iterations, shared, generators)
