"""Lines of cells, as spreadsheets and people write them."""

import csv
import re
from itertools import islice, zip_longest
from typing import NamedTuple

from raydist.errors import InputError
from raydist.models.network.reading.table import MAX_CELLS, MAX_COLUMNS, MAX_LINKS, NUMBER, filled_lines, is_number
from raydist.phrases import shown

_SAMPLED_LINES = 200
_SPACED_LINK = re.compile(rf"[^\s,;|]+\s+[^\s,;|]+\s+{NUMBER}\s*%?")
_WORD = re.compile(
    r'"([^"]*)"|((?i:failure\s+prob\w*|(?:from|to)\s+(?:bus|node)\b)(?:\s*[(\[]?%[)\]]?)?|\S+(?:\s+[(\[]?%[)\]]?(?!\S))?)'
)
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"\s*(?:#|%(?:[\s%]|$)|```)")


class Line(NamedTuple):
    place: str
    text: str
    cells: list[str]
    separator: str | None  # None for spaces

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.text))

    @property
    def has_number(self) -> bool:
        """Beyond the two ends."""
        return any(map(is_number, self.cells[2:]))

    @property
    def headings(self) -> list[str]:
        """A header may be written as a comment, whose mark is then no column."""
        if not self.is_comment or not self.cells:
            return self.cells
        mark, *others = self.cells
        first = mark.lstrip("#% ")
        return [first, *others] if first or self.text[1:2] == self.separator != "\t" else others

    def under(self, headings: list[str]) -> dict[str, str]:
        """The cells by heading."""
        if len(self.cells) > len(headings):
            cause = {None: "a name with a space", ",": "a decimal comma, or a name with a comma,"}.get(
                self.separator, f"a name with {self.separator!r} in it"
            )
            raise InputError(
                f"{self.place}: {shown(self.text)} has {len(self.cells)} cells where {len(headings)} were expected. "
                f"Put {cause} in quotation marks, or name every column in a header."
            )
        return dict(zip_longest(headings, self.cells, fillvalue=""))


def split_lines(text: str, name: str) -> list[Line]:
    texts = list(islice(filled_lines(text, name), 2 * MAX_LINKS + 1))
    if len(texts) > 2 * MAX_LINKS:
        raise InputError(f"{name}: it has far more lines than the limit of {MAX_LINKS:,} links. Model a part.")
    separator = _separator([line for _, line in texts if not _COMMENT.match(line)][-_SAMPLED_LINES:])
    if len(text.split(separator, MAX_CELLS)) > MAX_CELLS:
        raise InputError(f"{name}: it has more than the limit of {MAX_CELLS:,} cells. Leave out some columns.")
    return [Line(place, line.strip(), _cells(line, separator, place), separator) for place, line in texts]


def without_comments(lines: list[Line]) -> list[Line]:
    kept = [line for line in lines if not line.is_comment]
    for line in lines:
        is_link_like = len(line.cells) == len((kept or lines)[-1].cells) > 1
        if is_link_like and re.match(r"#[^\s#]", line.text) and (len(line.cells) == 2 or line.has_number):
            raise InputError(
                f"{line.place}: this could be a comment, or a link from the node {shown(line.cells[0])}. "
                "Put a space after the # of a comment, or quotation marks around the name."
            )
    return [line for line in kept if line.cells]


def distinct(headings: list[str]) -> list[str]:
    """One that is blank is called by its number, and one that is repeated gets spaces after it."""
    return [
        heading + " " * headings[:index].count(heading) if heading else f"column {index + 1}"
        for index, heading in enumerate(headings)
    ]


def _separator(texts: list[str]) -> str | None:
    """What most lines are divided by. A comma comes late, because it may be a decimal one."""
    texts = [_QUOTED.sub("x", text).strip() for text in texts]
    for separator in ";|\t,":
        divided = [text for text in texts if _divides(separator, text)]
        if divided and 2 * len(divided) >= len(texts):
            return separator
    return None


def _divides(separator: str, text: str) -> bool:
    """A tab may merely stand for spaces, and a comma may be a decimal one."""
    if separator == "\t" and re.search(r",[ ]*\t", text):
        return False
    is_spaced = _SPACED_LINK.fullmatch(text) and text.count(separator) != 2
    return separator in text and not is_spaced


def _cells(text: str, separator: str | None, place: str) -> list[str]:
    is_comment = _COMMENT.match(text)
    if separator is None:
        cells = list(map("".join, _WORD.findall(text.partition(" # ")[0])))
    elif text.count('"') % 2 and not is_comment:
        raise InputError(f"{place}: a quotation mark is not closed. Keep each link on one line.")
    else:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) > MAX_COLUMNS and not is_comment:
        raise InputError(f"{place}: it has more than the limit of {MAX_COLUMNS} columns. Write one link a line.")
    return cells
