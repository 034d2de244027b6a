"""What the design hands to the runtime: plain, immutable numbers. Indices start at 0."""

from typing import NamedTuple

BOX, POLYGON, WINDOW = range(3)
CONFLICT_A, CONFLICT_B, CONFLICT_C, CONFLICT_D, CONFLICT_E, CONFLICT_F = 1, 2, 4, 8, 16, 32
RANGE, PRODUCT, MAX, POWER, EXP, LOG, SIN, TANH, ABS, TABLE = range(10)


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


class Span(NamedTuple):
    low: float
    high: float


class Sum(NamedTuple):
    """terms·slots + offset. A curve's slots are the states, then its signals, then its nodes."""

    terms: tuple[Term, ...]
    offset: float


class Node(NamedTuple):
    """One function of earlier slots.

    ``numbers`` are a range's ends, a power's exponent, or a table's x values and then its y values.
    """

    function: int
    left: Sum
    right: Sum
    numbers: tuple[float, ...]


class Curve(NamedTuple):
    """Equations that are not linear: each row ± its bound. With no nodes there are none."""

    signals: tuple[int, ...]
    nodes: tuple[Node, ...]
    rows: tuple[Sum, ...]
    bounds: tuple[float, ...]
    bent: tuple[int, ...]  # the states that the nodes read


NO_CURVE = Curve((), (), (), (), ())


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


class Watch(NamedTuple):
    """The sum of innovations, of variance 1, in which one sensor's drift shows most."""

    signal: int
    weights: tuple[float, ...]
    bias: float  # the most that noise with no sigma can add to it


class Drifts(NamedTuple):
    """A mode's tests for drift, on the filter for its sigmas. With no watches there are none.

    k samples after a start with the error e, a watch is off by at most reach·|e|·decay^k.
    """

    group: int
    corrections: tuple[tuple[Term, ...], ...]
    watches: tuple[Watch, ...]
    reach: tuple[float, ...]
    decay: float


class Pace(NamedTuple):
    """How far a quantity moves in a sample, at any instant's speed: Σ gains·rates ± noise."""

    rates: tuple[Affine, ...]
    gains: tuple[Span, ...]
    noise: Affine


class Claim(NamedTuple):
    """At some time from ``soonest`` to ``latest`` samples ago, a quantity was in one of these."""

    zones: tuple[Span, ...]
    soonest: float
    latest: float


class Trip(NamedTuple):
    """A switch that senses a quantity. ``levels`` and ``edges`` have a claim for off and for on.

    An edge counts once the level before it has lasted ``quiet`` samples. ``memory`` is the samples
    that the claims look back on.
    """

    switch_index: int
    form: Affine
    levels: tuple[Claim, ...]
    edges: tuple[Claim, ...]
    quiet: int
    memory: int
    paces: tuple[Pace, ...]  # for each mode
    limit: Span  # on the move, in all of them


class Transition(NamedTuple):
    """An edge of the automaton. A switch s has the edges 2s (rising) and 2s + 1 (falling).

    One that the file only implies has the number −1; with several edges, it is several changes.
    It can fire within ``guard`` and, if urgent, must within ``forced``. Where those depend on
    inputs they hold for any, and each of ``thresholds`` ≥ 0 is the guard for the present ones.
    """

    number: int
    target: int
    edges: tuple[int, ...]
    guard: tuple[Strip, ...]
    forced: tuple[Strip, ...]
    thresholds: tuple[Affine, ...]
    reset: tuple[Affine, ...]
    urgent: int
    smooth: int  # the motion goes on as it was, with no reset


class Mode(NamedTuple):
    """``slice``, ``velocity`` and ``sweep`` serve events between samples, and are else empty.

    Where ``curve`` and ``readout`` give the dynamics and the sensors, the linear forms are outer
    bounds on them over the plant's whole range.
    """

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
    curve: Curve
    readout: Curve
    drifts: Drifts


class Capacity(NamedTuple):
    """What a region has room for: a polygon's vertices, and the rest for a window."""

    vertices: int
    size: int  # the states, and the time of an event between samples
    stages: int
    rows: int
    steps: int  # of its search in one sample, and in four on average; the rest is left till later


class Automaton(NamedTuple):
    states: tuple[int, ...]  # places among the model's states
    signals: tuple[int, ...]  # the Real signals that it reads
    watched: tuple[int, ...]  # for each edge of the model, whether a transition here names it
    modes: tuple[Mode, ...]
    initial_modes: tuple[int, ...]
    slices: int  # 0 where events fall on samples
    slice_time: float
    period: float  # 0 where the dynamics are discrete
    limits: tuple[Span, ...]  # of each state, in every mode
    trips: tuple[Trip, ...]
    early: int  # samples by which a switch's report can lead its transition
    late: int  # or lag it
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
    drifting: int
    evidence: int


class DetectorTables(NamedTuple):
    reals: tuple[Real, ...]
    latched: tuple[int, ...]  # for each switch, whether a pulse between samples counts
    debounced: tuple[int, ...]  # for each switch, the samples after an edge that are not heeded
    drift_threshold: float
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
