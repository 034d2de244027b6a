"""What ``check`` prints."""

from fmu_detector.analysis.check import Check, ModeCheck
from fmu_detector.model.types import Array, Model

from ..results.wording import CONFLICT_IS, CONFLICT_KINDS
from .bounds_display import sudden_offsets
from .display import say

_LARGEST_GAIN = 36  # entries that are worth printing


def show(model: Model, check: Check) -> None:
    settings, counts = (
        model.settings,
        (len(model.states), len(model.reals), len(model.switches), len(check.modes)),
    )
    say(model.name, "bold")
    say("  states {}, Real signals {}, switches {}, modes {}".format(*counts))
    say(
        f"  a sample each {model.sample_time:g} s; inputs act "
        f"{'after' if model.input_acts_after else 'before'} "
        f"their sample; settling {settings.settling * model.sample_time:g} s"
    )
    say(f"  look-ahead {settings.lookahead}; sets {', '.join(sorted(set(check.sets.values())))}")
    say(f"\n{CONFLICT_IS} These raise the alarm:", "bold")
    for letter, words in CONFLICT_KINDS.items():
        say(f"  {words} (Conflict {letter})" + ("" if letter in settings.conflicts else ": off"))
    say("\nAssumptions", "bold")
    for finding in check.findings:
        mark, colour = (
            ("ok", None)
            if finding.holds
            else ("FAILS", "red")
            if finding.breaks_promise
            else ("no", "yellow")
        )
        say(f"  {mark:5} {finding.assumption}: {finding.detail}", colour)
        if not finding.holds:
            say(f"        {finding.cost}")
    for mode in check.modes:
        _show_mode(mode, len(check.sets) > 1)
    if check.intermediate_region:
        say(
            "\nIntermediate region (the rest of each invariant is its normal operating region)",
            "bold",
        )
        for part in check.intermediate_region:
            say(f"  {part}")
    if check.sudden_offsets:
        say()
        sudden_offsets(check.sudden_offsets, {real.name: real.unit for real in model.reals})
    if check.promise_holds and settings.false_alarm_interval:
        say(
            "\nThe promise holds: while the plant keeps to this model, and its noise is "
            "independent and Gaussian or lighter, false alarms are at least "
            f"{settings.false_alarm_interval:g} s apart on average.",
            "bold green",
        )
    elif check.promise_holds:
        say(
            "\nThe promise holds: no false alarm while the plant keeps to this model.", "bold green"
        )
    else:
        say("\nThe promise of no false alarm no longer holds; see FAILS above.", "bold red")


def _matrix(matrix: Array) -> str:
    if matrix.size > _LARGEST_GAIN:
        return f"{matrix.shape[0]}×{matrix.shape[1]}"
    return (
        "["
        + ", ".join(
            "[" + ", ".join(f"{x:.4f}" if 1e-3 < abs(x) < 1e3 else f"{x:.4g}" for x in row) + "]"
            for row in matrix
        )
        + "]"
    )


def _show_mode(mode: ModeCheck, several: bool) -> None:
    if mode.gain is not None and not mode.gain.size and not mode.guards:
        return  # it holds only relations between signals
    say(f"\nMode {mode.name}" + (f" of {mode.automaton}" if several else ""), "bold")
    say(f"  invariant  {mode.invariant}")
    for guard in mode.guards:
        say(f"  guard      {guard}")
    if mode.gain is not None and mode.theta:
        say(f"  gain       {_matrix(mode.gain)}")
        say("  θ          " + ", ".join(f"{name} {size:.3g}" for name, size in mode.theta.items()))
    formula = (
        "" if mode.formula_delta is None else f" (the paper's formula gives {mode.formula_delta})"
    )
    say(
        f"  δ          {mode.delta}{formula}"
        + ("" if mode.delta else ", so Conflict C does not apply")
    )
    if mode.shortest_stay is not None:
        say(f"  dwell      at least {mode.shortest_stay:.6g} s")
