"""The report of a run or of a monitored log."""

from pathlib import Path
from typing import Any

from ..results.digest import Digest
from ..results.wording import (
    CONFLICT_IS,
    conflict_words,
    incidents_of,
    not_judged,
    unwatched,
    verdict_rows,
)
from . import style
from .instant import Instant
from .timeline import Timeline, suspects_label


def write_report(path: Path, summary: dict[str, Any], digests: dict[str, Digest]) -> None:
    """The first detector is drawn in full, and the others beside it."""
    names = [name for name, digest in digests.items() if digest.count]
    content: dict[str, Any] = {"pictures": [], "incidents": [], "rows": [], "plot": None}
    if names:
        main, own = digests[names[0]], summary["detectors"][names[0]]
        if main.episodes:
            instant = Instant(main)
            with style.styled():
                content["pictures"] = list(filter(None, (instant.zoom(), instant.plane())))
        content["incidents"], content["count"] = incidents_of(own)
        content |= {
            "plot": Timeline(main, {name: digests[name] for name in names[1:]}).plot(),
            "later": _later_episodes(content["incidents"], own["episodes"]),
            "conflict_is": CONFLICT_IS,
            "kinds": conflict_words(main.model.settings.conflicts),
            "suspects": list(map(suspects_label, main.incidents)),
            "when": main.when,
            "rows": verdict_rows(summary),
            "not_judged": not_judged(own),
            "unwatched": unwatched(own),
        }
    style.write_page(
        path,
        "run.html",
        name=summary["name"],
        description=summary["description"],
        warnings=summary["warnings"],
        **content,
    )


def _later_episodes(
    incidents: list[dict[str, Any]], episodes: list[dict[str, Any]]
) -> list[list[str]]:
    """Each incident's further evidence. Where incidents overlap, the latest takes an episode."""
    later: list[list[str]] = [[] for _ in incidents]
    for episode in episodes:
        time = episode["start"]
        own = [at for at, each in enumerate(incidents) if each["start"] <= time <= each["end"]]
        if own and incidents[own[-1]]["start"] < time:
            later[own[-1]].append(episode["explanation"])
    return later
