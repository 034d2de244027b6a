"""The zoomable plot of a whole run: its incidents over the signals, the switches and the tests.

Bokeh draws it in the browser, and ``timeline.js`` fits the axes and the labels to each view.
"""

from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np
from bokeh import models
from bokeh.embed import json_item
from bokeh.models.annotations.labels import Title
from bokeh.models.text import PlainText
from bokeh.plotting import figure
from bokeh.resources import Resources

from fmu_detector.alarms.diagnosis import Incident, Suspect
from fmu_detector.alarms.explanation import has_named_modes
from fmu_detector.model.conflicts import CONFLICTS
from fmu_detector.model.types import Array, Variable
from fmu_detector.runtime.verdict.detector import SETTLING

from ..results.digest import Digest
from . import style
from .series import Series

_MOST_SIGNALS, _MOST_ERRORS, _MOST_SWITCHES, _MOST_MODE_ROWS = 10, 4, 12, 3
_INCIDENT_ROWS, _MOST_NAMED = 3, 3
_PANEL, _ROW, _MARGIN = 110, 20, 135  # pixels
_LONGEST_LABEL = 20  # letters that the margin holds
_BEYOND = 100  # an unbounded side of a band is drawn this many times its largest bound away
_CLOCKS = {
    "microseconds": "%T.%f", "milliseconds": "%T.%3N", "seconds": "%T", "minsec": "%T",
    "minutes": "%H:%M", "hourmin": "%H:%M", "hours": "%H:%M",
}  # fmt: skip
_DAYS = {"days": "%F", "months": "%F", "years": "%Y"}


class Plot(NamedTuple):
    """What the page needs. ``extent`` is the whole time axis, and ``views`` each incident's."""

    library: str
    item: Any
    extent: tuple[float, float]
    views: list[tuple[float, float]]
    legend: dict[str, str]
    omitted: int  # signals
    bucket: int  # samples


class _Bars(NamedTuple):
    starts: Array
    ends: Array
    colour: str
    text: str = ""


def suspects_label(incident: Incident) -> str:
    if incident.excused:
        return "no sensor"
    choices = [" with ".join(pair) for pair in incident.pairs]
    choices = choices or [each.signal for each in incident.suspects]
    if len(choices) > _MOST_NAMED:
        choices[_MOST_NAMED - 1 :] = [f"{len(choices) - _MOST_NAMED + 1} others"]
    return " or ".join(choices) or "several"


class Timeline:
    def __init__(self, digest: Digest, others: dict[str, Digest]) -> None:
        assert digest.overview is not None
        self.digest, self.model, self.others = digest, digest.model, others
        self.series = series = Series(digest.overview, digest.stamps.origin)
        first, last = series.extent
        self.range = models.Range1d(start=first, end=last, bounds=(first, last))
        self.lines = models.ColumnDataSource({"x": series.x})
        self.envelopes = models.ColumnDataSource({"left": series.left, "right": series.right})
        self.starts = series.axis(np.array([each.start for each in digest.incidents]))
        self.ends = series.axis(
            np.array([each.end for each in digest.incidents]) + self.model.sample_time
        )
        self.legend = {"measured": style.ORANGE}

    def plot(self) -> Plot:
        incidents = self.digest.incidents
        # Every incident's most telling signal comes before any one's second.
        rankings = [[*(s.signal for s in each.suspects), *each.signals] for each in incidents]
        involved = list(filter(None, chain(*zip_longest(*map(dict.fromkeys, rankings)))))
        banded = {e.signal for incident in incidents for e in incident.suspects if _has_band(e)}
        with_errors = [name for name in dict.fromkeys(involved) if name in banded][:_MOST_ERRORS]
        order = {name: at for at, name in enumerate(dict.fromkeys(involved))}
        reals, switches = (
            sorted(
                (each for each in signals if each.name not in self.digest.ignored),
                key=lambda each: order.get(each.name, len(order) + each.is_input),
            )
            for signals in (self.model.reals, self.model.switches)
        )
        panels = [self._incidents()] if incidents else []
        for real in reals[:_MOST_SIGNALS]:
            panels.append(self._signal(real))
            if real.name in with_errors or (
                real is reals[0] and f"error {real.name}" in self.series
            ):
                panels.append(self._error(real))
        panels += [self._lanes(dict(self._rows(switches[:_MOST_SWITCHES]))), self._residual()]
        layout = models.GridPlot(
            children=[(panel, at, 0) for at, panel in enumerate(panels)],
            toolbar=_toolbar(panels),
            toolbar_location="above",
            sizing_mode="stretch_width",
        )
        return Plot(
            "\n".join(Resources("inline", components=["bokeh"], log_level="warn").js_raw),
            json_item(layout),
            self.series.extent,
            [self._view(start, end) for start, end in zip(self.starts, self.ends, strict=True)],
            self.legend,
            len(reals[_MOST_SIGNALS:]) + len(switches[_MOST_SWITCHES:]),
            self.series.overview.width,
        )

    def _view(self, start: float, end: float) -> tuple[float, float]:
        some = float(self.series.axis(30 * self.model.sample_time) - self.series.axis(0))
        margin, (first, last) = max((end - start) / 4, some), self.series.extent
        return float(max(start - margin, first)), float(min(end + margin, last))

    def _panel(self, title: str, height: int, shaded: bool = True) -> Any:
        """Names are plain text: Bokeh would take what stands between dollar signs for TeX."""
        is_dated = self.series.origin is not None
        panel: Any = figure(
            x_range=self.range,
            y_range=models.Range1d(),
            x_axis_type="datetime" if is_dated else "linear",
            title=Title(text=PlainText(text=title), text_font_size="13px", standoff=3),
            frame_height=height,
            min_border_left=_MARGIN,
            min_border_right=15,
            sizing_mode="stretch_width",
            tools="xbox_zoom,xpan,xzoom_in,xzoom_out",
            active_drag="xbox_zoom",
            toolbar_location=None,
            name=title,
        )
        panel.xaxis.formatter = (
            _dates() if is_dated else models.BasicTickFormatter(use_scientific=False)
        )
        panel.yaxis.ticker.desired_num_ticks = 4
        panel.axis.minor_tick_line_color = None
        panel.axis.axis_line_color = panel.axis.major_tick_line_color = style.GREY
        panel.grid.grid_line_color = "#f0f1f3"
        if shaded and len(self.starts):
            self.legend["incident"] = style.RED + "55"
            panel.vstrip(self.starts, self.ends, color=style.RED, fill_alpha=0.07, line_alpha=0.45)
        if (unsafe := self.digest.firsts.get("safety_violation")) is not None:
            self.legend["safety violated"] = style.PURPLE
            panel.vspan([float(self.series.axis(unsafe))], color=style.PURPLE, line_width=2)
        return panel

    def _draw(self, panel: Any, name: str, colour: str) -> None:
        """Renderers named "fitted" set the vertical range."""
        line, (low, high) = self.series.line(name), self.series.envelope(name)
        self.lines.data[name] = _compact(line)
        panel.line("x", name, source=self.lines, color=colour, line_width=1.3, name="fitted")
        # A value between two missing ones, as a slow sensor's is, draws no line.
        missing = np.isnan(np.concatenate([[np.nan], line, [np.nan]]))
        if (alone := missing[:-2] & ~missing[1:-1] & missing[2:]).any():
            panel.scatter(self.series.x[alone], line[alone], color=colour, size=3)
        if len(low):
            sides = {"bottom": f"least {name}", "top": f"greatest {name}"}
            self.envelopes.data.update(
                {sides["bottom"]: _compact(low), sides["top"]: _compact(high)}
            )
            panel.quad(
                left="left", right="right", **sides, source=self.envelopes, color=colour,
                fill_alpha=0.6, name="fitted",
            )  # fmt: skip

    def _signal(self, real: Variable) -> Any:
        name = real.name + ", unwrapped" * bool(real.wraps)
        panel = self._panel(style.labelled(name, real.unit), _PANEL)
        if f"truth {real.name}" in self.series and not real.is_input:
            self.legend["true, or before the attack"] = style.BLUE
            self._draw(panel, f"truth {real.name}", style.BLUE)
        self._draw(panel, f"reading {real.name}", style.ORANGE)
        return panel

    def _error(self, real: Variable) -> Any:
        panel = self._panel(style.labelled(f"Error of {real.name}", real.unit), _PANEL * 3 // 4)
        panel.hspan([0], color=style.GREY, name="level")
        bands = [
            _converged(each.band, incident.start)
            for incident in self.digest.incidents
            for each in incident.suspects
            if each.signal == real.name and _has_band(each)
        ]
        if bands:
            self.legend["error, if only that signal is false"] = style.SKY
            panel.quad(
                left="left", right="right", bottom="bottom", top="top", source=self._band(bands),
                color=style.SKY, fill_alpha=0.6, line_alpha=0.6, name="fitted",
            )  # fmt: skip
        if f"error {real.name}" in self.series:
            self.legend["true error"] = style.INK
            self._draw(panel, f"error {real.name}", style.INK)
        return panel

    def _band(self, bands: list[Any]) -> Any:
        """Each interval holds until the next. Sides beyond ``limit`` stand for no bound."""
        rights = [np.append(band[0, 1:], band[0, -1] + self.model.sample_time) for band in bands]
        times, *sides = np.hstack(bands)
        limit = float(np.abs(sides)[np.isfinite(sides)].max()) or 1.0
        bottom, top = np.clip(sides, -_BEYOND * limit, _BEYOND * limit)
        left, right = self.series.axis(times), self.series.axis(np.concatenate(rights))
        shown = np.isfinite(sides).any(axis=0)
        data = {"left": left, "right": right, "bottom": bottom, "top": top}
        return models.ColumnDataSource({k: v[shown] for k, v in data.items()}, tags=[limit])

    def _residual(self) -> Any:
        panel = self._panel("Residual test: the largest residual, over its threshold", _PANEL // 2)
        panel.hspan([0, 1], color=[style.GREY, style.INK], name="level")
        self._draw(panel, "residual_level", style.GREY)
        if self.series.origin is None:
            panel.xaxis.axis_label, panel.xaxis.axis_label_text_font_style = "time [s]", "normal"
        return panel

    def _incidents(self) -> Any:
        rows: dict[str, list[_Bars]] = {}
        for at, incident in enumerate(self.digest.incidents):
            text = f"{at + 1}: {suspects_label(incident)}"
            bar = _Bars(self.starts[at : at + 1], self.ends[at : at + 1], "#f3c7a6", text)
            rows.setdefault(" " * (at % _INCIDENT_ROWS), []).append(bar)
        panel = self._lanes(rows, "Incidents and their suspects", overhanging=True)
        panel.yaxis.visible = panel.xaxis.visible = False
        return panel

    def _rows(self, switches: list[Variable]) -> Iterator[tuple[str, list[_Bars]]]:
        series, model = self.series, self.model
        for switch in switches:
            yield (
                f"{switch.name} on",
                [_Bars(*series.spans(f"reading {switch.name}", 1), style.SKY)],
            )
        named = [at for at, each in enumerate(model.automata) if has_named_modes(model, each)]
        for at in named[:_MOST_MODE_ROWS]:
            for port in (f"true_{model.mode_port(at)}", model.mode_port(at)):
                if port in series:
                    yield port.replace("_", " ", 1), list(self._modes(at, port))
        flags = {"attack": ("attack_active", style.ORANGE)}
        for letter in model.settings.conflicts:
            flags[f"{CONFLICTS[letter].label} ({letter})"] = f"conflict_{letter.lower()}", style.INK
        flags |= {"residual test": ("residual_alarm", style.GREY), "alarm": ("alarm", style.RED)}
        for label, (port, colour) in flags.items():
            if port in series:
                yield label, [_Bars(*series.spans(port, 1), colour)]
        for name, other in self.others.items():
            assert other.overview is not None
            spans = Series(other.overview, series.origin).spans("alarm", 1)
            yield f"alarm of {name}", [_Bars(*spans, style.RED)]
        if "safety_violation" in series:
            yield "unsafe", [_Bars(*series.spans("safety_violation", 1), style.PURPLE)]
        yield "status is not 0", [_Bars(*series.spans("status", SETTLING), style.GREY)]

    def _modes(self, automaton: int, port: str) -> Iterator[_Bars]:
        for at, mode in enumerate(self.model.automata[automaton].modes):
            colour = style.MODE_COLOURS[at % len(style.MODE_COLOURS)]
            yield _Bars(*self.series.spans(port, at + 1, at + 1), colour, mode.name)

    def _lanes(
        self,
        rows: dict[str, list[_Bars]],
        title: str = "Switches, modes and conflicts",
        overhanging: bool = False,
    ) -> Any:
        """A bar's text shows where it fits, or with ``overhanging``, where no other is."""
        panel = self._panel(title, _ROW * len(rows), shaded=not overhanging)
        panel.y_range = models.Range1d(start=len(rows) - 0.5, end=-0.5)
        panel.yaxis.ticker = panel.ygrid.ticker = models.FixedTicker(ticks=list(range(len(rows))))
        panel.yaxis.major_label_overrides = {
            at: PlainText(
                text=label if len(label) <= _LONGEST_LABEL else f"…{label[1 - _LONGEST_LABEL :]}"
            )
            for at, label in enumerate(rows)
        }
        texts = []
        for at, row in enumerate(rows.values()):
            for colour in dict.fromkeys(bars.colour for bars in row):
                alike = [bars for bars in row if bars.colour == colour]
                starts, ends = (np.concatenate([bars[side] for bars in alike]) for side in (0, 1))
                edge = style.RED if overhanging else colour
                panel.quad(starts, ends, at - 0.4, at + 0.4, fill_color=colour, line_color=edge)
            texts += [
                (at, start, end, bars.text)
                for bars in row
                for start, end in zip(bars.starts.tolist(), bars.ends.tolist(), strict=True)
                if bars.text
            ]
        if texts:
            y, left, right, text = map(list, zip(*sorted(texts), strict=True))
            source = models.ColumnDataSource(
                {"y": y, "x": left, "left": left, "right": right, "whole": text, "text": text},
                tags=[overhanging],
            )
            panel.text(
                "x", "y", "text", source=source, x_offset=4, text_baseline="middle",
                text_font_size="12px", text_color=style.INK, name="labels",
            )  # fmt: skip
        return panel


def _has_band(suspect: Suspect) -> bool:
    return suspect.band is not None and bool(np.isfinite(suspect.band[1:]).any())


def _converged(band: Any, start: float) -> Any:
    """Without the estimator's transient before the incident, which would set the plot's scale."""
    widths = band[2] - band[1]
    widest = widths[band[0] >= start].max(initial=0) or np.inf
    return band[:, np.argmax(widths <= 2 * widest) :]


def _dates() -> Any:
    """Ticks that are times of day have the date under the first of them."""
    formatter: Any = models.DatetimeTickFormatter
    context = formatter(**dict.fromkeys(_CLOCKS, "%F"), **dict.fromkeys(_DAYS, ""))
    return formatter(**_CLOCKS, **_DAYS, context=context)


def _toolbar(panels: list[Any]) -> Any:
    """One button for each tool, which acts on every panel."""
    alike = zip(*(panel.tools for panel in panels), strict=True)
    tools = [models.ToolProxy(tools=list(each)) for each in alike]
    return models.Toolbar(tools=tools, logo=None, active_drag=tools[0])  # type: ignore[arg-type]


def _compact(values: Array) -> Any:
    """In single precision, where that cannot be seen at any zoom."""
    known = values[np.isfinite(values)]
    typical = float(np.median(np.abs(np.diff(known)))) if len(known) > 1 else 0.0
    is_enough = len(known) and np.abs(known).max() < min(1e5 * typical, 1e30)
    return values.astype(np.float32) if is_enough else values
