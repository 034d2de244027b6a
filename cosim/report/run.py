"""The report of a run or of a monitored log."""

from pathlib import Path
from typing import Any

from ..results.digest import Digest
from ..results.wording import CONFLICT_IS, conflict_words, not_judged, verdict_rows
from . import style
from .history import History
from .instant import Instant


def write_report(path: Path, summary: dict[str, Any], digests: dict[str, Digest]) -> None:
    """The first detector is drawn in full, and the others beside it."""
    names = [name for name, digest in digests.items() if digest.count]
    content: dict[str, Any] = {"pictures": [], "episodes": [], "rows": []}
    if names:
        main, own = digests[names[0]], summary["detectors"][names[0]]
        instant = Instant(main) if main.episodes else None
        history = History(main, instant.index if instant else 0)
        with style.styled():
            pictures = [
                history.signals(),
                history.residual(),
                history.timeline({k: digests[k] for k in names[1:]}),
            ]
            if instant:
                pictures += [instant.zoom(), instant.plane()]
        content = {
            "conflict_is": CONFLICT_IS,
            "conflict_words": conflict_words,
            "pictures": list(filter(None, pictures)),
            "episodes": own["episodes"],
            "unlisted": own["episode_count"] - len(own["episodes"]),
            "when": main.when,
            "rows": verdict_rows(summary),
            "not_judged": not_judged(own),
        }
    style.write_page(
        path,
        "run.html",
        name=summary["name"],
        description=summary["description"],
        warnings=summary["warnings"],
        **content,
    )
