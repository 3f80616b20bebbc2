"""GraphML and GML, with the links in the file's order and a line number for each.

networkx would reorder the links, refuse parallel ones in plain GML, and read GML's 1e-06 as 1.
"""

import html
import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from raydist.errors import InputError
from raydist.models.network.links import MAX_LINKS, MAX_NODES, UNDIRECTED, LinkTable, Row, attribute_row, role_of, shown

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')
_MAX_DEPTH = 100


class _Collector:
    """The nodes and links of a file as they turn up."""

    def __init__(self) -> None:
        self.nodes: dict[str, str | None] = {}  # the label of each id
        self.rows: list[Row] = []
        self.graphs = 0

    def add_graph(self, place: str) -> None:
        self.graphs += 1
        if self.graphs > 1:
            raise InputError(f"{place}: this is a second graph, or one inside a node. Save a single flat graph.")

    def add_node(self, place: str, key: str | None, label: str | None = None) -> None:
        if not key or key in self.nodes:
            raise InputError(f"{place}: this node's id is missing or already taken. Give it one of its own.")
        self.nodes[key] = label
        self._check_size(place)

    def add_link(self, row: Row) -> None:
        self.rows.append(row)
        self._check_size(row.place)

    def table(self) -> LinkTable:
        """Nodes go by their labels if those tell them all apart, and else by their ids."""
        labels = set(self.nodes.values()) - {None, ""}
        names = self.nodes if len(labels) == len(self.nodes) else {key: key for key in self.nodes}
        for row in self.rows:
            for end in (row.source, row.target):
                if end not in names:
                    raise InputError(f"{row.place}: no node has the id {shown(end)}. Declare it, or mend this edge.")
        rows = [row._replace(source=names[row.source], target=names[row.target]) for row in self.rows]
        return LinkTable(rows, list(names.values()))

    def _check_size(self, place: str) -> None:
        if len(self.rows) > MAX_LINKS or len(self.nodes) > MAX_NODES:
            raise InputError(f"{place}: the limit is {MAX_LINKS:,} links and {MAX_NODES:,} nodes. Model a part.")


class _GraphmlReader:
    def __init__(self, name: str) -> None:
        self.name, self.found = name, _Collector()
        self.parser = expat.ParserCreate("utf-8", namespace_separator=" ")
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._open, self._close
        self.parser.CharacterDataHandler = self._text
        self.parser.EntityDeclHandler = self._refuse_entity
        self.path: list[tuple[str, dict[str, str], str]] = []  # open elements: tag, attributes, place
        self.texts: list[str] = []
        self.keys: dict[str | None, str | None] = {}  # of the failure probability: the name of each id
        self.default: str | None = None
        self.probability: str | None = None

    @property
    def place(self) -> str:
        return f"{self.name}, line {self.parser.CurrentLineNumber}"

    def _open(self, qualified: str, attributes: dict[str, str]) -> None:
        tag, place = qualified.rpartition(" ")[2], self.place
        self.path.append((tag, attributes, place))
        self.texts.clear()
        if self.path[0][0] != "graphml" or tag == "hyperedge" or len(self.path) > _MAX_DEPTH:
            raise InputError(f"{place}: <{tag}> has no place in plain GraphML. Save nodes and edges as GraphML.")
        if attributes.get("edgedefault") == "directed" or (
            tag == "edge" and attributes.get("directed") in ("true", "1")
        ):
            raise InputError(f"{place}: this {tag} is directed. {UNDIRECTED}")
        if tag == "graph":
            self.found.add_graph(place)
        elif tag == "node":
            self.found.add_node(place, attributes.get("id"))
        elif tag == "edge":
            self.probability = self.default
        elif tag == "key" and attributes.get("for", "all") in ("edge", "all"):
            self._declare(attributes, place)

    def _declare(self, attributes: dict[str, str], place: str) -> None:
        name = attributes.get("attr.name", attributes.get("id"))
        if role_of(name) == "failure_probability":
            # networkx declares a name once for each type, so a 0 or a 1 among floats gets a key of its own.
            if self.keys and name not in self.keys.values():
                raise InputError(f"{place}: {name!r} is a second name for the failure_probability. Rename one.")
            self.keys[attributes.get("id")] = name

    def _text(self, text: str) -> None:
        self.texts.append(text)

    def _close(self, _: str) -> None:
        tag, attributes, place = self.path.pop()
        parent, parent_attributes, _ = self.path[-1] if self.path else ("", {}, "")
        if tag == "default" and parent == "key" and parent_attributes.get("id") in self.keys:
            self.default = "".join(self.texts)
        elif tag == "data" and parent == "edge" and attributes.get("key") in self.keys:
            self.probability = "".join(self.texts)
        elif tag == "edge":
            self.found.add_link(Row(place, attributes.get("source"), attributes.get("target"), self.probability))

    def _refuse_entity(self, *_: Any) -> None:
        raise InputError(f"{self.place}: XML entities are not read. Write their text in place.")


def parse_graphml(text: str, name: str) -> LinkTable:
    reader = _GraphmlReader(name)
    body = text.lstrip()
    declaration = re.match(r"<\?xml[^>\n]*>", body)  # the text is decoded already, and may follow blank lines
    try:
        reader.parser.Parse(text.replace(declaration[0], "", 1) if declaration else text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{name}, line {error.lineno}: the XML is broken ({expat.ErrorString(error.code)}). Export it again."
        ) from None
    return reader.found.table()


def parse_gml(text: str, name: str) -> LinkTable:
    found = _Collector()
    for path, place, keys in _gml_lists(text, name):
        if path == ["graph"]:
            found.add_graph(place)
            if keys.get("directed", "0") != "0":
                raise InputError(f"{place}: this graph is directed. {UNDIRECTED}")
        elif path == ["graph", "node"]:
            found.add_node(place, keys.get("id"), keys.get("label"))
        elif path == ["graph", "edge"]:
            found.add_link(attribute_row(place, keys.get("source"), keys.get("target"), keys))
    return found.table()


def _gml_lists(text: str, name: str) -> Iterator[tuple[list[str], str, dict[str, str]]]:
    """Each [list] as it closes: the keys that lead to it, where it began, and its plain values."""
    path: list[str] = []
    lists: list[tuple[str, dict[str, str]]] = [(name, {})]
    key, line, position = None, 1, 0
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        line, position = line + text.count("\n", position, match.start()), match.start()
        if token.startswith("#"):
            continue
        if key is None and token == "]" and path:
            yield list(path), *lists.pop()
            path.pop()
        elif key is None and token[0].isalpha() and len(lists[-1][1]) < MAX_LINKS:
            key = token.lower()
        elif key is None or token in ("]", '"') or len(path) > _MAX_DEPTH:
            raise InputError(f"{name}, line {line}: the GML is broken at {shown(token)}. Write pairs of key and value.")
        elif token == "[":
            path.append(key)
            lists.append((f"{name}, line {line}", {}))
            key = None
        else:
            lists[-1][1][key] = html.unescape(token.strip('"'))
            key = None
    if path or key:
        raise InputError(f"{lists[-1][0]}: the file ends before this list does. Copy or export it again.")
