"""Changes values in a model file's text, and leaves every other character as it is.

tomlkit finds and rewrites a value. It may put scattered tables together as it writes, so only the
lines that it changed are carried over, and each result is read back to check it.
"""

import re
import textwrap
import tomllib
from collections.abc import Iterator
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from ...documents import format_key, format_value, parse_document
from ...errors import InputError, Problem
from ...phrases import printable
from .bounds import Edits, Keys, edited, place, value_at

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_WIDTH = 100

Patch = tuple[int, int, list[str]]  # the lines from a start to before a stop, and their successors


class ModelText:
    """``document`` is what the text says."""

    def __init__(self, text: str, source: str) -> None:
        self.source, self.document = source, parse_document(text, source)
        body = text.rstrip("\x1a")
        self._tail, lines = text[len(body) :], _LINE.findall(body)
        self._lines = [line.rstrip("\r\n") for line in lines]
        self._ends = [line[len(bare) :] for line, bare in zip(lines, self._lines, strict=True)]
        self._tree: Any = None

    def text(self) -> str:
        return "".join(map(str.__add__, self._lines, self._ends)) + self._tail

    def change(self, edits: Edits, comment: str, automaton: str) -> None:
        """Set the values, with the comment above the first.

        If that lies outside the automaton, the comment is also added to any above the automaton,
        which may quote the old value.
        """
        changed = {k: v for k, v in edits.items() if v != value_at(self.document, k)}
        if not changed:
            return
        rows = [self._set(keys, value) for keys, value in changed.items()]
        self._add_comment(rows[0], comment)
        if next(iter(changed))[0] != "automata":
            for row, keys in list(self._headers()):
                if keys == ("automata", automaton) and self._lines[row - 1].startswith("#"):
                    self._add_comment(row, comment)

    def _set(self, keys: Keys, value: Any) -> int:
        """Returns the row of the value."""
        is_new, expected = (
            value_at(self.document, keys) is None,
            edited(self.document, {keys: value}),
        )
        for patches in ([self._own_line] if is_new else []) + [self._rewritten]:
            for start, stop, lines in patches(keys, value):
                if self._patch((start, stop, lines), expected):
                    self._tree = self._tree if patches == self._rewritten else None
                    self.document = expected
                    return start
        mend = f"cannot be changed where it stands; set it to {format_value(value)} by hand"
        raise InputError(self.source, [Problem(place(keys), mend)])

    def _patch(self, patch: Patch, expected: dict[str, Any]) -> bool:
        """Apply it only if the text then says what is expected."""
        start, stop, lines = patch
        patched = [*self._lines[:start], *lines, *self._lines[stop:]]
        try:
            if tomllib.loads("\n".join(patched)) != expected:
                return False
        except tomllib.TOMLDecodeError:
            return False
        # New lines end as the one before them does. A last line that has no end keeps none.
        usual = next(filter(None, self._ends[max(start - 1, 0) :: -1]), "\n")
        ends = [*[usual] * len(lines), *self._ends[start:stop]][-len(lines) :]
        if start == len(self._lines) and not self._ends[-1]:
            self._ends[-1], ends[-1] = usual, ""
        self._lines, self._ends[start:stop] = patched, ends
        return True

    def _rewritten(self, keys: Keys, value: Any) -> Iterator[Patch]:
        """Each place in the text that looks like the one that tomlkit changed."""
        try:
            if self._tree is None:
                self._tree = tomlkit.parse("\n".join(self._lines) + "\n")
            before = self._tree.as_string().split("\n")
            _assign(self._tree, keys, value)
            after = self._tree.as_string().split("\n")
        except TOMLKitError:
            return
        for end in (0, -1):
            while len(before) > 1 and len(after) > 1 and before[end] == after[end]:
                del before[end], after[end]
        for row in range(len(self._lines)):
            if self._lines[row : row + len(before)] == before:
                yield row, row + len(before), after

    def _own_line(self, keys: Keys, value: Any) -> Iterator[Patch]:
        """A dotted key at the end of each table that could hold it, the innermost first."""
        headers = [(-1, ()), *self._headers()]
        stops = [*(row for row, _ in headers[1:]), len(self._lines)]
        sections = sorted(zip(headers, stops, strict=True), key=lambda each: -len(each[0][1]))
        for (start, table), stop in sections:
            if keys[: len(table)] == table:
                while stop > start + 1 and self._lines[stop - 1].lstrip()[:1] in ("", "#"):
                    stop -= 1
                dotted = ".".join(format_key(str(key)) for key in keys[len(table) :])
                yield stop, stop, [f"{dotted} = {format_value(value)}"]

    def _headers(self) -> Iterator[tuple[int, Keys]]:
        for row, line in enumerate(self._lines):
            if line.lstrip().startswith("["):
                try:
                    table: Any = tomllib.loads(line)
                except tomllib.TOMLDecodeError:
                    continue  # a row of a matrix
                keys: Keys = ()
                while isinstance(table, dict) and table:
                    ((key, table),) = table.items()
                    keys += (key,)
                yield row, keys

    def _add_comment(self, row: int, comment: str) -> None:
        """A row within a text of several lines can have none, so it goes above that text."""
        for at in range(row, -1, -1):
            indent = self._lines[at].removesuffix(self._lines[at].lstrip()) + "# "
            lines = textwrap.wrap(printable(comment), max(_WIDTH - len(indent), _WIDTH // 2))
            if self._patch((at, at, [indent + line for line in lines]), self.document):
                return


def _assign(tree: Any, keys: Keys, value: Any) -> None:
    """A key that is new goes at the end of the inline table that holds it."""
    depth = max(at for at in range(len(keys) + 1) if value_at(tree, keys[:at]) is not None)
    text, old = format_value(value), value_at(tree, keys[:depth])
    if depth < len(keys):
        if not isinstance(old, InlineTable):
            return
        dotted = ".".join(format_key(str(key)) for key in keys[depth:])
        inside = old.as_string().removesuffix("}")
        entries = inside.rstrip()
        gap = inside[len(entries) :] if len(old) else " "
        text = f"{entries}{',' * bool(len(old))} {dotted} = {text}{gap}}}"
    elif isinstance(value, str) and old.as_string().startswith("'") and "\n" not in value:
        text = old.as_string().replace(str(old), value)
    value_at(tree, keys[: depth - 1])[keys[depth - 1]] = tomlkit.value(text)
