"""The sequences of modes that a log's switches allow, as a trellis with a layer for each sample.

It follows the runtime's discrete observer, but keeps apart the hypotheses that the runtime merges.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..design.automata import Design, latched_switches, real_tables
from ..design.switches import debounced_switches
from ..model.samples import Samples
from ..model.types import Model
from ..runtime import tables
from ..runtime.modes.correction import measure
from ..runtime.modes.events import EventRecord, Events
from ..runtime.sets.region import Region, avoid_guards
from ..runtime.signals import LONG_AGO, Signals

STAY = -1


class Jump(NamedTuple):
    """A transition that is taken."""

    sample: int
    source: int
    transition: int  # its place among those that leave the source


class Path(NamedTuple):
    """From ``first_mode``, these jumps agree with the log's events up to sample ``length``."""

    first_mode: int
    jumps: tuple[Jump, ...]
    length: int


class Node(NamedTuple):
    """A mode, with the fields of its ``EventRecord``."""

    mode: int
    record: tuple[int, int, int, int]


Layer = dict[Node, list[tuple[int, Node]]]  # each node's moves: a transition's place, or STAY


class Trellis:
    """Paths from sample ``start`` on, with samples counted from there. It grows on demand.

    Where there are several moves, those that one sample's readings rule out are left out. The
    readings never remove all of them: that verdict is left to the caller's linear program.
    """

    def __init__(self, model: Model, design: Design, samples: Samples, start: int) -> None:
        self.layers: list[Layer] = []
        self.branchings = [0]  # how many of the layers before each sample hold a choice
        self._coming = _layers(model, design.tables, samples, start)

    def layer(self, sample: int) -> Layer:
        while len(self.layers) <= sample:
            self.layers.append(layer := next(self._coming, {}))
            self.branchings.append(self.branchings[-1] + (sum(map(len, layer.values())) > 1))
        return self.layers[sample]

    def has_choice(self, start: int, stop: int) -> bool:
        self.layer(stop - 1)
        return self.branchings[stop] > self.branchings[start]

    def paths(self, length: int, most: int) -> list[Path] | None:
        """Every path of that length, or None if more than ``most`` are ever open."""
        prefixes = [(node, Path(node.mode, (), length)) for node in self.layer(0)]
        for sample in range(length):
            prefixes = [
                (
                    after,
                    path if place == STAY else _extended(path, Jump(sample, node.mode, place)),
                )
                for node, path in prefixes
                for place, after in self.layer(sample)[node]
            ]
            if len(prefixes) > most:
                return None
        return [path for _, path in prefixes]


def _extended(path: Path, jump: Jump) -> Path:
    return path._replace(jumps=(*path.jumps, jump))


def _layers(
    model: Model, automaton: tables.Automaton, samples: Samples, start: int
) -> Iterator[Layer]:
    reals, latched = real_tables(model), latched_switches(model)
    signals, events = Signals(len(reals), len(latched)), Events(automaton)
    first = automaton.initial_modes
    debounced = debounced_switches(model)
    nodes: list[Node] = []
    for number, column in enumerate(samples.signals.T):
        row, signals.number = column.tolist(), number
        signals.read_switches(latched, row[len(reals) :], number > start, debounced)
        events.note(signals)
        if number <= start:  # these may be a host's start values, which the detector ignores too
            modes = sorted({*first, *(node.mode for node in nodes)})
            nodes = [Node(mode, (number, -1, -1, 0)) for mode in modes]
        moves = [(node, *move) for node in nodes for move in _moves(events, signals, node)]
        if len(moves) > 1 and number >= start:
            slack = None if samples.slack is None else samples.slack[:, number].tolist()
            signals.read_reals(reals, row, slack, 0)
            moves = [
                m for m in moves if _is_consistent(automaton, signals, *m, number - start)
            ] or moves
        if number >= start:
            layer: Layer = {node: [] for node in nodes}
            for node, place, after in moves:
                layer[node].append((place, after))
            yield layer
        if moves or number >= start:
            nodes = list(dict.fromkeys(after for _, _, after in moves))


def _moves(events: Events, signals: Signals, node: Node) -> Iterator[tuple[int, Node]]:
    record, mode = EventRecord(*node.record), events.tables.modes[node.mode]
    if record.awaited >= 0:
        record = events.confirm(record, signals)
        if record.awaited >= 0 and record.due <= signals.number:
            return
    if events.stay(record, mode, signals):
        yield STAY, _node(events, signals, node.mode, record)
    for place, transition in enumerate(mode.transitions):
        if (after := events.take(record, node.mode, place, signals, True)) is not None:
            yield place, _node(events, signals, transition.target, after)


def _node(events: Events, signals: Signals, mode: int, record: EventRecord) -> Node:
    """Round an old event's time down to the last one that matters, so that equal nodes merge."""
    taken, late = record.taken, events.tables.late
    if taken <= signals.number - late:
        marks = [known + 1 - late for known in signals.known_at]
        marks += [events.pending_since] if events.pending_until > signals.number else []
        taken = max((mark for mark in marks if mark <= taken), default=LONG_AGO)
    return Node(mode, (taken, record.awaited_mode, record.awaited, record.due))


def observed_box(automaton: tables.Automaton, mode: int, signals: Signals) -> Region | None:
    """Where one sample's readings and the invariant put the state, or None if they disagree."""
    count = len(automaton.states)
    box = Region([-np.inf] * count, [np.inf] * count)
    agree = box.cut_all(automaton.modes[mode].invariant) < 0
    return (
        box
        if agree and all(measure(box, s, signals) for s in automaton.modes[mode].sensors)
        else None
    )


def _is_consistent(
    automaton: tables.Automaton, signals: Signals, node: Node, place: int, after: Node, sample: int
) -> bool:
    mode = after.mode if automaton.slices else node.mode
    box = observed_box(automaton, mode, signals)
    if box is None:
        return False
    if place == STAY:
        return sample == 0 or avoid_guards(box, automaton.modes[mode]) < 0
    return bool(automaton.slices) or box.cut_all(automaton.modes[mode].transitions[place].guard) < 0
