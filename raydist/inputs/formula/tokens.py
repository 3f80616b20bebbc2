"""Splitting a formula into tokens, and errors that point at one."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from raydist.errors import InputError

MAX_LENGTH = 250_000
_QUOTED = 30  # characters on each side of an error

_RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED_DIGITS + "⁻", "0123456789-")

# What word processors and PDF files make of operators. Unicode normalisation would turn x² into x2.
_TYPESET = {
    "-": "\N{MINUS SIGN}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}\N{EN DASH}\N{EM DASH}",
    "*": "\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}\N{ASTERISK OPERATOR}",
    "/": "\N{DIVISION SIGN}\N{DIVISION SLASH}",
    " ": "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}",
    "^": "\N{MODIFIER LETTER CIRCUMFLEX ACCENT}",
}
_TO_ASCII = {ord(form): plain for plain, forms in _TYPESET.items() for form in forms}
_TO_ASCII |= {0xFEE0 + ord(symbol): symbol for symbol in "+-*/^()[],<>"}  # full-width forms
_SYNONYMS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""(?P<stray_percent> (?<=[0-9.]) % (?=\s*(?:[-+*/),\]]|\Z)) | % (?=\s*[-+]\s) )
       | (?P<number> (?:{_DIGITS}(?:\.(?:{_DIGITS})?)? | \.{_DIGITS}) (?:[eE][-+]?[0-9]+)? )
       | (?P<exponent> ⁻?[{_RAISED_DIGITS}]+ )
       | (?P<name> [^\W\d][^\W{_RAISED_DIGITS}]* )
       | (?P<symbol> \*\* | // | [<>=!]= | [-+*/%^<>≤≥≠()\[\],:] )
       | (?P<stray> \S )""",
    re.VERBOSE,
)

_CURES = {
    "%": "Write 5% as 0.05, since % is the remainder of a division.",
    "=": "Compare with ==, <= or >=, and leave out any 'name =' in front.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(x) for an absolute value.",
    "!": "Write 'not', or gamma(x + 1) for a factorial.",
    "~": "Write 'not'.",
    ".": "A formula has no attributes or modules: write exp(x), not np.exp(x).",
    "?": "Write where(condition, a, b).",
    "@": "Write sum(a * b) for a dot product.",
    "√": "Write sqrt(x).",
    "#": "Put comments outside the formula.",
    **dict.fromkeys("{}", "Group with round brackets."),
    **dict.fromkeys("'\"", "A formula has no strings: write names without quotes."),
}


class Token(NamedTuple):
    kind: str  # "number", "exponent" (a superscript), "name", "symbol" or "end"
    text: str
    formula: str
    offset: int

    def error(self, message: str) -> InputError:
        """One that gives the position and quotes the text around it."""
        before = self.formula[: self.offset].split("\n")
        left = before[-1]
        right = self.formula[self.offset :].partition("\n")[0]
        line = f"line {len(before)}, " if "\n" in self.formula.strip() else ""
        head = f"...{left[-_QUOTED:]}" if len(left) > _QUOTED else left
        tail = f"{right[:_QUOTED]}..." if len(right) > _QUOTED else right
        return InputError(f"At {line}column {len(left) + 1} of {(head + tail).strip()!r}: {message}")


def tokenize(text: str) -> Iterator[Token]:
    """The tokens of a formula in their plain spelling, closed by an "end" token."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Use vector inputs, or a Python function."
        )
    for match in _TOKEN.finditer(text.translate(_TO_ASCII)):
        word = match[0].translate(_LOWERED)
        token = Token(str(match.lastgroup), _SYNONYMS.get(word, word), text, match.start())
        if token.kind.startswith("stray"):
            raise token.error(f"{match[0]!r} has no meaning here. {_CURES.get(word, 'Remove it.')}")
        yield token
    yield Token("end", "", text, len(text.rstrip()))
