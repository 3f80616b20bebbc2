"""A correlation matrix in a CSV file, as a spreadsheet or pandas saves one."""

import csv
import math
import os
import reprlib
from itertools import dropwhile
from typing import TypedDict

import numpy as np

from raydist.core import Floats
from raydist.errors import InputError
from raydist.files.text import MIB, read_text

_MAX_BYTES = 256 * MIB


class MatrixTable(TypedDict):
    """As the key `correlation` takes it."""

    file: str
    inputs: list[str]  # empty unless the file names them, above or beside the matrix
    matrix: Floats  # with NaN for an empty cell


def read_matrix(path: str | os.PathLike[str]) -> MatrixTable:
    lines = [
        (number, line) for number, line in enumerate(read_text(path, _MAX_BYTES).splitlines(), 1) if _is_data(line)
    ]
    separator = next((each for each in ";\t," if any(each in line for _, line in lines)), " ")
    try:
        rows = [(number, _cells(line, separator)) for number, line in lines]
    except csv.Error as error:
        raise InputError(f"{path}: {error}. Save it as CSV again.") from None
    rows = list(dropwhile(lambda row: len(row[1]) == 1 and _number(row[1][0]) is None, rows))  # any title
    names = [cell for cell in rows.pop(0)[1] if cell] if rows and _number(rows[0][1][-1]) is None else []
    if not rows:
        raise InputError(f"{path}: it has no numbers. Give a row of correlations for each input.")
    if all(_number(cells[0]) is None for _, cells in rows):
        beside = [cells.pop(0) for _, cells in rows]
        if names and sorted(names[-len(rows) :]) != sorted(beside):
            odd = reprlib.repr(sorted({*names[-len(rows) :]} ^ {*beside}) or names)
            raise InputError(f"{path}: the names above the matrix are not those beside it: {odd}. Make them agree.")
        names = names[-len(rows) :] or beside
        rows = [rows[beside.index(name)] for name in names]
    matrix = []
    for number, cells in rows:
        for cell in (cell for cell in cells if _number(cell) is None):
            raise InputError(
                f"{path}, line {number}: {reprlib.repr(cell)} is not a number. Give a correlation from -1 to 1."
            )
        if len(cells) > len(rows) or len(names) not in (0, len(rows)):
            count = max(len(cells), len(names))
            raise InputError(f"{path}, line {number}: {count} columns but {len(rows)} rows. Make the matrix square.")
        matrix.append([*map(_number, cells), *[math.nan] * (len(rows) - len(cells))])
    return {"file": str(path), "inputs": names, "matrix": np.array(matrix)}


def _is_data(line: str) -> bool:
    return bool(line.strip(' \t,;"')) and not line.lstrip().lower().startswith(("#", "sep="))


def _cells(line: str, separator: str) -> list[str]:
    row = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in row]
    while not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    text = cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    try:
        number = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return None if text else math.nan
    return number if math.isfinite(number) else None
