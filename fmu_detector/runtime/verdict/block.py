"""The detector block: takes samples from a host, and has its estimators judge them."""

from collections.abc import Sequence

from ..clock import Clock
from ..pulses import Pulses
from ..signals import START_UP
from ..tables import DetectorTables
from .bank import Bank
from .detector import SETTLING, SEVERAL, WRONG_STEP, Estimator


class DetectorBlock:
    """``main`` reads every signal that is not ignored, and raises the alarm."""

    __slots__ = ("acknowledged", "bank", "last_missed", "main", "missed", "pulses", "tables")

    def __init__(self, tables: DetectorTables) -> None:
        self.tables = tables
        self.main, self.bank = Estimator(tables), Bank(tables)
        self.pulses = Pulses(tables.ports.switches, len(tables.latched))
        self.missed = self.last_missed = 0
        self.acknowledged = False

    def start(self, values: list[float]) -> int:
        for signal in range(len(self.main.signals.ignored)):
            self.ignore(signal, values[self.tables.ports.ignored + signal] != 0)
        return 0

    def ignore(self, signal: int, ignored: bool = True) -> None:
        self.main.signals.ignored[signal] = ignored
        for estimator, each in zip(self.bank.estimators, self.tables.isolated, strict=True):
            estimator.signals.ignored[signal] = ignored or signal == each.signal

    def acknowledge(self, values: list[float]) -> None:
        """With a bank, any estimator may have taken in the lie, so they all start again."""
        self.main.alarm.acknowledge()
        values[self.tables.ports.alarm] = 0.0
        if self.bank.is_alarmed or any(each.was_alarmed for each in self.bank.estimators):
            self.bank.clear(values)
            self._restart(self.main.signals.number + 1, 0)

    def _restart(self, number: int, start_up: int) -> None:
        for estimator in (self.main, *self.bank.estimators):
            estimator.restart(number, start_up)

    def watch(self, values: list[float]) -> None:
        self.pulses.watch(values)
        pressed = values[self.tables.ports.acknowledge] != 0
        if pressed and not self.acknowledged:
            self.acknowledge(values)
        self.acknowledged = pressed

    def sample(self, values: list[float], clock: Clock, on_time: bool) -> int:
        ports = self.tables.ports
        if not on_time:
            self.missed += 1
            _show_wrong_step(values, ports.status)
            return WRONG_STEP
        # A host's connections lag by its step. When that changes, so does the samples' spacing.
        steady = self.missed == self.last_missed and not (self.missed and clock.uneven)
        self.last_missed, self.missed = self.missed, 0
        if not steady:
            self._restart(clock.number, START_UP * (self.last_missed + 1))
        reals = values[ports.reals : ports.reals + len(self.tables.reals)]
        self.judge(values, clock.number, clock.sample_time(), reals, self.pulses.take(), None)
        if self.last_missed:
            _show_wrong_step(values, ports.status)
        status = int(values[ports.status])
        return status if status > SETTLING else 0

    def publish(self, values: list[float]) -> None:
        pass

    def judge(
        self,
        values: list[float],
        number: int,
        time: float,
        reals: Sequence[float],
        switches: Sequence[float],
        slack: Sequence[float] | None,
    ) -> None:
        self.main.judge(values, number, time, reals, switches, slack)
        if self.bank.estimators:
            for estimator, own in zip(self.bank.estimators, self.bank.outputs, strict=True):
                estimator.judge(own, number, time, reals, switches, slack)
            self.bank.show(values, reals, self.main.signals.ignored)


def _show_wrong_step(values: list[float], status: int) -> None:
    """That the bank's promise is void matters more."""
    if values[status] != SEVERAL:
        values[status] = WRONG_STEP
