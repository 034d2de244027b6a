"""Draws the README's picture from a run of the demo: python benchmarks/picture.py docs/demo.png"""

import sys
import tempfile

from matplotlib.figure import Figure

import cosim
from cosim.report import style

with tempfile.TemporaryDirectory() as folder:
    result = cosim.demo(folder)
    trace, detectors = result.trace(), result.summary["detectors"]
time = trace["time"]
near = (time >= 44.5) & (time <= 49.5)

with style.styled():
    figure = Figure((10, 2.9), layout="constrained")
    whole, zoom = figure.subplots(1, 2, width_ratios=(2, 3))
    whole.plot(time, trace["detector.residual_level"], color=style.GREEN, linewidth=0.5)
    whole.axhline(1, color=style.INK)
    whole.text(3, 1.03, "threshold")
    whole.set(xlabel="time [s]", ylabel="residual", ylim=(0, 1.2))
    whole.set_title("The residual test never sees the drift", loc="left")

    for column, label, colour in (
        ("detector.position", "attacked reading", style.ORANGE),
        ("plant.true_position", "true position", style.BLUE),
    ):
        zoom.plot(time[near], trace[column][near], color=colour, label=label, linewidth=1.8)
    zoom.axhline(45, color=style.INK, linewidth=1, label="track switch")
    for name, label, colour in (
        ("detector", "ours", style.RED),
        ("paper", "the paper's", style.GREY),
    ):
        alarm = detectors[name]["alarm_time"]
        zoom.axvline(alarm, color=colour, linestyle="--")
        zoom.text(alarm + 0.05, 42.5, f"{label}\n{alarm:g} s", color=colour, weight="bold")
    zoom.set(xlabel="time [s]", ylabel="position [m]")
    zoom.set_title("The reading passes the switch while the switch is silent", loc="left")
    zoom.legend(loc="upper left", borderaxespad=0)
    figure.savefig(sys.argv[1], dpi=110, metadata={"Software": None})
