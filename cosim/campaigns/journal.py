"""Each answer, appended as it arrives, so that a killed campaign loses nothing."""

import json
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from fmu_detector.documents import check_format
from fmu_detector.errors import InputError
from fmu_detector.files import write_text

from .runner import Answer

FORMAT = 1
_SYNC = 1.0  # seconds; bounds what a power cut can take


class Journal:
    """A line of JSON names the campaign, and each further line holds a job's name and answer."""

    def __init__(self, path: Path, identity: str) -> None:
        self.path, self.identity = path, identity
        self.answers: dict[str, Answer] = {}
        if not path.exists():
            self.forget([])
        head, *lines = path.read_bytes().split(b"\n")
        try:
            header = dict(json.loads(head))
        except (ValueError, TypeError):
            header = {}
        check_format(header, path, FORMAT)
        if header.get("campaign") != identity:
            raise InputError(
                path.parent,
                "holds the runs of another campaign, model, back end or release; choose "
                "another --out",
            )
        for line in lines:
            try:
                name, answer = json.loads(line)
            except (ValueError, TypeError):
                continue  # torn by a kill, so its job runs again
            self.answers[name] = answer

    def forget(self, names: list[str]) -> None:
        """Write the file anew, without these jobs' answers."""
        for name in names:
            del self.answers[name]
        lines = [{"format": FORMAT, "campaign": self.identity}, *self.answers.items()]
        write_text(self.path, "".join(json.dumps(line) + "\n" for line in lines))

    def record(self, answers: Iterable[tuple[str, Answer]]) -> Iterator[str]:
        with self.path.open("ab", buffering=0) as file:
            file.write(b"\n")  # ends a torn line
            synced = time.monotonic()
            for name, answer in answers:
                file.write(json.dumps([name, answer]).encode() + b"\n")
                self.answers[name] = answer
                if time.monotonic() - synced > _SYNC:
                    os.fsync(file.fileno())
                    synced = time.monotonic()
                yield name
