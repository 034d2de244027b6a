"""From attack-free logs to a model: finds the checks, tries them on the logs, and measures them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...analysis.measured import Detectable
from ...errors import InputError
from ...model import schema
from ...model.types import Model
from ...phrases import abridged, counted, listed
from ..signals import Kind, Recording, Signal
from .checks import HEADINGS, Check
from .detectability import UndetectedOffsets
from .findings import LearnSettings, Progress, find_checks
from .limits import Limits
from .recording import Column, Rows, detector_samples, make_recording
from .trips import EdgeBand
from .validation import Validation, validate
from .writing import Writer, in_conflict

_STRETCHES = 4  # of the log, in each of which the printed drift should be caught


@dataclass(frozen=True)
class Detectability:
    """What is expected for one signal. A size is inf where no offset or drift would be caught.

    Unless they were ``measured`` on a held-out stretch, the sizes are estimates from the log.
    """

    kind: Kind
    unit: str
    low: float  # in the log
    high: float
    offset: float  # an abrupt one, caught soon
    drift: float  # however slowly built up, caught at some time in a run like the log
    checked_against: tuple[str, ...]  # the other signals in its checks
    measured: bool = False


@dataclass(frozen=True, eq=False)
class Learnt:
    """``findings`` are sentences under their headings; ``notes`` are what to beware of."""

    model: Model
    text: str
    samples: int
    signals: Mapping[str, Detectability]
    findings: Mapping[str, tuple[str, ...]]
    notes: tuple[str, ...]
    held_out: int = 0  # the samples on which offsets and drifts were measured


class ReportData(NamedTuple):
    """What the report draws."""

    recording: Recording
    undetected: UndetectedOffsets
    bands: list[EdgeBand]


def learn_model(
    columns: Sequence[Column],
    logs: Sequence[Rows],
    period: float,
    settings: LearnSettings,
    source: str,
    progress: Progress,
) -> tuple[Learnt, ReportData]:
    notes: list[str] = []
    recording, faults, raw = make_recording(columns, logs, period, settings, source, notes)
    if (settings.hold or 0) > schema.MOST_SAMPLES * period:
        raise InputError(
            "--hold", f"is more than {schema.MOST_SAMPLES} samples; give it in seconds"
        )
    unstated = {column.name for column in columns if column.noise is None}
    found = find_checks(recording, settings, unstated, progress)
    for sensor, samples in found.outliers.items():
        faults = faults.with_spikes(list(raw).index(sensor.name), samples)
    times = np.concatenate([log.samples.times for log in logs])
    if left_out := faults.notes(list(raw), np.array(list(raw.values())), times):
        notes += [*left_out, "Such faults will raise the alarm; see [alarm] in the model."]
    if not found.checks:
        raise InputError(source, "holds nothing to learn from; record the plant while it runs")
    checks, writer = (
        _within_limit(found.checks, notes),
        Writer(recording, found.limits, settings, source),
    )
    progress("Running the detector over the log", 0, 1)
    while True:
        text, model = writer.write(checks, found.acts_after)
        if not (broken := in_conflict(model, detector_samples(recording, model), "auto", notes)):
            break
        checks = [check for check in checks if check.name not in broken]
        notes.append(
            f"Left out, as the detector found the log itself in conflict with them: "
            f"{listed(broken)}. Their signals' smallest offsets and drifts may be understated."
        )
    progress("Running the detector over the log", 1, 1)
    validation = validate(writer, found, unstated, progress)
    ports = {signal.name for signal in model.signals}
    signals = {
        s.name: _detectability(s, checks, found.undetected, validation.sensors.get(s.name))
        for s in recording.signals
        if s.name in ports or not s.mode_of
    }
    findings = {
        heading: sentences
        for topic, heading in HEADINGS.items()
        if (sentences := tuple(check.finding for check in checks if check.topic == topic))
    }
    notes += _caveats(recording, found.limits, checks, signals, found.bands, settings)
    notes += _doubts(validation)
    count, caveats = len(recording.steps), tuple(dict.fromkeys(notes))
    learnt = Learnt(model, text, count, signals, findings, caveats, validation.samples)
    return learnt, ReportData(recording, found.undetected, found.bands)


def _within_limit(checks: list[Check], notes: list[str]) -> list[Check]:
    """Drop checks past the limit on automata, beginning with those that overlap the rest."""

    def overlaps(check: Check) -> bool:
        return check.topic == "relations" or "when" in check.table.get("virtual", ())

    ranked = sorted(checks, key=overlaps)
    if dropped := ranked[schema.MOST_AUTOMATA :]:
        notes.append(
            f"A model holds {schema.MOST_AUTOMATA} automata, so "
            f"{counted(len(dropped), 'finding is', 'findings are')} left out and the smallest "
            "offsets and drifts may be understated. Learn the plant in parts."
        )
    return [check for check in checks if check not in dropped]


def _detectability(
    signal: Signal, checks: list[Check], undetected: UndetectedOffsets, measured: Detectable | None
) -> Detectability:
    own = [check for check in checks if signal in check.signals and check.topic != "constants"]
    others = tuple({s.name: None for check in own for s in check.signals if s is not signal})
    offset = drift = np.inf
    if measured:
        # A short trial's ramp is steep, so the dynamics may catch it and miss a slower one.
        # The held-out stretch may also be a kind one.
        offset, drift = (
            measured.offset or np.inf,
            max(measured.drift or np.inf, undetected.ramp(signal, _STRETCHES)),
        )
    elif signal in undetected.incipient:
        offset, drift = undetected.offset(signal), undetected.drift(signal)
    elif any(signal in check.signals for check in checks if check.topic == "constants"):
        offset = drift = signal.stated_error + 1e-5 * abs(float(signal.valid[0]))
    low, high = float(signal.valid.min()), float(signal.valid.max())
    return Detectability(signal.kind, signal.unit, low, high, offset, drift, others, bool(measured))


def _doubts(validation: Validation) -> list[str]:
    if not validation.broken:
        return []
    return [
        f"Learnt without the last {validation.samples} samples, these raised a false alarm there: "
        f"{abridged(validation.broken)}. The model has learnt from those samples too, but the log "
        "may still be too short to show all that is normal."
    ]


def _caveats(
    recording: Recording,
    limits: Mapping[Signal, Limits],
    checks: list[Check],
    signals: Mapping[str, Detectability],
    bands: list[EdgeBand],
    settings: LearnSettings,
) -> list[str]:
    grouped = {signal for check in checks if check.topic == "states" for signal in check.signals}
    switches = [switch for switch in recording.of("switch") if not switch.mode_of]
    trips = [band for band in bands if band.direction]
    enabled = [c.signals[0] for c in checks if c.topic == "trips" and c.name.endswith("_level")]
    cases = {
        "In effect unguarded, as a drift by the whole span in the log would pass: {}.": [
            s for s in recording.of("sensor") if signals[s.name].drift > s.span
        ],
        "Nothing else in the log vouches for {}: a false value passes while it keeps to the usual "
        "range and rate.": [s for s in limits if not signals[s.name].checked_against],
        "Not protected, as nothing in the log says when they should change: {}.": [
            s for s in switches if not signals[s.name].checked_against
        ],
        "Not watched, as new values are allowed: {}.": recording.of("constant")
        if settings.allow_new_values
        else [],
        "The log has not shown the whole range of {}, so the limits are wide. A longer log would "
        "narrow them.": [s for s, own in limits.items() if not own.stationary],
        "A new state raises no alarm for {}: they took every state, or new ones were still coming "
        "late in the log.": [s for s in switches if s not in grouped]
        if len(switches) > 1 and not settings.allow_new_states
        else [],
        "The trips of {} were seen fewer than four times, and may be chance.": [
            band.switch for band in trips if len(band.samples) < 4
        ],
        "If a controller computes {} from the reading, a false reading moves the switch with it, "
        "and the drift expected for that sensor does not hold. Only you can know that.": [
            *(band.switch for band in trips),
            *enabled,
        ],
        "A controller may compute {} from a noisy reading, so the limits leave room for that "
        "noise. If none does, state a bound with --noise, or 0.": [
            s for s in limits if s.passed_noise
        ],
        "The log shows no noise on {}. If it is simulated, state the real sensors' with --noise.": [
            s for s in recording.of("sensor") if not s.stated_error and s.is_smooth
        ],
    }
    return [
        sentence.format(listed(list(dict.fromkeys(signal.name for signal in concerned))))
        for sentence, concerned in cases.items()
        if concerned
    ]
