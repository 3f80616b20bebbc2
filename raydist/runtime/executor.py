"""What runs the work, without Ray."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

from raydist.pilot.pilot import PIECES_AN_ATTEMPT
from raydist.runtime.collector import Collector, RunState
from raydist.runtime.monitor import CallMonitor
from raydist.runtime.schedule import Batch, Schedule
from raydist.runtime.simulation import Outcome, Simulation
from raydist.runtime.work import Done, Work, perform
from raydist.scores.meter import Supervisor
from raydist.settings import Settings
from raydist.stats.tally import Collected, Keep
from raydist.store.folder import Checkpoint


@dataclass(frozen=True)
class Assignment:
    """A main run, as an executor is given it."""

    simulation: Simulation
    schedule: Schedule
    settings: Settings
    keep: Keep

    def collector_arguments(self, collected: Collected) -> tuple[Any, ...]:
        return self.simulation.plan, self.simulation.problem.model.event, self.settings, self.keep, collected

    def work(self, batch: Batch, wanted: Keep) -> Work:
        return Work(batch_name(self.simulation.attempt, batch.number), methodcaller("run", batch, wanted))


def batch_name(attempt: int, number: int) -> str:
    return f"batch {number}" + " of the fallback" * attempt


def is_still_to_do(saved: Checkpoint | None, work: str) -> bool:
    kind, number, *_ = *work.split(), ""
    if saved is None or not number:
        return saved is None
    if kind != "batch":
        return int(number) // PIECES_AN_ATTEMPT > saved.attempt
    return (work.count("fallback"), int(number)) >= (saved.attempt, saved.collected.batches)


class Executor:
    """Runs the work in this process. The executor for Ray overrides every public method."""

    name = "inline"

    def __init__(self, monitor: CallMonitor, supervisor: Supervisor) -> None:
        self._monitor = monitor
        self._supervisor = supervisor

    @property
    def cpu_seconds(self) -> float:
        """Of all its work so far, finished or not."""
        return self._supervisor.cpu_seconds

    @property
    def workers(self) -> int:
        return 1

    def run_all(self, subject: Any, works: Sequence[Work]) -> Iterator[tuple[int, Done]]:
        """Each piece of work by its place, as it ends. Of those that fail, the first has its error raised."""
        for place, work in enumerate(works):
            done = self._perform(work, subject)
            if done.error:
                raise done.error
            yield place, done

    def start(self, assignment: Assignment, collected: Collected) -> RunState:
        """Take up a main run from a checkpoint."""
        self._assignment = assignment
        self._collector = Collector(*assignment.collector_arguments(collected))
        return self._collector.fold()

    def advance(self) -> RunState:
        """Work for a moment."""
        state = self._collector.fold()
        if not (batch := self._assignment.schedule.batch(state.batches, state.headline.n)):
            return state
        done = self._perform(self._assignment.work(batch, state.wanted), self._assignment.simulation)
        return self._collector.fold([done.output or Outcome(batch.number, None, done.error)])

    def snapshot(self) -> Collected:
        return self._collector.snapshot()

    def halt(self) -> None:
        """From now on, `snapshot` needs no other process: what has interrupted this one may have ended those."""

    def end_run(self) -> None:
        """Drop the batches that are under way."""

    def close(self) -> None:
        """There is nothing to end."""

    def _perform(self, work: Work, subject: Any) -> Done:
        self._supervisor.failures_wanted = self._monitor.log.failures_wanted
        done = perform(work, subject, self._monitor.log.known(work.name), self._supervisor)
        self._monitor.hear_done(work.name, done)
        return done
