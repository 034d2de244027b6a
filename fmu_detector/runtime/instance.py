"""A block with its clock and its port values: what each back end wraps as an FMU."""

from math import inf
from typing import Protocol

from .clock import TOLERANCE, Clock

LONGEST = 1e8  # samples in one step of the host


class Block(Protocol):
    """Ports, state and a step. Methods that return a number name a message; 0 is none."""

    def start(self, values: list[float]) -> int:
        """Read the parameters and set the first outputs. A message here is an error."""

    def watch(self, values: list[float]) -> None:
        """See the inputs at each of the host's steps, sample or not."""

    def sample(self, values: list[float], clock: Clock, on_time: bool) -> int:
        """Take the clock's next sample. Unless ``on_time``, the host stepped over it."""

    def publish(self, values: list[float]) -> None:
        """The host has reached the end of the last sample's interval."""


class Instance:
    __slots__ = ("block", "clock", "notices", "pending", "said", "values")

    def __init__(self, block: Block, starts: tuple[float, ...], period: float) -> None:
        self.block = block
        self.values = list(starts)
        self.clock = Clock(period, 0.0)
        self.pending = False
        self.said = 0
        self.notices: list[int] = []  # messages for the host's log, each given once

    def start(self, time: float) -> int:
        self.clock.start = time
        return self.block.start(self.values)

    def do_step(self, time: float, step: float) -> bool:
        """The inputs set at ``time`` are the sample of that time, if it is one.

        Returns False, having done nothing, for a step that goes backwards or absurdly far.
        """
        clock = self.clock
        if clock.number == 0 and abs(time) < inf:
            clock.start = time
        ahead = clock.ahead(time)
        if not (step >= 0 and ahead >= -1 - 2 * TOLERANCE and clock.ahead(time + step) < LONGEST):
            return False
        clock.follow(time, step)
        self.block.watch(self.values)
        ahead = clock.ahead(time + step)
        while ahead > TOLERANCE:
            self._publish()
            self._sample(abs(clock.ahead(time)) <= TOLERANCE)
            ahead = clock.ahead(time + step)
        if ahead >= -TOLERANCE:
            self._publish()
        return True

    def _sample(self, on_time: bool) -> None:
        notice = self.block.sample(self.values, self.clock, on_time)
        if notice and not self.said >> notice & 1:
            self.said |= 1 << notice
            self.notices.append(notice)
        self.clock.number += 1
        self.pending = True
        if on_time:
            self.clock.uneven = False

    def _publish(self) -> None:
        if self.pending:
            self.block.publish(self.values)
            self.pending = False
