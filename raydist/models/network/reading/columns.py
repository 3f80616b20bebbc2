"""What the columns of a table, or the attributes of a graph, stand for."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

from raydist.errors import InputError, suggestion
from raydist.models.network.reading.table import shown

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


@lru_cache(maxsize=1024)
def letters_of(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def headings_for(role: str, headings: Sequence[str]) -> list[str]:
    fits = ([each for each in headings if re.fullmatch(pattern, letters_of(each))] for pattern in _PATTERNS[role])
    return next(filter(None, fits), [])


def heading_for(role: str, headings: Sequence[str], chosen: Chosen, place: str) -> str | None:
    if role in chosen:
        return _chosen_heading(role, headings, chosen[role], place)
    taken = {_chosen_heading(other, headings, wish, place) for other, wish in chosen.items()}
    first, *others = headings_for(role, [each for each in headings if each not in taken]) or [""]
    if others:
        raise InputError(
            f"{place}: both {first!r} and {others[0]!r} could be the {role}. Rename one, or choose with "
            f'columns = {{ {role} = "{first}" }}.'
        )
    return first or None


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
    is_index = len(headings) > 1 and bool(re.fullmatch(r"column1|unnamed0|index", letters_of(headings[0])))
    patterns = [r"(?:node|bus|vertex|junction)(?:id?|name)?", "id", "name|label"]
    for pattern in [*patterns, rf"{_NODE}(?:{_ID}|name)?" if is_index else ".*"]:
        for heading in (each for each in headings if re.fullmatch(pattern, letters_of(each))):
            return heading
    raise InputError(f"{place}: its first column may be the nodes, or may only number the rows. Call theirs node.")


def checked_choice(chosen: Any) -> Chosen:
    if not isinstance(chosen or {}, Mapping):
        raise InputError('columns: give a table, as in columns = { source = "Von", target = "Nach" }.')
    for role, wish in (chosen or {}).items():
        if role not in _PATTERNS:
            raise InputError(f"columns: {shown(role)} is unknown. {suggestion(str(role), _PATTERNS)}")
        if not isinstance(wish, str | int) or wish is True:
            raise InputError(f"columns.{role}: give a heading, a column's number from 1, or false for none.")
    if ("source" in (chosen or {})) != ("target" in (chosen or {})):
        raise InputError("columns: name both the source and the target, or neither.")
    return chosen or {}


def refuse_doubtful_column(headings: Sequence[str], place: str) -> None:
    for heading in headings:
        if re.fullmatch(r"p|prob\w*|reliability|availability", letters_of(heading)):
            raise InputError(
                f"{place}: the column {heading!r} may be the probability that a link works. If it is that of failure, "
                f'say columns = {{ failure_probability = "{heading}" }}; to leave it out, put false there.'
            )


def _chosen_heading(role: str, headings: Sequence[str], wish: str | int, place: str) -> str | None:
    if wish is False:
        return None
    if isinstance(wish, int):
        found = list(headings[wish - 1 : wish]) * (wish > 0)
    else:
        found = [each for each in headings if each == wish]
        found = found or [each for each in headings if each.lower().split() == wish.lower().split()]
    if not found:
        cure = suggestion(str(wish), headings) if headings else "It has none besides the ends of its links."
        raise InputError(f"{place}: columns.{role} names {shown(wish)}, but there is no such column. {cure}")
    return found[0]
