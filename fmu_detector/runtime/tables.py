"""What the design hands to the runtime: plain, immutable numbers. Indices start at 0."""

from typing import NamedTuple

BOX, POLYGON, WINDOW = range(3)
CONFLICT_A, CONFLICT_B, CONFLICT_C, CONFLICT_D, CONFLICT_E, CONFLICT_F = 1, 2, 4, 8, 16, 32
RANGE, PRODUCT, MAX, POWER, EXP, LOG, SIN, TANH, ABS, TABLE = range(10)
TAN, ASIN, ATAN, SIGN, SIGNED_POWER, ATAN2, GRID = range(10, 17)


class Term(NamedTuple):
    """One non-zero entry of a row over the states."""

    column: int
    gain: float


class Drive(NamedTuple):
    """An input's term in a row: gain·value ± radius_gain·(the bound on the value's error)."""

    signal: int
    gain: float
    radius_gain: float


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
    """terms·slots + offset. The slots are the equations' variables, then their nodes."""

    terms: tuple[Term, ...]
    offset: float


class Node(NamedTuple):
    """A function of earlier slots. PRODUCT, MAX, ATAN2 and GRID take ``right`` as well.

    ``numbers`` are a range's ends and its parameter's place, a power's exponent, or a table's x
    values and then its y values.
    A GRID has the count of its x values, then its x, its y, and a row of z for each x. An ATAN2 has
    a 1 if its value matters only modulo 2π.
    """

    function: int
    left: Sum
    right: Sum
    numbers: tuple[float, ...]


class Shared(NamedTuple):
    """An uncertain variable that has one value in all rows, for up to ``bound`` of its radius.

    With a ``sigma``, which is a share of that bound, it is random noise.
    """

    variable: int
    bound: float
    sigma: float


class Equations(NamedTuple):
    """Rows ± their bounds, as functions of the states, some signals and some uncertain parameters.

    Those are the variables, in that order. A linear mode has no rows here.
    """

    signals: tuple[int, ...]
    nodes: tuple[Node, ...]
    rows: tuple[Sum, ...]
    bounds: tuple[float, ...]
    nonlinear_states: tuple[int, ...]  # those that the nodes, or readings that wrap, depend on
    parameters: tuple[Span, ...] = ()
    shared: tuple[Shared, ...] = ()


LINEAR = Equations((), (), (), (), ())


class Sensor(NamedTuple):
    """What a measured signal should read, with its column of the Kalman gain."""

    signal: int
    form: Affine
    correction: tuple[Term, ...]
    threshold: float  # of its residual
    innovation_bound: float  # on the converged filter's innovation
    blind_width: float  # of the range of readings that would pass
    wraps: float  # the period of its readings, or 0


class Level(NamedTuple):
    """The level that a switch holds throughout a mode."""

    switch_index: int
    value: int


class Filter(NamedTuple):
    """A mode's steady-state Kalman filter. Modes that share a ``group`` share it; −1 is none.

    Its error stays within ``theta`` from a start within ``safe_start``, and within ``settled`` from
    an exact start. With no noise, an error within ``settled`` grows at most ``peak`` times, and in
    the long run loses the share ``contraction`` at each sample.
    """

    group: int
    theta: tuple[float, ...]
    safe_start: tuple[float, ...]
    settled: tuple[float, ...]
    peak: float
    contraction: float


class CusumChannel(NamedTuple):
    """The weighted sum of innovations, of variance 1, in which one sensor's drift shows most."""

    signal: int
    weights: tuple[float, ...]
    bias: float  # the most that noise with no sigma can add to it


class Cusum(NamedTuple):
    """A mode's CUSUM tests, on the filter for its sigmas. With no channels there are none.

    k samples after a start with the error e, a channel is off by at most start_gains·|e|·decay^k.
    """

    group: int
    corrections: tuple[tuple[Term, ...], ...]
    channels: tuple[CusumChannel, ...]
    start_gains: tuple[float, ...]
    decay: float


class NoiseModel(NamedTuple):
    """The noise with a sigma, where the Kalman gain varies. With no ``sigmas`` there is none.

    ``equations`` are the dynamics, with that noise as shared variables. Each sensor has a sigma,
    and the part of its bound that is ``random``.
    """

    equations: Equations
    sigmas: tuple[float, ...]
    random: tuple[float, ...]


class Travel(NamedTuple):
    """How far a quantity moves in a sample, at any instant's speed: Σ gains·rates ± noise."""

    rates: tuple[Affine, ...]
    gains: tuple[Span, ...]
    noise: Affine


class Report(NamedTuple):
    """At some time from ``soonest`` to ``latest`` samples ago, a quantity was in one of these."""

    zones: tuple[Span, ...]
    soonest: float
    latest: float


class Trip(NamedTuple):
    """A switch that senses a quantity. ``levels`` and ``edges`` have a report for off and for on.

    An edge counts once the level before it has lasted ``quiet`` samples. ``memory`` is the samples
    that the reports look back on.
    """

    switch_index: int
    form: Affine
    levels: tuple[Report, ...]
    edges: tuple[Report, ...]
    quiet: int
    memory: int
    travels: tuple[Travel, ...]  # for each mode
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

    Where there are nonlinear ``state_equations`` or ``output_equations``, the linear forms are
    outer bounds on them over the plant's whole range.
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
    state_equations: Equations
    output_equations: Equations
    cusum: Cusum
    noise: NoiseModel


class Capacity(NamedTuple):
    """What a region has room for: a polygon's vertices, and the rest for a window."""

    vertices: int
    size: int  # the states, the time of an event between samples, and the shared variables
    stages: int
    rows: int
    iterations: int  # of the simplex method in one sample; at most a quarter on average
    shared: int = 0  # the last entries of ``size``: first those of the dynamics, then the sensors'
    generators: int = 0  # of a zonotopic filter; with 0 the steady-state one serves


class Periodic(NamedTuple):
    """A state that matters only modulo ``period``, such as a heading, and its declared range."""

    state: int
    period: float
    low: float
    high: float


class Phase(NamedTuple):
    """A share of a sample in which no delayed input changes, and where each signal is then read."""

    share: float
    slots: tuple[int, ...]


class Regressor(NamedTuple):
    """(signal − centre)·scale, through a first-order lag. Its size is at most ``furthest``."""

    signal: int
    is_switch: int
    centre: float
    scale: float
    pole: float
    furthest: float


class Product(NamedTuple):
    """gain·left·right, of two regressors; or with a ``right`` of −1, gain·left."""

    gain: float
    left: int
    right: int


class Average(NamedTuple):
    """A bound on a running mean."""

    pole: float
    bound: float


class Predictor(NamedTuple):
    offset: float
    products: tuple[Product, ...]


class VirtualSensor(NamedTuple):
    """Unless ``dwell`` is −1, it applies once the last regressor has been in ±1 for that long."""

    signal: int
    regressors: tuple[Regressor, ...]
    predictors: tuple[Predictor, ...]
    averages: tuple[Average, ...]  # each bound in turn, once for each predictor
    dwell: int


class Standstill(NamedTuple):
    """A reading repeats for at most ``longest`` samples, unless it is one of ``rests``."""

    signal: int
    longest: int
    rests: tuple[float, ...]


class Automaton(NamedTuple):
    """It is ``varying`` if no steady-state filter suits it: see ``design/varying.py``."""

    states: tuple[int, ...]  # places among the model's states
    signals: tuple[int, ...]  # the Real signals that it reads
    watched: tuple[int, ...]  # for each edge of the model, whether a transition here names it
    modes: tuple[Mode, ...]
    initial_modes: tuple[int, ...]
    slices: int  # of a sample, to bound an event within it; 0 where events fall on samples
    slice_time: float
    period: float  # 0 where the dynamics are discrete
    limits: tuple[Span, ...]  # of each state, in every mode
    trips: tuple[Trip, ...]
    early: int  # samples by which a switch's report can lead its transition
    late: int  # or lag it
    shape: int
    capacity: Capacity
    carries: int  # θ is proved across its mode switches
    varying: int
    periodic: tuple[Periodic, ...]
    phases: tuple[Phase, ...]  # empty where the inputs hold for the whole sample
    unmeasured: tuple[int, ...]  # states that no plain sensor reads at each sample
    pieces: int  # into which a mode's set may be split
    virtuals: tuple[VirtualSensor, ...]  # at most one of each of these
    standstills: tuple[Standstill, ...]


class Real(NamedTuple):
    """A Real signal: its noise bound, an input's range, and the samples between its readings."""

    noise: float
    low: float
    high: float
    every: int
    moves: int  # an input that is not held between samples


class Delay(NamedTuple):
    """An input that acts ``samples`` late.

    If it is later by part of one more, two of its values act within a sample. They are then read at
    ``older`` and the place after it, past the Real signals; otherwise that is −1.
    """

    signal: int
    samples: int
    older: int


class Isolated(NamedTuple):
    """A signal that may lie. A sensor has a place among the ``trusted`` ports; else that is −1."""

    signal: int
    trusted: int
    wraps: float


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
    suspects: int
    trusted: int
    evidence: int
    ignored: int


class DetectorTables(NamedTuple):
    reals: tuple[Real, ...]
    delays: tuple[Delay, ...]
    latched: tuple[int, ...]  # for each switch, whether a pulse between samples counts
    debounced: tuple[int, ...]  # for each switch, the samples after an edge that are not heeded
    drift_threshold: float
    confidence: float  # the standard deviations within which a random error is taken to lie
    state_count: int
    automata: tuple[Automaton, ...]
    input_acts_after: int
    conflicts: int
    settling: int
    votes: int
    window: int
    hold: int  # samples; −1 holds the alarm until it is acknowledged
    residual_slots: tuple[int, ...]  # for each Real signal; −1 where it has no residual
    isolated: tuple[Isolated, ...]
    ports: DetectorPorts
