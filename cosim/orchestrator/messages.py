"""Hears what FMUs log: warnings go to our log, and errors wait for the failure they explain."""

import ctypes
import logging
from collections import deque
from contextlib import suppress
from typing import Any

from fmpy import fmi2

from fmu_detector.phrases import printable

log = logging.getLogger("fmu_detector")

_WARNING, _DISCARD, _ERROR = 1, 2, 3
MOST_WARNINGS = 20  # shown in one run


class _Heard:
    def __init__(self, words: Any = None) -> None:
        self.troubles: deque[str] = deque(maxlen=3)
        self.latest, self.erred, self.warnings, self.words = "", False, 0, words

    def reason(self) -> str:
        """Not every FMU marks the message that explains a failure as an error."""
        return " ".join(self.troubles) or (self.latest and f"its last message was: {self.latest}")


_heard = _Heard()


def begin(words: Any) -> None:
    """A run starts. The bytes of ``words`` will hold the reason, in case the process dies."""
    global _heard
    _heard = _Heard(words)
    take()


def erred() -> bool:
    """Whether the latest message was an error."""
    return _heard.erred


def take() -> str:
    """What the FMUs have said that may explain a failure; it is then forgotten."""
    reason, _heard.latest, _heard.erred = _heard.reason(), "", False
    _heard.troubles.clear()
    _keep_words()
    return reason


def _keep_words() -> None:
    if _heard.words is not None:
        text = _heard.reason().encode()[: len(_heard.words) - 1] + b"\0"
        _heard.words.data[: len(text)] = text


def hear(_: object, *arguments: Any) -> None:
    """FMI 3 passes no instance name."""
    *name, status, _, text = arguments
    # PythonFMU puts a line about its own workings before each refusal.
    text = (text or b"").rpartition(b"PyObject_CallMethod\n")[2]
    message = b": ".join([*filter(None, name), text]).decode(errors="replace")
    message = printable(message[:1000]).strip()
    _heard.latest, _heard.erred = message, status >= _ERROR
    if status >= _DISCARD and message not in _heard.troubles:
        _heard.troubles.append(message)
    elif status == _WARNING and _heard.warnings <= MOST_WARNINGS:
        _heard.warnings += 1
        shown = _heard.warnings <= MOST_WARNINGS
        log.warning("%s", message if shown else "The FMUs' further warnings are left out.")
    _keep_words()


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
