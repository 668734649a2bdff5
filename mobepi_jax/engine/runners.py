"""Where chunks run: on this machine's cores and devices, or on a Dask cluster."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from queue import SimpleQueue
from typing import Any

from mobepi_jax.core.messages import import_extra
from mobepi_jax.engine.grid import Box, Grid, box_shape
from mobepi_jax.engine.job import Arrays, Job
from mobepi_jax.engine.plan import Machine, core_count, local_devices

Finished = Iterator[tuple[Box, Arrays]]


class Local:
    """One thread a core, since XLA alone does not keep the cores busy, or two a GPU, so that transfers overlap."""

    def machine(self) -> Machine:
        return Machine.local()

    def run(self, job: Job, grid: Grid, todo: Iterable[Box], calls_at_once: int) -> Finished:
        devices = local_devices()
        if devices[0].platform == "cpu":
            threads = min(max(core_count(), len(devices)), calls_at_once)
        else:
            threads = len(devices) * min(2, calls_at_once)
        idle: SimpleQueue[Any] = SimpleQueue()
        for device in itertools.islice(itertools.cycle(devices), threads):
            idle.put(device)

        def compute(box: Box) -> Arrays:
            device = idle.get()
            try:
                return job.compute(grid.take(box), box_shape(box), device)
            finally:
                idle.put(device)

        pool = futures.ThreadPoolExecutor(threads, "mobepi")
        try:
            yield from _bounded(lambda box: pool.submit(compute, box), futures.wait, todo, lambda: 2 * threads)
        finally:
            # On Ctrl-C, return at once; the chunks under way finish unobserved.
            pool.shutdown(wait=False, cancel_futures=True)


class Cluster:
    """Dask schedules and retries. Results come back to the client, so no file system need be shared."""

    def __init__(self, client: Any) -> None:
        self.dask = import_extra("distributed", "cluster", "Running on a cluster")
        if not isinstance(client, self.dask.Client):
            raise ValueError(f"executor must be a dask.distributed.Client, not {type(client).__name__}.")
        self.client = client

    def machine(self) -> Machine:
        return self.client.submit(Machine.local, pure=False).result()._replace(remote=True)

    def run(self, job: Job, grid: Grid, todo: Iterable[Box], calls_at_once: int) -> Finished:
        # As a task's result the job reaches each worker once. Unlike scattered data, it outlives every worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = self.client.submit(_unwrap, _Wrapped(job), pure=False)

        def submit(box: Box) -> Any:
            return self.client.submit(_compute, shared, _Wrapped(grid.take(box)), box_shape(box), pure=False, retries=2)

        def window() -> int:
            return 4 * max(1, sum(self.client.nthreads().values()))

        try:
            yield from _bounded(submit, self.dask.wait, todo, window)
        finally:
            self.client.cancel(shared)


class _Wrapped:
    """Keeps Dask from searching an argument for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unwrap(wrapped: _Wrapped) -> Any:
    return wrapped.content


def _compute(job: Job, values: _Wrapped, shape: tuple[int, ...]) -> Arrays:
    return job.compute(values.content, shape)


def _bounded(submit: Callable[[Box], Any], wait: Any, todo: Iterable[Box], window: Callable[[], int]) -> Finished:
    """Results as they finish, with at most `window()` boxes in flight, so that memory stays flat."""
    todo, running = iter(todo), dict[Any, Box]()
    while True:
        running |= {submit(box): box for box in itertools.islice(todo, max(0, window() - len(running)))}
        if not running:
            return
        for future in wait(list(running), return_when="FIRST_COMPLETED").done:
            yield running.pop(future), future.result()
