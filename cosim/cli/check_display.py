"""What ``check`` prints: the verdict, what needs attention, and on request the whole design."""

from dataclasses import asdict

from fmu_detector.analysis.applicability import Applicability
from fmu_detector.analysis.assumptions import Finding
from fmu_detector.analysis.check import Check, ModeCheck
from fmu_detector.model.types import Array, Model
from fmu_detector.phrases import abridged, counted

from ..results.wording import CONFLICT_IS, conflict_words
from . import figures_display
from .display import say

_LARGEST_GAIN = 36  # entries that are worth printing
_KEY = {
    "invariant": "the states that the plant can have in the mode",
    "guard": "the condition for leaving it, and the mode that follows",
    "gain": "the steady-state Kalman filter gain; a row for each state, a column for each sensor",
    "θ": "the bound on that filter's estimation error",
    "δ": "how far Conflict C predicts the state, to see whether it must leave the invariant",
    "dwell": "the time that the plant stays in the mode",
}


def show(model: Model, check: Check, verbose: bool = False) -> None:
    _show_verdict(model, check)
    urgent = [finding for finding in check.findings if finding.needs_attention]
    for finding in sorted(urgent, key=lambda finding: not finding.breaks_promise):
        say()
        _show_finding(finding)
    if check.measured and check.sudden_offsets:
        say()
        units = {real.name: real.unit for real in model.reals}
        figures_display.show(asdict(check.measured), check.sudden_offsets, units)
    if verbose:
        _show_design(model, check)
    else:
        rest = "Nothing else" if urgent else "Nothing"
        say(f"\n{rest} needs attention. --verbose lists the assumptions, conflicts and gains.")


def _show_verdict(model: Model, check: Check) -> None:
    interval = model.settings.false_alarm_interval
    broken = [each for each in check.findings if each.needs_attention and each.breaks_promise]
    if (model.derived or model.fitted) and len(broken) == 1:
        say(
            f"The promise of no false alarm is not proved for {model.name}: its bounds are "
            "empirical.",
            "bold yellow",
        )
    elif not check.promise_holds:
        say(f"The promise of no false alarm does not hold for {model.name}.", "bold red")
    elif interval and check.approximate_rate:
        say(
            "The promise holds in part: while the plant keeps to this model, and its noise is "
            f"independent and Gaussian or lighter-tailed, false alarms should be {interval:g} s "
            "apart or more on average. That rate is approximate, not proved, as the test for drift "
            "(Conflict F) runs on an extended Kalman filter.",
            "bold green",
        )
    elif interval:
        say(
            "The promise holds: while the plant keeps to this model, and its noise is independent "
            f"and Gaussian or lighter-tailed, false alarms are at least {interval:g} s apart on "
            "average.",
            "bold green",
        )
    else:
        say("The promise holds: no false alarm while the plant keeps to this model.", "bold green")


def _show_finding(finding: Finding) -> None:
    mark, colour = "ok" if finding.holds else "note", None
    if finding.needs_attention:
        mark, colour = ("FAILS", "red") if finding.breaks_promise else ("Warning", "yellow")
    say(f"  {mark:7} {finding.assumption}: {finding.detail}", colour)
    if not finding.holds:
        say(f"  {'':7} {finding.cost}")


def _show_design(model: Model, check: Check) -> None:
    settings = model.settings
    say(f"\nModel {model.name}", "bold")
    say(
        f"  states {len(model.states)}, Real signals {len(model.reals)}, "
        f"switches {len(model.switches)}, modes {len(check.modes)}"
    )
    say(
        f"  sample time {model.sample_time:g} s; inputs act "
        f"{'after' if model.input_acts_after else 'before'} their sample; "
        f"no alarm in the first {settings.settling * model.sample_time:g} s"
    )
    sets = ", ".join(f'"{kind}"' for kind in sorted(set(check.sets.values())))
    say(f'  detector.sets = {sets}; detector.lookahead = "{settings.lookahead}"')
    _show_conflicts(check.conflicts)
    say("\nAssumptions (a note is one that is not met, at no risk of a false alarm)", "bold")
    for finding in check.findings:
        if not finding.needs_attention:
            _show_finding(finding)
    _show_modes(check)
    if check.intermediate_region:
        say("\nWhere two modes' invariants overlap (the intermediate region)", "bold")
        for part in check.intermediate_region:
            say(f"  {part}")


def _show_conflicts(conflicts: dict[str, Applicability]) -> None:
    say(f"\n{CONFLICT_IS} These raise the alarm:", "bold")
    for letter, (modes, why_not) in conflicts.items():
        if modes:
            where = f", only in {abridged(list(modes))}; elsewhere {'; '.join(why_not)}"
            say(f"  {conflict_words(letter)}{where if why_not else ''}")
    if unused := {letter: each for letter, each in conflicts.items() if not each.modes}:
        say("These do not apply to this model:", "bold")
        for letter, each in unused.items():
            say(f"  {conflict_words(letter)}: {'; '.join(each.why_not)}")


def _show_modes(check: Check) -> None:
    used = set()
    for mode in check.modes:
        if mode.gain is not None and not mode.gain.size and not mode.guards:
            continue  # it holds only relations between signals
        name = f"{mode.name} of {mode.automaton}" if len(check.sets) > 1 else mode.name
        say(f"\nMode {name}", "bold")
        for term, text in _mode_rows(mode, name in check.conflicts["C"].modes):
            say(f"  {term:10} {text}")
            used.add(term)
    if used:
        say("\nKey to the modes", "bold")
        for term in (term for term in _KEY if term in used):
            say(f"  {term:10} {_KEY[term]}")


def _mode_rows(mode: ModeCheck, looks_ahead: bool) -> list[tuple[str, str]]:
    rows = [("invariant", mode.invariant), *(("guard", guard) for guard in mode.guards)]
    if mode.gain is not None and mode.theta:
        rows.append(("gain", _matrix(mode.gain)))
        rows.append(("θ", ", ".join(f"{name} {size:.3g}" for name, size in mode.theta.items())))
    if mode.varying:
        rows.append(("filter", "an extended Kalman filter, with a new gain and θ at each sample"))
    if looks_ahead:
        text = counted(mode.delta, "sample")
        if mode.formula_delta is not None:
            text += f" (the formula of Wang et al. gives {mode.formula_delta})"
        rows.append(("δ", text))
    if mode.shortest_stay is not None:
        rows.append(("dwell", f"at least {mode.shortest_stay:.6g} s"))
    return rows


def _matrix(matrix: Array) -> str:
    if matrix.size > _LARGEST_GAIN:
        return f"{matrix.shape[0]}×{matrix.shape[1]}"
    rows = (
        ", ".join(f"{x:.4f}" if 1e-3 < abs(x) < 1e3 else f"{x:.4g}" for x in row) for row in matrix
    )
    return "[" + ", ".join(f"[{row}]" for row in rows) + "]"
