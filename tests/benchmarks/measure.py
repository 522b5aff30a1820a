"""What the benchmarks share.

Each `bench_*.py` module has `run()`, which gives `Line`s. To run one alone:
`python -m tests.benchmarks bench_crps`.
"""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Line:
    """One measurement. `goal` is the wanted ratio to the peer, or without a peer, seconds."""

    work: str
    seconds: float
    goal: float
    peer: str = ""
    peer_seconds: float | None = None
    first_call_seconds: float | None = None
    agrees: bool = True
    note: str = ""


def timed(work, repeats=3):
    """The result, the best time of `repeats` warm calls, and the first call's time."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times[1:] or times), times[0]
