"""The one error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple


class Problem(NamedTuple):
    """What is wrong and how to mend it, at a key, line or column."""

    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message


class InputError(ValueError):
    """Input that cannot be used. ``source`` names the file; ``problems`` lists all it holds."""

    def __init__(self, source: object, problems: str | Iterable[Problem]) -> None:
        self.source = str(source)
        self.problems = (Problem("", problems),) if isinstance(problems, str) else tuple(problems)
        super().__init__(self.source, self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return f"{self.source}: {self.problems[0]}"
        lines = "".join(f"\n  {problem}" for problem in self.problems)
        return f"{self.source}: {len(self.problems)} problems{lines}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: its likeliest spelling, or the choices."""
    known = list(choices)
    by_lower = {choice.lower(): choice for choice in known}
    close = get_close_matches(word.lower(), by_lower, n=1)
    if close:
        return f"did you mean '{by_lower[close[0]]}'?"
    if not known:
        return "there are none"
    return "choose from " + ", ".join(known[:12]) + (", …" if len(known) > 12 else "")
