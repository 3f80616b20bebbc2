"""The failure modes that a formula shows: the arguments of an outer `min` or `max`, any of which makes the event."""

import re
from collections.abc import Mapping
from itertools import pairwise

_MOST_MODES = 16


def mode_formulas(text: str, sign: int, definitions: Mapping[str, str]) -> list[str]:
    """The arguments of an outer `max` for a sign of 1, or of an outer `min` for -1. Nothing for other formulas."""
    found = _arguments(text, "max" if sign > 0 else "min", definitions)
    return found if 1 < len(found) <= _MOST_MODES else []


def _arguments(text: str, function: str, definitions: Mapping[str, str]) -> list[str]:
    """A definition keeps its name, unless it is such a call itself."""
    if (name := text.strip()) in definitions:
        inner = _arguments(definitions[name], function, definitions)
        return inner if len(inner) > 1 else [name]
    call = re.fullmatch(rf"\s*{function}(?:imum)?\s*\((.*)\)\s*", text, re.DOTALL | re.IGNORECASE)
    inside = call[1] if call else ""
    depth = 0
    commas = []
    for place, character in enumerate(inside):
        depth += (character in "([") - (character in ")]")
        if depth < 0:  # the call ended before the formula did
            return [text.strip()]
        commas += [place] * (character == "," and not depth)
    parts = [
        inside[start + 1 : end]
        for start, end in pairwise([-1, *commas, len(inside)])
        if inside[start + 1 : end].strip()
    ]
    return (
        [mode for part in parts for mode in _arguments(part, function, definitions)]
        if len(parts) > 1
        else [text.strip()]
    )
