"""A finished run or monitored log, and its summary file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fmu_detector.detector import Columns
from fmu_detector.documents import check_format
from fmu_detector.errors import InputError
from fmu_detector.files import PathLike, read_head, write_text
from fmu_detector.version import __version__

from .digest import Digest
from .table import read_table
from .wording import status_warnings

FORMAT = 1


@dataclass(frozen=True)
class Result:
    """``summary`` is the content of the summary file at ``path``."""

    path: Path
    summary: dict[str, Any]

    @property
    def alarm_time(self) -> float | None:
        """The first alarm of the first detector, or None."""
        time: float | None = self.summary.get("alarm_time")
        return time

    def trace(self) -> Columns:
        """The trace's columns by name."""
        return read_table(self.path.with_name(self.summary["trace"]))


def heading(kind: str, name: str, description: str, trace: Path) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": __version__,
        "kind": kind,
        "name": name,
        "description": description,
        "trace": trace.name,
    }


def summarise(
    kind: str, name: str, description: str, trace: Path, digests: dict[str, Digest], **extra: Any
) -> dict[str, Any]:
    first = next(iter(digests.values()), None)
    detectors = {key: digest.summary() for key, digest in digests.items()}
    firsts = first.firsts if first else {}
    return {
        **heading(kind, name, description, trace),
        "alarm": "alarm" in firsts,
        "alarm_time": firsts.get("alarm"),
        "safety_violation_time": firsts.get("safety_violation"),
        **extra,
        "warnings": [
            w
            for key, d in detectors.items()
            for w in (
                *status_warnings(
                    key,
                    d["status"],
                    len(digests[key].model.states) + digests[key].coverage.transient,
                ),
                *digests[key].coverage.warnings(key),
            )
        ]
        + (first.warnings() if first else []),
        "detectors": detectors,
    }


def save_result(path: Path, summary: dict[str, Any]) -> Result:
    write_text(path, json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return Result(path, summary)


def load_result(path: PathLike) -> Result:
    """Open what ``run``, ``monitor`` or ``campaign`` wrote, by its folder or its summary file."""
    file = Path(path) / "summary.json" if Path(path).is_dir() else Path(path)
    try:
        summary = json.loads(read_head(file, 2**30))
    except (json.JSONDecodeError, UnicodeDecodeError):
        summary = None
    if not isinstance(summary, dict) or not {"format", "kind", "trace"} <= summary.keys():
        raise InputError(file, "is not a summary that fmu-detector wrote")
    check_format(summary, file, FORMAT)
    return Result(file, summary)
