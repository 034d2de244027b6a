"""What all figures share, and how a page is written."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmu_detector.files import write_text
from fmu_detector.phrases import counted
from fmu_detector.version import __version__

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#6b7280",
)  # fmt: skip
INK = "#1f2937"
MODE_COLOURS = ("#bfdbfe", "#fde68a", "#bbf7d0", "#fbcfe8", "#ddd6fe", "#fed7aa")
WIDTH = 9.6  # inches
# The least span at which a unit is used, its seconds, and its name.
_TIME_UNITS = ((10 * 86400, 86400, "days"), (5 * 3600, 3600, "h"), (0, 1, "s"))

_STYLE = {
    "font.size": 9.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,  # names are text, whatever signs they hold
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.xmargin": 0,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "fmu-detector",
}


class Picture(NamedTuple):
    title: str
    caption: str
    data: str  # SVG in base 64


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        yield


def panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    """Stacked axes at fixed margins, so that time lines up from one figure to the next."""
    total = count * height + 0.85
    figure = Figure((WIDTH, total))
    figure.subplots_adjust(0.15, 0.5 / total, 0.98, 1 - 0.35 / total, hspace=0.18)
    return figure, list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])


def legend_above(axes: Axes, *others: Axes) -> None:
    entries: dict[str, Any] = {}
    for each in (axes, *others):
        handles, labels = each.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure = axes.figure
    if not entries or not isinstance(figure, Figure):
        return
    for columns in range(len(entries), 0, -1):
        box = axes.legend(
            list(entries.values()),
            list(entries),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            borderaxespad=0.2,
            columnspacing=1.2,
        ).get_window_extent()
        if box.x1 <= figure.bbox.x1:
            break
    if (over := box.y1 - figure.bbox.y1) > 0 and not figure.get_layout_engine():
        figure.subplots_adjust(top=figure.subplotpars.top - over / figure.bbox.height)


def labelled(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def time_unit(span: float) -> tuple[int, str]:
    """The seconds in a unit that suits an axis of ``span`` seconds, and the unit's name."""
    return next((seconds, name) for least, seconds, name in _TIME_UNITS if span >= least)


def picture(title: str, caption: str, figure: Figure) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return Picture(title, caption, base64.b64encode(buffer.getvalue()).decode())


def write_page(path: Path, template: str, **content: Any) -> None:
    environment = Environment(
        loader=PackageLoader("cosim.report", "."), autoescape=True, undefined=StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"sort_keys": False}  # Bokeh defines, then refers
    text = environment.get_template(template).render(
        version=__version__, counted=counted, **content
    )
    write_text(path, text.encode(errors="replace").decode())
