"""How a task tells the driver of each call while it is still running. An actor beside the driver holds the letters.

A task's result repeats all its messages, so none is lost with the actor, and none has to be waited for.
"""

import asyncio
import pickle
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

_START_SECONDS = 1.5  # that are worth waiting for the actor
_GATHER_SECONDS = 0.02  # between two letters of one task
_QUIET_SECONDS = 1.0  # after which a task tells its CPU time, with nothing else to tell
_SLIVER = 1e-4  # the least of a resource that Ray can give


class Letter(NamedTuple):
    sender: int
    first: int  # the number of the first message
    messages: list[Any]
    cpu_seconds: float
    node: str


def beside_driver() -> dict[str, Any]:
    """An actor's options. On any other node it could be cut off, and would keep that node from scaling down.

    Ray sends an actor that asks for nothing to a random node, so this asks for a sliver of the node's own name.
    """
    here = ray.get_runtime_context().get_node_id()
    resources = next(node["Resources"] for node in ray.nodes() if node["NodeID"] == here)
    sliver = {name: _SLIVER for name in resources if name.startswith("node:")}
    return {"num_cpus": 0, "resources": sliver, "scheduling_strategy": NodeAffinitySchedulingStrategy(here, soft=False)}


class _Box:
    def __init__(self) -> None:
        self._letters: asyncio.Queue[bytes] = asyncio.Queue()

    async def put(self, letter: bytes) -> None:
        self._letters.put_nowait(letter)

    async def take(self) -> list[bytes]:
        first = await self._letters.get()
        return [first, *(self._letters.get_nowait() for _ in range(self._letters.qsize()))]


class Outbox:
    """A task's end of it."""

    def __init__(self, box: Any, sender: int) -> None:
        self._box = box
        self._sender = sender
        self._messages: list[Any] = []
        self._sent = 0
        self._sent_at = 0.0

    def open(self) -> None:
        self._lock = threading.Lock()
        self._opened = time.monotonic()
        self._cpu_before = time.process_time()
        self._node = ray.get_runtime_context().get_node_id()

    def add(self, message: Any) -> None:
        self._messages.append(message)
        self.flush()

    def flush(self) -> None:
        with self._lock:
            now = time.monotonic()
            new = self._messages[self._sent :]
            waited = now - (self._sent_at if new else max(self._sent_at, self._opened))
            if self._box and waited > (_GATHER_SECONDS if new else _QUIET_SECONDS):
                self._box.put.remote(pickle.dumps(self._letter(self._sent, new)))
                self._sent = self._sent + len(new)
                self._sent_at = now

    def everything(self) -> Letter:
        return self._letter(0, self._messages)

    def _letter(self, first: int, messages: list[Any]) -> Letter:
        return Letter(self._sender, first, messages, time.process_time() - self._cpu_before, self._node)


class Inbox:
    """The driver's end. Without an actor, which takes a second to start, messages come only with results."""

    def __init__(self, is_live: bool) -> None:
        actor: Any = ray.remote(_Box)
        self._box = actor.options(max_restarts=-1, **beside_driver()).remote() if is_live else None
        self.arrivals: list[Any] = [self._box.take.remote()] if self._box else []  # to wait for
        self._delivered: dict[int, int] = {}
        self._nodes: dict[int, str] = {}  # of the senders that have written
        self._early: list[Letter] = []
        self._senders = 0

    def await_start(self, seconds: float = _START_SECONDS) -> None:
        """Until then letters stay with their senders, where a kill would lose them."""
        deadline = time.monotonic() + seconds
        while self._box and (left := deadline - time.monotonic()) > 0:
            with suppress(RayError):  # a restarting actor refuses calls
                ray.get(self._box.__ray_ready__.remote(), timeout=left)
                return
            time.sleep(_GATHER_SECONDS)

    def new_outbox(self) -> tuple[int, Outbox]:
        self._senders += 1
        self._delivered[self._senders] = 0
        return self._senders, Outbox(self._box, self._senders)

    def receive(self) -> Iterator[Letter]:
        """Once one of `arrivals` is ready."""
        (ready,) = self.arrivals
        self.arrivals = [self._box.take.remote()]  # type: ignore[union-attr]
        try:
            letters = [pickle.loads(letter) for letter in ray.get(ready)]
        except RayError:
            return
        yield from self.in_order(letters)

    def in_order(self, letters: list[Letter]) -> Iterator[Letter]:
        """Ray runs the calls of an async actor in any order, so a letter may have to wait for those before it."""
        held = self._early + letters
        self._early = []
        for letter in sorted(held, key=lambda letter: (letter.first, len(letter.messages), letter.cpu_seconds)):
            if self._delivered.get(letter.sender) == letter.first:
                yield self.unread(letter)
            elif self._delivered.get(letter.sender, letter.first) < letter.first:
                self._early.append(letter)

    def unread(self, letter: Letter) -> Letter:
        self._nodes[letter.sender] = letter.node
        messages = letter.messages[self._delivered[letter.sender] - letter.first :]
        self._delivered[letter.sender] += len(messages)
        return letter._replace(messages=messages)

    def forget(self, sender: int) -> None:
        del self._delivered[sender]
        self._nodes.pop(sender, None)

    def is_in_touch(self, sender: int, silent: Collection[str]) -> bool:
        """Whether it is known to be at work on a node that answers."""
        return sender in self._nodes and self._nodes[sender] not in silent

    def close(self) -> None:
        if self._box:
            ray.kill(self._box)
