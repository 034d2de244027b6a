"""Figures of a whole run: signals, the residual, and the timeline."""

import numpy as np
from matplotlib.axes import Axes

from fmu_detector.model.conflicts import CONFLICTS
from fmu_detector.model.types import Variable
from fmu_detector.runtime.verdict.detector import SETTLING

from ..results.digest import Digest
from ..results.wording import CONFLICT_IS, conflict_words
from . import style
from .style import Picture

_MOST_SIGNALS = 4
_MOST_SWITCHES = 10


def time_axis(digest: Digest, span: float) -> tuple[int, str]:
    """The seconds in a unit that suits ``span``, and the axis' label."""
    scale, unit = style.time_unit(span)
    return scale, f"time [{unit}]" if digest.origin is None else f"{unit} since {digest.when(0)}"


class History:
    def __init__(self, digest: Digest, automaton: int) -> None:
        assert digest.overview is not None
        self.digest, self.model, self.automaton = digest, digest.model, automaton
        self.lows, self.highs = digest.overview.lows, digest.overview.highs
        span = self.highs["time"][-1] - self.lows["time"][0]
        self.scale, self.time_label = time_axis(digest, span)
        self.times = self.lows["time"] / self.scale
        self.ends = (self.highs["time"] + self.model.sample_time) / self.scale

    def _series(self, axes: Axes, name: str, colour: str, label: str | None = None) -> None:
        low, high = self.lows[name], self.highs[name]
        # A value between two missing ones, as a slow sensor's is, draws no line.
        missing = np.isnan(np.concatenate([[np.nan], low, [np.nan]]))
        if (alone := missing[:-2] & ~missing[1:-1] & missing[2:]).any():
            for side in (low, high):
                axes.plot(self.times[alone], side[alone], ".", color=colour, markersize=3)
        if np.array_equal(low, high, equal_nan=True):
            axes.plot(self.times, low, color=colour, label=label, linewidth=1)
        else:
            axes.plot(
                np.repeat(self.times, 2),
                np.column_stack([low, high]).ravel(),
                color=colour,
                label=label,
                linewidth=0.8,
            )

    def _finish(self, all_axes: list[Axes]) -> None:
        marks = (
            ("alarm", style.RED, "first alarm"),
            ("safety_violation", style.PURPLE, "safety violated"),
        )
        for axes in all_axes:
            for flag, colour, label in marks:
                if flag in self.digest.firsts:
                    axes.axvline(
                        self.digest.firsts[flag] / self.scale,
                        color=colour,
                        linestyle="--",
                        label=label,
                    )
            axes.set_xlim(self.times[0], self.ends[-1])
        all_axes[-1].set_xlabel(self.time_label)
        style.legend_above(*all_axes)

    def _chosen(self) -> list[Variable]:
        """The suspects first, then the sensors."""
        suspects = [s.signal for incident in self.digest.incidents for s in incident.suspects]
        order = {name: at for at, name in enumerate(dict.fromkeys(suspects))}
        return sorted(self.model.reals, key=lambda real: order.get(real.name, len(order)))[
            :_MOST_SIGNALS
        ]

    def signals(self) -> Picture | None:
        chosen = self._chosen()
        if not chosen:
            return None
        error = f"error of {chosen[0].name}"
        figure, all_axes = style.panels(len(chosen) + (error in self.lows), 1.25)
        for axes, real in zip(
            [all_axes[0], *all_axes[1 + (error in self.lows) :]], chosen, strict=True
        ):
            self._series(axes, real.name, style.ORANGE, "measured")
            for prefix, label in (("true_", "true"), ("clean_", "before the attack")):
                if prefix + real.name in self.lows and not real.is_input:
                    self._series(axes, prefix + real.name, style.BLUE, label)
                    break
            name = real.name + ",\nunwrapped" * bool(real.wraps)
            axes.set_ylabel(style.labelled(name, real.unit).replace(" [", "\n["))
        if error in self.lows:
            self._series(all_axes[1], error, style.INK)
            all_axes[1].set_ylabel(style.labelled("its error", chosen[0].unit).replace(" [", "\n["))
        self._finish(all_axes)
        more = len(self.model.reals) - len(chosen)
        caption = "What the detector was told" + (
            ", against the truth." if error in self.lows else "."
        )
        return style.picture(
            "Signals", caption + (f" {more} more signals are not drawn." if more else ""), figure
        )

    def residual(self) -> Picture:
        figure, (axes,) = style.panels(1, 1.4)
        axes.plot(
            self.times,
            self.highs["residual_level"],
            color=style.GREEN,
            linewidth=0.8,
            label="largest residual",
        )
        axes.axhline(1, color=style.INK, label="threshold")
        axes.set_ylim(0, float(np.clip(1.1 * np.nanmax(self.highs["residual_level"]), 1.15, 5)))
        axes.set_ylabel("share of\nthreshold")
        self._finish([axes])
        caption = "The baseline. A stealthy attack keeps the Kalman residual under its threshold."
        return style.picture("Residual test", caption, figure)

    def _spans(self, flags: np.ndarray) -> list[tuple[float, float]]:
        edges = np.flatnonzero(np.diff(flags.astype(np.int8), prepend=0, append=0))
        return [(self.times[a], self.ends[b - 1] - self.times[a]) for a, b in edges.reshape(-1, 2)]

    def _mode_row(self, axes: Axes, row: int, name: str) -> None:
        whole = self.ends[-1] - self.times[0]
        modes = self.model.automata[self.automaton].modes
        for index, mode in enumerate(modes):
            spans = self._spans(self.highs[name] == index + 1)
            colour = style.MODE_COLOURS[index % len(style.MODE_COLOURS)]
            shortest = 0.0095 * (len(mode.name) + 1) * whole  # a span that holds the name
            # A mode whose name fits nowhere goes in the legend, while colours are unique.
            listed = (
                len(modes) <= len(style.MODE_COLOURS)
                and 0 < max((length for _, length in spans), default=0) <= shortest
            )
            axes.broken_barh(
                spans,
                (row - 0.4, 0.8),
                color=colour,
                label=f"mode {mode.name[:20]}" if listed else None,
            )
            for start, length in spans:
                if length > shortest:
                    axes.text(
                        start + length / 2, row, mode.name, ha="center", va="center", fontsize=8.5
                    )

    def timeline(self, others: dict[str, Digest]) -> Picture:
        mode, automaton = self.model.mode_port(self.automaton), self.model.automata[self.automaton]
        modes = {
            name.replace("_", " ", 1): name
            for name in (f"true_{mode}", mode)
            if name in self.highs and len(automaton.modes) > 1
        }
        rows: list[tuple[str, np.ndarray | None, str]] = [
            (self.model.switches[trip.switch].name, self.highs[f"switch {trip.switch}"], style.SKY)
            for trip in automaton.trips[:_MOST_SWITCHES]
        ]
        rows += [("attack", self.highs.get("attack_active"), style.ORANGE)]
        kinds = {k: CONFLICTS[k].label for k in self.model.settings.conflicts}
        rows += [
            (f"{words} ({letter})", self.highs.get(f"conflict_{letter.lower()}"), style.BLUE)
            for letter, words in kinds.items()
        ]
        rows += [
            ("residual test", self.highs["residual_alarm"], style.GREEN),
            ("alarm", self.highs["alarm"], style.RED),
        ]
        rows += [
            (f"alarm of {name}", d.overview.highs["alarm"], style.RED)
            for name, d in others.items()
            if d.overview
        ]
        rows += [("unsafe", self.highs.get("safety_violation"), style.PURPLE)]
        rows += [("status is not 0", self.highs["status"] >= SETTLING, style.GREY)]
        shown = [
            (label, flags, colour)
            for label, flags, colour in rows
            if flags is not None and len(flags) == len(self.times)
        ]
        figure, (axes,) = style.panels(1, 0.23 * (len(modes) + len(shown)))
        for row, name in enumerate(modes.values()):
            self._mode_row(axes, row, name)
        for row, (_, flags, colour) in enumerate(shown, len(modes)):
            axes.axhline(row, color="#e5e7eb", linewidth=0.6, zorder=0)
            axes.broken_barh(self._spans(flags > 0), (row - 0.3, 0.6), color=colour, linewidth=1.2)
        axes.set_yticks(
            range(len(modes) + len(shown)),
            [label[:20] for label in (*modes, *(row[0] for row in shown))],
        )
        axes.set_ylim(len(modes) + len(shown) - 0.4, -0.6)
        self._finish([axes])
        return style.picture(
            "Modes and conflicts",
            f"{CONFLICT_IS} The dark blue rows are its kinds: {conflict_words(kinds)}."
            + bool(modes) * " A gap in the mode row means that several modes were possible.",
            figure,
        )
