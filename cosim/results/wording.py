"""A summary in words, for the terminal and the report alike."""

from collections.abc import Iterable
from typing import Any

from fmu_detector.model.conflicts import CONFLICTS
from fmu_detector.phrases import counted, listed

from .stamps import StampFormat

CONFLICT_IS = "A conflict is a sample whose signals contradict the plant's model."
ENDINGS = {  # of the demo
    "fail_safe": ("Alarm wired to fail_safe", "stops at"),
    "isolated": ("Controller on position_trusted", "goes on to"),
}
DEPARTURES = {
    1: "its state was outside the mode's invariant",
    2: "it took two transitions within one sample",
    3: "a switch did not give the edges of its transitions",
    4: "it did not start in the initial mode",
}
_TROUBLES = {
    "wrong step": "fell at or after a step that skipped a sample; use a step that divides "
    "the sample time",
    "input out of range": "had an input outside its range in the model",
    "unbounded": "left a state unbounded; measure it, or bound it in the invariant",
}


def percentage(share: float) -> str:
    """Never rounded up to all, nor down to none."""
    return f"{min(100 * share, 99.9) if share < 1 else 100:.3g}%"


def conflict_words(letters: Iterable[str]) -> str:
    return "; ".join(f"{CONFLICTS[letter].description} (Conflict {letter})" for letter in letters)


def judged_nothing(statuses: dict[str, int]) -> bool:
    return statuses["settling"] == sum(statuses.values())


def not_judged(detector: dict[str, Any]) -> list[str]:
    """Why the absence of an alarm may not show that all was well. Older summaries do not say."""
    if judged_nothing(detector["status"]):
        return ["no sample lies past the settling time"]
    return list(detector.get("not_judged", ()))


def joined_by_kind(warnings: Iterable[str]) -> list[str]:
    """Those that end in the same advice become one, which gives it once."""
    kinds: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        finding, _, advice = warning.rpartition(". ")
        kinds.setdefault(advice, []).append(finding)
    return [". ".join([*filter(None, findings), advice]) for advice, findings in kinds.items()]


def status_warnings(name: str, statuses: dict[str, int], transient: int) -> list[str]:
    """Unmeasured states may be unbounded for ``transient`` samples, as the observer converges."""
    total = sum(statuses.values())
    warnings = [
        f"{statuses[status]} of {counted(total, 'sample')} of {name} {trouble}."
        for status, trouble in _TROUBLES.items()
        if statuses[status] > (transient if status == "unbounded" and statuses["ok"] else 0)
    ]
    if judged_nothing(statuses):
        warnings.append(
            f"The settling time covers all of {name}'s {counted(total, 'sample')}, so nothing was "
            "judged."
        )
    return warnings


def unwatched(detector: dict[str, Any]) -> str:
    """What an all-clear must add about the signals that were ignored, if any."""
    names = detector.get("ignored")
    if not names:
        return ""
    return f"{listed(names)} {'were' if names[1:] else 'was'} ignored, and so not watched"


def incidents_of(detector: dict[str, Any]) -> tuple[list[dict[str, Any]], int]:
    """Those that are listed, and how many there were. An older summary has only episodes."""
    kind = "incident" if "incidents" in detector else "episode"
    return detector[f"{kind}s"], detector[f"{kind}_count"]


def verdict_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    when = StampFormat.of(summary).text

    def at(time: float | None, otherwise: str) -> str:
        return otherwise if time is None else f"at {when(time)}"

    rows: list[tuple[str, str]] = []
    for name, detector in summary["detectors"].items():
        episodes = detector["episodes"]
        first = [
            k[-1].upper()
            for k, time in detector["first"].items()
            if k != "residual_alarm" and episodes and time == episodes[0]["start"]
        ]
        cause = f": {conflict_words(first)}" if first else ""
        if not rows:
            rows.append(("Residual test", at(detector["first"]["residual_alarm"], "silent")))
        label = "Alarm" if len(summary["detectors"]) == 1 else f"Alarm of {name}"
        reasons = "; ".join(not_judged(detector))
        all_clear = ", but ".join(filter(None, ("none", unwatched(detector))))
        otherwise = f"not judged: {reasons}" if reasons else all_clear
        rows.append((label, at(detector["alarm_time"], otherwise) + cause))
    if "exact_alarm_time" in summary:
        found = at(summary["exact_alarm_time"], "none: a trajectory explains the log")
        if stopped := summary.get("exact_stopped"):
            found = "not known"
            if (until := stopped["explained_until"]) is not None:
                found += f", but after {when(until)}"
            found += f": the search stopped, as {stopped['reason']}"
        rows.append(("Earliest possible alarm", found))
    if (left := summary.get("left_model_time")) is not None:
        rows.append(("Plant left its model", at(left, "")))
    if summary.get("has_safety_requirement"):
        rows.append(("Safety violated", at(summary["safety_violation_time"], "never")))
    for key, (label, verb) in ENDINGS.items():
        if ending := summary.get(key):
            unsafe = ending["safety_violation_time"]
            outcome = "never violated" if unsafe is None else f"violated {at(unsafe, '')}"
            place = f"{ending['final_position']:.1f} m"
            rows.append((label, f"the train {verb} {place}, and safety is {outcome}"))
    return rows + [
        row for d in list(summary["detectors"].values())[:1] for row in _coverage_rows(d)
    ]


def _coverage_rows(detector: dict[str, Any]) -> list[tuple[str, str]]:
    """A run's signals are named only if they fall short. Older summaries have no coverage."""
    coverage = detector.get("coverage")
    if coverage is None:
        return []
    total, rows = coverage["samples"], []
    for name, signal in coverage["signals"].items():
        text = f"{percentage(signal['share'])} judged"
        if signal.get("held"):
            text += f" ({percentage(signal['held'] / total)} held from earlier rows)"
        if signal.get("ignored"):
            rows.append((f"  {name}", "ignored"))
        elif "column" in signal:
            rows.append((f"  {name}", f"{text}, from {signal['column']}{_changes(signal)}"))
        elif signal["share"] < 1:
            rows.append((f"  {name}", text))
    if units := coverage.get("time_units"):
        rows.append(("  time", f"converted from {listed(units)} to s"))
    return [("Coverage", f"{total - coverage['absent']} of {counted(total, 'sample')}"), *rows]


def _changes(signal: dict[str, Any]) -> str:
    """What became of a log's values on their way to the detector."""
    text = ""
    if conversions := signal.get("conversions"):
        units = listed([each["from"] for each in conversions])
        text += f", converted from {units} to {conversions[0]['to']}"
    if count := signal.get("superseded"):
        text += f"; {counted(count, 'value')} gave way to a later row with the same time"
    return text


def percent(share: dict[str, Any] | None) -> str:
    """A share with its count and its 95% confidence interval."""
    if share is None:
        return "–"
    low, high = (100 * end for end in share["interval"])
    return f"{share['count']}/{share['of']} ({low:.3g}–{high:.3g}%)"


def campaign_table(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    """The heading row, then a row for each detector."""
    rows: list[tuple[str, ...]] = [
        ("Detector", "Detected", "Median delay", "False alarms", "Unsafe before alarm")
    ]
    for name, each in summary["detectors"].items():
        delay = "–" if each["median_delay"] is None else f"{each['median_delay']:.4g} s"
        rows.append(
            (
                name,
                percent(each["detected"]),
                delay,
                percent(each["false_alarms"]),
                str(each["unsafe_before_alarm"]),
            )
        )
    return rows
