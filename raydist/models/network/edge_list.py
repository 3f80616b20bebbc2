"""Edge lists: a link a line, as spreadsheets and people write them."""

import csv
import io
import os
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from raydist.errors import InputError
from raydist.files.text import read_text
from raydist.models.network.graph_files import parse_gml, parse_graphml
from raydist.models.network.links import MAX_LINKS, NUMBER, LinkTable, Row, columns_of, limited, role_of, shown

_MAX_LINE = 10_000
_TITLE_LINES = 50  # a header may stand this far down
_GML_START = re.compile(r"^[ \t]*graph\s{0,100}\[", re.MULTILINE | re.IGNORECASE)
_IS_NUMBER = re.compile(rf"{NUMBER}\s*%?")
_SPACED_LINK = re.compile(rf"[^\s,;|]+\s+[^\s,;|]+\s+{NUMBER}\s*%?")
_WORD = re.compile(r'"([^"]*)"|((?i:failure\s+prob\w*)(?:\s*[(\[]?%[)\]]?)?|\S+(?:\s+[(\[]?%[)\]]?(?!\S))?)')
_QUOTED = re.compile(r'"[^"]*"')


class Line(NamedTuple):
    place: str
    text: str
    cells: list[str]


def read_links(path: str | os.PathLike[str]) -> LinkTable:
    """An edge list, GraphML or GML, told apart by content."""
    text, name = read_text(path), str(path)
    if text.lstrip().startswith(("<?xml", "<graphml", "<!")):
        table = parse_graphml(text, name)
    elif _GML_START.search(text, 0, 2**16):
        table = parse_gml(text, name)
    else:
        table = LinkTable(limited(_rows(text, name)))
    if not table.rows:
        raise InputError(f"{name}: there are no links in it. Write one a line, as in: a,b,0.001")
    return table


def _rows(text: str, name: str) -> Iterator[Row]:
    texts = list(islice(_filled_lines(text, name), 2 * MAX_LINKS + 1))
    if len(texts) > 2 * MAX_LINKS:
        raise InputError(f"{name}: it has far more lines than the limit of {MAX_LINKS:,} links. Model a part.")
    separator = _separator([line for _, line in texts if not line.lstrip().startswith("#")][-_TITLE_LINES * 4 :])
    lines = [Line(place, line.strip(), _cells(line, separator, place)) for place, line in texts]
    start = _header_place(lines)
    if start is None:
        yield from _rows_without_header(_without_comments(lines), separator)
    else:
        yield from _rows_under(lines[start], _without_comments(lines[start + 1 :]), separator)


def _filled_lines(text: str, name: str) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(io.StringIO(text), 1):
        if line.strip(' \t\n\xa0,;|"'):
            if len(line) > _MAX_LINE:
                raise InputError(f"{name}, line {number}: it is over {_MAX_LINE:,} characters. Write one link a line.")
            yield f"{name}, line {number}", line.rstrip("\n")


def _separator(texts: list[str]) -> str | None:
    """What most lines are divided by; None for spaces. A comma comes late, because it may be a decimal one."""
    texts = [_QUOTED.sub("x", text).strip(" ") for text in texts]
    for separator in ";|\t,":
        divided = [text for text in texts if separator in text.strip()]
        if separator == "\t":
            divided = [text for text in divided if not _is_only_padded(text)]
        elif separator == ",":
            divided = [text for text in divided if not _SPACED_LINK.fullmatch(text.strip())]
        if divided and 2 * len(divided) >= len(texts):
            return separator
    return None


def _is_only_padded(text: str) -> bool:
    """Whether the tabs of a line merely stand for spaces."""
    is_aligned = _SPACED_LINK.fullmatch(text.strip()) and text.strip().count("\t") != 2
    return bool(is_aligned or re.search(r",[ ]*\t", text))


def _cells(text: str, separator: str | None, place: str) -> list[str]:
    if separator is None:
        cells = [quoted or plain for quoted, plain in _WORD.findall(text.partition(" # ")[0])]
    elif '"' in text:
        if text.count('"') % 2 and not text.lstrip().startswith("#"):
            raise InputError(f"{place}: a quotation mark is not closed. Keep each link on one line.")
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _headings(line: Line) -> list[str]:
    """A header may be written as a comment, whose # is then no column."""
    return line.cells[1:] if line.cells[:1] == ["#"] and line.text[1:2] == " " else line.cells


def _header_place(lines: list[Line]) -> int | None:
    """The first line that names a source and a target, or two ends and then a failure probability."""
    for index, line in enumerate(lines[:_TITLE_LINES]):
        headings = _headings(line)
        roles = [role_of(heading) for heading in headings]
        if any(_IS_NUMBER.fullmatch(heading) for heading in headings):
            continue
        is_prose = headings == line.text.lstrip("# ").split() and len(headings) != len(lines[-1].cells)
        if ({"source", "target"} <= set(roles) or roles[2:] == ["failure_probability"]) and (
            all(roles) or not is_prose
        ):
            _check_header(lines, index)
            return index
    return None


def _check_header(lines: list[Line], index: int) -> None:
    """What looks like a header may be a link between nodes called start and end, or may follow some links."""
    header = lines[index]
    above = [line for line in lines[:index] if len(line.cells) == len(header.cells) and not line.text.startswith("#")]
    could_be_link = len(header.cells) == 2 and any(len({*line.cells} & {*header.cells}) == 1 for line in lines)
    is_plain = [cell.lower() for cell in header.cells] == ["source", "target"] and not above
    if (could_be_link and not is_plain) or any(map(_has_number, above)):
        raise InputError(
            f"{header.place}: it is unclear whether {shown(header.text)} is the header. Begin the file with "
            "source,target (and failure_probability, if there is such a column), and put # before any title."
        )


def _without_comments(lines: list[Line]) -> list[Line]:
    kept = [line for line in lines if not line.text.startswith("#")]
    for line in lines:
        is_link_like = len(line.cells) == (len(kept[-1].cells) if kept else len(lines[-1].cells)) > 1
        if is_link_like and re.match(r"#[^\s#]", line.text) and (len(line.cells) == 2 or _has_number(line)):
            raise InputError(
                f"{line.place}: this could be a comment, or a link from the node {shown(line.cells[0])}. "
                "Put a space after the # of a comment, or quotation marks around the name."
            )
    return [line for line in kept if line.cells]


def _has_number(line: Line) -> bool:
    return any(_IS_NUMBER.fullmatch(cell) for cell in line.cells[2:])


def _rows_under(header: Line, lines: list[Line], separator: str | None) -> Iterator[Row]:
    headings = _headings(header)
    columns = columns_of(headings, header.place)
    if not {"source", "target"} <= columns.keys():
        columns |= {"source": 0, "target": 1}
    chance = columns.get("failure_probability")
    if chance is None:
        _refuse_doubtful_column(header)
    for line in lines:
        if line.cells == headings and len(headings) > 2:
            continue  # files that were joined together
        if len(line.cells) > len(headings):
            raise _too_many_cells(line, len(headings), separator)
        cells = line.cells + [""] * (len(headings) - len(line.cells))
        probability = None if chance is None else cells[chance]
        if probability and "%" in headings[chance or 0] and not probability.endswith("%"):
            probability += "%"
        yield Row(line.place, cells[columns["source"]], cells[columns["target"]], probability)


def _refuse_doubtful_column(header: Line) -> None:
    for heading in header.cells:
        if re.fullmatch(r"p|prob\w*|reliability|availability", re.sub(r"\W", "", heading.lower())):
            raise InputError(
                f"{header.place}: the column {heading!r} may be the probability that a link works. Give the "
                "probability that it fails, and call the column failure_probability."
            )


def _rows_without_header(lines: list[Line], separator: str | None) -> Iterator[Row]:
    def is_title(line: Line) -> bool:
        return len(line.cells) == 1 or (separator is None and len(line.cells) > 3 and not _has_number(line))

    start = next((index for index, line in enumerate(lines[:_TITLE_LINES]) if not is_title(line)), 0)
    for line in lines[start:]:
        if len(line.cells) > 3:
            raise _too_many_cells(line, 3, separator)
        cells = [*line.cells, "", ""]
        if line is lines[start] and cells[2] and not re.search(r"\d", cells[2]):
            raise InputError(
                f"{line.place}: {shown(line.text)} is neither a link nor a header that is known. Call the columns "
                "source, target and failure_probability, or put # before a title."
            )
        yield Row(line.place, *cells[:3])


def _too_many_cells(line: Line, expected: int, separator: str | None) -> InputError:
    cause = {None: "a name with a space", ",": "a decimal comma, or a name with a comma,"}.get(
        separator, f"a name with {separator!r} in it"
    )
    return InputError(
        f"{line.place}: {shown(line.text)} has {len(line.cells)} cells where {expected} were expected. "
        f"Put {cause} in quotation marks, or name every column in a header."
    )
