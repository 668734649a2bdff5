"""Timing, and peak memory in a process of its own."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def cold_and_warm(run: Callable[[], Any]) -> tuple[float, float, Any]:
    """The first call's time, the best of the calls in the next three seconds (one at least), and the result."""
    (first, result), times = timed(run), []
    while sum(times) < 3 and len(times) < 30:
        times.append(timed(run)[0])
    return first, min(times), result


def peak_megabytes() -> float:
    try:
        # Linux's rusage would include the parent's peak.
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` in a fresh process, which has the device to itself."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def print_row(*cells: Any, header: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "| --- " * len(cells) + "|") * header, flush=True)
