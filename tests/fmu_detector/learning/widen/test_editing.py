import tomllib

import pytest

from fmu_detector.learning.widen.bounds import Limit, limits_in
from fmu_detector.learning.widen.editing import ModelText

TEXT = """\
name = 'odd'   # mine
[states]
  x = {range=[ 0,1_0 ],noise=1e-2}
[a.one]
noise = 0.5
rows = [
  [1, 2],  # first
  [3, 4],
]
guard = '''x <= 1 and
  x >= 0'''

# about two
[[b.steps]]
noise = 0.5
[a.two]
noise = 0.5
[[b.steps]]
noise = 0.5
[a.one.late]
noise = 0.5"""


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("keys", "value", "row", "replaced", "lines"),
    [
        (
            ("states", "x", "range", 1),
            12.5,
            2,
            1,
            ["  # why", "  x = {range=[ 0,12.5 ],noise=1e-2}"],
        ),
        (
            ("states", "x", "new"),
            2.0,
            2,
            1,
            ["  # why", "  x = {range=[ 0,1_0 ],noise=1e-2, new = 2.0}"],
        ),
        (("a", "one", "rows", 0, 1), 7.0, 6, 1, ["  # why", "  [1, 7.0],  # first"]),
        (
            ("a", "one", "guard"),
            "x <= 1 and\n  x >= -1",
            9,
            2,
            ["# why", 'guard = "x <= 1 and\\n  x >= -1"'],
        ),
        (("a", "one", "new", "deep"), 1.0, 11, 0, ["# why", "new.deep = 1.0"]),
        (("a", "two", "noise"), 0.7, 16, 1, ["# why", "noise = 0.7"]),
        (("b", "steps", 1, "noise"), 0.7, 18, 1, ["# why", "noise = 0.7"]),
        (("a", "one", "late", "noise"), 0.7, 20, 1, ["# why", "noise = 0.7"]),
        (("a", "one", "late", "new"), 0.7, 21, 0, ["# why", "new = 0.7"]),
        (("switches", "s", "tolerance"), 0.1, 1, 0, ["# why", "switches.s.tolerance = 0.1"]),
    ],
)
def test_only_the_value_changes_in_scattered_tables(end, keys, value, row, replaced, lines):
    file, expected = ModelText(TEXT.replace("\n", end), "m"), TEXT.split("\n")
    file.change({keys: value}, "why", "main")
    expected[row : row + replaced] = lines
    assert file.text() == end.join(expected)
    assert file.document == tomllib.loads("\n".join(expected))


@pytest.mark.parametrize(
    ("text", "wider"),
    [
        ("0 <= a - b <= 2", ["-1.0 <= a - b <= 2", "0 <= a - b <= 3.0"]),
        ("2 > a > 0", ["2 > a > -1.0", "3.0 > a > 0"]),
        ("band>=1 and 5 >= b", ["band>=0.0 and 5 >= b", "band>=1 and 6.0 >= b"]),
        ("1 <= a and b <= top", ["0.0 <= a and b <= top", "1 <= a and b <= top + 1.0"]),
        ("−2 ≤ a and b ≥ 1", ["-3.0 ≤ a and b ≥ 1", "−2 ≤ a and b ≥ 0.0"]),
        ("a >= b", ["a >= b - 1.0"]),
    ],
)
def test_each_limit_of_a_condition_moves_outward(text, wider):
    limits = [Limit(("g",), name, "", upper=up, clause=at) for at, up, name in limits_in(text)]
    assert [each.grown({"g": text}, 1.0, 1.0)["g",] for each in limits] == wider
