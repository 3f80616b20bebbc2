"""The failure modes that a formula shows: the arguments of an outer `min` or `max`, any of which makes the event."""

import re
from collections.abc import Mapping
from itertools import accumulate, pairwise

_MOST_MODES = 16


def mode_formulas(text: str, sign: int, definitions: Mapping[str, str]) -> list[str]:
    """The arguments of an outer `max` for a sign of 1, or of an outer `min` for -1. Nothing for other formulas."""
    found = _arguments(text, "max" if sign > 0 else "min", definitions)
    return found if 1 < len(found) <= _MOST_MODES else []


def _arguments(text: str, function: str, definitions: Mapping[str, str]) -> list[str]:
    """A definition keeps its name, unless it is such a call itself."""
    text = text.strip()
    if text in definitions:
        found = _arguments(definitions[text], function, definitions)
    else:
        found = [mode for part in _parts(text, function) for mode in _arguments(part, function, definitions)]
    return found if len(found) > 1 else [text]


def _parts(text: str, function: str) -> list[str]:
    """Between the commas of a call of the function, if the whole text is such a call and has several."""
    call = re.fullmatch(rf"{function}(?:imum)?\s*\((.*?),?\s*\)", text, re.DOTALL | re.IGNORECASE)
    inside = call[1] if call else ""
    depths = list(accumulate((character in "([") - (character in ")]") for character in inside))
    commas = [place for place, depth in enumerate(depths) if (inside[place], depth) == (",", 0)]
    is_whole = commas and min(depths) >= 0  # or else the call ended before the formula did
    return [inside[start + 1 : end] for start, end in pairwise([-1, *commas, len(inside)])] if is_whole else []
