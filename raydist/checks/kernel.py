"""Whether a kernel keeps the distribution beyond a level, and whether it is reversible.

Rejection gives exact, independent states beyond a shallow level. If the kernel keeps their distribution, a
state is as likely to move into any set as out of it; if it is reversible, as likely to go from one set to
another as back. Each comparison is an exact sign test, so Bonferroni's correction bounds the false alarms.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, starmap
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Event, Kernel, Mask
from raydist.core.noise import stream
from raydist.errors import InputError, ModelError, RunWarning
from raydist.phrases import counted
from raydist.sampling.levels import next_level

FALSE_ALARMS = 0.001
MOVES = 8  # in a row, over which a small fault adds up

_FRACTIONS = (0.5, 0.1, 0.01)
_FEWEST_STATES = 50
_CUTS = np.array([0.5, 0.25, 0.75, 0.1, 0.9, 0.02, 0.98])
_FIRST_COLUMNS = 8  # that are always used
_OTHER_COLUMNS = 248  # at most
_MOST_PAIRED_COLUMNS = 12
_MOST_FLOW_SETS = 192


class Shallow(NamedTuple):
    """Independent states beyond a level."""

    level: Event
    states: Array


class Examination(NamedTuple):
    problems: list[RunWarning]
    comparisons: int
    acceptance: list[float]  # at each level


class Imbalance(NamedTuple):
    """The most lopsided of some sign tests."""

    p_value: float
    tests: int
    seen: str


def shallow_samples(model: BaseModel, size: int, rng: Generator) -> list[Shallow]:
    """Up to `size` states beyond each of a few levels. The levels come from draws of their own."""
    fractions = _FRACTIONS[:2] if model.is_costly else _FRACTIONS
    trial = np.concatenate([model.score(states) for states in _draws(model, round(20 / fractions[-1]), rng)])
    levels = dict.fromkeys(next_level(trial, model.event, fraction) for fraction in fractions)
    found: dict[Event, list[Array]] = {level: [] for level in levels}
    for states in _draws(model, round(size / fractions[-1]), rng):
        scores = model.score(states)
        wanting = [level for level in levels if sum(map(len, found[level])) < size]
        for level in wanting:
            found[level].append(states[level.holds(scores)])
        if not wanting:
            break
    samples = [Shallow(level, np.concatenate(parts)[:size]) for level, parts in found.items()]
    samples = [sample for sample in samples if len(sample.states) >= _FEWEST_STATES]
    if not samples:
        raise InputError(
            f"hardly any draw has a score {next(iter(levels))}, so there is no level to check the kernel at. "
            "Ask for more samples, or use a score that grows on the way to the event."
        )
    return samples


def examine(model: BaseModel, kernel: Kernel, samples: Sequence[Shallow], seed: int) -> Examination:
    """Move the `samples` of a `model` with a `kernel`, on streams of the `seed`, and test where they go."""
    drifts = []
    flows = []
    acceptance = []
    try:
        level, states = samples[0]
        first, second = (next(_chain(model, kernel, level, states[:_FEWEST_STATES], stream(seed, 2))) for _ in range(2))
        for number, (level, states) in enumerate(samples):
            rng = stream(seed, 1, number)
            # States that chose the sets would not be independent of them.
            held_out, states = np.split(states, [min(len(states) // 5, 1000)])
            sets = Sets(model, held_out, rng)
            before = sets.members(states)
            where = f"At score {level}, of {len(states):,} states,"
            for moves, (moved, accepted) in enumerate(_chain(model, kernel, level, states, rng), 1):
                if moves in (1, MOVES):
                    after = sets.members(moved)
                    drifts.append(_drift(before, after, sets.names, where, moves))
                if moves == 1:
                    acceptance.append(accepted)
                    if kernel.reversible:
                        flows.append(_flow(before, after, sets.names, where))
    except ModelError as error:
        return Examination([RunWarning("move_failed", str(error))], 0, [])
    tests = sum(imbalance.tests for imbalance in drifts + flows)
    drift = min(drifts)
    worst = min(drifts + flows)
    problems = {}
    if drift.p_value * tests < FALSE_ALARMS:
        problems["not_invariant"] = (
            f"The kernel does not keep the distribution. {drift.seen} Check the acceptance ratio, that a "
            "refused state stays as it was, and that each row gets random numbers of its own."
        )
    elif worst.p_value * tests < FALSE_ALARMS:
        problems["not_reversible"] = (
            f"The kernel is said to be reversible, and is not. {worst.seen} Update in a random order, or "
            "set reversible = False; only the sampler needs it."
        )
    if not np.array_equal(first[0], second[0], equal_nan=True):
        problems["not_repeatable"] = (
            "The same states and generator gave different moves. Take all random numbers from the rng that "
            "move is given, or seeds mean nothing and workers may repeat each other."
        )
    if not any(acceptance):
        problems["never_moves"] = "No state ever moved, so splitting would be no better than crude Monte Carlo."
    return Examination([*starmap(RunWarning, problems.items())], tests, acceptance)


class Sets:
    """Sets of states: the score or a value is below a cut, or two of them are both below their medians."""

    def __init__(self, model: BaseModel, states: Array, rng: Generator) -> None:
        self.model = model
        columns = self._columns(states)
        names = list(columns)
        # The score and the means of vectors come first. Of very many components, a random choice will do.
        chosen = rng.permutation(names[_FIRST_COLUMNS:])[:_OTHER_COLUMNS].tolist()
        names[_FIRST_COLUMNS:] = sorted(chosen, key=names.index)
        cuts = {name: _cuts(columns[name]) for name in names}
        self._cuts = list(dict.fromkeys((name, cuts[name][k]) for k in range(len(_CUTS)) for name in names))
        self._pairs = np.array(list(combinations(range(min(len(names), _MOST_PAIRED_COLUMNS)), 2)), int).reshape(-1, 2)
        self.names = [f"{name} <= {cut:.4g}" for name, cut in self._cuts]
        self.names += [f"{self.names[first]} and {self.names[second]}" for first, second in self._pairs]

    def members(self, states: Array) -> Mask:
        """A row for each set and a column for each state."""
        columns = self._columns(states)
        below = np.array([columns[name] <= cut for name, cut in self._cuts])
        return np.concatenate([below, below[self._pairs].all(axis=1)])

    def _columns(self, states: Array) -> Mapping[str, Array]:
        columns = {"the score": self.model.score(states)}
        components: dict[str, Array] = {}
        for name, values in self.model.values(states).items():
            if values.ndim == 1:
                columns[name] = values
            elif values.size:
                with np.errstate(all="ignore"):
                    columns[f"mean({name})"] = values.mean(axis=1)
                components |= {f"{name}[{k}]": column for k, column in enumerate(values.T.copy())}
        return columns | components


def _cuts(column: Array) -> list[float]:
    """Some quantiles. One at the largest value would split nothing, so it moves to the value before."""
    ordered = np.sort(column)
    last = max(ordered.searchsorted(ordered[-1]) - 1, 0)
    return ordered[np.minimum(_CUTS * len(ordered), last).astype(int)].tolist()


def _draws(model: BaseModel, n: int, rng: Generator) -> Iterator[Array]:
    block = 100 if model.is_costly else 2 * model.width
    return (model.draw(min(block, n - start), rng) for start in range(0, n, block))


def _chain(
    model: BaseModel, kernel: Kernel, level: Event, states: Array, rng: Generator
) -> Iterator[tuple[Array, float]]:
    """The states after each move, and its acceptance."""
    scores = model.score(states)
    states = states.copy()
    low, high = kernel.step_range or (1.0, 1.0)
    for _ in range(MOVES):
        moved = kernel.move(states, scores, level, rng, max(high / 2, low))
        if not level.holds(scores).all():
            raise ModelError(f"the kernel left the level score {level}.")
        yield states, moved.acceptance


def _drift(before: Mask, after: Mask, names: list[str], where: str, moves: int) -> Imbalance:
    ways = [f"entered the set {name} in {counted(moves, 'move')}" for name in names]
    return _most_lopsided((after > before).sum(axis=1), (before > after).sum(axis=1), ways, where)


def _flow(before: Mask, after: Mask, names: list[str], where: str) -> Imbalance:
    starts, ends = (members[:_MOST_FLOW_SETS].astype(np.float32) for members in (before, after))
    stays = starts * ends
    # From the row's set to the column's. A state that is in both sets at both times counts for neither way.
    counts = (starts @ ends.T - stays @ stays.T).astype(int)
    pairs = np.triu_indices(len(counts), 1)
    ways = [f"went from {first} to {second}" for first, second in combinations(names[:_MOST_FLOW_SETS], 2)]
    return _most_lopsided(counts[pairs], counts.T[pairs], ways, where)


def _most_lopsided(forth: Array, back: Array, ways: list[str], where: str) -> Imbalance:
    """Sign tests of how many states went each of the `ways`, against how many came back."""
    from scipy.special import bdtr

    if not ways:
        return Imbalance(1.0, 0, "")
    p_values = 2 * bdtr(np.minimum(forth, back), forth + back, 0.5)
    worst = p_values.argmin()
    seen = f"{where} {forth[worst]:,} {ways[worst]}, and {back[worst]:,} went the other way."
    return Imbalance(p_values[worst], len(ways), seen)
