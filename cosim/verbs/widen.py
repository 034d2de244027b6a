"""Widening a model file after a false alarm."""

import codecs
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from fmu_detector.documents import format_document, parse_document
from fmu_detector.errors import InputError
from fmu_detector.files import PathLike, is_fmu, refuse_overwrite, replacing, sniff_encoding
from fmu_detector.learning.widen.cost import Cost, Costs, measure_costs
from fmu_detector.learning.widen.widening import Change, Outcome, Stretch, change_of, widen_model
from fmu_detector.model.samples import Samples
from fmu_detector.model.types import Model
from plant_models.bundled import load_model

from ..logs.log import Log
from ..logs.options import LogOptions, as_number
from ..results.stamps import StampFormat

MOST_SAMPLES = 2_000_000
Time = float | str | datetime


@dataclass(frozen=True)
class Widened:
    """The new ``model``, and its ``changes`` for the ``stretch``.

    ``costs`` has the smallest offset and drift that are caught in each sensor concerned, and
    ``basis`` says how those were measured. ``warnings`` tell of checks that have lost their point.
    """

    model: Model
    stretch: str
    changes: tuple[Change, ...]
    costs: dict[str, Cost]
    basis: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def widen(
    model: Model | PathLike,
    log: PathLike,
    out: PathLike | None = None,
    *,
    start: Time | None = None,
    end: Time | None = None,
    options: LogOptions | None = None,
    progress: Callable[[str], None] | None = None,
) -> Widened:
    """Widen the bounds that are in conflict with a stretch of a log which you know to be normal.

    ``start`` and ``end`` are in seconds, or dates as ``monitor`` prints them, and default to the
    log's ends. Only ``out`` is written, which may be the model's own file.
    """
    given = None if isinstance(model, Model) else model
    model, report = load_model(model), progress or (lambda _: None)
    if out is not None:
        refuse_overwrite(out, log, given if given and is_fmu(Path(given)) else None)
    mark, text, encoding = _source(model)
    source = Log(log, model, options)
    samples = source.whole(MOST_SAMPLES, "widen")
    stamps = StampFormat(source.grid.origin, source.grid.resolution, source.grid.shares_stamps)
    stretch = _stretch(samples, start, end, stamps, model.sample_time)
    outcome = widen_model(model, text, stretch, report)
    costs = Costs({}, "", [])
    if outcome.bounds:
        report("Measuring the cost")
        costs = measure_costs(model, outcome.model, outcome.bounds, stretch)
    if out is not None:
        _write(Path(out), mark + outcome.text.encode(encoding, "replace"))
    changes = [change_of(each, model.document, outcome.model.document) for each in outcome.bounds]
    return Widened(
        outcome.model,
        stretch.text(),
        tuple(changes),
        costs.sensors,
        costs.basis,
        (*source.warnings(len(samples.numbers)), *_notes(outcome, stretch)),
        tuple(costs.warnings),
    )


def _source(model: Model) -> tuple[bytes, str, str]:
    """The file's byte-order mark, text and encoding; or a text of its own, if no file says it."""
    if model.path and model.path.is_file() and not is_fmu(model.path):
        data = model.path.read_bytes()
        encoding = sniff_encoding(data).removesuffix("-sig")
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if data.startswith(codecs.BOM_LE) else "-be"
        mark = b"" if encoding == "cp1252" else "\ufeff".encode(encoding)
        mark *= data.startswith(mark)
        text = data[len(mark) :].decode(encoding, "replace")
        if parse_document(text, model.source) == model.document:
            return mark, text, encoding
    return b"", format_document(model.document), "utf-8"


def _write(out: Path, data: bytes) -> None:
    with replacing(out) as partial_file:
        partial_file.write_bytes(data)
        if out.exists():
            shutil.copymode(out, partial_file)


def _stretch(
    samples: Samples, start: Time | None, end: Time | None, stamps: StampFormat, period: float
) -> Stretch:
    """Each end is taken to the nearest sample, as a printed time may be rounded."""
    times, origin, when = samples.times, stamps.origin, stamps.text
    low = -np.inf if start is None else _seconds("--from", start, origin, when(times[0]))
    high = np.inf if end is None else _seconds("--to", end, origin, when(times[-1]))
    if low > high:
        raise InputError("--from", f"{start} is after --to {end}; swap them")
    first = int(np.searchsorted(times, low - period / 2, "right"))
    stop = int(np.searchsorted(times, high + period / 2))
    if first >= stop:
        raise InputError(
            "--to" if start is None else "--from",
            f"the stretch holds no sample; the log runs from {when(times[0])} to {when(times[-1])}",
        )
    return Stretch(samples, first, stop, when)


def _seconds(flag: str, time: Time, origin: float | None, example: str) -> float:
    text = str(time).strip()
    if (seconds := as_number(text.removesuffix("s"))) is not None:
        return seconds
    try:
        date = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(flag, f"{text!r} is not a time; write it like '{example}'") from None
    if origin is None:
        raise InputError(flag, f"is a date, but the log has none; write it like '{example}'")
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp() - origin


def _notes(outcome: Outcome, stretch: Stretch) -> list[str]:
    notes, model, times = [], outcome.model, stretch.samples.times
    mend = "If you vouch for those too, give an earlier --from."
    if len(outcome.inherited):
        notes.append(
            f"monitor still finds a conflict at {stretch.when(times[outcome.inherited[0]])}. It "
            f"stems from samples in conflict before the stretch, which widen nothing. {mend}"
        )
    elif outcome.alarm_stands:
        notes.append(f"The alarm is still up as the stretch begins, for earlier conflicts. {mend}")
    if outcome.bounds and not (model.fitted or model.derived):
        notes.append(
            "This model was written by hand, so its bounds are your own claims about the plant. "
            "The widened ones rest on this log alone, and so does any proof that uses them."
        )
    return notes
