"""Timing for the benchmarks."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple


class Timed(NamedTuple):
    result: Any
    wall: float
    cpu: float


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> Timed:
    """Run once, and return the result with the seconds of wall time and of CPU time over all threads."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = work(*arguments, **keywords)
    return Timed(result, time.perf_counter() - wall, time.process_time() - cpu)


def median_of(count: int, work: Callable[..., Any], *arguments: Any, **keywords: Any) -> Timed:
    """Return the run of median wall time."""
    return sorted((timed(work, *arguments, **keywords) for _ in range(count)), key=lambda run: run.wall)[count // 2]
