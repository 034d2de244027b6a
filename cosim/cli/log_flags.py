"""The flags that say how to read a log, for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cosim
from fmu_detector import InputError

if TYPE_CHECKING:
    from cosim import LogOptions


def _one(metavar: str, text: str) -> Any:
    return Annotated[str | None, typer.Option(metavar=metavar, help=text)]


def _several(flag: str, metavar: str, text: str) -> Any:
    option = typer.Option(flag, metavar=metavar, help=f"{text} Repeat for several.")
    return Annotated[list[str] | None, option]


# By the field of ``LogOptions`` that each one fills.
_FLAGS = {
    "columns": _several(
        "--map", "SIGNAL=COLUMN", "The column of a signal, or of time, tag, value or quality."
    ),
    "where": _several("--where", "COLUMN=VALUE", "Read only these rows: one series of several."),
    "status": _several(
        "--status", "SIGNAL=COLUMN", "The column that marks a signal's bad values, or none."
    ),
    "header_row": Annotated[
        int | None,
        typer.Option(metavar="N", help="The line with the columns' names, or 0 if there is none."),
    ],
    "decimal": _one(".|,", "The decimal mark, if the log leaves it open."),
    "date_order": _one("dmy|mdy|ymd", "The order in dates, if the log leaves it open."),
    "time_format": _one("FORMAT", "How times are written, as in '%d.%m.%Y %H:%M:%S'."),
    "time_unit": _one("ns|us|ms|s|min|h|d", "The unit of a numeric time column."),
    "time_zone": _one("NAME", "The zone of the log's dates, such as Europe/Berlin."),
    "encoding": _one("NAME", "The log's encoding, if not Unicode or Windows-1252."),
    "on_change": _several("--on-change", "SIGNAL[=DEADBAND]", "It is stored on change, and holds."),
    "words": _several("--word", "TEXT=MEANING", "A number or missing; for a quality, good or bad."),
}


def with_log_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Offers the flags in place of a command's parameter ``options``, and gathers them into it."""

    @wraps(command)
    def run(**given: Any) -> None:
        options = _options({name: given.pop(name) for name in _FLAGS})
        command(**given, options=options)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _FLAGS.items()
    ]
    run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in (*own, *flags)}
    return run


def _options(given: dict[str, Any]) -> "LogOptions":
    deadbands, words = {}, {}
    for pair in given["on_change"] or []:
        name, _, deadband = pair.partition("=")
        try:
            deadbands[name.strip()] = float(deadband or 0)
        except ValueError:
            raise InputError("--on-change", f"{pair!r} must be like level or level=0.01") from None
    for pair in given["words"] or []:
        text, equals, meaning = pair.rpartition("=")
        if not equals:
            raise InputError("--word", f"{pair!r} must be like Open=1 or Fault=missing")
        words[text.strip()] = meaning.strip().lower()
    given |= {
        "columns": _pairs("--map", given["columns"], "position=POS_01"),
        "where": _pairs("--where", given["where"], "plant=A"),
        "status": _pairs("--status", given["status"], "level=level_flag"),
        "on_change": deadbands,
        "words": words,
    }
    return cosim.LogOptions(**given)


def _pairs(flag: str, given: list[str] | None, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in given or []:
        name, equals, value = map(str.strip, pair.partition("="))
        if not equals:
            raise InputError(flag, f"{pair!r} must be like {example}")
        if pairs.setdefault(name, value) != value:
            raise InputError(flag, f"gives {name} twice, as {pairs[name]} and {value}; keep one")
    return pairs
