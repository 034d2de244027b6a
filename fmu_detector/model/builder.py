"""From a model file's content to a ``Model``, with every problem reported at once."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from ..documents import Document, check_format, validate
from ..errors import InputError, Problem
from . import schema
from .algebra import is_whole
from .automata import AutomatonBuilder
from .parameters import add_constants, meanings
from .scope import Scope
from .sigmas import derive_bounds
from .trips import with_trips
from .types import Automaton, Model, Settings, Variable

DEFAULT_SETTLING = 3  # samples: as long as hosts take to pass real values through a system
RESERVED = re.compile(
    r"time|and|alarm|alarm_time|acknowledge|status|mode|residual_(alarm|level)"
    r"|conflict_([a-e]|state|guard)|evidence_.*"
)


def build_model(
    document: Document, source: str, path: Path | None = None, allow_unknown: bool = False
) -> Model:
    """``allow_unknown`` lets through the gaps that ``fit`` fills, as NaN."""
    check_format(document, source, schema.FORMAT)
    file, problems = validate(schema.ModelFile, document)
    if file is None:
        raise InputError(source, problems)
    _migrate(file)
    found: list[Problem] = []
    scope = Scope(found, allow_unknown)
    parts = _parts(file, scope)
    switches = _switch_names(file, parts)
    if too_large := _limits(file, parts, switches):
        raise InputError(source, problems + too_large)
    _check_names(file, switches, scope)
    constants = add_constants(file, parts)
    scope.parameters = meanings(file, switches)
    _check_timing(file, parts, scope)
    interval = derive_bounds(file, parts)
    reals = _reals(file, parts)
    automata: list[Automaton] = []
    builders = [AutomatonBuilder(file, reals, switches, scope, *part) for part in parts.items()]
    written = 0
    for builder in builders:
        automata.append(builder.build(written))
        written += len(builder.spec.transitions)
    automata = with_trips(file, switches, scope, builders, automata)
    isolated = _isolated(file, [*(real.name for real in reals), *switches], scope)
    settings = replace(_settings(file, scope, interval), isolated=isolated)
    if not problems and not found:
        _check_use(file, reals, automata, scope)
    # A faulty key was left out to get this far, so its absence is no further problem.
    problems += [p for p in found if not any(q.place.startswith(p.place) for q in problems)]
    if problems:
        raise InputError(source, problems)
    return Model(
        name=file.name,
        description=file.description,
        sample_time=file.sample_time,
        input_acts_after=file.input_acts == "after",
        states=tuple(
            Variable(k, v.unit, v.description, range=v.range, constant=k in constants, path=v.path)
            for k, v in file.states.items()
        ),
        reals=reals,
        switches=tuple(_switch(name, file.switches.get(name)) for name in switches),
        automata=tuple(automata),
        settings=settings,
        fitted=file.fitted,
        document=document,
        source=source,
        path=path,
        derived=file.derived,
        nearest_rows=file.resampling == "nearest",
    )


def _migrate(file: schema.ModelFile) -> None:
    """Before 0.3.0, ``learn`` marked its automaton of constants by the name alone."""
    constants = file.automata.get("never_moved")
    if file.fitted and constants and "constant_in_log" not in constants.model_fields_set:
        file.automata["never_moved"] = constants.model_copy(update={"constant_in_log": True})


def _switch(name: str, spec: schema.Switch | None) -> Variable:
    spec = spec or schema.Switch()
    codes = [(code, False) for code in spec.codes.off] + [(code, True) for code in spec.codes.on]
    plain = Variable(name, "", spec.description, path=spec.path, codes=tuple(codes))
    return replace(plain, tolerance=spec.tolerance, delay=spec.delay, bounce=spec.bounce)


def _parts(file: schema.ModelFile, scope: Scope) -> dict[str, schema.Automaton]:
    shared = ("initial_mode", "dynamics", "modes", "transitions")
    if file.automata:
        for key in file.model_fields_set.intersection(shared):
            scope.report(key, "cannot stand beside [automata]; move it into one of them")
        return file.automata
    whole = schema.Automaton.model_construct(
        states=list(file.states),
        inputs=list(file.inputs),
        **{key: getattr(file, key) for key in shared},
    )
    return {"main": whole}


def _switch_names(file: schema.ModelFile, parts: dict[str, schema.Automaton]) -> list[str]:
    names = list(file.switches)
    for part in parts.values():
        for transition in part.transitions:
            for event in (transition.event, transition.command):
                names += event.rising + event.falling
        for mode in part.modes.values():
            names += mode.when
    return list(dict.fromkeys(names))


def _limits(
    file: schema.ModelFile, parts: dict[str, schema.Automaton], switches: list[str]
) -> list[Problem]:
    signals = len(file.states) + len(file.inputs) + len(file.outputs) + len(switches)
    counts = [
        ("states", "states and signals", signals, schema.MOST_SIGNALS),
        ("automata", "automata", len(parts), schema.MOST_AUTOMATA),
    ]
    for name, part in parts.items():
        prefix = f"automata.{name}." if file.automata else ""
        counts += [
            (prefix + key, f"{key} in one automaton", len(getattr(part, key)), limit)
            for key, limit in (
                ("states", schema.MOST_STATES),
                ("modes", schema.MOST_MODES),
                ("transitions", schema.MOST_TRANSITIONS),
            )
        ]
    return [
        Problem(place, f"{count} {what} is past the limit of {limit}; split the model")
        for place, what, count, limit in counts
        if count > limit
    ]


def _check_names(file: schema.ModelFile, switches: list[str], scope: Scope) -> None:
    groups = {
        "states": list(file.states),
        "inputs": list(file.inputs),
        "outputs": list(file.outputs),
        "switches": switches,
    }
    uses = Counter(name for names in groups.values() for name in names)
    for name in file.parameters:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) or name == "and" or uses[name]:
            scope.report(f"parameters.{name}", "needs a name of its own, of letters, digits and _")
        elif isinstance(file.parameters[name], schema.Constant) and name.startswith("_"):
            scope.report(
                f"parameters.{name}", "names ports, as it is constant; begin with a letter"
            )
    for group, names in (*groups.items(), ("automata", list(file.automata))):
        for name in names:
            place = f"{group}.{name}"
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name):
                scope.report(
                    place, "is no name for a port; use a letter, then letters, digits and _"
                )
            elif group != "automata" and RESERVED.fullmatch(name):
                scope.report(place, "is a name that the detector uses itself; choose another")
            elif group != "automata" and uses[name] > 1:
                scope.report(place, "is the name of another state or signal too; rename one")


def _check_timing(file: schema.ModelFile, parts: dict[str, schema.Automaton], scope: Scope) -> None:
    period = file.sample_time
    sensors: list[tuple[str, schema.State | schema.Output]] = [
        *((f"states.{name}", spec) for name, spec in file.states.items()),
        *((f"outputs.{name}", spec) for name, spec in file.outputs.items()),
    ]
    for place, spec in sensors:
        if isinstance(spec, schema.State) and spec.noise is None:
            for key in sorted(spec.model_fields_set & {"wraps", "every", "equation_error"}):
                scope.report(f"{place}.{key}", "is for a sensor; give the state its 'noise'")
        samples = (spec.every or period) / period
        if not (0.5 < samples <= schema.MOST_SAMPLES and abs(samples - round(samples)) < 1e-6):
            message = f"must be a whole number of samples of {period:g} s; change it or sample_time"
            scope.report(f"{place}.every", message)
    continuous = all(part.dynamics.time == "continuous" for part in parts.values() if part.states)
    for name, each in file.inputs.items():
        if not each.held and (each.delay or file.input_acts != "after"):
            message = 'can be false only with input_acts = "after" and no delay; change one of them'
            scope.report(f"inputs.{name}.held", message)
        place, samples = f"inputs.{name}.delay", each.delay / period
        if samples > schema.MOST_DELAY:
            scope.report(place, f"is more than {schema.MOST_DELAY} samples; sample more slowly")
        elif not (continuous or is_whole(samples)):
            scope.report(
                place,
                f"must be a whole number of samples of {period:g} s in discrete time; round it, "
                'or write the dynamics with time = "continuous"',
            )


def _reals(file: schema.ModelFile, parts: dict[str, schema.Automaton]) -> tuple[Variable, ...]:
    tables = [each.outputs for part in parts.values() for each in part.modes.values()]
    tables += [part.outputs for part in parts.values()]

    def signal(name: str, spec: schema.State | schema.Output | schema.Input) -> Variable:
        # Where a signal drives an equation, its loosest bound counts. A fitted relation is
        # between readings, and its bound is the relation's error and not the sensor's.
        local = [] if file.fitted else [table[name].noise for table in tables if name in table]
        # Like rounding, an equation's error is bounded, not random, and no part of the noise.
        step = spec.resolution + (0 if isinstance(spec, schema.Input) else 2 * spec.equation_error)
        noise = max(bound or 0.0 for bound in (spec.noise, *local)) + step / 2
        plain = Variable(name, spec.unit, spec.description, noise, step, path=spec.path)
        if isinstance(spec, schema.Input):
            sigma = schema.sigma_of(spec.noise)
            return replace(
                plain,
                range=spec.range,
                is_input=True,
                sigma=sigma,
                dead_time=spec.delay,
                held=spec.held,
            )
        every = min((spec.every or 0.0) / file.sample_time, schema.MOST_SAMPLES)
        return replace(plain, wraps=spec.wraps or 0.0, every=max(round(every), 1))

    measured = [
        signal(name, state) for name, state in file.states.items() if state.noise is not None
    ]
    return (
        *measured,
        *(signal(name, output) for name, output in file.outputs.items()),
        *(signal(name, spec) for name, spec in file.inputs.items()),
    )


def _check_use(
    file: schema.ModelFile, reals: tuple[Variable, ...], automata: list[Automaton], scope: Scope
) -> None:
    """Whatever the detector would ignore is a mistake, or it would be blind there in silence."""
    relations = [r for automaton in automata for mode in automaton.modes for r in mode.outputs]
    explained = {reals[relation.signal].name for relation in relations}
    gains = [r.D for r in relations] + [row for a in automata for mode in a.modes for row in mode.B]
    explained |= {reals[index].name for row in gains for index in row.nonzero()[0]}
    nonlinear = [
        c
        for a in automata
        for mode in a.modes
        for c in (mode.state_equations, mode.output_equations)
    ]
    explained |= {reals[index].name for equations in nonlinear for index in equations.signals}
    explained |= {
        reals[index].name
        for a in automata
        for trip in a.trips
        for index in trip.quantity.drives.nonzero()[0]
    }
    virtuals = [each for automaton in automata for each in automaton.virtuals]
    tested = [each.signal for each in virtuals] + [
        s.signal for a in automata for s in a.standstills
    ]
    tested += [z.signal for each in virtuals for z in each.regressors if not z.is_switch]
    explained |= {reals[index].name for index in tested}
    for name in sorted(file.outputs.keys() - explained):
        mend = "keep its 'equals' to the states of one automaton"
        mend = mend if file.outputs[name].equals else "give it 'equals', or give C"
        scope.report(f"outputs.{name}", f"is tied to nothing; {mend}")
    driving = {index for row in gains for index in row.nonzero()[0].tolist()}
    driving |= {index for equations in nonlinear for index in equations.signals}
    for real in (reals[index] for index in sorted(driving) if reals[index].wraps):
        place = f"{'states' if real.name in file.states else 'outputs'}.{real.name}.wraps"
        scope.report(place, "cannot stand on a signal that an equation reads; use its state there")
    held = {name for automaton in automata for name in automaton.state_names}
    for name in file.states.keys() - held:
        scope.report(f"states.{name}", "is in no automaton; add it to one's 'states'")
    if not (relations or tested) and not any(
        automaton.watched() or automaton.trips for automaton in automata
    ):
        scope.report("states", "nothing is measured; give a state its 'noise', or add an output")


def _isolated(file: schema.ModelFile, signals: list[str], scope: Scope) -> tuple[int, ...]:
    chosen = file.detector.isolate
    names = (signals if chosen else []) if isinstance(chosen, bool) else chosen
    found = {scope.find("detector.isolate", name, signals, "a signal") for name in names}
    return tuple(sorted(at for at in found if at is not None))


def _settings(file: schema.ModelFile, scope: Scope, interval: float | None) -> Settings:
    def samples(place: str, seconds: float, limit: int) -> int:
        count = math.ceil(seconds / file.sample_time - 1e-9)
        if count > limit:
            scope.report(place, f"is more than {limit} samples, the limit; give it in seconds")
        return count

    detector, alarm = file.detector, file.alarm
    if isinstance(detector.theta, dict):
        for name in detector.theta:
            scope.find("detector.theta", name, list(file.states), "a state")
    if alarm.n is not None and alarm.n < alarm.k:
        scope.report("alarm.n", f"must be at least k, which is {alarm.k}")
    if alarm.false_alarm_interval and not interval:
        scope.report(
            "alarm.false_alarm_interval", "needs some noise with a sigma; give one, or remove it"
        )
    if set(detector.conflicts) == {"F"} and not interval:
        scope.report("detector.conflicts", "F needs some noise with a sigma; give one, or add D")
    for name, switch in file.switches.items():
        codes = switch.codes
        if bool(codes.on) != bool(codes.off) or set(codes.on) & set(codes.off):
            scope.report(f"switches.{name}.codes", "must be like { off = [1], on = [2] }")
        samples(f"switches.{name}.delay", switch.delay[1] + 2 * switch.bounce, schema.MOST_SKEW)
    settling, hold = detector.settling_time, alarm.hold
    return Settings(
        conflicts="".join(sorted(set(detector.conflicts) - (set() if interval else {"F"}))),
        lookahead=detector.lookahead,
        theta=detector.theta,
        settling=DEFAULT_SETTLING
        if settling is None
        else samples("detector.settling_time", settling, schema.MOST_SAMPLES),
        skew=samples("skew", file.skew, schema.MOST_SKEW),
        sets="auto"
        if detector.sets == "trail"
        else "window"
        if detector.sets == "zonotope"
        else detector.sets,
        votes=alarm.k,
        window=alarm.n or alarm.k,
        hold=None if hold is None else samples("alarm.hold", hold, schema.MOST_SAMPLES),
        false_alarm_interval=interval,
    )
