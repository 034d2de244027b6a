"""Tells good values from bad by a historian's column of quality."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...cells import LEVELS, Complain, Flags, distinct, tidy_word, trimmed, usual_meaning
from ...headings import letters, tidy
from ...options import as_number
from ...table import as_text

_ONE_IS_GOOD = ("validity", "valid", "isvalid", "good", "isgood")
_ZERO_IS_GOOD = ("questionable", "isquestionable", "statuscode", "status")
QUALITIES = (
    "opcquality", "qualitycode", "quality", "qualität", "dataintegrity", *_ONE_IS_GOOD,
    *_ZERO_IS_GOOD,
)  # fmt: skip
_MOST_CODES = 16
_GOOD = re.compile(r"good.*|ok|valid|gut|normal|g|")
_BAD = re.compile(r"suspect|substituted?|schlecht|doubtful|b|u|e")


def looks_like_quality(sample: list[str], named: bool = False) -> bool:
    """The cells decide, since "steam quality" and "pump status" are signals.

    ``named`` is whether the heading says quality, which makes plainer codes count too.
    """
    pattern = r"good|bad|uncertain|192$|0x" + (r"|(0|1|ok|true|false|valid)$" if named else "")
    return 2 * sum(bool(re.match(pattern, c.lower())) for c in sample[:500]) > len(sample[:500])


def are_codes(sample: list[str]) -> bool:
    """A few whole numbers, which may or may not say how good a value is."""
    codes = {*sample[:500]}
    return 0 < len(codes) <= _MOST_CODES and all(re.fullmatch(r"-?\d+(\.0*)?", c) for c in codes)


class Quality:
    """The codes are OPC's: 128 to 255 in its classic form, and below 2³⁰ in UA, where 0 is good."""

    def __init__(self, heading: str, sample: list[str], words: Mapping[str, str | float]) -> None:
        self.heading, self.marked = tidy(heading), False
        self.first = next(iter(sample), "")
        self.stated = {
            tidy_word(word): meaning == "good"
            for word, meaning in words.items()
            if meaning in ("good", "bad")
        }
        name, codes = letters(heading), [_code(cell.lower()) for cell in sample]
        self.good: int | None = None  # the one good code, where that is the scheme
        self.classic = name.endswith(("opcquality", "dataintegrity")) or any(
            code is not None and 128 <= code <= 255 for code in codes
        )
        if name.endswith(_ONE_IS_GOOD):
            self.good = 1
        elif name.endswith(_ZERO_IS_GOOD) or any(code and code >= 2**30 for code in codes):
            self.good = 0
        elif 100 in codes:
            self.good = 100
        elif 2 * codes.count(1) > len(codes):
            self.good = 1

    def bad(self, cells: Any, complain: Complain) -> Flags:
        texts, which = distinct(trimmed(as_text(cells)))
        verdicts = [self._is_good(tidy_word(text)) for text in texts]
        if None in verdicts:
            at = verdicts.index(None)
            raise complain(
                int(np.argmax(which == at)),
                f"could be a good or bad quality; say which, as in --word {texts[at][:20]!r}=good",
            )
        self.marked |= not all(verdicts)
        return ~np.array(verdicts, bool)[which]

    def refuse_change(self, cells: Any, complain: Complain, signal: str) -> None:
        """For a column that may be no quality at all. While it keeps its code, that is moot."""
        texts, which = distinct(trimmed(as_text(cells)))
        changed = np.array([text not in ("", self.first) for text in texts], bool)[which]
        if changed.any():
            raise complain(
                int(changed.argmax()),
                f"may mark {signal} as bad; if so give --status {signal}={self.heading!r} and name "
                f"its good code, as in --word 0=good; if not, give --status {signal}=none",
            )

    def assumption(self, signal: str) -> str:
        return (
            f"{self.heading} was read as the status of {signal}, whose values count as missing "
            f"where it is not 0. If it means something else, give --status {signal}=none."
        )

    def _is_good(self, text: str) -> bool | None:
        if text in self.stated:
            return self.stated[text]
        if _GOOD.fullmatch(text):
            return True
        code = _code(text)
        if code is None:
            return False if _BAD.fullmatch(text) or usual_meaning(text) is not None else None
        if self.classic or 192 <= code <= 219:
            return code & 128 != 0 and 0 < code < 2**16
        if any(good and _code(word) is not None for word, good in self.stated.items()):
            return False
        if self.good is not None:
            return code == self.good
        if True in self.stated.values():
            return False
        return None if code < 4 else False


def _code(text: str) -> int | None:
    if re.fullmatch(r"0x[\da-f]+", text):
        return int(text, 16)
    number = LEVELS[text] if text in ("true", "false", "yes", "no") else as_number(text)
    return None if number is None else int(number)
