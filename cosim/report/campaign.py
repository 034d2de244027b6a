"""The report of a campaign."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from ..results.wording import campaign_table
from . import style
from .style import Picture

_LOOKS = {
    "ours": (style.BLUE, "o"),
    "bounds": (style.INK, "d"),
    "paper": (style.ORANGE, "s"),
    "residual": (style.GREEN, "^"),
    "chi2": (style.PURPLE, "v"),
    "cusum": (style.GREY, "x"),
}
_MOST_FIGURES = 40


def write_campaign_report(path: Path, summary: dict[str, Any]) -> None:
    sweeps: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for point in sorted(summary["attacks"], key=lambda point: point["size"]):
        sweeps.setdefault((point["signal"], point["kind"]), []).append(point)
    with style.styled():
        pictures = [
            _sweep(summary, *key, points) for key, points in sorted(sweeps.items())[:_MOST_FIGURES]
        ]
        pictures += filter(None, [_false_alarms(summary)])
    headings, *rows = campaign_table(summary)
    style.write_page(
        path, "campaign.html", name=summary["name"], description=summary["description"],
        summary=summary, headings=headings, rows=rows, pictures=pictures,
    )  # fmt: skip


def _size_label(kind: str, unit: str) -> str:
    units = {"ramp": f"{unit or 1}/s", "replay": "s", "delay": "s", "scale": "", "dropout": ""}
    units["kalman"] = "share of the residual threshold"
    return style.labelled("size", units.get(kind, unit))


def _sweep(
    summary: dict[str, Any], signal: str, kind: str, points: list[dict[str, Any]]
) -> Picture:
    figure, (rates, delays, unsafe) = style.panels(3, 1.45)
    sizes = np.array([point["size"] for point in points])
    for order, name in enumerate(summary["detectors"]):
        colour, marker = _LOOKS[name]
        own = [point["detectors"][name] for point in points]
        look: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markersize": 8 - order,
            "markerfacecolor": "none",
        }
        rates.plot(sizes, [100 * each["detected"]["rate"] for each in own], label=name, **look)
        rates.fill_between(
            sizes,
            *(100 * np.array([each["detected"]["interval"] for each in own])).T,
            color=colour,
            alpha=0.08,
            linewidth=0,
        )
        delays.plot(sizes, np.array([each["median_delay"] for each in own], dtype=float), **look)
        unsafe.plot(
            sizes,
            [100 * each["unsafe_before_alarm"] / each["detected"]["of"] for each in own],
            **look,
        )
    rates.set(ylabel="detected [%]", ylim=(-6, 106))
    delays.set(ylabel="median\ndelay [s]")
    unsafe.set(
        ylabel="unsafe before\nthe alarm [%]",
        ylim=(-6, 106),
        xlabel=_size_label(kind, summary["units"].get(signal, "")),
    )
    if sizes[0] > 0 and sizes[-1] > 30 * sizes[0]:
        unsafe.set_xscale("log")
        unsafe.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if sizes[-1] < 1e4 * sizes[0] else (1,))
        )
        unsafe.xaxis.set_major_formatter("{x:g}")
    bound, caption = summary["guaranteed_offset"].get(signal), "Bands are 95% confidence intervals."
    amount = f"{bound or 0:.4g} {summary['units'].get(signal, '')}".rstrip()
    if kind == "offset" and bound is not None:
        for axes in (rates, delays, unsafe):
            _draw_bound(axes, bound, sizes)
        caption += (
            f" Beyond {amount}, an offset is sure to be caught by the next guard that is crossed."
        )
    elif bound is not None:
        caption += (
            f" This attack is sure to be caught if its error exceeds {amount} as a "
            "guard is crossed."
        )
    for axes in (rates, delays, unsafe):
        axes.margins(x=0.04, y=0.15)
    delays.set_ylim(bottom=0)
    style.legend_above(rates)
    return style.picture(f"{kind.capitalize()} on {signal}", caption, figure)


def _draw_bound(axes: Axes, bound: float, sizes: np.ndarray) -> None:
    for sign in {1.0 if size >= 0 else -1.0 for size in sizes}:
        axes.axvline(sign * bound, color=style.INK, linestyle="--", linewidth=1, label="guaranteed")


def _false_alarms(summary: dict[str, Any]) -> Picture | None:
    shares = {
        name: each["false_alarms"]
        for name, each in summary["detectors"].items()
        if each["false_alarms"]
    }
    if not shares:
        return None
    figure, (axes,) = style.panels(1, 0.3 * len(shares))
    for row, (name, share) in enumerate(shares.items()):
        axes.plot(
            [100 * end for end in share["interval"]], [row, row], color=_LOOKS[name][0], linewidth=3
        )
        axes.plot(100 * share["rate"], row, "o", color=style.INK, clip_on=False)
    axes.set_yticks(range(len(shares)), list(shares))
    axes.set(xlabel="attack-free runs with an alarm [%]", ylim=(len(shares) - 0.5, -0.5))
    axes.margins(x=0.04)
    axes.set_xlim(left=0)
    caption = (
        "With 95% confidence intervals. Chi-square and CUSUM were calibrated on other "
        "attack-free runs."
    )
    return style.picture("False alarms", caption, figure)
