"""Set-membership estimation of a hybrid plant, which finds Conflicts D and E.

For each mode q that the plant may be in, a set X_q holds every state that agrees with the model
and with all the samples so far. A sample does this to it:

    predict    X_q ← A·X_q + B·u + f ⊕ [−w, w]
    correct    X_q ← X_q ∩ {x : |y − C·x − D·u − c| ≤ v} ∩ invariant
    switch     reset(X_q ∩ guard) joins X_p, for each transition q → p that the switches allow
    stay       X_q ← X_q outside each urgent guard, if the switches allow staying

Every set is an outer bound, so the true state is never lost. An empty set rules its mode out. No
mode left is Conflict D, or Conflict E if the switches alone rule out every mode. The sets then
restart from this sample's readings.

Source: Schweppe, "Recursive state estimation: unknown but bounded errors and system inputs", IEEE
Trans. Automatic Control 13(1), 1968, for one mode. The cuts by the guards are ours.
"""

from math import inf

from ..affine import Linearisation
from ..sets.region import Region, avoid_guards
from ..signals import VAST, Signals
from ..tables import CONFLICT_D, CONFLICT_E, WINDOW, Automaton, Mode, Transition
from . import evidence as cause
from . import local, splitting
from .assumption import Assumption
from .correction import BLIND, EMPTY, Correction, blame, measure
from .crossing import Crossing
from .events import EventRecord, Events
from .evidence import Evidence
from .hypothesis import Hypothesis
from .sensing import sense
from .trips import Range, SwitchHistory

# What an attempt to explain a sample uses: the switches alone; the dynamics too; the readings too.
EVENTS_ONLY, UNMEASURED, EVERYTHING = range(3)
REVIEW = 8  # samples from one review of a varying automaton's sets to the next


class Tracker:
    """One automaton's hypotheses. After ``advance``, these describe the sample just judged:

    ``occupied``     the modes that are possible, and ``low``, ``high`` the box around their sets
    ``jumped``       the state did not follow one mode's step, so filters must restart
    ``resetting``    a reset takes effect before the next sample
    ``started``      nothing was known of the state before it
    ``blind``        some reading would have passed with a gross offset
    ``step``         the linearised step to it, if there was one set to take one from

    ``fresh`` says that nothing is known of the state before the next sample.
    """

    __slots__ = (
        "assumption",
        "blind",
        "events",
        "evidence",
        "fresh",
        "high",
        "histories",
        "hypotheses",
        "jumped",
        "low",
        "occupied",
        "reports",
        "resetting",
        "started",
        "step",
        "successors",
        "tables",
        "using",
    )  # fmt: skip

    def __init__(self, tables: Automaton) -> None:
        self.tables = tables
        self.events = Events(tables)
        self.evidence = Evidence()
        self.histories = [SwitchHistory(trip) for trip in tables.trips]
        self.reports: list[list[list[Range]]] = []
        self.hypotheses: list[Hypothesis] = []
        self.successors: list[Hypothesis] = []
        self.occupied: list[int] = []
        self.low: list[float] = []
        self.high: list[float] = []
        self.fresh = self.started = True
        self.jumped = self.resetting = self.blind = False
        self.using = EVERYTHING
        self.assumption = Assumption()
        self.step: Linearisation | None = None

    def admit(self, modes: tuple[int, ...] | range, number: int) -> None:
        """Add modes to the hypotheses, and forget all that is known of the state."""
        wanted = {*modes, *(hypothesis.mode for hypothesis in self.hypotheses)}
        self.hypotheses = [
            Hypothesis(m, self._anywhere(), EventRecord(number)) for m in sorted(wanted)
        ]
        self.assumption = Assumption()
        self.fresh = True

    def advance(self, signals: Signals, with_sets: bool, tolerant: bool) -> int:
        """Judge a sample, and return the conflict found or 0.

        ``tolerant`` says that k-out-of-n voting would not yet raise the alarm. A conflict is then
        reported all the same, but the sets go on without this sample's readings if they can.
        """
        if signals.edges or self.events.immediate:
            self.events.note(signals)
        if self.histories:
            self._read_trips(signals)
        self.evidence.cause = cause.NONE
        self.started = self.fresh
        self.jumped = self.resetting or self.fresh
        conflict = 0
        explained = self._attempt(signals, EVERYTHING if with_sets else EVENTS_ONLY, True)
        if self.assumption.radius:
            explained = self._try_assumption(signals, explained)
        if explained:
            self.evidence.cause = cause.NONE
            if not with_sets:
                self._restart(signals)
        else:
            conflict = self._recover(signals, with_sets, tolerant)
        self.hypotheses = self.successors
        if self.tables.unmeasured and with_sets and signals.number % REVIEW == 0:
            self._review(signals)
        self.fresh = False
        return conflict

    def _review(self, signals: Signals) -> None:
        """Split and join sets, and tighten one side of one unmeasured state, each in its turn."""
        if self.tables.pieces > 1:
            self.hypotheses = splitting.review(self.tables, self.hypotheses, signals.now)
        # A side's bound lasts as long as a window does.
        sides = 2 * len(self.tables.unmeasured)
        apart = REVIEW * max(self.tables.capacity.stages // (REVIEW * sides), 1)
        if signals.number % apart == 0:
            place, upper = divmod(signals.number // apart % sides, 2)
            for hypothesis in self.hypotheses:
                hypothesis.region.tighten(self.tables.unmeasured[place], bool(upper))

    def _try_assumption(self, signals: Signals, explained: bool) -> bool:
        """While an assumed start is on trial, nothing that rests on it is shown."""
        if not (explained and self.assumption.review(self.low, self.high, signals.number)):
            self.assumption.give_up(signals.number)
            self.fresh = self.started = self.jumped = True
            self.reports = [[] for _ in self.histories]
            for history in self.histories:
                history.forget()
            explained = self._attempt(signals, EVERYTHING, True)
            self.blind = True
        elif self.assumption.radius:
            box = self.reading_box(signals)
            self.low, self.high, self.blind, self.jumped = box.low, box.high, True, True
        return explained

    def _read_trips(self, signals: Signals) -> None:
        """Work out what each limit switch implies at this sample (see ``trips.py``).

        That needs the sets to be ``known`` since the last sample, and is tighter if ``one_flow``:
        no transition can have changed the dynamics since then.
        """
        known, one_flow = not (self.fresh or self.resetting), True
        for hypothesis in self.hypotheses if self.tables.slices else ():
            for place, transition in enumerate(self.tables.modes[hypothesis.mode].transitions):
                if not transition.smooth and self._may_take(hypothesis, place, signals):
                    known, one_flow = (
                        known and not (transition.reset or _is_compound(transition)),
                        False,
                    )
        starts = [(each.mode, each.region) for each in self.hypotheses if known]
        for history in self.histories:
            if self.fresh:
                history.forget()
            history.note(self.tables, starts, one_flow, signals)
        self.reports = [
            history.reports(signals.now, self.tables.early) for history in self.histories
        ]

    def _may_take(self, hypothesis: Hypothesis, place: int, signals: Signals) -> bool:
        return (
            self.events.take(hypothesis.record, hypothesis.mode, place, signals, True) is not None
        )

    def _recover(self, signals: Signals, with_sets: bool, tolerant: bool) -> int:
        if with_sets and tolerant and self._attempt(signals, UNMEASURED, True):
            return CONFLICT_D
        conflict = CONFLICT_D
        if not self._attempt(signals, EVENTS_ONLY, False):
            conflict = CONFLICT_E
            self._blame_switches(signals)
            self.jumped = True
            self._resume_in_any_mode(signals)
        self._restart(signals)
        for history in self.histories:
            history.forget()
        return conflict

    def _blame_switches(self, signals: Signals) -> None:
        first = self.hypotheses[0]
        self.evidence.cause = cause.NONE
        if self.events.immediate or self.events.pending_until == signals.number:
            self.evidence.note(cause.EVENT, first.mode, self.events.unexplained_edge())
        else:
            mode = self.tables.modes[first.mode]
            switch = self.events.wrong_level(first.record.taken, mode, signals)
            self.evidence.note(cause.LEVEL, first.mode, switch)

    def _resume_in_any_mode(self, signals: Signals) -> None:
        """After a forbidden event, go on in each mode that the switches' levels allow."""
        modes = self.tables.modes
        allowed = [
            index
            for index, mode in enumerate(modes)
            if self.events.wrong_level(signals.number, mode, signals) < 0
        ]
        for index in allowed or range(len(modes)):
            self._occupy(index, None)
            self._add_successor(index, self._anywhere(), EventRecord(signals.number))

    def _attempt(self, signals: Signals, using: int, anticipate: bool) -> bool:
        """Take each hypothesis through the sample, and return whether any survives.

        With ``anticipate``, a transition may fire before its late edge has arrived.
        """
        self.using = using
        self.successors = []
        self.occupied = []
        self.resetting = self.blind = False
        self.step = None
        for hypothesis in self.hypotheses:
            record = hypothesis.record
            if record.awaited >= 0:
                record = (
                    self.events.confirm(record, signals)
                    if anticipate
                    else EventRecord(record.taken)
                )
                if record.awaited >= 0 and record.due <= signals.number:
                    late = self.tables.modes[record.awaited_mode].transitions[record.awaited]
                    state = late.guard[0].terms[0].column if late.guard else -1
                    self.evidence.note(cause.LATE, record.awaited_mode, late.number, state)
                    continue
            if using == EVENTS_ONLY:
                self._follow_events(hypothesis.mode, record, signals, anticipate)
            elif self.tables.slices:  # events between samples
                self._advance_continuous(hypothesis, record, signals)
            else:
                self._advance_sampled(hypothesis, record, signals)
        return bool(self.successors)

    def _follow_events(
        self, index: int, record: EventRecord, signals: Signals, anticipate: bool
    ) -> None:
        mode = self.tables.modes[index]
        if self.events.stay(record, mode, signals):
            self._occupy(index, None)
            self._add_successor(index, self._anywhere(), record)
        for place, transition in enumerate(mode.transitions):
            after = self.events.take(record, index, place, signals, anticipate)
            if after is not None:
                self._occupy(transition.target if self.tables.slices else index, None)
                self._add_successor(transition.target, self._anywhere(), after)
                self._note_jump(transition)

    def _advance_sampled(
        self, hypothesis: Hypothesis, record: EventRecord, signals: Signals
    ) -> None:
        """The state is in the guard at the event's sample, and the mode changes after it."""
        index = hypothesis.mode
        mode = local.with_guards(self.tables, self.tables.modes[index], signals)
        region = self._predict(hypothesis, mode, signals)
        if not self._observe(region, index, signals):
            return
        for place, transition in enumerate(mode.transitions):
            after = self.events.take(record, index, place, signals, True)
            if after is None:
                continue
            inside = region.copy()
            failed = inside.cut_all(transition.guard)
            if failed >= 0:
                # Only an edge that was seen is evidence; an anticipated one is not.
                if after.awaited == record.awaited and transition.edges:
                    blame(
                        self.evidence,
                        cause.GUARD,
                        index,
                        transition.number,
                        transition.guard[failed],
                        inside,
                    )
                continue
            self._occupy(index, inside)
            if transition.reset:
                inside = inside.step(transition.reset, signals.now)
            self._add_successor(transition.target, inside, after)
            self._note_jump(transition)
        if self.events.stay(record, mode, signals) and self._avoid_guards(region, index, mode):
            self._occupy(index, region)
            self._add_successor(index, region, record, False, hypothesis.piece)

    def _advance_continuous(
        self, hypothesis: Hypothesis, record: EventRecord, signals: Signals
    ) -> None:
        """The mode changed, if at all, at some instant since the last sample."""
        index = hypothesis.mode
        mode = local.with_guards(self.tables, self.tables.modes[index], signals)
        for place, transition in enumerate(mode.transitions):
            after = self.events.take(record, index, place, signals, True)
            if after is None:
                continue
            target = transition.target
            region = self._switch_between(hypothesis, mode, transition, signals)
            if region is None:
                if after.awaited == record.awaited and transition.edges and transition.guard:
                    start = hypothesis.region
                    blame(
                        self.evidence,
                        cause.GUARD,
                        index,
                        transition.number,
                        transition.guard[0],
                        start,
                    )
            elif self._observe(region, target, signals):
                self._occupy(target, region)
                self._add_successor(target, region, after)
                self._note_jump(transition)
        if self.events.stay(record, mode, signals):
            region = self._predict(hypothesis, mode, signals)
            if self._observe(region, index, signals) and (
                self.fresh or self._avoid_guards(region, index, mode)
            ):
                self._occupy(index, region)
                self._add_successor(index, region, record, not self.fresh, hypothesis.piece)

    def _switch_between(
        self, hypothesis: Hypothesis, source: Mode, transition: Transition, signals: Signals
    ) -> Region | None:
        """The states at this sample, over every instant at which the transition can have fired."""
        if self.fresh or _is_compound(transition) or not self.tables.states:
            return self._anywhere()
        outside_guards = hypothesis.outside_guards and not any(
            each.thresholds for each in source.transitions
        )
        crossing = Crossing(self.tables, source, transition, signals.acting, outside_guards)
        return crossing.arrive(hypothesis.region)

    def _predict(self, hypothesis: Hypothesis, mode: Mode, signals: Signals) -> Region:
        if self.fresh:
            return self._anywhere()
        tables, start, acting = self.tables, hypothesis.region, signals.acting
        if not mode.state_equations.rows:
            return start.step(mode.step, acting, mode)
        step = local.linearised_step(tables, mode.state_equations, (start.low, start.high), acting)
        if self.using == EVERYTHING and (step is None or step.radius.max() >= VAST):
            step = (
                self.assumption.make(tables, mode.state_equations, start, acting, signals.number)
                or step
            )
        self.step = step if len(self.hypotheses) == 1 else None
        return local.follow(mode, start, step, acting)

    def _observe(self, region: Region, index: int, signals: Signals) -> bool:
        measured = self.using == EVERYTHING
        correction = Correction(
            self.tables, signals, self.evidence, self.histories, self.reports, measured
        )
        outcome = correction.apply(region, index)
        self.blind = self.blind or (outcome == BLIND and not self.fresh)
        return outcome != EMPTY

    def _avoid_guards(self, region: Region, index: int, mode: Mode) -> bool:
        """Where no event is seen, the state is outside each guard that would force one."""
        failed = avoid_guards(region, mode)
        if failed >= 0:
            transition = mode.transitions[failed]
            if transition.edges:
                blame(
                    self.evidence,
                    cause.SILENCE,
                    index,
                    transition.number,
                    transition.forced[0],
                    region,
                )
        return failed < 0

    def reading_box(self, signals: Signals) -> Region:
        """A box from this sample's readings alone, leaving out those that contradict."""
        whole = None
        for index in self.occupied:
            region = self._anywhere().box() if self.tables.shape == WINDOW else self._anywhere()
            mode = self.tables.modes[index]
            if mode.output_equations.rows:
                mode = sense(self.tables, mode, region, signals.now).mode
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

    def _restart(self, signals: Signals) -> None:
        box = self.reading_box(signals)
        self.low, self.high = box.low, box.high
        if not self.resetting:
            for hypothesis in self.successors:
                hypothesis.region.low = self.low.copy()
                hypothesis.region.high = self.high.copy()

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

    def _add_successor(
        self,
        mode: int,
        region: Region,
        record: EventRecord,
        outside_guards: bool = False,
        piece: int = 0,
    ) -> None:
        piece = 0 if self.fresh else piece
        for hypothesis in self.successors:
            if hypothesis.mode == mode and hypothesis.piece == piece:
                hypothesis.region.merge(region)
                hypothesis.record = hypothesis.record.merged(record)
                hypothesis.outside_guards = hypothesis.outside_guards and outside_guards
                return
        self.successors.append(Hypothesis(mode, region, record, outside_guards, piece))


def _is_compound(transition: Transition) -> bool:
    """It stands for several changes in one sample, after which the state is not known."""
    return transition.number < 0 and len(transition.edges) > 1
