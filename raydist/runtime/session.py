"""One session of a run: the pilot if it is still to do, then batches until the verdict, saving on the way."""

import math
import shlex
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from raydist.core import Array, Plan, Unreached
from raydist.core.noise import stream
from raydist.core.summary import Summary
from raydist.errors import Interrupted, ModelError, RaydistError
from raydist.problems.fingerprint import witnessed
from raydist.problems.problem import Problem
from raydist.results.estimate import finite
from raydist.results.result import Result
from raydist.results.summary import Circumstances, empty_summary, running_estimate, summarise, unreached_summary
from raydist.runtime.budget import Waves
from raydist.runtime.collector import RunState
from raydist.runtime.dispatch import Dispatcher
from raydist.runtime.executor import Assignment, Executor, is_still_to_do
from raydist.runtime.pace import Pace, Progress
from raydist.runtime.piloting import PilotRunner
from raydist.runtime.placement import is_worth_ray, needs_ray
from raydist.runtime.process_state import one_thread, warm_allocator
from raydist.runtime.schedule import Schedule
from raydist.runtime.simulation import Simulation
from raydist.scores.calls import FailedPoint, values_of
from raydist.scores.meter import OutOfCalls, OutOfTime, current_meter
from raydist.scores.user_code import ONE_AT_A_TIME
from raydist.settings import Settings
from raydist.stats.tally import Collected, Cost, Tally
from raydist.store.call_log import CallLog
from raydist.store.folder import Checkpoint, Records, RunFolder

_PRIOR_STREAM = 5


class Session:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        folder: RunFolder | None,
        show: Callable[[Progress], None] | None,
        seconds_spent: float = 0.0,
    ) -> None:
        assert settings.seed is not None
        problem = problem.with_settings(settings)
        self.settings = settings
        self.folder = folder
        self.seed = settings.seed
        self._show = show or (lambda progress: None)
        self._pace = Pace(settings, seconds_spent)
        self._keep = problem.keep(settings)
        self._saved = folder.read_checkpoint() if folder else None
        self._plan = folder.read_plan() if folder and self._saved else None
        self._earlier_seconds = self._saved.wall_seconds if self._saved else 0.0
        self._log = folder.call_log(partial(is_still_to_do, self._saved)) if folder else CallLog()
        self._dispatcher = Dispatcher(problem, settings, self._log, self._pace, self._show, self._pulse)
        self._dispatcher.supervisor.store = self._log.store
        self._pilot = PilotRunner(problem, settings, folder, self._dispatcher)
        self._main: Executor | Waves | None = None  # while it has batches that the checkpoint lacks
        self._state: RunState | None = None
        self._spare_calls = 0  # that stored calls of batches still to be folded have taken of `max_calls`
        self._migrate()

    @property
    def problem(self) -> Problem:
        return self._pilot.problem

    def run(self) -> Result:
        warm_allocator()
        with closing(self._dispatcher):
            try:
                return self._run_to_end()
            except KeyboardInterrupt:  # also while a failure is saved: one signal to a whole job can cause both
                self._dispatcher.executor.halt()
                raise Interrupted(self._save("interrupted")) from None

    def _migrate(self) -> None:
        """From formats 1 and 2, which counted every call that was asked for, and knew it by its state."""
        if scorer := self.problem.scorer:
            self._log.name_points(lambda call: scorer.points([call.key], values_of([call]))[0])
        if (saved := self._saved) and saved.unlogged_calls is None:
            logged = self._log.paid.total() - self._paid_ahead()
            self._saved = replace(saved, unlogged_calls=saved.cost.score_calls - logged)

    def _run_to_end(self) -> Result:
        try:
            with one_thread():
                if self._plan is None:
                    self._run_pilot()
                return self._save(self._collect())
        except Unreached as why:
            how = self._circumstances("budget" if why.ran_out else "no_hits")
            return self._publish(unreached_summary(self.problem, self.settings, how, why))
        except RaydistError as error:
            self._dispatcher.executor.halt()
            told = self._with_cure(error) if isinstance(error, FailedPoint) else error
            with suppress(RaydistError):
                self._save("interrupted", {"code": "failed", "message": str(told)})
            raise told from error.__cause__

    def _run_pilot(self) -> None:
        try:
            self._plan = self._pilot.plan()
        except (OutOfTime, OutOfCalls) as limit:
            raise Unreached("time" if isinstance(limit, OutOfTime) else "calls", (), None, ran_out=True) from None
        if self.folder:  # before there is a checkpoint that an interruption could save without it
            self.folder.write_plan(self._plan)
        self._saved = self._fresh_checkpoint(0, self._pilot.cost, unlogged_calls=0)
        if self.folder:
            self.folder.write_checkpoint(self._saved)

    def _collect(self) -> str:
        """Run batches until there is a verdict, and return the status."""
        state = self._start()
        if needs_ray(self.settings) and not state.verdict:
            state = self._restart_on_ray()
        uncounted = self._uncounted_seconds()
        with suppress(OutOfTime, OutOfCalls):
            while not state.failure and state.verdict in (None, "rejected"):
                is_inline = self._dispatcher.executor.name == "inline"
                if state.verdict == "rejected":
                    state = self._fall_back()
                elif is_inline and is_worth_ray(self.settings, *self._pace.outlook(state.headline)):
                    state = self._restart_on_ray()
                else:
                    assert self._main
                    state = self._state = self._main.advance()
                    if state.verdict:
                        self._pulse()
                    else:
                        self._dispatcher.between_work()
        if state.failure:
            raise state.failure
        if not state.verdict:
            self._charge(Cost(0, max(self._uncounted_seconds() - uncounted, 0.0)))
        if state.verdict in (None, "budget", "rejected"):
            moments = self._checkpoint().collected.tally.moments
            has_estimate = moments.hits or not moments.n or self._simulation().plan.reference
            return "budget" if has_estimate else "no_hits"
        return state.verdict

    def _start(self) -> RunState:
        assert self._saved is not None
        simulation = self._simulation()
        self._main = None
        schedule = Schedule.of(self.problem.model, simulation.plan, self.settings.replicates, self.settings.max_calls)
        main: Executor | Waves = self._dispatcher.executor
        if self.settings.max_calls:
            allowed = int(self._pilot.allowed_calls) - self._saved.earlier_cost.score_calls
            main = Waves(self._dispatcher.run_all, allowed, self._charge_calls)
        self._state = main.start(Assignment(simulation, schedule, self.settings, self._keep), self._saved.collected)
        self._main = main
        self._pace.restart(self._state.headline.n)
        return self._state

    def _restart_on_ray(self) -> RunState:
        self._checkpoint()
        self._main = None
        self._dispatcher.move_to_ray()
        return self._start()

    def _fall_back(self) -> RunState:
        saved = self._checkpoint()
        plan = self._simulation().plan
        self._main = None
        self._dispatcher.executor.end_run()
        cost = saved.cost + Cost(self._spare_calls)
        unlogged = (saved.unlogged_calls or 0) - self._spent_in_vain()
        if plan.heaviest:
            cost = self._revise(plan, saved, cost)
        else:
            self._dispatcher.notify("Importance sampling failed its checks. Carrying on with splitting.")
        self._spare_calls = 0
        self._saved = self._fresh_checkpoint(saved.attempt + 1, cost, unlogged)
        return self._start()

    def _revise(self, plan: Plan, saved: Checkpoint, spent: Cost) -> Cost:
        """Add an attempt to the plan, and return the cost of the run so far."""
        assert self._plan is not None
        try:
            revised = self._pilot.revise(plan, saved.collected.tally, saved.attempt + 1, spent)
        finally:
            self._charge_calls(self._pilot.cost.score_calls - spent.score_calls)
        self._plan = self._plan.with_attempt(saved.attempt + 1, revised)
        if self.folder:
            self.folder.write_plan(self._plan)
        return self._pilot.cost

    def _simulation(self, attempt: int | None = None) -> Simulation:
        assert self._plan is not None
        attempt = (self._saved.attempt if self._saved else 0) if attempt is None else attempt
        return Simulation(self.problem, self._plan.attempt(attempt), self.seed, attempt)

    def _uncounted_seconds(self) -> float:
        """Of CPU, but for a constant. It grows by work that is left unfinished."""
        return self._dispatcher.cpu_seconds - self._checkpoint().cost.cpu_seconds

    def _paid_ahead(self, kind: str = "") -> int:
        """The logged calls of such work beyond the checkpoint."""
        paid = self._log.paid
        return sum(paid[work] for work in paid if work.startswith(kind) and is_still_to_do(self._saved, work))

    def _spent_in_vain(self) -> int:
        """On batches past a verdict. How many those are depends on the workers, so a result leaves them out."""
        return 0 if self.settings.max_calls else self._paid_ahead("batch")

    def _paid_calls(self) -> int:
        return self._log.paid.total() + ((self._saved and self._saved.unlogged_calls) or 0)

    def _charge(self, cost: Cost) -> None:
        assert self._saved is not None
        self._saved = replace(self._saved, earlier_cost=self._saved.earlier_cost + cost)

    def _charge_calls(self, calls: int) -> None:
        if self.problem.is_logged:
            self._spare_calls += calls
        else:
            self._charge(Cost(calls))

    def _fresh_checkpoint(self, attempt: int, cost: Cost, unlogged_calls: int) -> Checkpoint:
        tally = Tally.empty(self._simulation(attempt).columns, self._keep)
        return Checkpoint(Collected(0, tally), attempt, cost, self._wall_seconds, unlogged_calls)

    def _checkpoint(self) -> Checkpoint:
        assert self._saved is not None
        collected = self._main.snapshot() if self._main else self._saved.collected
        self._saved = replace(self._saved, collected=collected, wall_seconds=self._wall_seconds)
        return self._saved

    def _pulse(self) -> None:
        self._show(self._progress())
        if self.folder and self._pace.is_time_to_save:
            with self._pace.saving():
                self._save("running")

    def _save(self, status: str, *warnings: dict[str, str]) -> Result:
        if self._saved is None:
            summary = empty_summary(self.problem, self.settings, self._circumstances(status))
        else:
            saved = self._checkpoint()
            if self.folder:
                self.folder.write_checkpoint(saved)
                self._note_witnesses(self.folder, saved.collected.tally.witnesses)
            how = self._circumstances(status)
            summary = summarise(self.problem, self.settings, how, self._simulation().plan, saved.collected)
        summary["warnings"] += warnings
        return self._publish(summary)

    def _note_witnesses(self, folder: RunFolder, states: Array | None) -> None:
        known = folder.header.get("fingerprint")
        is_in_a_call = bool(current_meter().work)  # a long one saves the run from within
        if known is not None and "witnesses" not in known and states is not None and not is_in_a_call:
            folder.update_header(fingerprint=known | witnessed(self.problem, states, bool(self.settings.max_calls)))

    def _publish(self, summary: Summary) -> Result:
        if self.problem.is_logged:
            has_verdict = self._state and self._state.verdict
            summary["score_calls"] = self._paid_calls() - (self._spent_in_vain() if has_verdict else 0)
        if summary["status"] not in ("converged", "doubtful"):
            summary["warnings"] += [warning._asdict() for warning in self._dispatcher.monitor.warnings()]
        if self.folder:
            self.folder.write_result(summary)
        saved = self._saved
        prior = partial(prior_values, self.problem, self.seed)
        records = Records(self._simulation().plan, saved.collected, prior) if saved else None
        return Result(summary, lambda: records, self.folder.path if self.folder else None)

    def _with_cure(self, failure: FailedPoint) -> ModelError:
        kept = self._log.keep(failure, has_stopped_run=True)
        lines = [str(failure), *[f"The call's folder is kept as {kept}."] * bool(kept and failure.files)]
        if self.problem.model.quantity == "probability" and ONE_AT_A_TIME not in str(failure):
            how = 'on_failure = "event"'
            if self.folder:
                how = f"`raydist resume {shlex.quote(str(self.folder.path))} --on-failure event`"
            lines.append(f"Mend the score and start a new run, or count such points as the event (or safe) with {how}.")
        return ModelError("\n".join(lines))

    def _circumstances(self, status: str) -> Circumstances:
        cost = self._saved.earlier_cost if self._saved else self._pilot.cost
        backend = "ray" if needs_ray(self.settings) else self._dispatcher.executor.name
        return Circumstances(status, backend, cost, self._wall_seconds, self._pilot.probe.is_random)

    def _progress(self) -> Progress:
        backend = self._dispatcher.executor.name
        seconds = self._pace.seconds
        paid = self._paid_calls()
        if self._state is None or self._saved is None or self._plan is None:
            return Progress("pilot", backend, seconds, paid or self._pilot.cost.score_calls)
        headline = self._state.headline
        plan = self._plan.attempt(self._saved.attempt)
        return Progress(
            "running",
            backend,
            seconds,
            paid if self.problem.is_logged else self._saved.earlier_cost.score_calls + self._state.score_calls,
            replicates=headline.n,
            replicates_per_second=self._pace.rate(headline.n),
            estimate=running_estimate(self.problem, plan, headline) if headline.mean else None,
            rel_error=finite(headline.rel_error),
            seconds_left=self._pace.outlook(headline)[1],
            is_costly=self.problem.is_logged,
        )

    @property
    def _wall_seconds(self) -> float:
        return self._earlier_seconds + self._pace.wall_seconds


def prior_values(problem: Problem, seed: int) -> dict[str, Array]:
    """A few draws from the model's own distribution, to compare the conditional sample with."""
    n = max(min(2000, math.floor(2**21 / max(problem.row_bytes, 1))), 20)
    return dict(problem.model.values(problem.model.draw(n, stream(seed, _PRIOR_STREAM))))
