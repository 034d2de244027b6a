"""A block's C for a Modelica tool, which compiles that of all blocks in one translation unit.

So every name that is not C's own gets a prefix, which derives from the content. That also keeps
the runtime's names apart from the macros in the tool's headers.
"""

import re
from dataclasses import dataclass

from ..block import BlockSpec
from ..compiler import C_FOLDER, content_digest
from ..native_backend import c_sources

ENTRY = "all.c"
_FACE = "modelica.c"
_TOKEN = re.compile(
    r"""(?P<comment>/\*.*?\*/|//[^\n]*)
    | ^[ \t]*\#[ \t]*(?:(?:include|pragma|error)[^\n]*|\w+)
    | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*'
    | __attribute__\s*\(\((?:[^()]|\([^()]*\))*\)\)
    | \.?\d(?:[eEpP][+-]|[\w.])*
    | (?P<name>[A-Za-z_]\w*)""",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
# C99's keywords, the names in its headers of numbers, memory and text, and ModelicaUtilities.h.
_STANDARD = re.compile(
    r"""_\w*|Modelica\w+|defined
    |auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if
    |inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef
    |union|unsigned|void|volatile|while|bool|true|false
    |NULL|offsetof|(size|ptrdiff|double|float)_t|u?int((_least|_fast)?\d+|max|ptr)_t
    |(U?INT((_LEAST|_FAST)?\d+|MAX|PTR)?|[SU]?CHAR|U?SHRT|U?L?LONG|SIZE|PTRDIFF)_(C|MIN|MAX|BIT)
    |(FLT|L?DBL)_\w+|INFINITY|NAN|HUGE_VAL[FL]?|FP_(INFINITE|NAN|NORMAL|SUBNORMAL|ZERO)
    |is(finite|inf|nan|normal|unordered|(greater|less)(equal)?|lessgreater)|signbit|fpclassify
    |(a?(cos|sin|tan)h?|atan2|exp(2|m1)?|frexp|ilogb|ldexp|log(10|1p|2|b)?|modf|scalbl?n|cbrt|fabs
      |hypot|pow|sqrt|erfc?|[lt]gamma|ceil|floor|nearbyint|l?l?(rint|round)|trunc|fmod|remainder
      |remquo|copysign|nan|next(after|toward)|fdim|fmax|fmin|fma)[fl]?
    |mem(cpy|move|set|cmp|chr)|str(n?(cpy|cat|cmp)|len|r?chr|str)
    |(m|c|re)alloc|free|abort|l?l?abs|qsort|bsearch|assert""",
    re.VERBOSE,
)
# Fused multiply-adds would round differently from the FMU.
_ENTRY = """#ifndef {guard}
#define {guard}
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__)
#pragma GCC push_options
#pragma GCC optimize("fp-contract=off")
#endif
{includes}#if defined(__clang__)
#pragma STDC FP_CONTRACT DEFAULT
#elif defined(__GNUC__)
#pragma GCC pop_options
#endif
#endif
"""


@dataclass(frozen=True)
class Sources:
    """``files`` belong in ``folder``, among the library's includes."""

    folder: str
    prefix: str
    files: dict[str, str]


def prefixed_sources(spec: BlockSpec) -> Sources:
    """The FMU's sources, with Modelica's face in the place of FMI's, which is included last."""
    known = {name: data.decode() for name, data in c_sources(spec, 2)[0].items()}
    known[_FACE] = (C_FOLDER / _FACE).read_text(encoding="utf-8")
    known[ENTRY] = known[ENTRY].replace(f'"{_included(known[ENTRY])[-1]}"', f'"{_FACE}"')
    needed = [ENTRY]
    for name in needed:
        needed += [n for n in dict.fromkeys(_included(known[name])) if n not in needed]
    digest = content_digest({name: known[name].encode() for name in needed})[:10]
    prefix = f"fd{digest}_"
    files = {name: with_prefix(known[name], prefix) for name in needed}
    files[ENTRY] = _ENTRY.format(guard=f"{prefix}ALL", includes=files[ENTRY])
    return Sources(f"{spec.role}_{digest}", prefix, files)


def with_prefix(source: str, prefix: str) -> str:
    def rewrite(token: re.Match[str]) -> str:
        if token["comment"]:
            return " "
        own = token["name"] and not _STANDARD.fullmatch(token["name"])
        return prefix + token[0] if own else token[0]

    return _TOKEN.sub(rewrite, source)


def _included(source: str) -> list[str]:
    return re.findall(r'^[ \t]*#[ \t]*include "(.+)"', source, re.MULTILINE)
