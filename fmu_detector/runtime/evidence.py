"""Why the detector found a conflict, in numbers that a report turns into a sentence."""

# Where hypotheses fail for different causes, the highest is kept: it says the most.
NONE, VOLUME, AHEAD, OUTSIDE, SENSOR, LEVEL, INVARIANT, SILENCE, GUARD, LATE, EVENT = range(11)


class Evidence:
    """``subject`` is a signal, a strip of the invariant, a transition or an edge, by cause.

    ``low`` and ``high`` bound the quantity in question, and ``value`` is a sensor's reading.
    """

    __slots__ = ("cause", "high", "low", "mode", "state", "subject", "value")

    def __init__(self) -> None:
        self.cause = NONE
        self.mode = self.subject = self.state = -1
        self.low = self.high = self.value = 0.0

    def note(
        self,
        cause: int,
        mode: int,
        subject: int,
        state: int = -1,
        extent: tuple[float, float] = (0.0, 0.0),
        value: float = 0.0,
    ) -> None:
        if cause > self.cause:
            self.cause, self.mode, self.subject, self.state = cause, mode, subject, state
            self.low, self.high = extent
            self.value = value
