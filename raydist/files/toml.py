"""TOML files, with table and key names in any letter case."""

import re
import reprlib
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from raydist.errors import InputError, suggestion
from raydist.files.text import MIB, read_text

TomlTable = dict[str, Any]  # as the user wrote it, and not yet checked

_MAX_BYTES = 8 * MIB
_CURES = {
    "Invalid value": 'Text needs straight quotes, as in kind = "function"; true and false are lower case.',
    "Cannot overwrite": "A key may stand only once in a table.",
    "Unescaped": "Write paths with /, or put them in single quotes.",
    "Invalid hex": "Write paths with /, or put them in single quotes.",
    "Expected newline": 'Text needs quotes, as in event = "<= 0", and numbers a decimal point, not a comma.',
    "Unclosed inline": 'Write an inline table on one line, as in { dist = "norm", scale = 0.5 }.',
}


def read_toml(path: Path) -> TomlTable:
    text = read_text(path, _MAX_BYTES).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}. {_cure(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply or has too many digits. Simplify it.") from None


def _cure(text: str, complaint: str) -> str:
    if place := re.search(r"at line (\d+), column (\d+)", complaint):
        line, column = map(int, place.groups())
        if found := re.search(r"(?<![\w.])(\d+\.?\d*) *%$", text.split("\n")[line - 1][:column]):
            return f'Write {found[1]}% as {float(found[1]) / 100:.12g}, or in quotes as "{found[1]}%".'
    return next((cure for start, cure in _CURES.items() if complaint.startswith(start)), "Mend the TOML there.")


def tidy_keys(table: Any, place: str, known: Collection[str] | None = None) -> TomlTable:
    """A table whose keys are ours, not the user's own names, in their usual spelling."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: this must be a table, written [{place}], not {reprlib.repr(table)}.")
    prefix = f"{place}." if place else ""
    tidy = {}
    for written, value in table.items():
        key = written.strip().lower().replace("-", "_").replace(" ", "_")
        if key in tidy:
            raise InputError(f"{prefix}{key}: it stands twice, in different spellings. Keep one.")
        if known is not None and key not in known:
            raise InputError(f"{prefix}{written}: unknown key. {suggestion(key, known)}")
        tidy[key] = value
    return tidy
