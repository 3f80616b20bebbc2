"""The costly calls that are known, by their solver and by what it was given, so that no point is paid for twice.

A noisy solver must not answer once for all the states that lead to one point, or the estimate would be that of a single
draw of its noise. So the first point that comes up again is paid for again, and answers are shared between states only
if the two agree. A state itself always gets back its own call, which is how work that is done again retraces its steps.
"""

from collections.abc import Iterable
from itertools import islice

from raydist.scores.calls import Call, agree

_SENT = 1000  # of the latest entries, which go with every task; pickling more would hold up the driver


class CallStore:
    def __init__(self) -> None:
        self._calls: dict[str, Call] = {}  # each under its `key` and, if it is an answer, under its `point`
        self.is_repeatable: bool | None = None  # None until one point has been answered twice

    def __len__(self) -> int:
        return len(self._calls)

    def __contains__(self, key: str) -> bool:
        return key in self._calls

    def find(self, key: str, point: str, *, accepts_failure: bool) -> Call | None:
        """A failure may be an outage, so it never stands for another state."""
        call = self._calls.get(key)
        if call and call.point == point and (accepts_failure or call.is_answer):
            return call
        return self._calls.get(point) if self.is_repeatable else None

    def next_to_pay(self, points: dict[int, str]) -> list[int]:
        """Of rows that were not found, those for the next call: each point once, or a repeat alone as the check."""
        first_rows = {point: row for row, point in reversed(points.items())}
        repeats = [row for point, row in first_rows.items() if self.is_repeatable is None and point in self._calls]
        return repeats[-1:] or sorted(first_rows.values())

    def add(self, call: Call) -> None:
        call = call._replace(inputs={})
        self._calls[call.key] = call
        if call.is_answer and call.point:
            other = self._calls.pop(call.point, call)
            self._calls[call.point] = call
            if other.key != call.key and self.is_repeatable is not False:
                self.is_repeatable = agree(other.answer, call.answer)

    def forget(self, key: str) -> None:
        if call := self._calls.pop(key, None):
            self._calls.pop(call.point, None)

    def part(self, keys: Iterable[str]) -> "CallStore":
        """For another process: those calls, and the latest."""
        part = CallStore()
        part.is_repeatable = self.is_repeatable
        part._calls = dict(islice(reversed(self._calls.items()), _SENT))
        part._calls |= {key: self._calls[key] for key in keys if key in self._calls}
        return part

    def update(self, other: "CallStore") -> None:
        self._calls |= other._calls
        if self.is_repeatable is None:
            self.is_repeatable = other.is_repeatable
