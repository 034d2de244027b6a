"""Learning a whole model from attack-free logs."""

import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from fmu_detector.errors import InputError, suggest
from fmu_detector.files import PathLike, refuse_overwrite, write_text
from fmu_detector.learning.learn.findings import LearnSettings, Progress
from fmu_detector.learning.learn.learner import Learnt, learn_model
from fmu_detector.learning.learn.recording import Column, Rows
from fmu_detector.model.builder import RESERVED
from fmu_detector.phrases import listed, port_name

from ..logs.headings import letters
from ..logs.options import LogOptions
from ..logs.survey import Survey, survey

_LONGEST_NAME = 80  # which leaves room for the endings of hidden states and automata
_PORT_ENDINGS = "estimate", "lower", "upper", "residual"  # of the detector's own outputs
_SAME_PERIOD = 0.05


def learn(
    log: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    only: Collection[str] = (),
    ignore: Collection[str] = (),
    noise: Mapping[str, float] | None = None,
    resolution: float = 0.0,
    hold: float | None = None,
    caution: float = 1.0,
    allow_new_values: bool = False,
    allow_new_states: bool = False,
    options: LogOptions | None = None,
    report: bool = True,
    progress: Progress | None = None,
    sample_time: float | None = None,
) -> Learnt:
    """Write a model of attack-free logs as ``X.toml``, with ``X.report.html`` beside it.

    ``noise`` bounds the real sensors' noise where the log has none, and ``resolution`` is the step
    to which later logs may be rounded. The alarm stays up for ``hold`` seconds, or 30 samples.
    ``caution`` scales every margin. ``progress`` is told the stage, its parts done and in all.
    ``sample_time`` is the model's, in seconds; by default it is the first log's usual interval.
    """
    paths = [Path(log)] if isinstance(log, str | os.PathLike) else list(map(Path, log))
    if not paths:
        raise InputError("LOG", "is missing; give at least one log")
    noise, report_progress = dict(noise or {}), progress or (lambda *_: None)
    _check_numbers(noise, resolution, hold, caution)
    if sample_time is not None and not 1e-9 <= sample_time <= 1e9:
        raise InputError("--sample-time", f"must be 1e-09 to 1e+09 seconds, but is {sample_time:g}")
    page = report_path(out)
    for output in (out, page):
        refuse_overwrite(output, *paths)
    surveys: list[Survey] = []
    for path in paths:
        report_progress("Reading", len(surveys), len(paths))
        # Later logs are read by the first one's columns: what is an alias may differ by run.
        named = only or (surveys[0].names if surveys and surveys[0].pruned else ())
        found = survey(
            path, options, only=_several(named), ignore=_several(ignore), sample_time=sample_time
        )
        surveys.append(found if only else _detector_inputs(found))
    first, notes = surveys[0], [warning for each in surveys for warning in each.warnings]
    names = _port_names(first.names)
    bounds = _noises(noise, first.names, names)
    headings = [(options.columns if options else {}).get(name, name) for name in first.names]
    columns = [
        Column(
            name,
            _printable(unit),
            bound,
            resolution,
            _printable(heading) * (heading != name),
            words,
        )
        for name, unit, bound, heading, words in zip(
            names, first.units, bounds, headings, first.words, strict=True
        )
    ]
    logs = [_aligned(first, each, path, notes) for each, path in zip(surveys, paths, strict=True)]
    settings = LearnSettings(
        _printable(Path(out).stem) or "Learnt", hold, caution, allow_new_values, allow_new_states
    )
    settings = settings._replace(simulated=all(each.simulated for each in surveys))
    source = ", ".join(map(str, paths))
    learnt, data = learn_model(columns, logs, first.sample_time, settings, source, report_progress)
    model = replace(learnt.model, source=str(out), path=Path(out))
    learnt = replace(learnt, model=model, notes=(*dict.fromkeys(notes), *learnt.notes))
    write_text(out, learnt.text)
    if report:
        from ..report.learning import write_report

        report_progress("Drawing the report", 0, 1)
        write_report(page, learnt, data, [path.name for path in paths])
    return learnt


def report_path(out: PathLike) -> Path:
    return Path(out).parent / f"{Path(out).stem}.report.html"


def _check_numbers(
    noise: Mapping[str, float], resolution: float, hold: float | None, caution: float
) -> None:
    sizes = {"--resolution": resolution, "--hold": hold or 0.0}
    for flag, size in (sizes | {f"--noise {name}": bound for name, bound in noise.items()}).items():
        if not (isinstance(size, int | float) and math.isfinite(size) and 0 <= size <= 1e30):
            raise InputError(flag, f"must be a number, 0 or more, but is {size!r}")
    if not 0.1 <= caution <= 100:
        raise InputError("--caution", f"must be between 0.1 and 100, but is {caution:g}")


def _several(names: Collection[str]) -> Collection[str]:
    return [names] if isinstance(names, str) else names


def _printable(text: str) -> str:
    return "".join(c for c in text if c.isprintable())


def _detector_inputs(found: Survey) -> Survey:
    """Of a run's own trace, only what its detector was given: the rest is truth and verdicts."""
    if "detector.acknowledge" not in found.names:
        return found
    last = found.names.index("detector.acknowledge")
    kept = [at for at in range(last) if found.names[at].startswith("detector.")]
    own = found.of(kept)
    return replace(own, names=tuple(name.removeprefix("detector.") for name in own.names))


def _port_names(headings: Sequence[str]) -> list[str]:
    """A name keeps its heading's letters and digits where it can."""
    names: list[str] = []
    for heading in headings:
        name = port_name(heading, slice(_LONGEST_NAME))
        if RESERVED.fullmatch(name) or name == "or":
            name = name.capitalize()
        stem, _, ending = name.rpartition("_")
        if ending in _PORT_ENDINGS and _key(stem) in map(_key, headings):
            name = stem + ending.capitalize()
        while name in names:
            name += "_2"
        names.append(name)
    return names


def _key(name: str) -> str:
    """What the log reader matches by. A surveyed name has lost its unit, so no bracket is one."""
    return letters(re.sub(r"\W", "_", name))


def _noises(
    noise: Mapping[str, float], headings: Sequence[str], names: list[str]
) -> list[float | None]:
    bounds: list[float | None] = [None] * len(names)
    for given, bound in noise.items():
        places = [at for at in range(len(names)) if given in (names[at], headings[at])]
        places = places or [at for at, name in enumerate(names) if _key(name) == _key(given)]
        if not places:
            raise InputError("--noise", f"'{given}' is no signal; {suggest(given, names)}")
        bounds[places[0]] = float(bound)
    return bounds


def _aligned(first: Survey, other: Survey, path: Path, notes: list[str]) -> Rows:
    """A log's samples, with the first log's columns in their order."""
    if other is first:
        return Rows(first.samples, first.offsets)
    if abs(other.sample_time / first.sample_time - 1) > _SAME_PERIOD:
        raise InputError(
            path,
            f"has a row every {other.sample_time:g} s, but the first log every "
            f"{first.sample_time:g} s; export them at one rate, or give --sample-time",
        )
    places = {_key(name): at for at, name in enumerate(other.names)}
    rows = [places.pop(_key(name), None) for name in first.names]
    if missing := [name for name, row in zip(first.names, rows, strict=True) if row is None]:
        raise InputError(
            path,
            f"lacks the first log's {listed(missing)}; export the same columns, or use --ignore",
        )
    for name, unit, row in zip(first.names, first.units, rows, strict=True):
        if unit and (own := other.units[row or 0]) not in ("", unit):
            raise InputError(path, f"has {name} in {own}, but the first log in {unit}; convert one")
    if places:
        extra = listed([other.names[at] for at in places.values()])
        notes.append(f"Not watched, as the first log lacks them: {extra}.")
    return Rows(other.of([row or 0 for row in rows]).samples, other.offsets)
