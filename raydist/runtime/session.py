"""One session of a run: the pilot if it is still to do, then batches until the verdict, saving on the way."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from raydist.core import Array, Unreached
from raydist.core.noise import stream
from raydist.core.summary import Summary
from raydist.errors import Interrupted, RaydistError
from raydist.methods import methods
from raydist.pilot.pilot import Piece
from raydist.problems.fingerprint import witnessed
from raydist.problems.problem import Problem
from raydist.results.estimate import finite
from raydist.results.result import Result
from raydist.results.summary import Circumstances, empty_summary, running_estimate, summarise, unreached_summary
from raydist.runtime.collector import RunState
from raydist.runtime.executor import Assignment, Executor, PieceOutput
from raydist.runtime.pace import Pace, Progress
from raydist.runtime.placement import is_worth_ray, needs_ray
from raydist.runtime.process_state import one_thread, warm_allocator
from raydist.runtime.schedule import Schedule
from raydist.runtime.simulation import Simulation
from raydist.settings import Settings
from raydist.stats.tally import Collected, Cost, Tally
from raydist.store.folder import Checkpoint, Records, RunFolder

_WORTH_SAVING_SECONDS = 0.2  # of waiting for a piece of the pilot
_PRIOR_STREAM = 5


class Session:
    def __init__(
        self, problem: Problem, settings: Settings, folder: RunFolder | None, show: Callable[[Progress], None] | None
    ) -> None:
        assert settings.seed is not None
        self.problem, self.settings, self.folder, self.seed = problem, settings, folder, settings.seed
        self._show = show or (lambda progress: None)
        self._executor = Executor(problem)
        self._pace = Pace(settings)
        self._keep = problem.keep(settings)
        self._saved = folder.read_checkpoint() if folder else None
        self._plan = folder.read_plan() if folder and self._saved else None
        self._earlier_seconds = self._saved.wall_seconds if self._saved else 0.0
        self._pilot_cost = Cost()
        self._is_collecting = False

    def run(self) -> Result:
        warm_allocator()
        try:
            with one_thread():
                if self._plan is None:
                    self._run_pilot()
                return self._save(self._collect())
        except Unreached as why:
            how = self._circumstances("budget" if why.ran_out else "no_hits")
            return self._publish(unreached_summary(self.problem, self.settings, how, why))
        except KeyboardInterrupt:
            raise Interrupted(self._save("interrupted")) from None
        except RaydistError as error:
            with suppress(RaydistError):
                self._save("interrupted", {"code": "failed", "message": str(error)})
            raise
        finally:
            self._executor.close()

    def _run_pilot(self) -> None:
        # A pilot that is taken up again must see the settings that it began with, or its saved pieces are wrong.
        settings = Settings.read(self.folder.header["first_settings"]) if self.folder else self.settings
        started, method = time.process_time(), methods()[settings.method]
        self._pilot = method.pilot(self.problem.model, settings, self._run_pieces)
        try:
            self._plan = method.plan(self._pilot)
        finally:
            seconds = time.process_time() - started + self._executor.remote_cpu_seconds
            self._pilot_cost += Cost(self._pilot.score_calls, seconds)
        self._saved = self._fresh_checkpoint(0, self._pilot_cost)
        if self.folder:
            self.folder.write_plan(self._plan)
            self.folder.write_checkpoint(self._saved)

    def _run_pieces(self, pieces: Sequence[Piece]) -> list[PieceOutput]:
        """From the run folder where an earlier session left them; else on Ray if that helps; else here."""
        stored = {piece.number: self.folder.read_pilot_piece(piece.number) for piece in pieces} if self.folder else {}
        outputs = {number: output for number, output in stored.items() if output}
        while waiting := [piece for piece in pieces if piece.number not in outputs]:
            is_heavy = self.problem.model.is_costly or len(waiting) > 1 or bool(self.settings.task_gpus)
            if is_heavy and (needs_ray(self.settings) or is_worth_ray(self.settings, self._pace.seconds, None)):
                self._move_to_ray()
            executor = self._executor if is_heavy else Executor(self.problem)
            share = waiting[:1] if executor.name == "inline" else waiting
            started = time.monotonic()
            for piece, output in executor.run_pieces(share, self._pilot_tick):
                outputs[piece.number] = output
                if self.folder and self.problem.model.is_costly and time.monotonic() - started > _WORTH_SAVING_SECONDS:
                    self.folder.write_pilot_piece(piece.number, output)
        return [outputs[piece.number] for piece in pieces]

    def _pilot_tick(self) -> None:
        if self._pace.is_out_of_time:
            raise Unreached("time ran out", (), None, ran_out=True)
        self._show(Progress("pilot", self._executor.name, self._pace.seconds, self._pilot.score_calls))

    def _collect(self) -> str:
        """Run batches until there is a verdict, and return the status."""
        state = self._start()
        if needs_ray(self.settings) and not state.verdict:
            state = self._restart_on_ray()
        first_batch = state.batches
        while True:
            if state.failure:
                raise state.failure
            if state.verdict == "rejected":
                state, first_batch = self._fall_back(), 0
            elif state.verdict:
                return state.verdict
            elif self._pace.is_out_of_time and state.batches > first_batch:
                return "budget" if self._checkpoint().collected.tally.moments.hits else "no_hits"
            elif self._executor.name == "inline" and is_worth_ray(self.settings, *self._pace.outlook(state.headline)):
                state = self._restart_on_ray()
            else:
                state = self._executor.advance()
                self._show(self._progress(state))
            if self.folder and self._pace.is_time_to_save:
                with self._pace.saving():
                    self._save("running")

    def _start(self) -> RunState:
        assert self._saved is not None
        simulation = self._simulation(self._saved.attempt)
        schedule = Schedule.of(self.problem.model, simulation.plan, self.settings.replicates)
        self._is_collecting = False
        state = self._executor.start(Assignment(simulation, schedule, self.settings, self._keep), self._saved.collected)
        self._is_collecting = True
        self._pace.restart(state.headline.n)
        return state

    def _restart_on_ray(self) -> RunState:
        self._checkpoint()
        self._is_collecting = False
        self._move_to_ray()
        return self._start()

    def _move_to_ray(self) -> None:
        if self._executor.name == "inline":
            self._show(Progress("starting", "ray", self._pace.seconds, note="starting Ray"))
            with self._pace.paused():
                from raydist.runtime.ray_executor import RayExecutor

                self._executor = RayExecutor(self.problem, self.settings, self._notify)

    def _fall_back(self) -> RunState:
        saved = self._checkpoint()
        self._is_collecting = False
        self._saved = self._fresh_checkpoint(saved.attempt + 1, saved.earlier_cost + saved.collected.tally.cost)
        self._notify("Importance sampling failed its checks. Carrying on with splitting.")
        return self._start()

    def _simulation(self, attempt: int) -> Simulation:
        assert self._plan is not None
        return Simulation(self.problem, self._plan.attempt(attempt), self.seed, attempt)

    def _fresh_checkpoint(self, attempt: int, cost: Cost) -> Checkpoint:
        tally = Tally.empty(self._simulation(attempt).columns, self._keep)
        return Checkpoint(Collected(0, tally), attempt, cost, self._wall_seconds)

    def _checkpoint(self) -> Checkpoint:
        assert self._saved is not None
        collected = self._executor.snapshot() if self._is_collecting else self._saved.collected
        self._saved = Checkpoint(collected, self._saved.attempt, self._saved.earlier_cost, self._wall_seconds)
        return self._saved

    def _save(self, status: str, *warnings: dict[str, str]) -> Result:
        if self._saved is None:
            summary = empty_summary(self.problem, self.settings, self._circumstances(status))
        else:
            saved = self._checkpoint()
            if self.folder:
                self.folder.write_checkpoint(saved)
                self._note_witnesses(self.folder, saved.collected.tally.witnesses)
            plan = self._simulation(saved.attempt).plan
            summary = summarise(self.problem, self.settings, self._circumstances(status), plan, saved.collected)
        summary["warnings"] += warnings
        return self._publish(summary)

    def _note_witnesses(self, folder: RunFolder, states: Array | None) -> None:
        known = folder.header.get("fingerprint")
        if known is not None and "witnesses" not in known and states is not None:
            folder.update_header(fingerprint=known | witnessed(self.problem, states))

    def _publish(self, summary: Summary) -> Result:
        if self.folder:
            self.folder.write_result(summary)
        saved, prior = self._saved, partial(prior_values, self.problem, self.seed)
        records = Records(self._simulation(saved.attempt).plan, saved.collected, prior) if saved else None
        return Result(summary, lambda: records, self.folder.path if self.folder else None)

    def _circumstances(self, status: str) -> Circumstances:
        cost = self._saved.earlier_cost if self._saved else self._pilot_cost
        backend = "ray" if needs_ray(self.settings) else self._executor.name
        return Circumstances(status, backend, cost, self._wall_seconds)

    def _progress(self, state: RunState) -> Progress:
        assert self._saved is not None and self._plan is not None
        headline, plan = state.headline, self._plan.attempt(self._saved.attempt)
        return Progress(
            "running",
            self._executor.name,
            self._pace.seconds,
            replicates=headline.n,
            replicates_per_second=self._pace.rate(headline.n),
            estimate=running_estimate(self.problem, plan, headline) if headline.mean else None,
            rel_error=finite(headline.rel_error),
            seconds_left=self._pace.outlook(headline)[1],
        )

    def _notify(self, note: str) -> None:
        self._show(Progress("running", self._executor.name, self._pace.seconds, note=note))

    @property
    def _wall_seconds(self) -> float:
        return self._earlier_seconds + self._pace.wall_seconds


def prior_values(problem: Problem, seed: int) -> dict[str, Array]:
    """A few draws from the model's own distribution, to compare the conditional sample with."""
    n = max(min(2000, math.floor(2**21 / max(problem.row_bytes, 1))), 20)
    return dict(problem.model.values(problem.model.draw(n, stream(seed, _PRIOR_STREAM))))
