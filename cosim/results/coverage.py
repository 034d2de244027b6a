"""How much of a run or a log the detector could judge, and where it could not."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmu_detector.model.samples import Samples
from fmu_detector.model.times import tidy_times
from fmu_detector.model.types import Model
from fmu_detector.phrases import counted, listed
from fmu_detector.runtime.signals import LONG_AGO, START_UP
from fmu_detector.runtime.verdict.detector import LONGEST_GAP

from .redundancy import can_contradict, needed_for_drift
from .wording import percentage

LASTING = 20  # blind samples; as many that are not blind end the stretch
LONG = 10  # samples in a gap
LEAST_SHARE = 0.2  # the share of samples below which a sensor is hardly judged
MOST_STRETCHES = 1000  # kept, the longest
_NAMED = 3  # stretches in a warning

Numbers = NDArray[np.int64]


class Stretches:
    """Runs of samples, each as its first, its last and its count. Those with fewer than
    ``shortest`` are dropped, and those at most ``join`` apart are one.
    """

    def __init__(self, shortest: int = 1, join: int = 1) -> None:
        self.shortest, self.join = shortest, join
        self._runs = np.zeros((0, 3), np.int64)
        self._closed = np.zeros(2, np.int64)  # the runs and samples that are counted but not kept

    def add(self, firsts: Numbers, lasts: Numbers) -> None:
        if not len(firsts):
            return
        runs = np.vstack([self._runs[-1:], np.column_stack([firsts, lasts, lasts - firsts + 1])])
        starts = np.flatnonzero(np.append(True, runs[1:, 0] - runs[:-1, 1] > self.join))
        ends = np.append(starts[1:], len(runs)) - 1
        runs = np.column_stack(
            [runs[starts, 0], runs[ends, 1], np.add.reduceat(runs[:, 2], starts)]
        )
        closed = np.vstack([self._runs[:-1], runs[:-1][runs[:-1, 2] >= self.shortest]])
        order = np.argsort(-closed[:, 2], kind="stable")
        dropped = closed[order[MOST_STRETCHES - 1 :], 2]
        self._closed += len(dropped), dropped.sum()
        self._runs = np.vstack([closed[np.sort(order[: MOST_STRETCHES - 1])], runs[-1:]])

    @property
    def runs(self) -> list[list[int]]:
        return [run for run in self._runs.tolist() if run[2] >= self.shortest]

    @property
    def count(self) -> int:
        return len(self.runs) + int(self._closed[0])

    @property
    def samples(self) -> int:
        return sum(run[2] for run in self.runs) + int(self._closed[1])


class Coverage:
    """A signal is judged at each sample past the settling time that has a value for it.

    So is a sensor with its own rate between two readings, until one is half a period overdue.
    An ``ignored`` signal is never judged, and never missed.
    """

    def __init__(
        self, model: Model, when: Callable[[float], str], ignored: Collection[str] = ()
    ) -> None:
        self.model, self.when = model, when
        self.ignored = [signal.name for signal in model.signals if signal.name in ignored]
        self._is_ignored = np.array([signal.name in ignored for signal in model.signals])
        self.explained = False  # another warning gives the cause of the samples that are absent
        self.judged = np.zeros(len(model.signals), np.int64)
        self.absent = Stretches()
        self.missing = [Stretches() for _ in model.signals]
        self.in_gaps = [Stretches(LONG) for _ in model.signals]  # counted in samples seen
        self.present = self.next = 0  # the samples seen, and the number after the last
        self.start = 0.0  # the time of sample 0
        self.blind = Stretches(join=LASTING)
        self.unexplained = Stretches(join=LASTING)  # blind, though no value was lately missing
        self.lost_at = LONG_AGO  # the last sample with a missing value
        self.heard_at = {at: LONG_AGO for at, real in enumerate(model.reals) if real.every > 1}

    def add(self, samples: Samples, blind: NDArray[Any] | None) -> None:
        numbers = samples.numbers
        if not self.present:
            self.start = float(samples.times[0] - numbers[0] * self.model.sample_time)
        skipped = np.diff(numbers, prepend=self.next - 1) - 1
        self.absent.add((numbers - skipped)[skipped > 0], numbers[skipped > 0] - 1)
        known = np.isfinite(samples.signals)
        for slow, before in self.heard_at.items():
            heard = np.maximum.accumulate(np.where(known[slow], numbers, before))
            self.heard_at[slow] = int(heard[-1])
            known[slow] = (
                2 * (numbers - np.maximum(heard, START_UP)) <= 3 * self.model.reals[slow].every
            )
        known[self._is_ignored] = True
        self.judged += np.count_nonzero(known & (numbers >= self.model.settings.settling), axis=1)
        for at in np.flatnonzero(~known.all(axis=1)):
            rows = np.flatnonzero(~known[at])
            self.missing[at].add(numbers[rows], numbers[rows])
            self.in_gaps[at].add(self.present + rows, self.present + rows)
        if blind is not None:
            self._add_blind(numbers, blind.astype(bool), (skipped > 0) | ~known.all(axis=0))
        self.present += len(numbers)
        self.next = int(numbers[-1]) + 1

    def _add_blind(self, numbers: Numbers, blind: NDArray[Any], lost: NDArray[Any]) -> None:
        self.blind.add(numbers[blind], numbers[blind])
        lost_at = np.maximum.accumulate(np.where(lost, numbers, self.lost_at))
        self.lost_at = int(lost_at[-1])
        lag = max(
            (r.every + r.dead_time / self.model.sample_time for r in self.model.reals), default=0
        )
        later = numbers[blind & (numbers - lost_at > LASTING + lag + 2 * self.transient)]
        self.unexplained.add(later, later)

    def not_judged(self) -> list[str]:
        """The reasons, if any, why the absence of an alarm does not show that all was well."""
        if self.ignored and not can_contradict(self.model, self.ignored):
            return [f"with {listed(self.ignored)} ignored, no signal can contradict the model"]
        shares, scarce = self.shares(), self.scarce()
        reasons = [f"{name} was judged at {percentage(shares[name])} of samples" for name in scarce]
        if len(reasons) > _NAMED:
            reasons[_NAMED - 1 :] = [f"{len(reasons) - _NAMED + 1} more sensors were hardly judged"]
        if 2 * self.blind.samples > self.present:
            reasons.append(f"it was blind at {self._share(self.blind)}")
        elif lapses := self._lapses():
            reasons.append(f"it fell blind {self._places(lapses)}")
        elif start := [r for r in self._first_blindness() if 2 * (r[1] - r[0]) > self.next]:
            reasons.append(f"it was blind again and again {self._places(start)}")
        return reasons

    def shares(self) -> dict[str, float]:
        span = max(self.next - self.model.settings.settling, 1)
        return {
            signal.name: 0.0
            if self._is_ignored[at] or self.heard_at.get(at) == LONG_AGO
            else int(self.judged[at]) / span
            for at, signal in enumerate(self.model.signals)
        }

    def scarce(self) -> list[str]:
        """The sensors, switches among them, that were hardly judged."""
        shares = self.shares()
        return [
            signal.name
            for signal, gaps in zip(self.model.signals, self.in_gaps, strict=True)
            if not (signal.is_input or signal.name in self.ignored)
            and (shares[signal.name] < LEAST_SHARE or 2 * gaps.samples > self.present)
        ]

    def warnings(self, name: str) -> list[str]:
        notes = []
        if needed := needed_for_drift(self.model, self.ignored):
            notes.append(
                f"The test for drift (Conflict F) needs {listed(needed)}, so {name} judged by the "
                "bounds alone there. To keep that test, take what is ignored out of the model."
            )
        if self.absent.samples and not self.explained:
            notes.append(
                f"{self.absent.samples} of {self.next} samples "
                f"{'is' if self.absent.samples == 1 else 'are'} absent, "
                f"{self._places(self.absent.runs, self.absent.count)}. "
                "The detector takes that as missing values."
            )
        alike: dict[str, list[str]] = {}
        for signal, missing, gaps in zip(
            self.model.signals, self.missing, self.in_gaps, strict=True
        ):
            if gaps.samples if self.explained else missing.samples:
                places = self._places(missing.runs, missing.count)
                text = f"{self._share(missing)}, {places}"
                alike.setdefault(text, []).append(signal.name)
        groups = [(listed(names), text) for text, names in alike.items()]
        who = "the detector" if name == "detector" else name
        if len(groups) == 1:
            ((everyone, text),) = groups
            notes.append(f"{everyone} had missing values at {text}, so {who} judged with less.")
        elif groups:
            everyone = listed([each for names in alike.values() for each in names])
            details = "; ".join(f"{names} at {text}" for names, text in groups[:_NAMED])
            if groups[_NAMED:]:
                details += "; the summary has the others"
            notes.append(f"{everyone} had missing values, so {who} judged with less: {details}.")
        return notes + self._blind_warnings(name)

    def _share(self, stretches: Stretches) -> str:
        return f"{stretches.samples} of {counted(self.present, 'sample')}"

    def _blind_warnings(self, name: str) -> list[str]:
        if self.blind.samples < (LASTING if self.explained else 1):
            return []
        advice = (
            "`fmu-detector bounds` shows which offsets the model lets it see"
            if 2 * self.blind.samples > self.present or self.blind.runs[-1][0] > self._start_up
            else "The observer had not yet converged"
        )
        return [
            f"{name} was blind at {self._share(self.blind)}, "
            f"{self._places(self.blind.runs, self.blind.count)}: a gross offset would have passed "
            f"there. {advice}."
        ]

    def summary(self) -> dict[str, Any]:
        signals = zip(self.shares().items(), self.missing, strict=True)
        return {
            "not_judged": self.not_judged(),
            "ignored": self.ignored,
            "coverage": {
                "samples": self.next,
                "absent": self.absent.samples,
                "gaps": self._listed(self.absent, LONG),
                "signals": {
                    name: {"share": share, "gaps": self._listed(missing, LONG)}
                    | ({"ignored": True} if name in self.ignored else {})
                    for (name, share), missing in signals
                },
            },
            "blind": {"samples": self.blind.samples, "stretches": self._listed(self.blind)},
        }

    @property
    def _start_up(self) -> int:
        """Blindness that begins by this sample belongs to the observer's initial transient."""
        return max(self.model.settings.settling, START_UP) + 2

    @property
    def transient(self) -> int:
        """The blind samples at the start, before the observer converged."""
        return sum(count for _, _, count in self._first_blindness())

    def _first_blindness(self) -> list[list[int]]:
        return [run for run in self.blind.runs[:1] if run[0] <= self._start_up]

    def _lapses(self) -> list[list[int]]:
        """Blindness after the observer converged: if missing values caused it, only where it lasts.

        The transient after a long gap does not count.
        """
        runs = self.blind.runs
        restarts = [last for _, last, count in self.absent.runs if count > LONGEST_GAP]
        transient = self.transient
        lasting = [
            [first, last, count]
            for first, last, count in runs
            if first > self._start_up
            and count >= max(LASTING, (last - first) / 2)
            and (count > 2 * transient or all(abs(first - at) > self._start_up for at in restarts))
        ]
        converged = max((last for _, last, _ in self._first_blindness()), default=-1)
        return lasting or [run for run in self.unexplained.runs if run[0] > converged]

    def _time(self, number: int) -> float:
        period = self.model.sample_time
        return float(tidy_times(np.array([self.start + number * period]), period)[0])

    def _listed(self, stretches: Stretches, shortest: int = 1) -> list[dict[str, Any]]:
        return [
            {"start": self._time(first), "end": self._time(last), "samples": count}
            for first, last, count in stretches.runs
            if count >= shortest
        ]

    def _places(self, runs: list[list[int]], count: int = 0) -> str:
        """The longest runs, in words."""
        longest = sorted(sorted(runs, key=lambda run: -run[2])[:_NAMED])
        ends = ([self.when(self._time(number)) for number in run[:2]] for run in longest)
        places = [
            f"at {first}" if first == last else f"from {first} to {last}" for first, last in ends
        ]
        if more := max(count, len(runs)) - len(places):
            places.append(f"in {counted(more, 'more stretch')}")
        return listed(places)
