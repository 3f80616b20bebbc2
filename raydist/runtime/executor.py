"""What runs the work, without Ray."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from raydist.core import Effort
from raydist.pilot.pilot import Piece
from raydist.problems.problem import Problem
from raydist.runtime.collector import Collector, RunState
from raydist.runtime.schedule import Schedule
from raydist.runtime.simulation import Simulation
from raydist.settings import Settings
from raydist.stats.tally import Collected, Keep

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


class Executor:
    """Runs the work in this process. The executor for Ray overrides every method."""

    name = "inline"
    remote_cpu_seconds = 0.0  # that pieces of the pilot took in other processes

    def __init__(self, problem: Problem) -> None:
        self._model = problem.model

    def run_pieces(self, pieces: Sequence[Piece], tick: Callable[[], None]) -> Iterator[tuple[Piece, PieceOutput]]:
        """Run pieces of the pilot and yield each with its output. `tick` is called while waiting."""
        for piece in pieces:
            tick()
            yield piece, piece.run(self._model)

    def start(self, assignment: Assignment, collected: Collected) -> RunState:
        """Take up a main run from a checkpoint."""
        self._assignment, self._collector = assignment, Collector(*assignment.collector_arguments(collected))
        return self._collector.fold()

    def advance(self) -> RunState:
        """Work for a moment."""
        state = self._collector.fold()
        batch = self._assignment.schedule.batch(state.batches, state.headline.n)
        return self._collector.fold([self._assignment.simulation.run(batch, state.wanted)] if batch else [])

    def snapshot(self) -> Collected:
        return self._collector.snapshot()

    def close(self) -> None:
        """There is nothing to end."""
