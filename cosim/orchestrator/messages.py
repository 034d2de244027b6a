"""Hears what FMUs log: warnings go to our log, and errors wait for the failure they explain."""

import ctypes
import logging
from collections import deque
from contextlib import suppress
from typing import Any

from fmpy import fmi2

log = logging.getLogger("fmu_detector")

_WARNING, _ERROR = 1, 3
errors: deque[str] = deque(maxlen=3)


def hear(_: object, *arguments: Any) -> None:
    """FMI 3 passes no instance name."""
    *name, status, _, text = arguments
    # PythonFMU puts a line about its own workings before each refusal.
    text = (text or b"").rpartition(b"PyObject_CallMethod\n")[2]
    message = b": ".join([*filter(None, name), text]).decode(errors="replace")
    if status >= _ERROR:
        errors.append(message)
    elif status >= _WARNING:
        log.warning("%s", message)


_OURS, _FMPYS = map(fmi2.fmi2CallbackLoggerTYPE, (hear, fmi2.printLogMessage))


def _route(logger: Any) -> None:
    with suppress(OSError):  # where FMPy has no proxy, each FMU calls its own logger
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(fmi2.fmi2CallbackFunctions(logger=logger)))


def keep_listening() -> None:
    """FMPy sends the whole process' FMI 2 messages to the logger of its newest instance, even once
    that is freed, which crashes. So each instance must be followed by this call.
    """
    _route(_OURS)


def stop_listening() -> None:
    _route(_FMPYS)
