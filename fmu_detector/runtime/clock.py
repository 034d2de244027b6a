"""Turns whatever steps a host takes into numbered samples."""

# A time within this share of a sample of a sample's time is that time.
TOLERANCE = 1e-3
# A clock that is off by less than this share of a sample has merely rounded, and is followed.
DRIFT = 1e-6
EPSILON = 2.0**-52


class Clock:
    __slots__ = ("drift", "last_step", "number", "period", "start", "uneven")

    def __init__(self, period: float, start: float) -> None:
        self.period = period
        self.start = start
        self.number = 0  # of the next sample
        self.drift = 0.0
        self.last_step = 0.0
        self.uneven = False  # the host's step changed since the last sample that it hit

    def sample_time(self) -> float:
        return self.start + self.number * self.period

    def ahead(self, time: float) -> float:
        """By how many samples ``time`` lies past the next sample."""
        return (time - (self.start + self.number * self.period + self.drift)) * (1 / self.period)

    def follow(self, time: float, step: float) -> None:
        """Note a host's step, and the rounding that its clock has gathered."""
        if abs(step - self.last_step) > TOLERANCE * self.period:
            self.uneven = True
        self.last_step = step
        error = time - (self.start + self.number * self.period + self.drift)
        if abs(error) <= DRIFT * self.period + 4 * EPSILON * abs(time) and step > 10 * abs(error):
            self.drift += error
