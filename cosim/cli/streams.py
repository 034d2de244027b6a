"""Output that stays readable where it is not Unicode, as when Windows redirects it."""

import codecs
import sys
import unicodedata

_SIGNS = {
    "−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "±": "+/-", "≤": "<=", "≥": ">=", "≠": "!=",
    "≈": "~", "→": "->", "∞": "inf", "√": "sqrt", "‖": "||", "∩": "and", "∈": "in", "°": "deg",
    "←": "<-", "‘": "'", "’": "'", "“": '"', "”": '"', "λ": "lambda",
}  # fmt: skip


def _spelt(letter: str) -> str:
    if letter in _SIGNS:
        return _SIGNS[letter]
    match unicodedata.name(letter, "").split():
        case ["GREEK", case, "LETTER", name]:
            return name.title() if case == "CAPITAL" else name.lower()
        case ["SUPERSCRIPT", *_]:
            return "^" + "".join(map(_spelt, unicodedata.normalize("NFKD", letter)))
    parts = unicodedata.normalize("NFKD", letter)
    if parts != letter:
        return "".join(_spelt(part) for part in parts if not unicodedata.combining(part))
    # Unlike a question mark, an escape keeps different letters apart.
    return letter.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = "".join(map(_spelt, error.object[error.start : error.end]))
    return text[:1] + text[1:].replace("^", ""), error.end


def spell_out_what_cannot_be_encoded() -> None:
    """θ then prints as theta."""
    codecs.register_error("fmu-detector", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="fmu-detector")
