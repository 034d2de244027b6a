"""The sequences of modes that a log's switches allow."""

from typing import NamedTuple

import numpy as np

from ..design.automata import Design, latched_switches, real_tables
from ..errors import InputError
from ..model.samples import Samples
from ..model.types import Model
from ..runtime import tables
from ..runtime.events import Account, Events
from ..runtime.region import Region
from ..runtime.signals import Signals
from ..runtime.tracker import avoid_guards, measure

MOST_PATHS = 64


class Switch(NamedTuple):
    sample: int
    source: int
    transition: int  # its place among those that leave the source


class Path(NamedTuple):
    """From ``first_mode``, these switches agree with the log's events up to sample ``length``."""

    first_mode: int
    switches: tuple[Switch, ...]
    length: int


class _Walker(NamedTuple):
    mode: int
    account: Account
    first_mode: int
    switches: tuple[Switch, ...]


def mode_paths(
    model: Model, design: Design, samples: Samples, start: int, any_mode: bool
) -> list[Path]:
    """Every path from sample ``start`` on, with samples counted from there.

    Where there are several, those that one sample's readings rule out end at that sample. The
    last path standing ends only when its events do, so the caller's verdict on it is its own.
    """
    automaton, reals, latched = design.tables, real_tables(model), latched_switches(model)
    signals, events = Signals(len(reals), len(latched)), Events(automaton)
    first = range(len(automaton.modes)) if any_mode else automaton.initial_modes
    walkers = [_Walker(mode, Account(0), mode, ()) for mode in first]
    ended: list[Path] = []
    slack = [None] * len(samples.numbers) if samples.slack is None else samples.slack.T.tolist()
    for number, row in enumerate(samples.signals.T.tolist()):
        signals.number = number
        signals.read_switches(latched, row[len(reals) :], number > start)
        events.note(signals)
        if number <= start:  # as the detector does, trust nothing yet
            modes = sorted({*first, *(walker.mode for walker in walkers)})
            walkers = [_Walker(mode, Account(number), mode, ()) for mode in modes]
        children = [c for w in walkers for c in _children(automaton, events, signals, w, start)]
        if len(children) > 1 and number >= start:
            signals.read_reals(reals, row, slack[number], 0)
            children = [
                c for c in children if _fits(automaton, signals, c, number - start)
            ] or children
        if number >= start and (len(walkers) > 1 or not children):
            going = {(c.first_mode, c.switches[:cut]) for c in children for cut in (None, -1)}
            lost = (w for w in walkers if (w.first_mode, w.switches) not in going)
            ended += [Path(w.first_mode, w.switches, number - start) for w in lost]
        if len(children) > MOST_PATHS + len(automaton.modes):
            raise InputError(
                model.source,
                f"by {samples.times[number]:g} s the log fits more than {MOST_PATHS} sequences of "
                "modes, the limit of the exact method; use a shorter log",
            )
        walkers = children or (walkers if number < start else [])
        if not walkers:
            break
    whole = len(samples.numbers) - start
    paths = [Path(walker.first_mode, walker.switches, whole) for walker in walkers] + ended
    return sorted(paths, key=lambda path: -path.length)


def _children(
    automaton: tables.Automaton, events: Events, signals: Signals, walker: _Walker, start: int
) -> list[_Walker]:
    account, mode = walker.account, automaton.modes[walker.mode]
    if account.awaited >= 0:
        account = events.settle(account, signals)
        if account.awaited >= 0 and account.due <= signals.number:
            return []
    children = [walker._replace(account=account)] if events.stay(account, mode, signals) else []
    for place, transition in enumerate(mode.transitions):
        if (after := events.take(account, walker.mode, place, signals, True)) is not None:
            switch = Switch(signals.number - start, walker.mode, place)
            children.append(
                _Walker(transition.target, after, walker.first_mode, (*walker.switches, switch))
            )
    return children


def observed_box(automaton: tables.Automaton, mode: int, signals: Signals) -> Region | None:
    """Where one sample's readings and the invariant put the state, or None if they disagree."""
    count = len(automaton.states)
    box = Region([-np.inf] * count, [np.inf] * count, tables.BOX, 0)
    agree = box.cut_all(automaton.modes[mode].invariant) < 0
    return (
        box
        if agree and all(measure(box, s, signals) for s in automaton.modes[mode].sensors)
        else None
    )


def _fits(automaton: tables.Automaton, signals: Signals, walker: _Walker, sample: int) -> bool:
    switch = (
        walker.switches[-1] if walker.switches and walker.switches[-1].sample == sample else None
    )
    mode = switch.source if switch and not automaton.slices else walker.mode
    box = observed_box(automaton, mode, signals)
    if box is None:
        return False
    if switch is None:
        return sample == 0 or avoid_guards(box, automaton.modes[mode]) < 0
    return (
        bool(automaton.slices)
        or box.cut_all(automaton.modes[mode].transitions[switch.transition].guard) < 0
    )
