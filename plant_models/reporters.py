"""A model's real switches, as tables for the simulated plant."""

import math

import numpy as np

from fmu_detector.design import rows
from fmu_detector.model.types import Model
from fmu_detector.runtime.tables import Affine, Span

from .runtime.plant_tables import Reporter


def reporters(model: Model) -> tuple[Reporter, ...]:
    """A switch that modes or transitions name follows them, even if it also senses a quantity."""
    modal = {at for each in model.automata for at, _ in each.watched()}
    modal |= {at for each in model.automata for mode in each.modes for at in mode.levels}
    trips = {t.switch: (a, t) for a in model.automata for t in a.trips if t.switch not in modal}
    built = []
    for at, switch in enumerate(model.switches):
        soonest, latest = (delay / model.sample_time for delay in switch.delay)
        bounce = math.floor(switch.bounce / model.sample_time + 1e-9)
        if at in trips:
            automaton, trip = trips[at]
            row, drives = np.zeros(len(model.states)), trip.quantity.drives
            row[list(automaton.states)] = trip.quantity.row
            form = rows.affine(row, drives, np.abs(drives), trip.quantity.offset, 0.0)
            on, off = (tuple(Span(*zone) for zone in zones) for zones in (trip.on, trip.off))
            built.append(Reporter(at, form, on, off, switch.tolerance, soonest, latest, bounce))
        elif latest or bounce:
            built.append(
                Reporter(at, Affine((), (), 0.0, 0.0), (), (), 0.0, soonest, latest, bounce)
            )
    return tuple(built)
