"""Chooses the terms of an equation, and the switches that change it, by blocked cross-validation.

Each sample's error is that of an equation fitted without its fifth of the log, so a term counts
only if what it says of one stretch of time holds in another.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.expressions import format_expression
from ..model.types import Array
from .signals import Mask, Signal

FOLDS = 5
DIGITS = 7
_SEARCHED = 5000  # samples on which candidates are compared
_SHORTLIST = 3
_MOST_TERMS = 5
_DEARER = 2.0  # a root, a lag or a switch must gain this many times what a plain term must


@dataclass(frozen=True, eq=False)
class Term:
    """A signal, its square root, or its first-order lag with the pole ``memory``."""

    signal: Signal
    values: Array
    root: bool = False
    memory: float | None = None

    def text(self, hidden: str = "") -> str:
        if self.memory is not None:
            return hidden
        return f"sqrt(max({self.signal.name}, 0))" if self.root else self.signal.name

    def words(self) -> str:
        if self.memory is not None:
            return f"{self.signal.name} with a lag"
        return f"the square root of {self.signal.name}" if self.root else self.signal.name

    def slope(self, values: Array | float) -> Array | float:
        """How far the term moves for a unit of its signal."""
        return 0.5 / np.maximum(values, np.sqrt(self.signal.grain)) if self.root else 1.0

    @property
    def doubt(self) -> float:
        """How far it can be off in another log, which a large coefficient would magnify."""
        signal = self.signal
        size = signal.stated + 1e-3 * signal.span
        return size / np.sqrt(signal.span) if self.root else size


def plain_and_roots(signals: list[Signal], values: list[Array]) -> list[Term]:
    """A root is offered only for a sensor that comes near enough to 0 for it to bend."""
    pairs = list(zip(signals, values, strict=True))
    return [Term(*pair) for pair in pairs] + [
        Term(signal, np.sqrt(np.maximum(column, 0)), root=True)
        for signal, column in pairs
        if signal.kind == "sensor" and -0.05 * signal.span <= signal.seen.min() < signal.span
    ]


class Choice(NamedTuple):
    terms: tuple[Term, ...]
    switches: tuple[Term, ...]


@dataclass(frozen=True, eq=False)
class Equation:
    """``gains`` has a row for each mode: the constant, then each term's coefficient."""

    choice: Choice
    modes: NDArray[np.int64]
    gains: Array
    known: Mask  # the modes that the log shows often enough
    usable: Mask  # the samples that are complete, and in such a mode
    errors: Array  # of the equation as fitted
    unseen_errors: Array  # of the one fitted without that stretch
    cost: float  # the mean logarithm of the errors' size

    def text(self, mode: int, hidden: str = "") -> str:
        names = ["", *(term.text(hidden) for term in self.choice.terms)]
        return format_expression(dict(zip(names, self.gains[mode].tolist(), strict=True)), 12)

    def visits(self, mode: int) -> float:
        inside = self.modes[self.usable] == mode
        starts = np.count_nonzero(np.diff(inside, prepend=False) & inside)
        return float(starts) if self.choice.switches else np.inf


def fit_equation(
    target: Array, floor: float, choice: Choice, rows: NDArray[np.int64] | slice
) -> Equation:
    """Ridge regression for each mode. No error counts as smaller than ``floor``."""
    target = target[rows]
    count, size = 2 ** len(choice.switches), len(choice.terms) + 1
    data = np.array([np.ones(len(target)), *(term.values[rows] for term in choice.terms), target])
    levels = np.zeros(len(target))
    for switch in choice.switches:
        levels = 2 * levels + switch.values[rows]
    complete = np.isfinite(data.sum(axis=0) + levels)
    modes = np.where(complete, levels, 0).astype(np.int64)
    data[:, ~complete] = 0.0
    centre = data.sum(axis=1) / max(complete.sum(), 1)
    centre[0] = 0.0
    data = (data - centre[:, None]) * complete
    cells = modes * FOLDS + np.arange(len(target)) * FOLDS // len(target)
    grams = np.empty((count * FOLDS, size + 1, size + 1))
    for i in range(size + 1):
        for j in range(i + 1):
            grams[:, i, j] = grams[:, j, i] = np.bincount(cells, data[i] * data[j], count * FOLDS)
    grams = grams.reshape(count, FOLDS, size + 1, size + 1)
    whole = grams.sum(axis=1, keepdims=True)
    doubts = np.array([0.0, *(term.doubt for term in choice.terms)])
    # The last of these leaves nothing out.
    grams = np.concatenate([whole - grams, whole], axis=1)
    counts = grams[:, :, 0, 0]
    ridge = np.maximum(counts, 1)[..., None, None] * np.diag(doubts**2 / 3 + 1e-12 * (doubts == 0))
    solved = np.linalg.solve(grams[..., :size, :size] + ridge, grams[..., :size, size:])[..., 0]
    known = counts.min(axis=1) >= np.maximum(10 * size + 10, 0.3 * counts[:, -1])
    usable = complete & known[modes]
    unseen = data[-1] - np.einsum("ij,ji->i", solved[:, :FOLDS].reshape(-1, size)[cells], data[:-1])
    errors = data[-1] - np.einsum("ij,ji->i", solved[modes, -1], data[:-1])
    gains = solved[:, -1].copy()
    gains[:, 0] += centre[-1] - gains[:, 1:] @ centre[1:-1]
    # Bounds follow the largest errors, so those weigh more than in a variance.
    sizes = (np.bincount(modes, (unseen**2) ** 2, count) / np.maximum(counts[:, -1], 1)) ** 0.25
    sizes += floor + np.abs(gains) @ doubts
    vague = float(np.mean((data[-1] ** 2) ** 2) ** 0.25) + floor
    shares = counts[:, -1] / len(target)
    cost = shares @ np.log(np.where(known, sizes, vague)) + (1 - shares.sum()) * np.log(vague)
    return Equation(choice, modes, gains, known, usable, errors * usable, unseen * usable, cost)


def written(target: Array, floor: float, choice: Choice) -> Equation:
    """The equation on the whole log, with its numbers as the file will have them."""
    found = fit_equation(target, floor, choice, slice(None))
    columns = np.nan_to_num([np.ones(len(target)), *(term.values for term in choice.terms)])
    gains = np.zeros_like(found.gains)
    for mode in np.flatnonzero(found.known):
        rows = found.usable & (found.modes == mode)
        own, exact = columns[:, rows], found.gains[mode]
        for at in range(1, len(exact)):
            if abs(exact[at]) * np.ptp(own[at]) > 1e-3 * floor:
                gains[mode, at] = float(f"{exact[at]:.{DIGITS}g}")
        constant = float(exact[0] + (exact - gains[mode])[1:] @ own[1:].mean(axis=1))
        gains[mode, 0] = round(constant, 3 - int(np.floor(np.log10(floor))))
    errors = np.nan_to_num(target - np.einsum("ij,ji->i", gains[found.modes], columns))
    return replace(found, gains=gains, errors=errors * found.usable)


class Search:
    """Adds the best term or switch, for as long as it gains ``worth`` in the errors' logarithm."""

    def __init__(self, terms: list[Term], switches: list[Term], length: int) -> None:
        self.terms, self.switches = terms, switches
        # Drawn at random, as an even stride can fall in step with a machine's cycle.
        self.rows = np.sort(np.random.default_rng(0).permutation(length)[:_SEARCHED])
        columns = np.array([term.values[self.rows] for term in terms]).reshape(-1, len(self.rows))
        present = np.isfinite(columns)
        means = np.nansum(columns, axis=1) / np.maximum(present.sum(axis=1), 1)
        self.columns = np.where(present, columns - means[:, None], 0.0).T.copy()

    def best(
        self,
        target: Array,
        floor: float,
        start: Choice,
        barred: set[Term],
        worth: float,
        most_switches: int,
    ) -> Equation:
        def fitted(choice: Choice) -> Equation:
            return fit_equation(target, floor, choice, self.rows)

        def price(choice: Choice) -> float:
            dear = [term.root or term.memory is not None for term in choice.terms]
            return worth * (len(dear) + (_DEARER - 1) * sum(dear) + _DEARER * len(choice.switches))

        def value(equation: Equation) -> float:
            return equation.cost + price(equation.choice)

        current = fitted(start)
        while True:
            terms, switches = current.choice
            options = [Choice(terms, (*switches, s)) for s in self.switches if s not in switches]
            for term in self._shortlist(current, barred, floor) if len(terms) < _MOST_TERMS else ():
                # A lag can follow a switch only in modes that know its level.
                needed = [s for s in self.switches if s.signal is term.signal and s not in switches]
                options.append(Choice((*terms, term), (*switches, *needed)))
            options += [
                Choice(tuple(other if term is lag else term for term in terms), switches)
                for lag in terms
                for other in (self.terms if lag.memory is not None else ())
                if other.signal is lag.signal and other.memory not in (None, lag.memory)
            ]
            # What was added early may have stood in for what came later.
            lags = {term.signal for term in terms}
            options += [
                Choice(
                    tuple(t for t in terms if t is not out),
                    tuple(s for s in switches if s is not out),
                )
                for out in (
                    *terms[len(start.terms) :],
                    *(s for s in switches if s.signal not in lags),
                )
            ]
            tried = [fitted(each) for each in options if len(each.switches) <= most_switches]
            better = min(tried, key=value, default=current)
            if not value(better) < value(current) - 1e-9:
                return current
            current = better

    def _shortlist(self, current: Equation, barred: set[Term], floor: float) -> list[Term]:
        """The terms that would most shrink the errors, going by the whole log."""
        chosen = [self.terms.index(term) for term in current.choice.terms]
        gains = np.zeros(len(self.terms))
        for mode in np.flatnonzero(current.known):
            rows = current.usable & (current.modes == mode)
            columns, errors = self.columns[rows], current.errors[rows]
            columns = columns - columns.mean(axis=0)
            sizes = np.einsum("ij,ij->j", columns, columns)
            basis, weights, _ = np.linalg.svd(
                columns[:, chosen] / np.sqrt(sizes[chosen] + 1e-300), False
            )
            basis = basis[:, weights > 1e-6]
            errors = errors - basis @ (basis.T @ errors)
            left = np.maximum(sizes - ((basis.T @ columns) ** 2).sum(axis=0), 1e-9 * sizes + 1e-300)
            share = (errors @ columns) ** 2 / left / (errors @ errors + len(errors) * floor**2)
            gains -= len(errors) * np.log(1 - share.clip(0, 1 - 1e-9))
        has_lag = any(term.memory is not None for term in current.choice.terms)
        ranked = [self.terms[at] for at in np.argsort(-gains) if at not in chosen]
        ranked = [term for term in ranked if term not in barred]
        plain = [term for term in ranked if not term.root and term.memory is None]
        roots = [term for term in ranked if term.root]
        lags = [term for term in ranked if term.memory is not None and not has_lag]
        return plain[:_SHORTLIST] + roots[:1] + lags[:2]
