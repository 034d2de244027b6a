"""One detector's verdicts, summarised as they stream past."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_detector.alarms.diagnosis import Incident, diagnosed, diagnosis_text
from fmu_detector.alarms.explanation import explain
from fmu_detector.alarms.incidents import Incidents, conflicting, quiet_samples
from fmu_detector.detector import Columns
from fmu_detector.fmi.detector_block import STATUSES
from fmu_detector.model.conflicts import CONFLICTS
from fmu_detector.model.samples import Samples, joined
from fmu_detector.model.types import Model

from .coverage import Coverage
from .overview import Overview
from .stamps import StampFormat
from .wording import DEPARTURES

MOST_EPISODES = 1000  # kept; further ones are only counted
CONTEXT = 2000  # samples kept either side of the first alarm, for its figures
FLAGS = (
    "alarm",
    *(f"conflict_{letter.lower()}" for letter in CONFLICTS),
    "residual_alarm",
    "safety_violation",
)

LEFT_MODEL = "left model"  # a column name that no port can have

Piece = tuple[Columns, Samples]


class Departure(NamedTuple):
    """A sample at which a simulated plant said that it was outside its model, and how."""

    number: int
    time: float
    how: int


@dataclass
class Episode:
    """A stretch of alarming conflicts. ``first`` and ``last`` are sample numbers."""

    first: int
    last: int
    start: float
    end: float
    explanation: str
    automaton: int  # the first in conflict
    conflicts: set[str] = field(default_factory=set)
    pieces: list[Piece] = field(default_factory=list)
    departure: "Departure | None" = None

    def window(self) -> tuple[Columns, Samples, int]:
        """The samples around the start, and the start's place among them."""
        names = self.pieces[0][0]
        columns = {
            name: np.concatenate([piece[name] for piece, _ in self.pieces]) for name in names
        }
        samples = joined([part for _, part in self.pieces])
        return columns, samples, int(np.searchsorted(samples.numbers, self.first))


class Digest:
    """Columns are the detector's outputs, and whatever is known of the truth beside them."""

    def __init__(self, model: Model, plots: bool = True, ignored: Collection[str] = ()) -> None:
        self.model, self.ignored = model, list(ignored)
        self._incidents = Incidents(model, ignored)
        self.overview = Overview(model) if plots else None
        self.stamps = StampFormat()
        self.coverage = Coverage(model, self.when, ignored)
        self.count = self.episode_count = 0
        self.statuses = np.zeros(len(STATUSES), np.int64)
        self.firsts: dict[str, float] = {}
        self.episodes: list[Episode] = []
        self.departure: Departure | None = None  # the first
        self._pending_departure: Departure | None = None  # the first that no conflict has followed
        self._recent: deque[Piece] = deque()
        self._last_conflict = -(2**50)

    def when(self, time: float) -> str:
        return self.stamps.text(time)

    def add(
        self, columns: Columns, samples: Samples, failed: NDArray[np.bool_] | None = None
    ) -> None:
        """``failed`` is the ``Judge``'s, where there is one."""
        if not len(samples.numbers):
            return
        if (own := self.model.free_name("conflict_f")) != "conflict_f":
            columns = columns | {"conflict_f": columns[own]}
        self.count += len(samples.numbers)
        self.statuses += np.bincount(columns["status"], minlength=len(STATUSES))
        self.coverage.add(samples, columns.get(self.model.free_name("blind")))
        for flag in FLAGS:
            if flag in columns and flag not in self.firsts and columns[flag].any():
                self.firsts[flag] = float(samples.times[columns[flag].argmax()])
        self._find_episodes(columns, samples)
        self._note_departures(columns, samples)
        left = columns[LEFT_MODEL] != 0 if LEFT_MODEL in columns else None
        self._incidents.add(columns, samples, failed, left)
        if self.overview is not None:
            ends = (end for case in self._incidents.cases for end in (case.first, case.last))
            self.overview.add(columns, samples, ends)
        for episode in self.episodes[:1]:
            _keep(episode, columns, samples)
        self._recent.append((columns, samples))
        while self._recent[0][1].numbers[-1] < samples.numbers[-1] - CONTEXT:
            self._recent.popleft()

    def _find_episodes(self, columns: Columns, samples: Samples) -> None:
        hits = np.flatnonzero(conflicting(columns))
        if not len(hits):
            return
        numbers, quiet = samples.numbers[hits], quiet_samples(self.model)
        fresh = np.diff(numbers, prepend=self._last_conflict) > quiet
        self._last_conflict = int(numbers[-1])
        starts = np.union1d([0], np.flatnonzero(fresh)).astype(int)
        for begin, end in zip(starts, [*starts[1:], len(hits)], strict=True):
            self.episode_count += bool(fresh[begin])
            if self.episode_count > MOST_EPISODES:
                continue
            if fresh[begin]:
                self._open_episode(columns, samples, int(hits[begin]))
            episode, rows = self.episodes[-1], hits[begin:end]
            episode.last, episode.end = (
                int(samples.numbers[rows[-1]]),
                float(samples.times[rows[-1]]),
            )
            episode.conflicts.update(
                k for k in CONFLICTS if columns[f"conflict_{k.lower()}"][rows].any()
            )

    def _note_departures(self, columns: Columns, samples: Samples) -> None:
        """Once the plant leaves its model, the estimate may exclude the true state for long.

        So the next episode is put down to that, however late it comes.
        """
        left = columns.get(LEFT_MODEL, np.zeros(len(samples.numbers), int))
        rows = np.flatnonzero(left)

        def first_after(number: int) -> Departure | None:
            at = rows[np.searchsorted(samples.numbers[rows], number, "right") :][:1].tolist()
            return next(
                (
                    Departure(int(samples.numbers[k]), float(samples.times[k]), int(left[k]))
                    for k in at
                ),
                None,
            )

        found = first_after(-1)
        self.departure, pending = self.departure or found, self._pending_departure or found
        for episode in self.episodes:
            if pending is not None and pending.number <= episode.last:
                if pending.number <= episode.first:
                    episode.departure = pending
                pending = first_after(episode.last)
        self._pending_departure = pending

    def _open_episode(self, columns: Columns, samples: Samples, at: int) -> None:
        number, time = int(samples.numbers[at]), float(samples.times[at])
        sentence = explain(
            self.model, self.when(time), {name: c[at] for name, c in columns.items()}
        )
        episode = Episode(
            number, number, time, time, sentence, int(columns["evidence_automaton"][at])
        )
        if not self.episodes:
            for piece in self._recent:
                _keep(episode, *piece)
        self.episodes.append(episode)

    @cached_property
    def incidents(self) -> list[Incident]:
        """Once all the samples are in."""
        return diagnosed(self._incidents)

    def warnings(self) -> list[str]:
        notes = []
        if self.departure is not None:
            notes.append(
                f"{self._departed(self.departure)}. An alarm that follows says nothing of the "
                "sensors; `fmu-detector check --verbose` shows the invariants that the plant "
                "is assumed to keep."
            )
        return notes

    def _departed(self, departure: Departure) -> str:
        return (
            f"The plant left its model at {self.when(departure.time)}: {DEPARTURES[departure.how]}"
        )

    def summary(self) -> dict[str, Any]:
        return {
            "model": self.model.name,
            "samples": self.count,
            "alarm": "alarm" in self.firsts,
            "alarm_time": self.firsts.get("alarm"),
            "first": {flag: self.firsts.get(flag) for flag in FLAGS[1:-1]},
            "status": dict(zip(STATUSES, self.statuses.tolist(), strict=True)),
            **self.coverage.summary(),
            "episode_count": self.episode_count,
            "episodes": [self._episode_summary(episode) for episode in self.episodes],
            "incident_count": self._incidents.count,
            "incidents": [self._incident_summary(incident) for incident in self.incidents],
        }

    def _diagnosis(self, incident: Incident) -> str:
        if not incident.excused or self.departure is None:
            return diagnosis_text(self.model, incident, self.when)
        own = (e.departure for e in self.episodes if e.first <= incident.first <= e.last)
        return f"{self._departed(next(own, None) or self.departure)}. No sensor is to blame."

    def _incident_summary(self, incident: Incident) -> dict[str, Any]:
        return {
            "start": incident.start,
            "end": incident.end,
            "suspects": [suspect.signal for suspect in incident.suspects],
            "weak": [suspect.signal for suspect in incident.suspects if suspect.weak],
            "pairs": incident.pairs,
            "explanation": explain(self.model, self.when(incident.start), incident.evidence),
            "diagnosis": self._diagnosis(incident),
        }

    def _episode_summary(self, episode: Episode) -> dict[str, Any]:
        """Its suspects are those of the incident that its first conflict is a part of."""
        incident, suspects = None, None
        for each in self.incidents:
            if each.first <= episode.last and episode.first <= each.last:
                is_own = episode.automaton in each.automata and each.first <= episode.first
                incident = each if is_own or incident is None else incident
        if incident:
            suspects = [
                {
                    "signal": suspect.signal,
                    "kind": suspect.kind,
                    "offset": (offset := suspect.errors and suspect.errors.at(episode.first))
                    and [x if math.isfinite(x) else None for x in offset],
                }
                for suspect in incident.suspects
                if not incident.pairs
            ]
        return {
            "start": episode.start,
            "end": episode.end,
            "conflicts": sorted(episode.conflicts),
            "explanation": episode.explanation,
            "suspects": suspects,
            "diagnosis": incident and self._diagnosis(incident),
            "diagnosis_cut_short": False,
        }


def _keep(episode: Episode, columns: Columns, samples: Samples) -> None:
    span = episode.first - CONTEXT, episode.first + CONTEXT + 1
    start, stop = np.searchsorted(samples.numbers, span).tolist()
    if start < stop:
        # Copies, so that the whole chunk can be freed.
        part = joined([samples.part(start, stop)])
        episode.pieces.append(({name: c[start:stop].copy() for name, c in columns.items()}, part))
