"""What ``widen`` prints."""

from pathlib import Path

from fmu_detector.learning.widen.cost import Cost

from ..verbs.widen import Widened
from .display import say, table
from .figures_display import size


def show(widened: Widened, out: Path | None) -> None:
    if widened.changes:
        say(f"Widened so that {widened.stretch} is quiet", "bold")
        rows = [(each.signal, each.what, each.values()) for each in widened.changes]
        table(("Signal", "Bound", "Old → new"), rows)
        say()
    else:
        say(f"Nothing needs widening for {widened.stretch}.")
    if any(cost.after for cost in widened.costs.values()):
        say("The smallest error in one sensor that is caught, before → after", "bold")
        costs = widened.costs.items()
        rows = [(name, _figures(cost, "offset"), _figures(cost, "drift")) for name, cost in costs]
        table(("Sensor", "Offset, measured", "Drift, measured"), rows)
    if widened.basis:
        say(widened.basis)
    for note in widened.notes:
        say(f"\nNote: {note}", "yellow")
    if widened.warnings:
        say("\nWarning: be sure that the stretch holds no attack and no fault.", "bold red")
        for warning in widened.warnings:
            say(f"  {warning}", "red")
    if out is not None:
        say(f"\nWrote {out}")
    elif widened.changes:
        say("\nNothing was written. To keep this, add --out FILE, which may be the model itself.")


def _figures(cost: Cost, kind: str) -> str:
    texts = [
        "not measured"
        if found is None
        else f"none up to {found.largest:.3g}"
        if getattr(found, kind) is None
        else size(getattr(found, kind), digits=2)
        for found in (cost.before, cost.after)
    ]
    return f"{' → '.join(texts)} {cost.unit if cost.after else ''}".rstrip()
