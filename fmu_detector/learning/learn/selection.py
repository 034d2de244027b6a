"""Forward selection of a virtual sensor's terms, by orthogonal least squares.

A term φᵢ is one regressor or the product of two. Each step shortlists terms by their error
reduction ratio, and adds the one with the least cost

    ln(error in blocked cross-validation) + a penalty for each term.

The gains θ come from ridge regression. Among so many candidates some fit by chance, so the penalty
is higher the fewer independent stretches the error has.

Source: S. Chen, S. A. Billings and W. Luo, "Orthogonal least squares methods and their application
to non-linear system identification", International Journal of Control 50(5), 1989.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...model.types import Array
from ..margins import independent_stretches
from ..signals import Mask

Product = tuple[int, ...]  # the one or two regressors of a term

_FOLDS = 5
_MOST_TERMS, _SHORTLIST, _MOST_FACTORS = 8, 6, 150
_PENALTY, _PRODUCT_PENALTY = 0.05, 0.02  # on the logarithm of the error, for each term
_PATIENCE = 3  # terms tried past the best so far, as two may help where neither does alone
_RIDGE = 1e-4


class ForwardSelection:
    """Forward selection among ``columns``, which has a row for each regressor."""

    def __init__(self, columns: NDArray[np.float32], uncertainties: Array) -> None:
        self.columns, self.uncertainties = columns, uncertainties
        self.centred = columns - columns.mean(axis=1, keepdims=True)
        self.sizes = np.einsum("ij,ij->i", self.centred, self.centred).astype(float)

    def best(self, target: Array, floor: float, allowed: Mask) -> list[Product]:
        terms: list[Product] = []
        basis, left = np.zeros((0, len(target))), self.sizes.copy()
        residual = target = target - target.mean()
        costs, penalty = [float(self._costs([], [()], target, floor)[0])], 0.0
        while len(terms) < _MOST_TERMS and len(terms) - np.argmin(costs) < _PATIENCE:
            if not (options := self._shortlist(terms, residual, left, allowed)):
                break
            tried = self._costs(terms, options, target, floor)
            terms.append(options[int(tried.argmin())])
            # The best of M candidates fits n independent values by chance to about ln(M) / n.
            chance = np.log(1 + allowed.sum()) / independent_stretches(residual)
            penalty += max(_PENALTY, chance)
            costs.append(float(tried.min()) + penalty)
            new = self._values(terms[-1])
            new = new - new.mean() - basis.T @ (basis @ new)
            basis = np.vstack([basis, new / (np.linalg.norm(new) + 1e-9)])
            residual = residual - basis[-1] * (basis[-1] @ residual)
            left -= (self.centred @ basis[-1].astype(np.float32)) ** 2
        return terms[: int(np.argmin(costs))]

    def _values(self, term: Product) -> Array:
        values: Array = self.columns[list(term)].prod(axis=0, dtype=float) * bool(term)
        return values

    def _shortlist(
        self, terms: list[Product], residual: Array, left: Array, allowed: Mask
    ) -> list[Product]:
        """By error reduction ratio: single regressors, and products with one that is in use."""
        short = (residual / (np.abs(residual).max() or 1)).astype(np.float32)
        scores = (self.centred @ short) ** 2 / np.maximum(left, 1e-4 * self.sizes + 1e-9)
        order = np.argsort(-scores)
        order = order[allowed[order]]
        found: list[Product] = [(at,) for at in order[:_SHORTLIST].tolist()]
        if used := sorted({at for term in terms for at in term}):
            factors = np.union1d(order[:_MOST_FACTORS], used)
            pool, own = self.centred[factors], self.centred[used]
            sizes = pool**2 @ (own**2).T - (pool @ own.T) ** 2 / len(short)
            scores = (pool @ (own * short).T) ** 2 / np.maximum(sizes, 1e-3)
            for at in np.argsort(-scores.ravel())[:_SHORTLIST].tolist():
                found.append(tuple(sorted((int(factors[at // len(used)]), used[at % len(used)]))))
        return [term for term in dict.fromkeys(found) if term not in terms]

    def _costs(
        self, terms: list[Product], options: list[Product], target: Array, floor: float
    ) -> Array:
        """The penalised log of the cross-validated error, with each option added to the terms."""
        every = [*terms, *options]
        data = np.array([np.ones(len(target)), *map(self._values, every), target])
        doubts = np.array([0.0, *(self.uncertainties[list(term)].sum() for term in every), 0.0])
        picks = np.array(
            [[*range(len(terms) + 1), len(terms) + 1 + at, -1] for at in range(len(options))]
        )
        grams = _fold_grams(data)[:, picks[:, :, None], picks[:, None, :]]
        gains = ridge_solution(grams.sum(axis=0) - grams, doubts[picks[:, :-1]])
        weights = np.concatenate([-gains, np.ones((*gains.shape[:2], 1))], axis=2)
        squares = np.einsum("foi,foij,foj->o", weights, grams, weights).clip(0) / len(target)
        stated = (np.abs(gains).mean(axis=0) * doubts[picks[:, :-1]]).sum(axis=1)
        penalties = [
            sum(_PRODUCT_PENALTY * (len(term) - 1) for term in (*terms, option) if term)
            for option in options
        ]
        costs: Array = np.log(np.sqrt(squares + floor**2) + stated) + penalties
        return costs


def folds(length: int, count: int = _FOLDS) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.arange(count + 1) * length // count)]


def _fold_grams(data: Array) -> Array:
    return np.array([data[:, fold] @ data[:, fold].T for fold in folds(data.shape[1])])


def ridge_solution(grams: Array, doubts: Array) -> Array:
    """Ridge regression from Gram matrices of the constant, the terms, and last the target."""
    size = grams.shape[-1] - 1
    ridge = (_RIDGE + doubts**2 / 3) * (np.arange(size) > 0) * grams[..., :1, 0]
    matrices = grams[..., :size, :size] + ridge[..., None] * np.eye(size)
    return np.asarray(np.linalg.solve(matrices, grams[..., :size, size:])[..., 0], float)
