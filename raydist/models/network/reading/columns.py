"""What the columns of a table, or the attributes of a graph, stand for."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from raydist.errors import InputError, suggestion
from raydist.phrases import shown

Chosen = Mapping[str, Any]  # the user's `columns`: for a role a heading, a number from 1, or False for none

_FROM = "from|source|src|start|origin|sending"
_TO = "to|target|dst|dest|destination|end|receiving"
_NODE = "(?:bus|node|vertex|junction|station|site)"
_ID = "(?:n?id|no|num|number|idx|index)"


def _end(words: str, letter: str) -> tuple[str, str]:
    return rf"(?:{words}){_NODE}?{_ID}?|{letter}{_NODE}|{_NODE}(?:{words})", rf"(?:{words}){_NODE}?(?:name|label)"


# For each role, a later pattern counts only where no heading fits an earlier one.
_PATTERNS = {
    "source": (r"source(?:node|id)?|src|from(?:node(?:id)?)?|node[1a]|start|origin", *_end(_FROM, "f")),
    "target": (r"target(?:node|id)?|dst|to(?:node(?:id)?)?|node[2b]|end|destination", *_end(_TO, "t")),
    "failure_probability": (
        r"fail(?:ure)?prob(?:ability)?|probabilityoffailure|un(?:reli|avail)ability|q",
        r"(?:link|edge|line|node)?(?:(?:p|q|pr|prob|probability)(?:of)?(?:fail(?:ure)?|down|outage)"
        r"|(?:fail(?:ure)?|down|outage)(?:p|prob|probability|chance))",
    ),
    "capacity": (r"capacity", r"(?:link|edge|line)?(?:cap|capacity)(?:[kmgt]?(?:w|va|bps|bits?)|m3[sh]|ls)?"),
    "in_service": (r"brstatus|inservice", r"status"),
}
_LETTER_PAIRS = {("u", "v"), ("i", "j"), ("tail", "head"), ("head", "tail")}
_ENDINGS = {("0", "1"), ("1", "2"), ("a", "b"), ("i", "j"), ("u", "v")}


@cache
def letters_of(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def headings_for(role: str, headings: Sequence[str]) -> list[str]:
    return _fitting(_PATTERNS[role], headings)


def _fitting(patterns: Sequence[str], headings: Sequence[str]) -> list[str]:
    """Those that fit the first pattern that any fits."""
    fits = ([each for each in headings if re.fullmatch(pattern, letters_of(each))] for pattern in patterns)
    return next(filter(None, fits), [])


def heading_for(role: str, headings: Sequence[str], chosen: Chosen, place: str) -> str:
    """Or "" if there is none."""
    taken = {other: _chosen_heading(other, headings, wish, place) for other, wish in chosen.items()}
    if role in taken:
        return taken[role]
    fits = headings_for(role, [each for each in headings if each not in taken.values()])
    if len(fits) > 1:
        raise InputError(
            f"{place}: both {fits[0]!r} and {fits[1]!r} could be the {role}. Rename one, or choose with "
            f'columns = {{ {role} = "{fits[0]}" }}.'
        )
    return next(iter(fits), "")


def named_ends(headings: Sequence[str], chosen: Chosen, place: str) -> tuple[str, str] | None:
    source, target = (heading_for(role, headings, chosen, place) for role in ("source", "target"))
    if source and source == target:
        raise InputError(f"{place}: the column {source!r} is both the source and the target. Name two in columns.")
    return (source, target) if source and target else paired_ends(headings)


def paired_ends(headings: Sequence[str]) -> tuple[str, str] | None:
    """Neighbours such as u and v, bus0 and bus1, or id_1 and id_2."""
    for pair in pairwise(headings):
        first, second = map(letters_of, pair)
        is_one_stem = len(first) > 2 and first[:-1] == second[:-1] and (first[-1], second[-1]) in _ENDINGS
        is_about_nodes = pair[0] == headings[0] or re.search(rf"{_NODE}|id.$|^end", first)
        if (first, second) in _LETTER_PAIRS or (is_one_stem and is_about_nodes):
            return pair
    return None


def node_heading(headings: Sequence[str], place: str) -> str:
    """Of a table with a node a line."""
    is_index = len(headings) > 1 and _fitting([r"column1|unnamed0|index"], headings[:1])
    patterns = [r"(?:node|bus|vertex|junction)(?:id?|name)?", "id", "name|label"]
    if fits := _fitting([*patterns, rf"{_NODE}(?:{_ID}|name)?" if is_index else ".*"], headings):
        return fits[0]
    raise InputError(f"{place}: its first column may be the nodes, or may only number the rows. Call theirs node.")


def checked_choice(given: Any) -> Chosen:
    chosen = given or {}
    if not isinstance(chosen, Mapping):
        raise InputError('columns: give a table, as in columns = { source = "Von", target = "Nach" }.')
    for role, wish in chosen.items():
        if role not in _PATTERNS:
            raise InputError(f"columns: {shown(role)} is unknown. {suggestion(str(role), _PATTERNS)}")
        if not isinstance(wish, str | int) or wish is True:
            raise InputError(f"columns.{role}: give a heading, a column's number from 1, or false for none.")
    if ("source" in chosen) != ("target" in chosen):
        raise InputError("columns: name both the source and the target, or neither.")
    return chosen


def refuse_doubtful_column(headings: Sequence[str], place: str) -> None:
    for heading in _fitting([r"p|prob\w*|reliability|availability"], headings):
        raise InputError(
            f"{place}: the column {heading!r} may be the probability that a link works. If it is that of failure, "
            f'say columns = {{ failure_probability = "{heading}" }}; to leave it out, put false there.'
        )


def _chosen_heading(role: str, headings: Sequence[str], wish: str | int, place: str) -> str:
    if wish is False:
        return ""
    if wish in headings:
        return str(wish)
    for number, heading in enumerate(headings, 1):
        if wish == number or (isinstance(wish, str) and heading.lower().split() == wish.lower().split()):
            return heading
    cure = suggestion(str(wish), headings) if headings else "It has none besides the ends of its links."
    raise InputError(f"{place}: columns.{role} names {shown(wish)}, but there is no such column. {cure}")
