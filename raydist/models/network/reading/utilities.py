"""The models of water and power utilities: EPANET's input files and MATPOWER's cases."""

import re
from collections.abc import Iterator

from raydist.errors import InputError
from raydist.models.network.reading.archives import declared
from raydist.models.network.reading.table import MAX_NODES, LinkTable, Node, Row, filled_lines, limited, shown

_WATER_NODES = ("JUNCTIONS", "RESERVOIRS", "TANKS")
_WATER_LINKS = ("PIPES", "PUMPS", "VALVES")
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')
_BRANCH_COLUMNS = {
    "branch": ["F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "RATE_B", "RATE_C", "TAP", "SHIFT", "BR_STATUS"],
    "dcline": ["F_BUS", "T_BUS", "BR_STATUS"],
}


def parse_epanet(text: str, name: str) -> LinkTable:
    """Pipes, pumps and valves are links. A closed one is out of service, unless a control or a rule names it."""
    records = list(_epanet_records(text, name))
    nodes = (Node(place, words[0]) for section, place, words in records if section in _WATER_NODES)
    statuses = {words[0]: words[-1].upper() for section, _, words in records if section == "STATUS"}
    controlled = {
        word for section, _, words in records if section in ("CONTROLS", "RULES") for word in _acted_on(words)
    }
    rows = []
    one_way = 0
    for section, place, words in (record for record in records if record[0] in _WATER_LINKS):
        if len(words) < 3:
            raise InputError(f"{place}: a link of EPANET needs its id and two nodes. Fill in what is missing.")
        status = statuses.get(words[0], words[-1].upper() if section == "PIPES" else "")
        rows.append(Row(place, words[1], words[2], {"status": status != "CLOSED" or words[0] in controlled}))
        one_way += section == "PUMPS" or bool({"CV", "PRV", "PSV"}.intersection(map(str.upper, words[3:])))
    remark = f"Pumps and valves that work one way, {one_way:,} in all, are taken to join their nodes both ways."
    return declared(
        LinkTable(name, limited(rows), limited(nodes, MAX_NODES, "nodes"), remarks=[remark] * bool(one_way))
    )


def _epanet_records(text: str, name: str) -> Iterator[tuple[str, str, list[str]]]:
    section = ""
    for place, line in filled_lines(text, name):
        line = line.partition(";")[0].strip()
        if line.startswith("["):
            section = line[1:].partition("]")[0].strip().upper()
            if section == "END":
                return
        elif line and section in (*_WATER_NODES, *_WATER_LINKS, "STATUS", "CONTROLS", "RULES"):
            yield section, place, [x or y for x, y in _TOKEN.findall(line)] if '"' in line else line.split()


def _acted_on(words: list[str]) -> list[str]:
    is_link = [word.upper() in ("LINK", "PIPE", "PUMP", "VALVE") for word in words]
    return [word for word, follows in zip(words[1:], is_link, strict=False) if follows]


def parse_matpower(text: str, name: str) -> LinkTable:
    """Branches and DC lines are links. The buses are those that they join."""
    return LinkTable(name, limited(_branches(text, name)), columns={"source": "F_BUS", "target": "T_BUS"})


def _branches(text: str, name: str) -> Iterator[Row]:
    headings = None
    is_commented = False
    for place, line in filled_lines(text, name):
        is_commented = {"%{": True, "%}": False}.get(line.strip(), is_commented)
        line = "" if is_commented else line.partition("%")[0]
        if opening := re.match(r"\s*mpc\.(branch|dcline)\s*=\s*\[", line):
            headings = _BRANCH_COLUMNS[opening[1]]
            line = line[opening.end() :]
        elif re.match(r"\s*mpc\.branch\s*(?:=|\((?!\s*:\s*,\s*\[?\s*BR_[RXB]\b).*=)", line):  # not just its units
            raise InputError(f"{place}: this line changes the branches, and is not run. Save the case with savecase.")
        if headings:
            line, closing, _ = line.partition("]")
            for cells in filter(None, (row.replace(",", " ").split() for row in line.split(";"))):
                if len(cells) < len(headings) or not (cells[0] + cells[1]).isdigit():
                    raise InputError(f"{place}: {shown(line.strip())} is not a branch. Save the case with savecase.")
                yield Row(place, cells[0], cells[1], dict(zip(headings, cells, strict=False)))
            headings = None if closing else headings
    if headings:
        raise InputError(f"{name}: the file ends before its branches do. Copy it again.")
