"""What runs the work: the interface, and the inline executor that uses no Ray."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from raydist.methods.ledger import Effort
from raydist.methods.spread import Piece
from raydist.problem import Problem
from raydist.runtime.collector import Collector, Standing
from raydist.runtime.schedule import Schedule
from raydist.runtime.simulation import Simulation
from raydist.settings import Settings
from raydist.tally import Collected, Keep

PieceOutput = tuple[Any, Effort]


@dataclass(frozen=True)
class Assignment:
    """A main run, as an executor is given it."""

    simulation: Simulation
    schedule: Schedule
    settings: Settings
    keep: Keep

    def collector_arguments(self, collected: Collected) -> tuple[Any, ...]:
        return self.simulation.plan, self.simulation.problem.model.event, self.settings, self.keep, collected


class Executor(ABC):
    name: str
    remote_cpu_seconds = 0.0  # that pieces of the pilot took in other processes

    @abstractmethod
    def run_pieces(self, pieces: Sequence[Piece], tick: Callable[[], None]) -> Iterator[tuple[Piece, PieceOutput]]:
        """Run pieces of the pilot and yield each with its output. `tick` is called while waiting."""

    @abstractmethod
    def start(self, assignment: Assignment, collected: Collected) -> Standing:
        """Take up a main run from a checkpoint."""

    @abstractmethod
    def advance(self) -> Standing:
        """Work for a moment."""

    @abstractmethod
    def snapshot(self) -> Collected: ...

    @abstractmethod
    def close(self) -> None: ...


class InlineExecutor(Executor):
    name = "inline"

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def run_pieces(self, pieces: Sequence[Piece], tick: Callable[[], None]) -> Iterator[tuple[Piece, PieceOutput]]:
        for piece in pieces:
            tick()
            yield piece, piece.run(self._problem.model)

    def start(self, assignment: Assignment, collected: Collected) -> Standing:
        self._assignment = assignment
        self._collector = Collector(*assignment.collector_arguments(collected))
        return self._collector.fold()

    def advance(self) -> Standing:
        standing = self._collector.fold()
        batch = self._assignment.schedule.batch(standing.batches, standing.headline.n)
        return self._collector.fold([self._assignment.simulation.run(batch, standing.wanted)] if batch else [])

    def snapshot(self) -> Collected:
        return self._collector.snapshot()

    def close(self) -> None:
        """There is nothing to end."""
