"""Catches pulses on Boolean inputs that come and go between two samples."""

from .signals import PULSED


class Pulses:
    __slots__ = ("changes", "first", "levels")

    def __init__(self, first: int, count: int) -> None:
        self.first = first
        self.levels = [0.0] * count
        self.changes = [0] * count

    def watch(self, values: list[float]) -> None:
        seen = values[self.first : self.first + len(self.levels)]
        if seen != self.levels:
            for index, level in enumerate(seen):
                if level != self.levels[index]:
                    self.changes[index] += 1
            self.levels = seen

    def take(self) -> list[float]:
        """Each level, plus ``PULSED`` where it changed more than once since the last call."""
        if not any(self.changes):
            return self.levels
        pairs = zip(self.levels, self.changes, strict=True)
        self.changes = [0] * len(self.levels)
        return [level + PULSED if changes > 1 else level for level, changes in pairs]
