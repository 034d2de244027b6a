"""Which transitions the switches allow: the discrete observer's rules.

With no skew, no delay and no missing sample, a transition needs exactly the edges just seen.
Otherwise an edge is *owed* a transition within a window, and a transition may be taken on *credit*
until its edges arrive. The accounts are kept loosely, which can delay an alarm but never causes it.
"""

from .signals import LONG_AGO, Signals
from .tables import Automaton, Mode, Transition


class Account:
    """One hypothesis' standing: its last event, and the transition whose edges it awaits."""

    __slots__ = ("awaited", "awaited_mode", "due", "taken")

    def __init__(self, taken: int, awaited_mode: int = -1, awaited: int = -1, due: int = 0) -> None:
        self.taken = taken
        self.awaited_mode = awaited_mode
        self.awaited = awaited
        self.due = due

    def merged(self, other: "Account") -> "Account":
        """The more lenient of two accounts."""
        taken = max(self.taken, other.taken)
        if (self.awaited_mode, self.awaited) != (other.awaited_mode, other.awaited):
            return Account(taken)
        return Account(taken, self.awaited_mode, self.awaited, max(self.due, other.due))


class Events:
    __slots__ = ("owed_by", "owed_edge", "owed_since", "pinned", "tables")

    def __init__(self, tables: Automaton) -> None:
        self.tables = tables
        self.pinned: list[int] = []
        self.owed_edge = -1
        self.owed_since = self.owed_by = LONG_AGO

    def note(self, signals: Signals) -> None:
        number, early, late = signals.number, self.tables.early, self.tables.late
        self.pinned = []
        for edge, since in signals.edges:
            if not self.tables.watched[edge]:
                continue
            if late == 0 and since == number:
                self.pinned.append(edge)
            elif self.owed_by < number:
                self.owed_edge, self.owed_since, self.owed_by = edge, since - late, number + early

    def unexplained_edge(self) -> int:
        return self.pinned[0] if self.pinned else self.owed_edge

    def settle(self, account: Account, signals: Signals) -> Account:
        """Clear the credit of a hypothesis whose edges have arrived."""
        transition = self.tables.modes[account.awaited_mode].transitions[account.awaited]
        earliest = account.due - self.tables.late - self.tables.early
        if all(signals.last_possible[edge] >= earliest for edge in transition.edges):
            return Account(account.taken)
        return account

    def stay(self, account: Account, mode: Mode, signals: Signals) -> bool:
        """May a hypothesis remain in its mode at this sample?"""
        return not self.pinned and self._accepts(account.taken, mode, signals)

    def take(
        self, account: Account, source: int, index: int, signals: Signals, credit: bool
    ) -> Account | None:
        """The account after a transition at this sample, or None if the switches rule it out."""
        tables, number = self.tables, signals.number
        transition: Transition = tables.modes[source].transitions[index]
        seen = True
        for edge in transition.edges:
            if signals.last_possible[edge] < number - tables.early:
                seen = False
        if not seen and not (credit and tables.late):
            return None
        if any(edge not in transition.edges for edge in self.pinned):
            return None
        shows = (
            transition.edges
            or tables.modes[source].levels != tables.modes[transition.target].levels
        )
        taken = number if shows else account.taken
        if not self._accepts(taken, tables.modes[transition.target], signals):
            return None
        if seen or account.awaited >= 0:
            return Account(taken, account.awaited_mode, account.awaited, account.due)
        return Account(taken, source, index, number + tables.late)

    def _accepts(self, taken: int, mode: Mode, signals: Signals) -> bool:
        if self.owed_by == signals.number and taken < self.owed_since:
            return False
        return not mode.levels or self.wrong_level(taken, mode, signals) < 0

    def wrong_level(self, taken: int, mode: Mode, signals: Signals) -> int:
        """The first switch whose level the mode rules out, or −1."""
        number, early, late = signals.number, self.tables.early, self.tables.late
        if late and taken >= number - late:
            return -1
        for switch, value in mode.levels:
            if signals.known_at[switch] != number or signals.levels[switch] == value:
                continue
            if not early or signals.last_possible[2 * switch + value] < number - early:
                return switch
        return -1
