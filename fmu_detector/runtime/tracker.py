"""The set-membership filter: one set of states for each mode that the plant may be in."""

from math import inf

from . import evidence as cause
from . import local
from .crossing import Crossing
from .events import Account, Events
from .evidence import Evidence
from .region import Region, avoid_guards
from .signals import ROUNDING, Signals
from .tables import CONFLICT_D, CONFLICT_E, WINDOW, Automaton, Mode, Sensor, Strip, Transition
from .trips import Past, Range, confine

# How much of a sample an attempt to explain it uses.
EVENTS_ONLY, UNMEASURED, EVERYTHING = range(3)


class Candidate:
    """A mode that the plant may go on in, and where its state then lies.

    ``rested`` says that the state is outside every urgent guard.
    """

    __slots__ = ("account", "mode", "region", "rested")

    def __init__(self, mode: int, region: Region, account: Account, rested: bool = False) -> None:
        self.rested = rested
        self.mode = mode
        self.region = region
        self.account = account


class Tracker:
    """After ``advance``, ``occupied``, ``low`` and ``high`` describe the sample just judged.

    ``blind`` says that some reading would have passed with a gross offset.
    """

    __slots__ = (
        "blind", "candidates", "claims", "events", "evidence", "fresh", "high", "jumped", "low",
        "occupied", "pasts", "resetting", "started", "successors", "tables", "using",
    )  # fmt: skip

    def __init__(self, tables: Automaton) -> None:
        self.tables = tables
        self.events = Events(tables)
        self.evidence = Evidence()
        self.pasts = [Past(trip) for trip in tables.trips]
        self.claims: list[list[list[Range]]] = []
        self.candidates: list[Candidate] = []
        self.successors: list[Candidate] = []
        self.occupied: list[int] = []
        self.low: list[float] = []
        self.high: list[float] = []
        self.fresh = self.started = True
        self.jumped = self.resetting = self.blind = False
        self.using = EVERYTHING

    def admit(self, modes: tuple[int, ...] | range, number: int) -> None:
        """Add modes to the candidates, and forget all that is known of the state."""
        wanted = {*modes, *(candidate.mode for candidate in self.candidates)}
        self.candidates = [Candidate(m, self._anywhere(), Account(number)) for m in sorted(wanted)]
        self.fresh = True

    def advance(self, signals: Signals, with_sets: bool, tolerant: bool) -> int:
        """Judge a sample, and return the conflict found or 0.

        If ``tolerant``, a conflict is first taken for an outlier, whose readings are left out.
        """
        if signals.edges or self.events.pinned:
            self.events.note(signals)
        if self.pasts:
            self._hear_trips(signals)
        self.evidence.cause = cause.NONE
        self.started = self.fresh
        self.jumped = self.resetting or self.fresh
        conflict = 0
        if self._attempt(signals, EVERYTHING if with_sets else EVENTS_ONLY, True):
            self.evidence.cause = cause.NONE
            if not with_sets:
                self._start_afresh(signals)
        else:
            conflict = self._recover(signals, with_sets, tolerant)
        self.candidates = self.successors
        self.fresh = False
        return conflict

    def _hear_trips(self, signals: Signals) -> None:
        known, steady = not (self.fresh or self.resetting), True
        for candidate in self.candidates if self.tables.slices else ():
            for place, transition in enumerate(self.tables.modes[candidate.mode].transitions):
                if not transition.smooth and self._may_take(candidate, place, signals):
                    known, steady = (
                        known and not (transition.reset or _is_compound(transition)),
                        False,
                    )
        starts = [(each.mode, each.region) for each in self.candidates if known]
        for past in self.pasts:
            if self.fresh:
                past.forget()
            past.note(starts, steady, signals, self.tables.early)
        self.claims = [past.claims(signals.now, self.tables.early) for past in self.pasts]

    def _may_take(self, candidate: Candidate, place: int, signals: Signals) -> bool:
        return self.events.take(candidate.account, candidate.mode, place, signals, True) is not None

    def _recover(self, signals: Signals, with_sets: bool, tolerant: bool) -> int:
        if with_sets and tolerant and self._attempt(signals, UNMEASURED, True):
            return CONFLICT_D
        conflict = CONFLICT_D
        if not self._attempt(signals, EVENTS_ONLY, False):
            conflict = CONFLICT_E
            self._blame_switches(signals)
            self.jumped = True
            self._deposit_any_mode(signals)
        self._start_afresh(signals)
        for past in self.pasts:
            past.forget()
        return conflict

    def _blame_switches(self, signals: Signals) -> None:
        first = self.candidates[0]
        self.evidence.cause = cause.NONE
        if self.events.pinned or self.events.owed_by == signals.number:
            self.evidence.note(cause.EVENT, first.mode, self.events.unexplained_edge())
        else:
            mode = self.tables.modes[first.mode]
            switch = self.events.wrong_level(first.account.taken, mode, signals)
            self.evidence.note(cause.LEVEL, first.mode, switch)

    def _deposit_any_mode(self, signals: Signals) -> None:
        """After a forbidden event, go on in each mode that the switches' levels allow."""
        modes = self.tables.modes
        allowed = [
            index
            for index, mode in enumerate(modes)
            if self.events.wrong_level(signals.number, mode, signals) < 0
        ]
        for index in allowed or range(len(modes)):
            self._occupy(index, None)
            self._deposit(index, self._anywhere(), Account(signals.number))

    def _attempt(self, signals: Signals, using: int, credit: bool) -> bool:
        self.using = using
        self.successors = []
        self.occupied = []
        self.resetting = self.blind = False
        for candidate in self.candidates:
            account = candidate.account
            if account.awaited >= 0:
                account = self.events.settle(account, signals) if credit else Account(account.taken)
                if account.awaited >= 0 and account.due <= signals.number:
                    late = self.tables.modes[account.awaited_mode].transitions[account.awaited]
                    state = _first_state(late.guard[0]) if late.guard else -1
                    self.evidence.note(cause.LATE, account.awaited_mode, late.number, state)
                    continue
            if using == EVENTS_ONLY:
                self._follow_events(candidate.mode, account, signals, credit)
            elif self.tables.slices:
                self._advance_continuous(candidate, account, signals)
            else:
                self._advance_sampled(candidate, account, signals)
        return bool(self.successors)

    def _follow_events(self, index: int, account: Account, signals: Signals, credit: bool) -> None:
        mode = self.tables.modes[index]
        if self.events.stay(account, mode, signals):
            self._occupy(index, None)
            self._deposit(index, self._anywhere(), account)
        for place, transition in enumerate(mode.transitions):
            after = self.events.take(account, index, place, signals, credit)
            if after is not None:
                self._occupy(transition.target if self.tables.slices else index, None)
                self._deposit(transition.target, self._anywhere(), after)
                self._note_jump(transition)

    def _advance_sampled(self, candidate: Candidate, account: Account, signals: Signals) -> None:
        """The state is in the guard at the event's sample, and the mode changes after it."""
        index = candidate.mode
        mode = local.with_guards(self.tables, self.tables.modes[index], signals)
        region = self._predict(candidate, mode, signals)
        if not self._observe(region, index, mode, signals):
            return
        for place, transition in enumerate(mode.transitions):
            after = self.events.take(account, index, place, signals, True)
            if after is None:
                continue
            inside = region.copy()
            failed = inside.cut_all(transition.guard)
            if failed >= 0:
                if after.awaited == account.awaited and transition.edges:
                    self._blame(
                        cause.GUARD, index, transition.number, transition.guard[failed], inside
                    )
                continue
            self._occupy(index, inside)
            if transition.reset:
                inside = inside.step(transition.reset, signals.now)
            self._deposit(transition.target, inside, after)
            self._note_jump(transition)
        if self.events.stay(account, mode, signals) and self._keep_silent(region, index, mode):
            self._occupy(index, region)
            self._deposit(index, region, account)

    def _advance_continuous(self, candidate: Candidate, account: Account, signals: Signals) -> None:
        """The mode changed, if at all, at some instant since the last sample."""
        index = candidate.mode
        mode = local.with_guards(self.tables, self.tables.modes[index], signals)
        for place, transition in enumerate(mode.transitions):
            after = self.events.take(account, index, place, signals, True)
            if after is None:
                continue
            target = transition.target
            region = self._switch_between(candidate, mode, transition, signals)
            if region is None:
                if after.awaited == account.awaited and transition.edges and transition.guard:
                    start = candidate.region
                    self._blame(cause.GUARD, index, transition.number, transition.guard[0], start)
            elif self._observe(region, target, self.tables.modes[target], signals):
                self._occupy(target, region)
                self._deposit(target, region, after)
                self._note_jump(transition)
        if self.events.stay(account, mode, signals):
            region = self._predict(candidate, mode, signals)
            if self._observe(region, index, mode, signals) and (
                self.fresh or self._keep_silent(region, index, mode)
            ):
                self._occupy(index, region)
                self._deposit(index, region, account, not self.fresh)

    def _switch_between(
        self, candidate: Candidate, source: Mode, transition: Transition, signals: Signals
    ) -> Region | None:
        """The states at this sample, over every instant at which the transition can have fired."""
        if self.fresh or _is_compound(transition) or not self.tables.states:
            return self._anywhere()
        rested = candidate.rested and not any(each.thresholds for each in source.transitions)
        crossing = Crossing(self.tables, source, transition, signals.acting, rested)
        return crossing.arrive(candidate.region)

    def _predict(self, candidate: Candidate, mode: Mode, signals: Signals) -> Region:
        if self.fresh:
            return self._anywhere()
        return local.step(self.tables, mode, candidate.region, signals.acting)

    def _observe(self, region: Region, index: int, mode: Mode, signals: Signals) -> bool:
        """Cut by each reading and by the invariant."""
        dull, mode = [], local.with_sensors(self.tables, mode, region, signals.now)
        if self.using == EVERYTHING:
            for sensor in mode.sensors:
                low, high = region.extent(sensor.form.terms)
                radius = sensor.form.radius if mode.readout.nodes else 0.0
                dull.append(high - low + 2 * radius > sensor.blind_width)
                if not measure(region, sensor, signals):
                    self._blame_sensor(region, index, sensor, signals)
                    return False
        if region.enclosure and not self._correct(region, index, mode, signals, dull):
            return False
        if self.pasts and self.using == EVERYTHING and not self._trip(region, index, signals):
            return False
        failed = region.cut_all(mode.invariant)
        if failed >= 0:
            self._blame(cause.INVARIANT, index, failed, mode.invariant[failed], region)
        elif True in dull and not self.fresh:
            slack = signals.now.slack
            self.blind |= any(
                d and slack[s.signal] < inf for d, s in zip(dull, mode.sensors, strict=True)
            )
        return failed < 0

    def _trip(self, region: Region, index: int, signals: Signals) -> bool:
        """Cut by each switch that senses a quantity."""
        for past, claims in zip(self.pasts, self.claims, strict=True):
            trip = past.tables
            for why, ranges in zip((cause.TRIP_LEVEL, cause.TRIP_EDGE), claims, strict=False):
                if not confine(region, trip, ranges):
                    (low, high), terms = region.extent(trip.form.terms), trip.form.terms
                    least, most = local.shift(trip.form, signals.now, signals.now)
                    state, level = terms[0].column if terms else -1, past.levels[self.tables.early]
                    self.evidence.note(
                        why, index, trip.switch_index, state, (low + least, high + most), level
                    )
                    return False
        return True

    def _correct(
        self, region: Region, index: int, mode: Mode, signals: Signals, dull: list[bool]
    ) -> bool:
        """Hold the readings against the enclosure, and then the box."""
        assert region.enclosure is not None
        expected = region.enclosure.correct(mode, signals.now, self.using == EVERYTHING)
        for at, sensor in enumerate(mode.sensors if dull else ()):
            low, high = expected[at]
            dull[at] = dull[at] and not high - low <= sensor.blind_width
            if (value := signals.now.values[sensor.signal]) < low or value > high:
                self._note_reading(index, sensor, (low, high), value)
                return False
        return region.confine(*region.enclosure.bounds())

    def _keep_silent(self, region: Region, index: int, mode: Mode) -> bool:
        """Where no event is seen, the state is outside each guard that would force one."""
        failed = avoid_guards(region, mode)
        if failed >= 0:
            transition = mode.transitions[failed]
            if transition.edges:
                self._blame(cause.SILENCE, index, transition.number, transition.forced[0], region)
        return failed < 0

    def _blame(self, why: int, mode: int, subject: int, strip: Strip, region: Region) -> None:
        self.evidence.note(why, mode, subject, _first_state(strip), region.extent(strip.terms))

    def _blame_sensor(self, region: Region, mode: int, sensor: Sensor, signals: Signals) -> None:
        centre, radius = signals.now.centre_and_radius(sensor.form)
        low, high = region.extent(sensor.form.terms)
        allowed = low + (centre - radius), high + (centre + radius)
        self._note_reading(mode, sensor, allowed, signals.now.values[sensor.signal])

    def _note_reading(
        self, mode: int, sensor: Sensor, allowed: tuple[float, float], value: float
    ) -> None:
        state = sensor.form.terms[0].column if sensor.form.terms else -1
        self.evidence.note(cause.SENSOR, mode, sensor.signal, state, allowed, value)

    def glimpse(self, signals: Signals) -> Region:
        """A box from this sample's readings alone, leaving out those that contradict."""
        whole = None
        for index in self.occupied:
            region = self._anywhere().box() if self.tables.shape == WINDOW else self._anywhere()
            mode = self.tables.modes[index]
            for sensor in mode.sensors:
                measure(region, sensor, signals)
            for terms, low, high in mode.invariant:
                region.cut(terms, low, high)
            box = region.box()
            if whole is not None:
                box.merge(whole)
            whole = box
        assert whole is not None
        return whole

    def _start_afresh(self, signals: Signals) -> None:
        box = self.glimpse(signals)
        self.low, self.high = box.low, box.high
        if not self.resetting:
            for candidate in self.successors:
                candidate.region.low = self.low.copy()
                candidate.region.high = self.high.copy()

    def _anywhere(self) -> Region:
        count = len(self.tables.states)
        return Region([-inf] * count, [inf] * count, self.tables.shape, self.tables.capacity)

    def _note_jump(self, transition: Transition) -> None:
        if self.tables.slices:
            self.jumped = self.jumped or not transition.smooth
        elif transition.reset:
            self.resetting = True

    def _occupy(self, mode: int, region: Region | None) -> None:
        if region is not None:
            if self.occupied:
                self.low = list(map(min, self.low, region.low))
                self.high = list(map(max, self.high, region.high))
            else:
                self.low, self.high = region.low.copy(), region.high.copy()
        if mode not in self.occupied:
            self.occupied.append(mode)

    def _deposit(self, mode: int, region: Region, account: Account, rested: bool = False) -> None:
        for candidate in self.successors:
            if candidate.mode == mode:
                candidate.region.merge(region)
                candidate.account = candidate.account.merged(account)
                candidate.rested = candidate.rested and rested
                return
        self.successors.append(Candidate(mode, region, account, rested))


def _is_compound(transition: Transition) -> bool:
    return transition.number < 0 and len(transition.edges) > 1


def _first_state(strip: Strip) -> int:
    return strip.terms[0].column


def measure(region: Region, sensor: Sensor, signals: Signals) -> bool:
    """Cut by a reading, unless it is missing."""
    now = signals.now
    centre, radius = now.centre_and_radius(sensor.form)
    value = now.values[sensor.signal]
    radius += now.slack[sensor.signal] + ROUNDING * abs(value)
    if radius == inf:
        return True
    return region.cut(sensor.form.terms, (value - centre) - radius, (value - centre) + radius)
