"""What runs on Ray's workers."""

import io
import os
import pickle
import signal
import site
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import ray
from ray import cloudpickle

from raydist.errors import InputError
from raydist.problems.packages import lacking
from raydist.runtime.collector import Collector, RunState
from raydist.runtime.process_state import one_thread, warm_allocator, with_threads, with_variables
from raydist.runtime.ray.local_cluster import PACKAGE
from raydist.runtime.ray.mail import Letter, Outbox
from raydist.runtime.ray.packages import LackingPackages
from raydist.scores.meter import Supervisor
from raydist.scores.program import THREAD_VARIABLES
from raydist.scores.watch import SlowCall, watching

Post = Callable[[str, Any], None]  # news for the driver, after the name of the work that it is about
Step = Callable[[Any, Supervisor, Post], Any]  # a piece of work, as a function of the shared object

_OPENED: dict[str, object] = {}
_MOST_OPENED = 4
_INSTALLED = tuple(
    os.path.join(folder, "")
    for folder in (str(PACKAGE), os.path.dirname(os.__file__), *site.getsitepackages(), site.getusersitepackages())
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
    if "__mp_main__" in sys.modules:
        # A ufunc is pickled as a name in the first module that has it, which must not be this alias of the script.
        sys.modules["__mp_main__"] = sys.modules.pop("__mp_main__")
    finder = _OwnCodeFinder()
    finder.dump(content)
    with ExitStack() as stack, suppress(pickle.PicklingError, TypeError, AttributeError):
        for module in finder.modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(content)
    return cloudpickle.dumps(content)


class WorkerSetup(NamedTuple):
    cpus: float | None
    isolates: bool
    packages: Sequence[str]
    seconds: float  # after which a task starts no further piece


@contextmanager
def _supervising(setup: WorkerSetup, outbox: Outbox) -> Iterator[Supervisor]:
    """For the length of a task: the score's threads, and letters to the driver."""
    if missing := lacking(setup.packages):
        raise LackingPackages(missing)
    threads = max(int(setup.cpus or 1), 1)
    told = list[SlowCall]()
    supervisor = Supervisor(isolates=setup.isolates, threads=threads, hear=outbox.add)

    def tell(work: str, call: SlowCall | None) -> None:
        if call and [call] != told:
            told[:] = [call]
            outbox.add(work, call)
        outbox.flush()

    # Ray's handler would raise SystemExit inside the score, as if that had failed. And supervisor.py set a mask.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
    outbox.open()
    with ExitStack() as stack:
        if threads > 1:
            supervisor.with_threads = partial(with_threads, threads)
            stack.enter_context(with_variables(dict.fromkeys(THREAD_VARIABLES, str(threads))))
        stack.enter_context(watching(supervisor, tell))
        yield supervisor


class TaskReport(NamedTuple):
    outputs: list[Any]  # of as many pieces as there was time for
    letter: Letter
    seconds: float


def run_task(subject: SharedObject, steps: bytes, setup: WorkerSetup, outbox: Outbox) -> bytes:
    outputs = []
    with _supervising(setup, outbox) as supervisor:
        opened = subject.open()
        started = time.monotonic()
        for place, step in enumerate(pickle.loads(steps)):
            outbox.place = place
            outputs.append(step(opened, supervisor, outbox.add))
            if time.monotonic() > started + setup.seconds:
                break
    return pickle.dumps(TaskReport(outputs, outbox.everything(supervisor.cpu_seconds), time.monotonic() - started))


class CollectorActor(Collector):
    def fold_pickled(self, outcomes: Sequence[bytes]) -> RunState:
        return self.fold(map(pickle.loads, outcomes))
