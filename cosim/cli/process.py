"""Sets the process up, runs a command, and turns its errors into a message and a status."""

import atexit
import gc
import logging
import os
import signal
import sys

import typer

from fmu_detector import InputError

from .commands import app
from .streams import spell_out_what_cannot_be_encoded


def main() -> None:
    """Exit with 0 when the work is done, 1 for an alarm or an unmet requirement, 2 on bad input."""
    spell_out_what_cannot_be_encoded()
    # The matrices are small, and a pool of threads costs more to start than it saves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Most objects belong to imported modules: spare the collector walking them over and over.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Being terminated then cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    log = logging.getLogger("fmu_detector")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    try:
        app(prog_name="fmu-detector")
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        typer.echo(
            f"error: {place}{error.strerror or error}; check the path, its rights and "
            "the free space",
            err=True,
        )
        sys.exit(2)
