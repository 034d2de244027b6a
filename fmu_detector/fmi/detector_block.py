"""The detector's ports and tables, for a model."""

from ..design.automata import design, latched_switches, real_tables
from ..design.cusum import threshold
from ..design.delays import delay_tables
from ..design.switches import debounced_switches
from ..design.varying import confidence
from ..documents import format_document
from ..model.conflicts import CONFLICTS
from ..model.types import Model
from ..runtime import tables
from ..runtime.signals import HUGE
from ..runtime.verdict.block import DetectorBlock
from .block import BlockSpec, Causality, Kind, Port, PortList
from .compiler import RUNTIME_FOLDER

STATUSES = (
    "ok",
    "settling",
    "missing values",
    "wrong step",
    "input out of range",
    "unbounded",
    "blind",
    "extrapolating",
    "several signals",
)
EVIDENCE: dict[str, Kind] = {
    "cause": "Integer",
    "automaton": "Integer",
    "mode": "Integer",
    "subject": "Integer",
    "low": "Real",
    "high": "Real",
    "value": "Real",
}


def signal_ports(model: Model, causality: Causality) -> tuple[list[Port], list[Port]]:
    """The model's Real signals and its switches, under their own names."""
    start = 0.0 if causality == "input" else None
    reals = [
        Port(v.name, causality, "Real", v.description or f"Signal {v.name}", v.unit, start)
        for v in model.reals
    ]
    switches = [
        Port(v.name, causality, "Boolean", v.description or f"Switch {v.name}", "", start)
        for v in model.switches
    ]
    return reals, switches


def conflict_port(model: Model, letter: str) -> str:
    return model.free_name(f"conflict_{letter.lower()}")


def measured_signals(model: Model) -> list[int]:
    return [index for index, real in enumerate(model.reals) if not real.is_input]


def detector_block(model: Model) -> BlockSpec:
    if "detector" not in model.cache:
        model.cache["detector"] = _detector_block(model)
    spec: BlockSpec = model.cache["detector"]
    return spec


def _detector_block(model: Model) -> BlockSpec:
    automata = tuple(each.tables for each in design(model))
    ports, settings, measured = _ports(model), model.settings, measured_signals(model)
    built = tables.DetectorTables(
        reals=real_tables(model),
        delays=delay_tables(model),
        confidence=confidence(model),
        latched=latched_switches(model),
        debounced=debounced_switches(model),
        drift_threshold=threshold(model, automata),
        state_count=len(model.states),
        automata=automata,
        input_acts_after=int(model.input_acts_after),
        conflicts=sum(1 << "ABCDEF".index(letter) for letter in settings.conflicts),
        settling=settings.settling,
        votes=settings.votes,
        window=settings.window,
        hold=-1 if settings.hold is None else settings.hold,
        residual_slots=tuple(
            measured.index(at) if at in measured else -1 for at in range(len(model.reals))
        ),
        isolated=_isolated(model),
        ports=tables.DetectorPorts(**ports.firsts),
    )

    return BlockSpec(
        role="detector",
        model_name=model.name,
        description=f"Conflict-driven attack detector for {model.name}",
        source=model.source,
        period=model.sample_time,
        ports=tuple(ports.ports),
        tables=built,
        block=DetectorBlock,
        c_file=RUNTIME_FOLDER / "verdict" / "block.c",
        sizes=_sizes(built) | {"NEAREST": int(model.nearest_rows)},
        messages=_messages(model),
        model_text=format_document(model.document),
    )


def _isolated(model: Model) -> tuple[tables.Isolated, ...]:
    sensors = [at for at in model.settings.isolated if at in measured_signals(model)]
    return tuple(
        tables.Isolated(at, sensors.index(at) if at in sensors else -1, model.signals[at].wraps)
        for at in model.settings.isolated
    )


def _sizes(built: tables.DetectorTables) -> dict[str, int]:
    """What the C runtime needs room for. A feature of size 0 is not compiled."""
    automata = built.automata
    modes = [(each, mode) for each in automata for mode in each.modes]
    local = [
        (automaton, equations)
        for automaton, mode in modes
        for equations in (mode.state_equations, mode.output_equations, mode.noise.equations)
        if equations.rows
    ]
    varying = [each for each in automata if each.varying]
    trips = [trip for each in automata for trip in each.trips]
    guarded = [m.transitions for _, m in modes if any(t.thresholds for t in m.transitions)]
    largest = {
        "MOST_STATES": [len(each.states) for each in automata],
        "MOST_MODES": [len(each.modes) for each in automata],
        "MOST_SLICES": [each.slices for each in automata],
        "MOST_SENSORS": [len(mode.sensors) for _, mode in modes],
        "SKEW": [each.early for each in automata],
        "LATE": [each.late for each in automata],
        "VERTICES": [each.capacity.vertices for each in automata],
        "SIZE": [each.capacity.size for each in automata],
        "STAGES": [each.capacity.stages for each in automata],
        "ROWS": [each.capacity.rows for each in automata],
        "ENCLOSURES": [
            1
            for a, m in modes
            if a.states and not a.varying and m.filter.group >= 0 and not m.readers
        ],
        "VARYING": [1 for _ in varying],
        "STEADY": [1 for each in automata if not each.varying],
        "GENERATORS": [each.capacity.generators for each in automata],
        "PIECES": [each.pieces for each in automata],
        "PERIODIC": [len(each.periodic) for each in automata],
        "NODES": [len(equations.nodes) for _, equations in local],
        "SHARED": [len(e.shared) for _, e in local] + [each.capacity.shared for each in automata],
        "EQUATION_VARIABLES": [
            len(a.states) + len(e.signals) + len(e.parameters) for a, e in local
        ],
        "LONGEST_DELAY": [delay.samples for delay in built.delays],
        "MOVING_INPUTS": [real.moves for real in built.reals],
        "SLOW_SENSORS": [1 for real in built.reals if real.every > 1],
        "GUARDED_TRANSITIONS": list(map(len, guarded)),
        "THRESHOLDS": [sum(len(t.thresholds) for t in transitions) for transitions in guarded],
        "TRIPS": [len(each.trips) for each in automata],
        "ZONES": [len(report.zones) for trip in trips for report in trip.levels + trip.edges],
        "PAST": [max(trip.memory, automata[0].early + trip.quiet + 1) for trip in trips],
        "READING_TESTS": [len(each.virtuals + each.standstills) for each in automata],
        "REGRESSORS": [len(each.regressors) for a in automata for each in a.virtuals],
        "AVERAGES": [len(each.averages) for a in automata for each in a.virtuals],
        "CHANNELS": [len(mode.cusum.channels) + len(mode.noise.sigmas) for _, mode in modes],
    }
    return {name: max(sizes, default=0) for name, sizes in largest.items()} | {
        "REALS": len(built.reals),
        "DELAYS": len(built.delays),
        "READINGS": len(built.reals) + 2 * sum(delay.older >= 0 for delay in built.delays),
        "SWITCHES": len(built.latched),
        "AUTOMATA": len(automata),
        "FEWEST_STATES": min(len(each.states) for each in automata),
        "VOTES": built.votes,
        "ISOLATED": len(built.isolated),
    }


def _ports(model: Model) -> PortList:
    def output(name: str, kind: Kind, text: str, unit: str = "", start: float = 0.0) -> Port:
        return Port(name, "output", kind, text, unit, start)

    ports = PortList()
    reals, switches = signal_ports(model, "input")
    ports.add("reals", *reals)
    ports.add("switches", *switches)
    ports.add("acknowledge", Port("acknowledge", "input", "Boolean", "A rising edge clears alarm"))
    ports.add("alarm", output("alarm", "Boolean", "The signals contradict the model"))
    conflicts = [
        output(conflict_port(model, k), "Boolean", f"Latest sample: {v.description}")
        for k, v in CONFLICTS.items()
    ]
    ports.add(
        "conflicts",
        *conflicts[:5],
    )
    text = "Baseline: a residual exceeds its threshold (no part of alarm)"
    ports.add("residual_alarm", output("residual_alarm", "Boolean", text))
    text = "Time of the first alarming sample, -1 before it"
    ports.add("alarm_time", output("alarm_time", "Real", text, "s", -1.0))
    modes = []
    for index, automaton in enumerate(model.automata):
        names = ", ".join(f"{at + 1} {mode.name}" for at, mode in enumerate(automaton.modes[:20]))
        modes.append(output(model.mode_port(index), "Integer", f"Mode: 0 not known, {names}"))
    ports.add("modes", *modes)
    text = ", ".join(f"{code} {name}" for code, name in enumerate(STATUSES))
    ports.add("status", output("status", "Integer", text, start=1.0))
    ports.add(
        "culprits",
        output("conflict_state", "Integer", "The state in conflict, counted from 1; 0 for none"),
        output("conflict_guard", "Integer", "The transition in conflict, from 1; 0 for none"),
    )
    ports.add(
        "estimates",
        *(
            output(f"{state.name}_{suffix}", "Real", f"{text} {state.name}", state.unit, start)
            for state in model.states
            for suffix, text, start in (
                ("estimate", "Estimate of", 0.0),
                ("lower", "Lower bound on", -HUGE),
                ("upper", "Upper bound on", HUGE),
            )
        ),
    )
    text = "The largest residual, as a share of its threshold"
    ports.add("residual_level", output("residual_level", "Real", text))
    measured = [model.reals[at] for at in measured_signals(model)]
    ports.add(
        "residuals",
        *(output(f"{r.name}_residual", "Real", f"Residual of {r.name}", r.unit) for r in measured),
    )
    text = "A gross offset in some reading would have passed at this sample"
    ports.add("blind", output(model.free_name("blind"), "Boolean", text))
    ports.add("drifting", *conflicts[5:])
    taken = {port.name for port in ports.ports}

    def free(name: str) -> str:
        """These ports give way to any older one of their name."""
        return free(f"{name}_") if name in taken else name

    liars = [(model.signals[each.signal], each.trusted >= 0) for each in _isolated(model)]
    text = "If just one signal lies, it may be"
    ports.add(
        "suspects",
        *(output(free(f"{s.name}_suspect"), "Boolean", f"{text} {s.name}") for s, _ in liars),
    )
    text = "or while it is a suspect, its estimate from the other signals"
    ports.add(
        "trusted",
        *(
            output(free(f"{s.name}_trusted"), "Real", f"The reading of {s.name}, {text}", s.unit)
            for s, is_sensor in liars
            if is_sensor
        ),
    )
    text = "Internal: what reports explain a conflict from"
    ports.add("evidence", *(Port(f"evidence_{k}", "local", v, text) for k, v in EVIDENCE.items()))
    ports.add(
        "ignored",
        *(
            Port(free(f"{s.name}_ignored"), "parameter", "Boolean", f"Judge without {s.name}")
            for s in model.signals
        ),
    )
    return ports


def _messages(model: Model) -> tuple[str, ...]:
    """By status."""
    return (
        "",
        "",
        "An input is missing (NaN or infinite). The detector judges without it, and may miss "
        "attacks while status is 2.",
        f"The host's step passes over samples, which are {model.sample_time:g} s apart. The "
        "detector may miss attacks while status is 3. Use a fixed step that divides "
        f"{model.sample_time:g} s.",
        "An input is outside its range in the model. The check for an overdue switch (Conflict C) "
        "is off while status is 4; correct the range or the wiring.",
        "A state is unbounded, so nothing is checked against it while status is 5. Measure it, "
        "or bound it in the invariant.",
        "The detector knows too little of the state to see a gross offset while status is 6. "
        "If that lasts past the start, run `fmu-detector check` on the model.",
        "The plant is outside what the model's log showed, so a virtual sensor's bound is wider "
        "while status is 7. If that is normal running, learn again with a log of it.",
        "No one signal explains the conflicts, so the suspects, the trusted readings and the "
        "bounds may be wrong while status is 8. Acknowledge the alarm to start the search again.",
    )
