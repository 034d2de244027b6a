"""What the design hands to the runtime: plain, immutable numbers. Indices start at 0."""

from typing import NamedTuple

BOX, POLYGON, WINDOW = range(3)
CONFLICT_A, CONFLICT_B, CONFLICT_C, CONFLICT_D, CONFLICT_E = 1, 2, 4, 8, 16


class Term(NamedTuple):
    """One non-zero entry of a row over the states."""

    column: int
    gain: float


class Drive(NamedTuple):
    """How a known signal enters a row, and how much of its uncertainty enters with it."""

    signal: int
    gain: float
    spread_gain: float


class Affine(NamedTuple):
    """terms·x + drives·u + offset ± radius."""

    terms: tuple[Term, ...]
    drives: tuple[Drive, ...]
    offset: float
    radius: float


class Strip(NamedTuple):
    """low ≤ terms·x ≤ high, where either side may be infinite."""

    terms: tuple[Term, ...]
    low: float
    high: float


class Sensor(NamedTuple):
    """What a measured signal should read, with its column of the Kalman gain."""

    signal: int
    form: Affine
    correction: tuple[Term, ...]
    threshold: float
    threshold_growth: float
    innovation: float  # the most by which the settled filter's prediction can miss the reading
    blind_width: float  # of the range of readings that would pass


class Level(NamedTuple):
    """The level that a switch holds throughout a mode."""

    switch_index: int
    value: int


class Filter(NamedTuple):
    """A mode's steady-state Kalman filter. Modes that share a ``group`` share the filter.

    Started with an error of s·θ, its error stays within θ·(1 + overshoot·s·decay^k); started
    within ``safe_start``, it stays within θ. A ``group`` of −1 means that there is no filter.

    From an exact start its error stays within ``settled``. With no noise, an error within that
    grows at most ``peak`` times, and dies out faster than ``credit`` for each sample.
    """

    group: int
    theta: tuple[float, ...]
    safe_start: tuple[float, ...]
    overshoot: float
    decay: float
    settled: tuple[float, ...]
    peak: float
    credit: float


class Transition(NamedTuple):
    """An edge of the automaton. A switch s has the edges 2s (rising) and 2s + 1 (falling).

    One that the file only implies has the number −1; with several edges, it is several changes.
    """

    number: int
    target: int
    edges: tuple[int, ...]
    guard: tuple[Strip, ...]
    reset: tuple[Affine, ...]
    urgent: int
    smooth: int  # the motion goes on as it was, with no reset


class Mode(NamedTuple):
    """``slice``, ``velocity`` and ``sweep`` serve events between samples, and are else empty."""

    step: tuple[Affine, ...]
    slice: tuple[Affine, ...]
    velocity: tuple[Affine, ...]
    sweep: tuple[Affine, ...]
    sensors: tuple[Sensor, ...]
    invariant: tuple[Strip, ...]
    levels: tuple[Level, ...]
    transitions: tuple[Transition, ...]
    filter: Filter
    readers: tuple[int, ...]  # each state's own sensor; empty unless the paper's checks apply
    ahead: tuple[Strip, ...]  # the invariant, pulled back through the look-ahead


class Capacity(NamedTuple):
    """What a region has room for: a polygon's vertices, and the rest for a window."""

    vertices: int
    size: int  # the states, and the time of an event between samples
    stages: int
    rows: int
    steps: int  # of its search in one sample; what is left undone is taken up in the next


class Automaton(NamedTuple):
    states: tuple[int, ...]  # places among the model's states
    signals: tuple[int, ...]  # the Real signals that it reads
    watched: tuple[int, ...]  # for each edge of the model, whether a transition here names it
    modes: tuple[Mode, ...]
    initial_modes: tuple[int, ...]
    slices: int  # 0 where events fall on samples
    slice_time: float
    skew: int
    shape: int
    capacity: Capacity
    carries: int  # θ is proved across its mode switches


class Real(NamedTuple):
    """A Real signal: its noise bound and, for an input, its range."""

    noise: float
    low: float
    high: float


class DetectorPorts(NamedTuple):
    """Where each group of ports starts among a block's values."""

    reals: int
    switches: int
    acknowledge: int
    alarm: int
    conflicts: int
    residual_alarm: int
    alarm_time: int
    modes: int
    status: int
    culprits: int
    estimates: int
    residual_level: int
    residuals: int
    blind: int
    evidence: int


class DetectorTables(NamedTuple):
    reals: tuple[Real, ...]
    latched: tuple[int, ...]  # for each switch, whether a pulse between samples counts
    state_count: int
    automata: tuple[Automaton, ...]
    input_acts_after: int
    conflicts: int
    settling: int
    votes: int
    window: int
    hold: int  # samples; −1 holds the alarm until it is acknowledged
    residual_slots: tuple[int, ...]  # for each Real signal; −1 where it has no residual
    ports: DetectorPorts
