"""Sparse regression by orthogonal least squares, with variable projection.

    f(x) ≈ Σ cᵢ·φᵢ(x; θ) / (1 − Σ dⱼ·(ψⱼ(x) − ψ̄ⱼ))

Multiplied out, that is linear in c and d, with f·(ψⱼ − ψ̄ⱼ) as further terms. Each step adds the
term that cuts the error most, from a dictionary and its products with what has been chosen, and
drops any that has become needless. The parameters θ are found by nonlinear least squares, with c
and d solved for at each trial. The result is empirical, though often exact to rounding.

Sources: Chen, Billings and Luo, "Orthogonal least squares methods and their application to
non-linear system identification", International Journal of Control 50(5), 1989; Golub and Pereyra,
"The differentiation of pseudo-inverses and nonlinear least squares problems whose variables
separate", SIAM Journal on Numerical Analysis 10(2), 1973.
"""

import copy
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ....model.types import Array
from .formula import Formula, weighted_sum
from .target import Direction, Target, spelt
from .terms import Shaped, plain_terms, shaped_terms

_ROWS = 500
_MOST_PLAIN, _MOST_SHAPED = 20, 5  # steps
_MOST_FACTORS = 4
_MOST_CANDIDATES = 6000
_WORTH = 0.7  # where the result is not exact, a term must cut the error to this share
_TRIMS, _TRIMMED = 5, 0.04  # rounds, and the share of the rows that each leaves out
_NEEDLESS = 1.03  # a term goes if the error grows by less without it


class Term(NamedTuple):
    """A product; with no factors, the constant. It is in the denominator if it ``divides``."""

    factors: tuple[str, ...] = ()
    shaped: Shaped | None = None
    divides: bool = False

    @property
    def text(self) -> str:
        return "*".join((*self.factors, *([self.shaped.text] if self.shaped else [])))


class Fit(NamedTuple):
    terms: list[Term]
    gains: Array
    errors: Array

    @property
    def size(self) -> float:
        """Between the mean error and the worst, as the worst is what the bound must cover."""
        return float(np.sqrt(np.mean(self.errors**2)) + 0.1 * np.abs(self.errors).max())


class Pursuit:
    def __init__(self, target: Target) -> None:
        # The last rows are those where an earlier formula was at its worst.
        chosen = np.unique(np.r_[target.rng.choice(len(target.y), _ROWS), -50:0] % len(target.y))
        self.target, self.y = target, target.y[chosen]
        self.columns = {name: values[chosen] for name, values in target.columns.items()}
        self._factors: dict[str, Array] = {}
        self._start = self._solved([Term(), *(Term((name,)) for name in target.arguments)])
        self._last = self._start

    def affine(self) -> Formula:
        return self._formula(self._pruned(self._start))

    def plain(self, directions: list[Direction]) -> Formula:
        """From terms with no parameter. Many may be needed before the error falls at once."""
        dictionary, fit = self._dictionary(directions), self._start
        best = fit
        for _ in range(_MOST_PLAIN):
            if self._is_exact(fit):
                break
            grown = min(self._with_a_plain_term(fit, dictionary), key=_size, default=fit)
            if grown.size > 0.98 * fit.size:
                break
            fit = self._pruned(grown)
            if fit.size < best.size * _WORTH ** max(len(fit.terms) - len(best.terms), 0):
                best = fit
        self._last = fit
        return self._formula(self._pruned(fit if self._is_exact(fit) else best))

    def trimmed(self) -> "Pursuit | None":
        """Without the rows that the last plain fit misses most, if it is exact on the rest."""
        rest = copy.copy(self)
        errors = self._last.errors
        for _ in range(_TRIMS):
            kept = np.abs(errors) <= np.quantile(np.abs(errors), 1 - _TRIMMED)
            rest.y, rest._factors = rest.y[kept], {}
            rest.columns = {name: values[kept] for name, values in rest.columns.items()}
            errors = (fit := rest._solved(self._last.terms)).errors
            if np.abs(errors).max() <= max(self.target.exact, 0.01 * self.target.tolerance):
                rest._start = rest._solved(self._start.terms)
                return rest if fit.gains.any() else None
        return None

    def shaped(self) -> Formula:
        """From terms with parameters too."""
        dictionary, fit = self._dictionary(self.target.directions), self._start
        shapes = [
            each
            for z in map(spelt, self.target.directions)
            for each in shaped_terms(z, self._factor(z))
        ]
        values = np.column_stack([Formula(each.text).values(self.columns) for each in shapes])
        for _ in range(_MOST_SHAPED + len(self.target.arguments)):
            if self._is_exact(fit):
                break
            plain = [self._optimised(each) for each in self._with_a_plain_term(fit, dictionary)]
            grown = min(plain, key=_size, default=fit)
            if not self._is_exact(grown) and sum(bool(t.shaped) for t in fit.terms) < _MOST_SHAPED:
                other = self._with_a_shape(fit, shapes, values)
                grown = other if other.size < _WORTH * grown.size else grown
            if grown.size > _WORTH * fit.size:
                break
            fit = self._pruned(grown)
        return self._formula(self._optimised(self._pruned(fit)))

    def _is_exact(self, fit: Fit) -> bool:
        return bool(np.abs(fit.errors).max() <= self.target.exact)

    def _factor(self, text: str) -> Array:
        if text not in self._factors:
            self._factors[text] = Formula(text).values(self.columns)
        return self._factors[text]

    def _dictionary(self, directions: list[Direction]) -> list[str]:
        whole = self.target.columns
        return [
            term
            for z in map(spelt, directions)
            for term in plain_terms(z, Formula(z).values(whole))
        ] + [curve for curve in self.target.curves if Formula(curve).names <= whole.keys()]

    def _values(self, term: Term) -> Array:
        values = Formula(term.shaped.text).values(self.columns) if term.shaped else self.columns[""]
        for factor in term.factors:
            values = values * self._factor(factor)
        return values

    def _column(self, term: Term) -> Array:
        values = self._values(term)
        return self.y * (values - values.mean()) if term.divides else values

    def _solved(self, terms: list[Term]) -> Fit:
        failed = Fit(terms, np.zeros(len(terms)), np.full(len(self.y), 1e3 * np.abs(self.y).max()))
        if not terms:
            return failed._replace(errors=self.y)
        matrix = np.column_stack([self._column(term) for term in terms])
        if not np.abs(matrix).max() < 1e100:
            return failed
        scales = np.linalg.norm(matrix, axis=0) + 1e-300
        gains = np.linalg.lstsq(matrix / scales, self.y, rcond=1e-13)[0] / scales
        denominator = np.ones(len(self.y))
        for term, gain in zip(terms, gains, strict=True):
            if term.divides:
                denominator -= gain * ((values := self._values(term)) - values.mean())
        if denominator.min() < 1e-3:
            return failed
        return Fit(terms, gains, (self.y - matrix @ gains) / denominator)

    def _scores(self, fit: Fit, candidates: Array) -> Array:
        """By how much each candidate would cut the sum of squares."""
        chosen = np.column_stack([self.columns[""], *map(self._column, fit.terms)])
        basis, sizes, _ = np.linalg.svd(
            chosen / (np.linalg.norm(chosen, axis=0) + 1e-300), full_matrices=False
        )
        basis = basis[:, sizes > 1e-12]
        with np.errstate(all="ignore"):
            rest = candidates - basis @ (basis.T @ candidates)
            new, whole = (np.einsum("ij,ij->j", each, each) for each in (rest, candidates))
            scores = ((self.y - basis @ (basis.T @ self.y)) @ rest) ** 2 / new
        return np.where((new > 1e-20 * whole) & np.isfinite(scores), scores, 0.0)

    def _with_a_plain_term(self, fit: Fit, dictionary: list[str]) -> Iterator[Fit]:
        """The best for the numerator, and for the denominator."""
        stems = [Term(), *(Term((name,)) for name in self.target.arguments)]
        for term in (term for term in reversed(fit.terms) if not term.divides):
            stems += [term, *(Term((factor,)) for factor in term.factors)]
        stems = [stem for stem in dict.fromkeys(stems) if len(stem.factors) < _MOST_FACTORS]
        stems = stems[: max(_MOST_CANDIDATES // len(dictionary), 1 + len(self.target.arguments))]
        values = np.column_stack([self._factor(text) for text in dictionary])
        scores = np.array([self._scores(fit, self._values(s)[:, None] * values) for s in stems])
        # Of equals, the first is the plainest.
        first = np.flatnonzero(scores.ravel() >= scores.max() * (1 - 1e-12))[0]
        stem, factor = stems[first // len(dictionary)], dictionary[first % len(dictionary)]
        terms = list(dict.fromkeys([Term(), *fit.terms]))
        yield self._solved([*terms, stem._replace(factors=(*stem.factors, factor))])
        smooth = [at for at, text in enumerate(dictionary) if not any(map(text.count, _KINKED))]
        scores = self._scores(fit, self.y[:, None] * (values - values.mean(0))[:, smooth])
        likeliest = [dictionary[smooth[at]] for at in np.argsort(-scores, kind="stable")[:3]]
        plain, other = (
            min((self._solved([*terms, Term((text,), divides=True)]) for text in texts), key=_size)
            for texts in (self.target.arguments, likeliest)
        )
        yield other if other.size < _WORTH * plain.size else plain

    def _with_a_shape(self, fit: Fit, shapes: list[Shaped], values: Array) -> Fit:
        """Each kind of shape is optimised from its best place on the grid.

        On so coarse a grid a sum of arguments may win by chance, so the best single one is tried
        too.
        """
        stems = [(), *((name,) for name in self.target.arguments)]
        scores = np.array(
            [self._scores(fit, self._values(Term(s))[:, None] * values) for s in stems]
        )
        terms, tried, best = list(dict.fromkeys([*self._start.terms, *fit.terms])), set(), fit
        for at in np.argsort(-scores.ravel(), kind="stable"):
            term = Term(stems[at // len(shapes)], shape := shapes[at % len(shapes)])
            if (kind := (shape.shape, shape.z in self.target.arguments)) not in tried:
                tried |= {kind, (shape.shape, False)}
                found = self._optimised(self._solved([*terms, term]))
                best = found if found.size < 0.9 * best.size else best
                if self._is_exact(best):
                    break
        return best

    def _optimised(self, fit: Fit) -> Fit:
        start = [value for term in fit.terms if term.shaped for value in term.shaped.theta]
        if not start or not fit.size:
            return fit

        def at(theta: Array) -> Fit:
            rest = iter(theta.tolist())
            return self._solved(
                [
                    term._replace(shaped=s._replace(theta=tuple(next(rest) for _ in s.theta)))
                    if (s := term.shaped)
                    else term
                    for term in fit.terms
                ]
            )

        # A shape that has left the range has no gradient, at which the optimiser gives up.
        with np.errstate(all="ignore"), suppress(ValueError):
            found = least_squares(
                lambda theta: at(theta).errors / fit.size,
                start,
                x_scale="jac",
                max_nfev=25,
                ftol=1e-3,
                xtol=1e-14,
                gtol=None,
            )
            return min(fit, at(found.x), key=_size)
        return fit

    def _pruned(self, fit: Fit) -> Fit:
        allowed = _NEEDLESS * fit.size
        for term in sorted(fit.terms, key=lambda term: -len(term.text)):
            without = self._solved([other for other in fit.terms if other is not term])
            if without.size <= allowed or self._is_exact(without):
                fit = without
        return fit

    def _formula(self, fit: Fit) -> Formula:
        pairs = list(zip(fit.gains.tolist(), fit.terms, strict=True))
        above = [(gain, term.text) for gain, term in pairs if not term.divides]
        below = [(-gain, term.text) for gain, term in pairs if term.divides]
        if not below:
            return Formula(weighted_sum(above))
        offset = 1 + sum(gain * self._values(term).mean() for gain, term in pairs if term.divides)
        scale = abs(offset) if abs(offset) > 1e-6 else abs(below[0][0])
        above, below = (
            [(g / scale, t) for g, t in side] for side in (above, [*below, (offset, "")])
        )
        return Formula(f"({weighted_sum(above)})/({weighted_sum(below)})")


_KINKED = "abs(", "sign(", "max(", "min("


def _size(fit: Fit) -> float:
    return fit.size
