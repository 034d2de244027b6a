"""What the terminal and the report both say of a learnt model."""

import math
from collections import Counter

from ...phrases import counted, listed
from .learner import Detectability, Learnt


def opening(learnt: Learnt) -> str:
    counts = Counter(signal.kind for signal in learnt.signals.values())
    kinds = [counted(count, kind) for kind, count in counts.items()]
    model = learnt.model
    return (
        f"Learnt from {learnt.samples:,} samples, one every {model.sample_time:g} s: "
        f"{listed(kinds)}. The alarm stays up for {model.document['alarm']['hold']:g} s after a "
        "conflict. The bounds are empirical, not proved: a plant that strays further than in this "
        "log raises the alarm."
    )


def basis(learnt: Learnt) -> str:
    """Where the smallest offsets and drifts come from."""
    if not any(each.measured for each in learnt.signals.values()):
        return "These are estimates, as the log has no stretch to spare on which to measure them."
    return (
        f"These were measured with the detector on the last {learnt.held_out:,} samples, after "
        "learning again without them. A drift is raised to the estimate for a very slow one, if "
        "that is larger. They are no guarantees."
    )


def signal_rows(learnt: Learnt) -> list[tuple[str, ...]]:
    """The headings, then a row for each signal that is neither a switch nor a constant."""
    rows = [("Signal", "Kind", "In the log", "Smallest offset", "Smallest drift")]
    for name, each in learnt.signals.items():
        if each.kind not in ("switch", "constant"):
            extent = f"{_number(each.low, 5)} to {_number(each.high, 5)} {each.unit}".strip()
            rows.append(
                (name, each.kind, extent, _size(each.offset, each), _size(each.drift, each))
            )
    return list(rows)


def _number(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):.9g}"


def _size(size: float, signal: Detectability) -> str:
    if math.isinf(size):
        return "none"
    return f"{_number(size, 2)} ({_number(100 * size / (signal.high - signal.low), 2)}%)"
