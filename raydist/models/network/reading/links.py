"""A network's links, checked, whether they come from a file or from Python."""

from collections import defaultdict, deque
from typing import Any, NamedTuple

from raydist.errors import InputError
from raydist.models.network.reading.columns import Chosen, heading_for, letters_of
from raydist.models.network.reading.table import LinkTable, Row, amount_of, is_missing, name_of, probability_of, shown

_FEWEST_PAIRS = 3  # that show a list to hold both directions
_LISTED_COLUMNS = 20
_TRUTH = dict.fromkeys(["1", "1.0", "true", "yes"], True) | dict.fromkeys(["0", "0.0", "false", "no"], False)


class Link(NamedTuple):
    place: str
    source: str
    target: str
    probability: float
    capacity: float | None


class LinkOptions(NamedTuple):
    failure_probability: Any  # for the links that have none of their own
    columns: Chosen
    needs_capacity: bool
    reverse_links: str | None
    ignore_direction: bool


def checked_links(table: LinkTable, options: LinkOptions) -> tuple[list[Link], list[str]]:
    """And remarks on how they were read."""
    if not table.rows:
        raise InputError("links: there are none. Give at least one.")
    headings = list(table.headings or dict.fromkeys(heading for row in table.rows for heading in row.cells))
    columns = _columns(table, headings, options)
    directed, direction_columns = _direction(table, headings)
    used = {heading: role for role, heading in columns.items()} | dict.fromkeys(direction_columns, "direction")
    unused = _listed([heading for heading in headings if heading not in used])
    links = _links(table.rows, columns, options.failure_probability, (f" Not used: {unused}." if unused else ""))
    links, remarks = _without_reverses(links, directed, options)
    if out := sum(not _is_in_service(row, columns) for row in table.rows):
        remarks.append(f"Links that are out of service, {out:,} in all, have the failure probability 1.")
    if empty := sum(link.capacity == 0 for link in links):
        remarks.append(f"Links of capacity 0, {empty:,} in all, carry nothing. For no limit, write inf.")
    named = _listed(
        [each if letters_of(each) == letters_of(role) else f"{each} as {role}" for each, role in used.items()]
    )
    if unused or (used and table.place != "links"):
        remarks.insert(0, f"Columns used: {named or 'none besides the ends'}. Not used: {unused or 'none'}.")
    return links, remarks


def _columns(table: LinkTable, headings: list[str], options: LinkOptions) -> dict[str, str]:
    """The heading for each role that has one."""
    chosen = {**table.columns, **options.columns}
    place = table.place
    roles = "failure_probability", "in_service", *["capacity"] * options.needs_capacity
    columns = {role: table.columns[role] for role in ("source", "target") if role in table.columns}
    columns |= {role: heading for role in roles if (heading := heading_for(role, headings, chosen, place))}
    if options.needs_capacity and "capacity" not in columns:
        raise InputError(
            f"{place}: a demand needs the capacity of each link. Call that column capacity, or name it, as in "
            'columns = { capacity = "RATE_A" }.'
        )
    if options.columns.get("capacity") and not options.needs_capacity:
        raise InputError("columns.capacity: without a demand this would have no effect. Add one, or remove this.")
    if "in_service" not in chosen and letters_of(columns.get("in_service", "")) == "status":
        values = {_TRUTH.get(str(row.cells.get(columns["in_service"])).lower()) for row in table.rows}
        if None in values or True not in values:  # so it is some other status
            del columns["in_service"]
    return columns


def _direction(table: LinkTable, headings: list[str]) -> tuple[str, list[str]]:
    """The place that says that links are directed, and the columns that speak of it, as Gephi's Type does."""
    directed = table.directed
    columns = []
    for heading in headings:
        says_so = {"type": {"directed"}, "directed": {"1", "true", "yes"}}.get(letters_of(heading), set())
        values = [str(row.cells.get(heading)).lower() for row in table.rows] if says_so else []
        if says_so.intersection(values) or "undirected" in values:
            columns.append(heading)
        places = (row.place for row, value in zip(table.rows, values, strict=False) if value in says_so)
        directed = directed or next(places, "")
    return directed, columns


def _links(rows: list[Row], columns: dict[str, str], given_default: Any, unused: str) -> list[Link]:
    default = None if given_default is None else probability_of(given_default, "failure_probability")
    heading = columns.get("failure_probability", "")
    links = []
    for row in rows:
        source = name_of(row.source)
        target = name_of(row.target)
        own = row.cells.get(heading)
        if not source or not target:
            raise InputError(f"{row.place}: a link needs both a source and a target. Fill in the missing one.")
        probability = default if is_missing(own) else probability_of(own, row.place, heading)
        if probability is None:
            raise InputError(
                f"{row.place}: this link has no failure_probability. Give each link one under that name, name their "
                f"column in columns, or set the model's failure_probability for all links without.{unused}"
            )
        capacity = None
        if "capacity" in columns:
            capacity = amount_of(row.cells.get(columns["capacity"], ""), row.place, "capacity")
        links.append(Link(row.place, source, target, probability if _is_in_service(row, columns) else 1.0, capacity))
    if default is not None and not any(is_missing(row.cells.get(heading)) for row in rows):
        raise InputError(
            f"failure_probability: every link has its own, in {heading!r}, so this would have no effect. Remove it, "
            "or leave that column out with columns = { failure_probability = false }."
        )
    return links


def _is_in_service(row: Row, columns: dict[str, str]) -> bool:
    value = row.cells.get(columns.get("in_service", ""))
    if is_missing(value):
        return True
    if str(value).lower() not in _TRUTH:
        raise InputError(
            f"{row.place}: {shown(value)} does not say whether the link is in service. Write 1 or 0, or leave the "
            "column out with columns = { in_service = false }."
        )
    return _TRUTH[str(value).lower()]


def _without_reverses(links: list[Link], directed: str, options: LinkOptions) -> tuple[list[Link], list[str]]:
    """A link and its reverse are one link if the list holds every link both ways, or is directed."""
    if options.reverse_links not in (None, "same", "parallel"):
        raise InputError(f'reverse_links: write "same" or "parallel", not {shown(options.reverse_links)}.')
    kept = []
    pairs = []
    waiting = defaultdict[tuple[str, str], deque[Link]](deque)
    for link in links:
        if reverses := waiting.get((link.target, link.source)):
            pairs.append((reverses.popleft(), link))
        else:
            kept.append(link)
            if link.source != link.target:
                waiting[link.source, link.target].append(link)
    is_balanced = not any(waiting.values())
    if directed and not is_balanced and not options.ignore_direction:
        raise InputError(
            f"{directed}: this graph is directed, but a link here works or fails in both directions at once. "
            "If that is what you mean, set ignore_direction = true."
        )
    is_same = bool(directed) or (is_balanced and len(pairs) >= _FEWEST_PAIRS)
    if options.reverse_links == "parallel" or not (is_same or options.reverse_links):
        remark = (
            f"Links that are also listed in reverse, {len(pairs):,} in all, count twice, as parallel links. "
            'If each such pair is one link, set reverse_links = "same".'
        )
        return links, [remark] * bool(pairs and not options.reverse_links)
    for first, second in pairs:
        if (first.probability, first.capacity) != (second.probability, second.capacity):
            raise InputError(
                f"{second.place}: this looks like the same link as its reverse, but their numbers differ. "
                'Make them agree, or set reverse_links = "parallel" if they are two links.'
            )
    remark = (
        f"Links that are listed in both directions, {len(pairs):,} in all, count once. "
        'If each direction is a link of its own, set reverse_links = "parallel".'
    )
    return kept, [remark] * bool(pairs and not options.reverse_links)


def _listed(headings: list[str]) -> str:
    rest = len(headings) - _LISTED_COLUMNS
    return ", ".join(each.strip()[:60] for each in headings[:_LISTED_COLUMNS]) + (
        f" and {rest:,} more" if rest > 0 else ""
    )
