"""What runs on Ray's workers."""

import pickle
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import ray
from ray import cloudpickle

from raydist.errors import InputError, ModelError
from raydist.runtime.executor import PieceOutput
from raydist.runtime.process_state import limit_for_good, warm_allocator
from raydist.runtime.schedule import Batch
from raydist.runtime.simulation import Outcome
from raydist.tally import Keep

_OPENED: dict[str, Any] = {}
_MOST_OPENED = 4


class Parcel(NamedTuple):
    """An object in Ray's store that each worker opens once, so that its tables and imports are reused."""

    reference: Any

    @classmethod
    def of(cls, content: Any) -> "Parcel":
        try:
            return cls(ray.put(cloudpickle.dumps(content)))
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise InputError(
                f"the model cannot be sent to Ray's workers: {error}. Keep locks, files and connections "
                'out of what its functions refer to, or run it with backend="inline".'
            ) from error

    def open(self) -> Any:
        key = self.reference.hex()
        if key not in _OPENED:
            if len(_OPENED) >= _MOST_OPENED:
                del _OPENED[next(iter(_OPENED))]
            _OPENED[key] = pickle.loads(ray.get(self.reference))
            limit_for_good()
            warm_allocator()
        return _OPENED[key]


class TaskReport(NamedTuple):
    outcomes: list[Outcome]
    seconds: float
    node: str


def run_batches(simulation: Parcel, batches: Sequence[Batch], keep: Keep) -> TaskReport:
    opened, started = simulation.open(), time.monotonic()
    outcomes = [opened.run(batch, keep) for batch in batches]
    return TaskReport(outcomes, time.monotonic() - started, ray.get_runtime_context().get_node_id())


def run_piece(problem: Parcel, piece: bytes) -> tuple[PieceOutput | ModelError, float]:
    """The piece comes pickled, because the arrays that Ray hands over are read-only."""
    model, started = problem.open().model, time.process_time()
    try:
        return pickle.loads(piece).run(model), time.process_time() - started
    except ModelError as failure:
        return failure, 0.0
