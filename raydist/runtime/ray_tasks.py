"""What runs on Ray's workers."""

import io
import os
import pickle
import site
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import ray
from ray import cloudpickle

from raydist.errors import InputError, ModelError
from raydist.runtime.collector import Collector, RunState
from raydist.runtime.executor import PieceOutput
from raydist.runtime.process_state import one_thread, warm_allocator
from raydist.runtime.schedule import Batch
from raydist.stats.tally import Keep

_OPENED: dict[str, Any] = {}
_MOST_OPENED = 4
_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_INSTALLED = tuple(
    os.path.join(folder, "")
    for folder in (_PACKAGE, os.path.dirname(os.__file__), *site.getsitepackages(), site.getusersitepackages())
)


class SharedObject(NamedTuple):
    """An object in Ray's store that each worker opens once, so that its tables and imports are reused."""

    reference: Any

    @classmethod
    def of(cls, content: Any) -> "SharedObject":
        try:
            return cls(ray.put((sys.path, _pickled(content))))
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
            folders, pickled = ray.get(self.reference)
            sys.path += [folder for folder in folders if folder not in sys.path and os.path.isdir(folder)]
            _OPENED[key] = pickle.loads(pickled)
            one_thread().__enter__()  # for good
            warm_allocator()
        return _OPENED[key]


class _OwnCodeFinder(cloudpickle.Pickler):
    """Notes the modules of the functions and classes that it meets, if they are the user's own and not installed."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.modules: set[ModuleType] = set()

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType | type):
            module = sys.modules.get(obj.__module__)
            path = getattr(module, "__file__", None) or ""
            if module and path.endswith(".py") and not path.startswith(_INSTALLED):
                self.modules.add(module)
        return super().reducer_override(obj)


def _pickled(content: Any) -> bytes:
    """With the user's own code inside, for nodes that lack their modules; failing that, by name."""
    finder = _OwnCodeFinder()
    finder.dump(content)
    with ExitStack() as stack, suppress(pickle.PicklingError, TypeError, AttributeError):
        for module in finder.modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(content)
    return cloudpickle.dumps(content)


class TaskReport(NamedTuple):
    outcomes: dict[int, bytes]  # pickled, so that the driver can pass them on unopened
    seconds: float
    node: str


def run_batches(simulation: SharedObject, batches: Sequence[Batch], keep: Keep) -> TaskReport:
    opened, started = simulation.open(), time.monotonic()
    outcomes = {batch.number: pickle.dumps(opened.run(batch, keep)) for batch in batches}
    return TaskReport(outcomes, time.monotonic() - started, ray.get_runtime_context().get_node_id())


class CollectorActor(Collector):
    def fold_pickled(self, outcomes: Sequence[bytes]) -> RunState:
        return self.fold(map(pickle.loads, outcomes))


def run_piece(problem: SharedObject, piece: bytes) -> tuple[PieceOutput | ModelError, float]:
    """The piece comes pickled, because the arrays that Ray hands over are read-only."""
    model, started = problem.open().model, time.process_time()
    try:
        return pickle.loads(piece).run(model), time.process_time() - started
    except ModelError as failure:
        return failure, 0.0
