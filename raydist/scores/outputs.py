"""Reading a number from what a program wrote: by a pattern, a key of JSON, or a column of a table."""

import csv
import json
import math
import re
from collections import deque
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

from raydist.errors import InputError, suggestion
from raydist.files.text import decode

_WAYS = ("pattern", "key", "column")
_KEYS = (*_WAYS, "file", "row")
# Fortran writes 1.0D+00, and 1.0-100 where the exponent needs three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+)|([-+]\d{3}))?", re.IGNORECASE | re.ASCII)
_DELIMITERS = ("\t", ";", ",", "|", " ")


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
        self.way, self.row = ways[0], table.get("row", -1)
        self.wanted: Any = table[self.way]
        self.file = None if table.get("file") is None else _inside_folder(table["file"])
        if type(self.row) is not int or ("row" in table and self.way != "column"):
            raise InputError("row goes with column, and is a whole number: 0 for the first, -1 for the last.")
        if self.way == "pattern":
            self.wanted = _compiled(self.wanted)
        elif type(self.wanted) not in (str, int):
            raise InputError(f"{self.way} must be a name or a whole number, not {self.wanted!r}.")

    def read(self, content: bytes) -> float:
        try:
            text = decode(content, "")
        except InputError:  # solvers' logs hold all manner of bytes
            text = content.decode(errors="replace").replace("\r\n", "\n")
        return {"pattern": self._last_match, "key": self._json_item, "column": self._cell}[self.way](text)

    def _last_match(self, text: str) -> float:
        last = deque(self.wanted.finditer(text), maxlen=1)
        if not last:
            raise Unreadable(f"nothing matches '{self.wanted.pattern}'")
        start, end = last[0].span(self.wanted.groups)
        # A pattern such as ([\d.]+) would take 2.5 for 2.5e-05, or for -2.5.
        if re.match(r"[eEdD][-+]?\d", text[end : end + 3]) or re.search(
            r"(^|[\s=:(,])-$", text[max(start - 2, 0) : start]
        ):
            found = text[max(start - 1, 0) : end + 5].strip()
            raise Unreadable(f"the pattern takes only a part of the number in {found!r}; use (\\S+)")
        return _number(text[start:end])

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
        lines = [line for line in lines if not line.lstrip().startswith("#")]
        if not -len(lines) <= self.row < len(lines):
            raise Unreadable(f"its table has {len(lines)} rows, so there is no row {self.row}")
        cells = _cells(lines[self.row], delimiter)
        is_ragged = header and (any(cells[len(header) :]) or any(header[len(cells) :]))
        if is_ragged or not -len(cells) <= column < len(cells):
            raise Unreadable(f"the row {lines[self.row][:80]!r} does not have the table's columns")
        return _number(cells[column].replace(",", ".") if delimiter == ";" else cells[column])

    def _find_column(self, lines: list[str]) -> tuple[str, list[str], int, list[str]]:
        """The delimiter, the header, the column's place and the lines below. A title may stand above the header."""
        if isinstance(self.wanted, int):
            delimiter = next((mark for mark in _DELIMITERS if lines and mark in lines[-1]), " ")
            rows = [
                line for line in lines if any(_NUMBER.fullmatch(x.replace(",", ".")) for x in _cells(line, delimiter))
            ]
            return delimiter, [], self.wanted, rows
        for fold in (str, str.casefold):
            wanted = fold(self.wanted.strip())
            for delimiter in _DELIMITERS:
                for number, line in enumerate(lines):
                    header = (
                        [fold(cell) for cell in _cells(line.lstrip("#"), delimiter)] if wanted in fold(line) else []
                    )
                    if header.count(wanted) > 1:
                        raise Unreadable(f"it has two columns {self.wanted!r}; give the column's number")
                    if wanted in header and (len(header) > 1 or delimiter == " "):
                        return delimiter, header, header.index(wanted), lines[number + 1 :]
        raise Unreadable(f"it has no column {self.wanted!r}")


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _number(text: str) -> float:
    plain = text.strip().replace("\u2212", "-")
    if match := _NUMBER.fullmatch(plain):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if plain.lower().lstrip("+-") in ("inf", "infinity"):
        return -math.inf if plain[0] == "-" else math.inf
    raise Unreadable(f"{text[:60]!r} is not a number")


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
