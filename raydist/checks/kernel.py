"""Whether a kernel keeps the distribution beyond a level, and whether it is reversible.

Rejection gives exact, independent states beyond a shallow level. If the kernel keeps their distribution, a
state is as likely to move into any set as out of it; if it is reversible, as likely to go from one set to
another as back. Each comparison is an exact sign test, so Bonferroni's correction bounds the false alarms.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Event, Floats, Kernel, Mask
from raydist.core.noise import stream
from raydist.errors import InputError, ModelError, RunWarning, counted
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
    drifts: list[Imbalance] = []
    flows: list[Imbalance] = []
    acceptance = []
    try:
        is_repeatable = _is_repeatable(model, kernel, samples[0], seed)
        for number, (level, states) in enumerate(samples):
            rng = stream(seed, 1, number)
            # States that chose the sets would not be independent of them.
            held_out, states = np.split(states, [min(len(states) // 5, 1000)])
            sets = Sets(model, held_out, rng)
            before = sets.members(states)
            for moves, (moved, accepted) in enumerate(_chain(model, kernel, level, states, rng), 1):
                if moves in (1, MOVES):
                    after = sets.members(moved)
                    where = f"At score {level}, of {len(states):,} states,"
                    drifts.append(_drift(before, after, sets.names, where, moves))
                if moves == 1:
                    acceptance.append(accepted)
                    if kernel.reversible:
                        flows.append(_flow(before, after, sets.names, where))
    except ModelError as error:
        return Examination([RunWarning("move_failed", str(error))], 0, [])
    tests = sum(imbalance.tests for imbalance in drifts + flows)
    return Examination(list(_problems(drifts, flows, tests, is_repeatable, any(acceptance))), tests, acceptance)


def _problems(
    drifts: list[Imbalance], flows: list[Imbalance], tests: int, is_repeatable: bool, has_moved: bool
) -> Iterator[RunWarning]:
    if min(drifts).p_value * tests < FALSE_ALARMS:
        yield RunWarning(
            "not_invariant",
            f"The kernel does not keep the distribution. {min(drifts).seen} Check the acceptance ratio, that a "
            "refused state stays as it was, and that each row gets random numbers of its own.",
        )
    elif flows and min(flows).p_value * tests < FALSE_ALARMS:
        yield RunWarning(
            "not_reversible",
            f"The kernel is said to be reversible, and is not. {min(flows).seen} Update in a random order, or "
            "set reversible = False; only the sampler needs it.",
        )
    if not is_repeatable:
        yield RunWarning(
            "not_repeatable",
            "The same states and generator gave different moves. Take all random numbers from the rng that "
            "move is given, or seeds mean nothing and workers may repeat each other.",
        )
    if not has_moved:
        yield RunWarning("never_moves", "No state ever moved, so splitting would be no better than crude Monte Carlo.")


class Sets:
    """Sets of states: the score or a value is below a cut, or two of them are both below their medians."""

    def __init__(self, model: BaseModel, states: Array, rng: Generator) -> None:
        self.model = model
        columns = self._columns(states)
        names = list(columns)
        # The score and the means of vectors come first. Of very many components, a random choice will do.
        others = names[_FIRST_COLUMNS:]
        names[_FIRST_COLUMNS:] = [others[k] for k in np.sort(rng.permutation(len(others))[:_OTHER_COLUMNS])]
        cuts = {name: np.sort(columns[name])[(_CUTS * len(states)).astype(int)] for name in names}
        for name in names:  # a cut at the largest value splits nothing, so it moves to the one before
            lower = columns[name][columns[name] < columns[name].max()]
            cuts[name] = np.minimum(cuts[name], lower.max()) if len(lower) else cuts[name]
        self._cuts = list(dict.fromkeys((name, cuts[name][k].item()) for k in range(len(_CUTS)) for name in names))
        self._pairs = np.array(list(combinations(range(min(len(names), _MOST_PAIRED_COLUMNS)), 2)), int).reshape(-1, 2)
        self.names = [f"{name} <= {cut:.4g}" for name, cut in self._cuts]
        self.names += [f"{self.names[first]} and {self.names[second]}" for first, second in self._pairs]

    def members(self, states: Array) -> Mask:
        """A row for each set and a column for each state."""
        columns = self._columns(states)
        below = np.array([columns[name] <= cut for name, cut in self._cuts])
        return np.concatenate([below, below[self._pairs[:, 0]] & below[self._pairs[:, 1]]])

    def _columns(self, states: Array) -> Mapping[str, Array]:
        columns = {"the score": self.model.score(states)}
        components = dict[str, Array]()
        for name, values in self.model.values(states).items():
            if values.ndim == 1:
                columns[name] = values
            elif values.size:
                with np.errstate(all="ignore"):
                    columns[f"mean({name})"] = values.mean(axis=1)
                components |= {f"{name}[{k}]": column for k, column in enumerate(values.T.copy())}
        return columns | components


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


def _is_repeatable(model: BaseModel, kernel: Kernel, sample: Shallow, seed: int) -> bool:
    level = sample.level
    states = sample.states[:_FEWEST_STATES]
    first, second = (next(_chain(model, kernel, level, states, stream(seed, 2)))[0] for _ in range(2))
    return np.array_equal(first, second, equal_nan=True)


def _drift(before: Mask, after: Mask, names: list[str], where: str, moves: int) -> Imbalance:
    entered = np.count_nonzero(after & ~before, axis=1)
    left = np.count_nonzero(before & ~after, axis=1)
    p_values = _sign_tests(entered, left)
    worst = int(p_values.argmin())
    seen = (
        f"{where} {entered[worst]:,} entered the set {names[worst]} in {counted(moves, 'move')} "
        f"and {left[worst]:,} left it."
    )
    return Imbalance(float(p_values[worst]), len(p_values), seen)


def _flow(before: Mask, after: Mask, names: list[str], where: str) -> Imbalance:
    starts, ends = (members[:_MOST_FLOW_SETS].astype(np.float32) for members in (before, after))
    stays = starts * ends
    # From the row's set to the column's. A state that is in both sets at both times counts for neither way.
    counts = (starts @ ends.T - stays @ stays.T).astype(int)
    p_values = _sign_tests(counts, counts.T)
    row, column = np.unravel_index(p_values.argmin(), p_values.shape)
    seen = (
        f"{where} {counts[row, column]:,} went from {names[row]} to {names[column]} "
        f"and {counts[column, row]:,} the other way."
    )
    return Imbalance(float(p_values[row, column]), len(counts) * (len(counts) - 1) // 2, seen)


def _sign_tests(one_way: Array, other_way: Array) -> Floats:
    from scipy.special import bdtr

    return np.minimum(2 * bdtr(np.minimum(one_way, other_way), one_way + other_way, 0.5), 1.0)
