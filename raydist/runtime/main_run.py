"""The batches of a frozen plan until there is a verdict, and of its fallback if the plan is rejected."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from raydist.core import Plan
from raydist.runtime.budget import Waves
from raydist.runtime.collector import RunState
from raydist.runtime.dispatch import Dispatcher
from raydist.runtime.executor import Assignment, Executor, is_still_to_do
from raydist.runtime.pace import Pace
from raydist.runtime.piloting import PilotRunner
from raydist.runtime.placement import is_worth_ray, needs_ray
from raydist.runtime.schedule import Schedule
from raydist.runtime.simulation import Simulation
from raydist.scores.meter import OutOfCalls, OutOfTime
from raydist.settings import Settings
from raydist.stats.tally import Collected, Cost, Tally
from raydist.store.folder import Checkpoint


@dataclass
class MainRun:
    """It goes on from `saved`, which `checkpoint` brings up to date."""

    plan: Plan
    saved: Checkpoint
    settings: Settings
    pilot: PilotRunner
    dispatcher: Dispatcher
    pace: Pace
    write_plan: Callable[[Plan], None]
    state: RunState | None = field(default=None, init=False)
    _source: Executor | Waves | None = field(default=None, init=False)  # while it has batches that `saved` lacks

    @property
    def attempt(self) -> Plan:
        return self.plan.attempt(self.saved.attempt)

    @property
    def calls_in_vain(self) -> int:
        """Of batches past a verdict. How many those are depends on the workers, so a result leaves them out."""
        if self.settings.max_calls or not (self.state and self.state.verdict):
            return 0
        paid = self.dispatcher.monitor.log.paid
        return sum(paid[work] for work in paid if work.startswith("batch") and is_still_to_do(self.saved, work))

    def checkpoint(self) -> Checkpoint:
        if self._source:
            self.saved = replace(self.saved, collected=self._source.snapshot())
        return self.saved

    def collect(self, pulse: Callable[[], None]) -> str:
        """Run batches until there is a verdict, and return the status. `pulse` shows and saves the last state."""
        source, state = self._start()
        if needs_ray(self.settings) and not state.verdict:
            source, state = self._restart_on_ray()
        uncounted = self._uncounted_seconds()
        with suppress(OutOfTime, OutOfCalls):
            while not state.failure and state.verdict in (None, "rejected"):
                is_inline = self.dispatcher.executor.name == "inline"
                if state.verdict == "rejected":
                    source, state = self._fall_back()
                elif is_inline and is_worth_ray(self.settings, *self.pace.outlook(state.headline)):
                    source, state = self._restart_on_ray()
                else:
                    state = self.state = source.advance()
                    if state.verdict:
                        pulse()
                    else:
                        self.dispatcher.between_work()
        if state.failure:
            raise state.failure
        if not state.verdict:
            self._charge(Cost(0, max(self._uncounted_seconds() - uncounted, 0.0)))
        if state.verdict in (None, "budget", "rejected"):
            moments = self.checkpoint().collected.tally.moments
            return "budget" if moments.hits or not moments.n or self.attempt.reference else "no_hits"
        return state.verdict

    def _start(self) -> tuple[Executor | Waves, RunState]:
        settings = self.settings
        problem = self.pilot.problem
        schedule = Schedule.of(problem.model, self.attempt, settings.replicates, settings.max_calls)
        simulation = Simulation(problem, self.attempt, settings.seed or 0, self.saved.attempt)
        source: Executor | Waves = self.dispatcher.executor
        if settings.max_calls:
            allowed = int(self.pilot.allowed_calls) - self.saved.earlier_cost.score_calls
            source = Waves(self.dispatcher.run_all, allowed, self._charge)
        assignment = Assignment(simulation, schedule, settings, problem.keep(settings))
        self.state = source.start(assignment, self.saved.collected)
        self._source = source
        self.pace.restart(self.state.headline.n)
        return source, self.state

    def _restart_on_ray(self) -> tuple[Executor | Waves, RunState]:
        self.checkpoint()
        self._source = None
        self.dispatcher.move_to_ray()
        return self._start()

    def _fall_back(self) -> tuple[Executor | Waves, RunState]:
        saved = self.checkpoint()
        self._source = None
        self.dispatcher.executor.end_run()
        cost = saved.cost
        if self.attempt.heaviest:
            cost = self._revise(saved)
        else:
            self.dispatcher.notify("Importance sampling failed its checks. Carrying on with splitting.")
        unlogged = (saved.unlogged_calls or 0) - self.calls_in_vain
        fresh = first_checkpoint(self.pilot, self.settings, self.plan.attempt(saved.attempt + 1))
        self.saved = replace(fresh, attempt=saved.attempt + 1, earlier_cost=cost, unlogged_calls=unlogged)
        return self._start()

    def _revise(self, saved: Checkpoint) -> Cost:
        """Add an attempt to the plan, and return the cost of the run so far."""
        try:
            revised = self.pilot.revise(self.attempt, saved.collected.tally, saved.attempt + 1, saved.cost)
        finally:
            if not self.pilot.problem.is_logged:  # else a resumed run retraces these calls, and counts them then
                self._charge(Cost(self.pilot.cost.score_calls - saved.cost.score_calls))
        self.plan = self.plan.with_attempt(saved.attempt + 1, revised)
        self.write_plan(self.plan)
        return self.pilot.cost

    def _uncounted_seconds(self) -> float:
        """Of CPU, but for a constant. It grows by work that is left unfinished."""
        return self.dispatcher.cpu_seconds - self.checkpoint().cost.cpu_seconds

    def _charge(self, cost: Cost) -> None:
        self.saved = replace(self.saved, earlier_cost=self.saved.earlier_cost + cost)


def first_checkpoint(pilot: PilotRunner, settings: Settings, plan: Plan) -> Checkpoint:
    tally = Tally.empty(Simulation(pilot.problem, plan, seed=0).columns, pilot.problem.keep(settings))
    return Checkpoint(Collected(0, tally), 0, pilot.cost, wall_seconds=0.0, unlogged_calls=0)
