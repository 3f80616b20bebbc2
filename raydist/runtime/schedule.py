"""Which replicates make up batch k. That depends on the job and k alone."""

from dataclasses import dataclass
from typing import NamedTuple

from raydist.core import BaseModel, Plan

_BATCHES_A_DOUBLING = 24  # so the last batch is at most about a twentieth of a run
_BATCHES_IN_A_BUDGET = 64  # at least, under `max_calls`, so that few calls are left over
_LONGEST_SECONDS = 1.5
_FIRST_COSTLY_SECONDS = 0.05
_LONGEST_COSTLY_SECONDS = 10.0


class Batch(NamedTuple):
    number: int
    first: int  # the number of its first replicate
    size: int


@dataclass(frozen=True)
class Schedule:
    """Batches start small, so that a short run stops in time, and grow, so that a long one is cheap to collect."""

    smallest: int
    largest: int
    total: int | None
    first: int = 0  # a still smaller size to double from, batch by batch

    @classmethod
    def of(cls, model: BaseModel, plan: Plan, total: int | None, max_calls: int | None = None) -> "Schedule":
        if model.is_costly:
            smallest = max(int(_FIRST_COSTLY_SECONDS / plan.replicate_seconds), 1)
            largest = max(int(_LONGEST_COSTLY_SECONDS / plan.replicate_seconds), 1)
            first = 0
        else:
            smallest = model.scaled(1, plan.chunk)
            largest = max(int(_LONGEST_SECONDS / (smallest * plan.replicate_seconds)), 1) * smallest
            first = plan.first_batch
        if max_calls:
            affordable = max_calls * model.move_seconds / plan.replicate_seconds
            largest = min(largest, max(int(affordable / _BATCHES_IN_A_BUDGET), 1))
        return cls(smallest, largest, total, first)

    def batch(self, number: int, first: int) -> Batch | None:
        """Batch `number`, which follows `first` replicates; None once there are enough."""
        enough = self.largest.bit_length()  # doublings
        size = min(self.smallest << min(number // _BATCHES_A_DOUBLING, enough), self.largest)
        size = min(size, self.first << min(number, enough)) if self.first else size
        size = size if self.total is None else min(size, self.total - first)
        return Batch(number, first, size) if size > 0 else None
