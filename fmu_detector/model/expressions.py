"""Linear expressions and comparisons, parsed by hand: nothing in a file is run as code."""

import math
import re

# A linear form maps names to coefficients. The constant stands under the empty name.
Linear = dict[str, float]

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z_][A-Za-z0-9_]*)|(?P<sign><=|>=|[-+*/()<>?]))"
)
_SPELLINGS = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "·": "*", "×": "*"})
_COMPARISONS = ("<", "<=", ">", ">=")
_DEEPEST = 50


class ExpressionError(ValueError):
    pass


def parse_expression(text: str) -> Linear:
    """``2*level - (inflow + 1)/4`` as a linear form. A ``?`` is a number to fit, held as NaN."""
    parser = _Parser(text)
    form = parser.sum()
    parser.finish()
    return form


def parse_conditions(text: str) -> list[Linear]:
    """``0 <= a <= 2*b and c > 1`` as forms that must each be at least 0.

    Strict and non-strict comparisons mean the same, since every set is rounded outward.
    """
    parser = _Parser(text)
    forms = []
    while True:
        left = parser.sum()
        if parser.peek() not in _COMPARISONS:
            parser.fail("a comparison such as >=")
        while parser.peek() in _COMPARISONS:
            sign = 1.0 if parser.take().startswith(">") else -1.0
            right = parser.sum()
            forms.append(_scaled(_added(left, right, -1.0), sign))
            left = right
        if parser.peek() != "and":
            parser.finish()
            return forms
        parser.take()


def format_expression(form: Linear, digits: int = 6) -> str:
    parts = []
    for name, value in sorted(form.items(), key=lambda item: item[0] == ""):
        if value != 0:
            size = f"{abs(value):.{digits}g}"
            term = size if not name else name if size == "1" else f"{size}*{name}"
            parts.append(("- " if value < 0 else "+ ") + term)
    return re.sub(r"^\+ |(?<=^-) ", "", " ".join(parts)) or "0"


def _scaled(form: Linear, factor: float) -> Linear:
    return {name: value * factor for name, value in form.items()}


def _added(left: Linear, right: Linear, sign: float) -> Linear:
    total = dict(left)
    for name, value in right.items():
        total[name] = total.get(name, 0.0) + sign * value
    return total


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[tuple[str, str]] = []
        self.place = self.depth = 0
        plain, at = text.translate(_SPELLINGS).rstrip(), 0
        while at < len(plain):
            found = _TOKEN.match(plain, at)
            if found is None or found.lastgroup is None:
                raise ExpressionError(
                    f"cannot read {plain[at:].strip()[:20]!r} in {text[:80]!r}; "
                    "use names, numbers like 0.5, + - * / ( ), <= and >="
                )
            self.tokens.append((found.lastgroup, found[found.lastgroup]))
            at = found.end()

    def peek(self) -> str:
        return self.tokens[self.place][1] if self.place < len(self.tokens) else ""

    def take(self) -> str:
        self.place += 1
        return self.tokens[self.place - 1][1]

    def fail(self, expected: str) -> None:
        found = repr(self.peek()) if self.peek() else "the end"
        raise ExpressionError(f"expected {expected} but found {found} in {self.text[:80]!r}")

    def finish(self) -> None:
        if self.peek():
            self.fail("+, -, * or the end")

    def sum(self) -> Linear:
        form = self.product()
        while self.peek() in ("+", "-"):
            sign = 1.0 if self.take() == "+" else -1.0
            form = _added(form, self.product(), sign)
        if any(abs(value) > 1e30 for value in form.values()):
            raise ExpressionError(f"a number in {self.text[:80]!r} is too large; rescale it")
        return form

    def product(self) -> Linear:
        form = self.factor()
        while self.peek() in ("*", "/"):
            divide = self.take() == "/"
            other = self.factor()
            if not divide and set(form) == {""}:
                form, other = other, form
            if set(other) != {""}:
                raise ExpressionError(
                    f"{self.text[:80]!r} is not linear; multiply and divide names only by numbers"
                )
            if divide and other[""] == 0:
                raise ExpressionError(f"{self.text[:80]!r} divides by zero")
            form = _scaled(form, 1 / other[""] if divide else other[""])
        return form

    def factor(self) -> Linear:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise ExpressionError(f"{self.text[:40]!r}… is nested too deeply; simplify it")
        form = self._atom()
        self.depth -= 1
        return form

    def _atom(self) -> Linear:
        word = self.peek()
        kind = self.tokens[self.place][0] if word else ""
        if kind == "number":
            return {"": min(float(self.take()), 1e99)}
        if kind == "name" and word != "and":
            return {self.take(): 1.0}
        if word not in ("?", "+", "-", "("):
            self.fail("a name or a number")
        self.take()
        if word == "?":
            return {"": math.nan}
        if word != "(":
            return _scaled(self.factor(), -1.0 if word == "-" else 1.0)
        form = self.sum()
        if self.peek() != ")":
            self.fail("')'")
        self.take()
        return form
