"""The forms of networkx and of the public collections: KONECT, Matrix Market and SNDlib."""

import ast
import re
from collections.abc import Iterator

from raydist.errors import InputError
from raydist.models.network.reading.table import MAX_NODES, LinkTable, Node, Row, filled_lines, limited, shown

_END = r"(\([^()]*\)|[^\s,;{}]+)"  # a grid's nodes are tuples
_NETWORKX_LINK = re.compile(rf"{_END}[\s,;]+{_END}[\s,;]+(\{{.*\}})")
_NUMPY_SCALAR = re.compile(r"np\.\w{1,12}\(([^()]*)\)")
_SNDLIB_LINK = re.compile(r"\S+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*([^\s()]+)[^()]*\([^()]*\)")


def parse_networkx(text: str, name: str) -> LinkTable:
    return LinkTable(name, limited(_networkx_row(*line) for line in _lines(text, name, "#")))


def _networkx_row(place: str, line: str) -> Row:
    match = _NETWORKX_LINK.fullmatch(line)
    try:
        cells = ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", match[3])) if match and match[3] != "{}" else {}
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        cells = None
    if not match or not isinstance(cells, dict):
        raise InputError(
            f"{place}: {shown(line)} is not two nodes and a dict of plain values, as in networkx's edge list. "
            "Save the graph with write_graphml, which also keeps names with spaces."
        )
    return Row(place, match[1], match[2], {str(key): value for key, value in cells.items()})


def parse_konect(text: str, name: str) -> LinkTable:
    first = re.findall(r"\w+", text.lstrip().partition("\n")[0].lower())
    if first[0] == "bip" or "dynamic" in first:
        raise InputError(
            f"{name}, line 1: this KONECT network is bipartite or changes with time. Write its links as an edge "
            "list, in which every node has a name of its own."
        )
    rows = limited(_numbered_row(*line, ("weight", "time")) for line in _lines(text, name, "%"))
    if counts := re.match(r"\s*%.*\n\s*%\s*(\d{1,18})\s+\d+\s+\d+", text):
        _check_count(name, int(counts[1]), len(rows))
    return LinkTable(name, rows, directed=(f"{name}, line 1" if first[0] == "asym" else ""))


def parse_matrix_market(text: str, name: str) -> LinkTable:
    """An entry that is not zero is a link."""
    banner = text.lstrip().partition("\n")[0].lower().replace(",", " ").split()
    lines = _lines(text, name, "%")
    place, sizes = next(lines, (name, ""))
    square = re.fullmatch(r"(\d{1,18})[\s,]+\1[\s,]+(\d{1,18})", sizes)
    if banner[1:3] != ["matrix", "coordinate"] or "complex" in banner or not square:
        raise InputError(
            f"{place}: a network in Matrix Market form is a real square matrix in coordinates, with its rows, columns "
            "and entries counted on this line. Save it with scipy.io.mmwrite(path, scipy.sparse.coo_matrix(a))."
        )
    if int(square[1]) > MAX_NODES:
        raise InputError(f"{place}: there are more than the limit of {MAX_NODES:,} nodes. Model a part.")
    rows = limited(_numbered_row(*line, ("value",)) for line in lines)
    _check_count(name, int(square[2]), len(rows))
    links = [row for row in rows if not re.fullmatch(r"[-+]?[0.,]+(?:[eE].*)?", row.cells.get("value", ""))]
    nodes = [Node(place, str(node + 1)) for node in range(int(square[1]))]
    return declared(LinkTable(name, links, nodes, directed=(f"{name}, line 1" if "general" in banner else "")))


def parse_sndlib(text: str, name: str) -> LinkTable:
    """A link's capacity is the one that is installed already."""
    sections: dict[str, list[tuple[str, str]]] = {"NODES": [], "LINKS": []}
    section = None
    for place, line in _lines(text, name, "#?"):
        if line == ")":
            section = None
        elif section is not None:
            section.append((place, line.partition("#")[0].strip()))
        elif opening := re.fullmatch(r"(NODES|LINKS)\s*\(", line, re.IGNORECASE):
            section = sections[opening[1].upper()]
    if section is not None:
        raise InputError(f"{name}: the file ends before its section does. Copy it again.")
    nodes = (Node(place, line.replace("(", " (").split()[0]) for place, line in sections["NODES"])
    rows = limited(_sndlib_row(*line) for line in sections["LINKS"])
    return declared(LinkTable(name, rows, limited(nodes, MAX_NODES, "nodes")))


def _sndlib_row(place: str, line: str) -> Row:
    if not (match := _SNDLIB_LINK.fullmatch(line)):
        raise InputError(f"{place}: {shown(line)} is not a link of SNDlib. Write: L1 ( a b ) 0 0 0 0 ( )")
    return Row(place, match[1], match[2], {"capacity": match[3]})


def declared(table: LinkTable) -> LinkTable:
    """For a format that lists its nodes."""
    keys = set()
    for place, key, _ in table.nodes:
        if not key or key in keys:
            raise InputError(f"{place}: this node's id is missing or already taken. Give it one of its own.")
        keys.add(key)
    for row in table.rows:
        for end in {row.source, row.target} - keys:
            raise InputError(f"{row.place}: no node has the id {shown(end)}. Declare it, or mend this edge.")
    return table


def _lines(text: str, name: str, comment_marks: str) -> Iterator[tuple[str, str]]:
    return ((place, line.strip()) for place, line in filled_lines(text, name) if line.strip()[:1] not in comment_marks)


def _numbered_row(place: str, line: str, headings: tuple[str, ...]) -> Row:
    source, target, *cells = *line.split(), ""
    if not re.fullmatch(r"\d{1,18} \d{1,18}", f"{source} {target}") or len(cells) > len(headings) + 1:
        raise InputError(f"{place}: {shown(line)} is not a link. Write two node numbers, with a space between them.")
    return Row(place, str(int(source)), str(int(target)), dict(zip(headings, cells[:-1], strict=False)))


def _check_count(name: str, stated: int, found: int) -> None:
    if stated != found:
        raise InputError(f"{name}: it states {stated:,} entries but has {found:,}. Copy it again, or mend the count.")
