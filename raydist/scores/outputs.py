"""Reading a number from what a program wrote: by a pattern, a key of JSON, or a column of a table."""

import csv
import json
import re
from collections import deque
from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path, PurePosixPath
from typing import Any

from raydist.errors import InputError, suggestion
from raydist.files.text import encoding_of
from raydist.phrases import shown

_WAYS = ("pattern", "key", "column")
_KEYS = (*_WAYS, "file", "row")
# Fortran writes 1.0D+00, and 1.0-100 where the exponent needs three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+)|([-+]\d{3}))?", re.IGNORECASE | re.ASCII)
# The start of a word that is neither a value nor a solver's notice.
_WORD = re.compile(r"\W*(?!(?:nan?|n/a|inf|infinity|null|none|true|false|warning|note)\b)[^\W\d]", re.IGNORECASE)
_DELIMITERS = ("\t", ";", ",", "|", " ")
_FOLDS: list[Callable[[str], str]] = [str, str.casefold]  # a column's name as it is written, then in any case


class Unreadable(Exception):
    """Why there is no number, as the end of a sentence."""


class Output:
    """From a table as in a job file, or from a pattern alone."""

    def __init__(self, given: Any) -> None:
        table: Any = {"pattern": given} if isinstance(given, str | re.Pattern) else given
        if not isinstance(table, Mapping):
            raise InputError(f"give a table such as {{ pattern = 'v = (\\S+)' }}, not {given!r}.")
        table = {str(key).strip().lower(): value for key, value in table.items()}
        for key in table.keys() - {*_KEYS}:
            raise InputError(f"{key} is an unknown key. {suggestion(key, _KEYS)}")
        ways = [way for way in _WAYS if way in table]
        if len(ways) != 1:
            raise InputError("give one of pattern, key (for JSON) and column (for CSV).")
        self.way = ways[0]
        self.row = table.get("row", -1)
        self.wanted: Any = table[self.way]
        self.file = None if table.get("file") is None else _inside_folder(table["file"])
        if type(self.row) is not int or ("row" in table and self.way != "column"):
            raise InputError("row goes with column, and is a whole number: 0 for the first, -1 for the last.")
        if self.way == "pattern":
            self.wanted = _compiled(self.wanted)
        elif type(self.wanted) not in (str, int):
            raise InputError(f"{self.way} must be a name or a whole number, not {self.wanted!r}.")

    def read_file(self, path: Path) -> float:
        if not path.is_file():
            raise Unreadable("there is no such file")
        return self.read(path.read_bytes())

    def read(self, content: bytes) -> float:
        text = content.decode(encoding_of(content)[0], "replace")  # solvers' logs hold all manner of bytes
        text = text.strip("\ufeff\x1a").replace("\r\n", "\n").replace("\r", "\n")
        return {"pattern": self._last_match, "key": self._json_item, "column": self._cell}[self.way](text)

    def _last_match(self, text: str) -> float:
        last = deque(self.wanted.finditer(text), maxlen=1)
        if not last:
            raise Unreadable(f"nothing matches '{self.wanted.pattern}'")
        start, end = last[0].span(self.wanted.groups)
        if self._cuts_a_number(text[max(start - 3, 0) : start], text[start:end], text[end : end + 25]):
            found = text[max(start - 8, 0) : end + 5].strip()
            raise Unreadable(f"the pattern takes only a part of the number in {found!r}; use (\\S+), and .*? for .*")
        return _number(text[start:end])

    def _cuts_a_number(self, before: str, taken: str, after: str) -> bool:
        """As ([\\d.]+) takes 2.5 from -2.5e-05, (\\d+) takes 0 from 0.95, and .*(\\S+) takes 5 from 123.45."""
        if re.match(r"[eEdD][-+]?\d", after) or re.search(r"(^|[^\w-])[-\u2212]\Z", before):
            return True
        if re.search(r"(?<!\\)(\.|\\S)\{\d+\}", self.wanted.pattern):  # fields of a fixed width may touch
            return False
        has_lost_start = re.match(r"[\d.]", taken) and re.search(r"(\d\.?|[^\w.]\.|[\d.][eEdD][-+]?)\Z", before)
        rest = r"\d" if re.search(r"[eEdD]", taken) else r"\.\d*[1-9]|\.?\d*[eEdD][-+]?\d"
        return bool(has_lost_start or (taken[-1:].isdigit() and re.match(rest, after)))

    def _json_item(self, text: str) -> float:
        try:
            item = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise Unreadable(f"it is not JSON ({error})") from None
        is_plain = isinstance(item, dict) and self.wanted in item
        for step in [self.wanted] if is_plain else re.findall(r"[^.\[\]]+", str(self.wanted)):
            try:
                item = item[int(step) if isinstance(item, list) else step]
            except (LookupError, TypeError, ValueError):
                hint = f". {suggestion(step, item)[:-1]}" if isinstance(item, dict) and item else ""
                raise Unreadable(f"there is no {step!r} for the key {self.wanted!r}{hint}") from None
        return float(item) if isinstance(item, bool) else _number(item if isinstance(item, str) else json.dumps(item))

    def _cell(self, text: str) -> float:
        lines = [line for line in text.split("\n") if line.strip(" \t,;|")]
        delimiter, header, column, lines = self._find_column(lines)
        rows = [place for place, line in enumerate(lines) if not line.lstrip().startswith("#")]
        try:
            place = rows[self.row]
        except IndexError:
            raise Unreadable(f"its table has {len(rows)} rows, so there is no row {self.row}") from None
        line = lines[place]
        cells = _cells(line, delimiter)
        if not -len(cells) <= column < len(cells) or (header and not _is_row_of(header, line, lines, delimiter)):
            raise Unreadable(f"the row {shown(line)} does not have the table's columns")
        if header and (other := _other_header(header, lines[:place], delimiter)):
            raise Unreadable(f"the row {shown(line)} is in a later table, under {shown(other)}; give another row")
        return _number(cells[column].replace(",", ".") if delimiter == ";" else cells[column])

    def _find_column(self, lines: list[str]) -> tuple[str, list[str], int, list[str]]:
        """The delimiter, the header, the column's place and the lines below. A title may stand above the header."""
        if isinstance(self.wanted, int):
            delimiter = next((mark for mark in _DELIMITERS if mark in "".join(lines[-1:])), " ")
            return delimiter, [], self.wanted, [line for line in lines if _has_number(line, delimiter)]
        for fold, delimiter in product(_FOLDS, _DELIMITERS):
            wanted = fold(self.wanted.strip())
            for number, line in enumerate(map(fold, lines)):
                header = _cells(line.lstrip("#"), delimiter) if wanted in line else []
                if header.count(wanted) > 1:
                    raise Unreadable(f"it has two columns {self.wanted!r}; give the column's number")
                if wanted in header and (len(header) > 1 or delimiter == " "):
                    return delimiter, header, header.index(wanted), lines[number + 1 :]
        raise Unreadable(f"it has no column {self.wanted!r}")


def _is_row_of(header: list[str], line: str, lines: list[str], delimiter: str) -> bool:
    """It is not if it is ragged, or if it is a sentence under rows that start with numbers."""
    cells = _cells(line, delimiter)
    first = next((each for each in lines if _has_number(each, delimiter)), line)
    words = [*filter(_WORD.match, cells)]
    is_prose = delimiter == " " and _WORD.match(line) and not _WORD.match(first) and len(words) > 1
    return not any([is_prose, *cells[len(header) :], *header[len(cells) :]])


def _other_header(header: list[str], above: list[str], delimiter: str) -> str | None:
    """The nearest line above a row that names its columns, if those are not `header`. Units under that do not count."""
    ours = [name.casefold() for name in header]
    other = None
    for line in reversed(above):
        if other and _has_number(line, delimiter):
            return other
        names = _cells(line.casefold().lstrip("#"), delimiter) if _WORD.match(line) else []
        if names == ours:
            return None
        is_comment = line.lstrip().startswith("#") and not {*names} & {*ours}
        if len(names) == len(ours) and not is_comment and all(map(_WORD.match, names)):
            other = other or line.strip()
    return None


def _has_number(line: str, delimiter: str) -> bool:
    return any(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in _cells(line, delimiter))


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _number(text: str) -> float:
    plain = text.strip().replace("\u2212", "-")
    if match := _NUMBER.fullmatch(plain):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if re.fullmatch(r"[-+]?inf(inity)?", plain.lower()):
        return float(plain)
    raise Unreadable(f"{shown(text)} is not a number")


def _compiled(pattern: Any) -> re.Pattern[str]:
    try:
        compiled = pattern if isinstance(pattern, re.Pattern) else re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise InputError(f"{pattern!r} is not a regular expression: {error}. Write a bracket as \\( or \\[.") from None
    if compiled.groups > 1:
        raise InputError(
            f"the pattern '{compiled.pattern}' has {compiled.groups} groups. Put one around the number, and write "
            "other brackets as \\( \\) or (?: )."
        )
    return compiled


def _inside_folder(name: Any) -> str:
    path = PurePosixPath(str(name))
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise InputError(f"file: {name!r} is not in the call's own folder, so calls would read each other's results.")
    return str(path)
