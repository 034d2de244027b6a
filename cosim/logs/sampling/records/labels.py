"""Finds the column that tells several series in one table apart."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...cells import distinct, is_missing, is_value, trimmed
from ...headings import bare, key
from ...table import Table, as_text
from .columns import Source
from .quality import looks_like_quality

_SEARCHED = 50  # columns
_MOST_SERIES = 100
_ALTERNATING = 0.6  # the share of rows at which the label changes
# Columns of numbers can be labels only under such a heading.
_NUMBERED = re.compile(
    r"(.*_)?(unit|plant|device|machine|station|line|site|series|run|tank)?_?(id|no|nr)?"
)


class Label(NamedTuple):
    column: str
    values: list[str]
    alternates: bool  # from row to row, so the series run side by side

    def advice(self) -> str:
        choice = f"{self.column}={self.values[0]}"
        quoted = choice if re.fullmatch(r"[\w.=:/-]+", choice) else f'"{choice}"'
        return f"choose one series, as in --where {quoted}"


def series_label(
    table: Table, tag: int | None, source: Source, used: Collection[int]
) -> Label | None:
    """Going by the first rows of one signal."""
    places = [at for at in range(len(table.headings)) if at not in used and at not in table.chosen]
    places = [at for at in places[:_SEARCHED] if _may_be_label(table, at)]
    if not places:
        return None
    _, columns = next(table.batches([*places, source.values[0] if tag is None else tag]))
    *cells, last = (distinct(trimmed(as_text(column))) for column in columns)
    own = np.array([text != "" if tag is None else text == source.heading for text in last[0]])
    labels = []
    for at, (texts, which) in zip(places, cells, strict=True):
        which = which[own[last[1]]]
        codes, firsts, counts = np.unique(which, return_index=True, return_counts=True)
        values = [
            texts[code]
            for _, code in sorted(zip(firsts[counts > 1], codes[counts > 1], strict=True))
        ]
        if 1 < len(values) <= len(codes) <= min(_MOST_SERIES, len(which) / 2) and all(values):
            turns = np.diff(which) != 0
            if is_value(values[0]):  # a noisy measurement changes too, but in no fixed order
                turns = turns[len(codes) - 1 :] & (which[len(codes) :] == which[: -len(codes)])
            alternates = np.mean(turns) > _ALTERNATING
            labels.append(Label(bare(table.headings[at]), values, bool(alternates)))
    return max(labels, key=lambda label: label.alternates, default=None)


def _may_be_label(table: Table, at: int) -> bool:
    if table.simulated:
        return False
    name = key(table.headings[at])
    if name and _NUMBERED.fullmatch(name):
        return True
    cells = [cell for cell in table.sample(at)[:200] if not is_missing(cell)]
    texts = sum(not is_value(cell) and ":" not in cell for cell in cells)
    return 2 * texts > len(cells) and not looks_like_quality(cells)
