"""What the commands print. Users' text is never read as markup."""

import math
import shlex
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table

from fmu_detector.phrases import counted

from ..results.stamps import StampFormat
from ..results.wording import ENDINGS, campaign_table, incidents_of, verdict_rows

if TYPE_CHECKING:
    from fmu_detector.fmi.export import Export
    from fmu_detector.learning.fit.fitting import Fit

    from ..results.result import Result

_MOST_INCIDENTS = 10
_QUIET_PROGRESS = 5.0  # seconds between lines where there is no terminal

console = Console(markup=False, highlight=False, emoji=False)


def say(text: str = "", style: str | None = None) -> None:
    console.print(text, style=style, soft_wrap=True)


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_header=any(headings), pad_edge=False, show_edge=False)
    for heading in headings:
        grid.add_column(heading, overflow="fold")
    for row in rows:
        grid.add_row(*row)
    console.print(grid)


def _incidents(finished: "Result", most: int) -> None:
    for detector in list(finished.summary["detectors"].values())[:1]:
        incidents, count = incidents_of(detector)
        when = StampFormat.of(finished.summary).text
        for incident in incidents[:most]:
            say(f"\nAlarm: {incident['explanation']}.", "bold red")
            if incident["diagnosis"]:
                say(incident["diagnosis"])
            if most > 1 and (end := when(incident["end"])) != when(incident["start"]):
                say(f"Its last conflict is at {end}.")
        if count > most > 1:
            more = counted(count - most, "more incident is", "more incidents are")
            say(f"\n{more} in the summary.")
    for warning in finished.summary["warnings"]:
        say(f"\nWarning: {warning}", "yellow")


def _written(finished: "Result", report: bool) -> None:
    summary = finished.path
    page = summary.with_name(summary.name.removesuffix("summary.json") + "report.html")
    files = [summary.with_name(finished.summary["trace"]), summary, *([page] if report else [])]
    say("\nWrote " + ", ".join(map(str, files)))


def result(finished: "Result", report: bool) -> None:
    table(("", ""), verdict_rows(finished.summary))
    _incidents(finished, _MOST_INCIDENTS)
    _written(finished, report)


def demo(finished: "Result") -> None:
    rows = dict(verdict_rows(finished.summary))
    say(f"{finished.summary['description']}.\n")
    names = {
        "Residual test": "Residual test",
        "The paper's detector": "Alarm of paper",
        "Ours": "Alarm of detector",
    }
    table(("Detector", "Alarm"), [(name, rows[key]) for name, key in names.items()])
    _incidents(finished, 1)
    say(f"\nWith no response, safety is violated {rows['Safety violated']}.")
    for label, _ in ENDINGS.values():
        say(f"With the {label[0].lower()}{label[1:]}, {rows[label]}.", "green")
    _written(finished, True)


def starter(model: Path, scenario: Path) -> None:
    say(f"Wrote {model} and {scenario}. Next:")
    say(f"  fmu-detector check {shlex.quote(str(model))}")
    say(f"  fmu-detector run {shlex.quote(str(scenario))} --out results")


def exported(export: "Export") -> None:
    say(f"Wrote {export.path}")
    for need in export.needs:
        say(f"  {need}")


def fitted(fit: "Fit", out: Path) -> None:
    say(f"Fitted to {fit.fitted_samples} samples, and checked on {fit.held_out_samples} more.")
    if fit.held_out_conflicts:
        ending = "in the whole log" if fit.remaining_conflicts else "after widening the bounds"
        say(
            f"{counted(fit.held_out_conflicts, 'of those was', 'of those were')} in conflict; "
            f"{counted(fit.remaining_conflicts, 'remains', 'remain')} {ending}.",
            "yellow",
        )
    else:
        say("None of those was in conflict.")
    for note in fit.notes:
        say(f"Note: {note}")
    say(
        "Fitted bounds are empirical, not proved: a plant that strays further than in this log "
        "raises the alarm."
    )
    say(f"Wrote {out}")


@contextmanager
def staged_progress(what: str = "") -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal, and anywhere else a line for each stage and now and then.

    The function that it gives takes the stage, and its parts done and in all. Work that has no
    stages passes "" and names its parts by ``what``.
    """
    errors = Console(stderr=True, markup=False, highlight=False)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(what.capitalize())
        printed: dict[str, tuple[float, int]] = {}  # each stage's last line: its time and count

        def advance(stage: str, done: int, total: int) -> None:
            bar.update(task, description=stage or None, completed=done, total=total)
            last_time, last_done = printed.get(stage, (-math.inf, -1))
            is_due = time.monotonic() - last_time >= _QUIET_PROGRESS
            if stage:  # the next stage's line shows that this one has ended
                line = f"{stage}: {done} of {total}" if done else f"{stage}..."
                is_due &= done < total
            else:
                line = f"{done} of {total} {what}"
                is_due |= last_done != done == total
            if bar.disable and is_due:
                errors.print(line)
                printed[stage] = time.monotonic(), done

        yield advance


@contextmanager
def progress(what: str = "runs") -> Iterator[Callable[[int, int], None]]:
    with staged_progress(what) as advance:
        yield partial(advance, "")


def campaign(finished: "Result") -> None:
    headings, *rows = campaign_table(finished.summary)
    table(headings, rows)
    for warning in finished.summary["warnings"]:
        say(f"Warning: {warning}", "yellow")
    for unmet in finished.summary["unmet"]:
        say(f"Requirement not met: {unmet}", "bold red")
    _written(finished, True)
