"""Whether the signals that are left, when some are ignored, can still contradict the model."""

from collections.abc import Collection

from fmu_detector.design.automata import design
from fmu_detector.model.types import Automaton, Model


def can_contradict(model: Model, ignored: Collection[str]) -> bool:
    """By the model's structure alone. How sharp the checks are shows in the output ``blind``."""
    reals = {at for at, real in enumerate(model.reals) if real.name not in ignored}
    switches = {at for at, switch in enumerate(model.switches) if switch.name not in ignored}
    return any(_has_check(model, each, reals, switches) for each in model.automata)


def needed_for_drift(model: Model, ignored: Collection[str]) -> list[str]:
    """Those without which a steady-state filter's CUSUM tests pause."""
    tested = (e.tables for e in design(model) if any(m.cusum.channels for m in e.tables.modes))
    read = {at for tables in tested for at in tables.signals}
    needed = [real.name for at, real in enumerate(model.reals) if at in read]
    return [name for name in needed if name in ignored and "F" in model.settings.conflicts]


def _has_check(model: Model, automaton: Automaton, reals: set[int], switches: set[int]) -> bool:
    sensors = {relation.signal for mode in automaton.modes for relation in mode.outputs}
    sensors |= {each.signal for each in automaton.standstills}
    if sensors & reals:
        return True
    for virtual in automaton.virtuals:
        needed = (e.signal in (switches if e.is_switch else reals) for e in virtual.regressors)
        if virtual.signal in reals and all(needed):
            return True
    sensing = {trip.switch for trip in automaton.trips}
    sensing |= {edge[0] for each in automaton.transitions if each.guard for edge in each.edges}
    # In a learnt model, a state is no more than its own sensor's reading.
    if sensing & switches and not (model.fitted and model.nearest_rows):
        return True
    return _restricts(automaton, switches)


def _restricts(automaton: Automaton, switches: set[int]) -> bool:
    """Whether it rules out some levels of these switches, or some order of their edges."""
    named = sorted({switch for mode in automaton.modes for switch in mode.levels} & switches)
    if named and all(mode.levels.keys() >= set(named) for mode in automaton.modes):
        patterns = {tuple(mode.levels[at] for at in named) for mode in automaton.modes}
        return len(patterns) < 1 << len(named)
    return len({switch for switch, _ in automaton.watched()} & switches) > 1
