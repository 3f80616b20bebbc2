"""What the experiments share: their flags, one Ray for all of a script's runs, and their tables."""

import argparse
import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import raydist

Run = Callable[..., raydist.Result]
Row = dict[str, Any]


def parser(description: str | None) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    flags.add_argument("--backend", choices=("ray", "inline"), default="ray", help="where to run")
    flags.add_argument("--seed", type=int, default=1, help="fixes every run of the script")
    return flags


def count(text: str) -> int:
    """A whole number from 1 up, which may be written as 1e6."""
    if not 1 <= float(text) < 1e18:
        raise ValueError(text)
    return round(float(text))


@contextmanager
def runner(backend: str, seed: int) -> Iterator[Run]:
    """`raydist.run` on this backend, with a new seed for each run."""
    seeds = itertools.count(seed * 1_000_000)

    def run(model: Any, expectations: Any = None, **settings: Any) -> raydist.Result:
        return raydist.run(model, expectations, backend=backend, seed=next(seeds), **settings)

    try:
        with raydist.connect() if backend == "ray" else nullcontext():
            yield run
    except raydist.RaydistError as error:
        raise SystemExit(f"error: {error}") from None


def with_error(result: raydist.Result) -> str:
    """The headline and its relative standard error."""
    found = result.headline
    if not result.hits:
        return "no hit"
    return f"{found.estimate:.4g} ({'no error' if found.rel_error is None else format(found.rel_error, '.1%')})"


def print_table(rows: Iterable[Row]) -> None:
    """As Markdown, each row as soon as it is ready."""
    for number, row in enumerate(rows):
        for line in ([] if number else [row, ["---"] * len(row)]) + [row.values()]:
            print(f"| {' | '.join(map(str, line))} |", flush=True)
    print()
