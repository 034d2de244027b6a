"""Figures of the first alarm: a zoom in time, and the sets in the state plane."""

import numpy as np
from matplotlib.axes import Axes

from fmu_detector.alarms.explanation import allowed_readings, circumstances, has_named_modes
from fmu_detector.alarms.instant import Outline, box_outline, sets_at
from fmu_detector.alarms.readings import near, new_readings, unwrapped
from fmu_detector.design.automata import design
from fmu_detector.design.regions import invariant_box
from fmu_detector.model.scope import Scope
from fmu_detector.model.types import Array, Constraint, Variable
from fmu_detector.runtime.modes.evidence import SENSOR
from fmu_detector.runtime.verdict.detector import WIDEST

from ..results.digest import Digest
from . import style
from .style import Picture

_ZOOM, _CLOSEST = 25, 4  # samples either side
_TALLEST = 12  # allowed ranges that a zoom on a wrong reading spans, so that the miss shows
_SET_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE)


class Instant:
    def __init__(self, digest: Digest) -> None:
        self.digest, self.model = digest, digest.model
        self.columns, self.samples, self.at = digest.episodes[0].window()
        self.row = {name: column[self.at] for name, column in self.columns.items()}
        self.index = int(self.row["evidence_automaton"])
        self.design = design(self.model)[self.index]
        self.automaton = self.design.automaton
        blamed = int(self.row["conflict_state"]) - 1
        self.state = self.automaton.states.index(blamed) if blamed in self.automaton.states else 0
        self.periods = {each.state: each.period for each in self.design.tables.periodic}
        self.near = self._near()
        times = self.samples.times[self.near]
        scale, unit = style.time_unit(times[-1] - times[0])
        alarm, self.time_label = float(self.samples.times[self.at]), f"time [{unit}]"
        zero = 0.0 if digest.stamps.origin is None else alarm
        if digest.stamps.origin is not None:
            self.time_label = f"{unit} from {digest.when(alarm)}"
        self.times, self.alarm_time = (times - zero) / scale, (alarm - zero) / scale

    def _near(self) -> slice:
        if self.row["evidence_cause"] != SENSOR:
            return slice(max(self.at - _ZOOM, 0), self.at + _ZOOM + 1)
        signal = int(self.row["evidence_subject"])
        readings, every = self._readings(signal), self.model.reals[signal].every
        allowed = self.row["evidence_high"] - self.row["evidence_low"]
        for reach in range(_ZOOM, (_CLOSEST - 1) // every, -1):
            part = slice(max(self.at - reach * every, 0), self.at + reach * every + 1)
            if np.ptp(readings[part][np.isfinite(readings[part])]) <= _TALLEST * allowed:
                break
        return part

    def _readings(self, signal: int) -> Array:
        """If they wrap, they are on the turn of the reading at the alarm."""
        values, own = (
            new_readings(self.model, self.samples, signal).copy(),
            self.samples.signals[signal, self.at],
        )
        if self.row["evidence_cause"] == SENSOR and self.row["evidence_subject"] == signal:
            values[self.at] = own
        return self._continuous(values, self.model.reals[signal].wraps, own)

    def _continuous(self, values: Array, period: float, target: float) -> Array:
        """An angle with no jumps, on the turn that is nearest to ``target`` at the alarm."""
        values = unwrapped(values, period)
        shifted: Array = values + np.nan_to_num(
            near(values[self.at], target, period) - values[self.at]
        )
        return shifted

    def _draw_state(self, axes: Axes, shown: Variable, reading: float) -> None:
        """The bounds of an angle span all its turns, so its estimate stands in for them."""
        names = self.automaton.state_names
        period = self.periods.get(names.index(shown.name), 0.0) if shown.name in names else 0.0
        if period:
            estimate = self._continuous(self.columns[f"{shown.name}_estimate"], period, reading)
            axes.plot(self.times, estimate[self.near], color=style.SKY, label="estimate")
            reading = estimate[self.at]
        elif f"{shown.name}_lower" in self.columns:
            low, high = (
                self.columns[f"{shown.name}_{side}"][self.near] for side in ("lower", "upper")
            )
            bounded = (high - low < WIDEST).tolist()
            axes.fill_between(
                self.times, low, high, where=bounded, color=style.SKY, alpha=0.35, label="bounds"
            )
        if f"true_{shown.name}" in self.columns:
            truth = self._continuous(
                self.columns[f"true_{shown.name}"], period or shown.wraps, reading
            )
            axes.plot(self.times, truth[self.near], color=style.BLUE, label="true")

    def _guards(self) -> list[Constraint]:
        """Each as it is written, leaving out those that move with an input."""
        transitions = (each for each in self.automaton.transitions if not each.is_driven)
        levels = [(each, 0.0) for transition in transitions for each in transition.thresholds]
        for trip in self.automaton.trips:
            ends = {end for zone in trip.on + trip.off for end in zone if np.isfinite(end)}
            levels += [(trip.quantity, end) for end in ends if not trip.quantity.drives.any()]
        scope = Scope([])
        return [
            c
            for each, end in levels
            for c in scope.constraint("", each.row, end - each.offset, np.inf)
        ]

    def _levels(self, state: int) -> set[float]:
        """Where guards on one state alone lie."""
        alone = [g for g in self._guards() if np.flatnonzero(g.row).tolist() == [state]]
        return {guard.level for guard in alone}

    def zoom(self) -> Picture | None:
        if self.row["evidence_cause"] == SENSOR:
            shown = self.model.reals[int(self.row["evidence_subject"])]
        elif self.automaton.states:
            shown = self.model.states[self.automaton.states[self.state]]
        else:
            return None
        names, times = [signal.name for signal in self.model.reals], self.times
        figure, (axes,) = style.panels(1, 2.6)
        readings = self._readings(names.index(shown.name)) if shown.name in names else None
        self._draw_state(axes, shown, np.nan if readings is None else readings[self.at])
        if readings is not None:
            axes.plot(
                times, readings[self.near], ".", color=style.ORANGE, label="measured", zorder=3
            )
        if self.row["evidence_cause"] == SENSOR:
            allowed = allowed_readings(self.model, self.row)
            axes.plot(
                [self.alarm_time] * 2,
                allowed,
                color=style.INK,
                linewidth=5,
                label="allowed",
                solid_capstyle="butt",
            )
        bottom, top = axes.get_ylim()
        if shown.name in self.automaton.state_names:
            for level in self._levels(self.automaton.state_names.index(shown.name)):
                if abs(level - (bottom + top) / 2) < top - bottom:
                    axes.axhline(level, color=style.INK, linewidth=1, label="guard")
        self._mark_events(axes)
        axes.axvline(self.alarm_time, color=style.RED, linestyle="--", label="first alarm")
        axes.set(xlabel=self.time_label, ylabel=style.labelled(shown.name, shown.unit))
        style.legend_above(axes)
        return style.picture(
            "The first alarm",
            self.digest.episodes[0].explanation.replace("at", "At", 1) + ".",
            figure,
        )

    def _mark_events(self, axes: Axes) -> None:
        events: dict[float, list[str]] = {}
        for switch, rising in sorted(self.automaton.watched()):
            levels = self.samples.signals[len(self.model.reals) + switch, self.near] % 2
            for time in self.times[1:][np.diff(levels) == (1 if rising else -1)][:3]:
                events.setdefault(time, []).append(self.model.edge_text((switch, rising)))
        place = axes.get_xaxis_transform()
        for time, texts in events.items():
            axes.axvline(time, color=style.GREEN, linewidth=1)
            text = "\n".join(texts[:3])
            axes.text(
                time,
                0.03,
                text,
                color=style.GREEN,
                ha="right",
                va="bottom",
                rotation=90,
                transform=place,
            )

    def plane(self) -> Picture | None:
        count = len(self.automaton.states)
        if not count:
            return None
        others = ((self.state + step) % count for step in range(1, count + 1))
        # A constant parameter is drawn only for want of a second state.
        second_state = min(
            others,
            key=lambda at: (
                at == self.state,
                self.model.states[self.automaton.states[at]].constant,
            ),
        )
        pair = (self.state, second_state)
        sets = sets_at(self.model, self.index, self.samples, self.at, self.columns, pair)
        if not sets:
            return None
        if count == 1:  # intervals, drawn as bars one above the other
            bars = enumerate(sets.items())
            sets = {
                k: box_outline((v[:, 0].min(), -at - 0.3), (v[:, 0].max(), -at + 0.3))
                for at, (k, v) in bars
            }
        figure, (axes,) = style.panels(1, 3.6 if count > 1 else 1.8)
        truth = self._truth(pair)
        for axis, state in enumerate(pair[:count]):
            if truth is not None and state in self.periods:
                middle = next(iter(sets.values()))[:, axis].mean()
                truth[:, axis] += (
                    near(truth[-1, axis], middle, self.periods[state]) - truth[-1, axis]
                )
        points = np.vstack([*sets.values(), *([truth[-1:]] if truth is not None else [])])
        pad = 0.35 * np.ptp(points, axis=0) + 1e-6
        low, high = points.min(axis=0) - pad, points.max(axis=0) + pad
        self._draw_model(axes, pair, low, high)
        for (label, outline), colour in zip(sets.items(), _SET_COLOURS, strict=False):
            axes.fill(
                *outline.T, facecolor=colour + "55", edgecolor=colour, linewidth=1.4, label=label
            )
        if truth is not None:
            axes.plot(*truth.T, color=style.INK, linewidth=0.8)
            axes.plot(*truth[-1], "o", color=style.INK, label="true state")
        first, second = (self.model.states[self.automaton.states[at]] for at in pair)
        axes.set(
            xlim=(low[0], high[0]),
            ylim=(low[1], high[1]),
            xlabel=style.labelled(first.name, first.unit),
        )
        if count > 1:
            axes.set_ylabel(style.labelled(second.name, second.unit))
        else:
            axes.set_yticks([])
        style.legend_above(axes)
        caption = (
            "The sets at that sample, over the modes' invariants. With no attack, the "
            "predicted set and "
            "the reading would meet on the side of each guard that the switches report."
            + " With more than two states these are boxes around the sets, so they can overlap "
            "where the sets do not." * (count > 2)
        )
        return style.picture("State plane", caption, figure)

    def _truth(self, pair: tuple[int, int]) -> Outline | None:
        names = [f"true_{self.automaton.state_names[at]}" for at in pair]
        if not all(name in self.columns for name in names):
            return None
        path = np.column_stack(
            [self.columns[name][self.near.start : self.at + 1] for name in names]
        )
        return path if pair[0] != pair[1] else np.array([[path[-1, 0], 0.8]])

    def _draw_model(self, axes: Axes, pair: tuple[int, int], low: Outline, high: Outline) -> None:
        drawn = 0
        for index, mode in enumerate(self.design.tables.modes):
            box = invariant_box(mode)
            start, end = (
                np.clip([side[at] for at in pair], low, high) for side in (box.low, box.high)
            )
            if pair[0] == pair[1]:
                start[1], end[1] = low[1], high[1]
            if (start < end).all() and drawn < 6:
                colour = style.MODE_COLOURS[index % len(style.MODE_COLOURS)]
                axes.fill(
                    *box_outline(start, end).T, facecolor=colour + "66", edgecolor=colour, zorder=0
                )
                own = self.automaton.modes[index]
                is_named = has_named_modes(self.model, self.automaton)
                name, drop = (
                    " "
                    + (own.name if is_named else circumstances(self.model, self.automaton, own)),
                    0.02 + 0.05 * drawn * (2 if pair[0] == pair[1] else 1),
                )
                axes.text(
                    start[0], end[1] - drop * (high[1] - low[1]), name, color=style.GREY, va="top"
                )
                drawn += 1
        for guard in self._guards():
            a, b = guard.row[pair[0]], guard.row[pair[1]] * (pair[0] != pair[1])
            if np.count_nonzero(guard.row) == np.count_nonzero([a, b]):
                foot = np.array([a, b]) * guard.level / (a * a + b * b)
                axes.axline(
                    (foot[0], foot[1]),
                    (foot[0] - b, foot[1] + a),
                    color=style.INK,
                    linestyle="--",
                    linewidth=1,
                    label="guard",
                )
