"""A score with the care that it needs: limits, the call log, and what to do about a point where it fails."""

import copy
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from raydist.core import COSTLY_SECONDS, Array, Floats, arguments
from raydist.errors import InputError, ModelError, placed, suggestion
from raydist.inputs.formula import Scope
from raydist.scores.calls import Call, CallFailed, FailedPoint, Failure, Values, key_of, rows_of, show_point
from raydist.scores.isolation import call_isolated, end_isolation
from raydist.scores.meter import Meter, Underway, current_meter
from raydist.scores.program import Program
from raydist.scores.user_code import ONE_AT_A_TIME, UserFunction

POLICIES = ("stop", "event", "safe")
_SIGNAL_SECONDS = 0.1
_CALL_SECONDS = 0.05  # of a costly vectorised call, if one point takes less
_BRIEF_SECONDS = 0.25  # for a part of a call that hung; a part that takes longer is only cut smaller


class Scorer:
    """A formula or Python function of the inputs, and of the outputs of a program if there is one."""

    def __init__(
        self,
        function: Any,
        scope: Scope,
        role: str,
        vectorized: bool,
        program: Program | None = None,
        define: Any = None,
        **options: Any,
    ) -> None:
        """`define` has named formulas, which may use the outputs too."""
        if program is not None and not isinstance(program, Program):
            raise arguments.refusal("program", program, "a raydist.Program")
        self.program = program
        self.output_names = tuple(program.outputs if program else ())
        for name in scope.keys() & {*self.output_names}:
            raise InputError(f"program.outputs.{name}: an input has this name. Choose another.")
        variables = scope.variables | dict.fromkeys(self.output_names)
        self.scope = Scope(variables, scope.constants, define or scope.definitions)
        known = [*scope.variables, *scope.constants, *self.scope.shown]
        self._before_outputs = [name for name in known if not self.scope.needs([name]) & {*self.output_names}]
        if program:
            with placed("program."):
                program.check({name: self.scope[name] for name in self._before_outputs})
        self.function = UserFunction(function, self.scope, role, vectorized, noisy=True)
        if program and not self.function.needs & {*self.output_names}:
            raise InputError(
                f"{role}: it uses no output of the program. Write one in it, such as {self.output_names[0]}."
            )
        self.runs_user_code = bool(program) or self.function.is_python
        self._longest_seconds = 0.0  # of the calls that have ended well in this process
        self._set(**options)

    def _set(self, on_failure: Any = "stop", timeout: Any = None, seconds_per_call: Any = None) -> None:
        self.on_failure = str(on_failure).strip().lower()
        if self.on_failure not in POLICIES:
            raise InputError(f"on_failure: {on_failure!r} is unknown. {suggestion(self.on_failure, POLICIES)}")
        self.timeout, self.seconds_per_call = (
            None if seconds is None else arguments.positive(name, seconds)
            for name, seconds in (("timeout", timeout), ("seconds_per_call", seconds_per_call))
        )
        self.is_logged = bool(self.program) or (self.seconds_per_call or 0.0) >= COSTLY_SECONDS

    def options(self) -> dict[str, Any]:
        return {"on_failure": self.on_failure, "timeout": self.timeout, "seconds_per_call": self.seconds_per_call}

    def adjusted(self, **changes: Any) -> Self:
        other = copy.copy(self)
        other._set(**self.options() | changes)
        return other

    def __call__(self, states: Array, values: Values, *, is_trial: bool = False) -> Floats:
        """The scores, with NaN at failed points. Failures in a trial neither stop the run nor count."""
        meter = current_meter()
        n = len(states)
        size = self._points_a_call(meter)
        if n <= size:
            scores = self._scores(states, values, meter, is_trial) if n else np.empty(0)
        else:
            parts = (slice(start, start + int(size)) for start in range(0, n, int(size)))
            scores = np.concatenate([self._scores(states[p], rows_of(values, p), meter, is_trial) for p in parts])
        if is_trial:
            meter.failed_trials += int(np.isnan(scores).sum())
        elif self.on_failure != "stop":
            meter.scored_at[meter.level] += n
            if (failed := np.isnan(scores)).any():
                meter.failed_at[meter.level] += int(failed.sum())
                meter.failed_states += [states[failed]] * (meter.level is None)
        return scores

    def outputs(self, states: Array, values: Values) -> dict[str, Floats]:
        """Of states that this piece of work has scored; any others cost a call."""
        meter = current_meter()
        found = []
        for row in range(len(states) if self.program else 0):
            one = slice(row, row + 1)
            if (key := key_of(states[one])) not in meter.known:
                self._scores(states[one], rows_of(values, one), meter, is_trial=True)
            found.append(meter.known[key].outputs)
        return {name: np.array([each.get(name, [np.nan])[0] for each in found]) for name in self.output_names}

    def for_program(self, values: Values) -> Values:
        """Of one point: all that a template may name."""
        try:
            return self.scope.completed(values, self._before_outputs, 1)
        except ModelError as error:
            raise CallFailed(Failure("exception", str(error))) from None

    def call(
        self, states: Array, values: Values, meter: Meter, keeps_files: bool = False, is_part: bool = False
    ) -> Call:
        """One true call, whatever comes of it."""
        started = time.perf_counter()
        outputs = dict[str, float]()
        failure = None
        try:
            scores = self._attempt(states, values, meter, keeps_files, is_part, outputs)
        except CallFailed as failed:
            scores = np.full(len(states), np.nan)
            failure = failed.failure
        seconds = time.perf_counter() - started
        inputs = {name: x.tolist() for name, x in values.items()}
        return Call(key_of(states), inputs, {n: [x] for n, x in outputs.items()}, scores.tolist(), seconds, failure)

    def _points_a_call(self, meter: Meter) -> float:
        if self.program:
            return 1
        if self.function.is_pointwise:
            needs_care = self.is_logged or self.function.takes_rng or self._is_isolated(meter)
            return 1 if needs_care else math.inf
        return max(int(_CALL_SECONDS / (self.seconds_per_call or 1)), 1) if self.is_logged else math.inf

    def _is_isolated(self, meter: Meter) -> bool:
        """Whether to outlive a crash or a hang of the function."""
        is_asked = self.timeout or (self.on_failure != "stop" and not self.program) or meter.supervisor.isolates
        return self.function.is_python and bool(is_asked)

    def _scores(self, states: Array, values: Values, meter: Meter, is_trial: bool, is_part: bool = False) -> Floats:
        """From one call; or, if that fails as a whole, from its halves."""
        n = len(states)
        stops = self.on_failure == "stop" and not is_trial
        is_kept = stops or (not is_trial and len(meter.failures) < meter.supervisor.failures_wanted)
        scores, failure, is_new = self._outcome(states, values, meter, stops, is_kept, is_part)
        if failure and failure.row is None and n > 1:
            halves = (slice(n // 2), slice(n // 2, n))
            is_part = is_part or failure.kind == "timeout"
            scores = np.concatenate(
                [self._scores(states[h], rows_of(values, h), meter, is_trial, is_part) for h in halves]
            )
            if stops and failure.kind == "exception":
                reason = failure.reason.removesuffix(ONE_AT_A_TIME) + ONE_AT_A_TIME
                raise ModelError(f"{self.function.role} failed on {n} points at once:\n{reason}")
        elif is_kept and is_new and np.isnan(scores.min()):
            error = self._failed_point(values, scores, failure)
            if stops:
                raise error
            meter.failures.append(error)
        return scores

    def _outcome(
        self, states: Array, values: Values, meter: Meter, stops: bool, keeps_files: bool, is_part: bool
    ) -> tuple[Floats, Failure | None, bool]:
        """The scores, any failure of the whole call, and whether it was made just now."""
        meter.count(len(states))
        if not self.is_logged:
            try:
                return self._attempt(states, values, meter, keeps_files, is_part, {}, goes_on=not stops), None, True
            except CallFailed as failed:
                return np.full(len(states), np.nan), failed.failure, True
        call = meter.known.get(key_of(states))
        # A failure that has stopped the run gets another chance: its cause may have been mended since.
        if call and not (stops and any(map(math.isnan, call.scores))):
            return np.array(call.scores), call.failure, False
        call = self.call(states, values, meter, keeps_files, is_part)
        if call.failure:
            # A signal that ends a whole job may reach a solver before this process, and says nothing about the point.
            time.sleep(min(call.seconds, _SIGNAL_SECONDS))
        meter.record(replace(call, failure=replace(call.failure, files={})) if call.failure else call)
        return np.array(call.scores), call.failure, True

    def _attempt(
        self,
        states: Array,
        values: Values,
        meter: Meter,
        keeps_files: bool,
        is_part: bool,
        outputs: dict[str, float],
        goes_on: bool = False,
    ) -> Floats:
        n = len(states)
        if not self.runs_user_code:
            return self.function.attempt(values, n)
        seed = int(key_of(states), 16) if self.function.takes_rng else None
        usual = max(self._longest_seconds, n * (self.seconds_per_call or 0.0))
        may_call_again = n > 1 and not self.is_logged and meter.most_calls == math.inf
        underway = Underway(
            lambda: values, n, usual, partial(self._slow_row, values, n, seed) if may_call_again else None
        )

        def at_row(row: int) -> None:
            meter.supervisor.tick()
            underway.row = row
            underway.since = time.monotonic()

        with meter.calling(underway):
            if self.program:
                outputs |= _again_if_killed(
                    self.program.call, self.for_program(values), self.timeout, meter, keeps_files
                )
            named = {**values, **{name: np.array([x]) for name, x in outputs.items()}}
            if self._is_isolated(meter):
                limit = min(self._brief_seconds, self.timeout or math.inf) if is_part and n > 1 else self.timeout
                scores = _again_if_killed(call_isolated, self.function.attempt, (named, n, seed), limit, meter)
            else:
                scores = self.function.attempt(named, n, seed, at_row, goes_on)
        self._longest_seconds = max(self._longest_seconds, time.monotonic() - underway.since)
        return scores

    @property
    def _brief_seconds(self) -> float:
        return max(_BRIEF_SECONDS, 2 * self._longest_seconds)

    def _slow_row(self, values: Values, n: int, seed: int | None) -> int | None:
        """The point on which a vectorised call hangs, by bisection in another process."""

        def hangs(rows: range) -> bool:
            part = rows_of(values, slice(rows.start, rows.stop))
            try:
                call_isolated(self.function.attempt, (part, len(rows), seed), self._brief_seconds, Meter())
            except CallFailed as failed:
                return failed.failure.kind == "timeout"
            return False

        rows = range(n)
        try:
            while len(rows) > 1:
                first = rows[: len(rows) // 2]
                second = rows[len(rows) // 2 :]
                rows = first if hangs(first) else second
            other = (rows[0] + 1) % n
            return rows[0] if hangs(rows) and not hangs(range(other, other + 1)) else None
        finally:
            end_isolation()

    def _failed_point(self, values: Values, scores: Floats, failure: Failure | None) -> FailedPoint:
        role = self.function.role
        row = (failure.row or 0) if failure else int(np.isnan(scores).argmax())
        point = show_point(values, row)
        error = FailedPoint(
            f"{role} failed at {point}:\n{failure.reason}" if failure else f"{role} returned NaN at {point}."
        )
        error.files = failure.files if failure else {}
        return error


def _again_if_killed(call: Callable[..., Any], *arguments: Any) -> Any:
    """A node that is going down, or is short of memory, kills processes one by one."""
    try:
        return call(*arguments)
    except CallFailed as failed:
        if not failed.failure.was_killed:
            raise
    time.sleep(_SIGNAL_SECONDS)  # in which this process may get its own signal
    return call(*arguments)
