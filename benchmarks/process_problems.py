"""Markov processes with exact answers, which come from their transition matrices."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from problems import Case
from scipy import sparse, stats
from scipy.sparse.linalg import splu

from raydist import ProcessModel


class Chain:
    """Jumps `moves[k]` at the rates `rates(states)[:, k]`. Any clock is one more column."""

    def __init__(self, moves: list, rates: Callable, is_timed: bool = False) -> None:
        self.moves, self.rates, self.is_timed = np.array(moves), rates, is_timed

    def __call__(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        reach = np.cumsum(self.rates(states), axis=1)
        moves = self.moves[(rng.random(len(states))[:, None] * reach[:, -1:] > reach).sum(axis=1)]
        waits = [rng.standard_exponential(len(states)) / reach[:, -1]] if self.is_timed else []
        return states + (np.column_stack([moves, *waits]) if waits else moves)

    def matrix(self, shape: tuple) -> tuple[np.ndarray, sparse.csr_array]:
        """All states in a box, and the rates between them. A jump out of the box stays at its edge."""
        states = np.array(list(itertools.product(*map(range, shape))))
        ends = [np.ravel_multi_index((states + move).T, shape, mode="clip") for move in self.moves]
        places = np.tile(np.arange(len(states)), len(ends)), np.concatenate(ends)
        return states, sparse.csr_array((self.rates(states).T.ravel(), places), shape=(len(states),) * 2)

    def before_return(self, shape: tuple, start: list, is_event: Callable) -> float:
        """The return is to the state of all zeros."""
        states, rates = self.matrix(shape)
        jumps, is_open = sparse.diags_array(1 / rates.sum(axis=1)) @ rates, ~is_event(states) & states.any(axis=1)
        inner = sparse.diags_array(1.0 * is_open) @ jumps
        solve = splu((sparse.eye_array(len(states)) - inner).tocsc()).solve
        chances = solve(1.0 * is_event(states))
        return float(chances[np.ravel_multi_index(start, shape)])

    def within(self, shape: tuple, start: list, is_event: Callable, time: float) -> float:
        """By uniformisation, which adds only positive terms."""
        states, rates = self.matrix(shape)
        fastest, hits = rates.sum(axis=1).max(), is_event(states)
        jumps = rates / fastest + sparse.diags_array(1 - rates.sum(axis=1) / fastest)
        chances, total = 1.0 * hits, 0.0
        for count in range(int(3 * fastest * time) + 200):
            total += stats.poisson.pmf(count, fastest * time) * chances[np.ravel_multi_index(start, shape)]
            chances = np.where(hits, 1.0, jumps @ chances)
        return total


def queues(services: tuple) -> Chain:
    """In a row, with arrivals at the rate 1."""
    eye = np.eye(len(services) + 1, len(services), dtype=int)
    return Chain([eye[0], *(eye[1:] - eye[:-1])], lambda x: np.column_stack([np.ones(len(x)), (x > 0) * services]))


def tandem(name: str, services: tuple, level: int, importance: Callable) -> Case:
    """An overflow before the queues are all empty."""
    chain, start = queues(services), [1] + [0] * (len(services) - 1)
    box = (5 * level, level + 1) if len(services) == 2 else (level + 1,) * 3
    model = ProcessModel(start, chain, importance, f">= {level}", lambda x: x.sum(axis=1) == 0)
    return Case(name, model, chain.before_return(box, start, lambda x: importance(x) >= level))


def second_queue() -> Case:
    return tandem("second-queue", (2.0, 4.0), 20, lambda x: x[:, 1])


def shift(name: str, level: int, hours: float) -> Case:
    chain = Chain([[1], [-1]], lambda x: np.column_stack([np.full(len(x), 10.0), 20.0 * (x[:, 0] > 0)]), is_timed=True)
    model = ProcessModel([0.0, 0.0], chain, lambda x: x[:, 0], f">= {level}", horizon=hours, time=lambda x: x[:, 1])
    return Case(name, model, chain.within((level + 1,), [0], lambda x: x[:, 0] >= level, hours))


def repairable() -> Case:
    """Six units and one repairer, who takes the first that is down. Four are down before all are up again."""
    eye = np.eye(6, dtype=int)
    failure, repair = 1e-4 * np.array([1, 1, 2, 2, 5, 5]), np.array([1, 2, 1, 0.5, 3, 1])
    chain = Chain([*eye, *-eye], lambda x: np.hstack([failure * (1 - x), repair * x * (x.cumsum(axis=1) == 1)]))
    model = ProcessModel(eye[0], chain, lambda x: x.sum(axis=1), ">= 4", lambda x: ~x.any(axis=1))
    return Case("repairable", model, chain.before_return((2,) * 6, eye[0].tolist(), lambda x: x.sum(axis=1) >= 4))


def walk(level: int, steps: int) -> Case:
    """By reflection."""
    model = ProcessModel(
        0, lambda x, rng: x + 2 * (rng.random(len(x)) < 0.5) - 1, lambda x: x, f">= {level}", horizon=steps
    )
    return Case(
        f"walk-{level}-in-{steps}", model, sum(stats.binom.sf((steps + level) // 2 - k, steps, 0.5) for k in (0, 1))
    )


def autoregression(steps: int, memory: float = 0.9, sources: int = 1) -> Case:
    """It starts in its stationary distribution, and falls to -6 within so many steps. Its noise sums `sources`."""
    grid, noise = np.linspace(-6, 8, 2801), math.sqrt(1 - memory**2)
    weights = np.full(len(grid), grid[1] - grid[0]) * np.r_[0.5, np.ones(len(grid) - 1)]
    kernel, chances = stats.norm.pdf(grid, memory * grid[:, None], noise) * weights, np.zeros(len(grid))
    at_once = stats.norm.cdf(-6, memory * grid, noise)
    for _ in range(steps):
        chances = at_once + kernel @ chances

    def step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return memory * x + noise * rng.standard_normal((len(x), sources)).sum(axis=1) / math.sqrt(sources)

    return Case(
        f"autoregression-{steps}" + f"-of-{sources}" * (sources > 1),
        ProcessModel(stats.norm(), step, lambda x: x, "<= -6", horizon=steps),
        stats.norm.cdf(-6) + float(stats.norm.pdf(grid) * weights @ chances),
    )


def workload(name: str, jobs: Any, served: int, level: int) -> Case:
    """In each step a job comes, its size rounded up, and so much is served. The work overflows before it is done."""
    work = np.arange(1, level)
    needed = work - work[:, None] + served
    jumps, overflows = jobs.sf(needed - 1) - jobs.sf(needed), jobs.sf(level - work + served - 1)

    def step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return x + np.ceil(jobs.rvs(len(x), random_state=rng)) - served

    truth = np.linalg.solve(np.eye(len(work)) - jumps, overflows)[0]
    return Case(name, ProcessModel(1.0, step, lambda x: x, f">= {level}"), float(truth))


def shocks() -> Case:
    """A walk that drifts down, and now and then is thrown past the event."""

    def step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return x + rng.choice([-1, 30, 1], len(x), p=[2 / 3, 3e-10, 1 / 3 - 3e-10])

    jumps = np.eye(29, k=-1) * 2 / 3 + np.eye(29, k=1) * (1 / 3 - 3e-10)
    truth = np.linalg.solve(np.eye(29) - jumps, 3e-10 + np.eye(29)[-1] / 3)[0]
    return Case("shocks", ProcessModel(1, step, lambda x: x, ">= 30"), float(truth))


def batches() -> Case:
    """Customers come to two queues in a row in batches, so the leaps are in the queue that the importance ignores."""
    sizes = np.arange(1, 41)
    rates = 0.5 * sizes**-5.0

    def all_rates(x: np.ndarray) -> np.ndarray:
        return np.column_stack([(x > 0) * [4.0, 2.0], np.tile(rates, (len(x), 1))])

    chain = Chain([[-1, 1], [0, -1], *([size, 0] for size in sizes)], all_rates)
    model = ProcessModel([1, 0], chain, lambda x: x[:, 1], ">= 20", lambda x: x.sum(axis=1) == 0)
    return Case("batches", model, chain.before_return((130, 21), [1, 0], lambda x: x[:, 1] >= 20))


def stationary_queue(level: int = 40) -> Case:
    """Every length at the start adds about as much to the answer, however rare it is."""
    chain = Chain([1, -1], lambda x: np.tile([1.0, 2.0], (len(x), 1)))
    model = ProcessModel(lambda n, rng: rng.geometric(0.5, n), chain, lambda x: x, f">= {level}")
    from_below = sum((1 - 0.5**k) / (2**level - 1) for k in range(1, level))
    return Case("stationary-queue", model, from_below + 0.5 ** (level - 1))


def momentum() -> Case:
    """The position, which sums a walk's speed, is high at the 30th step. Six more coordinates are mere noise."""

    def step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal((len(x), 7))
        return np.column_stack([x[:, 0] + x[:, 1] + noise[:, 0], x[:, 1] + noise[:, 0], noise[:, 1:]])

    level = 6 * math.sqrt(sum(k * k for k in range(1, 31)))  # a path that is so high earlier has the speed to stay
    return Case(
        "momentum", ProcessModel(np.zeros(8), step, lambda x: x[:, 0], f"> {level}", horizon=30), stats.norm.sf(6)
    )


def process_cases() -> list[Case]:
    return [
        second_queue(),
        tandem("both-queues", (2.0, 2.0), 30, lambda x: x.sum(axis=1)),
        tandem("slow-second", (4.0, 2.0), 25, lambda x: x[:, 1]),
        tandem("three-queues", (3.0, 2.0, 2.5), 22, lambda x: x.sum(axis=1)),
        shift("shift", 30, 8),
        shift("short-shift", 25, 0.5),
        repairable(),
        walk(60, 100),
        walk(150, 200),
        autoregression(50),
        autoregression(3),
        stationary_queue(),
        momentum(),
    ]


def leaping_cases() -> list[Case]:
    """A few large steps make the event, and the paths are too long to be run on their noise."""
    return [
        autoregression(100),
        autoregression(80, memory=0.5),
        autoregression(20, sources=12),
        workload("light-load", stats.expon(scale=2), 10, 40),
        workload("lognormal-jobs", stats.lognorm(1), 4, 200),
        workload("pareto-jobs", stats.lomax(4.5, scale=3), 4, 200),
        shocks(),
        batches(),
    ]
