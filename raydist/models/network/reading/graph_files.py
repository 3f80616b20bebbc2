"""GraphML and GML, with the links in the file's order and a line number for each.

networkx would reorder the links, refuse parallel ones in plain GML, and read GML's 1e-06 as 1.
"""

import html
import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from raydist.errors import InputError
from raydist.models.network.reading.archives import declared
from raydist.models.network.reading.table import MAX_COLUMNS, MAX_LINKS, MAX_NODES, LinkTable, Node, Row, shown

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')
_MAX_DEPTH = 100


class _Collector:
    """The nodes and links of a file as they turn up."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.rows: list[Row] = []
        self.graphs = 0
        self.directed = ""

    def add_graph(self, place: str) -> None:
        self.graphs += 1
        if self.graphs > 1:
            raise InputError(f"{place}: this is a second graph, or one inside a node. Save a single flat graph.")

    def add(self, tag: str, place: str, ids: dict[str, str], cells: dict[str, str]) -> None:
        if tag == "node":
            self.nodes.append(Node(place, ids.get("id"), cells))
        else:
            self.rows.append(Row(place, ids.get("source"), ids.get("target"), cells))
        self._check_size(place)

    def table(self, name: str) -> LinkTable:
        return declared(LinkTable(name, self.rows, self.nodes, directed=self.directed))

    def _check_size(self, place: str) -> None:
        if len(self.rows) > MAX_LINKS or len(self.nodes) > MAX_NODES:
            raise InputError(f"{place}: the limit is {MAX_LINKS:,} links and {MAX_NODES:,} nodes. Model a part.")


class _GraphmlReader:
    def __init__(self, name: str) -> None:
        self.name = name
        self.found = _Collector()
        self.parser = expat.ParserCreate("utf-8", namespace_separator=" ")
        self.parser.StartElementHandler = self._open
        self.parser.EndElementHandler = self._close
        self.parser.CharacterDataHandler = self._text
        self.parser.EntityDeclHandler = self._refuse_entity
        self.path: list[tuple[str, dict[str, str], str]] = []  # open elements: tag, attributes, place
        self.texts: list[str] = []
        self.names: dict[str, str] = {}  # of the attribute that each key stands for
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self.cells: dict[str, str] = {}  # of the open node or edge

    @property
    def place(self) -> str:
        return f"{self.name}, line {self.parser.CurrentLineNumber}"

    def _open(self, qualified: str, attributes: dict[str, str]) -> None:
        tag = qualified.rpartition(" ")[2]
        place = self.place
        if self.path and self.path[-1][0] == "NodeLabel":  # its text comes before its children
            self.cells.setdefault("label", "".join(self.texts).strip())
        self.path.append((tag, attributes, place))
        self.texts.clear()
        if self.path[0][0] != "graphml" or tag == "hyperedge" or len(self.path) > _MAX_DEPTH:
            raise InputError(f"{place}: <{tag}> has no place in plain GraphML. Save nodes and edges as GraphML.")
        if attributes.get("edgedefault") == "directed" or (
            tag == "edge" and attributes.get("directed") in ("true", "1")
        ):
            self.found.directed = self.found.directed or place
        if tag == "graph":
            self.found.add_graph(place)
        elif tag in self.defaults:
            self.cells = dict(self.defaults[tag])
        elif tag == "key" and "yfiles.type" not in attributes:
            self.names[attributes.get("id", "")] = attributes.get("attr.name", attributes.get("id", ""))
            if len(self.names) > MAX_COLUMNS:
                raise InputError(f"{place}: there are more than the limit of {MAX_COLUMNS} keys. Leave some out.")

    def _text(self, text: str) -> None:
        self.texts.append(text)

    def _close(self, _: str) -> None:
        tag, attributes, place = self.path.pop()
        parent, parent_attributes, _ = self.path[-1] if self.path else ("", {}, "")
        if tag == "default" and parent == "key" and parent_attributes.get("id") in self.names:
            for kind in (kind for kind in self.defaults if parent_attributes.get("for", "all") in (kind, "all")):
                self.defaults[kind][self.names[parent_attributes["id"]]] = "".join(self.texts).strip()
        elif tag == "data" and parent in self.defaults and attributes.get("key") in self.names:
            self.cells[self.names[attributes["key"]]] = "".join(self.texts).strip()
        elif tag == "NodeLabel":  # of yEd
            self.cells.setdefault("label", "".join(self.texts))
        elif tag in self.defaults:
            self.found.add(tag, place, attributes, self.cells)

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
    return reader.found.table(name)


def parse_gml(text: str, name: str) -> LinkTable:
    found = _Collector()
    for path, place, keys in _gml_lists(text, name):
        if path == ["graph"]:
            found.add_graph(place)
            found.directed = place * (keys.get("directed", "0") != "0")
        elif path in (["graph", "node"], ["graph", "edge"]):
            found.add(path[1], place, keys, {key: keys[key] for key in keys if key not in ("id", "source", "target")})
    return found.table(name)._replace(goes_by_labels=True)


def _gml_lists(text: str, name: str) -> Iterator[tuple[list[str], str, dict[str, str]]]:
    """Each [list] as it closes: the keys that lead to it, where it began, and its plain values."""
    path: list[str] = []
    lists: list[tuple[str, dict[str, str]]] = [(name, {})]
    key = None
    line = 1
    position = 0
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        line = line + text.count("\n", position, match.start())
        position = match.start()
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
