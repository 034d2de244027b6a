"""Runs each kind of search over a recording."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..signals import Recording, Signal
from .checks import Check
from .detectability import UndetectedOffsets
from .dynamics import Dynamics, inputs_act_after, pass_noise
from .limits import Limits, constants_check, find_limits, limits_check, ranges_check
from .operating_modes import SHARPER, best_modes
from .regressors import Regressors
from .relations import Relations
from .switch_states import state_checks
from .thresholds import threshold_checks
from .trips import EdgeBand, edges_check, find_trips, levels_check
from .virtual import VirtualSensors

Progress = Callable[[str, int, int], None]


class LearnSettings(NamedTuple):
    name: str
    hold: float | None = None
    caution: float = 1.0
    allow_new_values: bool = False
    allow_new_states: bool = False
    simulated: bool = False  # so that its spikes are true values, and no faults of a recording


class Findings(NamedTuple):
    limits: dict[Signal, Limits]
    checks: list[Check]
    bands: list[EdgeBand]
    undetected: UndetectedOffsets
    acts_after: bool
    outliers: dict[Signal, NDArray[np.int64]]  # that only a relation showed


def find_checks(
    recording: Recording, settings: LearnSettings, unstated: Collection[str], progress: Progress
) -> Findings:
    """``unstated`` names the signals for which the user gave no noise."""
    sensors, taken = recording.of("sensor"), {signal.name for signal in recording.signals}

    def unused(name: str) -> str:
        return unused(name + "_") if name in taken else name

    def each_sensor(stage: str) -> Iterable[Signal]:
        for done, sensor in enumerate(sensors):
            progress(stage, done, len(sensors))
            yield sensor

    pass_noise(recording, [s for s in sensors if s.name in unstated and s.is_smooth])
    limits = {s: find_limits(s, recording) for s in recording.of("sensor", "command", "counter")}
    acts_after = inputs_act_after(recording) if recording.of("command") else True
    undetected = UndetectedOffsets(recording)
    regressors = Regressors(recording)
    virtual = VirtualSensors(regressors, undetected)
    found = [virtual.check(s, limits[s]) for s in each_sensor("Finding virtual sensors")]
    bounds_of = {c.signals[0]: c.table["virtual"]["residual"][-1]["bound"] for c in found if c}
    for check in (check for check in found if check and check.signals[1:]):
        # A virtual sensor takes over from the range only if it is sharper than the range's margin.
        sensor, own = check.signals[0], limits[check.signals[0]]
        margin = max(own.high - sensor.valid.max(), sensor.valid.min() - own.low)
        if bounds_of[sensor] < margin:
            limits[sensor] = find_limits(sensor, recording, vouched=True)
    progress("Finding operating modes", 0, 1)
    for mode, own_sensors in best_modes(regressors).items():
        local = VirtualSensors(regressors, undetected, mode)
        found += [
            local.check(s, limits[s], SHARPER * bounds_of.get(s, np.inf)) for s in own_sensors
        ]
    found += [limits_check(s, limits[s], recording, undetected) for s in limits]
    found.append(ranges_check(limits))
    if recording.of("constant") and not settings.allow_new_values:
        found.append(constants_check(recording.of("constant")))
    progress("Finding where the switches trip", 0, 1)
    bands, bounds = find_trips(recording)
    tripped = {band.switch for band in bands if band.direction}
    untripped = [switch for switch in recording.switches if switch not in tripped]
    for switch in recording.switches:
        if own_bands := [band for band in bands if band.switch is switch]:
            found.append(edges_check(switch, own_bands, untripped, undetected))
        if own_bounds := [bound for bound in bounds if bound.switch is switch]:
            found.append(levels_check(switch, own_bounds, limits, undetected))
        found += threshold_checks(switch, own_bands, recording, limits, undetected)
    if not settings.allow_new_states:
        found += state_checks(recording)
    relations = Relations(recording, undetected, not settings.simulated)
    found += [relations.check(s, limits[s]) for s in each_sensor("Finding relations")]
    dynamics = Dynamics(recording, limits, undetected, acts_after)
    found += [dynamics.check(s, unused(f"{s.name}_lag")) for s in each_sensor("Finding dynamics")]
    checks = [check for check in found if check]
    return Findings(limits, checks, bands, undetected, acts_after, relations.outliers)
