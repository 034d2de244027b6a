"""The signals of a log: their kinds and quantisation steps, and first-order filters on them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..model.types import Array

Kind = Literal["sensor", "switch", "command", "counter", "constant"]
Mask = NDArray[np.bool_]
FEWEST_SAMPLES = 50  # in a log that a model is identified from
_FINEST_QUANTUM = 1e-3  # of the span: no signal is trusted to repeat more closely
_SMALLEST_MARGIN, _LARGEST_MARGIN = 0.01, 0.25  # of the span, for least_margin
MOST_CODES = 3  # of a command whose values each become a mode
_MOST_LEVELS = 12  # of a command


@dataclass(frozen=True, eq=False)
class Signal:
    """``noise`` and ``resolution`` are what the user states; the log's own show in ``values``."""

    name: str
    unit: str
    kind: Kind
    values: Array  # NaN where missing
    noise: float = 0.0
    resolution: float = 0.0
    # For a controller's output in a simulation: how much of each reading's noise may reach it.
    passed_noise: dict["Signal", float] = field(default_factory=dict)
    path: str = ""  # its column, where that is not its name
    codes: dict[float, bool] = field(default_factory=dict)  # a switch's, if they are not 0 and 1
    mode_of: str = ""  # the command of which this switch marks one value

    @cached_property
    def valid(self) -> Array:
        return self.values[np.isfinite(self.values)]

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.valid))

    @cached_property
    def quantum(self) -> float:
        """The quantisation step, if the values show one, or else a small share of the span."""
        gaps = np.diff(np.unique(self.valid))
        if self.kind == "command" or not len(gaps):
            return _FINEST_QUANTUM * self.span
        steps = np.abs(np.diff(self.valid))
        # The usual gap between values counts only where they recur, as a rounded signal's do.
        rounded = len(gaps) < len(self.valid) / 4
        step = min(np.median(gaps), np.median(steps[steps > 0])) if rounded else 0.0
        return max(float(step), _FINEST_QUANTUM * self.span)

    @cached_property
    def least_margin(self) -> float:
        """The least margin on a threshold: a sensor at rest may yet move by one small step."""
        steps = np.abs(np.diff(self.valid))
        # Jitter on top of a coarse quantisation is no step.
        steps[steps < _SMALLEST_MARGIN * np.quantile(steps[steps > 0], 0.9)] = 0.0
        small = 1.2 * float(np.quantile(steps[steps > 0], 0.25))
        if np.mean(steps > 0) < 0.1:  # such rare steps are changes of level, and not noise
            small = min(small, _LARGEST_MARGIN * self.span)
        return max(1.5 * self.quantum, small, _SMALLEST_MARGIN * self.span)

    @cached_property
    def is_smooth(self) -> bool:
        """Noise and rounding both grow under differencing, where a smooth curve shrinks."""
        values = self.valid
        moving = np.diff(values)[2:] != 0
        first, third = (np.abs(each[moving]) for each in (np.diff(values)[2:], np.diff(values, 3)))
        return bool(
            moving.mean() > 0.2
            and np.quantile(third, 0.75) < 0.02 * np.median(first)
            and (values != np.round(values)).any()
        )

    @property
    def stated_error(self) -> float:
        """The error that the user states, which the detector itself adds to each bound."""
        return self.noise + self.resolution / 2

    def noise_passed(self, beside: Collection["Signal"] = ()) -> float:
        """The noise that reaches it from readings other than those ``beside`` it in a check."""
        return sum(size for source, size in self.passed_noise.items() if source not in beside)

    def amount(self, value: float, digits: int = 3) -> str:
        return f"{float(f'{value:.{digits}g}'):.12g}" + (f" {self.unit}" if self.unit else "")

    def between(self, low: float, high: float) -> str:
        return f"{low:.12g} to {self.amount(high, 12)}"


@dataclass(frozen=True, eq=False)
class Recording:
    """One or more logs, end to end. ``steps`` counts the sample times since the row before."""

    signals: tuple[Signal, ...]
    steps: Array  # inf at the start of each log
    period: float
    caution: float  # scales every margin
    offsets: Array  # by how many sample times each row comes after its sample
    slack: Mapping[str, Array]  # by name, as in ``Samples``, for those signals that have any

    def head(self, count: int) -> "Recording":
        """The first samples. A signal that does not move in them is left out."""
        parts = (replace(s, values=s.values[:count], passed_noise={}) for s in self.signals)
        return replace(
            self,
            signals=tuple(s for s in parts if len(s.valid) >= FEWEST_SAMPLES // 2 and s.span),
            steps=self.steps[:count],
            offsets=self.offsets[:count],
            slack={name: each[:count] for name, each in self.slack.items()},
        )

    @cached_property
    def intervals(self) -> Array:
        """The time since the row before, in sample times, where that was the sample before."""
        return 1 + np.nan_to_num(self.offsets - self.before(self.offsets))

    def seconds(self, samples: float) -> float:
        return float(f"{samples * self.period:.12g}")

    def of(self, *kinds: Kind) -> list[Signal]:
        return [signal for signal in self.signals if signal.kind in kinds]

    @property
    def quiet_sensors(self) -> list[Signal]:
        """All but those that a controller may make noisier than they are in a simulated log."""
        return [sensor for sensor in self.of("sensor") if not sensor.passed_noise]

    def before(self, values: Array) -> Array:
        """The values one sample earlier."""
        return np.where(self.steps == 1, np.roll(values, 1), np.nan)

    @cached_property
    def switches(self) -> list[Signal]:
        """One of each set of switches that always agree, or always differ."""
        distinct: dict[bytes, Signal] = {}
        for switch in self.of("switch"):
            pattern = np.where(np.isnan(switch.values), 2, switch.values != switch.valid[0])
            distinct.setdefault(pattern.astype(np.int8).tobytes(), switch)
        return list(distinct.values())


def are_codes(levels: Array) -> bool:
    """Small whole numbers stand for states, such as 1 for off and 2 for on."""
    return bool(np.isin(levels, np.arange(-1, 10)).all())


def kind_of(values: Array) -> Kind:
    valid = values[np.isfinite(values)]
    levels, steps = np.unique(valid), np.diff(valid)
    if len(levels) == 1:
        return "constant"
    if levels.tolist() == [0, 1]:
        return "switch"
    if len(levels) <= MOST_CODES and are_codes(levels):
        return "command"
    moves = steps[steps != 0]
    if _is_counter(valid, moves):
        return "counter"
    runs = np.diff(np.flatnonzero(steps), prepend=-1, append=len(steps))
    is_held = np.quantile(runs, 0.25) > 2
    # A coarse sensor holds its values too, but passes through each on its way to the next.
    is_quantised = len(levels) > 3 and np.quantile(np.abs(moves), 0.9) < 1.5 * np.diff(levels).min()
    few = len(levels) <= _MOST_LEVELS or len(moves) < len(valid) / 50
    return "command" if few and is_held and not is_quantised else "sensor"


def _is_counter(valid: Array, moves: Array) -> bool:
    """It only ever rises, in whole or in equal steps, but for falls back to its start."""
    rises, falls = moves[moves > 0], moves[moves < 0]
    if len(rises) < 5 + 4 * len(falls) or (falls > -0.5 * np.ptp(valid)).any():
        return False
    even = np.ptp(rises) < 1e-6 * rises.max()
    return bool((valid == np.round(valid)).all() or (even and not len(falls)))


def zero_order_hold(values: Array) -> Array:
    """With each missing value replaced by the last one seen, or at the start by the first."""
    known = np.isfinite(values)
    held: Array = values[
        np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    ]
    return held


def low_pass(values: Array, pole: float) -> Array:
    """The first-order lag z[k] = pole·z[k−1] + (1 − pole)·values[k]."""
    held = zero_order_hold(values)
    return float(held[0]) + recurrence(np.full(len(held), pole), (1 - pole) * (held - held[0]))


def recurrence(gains: Array, inputs: Array) -> Array:
    """z[k] = gains[k]·z[k−1] + inputs[k] from z = 0, as a prefix scan in log₂ N passes."""
    gains, total, stride = gains.copy(), inputs.copy(), 1
    while stride < len(total) and np.abs(gains[stride:]).max() > 1e-9:
        total[stride:] += gains[stride:] * total[:-stride]
        gains[stride:] = gains[stride:] * gains[:-stride]
        stride *= 2
    return total
