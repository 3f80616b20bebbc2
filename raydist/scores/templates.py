"""Templates: a program's input files and command, with placeholders such as {{ R1 }} and {{ x[2]:10.4f }}."""

import re
from collections.abc import Mapping
from contextlib import suppress
from operator import add
from typing import NamedTuple

from raydist.errors import InputError, placed, suggestion
from raydist.files.text import encoding_of
from raydist.scores.calls import CallFailed, Failure, Values

# At most 20 characters. CalculiX reads no more, and would take 2.500000000000004e-05 for 2.5 without a word.
DEFAULT_FORMAT = ".13g"

# Double braces that hold no name, as in the array {{1, 2}}, are the deck's own.
_BRACES = re.compile(r"\{\{(?!\{)[ \t\xa0]*((?:[A-Za-z_]|[^\x00-\x7f])[^{}\r\n]*)\}\}")
_PLACEHOLDER = re.compile(r"([^\s\[\]:]+)\s*(?:\[\s*(-?\d+)\s*\])?\s*(?::\s*(\S+))?")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d+)")
_MORE_ON_LINE = re.compile(r"[ \t]*\S")
_WIDE_BRACES = re.compile(rb"\{\0+\{")


class Placeholder(NamedTuple):
    place: str
    name: str
    component: int | None
    format: str
    columns: int  # that the number must fit, because more follows on its line; 0 for any

    def check(self, sizes: Mapping[str, int | None]) -> None:
        if self.name not in sizes:
            raise InputError(f"{self.place}: {self.name!r} is not an input. {suggestion(self.name, sizes)}")
        size = sizes[self.name]
        if size is None and self.component is not None:
            raise InputError(f"{self.place}: {self.name} is one number. Leave out the index.")
        if size is not None and (self.component is None or not -size <= self.component < size):
            raise InputError(f"{self.place}: name one of {self.name}[0] to {self.name}[{size - 1}].")

    def value(self, point: Values) -> float:
        column = point[self.name][0]
        return float(column if self.component is None else column[self.component])

    def filled(self, point: Values) -> str:
        text = _formatted(self.value(point), self.format)
        if 0 < self.columns < len(text):
            reason = f"{self.place}: {text} is wider than its {self.columns} columns, and would shift what follows."
            raise CallFailed(Failure("too wide", f"{reason} Widen the format, or give it no width."))
        return text


class Template:
    def __init__(self, text: str, name: str, encoding: str = "utf-8") -> None:
        self.encoding = encoding
        self._between = _BRACES.split(text)[::2]
        self.placeholders: list[Placeholder] = []
        line = 1
        for before, match in zip(self._between, _BRACES.finditer(text), strict=False):
            line += before.count("\n")
            place = f"{name}, line {line}" if "\n" in text else name
            inside = match[1]
            if encoding == "latin-1":  # which stands for any bytes
                raw = inside.encode(encoding)
                inside = raw.decode(encoding_of(raw)[0], "replace")
            with placed(f"{place}: "):
                is_followed = bool(_MORE_ON_LINE.match(text, match.end()))
                self.placeholders.append(_placeholder(place, inside.strip(), is_followed=is_followed))

    @classmethod
    def of_file(cls, content: bytes, name: str) -> "Template":
        """Latin-1 gives every byte back as it was, so only a deck in UTF-16 or UTF-32 is truly decoded."""
        if _WIDE_BRACES.search(content):
            encoding, _ = encoding_of(content)
            with suppress(UnicodeError):
                if "{{" in (text := content.decode(encoding, "surrogatepass")):
                    return cls(text, name, encoding)
            raise InputError(f"{name} is UTF-16 or UTF-32, but is cut short or has no byte-order mark. Save it again.")
        return cls(content.decode("latin-1"), name, "latin-1")

    def text(self, point: Values) -> str:
        numbers = [placeholder.filled(point) for placeholder in self.placeholders]
        return "".join(map(add, self._between, [*numbers, ""]))

    def content(self, point: Values) -> bytes:
        return self.text(point).encode(self.encoding, "surrogatepass")


def _placeholder(place: str, inside: str, *, is_followed: bool) -> Placeholder:
    match = _PLACEHOLDER.fullmatch(inside)
    if not match:
        raise InputError(
            f"{{{{ {inside} }}}} is not a placeholder. "
            "Write an input's name, as in {{ R1 }}, {{ x[2] }} or {{ R1:10.4f }}."
        )
    spec = match[3] or DEFAULT_FORMAT
    try:
        _formatted(1.0, spec)
    except ValueError:
        raise InputError(f"{spec!r} is not a number format. Use Python's, such as 10.4f, .6e or d.") from None
    width = _WIDTH.match(spec) if is_followed else None
    return Placeholder(place, match[1], int(match[2]) if match[2] else None, spec, int(width[1]) if width else 0)


def _formatted(value: float, spec: str) -> str:
    if spec.endswith("D"):
        return format(value, f"{spec[:-1]}E").replace("E", "D")
    return format(value, f"{spec[:-1]}.0f" if spec.endswith("d") else spec)
