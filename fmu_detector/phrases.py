"""Counts, lists and users' text, as messages show them."""

import re
import unicodedata


def counted(count: int, one: str, several: str = "") -> str:
    """``1 sample``, ``2 samples``. Give ``several`` where an ending will not do: ``rows are``."""
    plural = several or one + ("es" if one.endswith(("s", "x", "ch", "sh")) else "s")
    return f"{count} {one if count == 1 else plural}"


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def abridged(items: list[str], most: int = 5, separator: str = ", ") -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return separator.join(items[:most]) + more


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def flat_name(path: str) -> str:
    """``tank[2].level`` as a port's name, ``tank_2_level``."""
    return re.sub("[^A-Za-z0-9]+", "_", path).strip("_")


def port_name(text: str, kept: slice = slice(None)) -> str:
    """Any text as a name that starts with a letter. Accents go; ``kept`` shortens it."""
    name = flat_name(unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode())[kept]
    return name if name[:1].isalpha() else f"signal_{name}".rstrip("_")
