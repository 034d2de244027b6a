"""A formula as the model file will hold it. Its error is measured on that very text."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ....model.algebra import ExpressionError, Form, Part, names_in
from ....model.expressions import Grid, parse_expression
from ....model.schema import Table
from ....model.types import Array
from ....runtime import tables as node

Columns = Mapping[str, Array]
_NUMBER = re.compile(r"(?<![\w.])\d+\.?\d*(?:e[-+]?\d+)?")
_CURVE = re.compile(r"\b(?:exp|tanh|atan)\((?:[^()]|\([^()]*\))*\)")
_AT_JUMP = 1e-7  # of the argument's size
_PLAIN = {
    node.EXP: np.exp, node.LOG: np.log, node.SIN: np.sin, node.TANH: np.tanh, node.ABS: np.abs,
    node.ATAN: np.arctan, node.PRODUCT: np.multiply, node.MAX: np.maximum,
}  # fmt: skip


class Band(NamedTuple):
    """Within ``table`` of ``z``, the formula may be off by ``size`` more."""

    name: str
    z: str
    table: Table
    size: float


@dataclass(frozen=True)
class Formula:
    text: str
    tables: Mapping[str, Table] = field(default_factory=dict)
    bands: tuple[Band, ...] = ()

    @property
    def whole_text(self) -> str:
        return self.text + "".join(f" + {b.name}_error*{b.name}({b.z})" for b in self.bands)

    @property
    def parameters(self) -> dict[str, Any]:
        """As the model file has them."""
        tables = {**self.tables, **{band.name: band.table for band in self.bands}}
        return {f"{band.name}_error": [-band.size, band.size] for band in self.bands} | {
            name: {key: value for key, value in table._asdict().items() if value}
            for name, table in tables.items()
        }

    @property
    def form(self) -> Form:
        # Each table stands for its number, which is all that the parser needs of it.
        return _parsed(self.text, tuple((name, bool(t.z)) for name, t in self.tables.items()))

    @property
    def names(self) -> set[str]:
        return set(names_in(self.form)).union(*(Formula(band.z).names for band in self.bands))

    @property
    def length(self) -> int:
        return len(_NUMBER.sub("0", self.text)) + sum(
            len(table.x) * (len(table.y) if table.z else 1) for table in self.tables.values()
        )

    @property
    def curves(self) -> list[str]:
        """Its exponentials and saturations, with their fitted parameters."""
        return _CURVE.findall(self.text)

    def renamed(self, names: Mapping[str, str]) -> "Formula":
        text = re.sub(r"(?<![\w.])[A-Za-z]\w*", lambda word: names.get(word[0], word[0]), self.text)
        bands = tuple(band._replace(z=Formula(band.z).renamed(names).text) for band in self.bands)
        return Formula(text, self.tables, bands)

    def values(self, columns: Columns, side: float = 0.0) -> Array:
        """Where ``sign`` jumps, it takes its value on this ``side``."""
        count, tables = len(next(iter(columns.values()))), list(self.tables.values())

        def total(terms: Iterable[tuple[str | Part, float]]) -> Array:
            found = np.zeros(count)
            for key, gain in terms:
                found += gain * (part(key) if isinstance(key, Part) else columns[key] if key else 1)
            return found

        def part(each: Part) -> Array:
            function, arguments = each.function, [total(terms) for terms in each.arguments]
            x = arguments[0]
            if function == node.POWER:
                return (np.maximum(x, 0) if each.numbers[0] % 1 else x) ** each.numbers[0]
            if function == node.SIGNED_POWER:
                return np.copysign(np.abs(x) ** each.numbers[0], x)
            if function == node.SIGN:
                return np.asarray(np.sign(x + side * _AT_JUMP * np.nanmax(np.abs(x), initial=0)))
            if function in (node.TABLE, node.GRID):
                return _looked_up(tables[int(each.numbers[0])], arguments)
            return np.asarray(_PLAIN[function](*arguments))

        with np.errstate(all="ignore"):
            try:
                return total(self.form.items())
            except ExpressionError:
                return np.full(count, np.nan)

    def errors(self, columns: Columns, truth: Array) -> Array:
        """At a jump the detector allows every value between the two sides, and so does this."""
        sides = [self.values(columns, s) for s in ((-1, 1) if "sign(" in self.text else (0,))]
        room = sum(b.size * _looked_up(b.table, [Formula(b.z).values(columns)]) for b in self.bands)
        errors = truth - np.clip(truth, np.min(sides, 0) - room, np.max(sides, 0) + room)
        return np.where(np.isfinite(errors), errors, np.inf)

    def worst(self, columns: Columns, truth: Array) -> float:
        return float(np.abs(self.errors(columns, truth)).max())

    def shortened(self, columns: Columns, truth: Array, allowed: float) -> "Formula":
        """With each number cut to the fewest digits that keep the error within ``allowed``."""
        text = self.text
        for number in dict.fromkeys(_NUMBER.findall(text)):
            zero = [] if f"{number}*" in text else ["0"]
            for shorter in (*zero, *(written(float(number), digits) for digits in range(1, 13))):
                tried = _replaced(text, number, shorter)
                if len(shorter) >= len(number):
                    break
                if Formula(tried, self.tables).worst(columns, truth) <= allowed:
                    text = tried
                    break
        text = re.sub(r" [-+] 0(?=$|[ ),])", "", text.replace("- -", "+ ").replace("+ -", "- "))
        text = re.sub(r"(?<![\w./^-])1\*|(?<=[ (]-)1\*|(?<=^-)1\*", "", text)
        text = re.sub(r"\*abs\([^()]*\)\^0(?![\d.])", "", text)
        return Formula(re.sub(r"(?<![\w])\((\w+)\)", r"\1", text).replace("*1/", "/"), self.tables)


@lru_cache(4096)
def _parsed(text: str, tables: tuple[tuple[str, bool], ...]) -> Form:
    marks = {
        name: Grid((float(at),)) if is_grid else (float(at),)
        for at, (name, is_grid) in enumerate(tables)
    }
    return parse_expression(text, marks)


def _looked_up(table: Table, arguments: list[Array]) -> Array:
    if not table.z:
        return np.interp(arguments[0], table.x, table.y)
    axes = table.x, table.y
    points = [np.clip(each, axis[0], axis[-1]) for each, axis in zip(arguments, axes, strict=True)]
    grid = RegularGridInterpolator(axes, np.array(table.z), bounds_error=False)
    return np.asarray(grid(np.column_stack(points)))


def _replaced(text: str, number: str, other: str) -> str:
    return _NUMBER.sub(lambda found: other if found[0] == number else found[0], text)


def written(number: float, digits: int = 14) -> str:
    text = f"{float(f'{number:.{digits}g}'):.15g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def grouped(text: str) -> str:
    return f"({text})" if " " in text or text.startswith("-") else text


def weighted_sum(terms: Iterable[tuple[float, str]]) -> str:
    """Terms with a common factor share it, as in 0.2*(a - b). An empty term is the constant."""
    groups: list[tuple[float, list[str]]] = []
    for gain, term in sorted(terms, key=lambda each: not each[1]):
        has_factor = term and written(abs(gain), 10) != "1"
        shared = (g for g in groups if has_factor and abs(abs(gain / g[0]) - 1) < 1e-10)
        if group := next(shared, None):
            group[1].append(f"{'+' if gain / group[0] > 0 else '-'} {term}")
        elif gain:
            groups.append((gain, [term]))
    parts = []
    for gain, members in groups:
        size, body = written(abs(gain)), " ".join(members)
        body = f"({body})" if len(members) > 1 else body
        product = size if not body else body if size == "1" else f"{size}*{body}"
        parts.append(("- " if gain < 0 else "+ ") + product)
    return re.sub(r"^\+ |(?<=^-) ", "", " ".join(parts)) or "0"
