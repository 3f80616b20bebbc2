"""What a run tells a progress display."""

from dataclasses import dataclass

from raydist.results.estimate import Estimate


@dataclass(frozen=True)
class Progress:
    phase: str  # "pilot", "starting" (Ray) or "running"
    backend: str
    seconds: float  # since this sitting began
    score_calls: int = 0  # so far, during the pilot
    replicates: int = 0
    replicates_per_second: float | None = None
    estimate: Estimate | None = None
    rel_error: float | None = None  # the one that the stopping rule looks at
    seconds_left: float | None = None
    note: str | None = None  # something to say once
