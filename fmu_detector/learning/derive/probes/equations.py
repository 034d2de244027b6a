"""The equation of one rate or output, and a bound on its error.

The bound is sampled, not proved. It is the largest error on fresh points and in the simulations,
after a random local search from the worst of them, with a margin. If that search finds much more
than the fit had seen, its points join the data and the fit is repeated.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from ....model.algebra import is_linear
from ....model.types import Array
from ..formulas.bands import with_bands
from ..formulas.formula import Formula
from ..formulas.search import identified
from ..formulas.target import Target
from ..plant import Role
from ..ranges import Box
from .memory import Causes

_TRAINING, _FRESH = 1600, 2400  # points
_STEPS, _PARENTS, _CHILDREN = 14, 10, 8  # of the search for the worst
_REFITS, _BAND_ROUNDS = 2, 5
_FEWEST_ROWS = 8


@dataclass
class Equation:
    """``formulas`` has one for each combination of ``causes.booleans`` that occurs."""

    column: int
    causes: Causes
    tolerance: float
    formulas: dict[tuple[bool, ...], Formula]
    worst: float = 0.0
    targets: dict[tuple[bool, ...], Target] = field(default_factory=dict)

    @property
    def names(self) -> set[str]:
        return {name for formula in self.formulas.values() for name in formula.names}

    def rows_of(self, values: tuple[bool, ...], rows: Array) -> np.ndarray:
        matches = (rows[:, self.causes.booleans] == values).all(1)
        return np.asarray(matches & np.isfinite(rows[:, self.column]))

    def errors(self, box: Box, rows: Array) -> Array:
        """Their sizes; 0 where a probe failed."""
        found = np.zeros(len(rows))
        for values, formula in self.formulas.items():
            if (own := self.rows_of(values, rows)).any():
                found[own] = formula.errors(box.plant.named(rows[own]), rows[own, self.column])
        return np.abs(found)


class Identifier:
    """All the equations share the same points.

    They also share the curves that were found, as one reaction's rate drives several states.
    """

    def __init__(self, box: Box, rng: np.random.Generator) -> None:
        plant = box.plant
        self.box, self.rng, self.curves = box, rng, list[str]()
        self.training = plant.probe(box.sample(_TRAINING, rng))
        self.fresh = plant.probe(box.sample(_FRESH, rng))
        self._moved = self._one_at_a_time(self.training[rng.choice(_TRAINING, 120)])

    def _one_at_a_time(self, rows: Array) -> dict[int, Array]:
        """The change in each column when one variable is drawn anew."""
        plant, changes = self.box.plant, {}
        rows = rows[np.isfinite(rows).all(1)]
        for at in plant.columns(Role.PARAMETER, Role.STATE, Role.INPUT):
            is_parameter = plant.variables[at].role == Role.PARAMETER
            first = rows[:16] if is_parameter else rows
            moved = first.copy()
            moved[:, at] = self.box.sample(len(moved) + 8, self.rng)[: len(moved), at]
            changes[at] = np.nan_to_num(np.abs(plant.probe(moved) - plant.probe(first))).max(
                0, initial=0
            )
        return changes

    def moves(self, column: int, more: dict[int, Array] | None = None) -> list[int]:
        """The parameters, states and inputs that change a column."""
        least = 1e-12 * np.nanmax(np.abs(self.training[:, column]), initial=0)
        return [
            at
            for at, change in self._moved.items()
            if max(change[column], more[at][column] if more else 0) > least
        ]

    def identify(self, column: int, name: str, causes: Causes, tolerance: float) -> Equation:
        box, equation = self.box, Equation(column, causes, tolerance, {})
        if causes.memory:
            return self._from_simulations(equation, name)
        rows, used = np.vstack([self.training, box.visited(400, self.rng)]), self.moves(column)
        best = None
        for _ in range(1 + _REFITS):
            equation = self._fitted(equation, name, rows, used)
            equation.worst, worst_rows = self.search(equation)
            equation = self._with_bands(equation, np.vstack([rows, worst_rows]))
            best = equation if best is None or equation.worst < best.worst else best
            if equation.worst <= max(2 * tolerance, 3 * equation.errors(box, rows).max()):
                break
            rows = np.vstack([rows, worst_rows])
            used = self.moves(column, self._one_at_a_time(worst_rows))
        assert best is not None
        if best.worst <= tolerance:
            self.curves += [curve for each in best.formulas.values() for curve in each.curves]
        return best

    def _with_bands(self, equation: Equation, rows: Array) -> Equation:
        """If all that the search found lies in narrow bands, it goes on outside them."""
        plant, banded = self.box.plant, equation
        rows = np.vstack([rows, self.fresh, self.box.seen])
        for _ in range(_BAND_ROUNDS if equation.worst > 2 * equation.tolerance else 0):
            formulas = {}
            for values, formula in equation.formulas.items():
                own = rows[equation.rows_of(values, rows)]
                target, y = equation.targets[values], own[:, equation.column]
                if (found := with_bands(target, formula, plant.named(own), y)) is None:
                    return banded
                formulas[values] = found
            tried = replace(equation, formulas=formulas)
            tried.worst, worst_rows = self.search(tried, rows)
            banded, rows = (
                min(banded, tried, key=lambda each: each.worst),
                np.vstack([rows, worst_rows]),
            )
            if tried.worst <= 2 * equation.tolerance:
                break
        return banded

    def _from_simulations(self, equation: Equation, name: str) -> Equation:
        """With a memory, a probe finds the plant in a state that it could never be in."""
        box, states = self.box, self.box.plant.columns(Role.STATE)
        rows = box.seen
        # Friction that holds a state at rest is within sign(0), which no one value describes.
        is_zero = np.abs(rows[:, states]) <= 1e-7 * box.width[states]
        moving = rows[~is_zero[:, ~is_zero.all(0)].any(1)]
        used = box.plant.columns(Role.PARAMETER, Role.STATE, Role.INPUT)
        equation = self._fitted(equation, name, moving if len(moving) > 100 else rows, used)
        equation.worst = float(equation.errors(box, rows).max())
        return equation

    def _fitted(self, equation: Equation, name: str, rows: Array, used: list[int]) -> Equation:
        formulas = {}
        for values in product((False, True), repeat=len(equation.causes.booleans)):
            if (own := equation.rows_of(values, rows)).sum() >= _FEWEST_ROWS or own.all():
                suffix = "".join("_on" if value else "_off" for value in values)
                formulas[values] = self._formula(equation, name + suffix, values, rows[own], used)
        return replace(equation, formulas=formulas)

    def _formula(
        self, equation: Equation, name: str, values: tuple[bool, ...], rows: Array, used: list[int]
    ) -> Formula:
        box, plant, causes = self.box, self.box.plant, equation.causes
        known = [at for at in plant.columns(Role.KNOWN) if np.ptp(rows[:, at])]

        def probe(points: Array) -> Array:
            found = points * np.nan if causes.memory or not len(points) else plant.probe(points)
            found[~equation.rows_of(values, found)] = np.nan
            return found

        def target(columns: list[int]) -> Target:
            own = [plant.variables[at] for at in columns]
            can_set = (Role.STATE, Role.INPUT) if not causes.memory else ()
            return Target(
                name,
                rows,
                equation.column,
                {each.name: at for each, at in zip(own, columns, strict=True)},
                {each.name: each.unit for each in own},
                [each.name for each in own if each.role in can_set and not each.is_whole],
                box.low,
                box.high,
                equation.tolerance,
                probe,
                curves=self.curves,
            )

        tables, used = (
            not (causes.memory or causes.time),
            [at for at in used if np.ptp(rows[:, at])],
        )
        # A controller's own states are needless where its output, which is known, does as well.
        inside = {at for each in known for at in self.moves(each)}
        inside -= {at for each in plant.columns(Role.SENSOR) for at in self.moves(each)}
        if inside & set(used):
            without = target([at for at in used if at not in inside] + known)
            if without.error(formula := identified(without, False)) <= equation.tolerance:
                equation.targets[values] = without
                return formula
        equation.targets[values] = target(used + known)
        return identified(equation.targets[values], tables)

    def search(self, equation: Equation, rows: Array | None = None) -> tuple[float, Array]:
        """The largest error that is found, and the worst rows."""
        box, free = self.box, self.box.plant.columns(Role.STATE, Role.INPUT)
        rows = np.vstack([self.fresh, box.seen]) if rows is None else rows
        errors = equation.errors(box, rows)
        size = np.nanmax(np.abs(rows[:, equation.column]))
        plain = {values: replace(each, bands=()) for values, each in equation.formulas.items()}
        bare = replace(equation, formulas=plain) if plain != equation.formulas else None
        curved = [equation.targets[key] for key, each in plain.items() if not is_linear(each.form)]
        for step in range(_STEPS if curved or errors.max() > 1e-11 * size else 0):
            # The search also starts where a band has absorbed an error, to find that band's edge.
            ranks = errors if step % 2 or not bare else bare.errors(box, rows)
            children = np.repeat(rows[np.argsort(-ranks)[:_PARENTS]], _CHILDREN, 0)
            moves = self.rng.normal(size=(len(children), len(free))) * box.width[free]
            children[:, free] += 0.1 * 0.5**step * moves * (self.rng.random(moves.shape) < 0.7)
            if step % 6 == 0:
                worst = rows[np.argsort(-ranks)[:_PARENTS]]
                children = np.vstack([children, *(each.suspicious(worst) for each in curved)])
            children = box.plant.probe(box.clipped(children))
            rows, errors = (
                np.vstack([rows, children]),
                np.append(errors, equation.errors(box, children)),
            )
        return float(errors.max()), rows[np.argsort(-errors)[:150]]
