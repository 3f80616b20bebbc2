"""A network's links, checked, whether they come from a file or from Python."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

from raydist.errors import InputError

MAX_LINKS = 100_000
MAX_NODES = 2 * MAX_LINKS

NUMBER = r"[-+\u2212]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+\u2212]?\d{1,9})?"
UNDIRECTED = "A link here works or fails in both directions at once. List each link once, in an undirected graph."

_PROBABILITY = re.compile(rf"({NUMBER})\s*(%?)")
_ROLES = {
    "source": r"source(?:node|id)?|src|from(?:node(?:id)?)?|node[1a]|start|origin",
    "target": r"target(?:node|id)?|dst|to(?:node(?:id)?)?|node[2b]|end|destination",
    "failure_probability": r"fail(?:ure)?prob(?:ability)?|probabilityoffailure|un(?:reli|avail)ability|q",
}


class Row(NamedTuple):
    """A link as it was given, with its place for messages. The probability is None where it is left out."""

    place: str
    source: Any
    target: Any
    probability: Any


class LinkTable(NamedTuple):
    rows: list[Row]
    nodes: Sequence[Any] = ()  # those that are declared apart from the links, which may leave some alone


class Links(NamedTuple):
    names: list[str]
    ends: list[tuple[int, int]]
    probabilities: list[float]


@lru_cache(maxsize=256)
def role_of(heading: Any) -> str | None:
    """Which of source, target and failure_probability a column or an attribute is, if any."""
    letters = re.sub(r"[\W_]", "", str(heading).lower())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, letters)), None)


def columns_of(headings: Sequence[Any], place: str) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, heading in enumerate(headings):
        role = role_of(heading)
        if role in columns:
            raise InputError(
                f"{place}: both {headings[columns[role]]!r} and {heading!r} could be the {role}. Rename one."
            )
        if role:
            columns[role] = index
    return columns


def name_of(node: Any) -> str:
    """Nodes are known by their text, so 7, 7.0 and "7" are one node."""
    if isinstance(node, float) and node.is_integer():
        node = int(node)
    return "" if _is_missing(node) else unicodedata.normalize("NFC", " ".join(str(node).split()))


def probability_of(value: Any, place: str) -> float:
    """From a number, or from text such as 0.001, 1e-3, 0,001 or 0.1%."""
    exact: Any = value
    if isinstance(value, str | Decimal) and (match := _PROBABILITY.fullmatch(str(value).strip())):
        exact = Decimal(match[1].replace(",", ".").replace("\u2212", "-"))
        sign, digits, exponent = exact.as_tuple()
        exact = Decimal((sign, digits, exponent - 2 * len(match[2])))
    elif isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{place}: {shown(value)} is not a probability. Write a number such as 0.001, 1e-3 or 0.1%.")
    if not 0 <= exact <= 1:
        raise InputError(f"{place}: the probability {shown(value)} is outside [0, 1]. A percentage needs its % sign.")
    if exact and not float(exact):
        raise InputError(f"{place}: the probability {shown(value)} is too small to hold. Write 0, or 1e-300 or more.")
    return abs(float(exact))


def shown(value: Any) -> str:
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def limited(rows: Iterable[Row]) -> list[Row]:
    kept: list[Row] = []
    for row in rows:
        if len(kept) == MAX_LINKS:
            raise InputError(f"{row.place}: there are more than the limit of {MAX_LINKS:,} links. Model a part.")
        kept.append(row)
    return kept


def checked_links(given: Any, failure_probability: Any = None) -> Links:
    """`failure_probability` is for the links that have none of their own."""
    table = given if isinstance(given, LinkTable) else _table_of(given)
    default = None if failure_probability is None else probability_of(failure_probability, "failure_probability")
    numbers = {name_of(node): number for number, node in enumerate(table.nodes)}
    if len(numbers) < len(table.nodes):
        twice = next(node for number, node in enumerate(table.nodes) if numbers[name_of(node)] != number)
        raise InputError(f"links: two nodes are both called {shown(name_of(twice))}. Rename one.")
    ends, probabilities = [], []
    for place, source, target, probability in table.rows:
        first, second = name_of(source), name_of(target)
        if not first or not second:
            raise InputError(f"{place}: a link needs both a source and a target. Fill in the missing one.")
        ends.append((numbers.setdefault(first, len(numbers)), numbers.setdefault(second, len(numbers))))
        if not _is_missing(probability):
            probabilities.append(probability_of(probability, place))
        elif default is not None:
            probabilities.append(default)
        else:
            raise InputError(
                f"{place}: this link has no failure_probability. Give each link one under that name, "
                "or set the model's failure_probability for all links without."
            )
    if not ends:
        raise InputError("links: there are none. Give at least one.")
    if default is not None and not any(_is_missing(row.probability) for row in table.rows):
        raise InputError(
            "failure_probability: every link has its own, so this would have no effect. Remove one or the other."
        )
    return Links(list(numbers), ends, probabilities)


def _is_missing(value: Any) -> bool:
    return (
        value is None
        or (isinstance(value, str) and not value.strip())
        or (isinstance(value, float) and math.isnan(value))
    )


def _table_of(given: Any) -> LinkTable:
    if hasattr(given, "is_directed"):
        if given.is_directed():
            raise InputError(f"links: this graph is directed. {UNDIRECTED}")
        return LinkTable(limited(_graph_rows(given)), list(given.nodes))
    if hasattr(given, "itertuples"):
        return LinkTable(limited(_frame_rows(given)))
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise InputError(
            "links: give a networkx graph, a pandas frame or a list of (source, target, failure_probability). "
            "A file is read through a job file."
        )
    return LinkTable(limited(_tuple_rows(given)))


def attribute_row(place: str, source: Any, target: Any, attributes: dict[Any, Any]) -> Row:
    names = [name for name in attributes if role_of(name) == "failure_probability"]
    column = columns_of(names, place).get("failure_probability")
    return Row(place, source, target, None if column is None else attributes[names[column]])


def _graph_rows(graph: Any) -> Iterator[Row]:
    for source, target, attributes in graph.edges(data=True):
        yield attribute_row(f"links, edge ({shown(source)}, {shown(target)})", source, target, attributes)


def _frame_rows(frame: Any) -> Iterator[Row]:
    columns = columns_of(list(frame.columns), "links")
    if not {"source", "target"} <= columns.keys():
        raise InputError(f"links: the frame needs columns source and target, but has {shown(list(frame.columns))}.")
    chosen = frame.iloc[:, [columns[role] for role in _ROLES if role in columns]].astype(object)
    for label, source, target, *probability in chosen.where(chosen.notna(), None).itertuples(name=None):
        yield Row(f"links, row {label}", source, target, probability[0] if probability else None)


def _tuple_rows(links: Iterable[Any]) -> Iterator[Row]:
    for index, link in enumerate(links):
        place = f"links, row {index}"
        cells = list(link) if isinstance(link, Iterable) and not isinstance(link, str | dict) else []
        if len(cells) not in (2, 3):
            raise InputError(f"{place}: {shown(link)} is not a link. Write (source, target, failure_probability).")
        yield Row(place, cells[0], cells[1], cells[2] if len(cells) == 3 else None)
