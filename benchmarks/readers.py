"""Shows that reading grows linearly, and that input past a limit is refused under a memory cap (Linux).

python benchmarks/readers.py
"""

import bz2
import gzip
import lzma
import random
import resource
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from raydist.errors import InputError
from raydist.inputs.formula import Formula
from raydist.models.sat.dimacs import read_dimacs

MEMORY_CAP_MIB = 256  # on top of what the process already has

Reading = Callable[[], object]


def formula_reading(terms: int) -> Reading:
    text = " + ".join(f"{k + 0.5} * x[{k}]^2" for k in range(terms))
    return partial(Formula, text, {"x": terms})


def dimacs_reading(folder: Path, clauses: int, separator: str) -> Reading:
    chooser, variables = random.Random(1), clauses // 4
    literals = [*range(-variables, 0), *range(1, variables + 1)]
    body = separator.join("{} {} {} 0".format(*chooser.sample(literals, 3)) for _ in range(clauses))
    return file_reading(folder, f"p cnf {variables} {clauses}\n{body}\n".encode())


def file_reading(folder: Path, content: bytes, padded_to: int | None = None) -> Reading:
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
        file.write(content)
        file.truncate(padded_to)
    return partial(read_dimacs, file.name)


def seconds(reading: Reading) -> float:
    return timeit.timeit(reading, setup="gc.enable()", timer=time.process_time, number=1)


def show_growth(folder: Path) -> None:
    cases: dict[str, tuple[Callable[[int], Reading], int]] = {
        "formula terms": (formula_reading, 500),
        "clauses, one a line": (partial(dimacs_reading, folder, separator="\n"), 10_000),
        "clauses, all on one line": (partial(dimacs_reading, folder, separator=" "), 10_000),
    }
    for name, (reading_of, size) in cases.items():
        small, large = reading_of(size), reading_of(10 * size)
        rounds = [(seconds(small), seconds(large)) for _ in range(7)]  # in turn, so both meet the same load
        usual, tenfold = map(median, zip(*rounds, strict=True))
        print(f"{size:>7,} {name:26} {usual * 1e3:5.0f} ms; ten times as many take {tenfold / usual:.1f}x")


def show_refusals(folder: Path) -> None:
    blanks = b" " * 2**24
    cases: dict[str, Reading] = {
        "gzip of 4 GiB": file_reading(folder, gzip.compress(blanks) * 256),
        "xz of 4 GiB": file_reading(folder, lzma.compress(blanks) * 256),
        "bzip2 of 4 GiB": file_reading(folder, bz2.compress(blanks) * 256),
        "plain file of 4 GiB": file_reading(folder, b"", padded_to=2**32),
        "header with 10^12 variables": file_reading(folder, b"p cnf 1000000000000 1\n1 0\n"),
        "formula of 10^7 characters": partial(Formula, "1+" * 5_000_000, {}),
        "formula 100,000 levels deep": partial(Formula, "(" * 100_000 + "1" + ")" * 100_000, {}),
    }
    cap_memory()
    print(f"\nWith {MEMORY_CAP_MIB} MiB to spare:")
    for name, reading in cases.items():
        start = time.process_time()
        try:
            reading()
        except InputError:
            print(f"  {name:30} refused in {(time.process_time() - start) * 1e3:4.0f} ms")
        else:
            raise SystemExit(f"{name} was not refused")


def cap_memory() -> None:
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    _, hard_limit = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (in_use + MEMORY_CAP_MIB * 2**20, hard_limit))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        show_growth(Path(scratch))
        show_refusals(Path(scratch))
