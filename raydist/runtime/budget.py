"""Keeping to `max_calls` while work runs side by side.

No piece of work knows beforehand how many calls it will make. So each gets a share of those that are left, and stops
if it needs more; those that stopped go again with larger shares. The shares depend on counts alone, and are the same
inline, so the limit holds on any cluster and a seed still fixes the result.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from raydist.runtime.collector import Collector, RunState
from raydist.runtime.executor import Assignment
from raydist.runtime.pace import replicates_needed
from raydist.runtime.schedule import Batch
from raydist.runtime.work import Done, Work
from raydist.stats.tally import Collected, Cost

RunAll = Callable[[Any, Sequence[Work]], Iterator[tuple[int, Done]]]

_MARGIN = 3  # a wave of batches is expected to take a third of the calls that are left
_COSTLY_BATCHES = 16  # in a wave, at least, so that workers have something to do
_SETTLED_HITS = 30  # after which the calls of a replicate are known better from the run than from its plan


def run_within(
    left: float, run_all: RunAll, subject: Any, works: Sequence[Work], *, is_logged: bool
) -> tuple[list[Done | None], int]:
    """What is done of the works for at most `left` calls, and the calls made. Logged calls are not made twice."""
    results: list[Done | None] = [None] * len(works)
    used = [0] * len(works)
    lost = 0
    width = len(works)
    while chosen := [place for place, done in enumerate(results) if done is None][:width]:
        share = (left - lost - sum(used)) // len(chosen) if left < math.inf else left
        for number, done in run_all(subject, [works[p]._replace(most_calls=used[p] + max(share, 0)) for p in chosen]):
            place = chosen[number]
            results[place] = None if done.is_out_of_calls else done
            if is_logged or results[place]:
                used[place] = done.calls
            else:
                lost += done.calls
        if len(chosen) == 1 and results[chosen[0]] is None:
            break
        width = max(len(chosen) // 2, 1)
    return results, lost + sum(used)


@dataclass
class Waves:
    """A main run under `max_calls`, with the methods of an executor. A checkpoint always falls between two waves."""

    run_all: RunAll
    allowed: int  # calls for all batches from the first
    charge: Callable[[Cost], None]  # is told of calls that no folded batch accounts for

    def start(self, assignment: Assignment, collected: Collected) -> RunState:
        self._assignment = assignment
        self._collector = Collector(*assignment.collector_arguments(collected))
        return self._collector.fold()

    def advance(self) -> RunState:
        state = self._collector.fold()
        before = self._calls
        assignment = self._assignment
        works = [assignment.work(batch, state.wanted) for batch in self._next_wave(state)]
        simulation = assignment.simulation
        results, calls = run_within(
            self.allowed - before, self.run_all, simulation, works, is_logged=simulation.problem.is_logged
        )
        state = self._collector.fold([done.output for done in takewhile(bool, results) if done])
        unfolded = calls - (self._calls - before)
        self.allowed -= unfolded
        self.charge(Cost(unfolded))
        if state.verdict or (works and all(results)):
            return state
        return state._replace(verdict="budget")

    def snapshot(self) -> Collected:
        return self._collector.snapshot()

    @property
    def _calls(self) -> int:
        return self.snapshot().tally.cost.score_calls

    def _next_wave(self, state: RunState) -> list[Batch]:
        schedule = self._assignment.schedule
        simulation = self._assignment.simulation
        n = state.headline.n
        model = simulation.problem.model
        left = self.allowed - self._calls
        each = self._calls / max(n, 1)
        if self.snapshot().tally.moments.hits < _SETTLED_HITS:
            each = max(each, simulation.plan.replicate_seconds / model.move_seconds)
        useful = min(n / 2, max(replicates_needed(state.headline, self._assignment.settings) - n, n / 16))
        wave = list[Batch]()
        batch = schedule.batch(state.batches, n)
        while batch:
            size = batch.first + batch.size - n
            is_useful = size <= useful or (model.is_costly and len(wave) < _COSTLY_BATCHES)
            if (not is_useful or _MARGIN * each * size > left) if wave else n and round(each * size) > left:
                break
            wave.append(batch)
            batch = schedule.batch(batch.number + 1, batch.first + batch.size)
        return wave
