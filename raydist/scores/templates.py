"""Templates: a program's input files and command, with placeholders such as {{ R1 }} and {{ x[2]:10.4f }}."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from raydist.errors import InputError, placed, suggestion
from raydist.scores.calls import CallFailed, Failure, Values

# At most 20 characters. CalculiX reads no more, and would take 2.500000000000004e-05 for 2.5 without a word.
DEFAULT_FORMAT = ".13g"

# Double braces that hold no name, as in the array {{1, 2}}, are the deck's own.
_BRACES = re.compile(r"\{\{(?!\{)[ \t\xa0]*((?:[A-Za-z_]|[^\x00-\x7f])[^{}\r\n]*)\}\}")
_PLACEHOLDER = re.compile(r"([^\s\[\]:]+)\s*(?:\[\s*(-?\d+)\s*\])?\s*(?::\s*(\S+))?")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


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
        position = 0
        for match in _BRACES.finditer(text):
            line = line + text.count("\n", position, match.start())
            position = match.start()
            place = f"{name}, line {line}" if "\n" in text else name
            is_followed = bool(re.compile(r"[ \t]*[^\s]").match(text, match.end()))
            with placed(f"{place}: "):
                self.placeholders.append(Placeholder(place, *self._parse(match[1], is_followed)))

    @classmethod
    def of_file(cls, content: bytes, name: str) -> "Template":
        """Latin-1 gives every byte back as it was, so only UTF-16 and UTF-32 need to be known."""
        readings = [("latin-1", content.decode("latin-1"))]
        for encoding in _WIDE_ENCODINGS if b"\0" in content else ():
            try:
                readings.append((encoding, content.decode(encoding, "surrogatepass")))
            except UnicodeDecodeError:
                continue
        encoding, text = max(readings, key=lambda reading: len(_BRACES.findall(reading[1])))
        return cls(text, name, encoding)

    def text(self, point: Values) -> str:
        numbers = [placeholder.filled(point) for placeholder in self.placeholders]
        return "".join(part for pair in zip(self._between, [*numbers, ""], strict=True) for part in pair)

    def content(self, point: Values) -> bytes:
        return self.text(point).encode(self.encoding, "surrogatepass")

    def _parse(self, inside: str, is_followed: bool) -> tuple[str, int | None, str, int]:
        if self.encoding == "latin-1":
            raw = inside.encode("latin-1")
            inside = inside if "\ufffd" in raw.decode(errors="replace") else raw.decode()
        match = _PLACEHOLDER.fullmatch(inside.strip())
        if not match:
            raise InputError(
                f"{{{{ {inside.strip()} }}}} is not a placeholder. "
                "Write an input's name, as in {{ R1 }}, {{ x[2] }} or {{ R1:10.4f }}."
            )
        name = match[1]
        component = match[2] and int(match[2])
        spec = match[3] or DEFAULT_FORMAT
        try:
            _formatted(1.0, spec)
        except ValueError:
            raise InputError(f"{spec!r} is not a number format. Use Python's, such as 10.4f, .6e or d.") from None
        width = _WIDTH.match(spec)
        return name, component, spec, int(width[1] or 0) if width and is_followed else 0  # type: ignore[return-value]


def _formatted(value: float, spec: str) -> str:
    if spec.endswith("D"):
        return format(value, f"{spec[:-1]}E").replace("E", "D")
    return format(value, f"{spec[:-1]}.0f" if spec.endswith("d") else spec)
