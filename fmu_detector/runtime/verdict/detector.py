"""One estimator: reads a sample, runs every automaton on it, and writes the verdict."""

from collections.abc import Sequence
from math import ceil, floor, inf, nan

from ..forms import box_extent, evaluate
from ..modes import evidence as cause
from ..modes.local import Box, within_limits
from ..modes.tracker import Tracker
from ..nonlinear.linearisation import linearise
from ..signals import HUGE, START_UP, Reading, Signals
from ..tables import CONFLICT_D, CONFLICT_F, DetectorTables, Mode, Periodic
from .alarm import Alarm
from .conflicts import paper_conflicts
from .cusum import CusumTest
from .extended import ExtendedObserver
from .observer import ESTIMATE_ROUNDING, Observer, middle
from .virtual import ReadingTests

OK, SETTLING, MISSING, WRONG_STEP, OUT_OF_RANGE, UNBOUNDED, BLIND, EXTRAPOLATING = range(8)
SEVERAL = 8
# Past this many missing samples in a row, starting again is as good as predicting, and cheaper.
LONGEST_GAP = 1000
# Bounds this far apart count as none.
WIDEST = 1e12


class Estimator:
    """``failed`` says which automata found a conflict at the last sample.

    Unless ``only`` is −1, it is the one automaton that is run.
    """

    __slots__ = (
        "alarm",
        "cusums",
        "extrapolating",
        "failed",
        "observers",
        "only",
        "quiet_until",
        "reading_tests",
        "shown",
        "signals",
        "start_up_until",
        "tables",
        "trackers",
        "unbounded",
        "was_alarmed",
    )  # fmt: skip

    def __init__(self, tables: DetectorTables) -> None:
        self.tables = tables
        self.signals = Signals(len(tables.reals), len(tables.latched), tables.delays)
        self.trackers = [Tracker(automaton) for automaton in tables.automata]
        self.observers = [
            ExtendedObserver(each) if each.varying else Observer(each) for each in tables.automata
        ]
        self.cusums = [CusumTest(automaton) for automaton in tables.automata]
        self.reading_tests = [ReadingTests(automaton) for automaton in tables.automata]
        self.alarm = Alarm(tables.votes, tables.window, tables.hold)
        self.failed, self.only = [False] * len(tables.automata), -1
        self.start_up_until = min(START_UP, tables.settling)
        self.quiet_until = tables.settling
        self.was_alarmed = self.unbounded = self.extrapolating = False
        self.shown = 0

    def expected(self, signal: int) -> tuple[float, float]:
        """An outer bound on what an honest sensor reads at the sample just judged."""
        trackers, now = [self.trackers[at] for at in self._judging()], self.signals.now
        ranges = [reading_range(each, signal, (each.low, each.high), now) for each in trackers]
        noise = self.tables.reals[signal].noise
        ranges += [
            self.reading_tests[at].reading_range(signal, noise, False) for at in self._judging()
        ]
        return max(low for low, _ in ranges), min(high for _, high in ranges)

    def judge(
        self,
        values: list[float],
        number: int,
        time: float,
        reals: Sequence[float],
        switches: Sequence[float],
        slack: Sequence[float] | None,
    ) -> None:
        """Judge sample ``number``. Samples skipped since the last call count as missing."""
        signals, ports = self.signals, self.tables.ports
        gap = number - signals.number - 1
        found, missed = 0, gap > LONGEST_GAP
        self.failed = [False] * len(self.trackers)
        if missed:
            self.restart(number, 0)
        elif gap > 0:
            blanks = [nan] * max(len(reals), len(switches))
            for blank in range(number - gap, number):
                found |= self._advance(values, blank, blanks, blanks[: len(switches)], None, found)
                missed = missed or signals.missing
        found |= self._advance(values, number, reals, switches, slack, found)

        self.alarm.advance(number, found != 0)
        values[ports.alarm] = 1.0 if self.alarm.up else 0.0
        if self.alarm.up and not self.was_alarmed:
            self.was_alarmed = True
            values[ports.alarm_time] = time
        if found or self.shown:
            self._show_conflicts(values, found)
        if signals.missing or missed:
            values[ports.status] = MISSING
        elif number < self.quiet_until:
            values[ports.status] = SETTLING
        elif signals.out_of_range:
            values[ports.status] = OUT_OF_RANGE
        elif self.unbounded:
            values[ports.status] = UNBOUNDED
        elif values[ports.blind]:
            values[ports.status] = BLIND
        else:
            values[ports.status] = EXTRAPOLATING if self.extrapolating else OK

    def restart(self, number: int, start_up: int) -> None:
        """Start again at sample ``number``, in any mode."""
        self.signals.number = number - 1
        self.signals.forget()
        self.start_up_until = number + start_up
        self.quiet_until = max(self.quiet_until, number + start_up)

    def _judging(self) -> range:
        return range(len(self.trackers)) if self.only < 0 else range(self.only, self.only + 1)

    def _advance(
        self,
        values: list[float],
        number: int,
        reals: Sequence[float],
        switches: Sequence[float],
        slack: Sequence[float] | None,
        found: int,
    ) -> int:
        tables, signals, ports = self.tables, self.signals, self.tables.ports
        starting = number <= self.start_up_until
        signals.number = number
        signals.read_reals(tables.reals, reals, slack, tables.input_acts_after, not starting)
        if tables.delays:
            signals.delay_inputs(tables.reals, tables.delays, number >= self.start_up_until)
        signals.read_switches(tables.latched, switches, not starting, tables.debounced)
        enabled = tables.conflicts if number >= self.quiet_until else 0
        with_sets = tables.conflicts & CONFLICT_D != 0
        tolerant = enabled != 0 and not self.alarm.would_rise(number)
        level = 0.0
        self.unbounded = self.extrapolating = blind = False
        several = len(self.trackers) > 1
        if several:
            self._clear_bounds(values)
        for index in self._judging():
            tracker, observer = self.trackers[index], self.observers[index]
            if starting:
                self._keep_starting(tracker, number)
            signals.count_timing(tables.reals, bool(tracker.tables.states))
            conflicts = tracker.advance(signals, with_sets, tolerant) & enabled
            blind = blind or tracker.blind
            outlier = tolerant and conflicts != 0
            if isinstance(observer, Observer):
                mode = observer.advance(tracker, signals, outlier)
            else:
                mode = observer.advance(tracker, signals, outlier, tables.confidence)
            if mode is not None:
                level = max(level, self._show_residuals(values, mode, observer))
                if mode.readers and enabled:
                    conflicts |= paper_conflicts(mode, observer, tracker, signals, enabled)
            if tables.conflicts & CONFLICT_F:
                conflicts |= self._test_cusum(index, conflicts != 0, enabled != 0, tolerant)
            if tracker.tables.virtuals or tracker.tables.standstills:
                conflicts |= self._test_readings(index, starting) & enabled
            if conflicts and not found:
                self._show_evidence(values, index, tracker)
            found |= conflicts
            self.failed[index] |= conflicts != 0
            occupied = tracker.occupied
            values[ports.modes + index] = occupied[0] + 1 if len(occupied) == 1 else 0
            self._show_bounds(values, tracker, observer, several)
        signals.count_timing(tables.reals, True)
        values[ports.blind] = 1.0 if blind else 0.0
        values[ports.residual_level] = level
        values[ports.residual_alarm] = 1.0 if level > 1 and number >= self.quiet_until else 0.0
        return found

    def _test_readings(self, index: int, starting: bool) -> int:
        tests = self.reading_tests[index]
        if starting:
            tests.forget()
            return 0
        failed = tests.advance(self.signals, self.trackers[index].evidence, self.alarm.up)
        self.extrapolating |= tests.extrapolating
        return CONFLICT_D if failed else 0

    def _test_cusum(self, index: int, conflict: bool, enabled: bool, tolerant: bool) -> int:
        tracker, observer, threshold = (
            self.trackers[index],
            self.observers[index],
            self.tables.drift_threshold,
        )
        cusum = observer if isinstance(observer, ExtendedObserver) else self.cusums[index]
        if isinstance(cusum, ExtendedObserver):
            found = not conflict and cusum.test(tracker, threshold)
        else:
            found = cusum.advance(tracker, self.signals, conflict, threshold)
            # It pauses while it lacks a value, so even one that is ignored is then missed.
            reals = (at for at in tracker.tables.signals if at < len(self.tables.reals))
            if cusum.group >= 0 and any(self.signals.ignored[at] for at in reals):
                self.signals.missing = True
        # Under k-out-of-n voting the sums are kept until they have raised the alarm.
        if not enabled or ((found or conflict) and not tolerant):
            cusum.forget()
        return CONFLICT_F if found and enabled else 0

    def _keep_starting(self, tracker: Tracker, number: int) -> None:
        """Trust nothing that start values have said of the state or the mode."""
        every_mode = range(len(tracker.tables.modes))
        unbroken = self.start_up_until <= START_UP
        tracker.admit(tracker.tables.initial_modes if unbroken else every_mode, number)

    def _show_residuals(
        self, values: list[float], mode: Mode, observer: Observer | ExtendedObserver
    ) -> float:
        """Write each residual, and return the largest as a share of its threshold."""
        now, first = self.signals.now, self.tables.ports.residuals
        level = 0.0
        for sensor in mode.sensors:
            signal, form, threshold = sensor.signal, sensor.form, sensor.threshold
            residual = now.values[signal] - evaluate(form, observer.estimate, now.values)
            if isinstance(observer, ExtendedObserver):
                threshold = observer.error(form.terms) + now.centre_and_radius(form)[1]
                threshold += now.slack[signal] + 1e-15
            else:
                if not self.signals.exact:
                    threshold += now.slack[signal] + now.centre_and_radius(form)[1] - form.radius
                if observer.enclosure:
                    threshold += observer.transient(form.terms)
            share = abs(residual) / (threshold + ESTIMATE_ROUNDING * abs(now.values[signal]))
            values[first + self.tables.residual_slots[signal]] = (
                residual if threshold < inf else 0.0
            )
            if share > level:
                level = share
        return level

    def _clear_bounds(self, values: list[float]) -> None:
        first = self.tables.ports.estimates
        for state in range(self.tables.state_count):
            values[first + 3 * state + 1] = -HUGE
            values[first + 3 * state + 2] = HUGE

    def _show_bounds(
        self,
        values: list[float],
        tracker: Tracker,
        observer: Observer | ExtendedObserver,
        several: bool,
    ) -> None:
        first = self.tables.ports.estimates
        converged = isinstance(observer, Observer) and observer.has_converged()
        for index, state in enumerate(tracker.tables.states):
            at = first + 3 * state
            low, high = tracker.low[index], tracker.high[index]
            estimate = observer.estimate[index]
            self.unbounded = self.unbounded or high - low >= WIDEST
            for periodic in tracker.tables.periodic:
                if periodic.state == index:
                    estimate, low, high = _on_any_turn(periodic, estimate, low, high)
            # While the observer converges, the bounds may know better.
            trusted = observer.group >= 0 and (converged or low <= estimate <= high)
            values[at] = estimate if trusted else middle(low, high)
            if high - low >= WIDEST:
                low, high = max(low, -HUGE), min(high, HUGE)
            if several and low <= values[at + 2] and high >= values[at + 1]:
                low, high = max(low, values[at + 1]), min(high, values[at + 2])
            values[at + 1] = low
            values[at + 2] = high

    def _show_evidence(self, values: list[float], index: int, tracker: Tracker) -> None:
        ports, evidence = self.tables.ports, tracker.evidence
        guarded = evidence.cause in (cause.SILENCE, cause.GUARD, cause.LATE)
        values[ports.culprits] = (
            tracker.tables.states[evidence.state] + 1 if evidence.state >= 0 else 0
        )
        values[ports.culprits + 1] = evidence.subject + 1 if guarded else 0
        values[ports.evidence : ports.evidence + 7] = (
            evidence.cause,
            index,
            evidence.mode,
            evidence.subject,
            max(evidence.low, -HUGE),
            min(evidence.high, HUGE),
            evidence.value,
        )

    def _show_conflicts(self, values: list[float], found: int) -> None:
        ports = self.tables.ports
        self.shown = found
        for bit in range(5):
            values[ports.conflicts + bit] = found >> bit & 1
        values[ports.drifting] = found >> 5
        if not found:
            values[ports.culprits] = values[ports.culprits + 1] = values[ports.evidence] = 0


def reading_range(tracker: Tracker, signal: int, box: Box, now: Reading) -> tuple[float, float]:
    """What a sensor can read from the states in a box, in any mode that is possible."""
    least, most = inf, -inf
    for mode in (tracker.tables.modes[index] for index in tracker.occupied):
        at = next((at for at, each in enumerate(mode.sensors) if each.signal == signal), None)
        if at is None:
            return -inf, inf
        if mode.output_equations.rows:
            rows = linearise(mode.output_equations, *within_limits(tracker.tables, *box), now)
            low, high = float(rows.low[at]), float(rows.high[at])
        else:
            low, high = box_extent(mode.sensors[at].form.terms, *box)
            centre, radius = now.centre_and_radius(mode.sensors[at].form)
            low, high = low + (centre - radius), high + (centre + radius)
        least, most = min(least, low), max(most, high)
    return (least, most) if least <= most else (-inf, inf)


def _on_any_turn(
    periodic: Periodic, estimate: float, low: float, high: float
) -> tuple[float, float, float]:
    """An angle's estimate and bounds. Its turn is not known, so they span all within its range."""
    _, period, least, most = periodic
    if high - low >= period:
        return estimate, least, most
    estimate += period * round(((low + high) / 2 - estimate) / period)
    lower = max(low + period * ceil((least - high) / period), least) if least > -inf else least
    upper = min(high + period * floor((most - low) / period), most) if most < inf else most
    if estimate < lower:
        estimate += period * ceil((lower - high) / period)
    elif estimate > upper:
        estimate += period * floor((upper - low) / period)
    return estimate, lower, upper
