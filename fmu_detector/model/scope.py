"""Resolves the names and expressions in a file, gathering every problem on the way."""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import Problem, suggest
from ..phrases import counted
from .algebra import ExpressionError, Form, is_linear
from .expressions import Parameters, parse_conditions, parse_expression
from .types import Array, Constraint


class Scope:
    def __init__(self, problems: list[Problem], allow_unknown: bool = False) -> None:
        self.problems = problems
        self.allow_unknown = allow_unknown
        self.parameters: Parameters = {}

    def report(self, place: str, message: str) -> None:
        problem = Problem(place, message)
        if problem not in self.problems:
            self.problems.append(problem)

    def find(self, place: str, name: str, names: Sequence[str], kind: str) -> int | None:
        if name in names:
            return names.index(name)
        self.report(place, f"'{name}' is not {kind}; {suggest(name, names)}")
        return None

    def known(self, place: str, values: Array | float, fittable: bool = True) -> None:
        if np.isnan(values).any() and not (self.allow_unknown and fittable):
            mend = "fill it in, or run `fmu-detector fit`" if fittable else "write a number"
            self.report(place, f"holds a '?'; {mend}")

    def row(self, place: str, form: Form, names: Sequence[str], kind: str) -> tuple[Array, float]:
        """A linear form as its coefficients over ``names``, and its constant."""
        row = np.zeros(len(names))
        if not is_linear(form):
            self.report(
                place, "is not linear; here, multiply and divide names only by exact numbers"
            )
        for name, value in form.items():
            if (
                name
                and isinstance(name, str)
                and (index := self.find(place, name, names, kind)) is not None
            ):
                row[index] = value
        return row, form.get("", 0.0)

    def form(self, place: str, text: str | float, fittable: bool = False) -> Form:
        form: Form
        try:
            form = (
                parse_expression(text, self.parameters)
                if isinstance(text, str)
                else {"": float(text)}
            )
        except ExpressionError as error:
            self.report(place, str(error))
            form = {}
        self.known(place, np.array(list(form.values())), fittable)
        return form

    def expression(
        self, place: str, text: str | float, names: Sequence[str], kind: str, fittable: bool = False
    ) -> tuple[Array, float]:
        return self.row(place, self.form(place, text, fittable), names, kind)

    def comparisons(self, place: str, texts: Sequence[str]) -> list[Form]:
        """Forms that must each be at least 0."""
        forms: list[Form] = []
        for text in texts:
            try:
                forms += parse_conditions(text, self.parameters)
            except ExpressionError as error:
                self.report(place, str(error))
        self.known(place, np.array([v for form in forms for v in form.values()]), fittable=False)
        return forms

    def conditions(
        self, place: str, texts: Sequence[str], names: Sequence[str], kind: str
    ) -> tuple[Constraint, ...]:
        """Comparisons as one-sided constraints."""
        constraints: list[Constraint] = []
        for form in self.comparisons(place, texts):
            row, constant = self.row(place, form, names, kind)
            if all(name in names for name in form if name):
                constraints += self.constraint(place, row, -constant, math.inf)
        return tuple(constraints)

    def constraint(self, place: str, row: Array, low: float, high: float) -> list[Constraint]:
        """A constraint in its usual form, where a lone variable has the coefficient 1."""
        used = np.flatnonzero(row)
        if not len(used):
            self.report(place, "compares no variable; name one")
            return []
        scale = float(row[used[0]] if len(used) == 1 else np.sign(row[used[0]]))
        low, high = sorted((low / scale + 0.0, high / scale + 0.0))
        return [Constraint(row / scale + 0.0, low, high)]

    def matrix(
        self, place: str, rows: list[list[float]], shape: tuple[int, int], meaning: str
    ) -> Array:
        if len(rows) != shape[0] or any(len(row) != shape[1] for row in rows):
            widths = "/".join(map(str, sorted({len(row) for row in rows}))) or "0"
            self.report(
                place, f"must be {shape[0]}×{shape[1]} ({meaning}), but is {len(rows)}×{widths}"
            )
            return np.zeros(shape)
        matrix = np.array(rows, dtype=float).reshape(shape)
        self.known(place, matrix)
        return matrix

    def vector(self, place: str, values: list[float], size: int, meaning: str) -> Array:
        if len(values) != size:
            wanted = counted(size, "number")
            self.report(place, f"must hold {wanted} ({meaning}), but holds {len(values)}")
            return np.zeros(size)
        self.known(place, np.array(values))
        return np.array(values, dtype=float)
