"""The detector in a script, with no FMU around it."""

import ctypes
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError, Problem, suggest
from .fmi import compiler
from .fmi.detector_block import detector_block
from .fmi.native_backend import c_sources
from .model.samples import Samples
from .model.types import Array, Model
from .runtime.verdict.block import DetectorBlock
from .runtime.verdict.detector import LONGEST_GAP

Engine = Literal["auto", "python", "native"]
Columns = dict[str, NDArray[Any]]
DTYPES = {"Real": np.float64, "Integer": np.int32, "Boolean": np.bool_}
_BRIEF = 1000  # samples; C judges more in a thread, as it cannot hear Ctrl-C


class Detector:
    """Judges one sample after another, from ``start_time`` on.

    The ``native`` engine is the same detector compiled to C; ``auto`` takes it if there is a
    compiler. Signals go by the model's names, and NaN or None marks a missing value. Those
    in ``ignore`` are taken out, and need not be given.
    """

    def __init__(
        self,
        model: Model,
        engine: Engine = "python",
        start_time: float = 0.0,
        *,
        ignore: Collection[str] = (),
    ) -> None:
        self._model = model
        self._judge = Judge(model, engine, ignore)
        self._ignored = [model.signals[at].name for at in places_of(model, ignore)]
        self._start_time = start_time
        self._count = 0

    def step(self, sample: Mapping[str, float | bool | None]) -> dict[str, Any]:
        """Judge the next sample, and return the detector FMU's outputs by name."""
        columns = self.run({name: [np.nan if v is None else v] for name, v in sample.items()})
        return {name: column[0].item() for name, column in columns.items()}

    def run(self, samples: Mapping[str, ArrayLike]) -> Columns:
        """Judge many samples, given as an array for each signal; return one for each output."""
        names = [signal.name for signal in self._model.signals]
        length = next((np.size(samples[name]) for name in names if name in samples), 0)
        samples = {**{name: np.full(length, np.nan) for name in self._ignored}, **samples}
        if missing := [name for name in names if name not in samples]:
            problems = [Problem(name, f"is missing; {suggest(name, samples)}") for name in missing]
            raise InputError("samples", problems)
        try:
            signals = np.array([samples[name] for name in names], dtype=float).reshape(
                len(names), -1
            )
        except (TypeError, ValueError):
            raise InputError("samples", "must be arrays of numbers, all of one length") from None
        switches = signals[len(self._model.reals) :]
        switches[:] = np.where(np.isnan(switches), np.nan, switches != 0)
        numbers = self._count + np.arange(signals.shape[1])
        self._count += len(numbers)
        times = self._start_time + numbers * self._model.sample_time
        columns = self._judge.run(Samples(numbers, times, signals))
        return {name: columns[name] for name in self._judge.outputs}

    def acknowledge(self) -> None:
        """Clear the alarm, and the suspects."""
        self._judge.acknowledge()


class _Samples(ctypes.Structure):
    _fields_ = (("count", ctypes.c_size_t), ("arrays", ctypes.c_void_p * 4))


class Judge:
    """Runs the detector block over numbered samples, in Python or in C.

    After ``run``, ``failed`` says for each sample which automata found a conflict.
    """

    def __init__(self, model: Model, engine: Engine = "auto", ignored: Iterable[str] = ()) -> None:
        if engine not in ("auto", "python", "native"):
            raise InputError("engine", f"must be auto, python or native, but is {engine!r}")
        self.spec = detector_block(model)
        self.real_count, self.automaton_count = len(model.reals), len(model.automata)
        self.ports = self.spec.ports[self.spec.tables.ports.alarm : self.spec.tables.ports.ignored]
        self.failed = np.zeros((0, self.automaton_count), bool)
        self.library: ctypes.CDLL | None = None
        if engine == "native" or (engine == "auto" and compiler.can_compile()):
            self.library = _library(model)
            self.memory = np.empty(self.library.fd_size() // 8 + 1)
            self.busy = threading.Lock()  # an interrupted run goes on to its end
            self.library.fd_start(self.memory.ctypes)
        else:
            self.block = DetectorBlock(self.spec.tables)
            self.values = list(self.spec.starts)
        for signal in places_of(model, ignored):
            if self.library is None:
                self.block.ignore(signal)
            else:
                self.library.fd_ignore(self.memory.ctypes, signal)

    @cached_property
    def outputs(self) -> list[str]:
        return [port.name for port in self.ports if port.causality == "output"]

    def run(self, samples: Samples) -> Columns:
        """The outputs and the evidence, for each sample."""
        results = np.empty((len(self.ports), len(samples.numbers)))
        self.failed = np.empty((len(samples.numbers), self.automaton_count), bool)
        if self.library is None:
            ports = self.spec.tables.ports
            for row in self._judged(self.block.judge, samples):
                results[:, row] = self.values[ports.alarm : ports.ignored]
                self.failed[row] = self.block.main.failed
        else:
            self._call(self.library.fd_run, samples, results.ctypes, self.failed.ctypes)
        return {
            port.name: row.astype(DTYPES[port.kind], copy=False)
            for port, row in zip(self.ports, results, strict=True)
        }

    def run_one(self, samples: Samples, automaton: int, sensor: int) -> Array:
        """Run one automaton alone, in place of ``run``.

        Each sample gets a row: whether it is in conflict; whether it is blind; the least and the
        most that ``sensor`` should read, unless that is −1; and the evidence.
        """
        ports = self.spec.tables.ports
        results = np.empty((len(samples.numbers), 4 + ports.ignored - ports.evidence))
        if self.library is not None:
            self._call(self.library.fd_run_one, samples, results.ctypes, automaton, sensor)
            return results
        main, values = self.block.main, self.values
        main.only = automaton
        for row in self._judged(main.judge, samples):
            flags = main.failed[automaton], values[ports.blind]
            expected = main.expected(sensor) if sensor >= 0 else (-np.inf, np.inf)
            results[row] = *flags, *expected, *values[ports.evidence : ports.ignored]
        return results

    def acknowledge(self) -> None:
        if self.library is None:
            self.block.acknowledge(self.values)
        else:
            self.library.fd_acknowledge(self.memory.ctypes)

    def _call(self, function: Callable[..., None], samples: Samples, *more: object) -> None:
        numbers = np.ascontiguousarray(samples.numbers, np.int64)
        arrays = [
            numbers,
            *(a if a is None else np.ascontiguousarray(a, float) for a in samples[1:]),
        ]

        def call() -> None:
            given = _Samples(len(numbers), tuple(a if a is None else a.ctypes.data for a in arrays))
            with self.busy:
                function(self.memory.ctypes, ctypes.byref(given), *more)

        if len(numbers) and numbers[-1] - numbers[0] > _BRIEF:
            thread = threading.Thread(target=call, daemon=True)
            thread.start()
            thread.join()
        else:
            call()

    def _judged(self, judge: Callable[..., None], samples: Samples) -> Iterator[int]:
        """Each row's place, once it is judged."""
        numbers, times, signals, slack = samples
        split = self.real_count
        extras = [None] * len(numbers) if slack is None else slack.T.tolist()
        rows = zip(numbers.tolist(), times.tolist(), signals.T.tolist(), extras, strict=True)
        for row, (number, time, sample, extra) in enumerate(rows):
            judge(self.values, number, time, sample[:split], sample[split:], extra)
            yield row


def places_of(model: Model, ignored: Iterable[str]) -> list[int]:
    names = [signal.name for signal in model.signals]
    wanted = [ignored] if isinstance(ignored, str) else list(ignored)
    if problems := [
        Problem("", f"'{name}' is no signal of {model.name}; {suggest(name, names)}")
        for name in wanted
        if name not in names
    ]:
        raise InputError("--ignore", problems)
    return [names.index(name) for name in wanted]


def in_mid_log(model: Model, samples: Samples) -> Samples:
    """Renumber samples that do not begin their log, so that a new detector starts in any mode."""
    shift = LONGEST_GAP + model.settings.settling + 1 if samples.numbers[0] else 0
    return samples._replace(numbers=samples.numbers + shift)


def _library(model: Model) -> ctypes.CDLL:
    if "library" not in model.cache:
        sources, _ = c_sources(detector_block(model), 2)
        model.cache["library"] = str(compiler.compile_library(sources, "embedded.c"))
    return _loaded(model.cache["library"])


@cache
def _loaded(path: str) -> ctypes.CDLL:
    library = ctypes.CDLL(path)
    library.fd_size.restype = ctypes.c_size_t
    return library
