"""The one way that fertjax spreads work: threads, devices or a cluster, with checkpoints."""

import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np

from fertjax.runtime.checkpoint import Checkpoint
from fertjax.runtime.devices import Devices, select_devices, thread_count
from fertjax.runtime.precision import float64
from fertjax.runtime.progress import progress_bar

Task = TypeVar("Task")
Arrays = dict[str, np.ndarray]

# Tasks in flight for each worker: enough to hide a slow one, few enough to bound memory.
_TASKS_PER_WORKER = 4
_POLL_SECONDS = 0.2
_worker_turn = itertools.count()


@dataclass(frozen=True)
class Execution:
    """Where and how work runs. None of it changes a result.

    Attributes:
        client: A `dask.distributed.Client`, to run on its workers.
        devices: "cpu", "gpu", a name such as "gpu:1", or a list. By default, all local devices.
        threads: The most cores to use. By default, all that the process may use.
        checkpoint: A folder that keeps finished work, from which the same call resumes.
        progress: Show a bar or not. By default, long work shows one on a terminal or in a notebook.
    """

    client: Any = None
    devices: Devices = None
    threads: int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None

    def on_accelerator(self) -> bool:
        """Whether tasks run on something other than a CPU. A cluster's do if `devices` says so."""
        if self.client is not None:
            return isinstance(self.devices, str) and not self.devices.lower().startswith("cpu")
        return select_devices(self.devices)[0].platform != "cpu"


@dataclass(frozen=True)
class Workers:
    """Something that runs tasks: `submit(function, task)` returns a future."""

    submit: Callable[[Callable[[Any], Arrays], Any], Any]
    count: Callable[[], int]


def run_tasks(
    function: Callable[[Task], Arrays],
    tasks: Sequence[Task],
    execution: Execution,
    *,
    label: str,
    identity: Mapping[str, Any],
) -> Generator[Arrays, None, None]:
    """Yield `function(task)` for each task, in order. Each runs in float64 on one device.

    Args:
        function: Defined at the top of a module, so that a worker can import it. It returns
            arrays of numbers or text and gives no warnings: a worker's would be lost.
        tasks: Picklable. Their number and content must not depend on the number of workers.
        execution: Where they run.
        label: Shown beside the progress bar.
        identity: The user's input and settings by name. A checkpoint of another is refused.
    """
    with (
        _workers(execution) as workers,
        progress_bar(label, len(tasks), execution.progress) as report,
    ):
        store = None
        if execution.checkpoint is not None:
            store = Checkpoint(execution.checkpoint, identity, len(tasks))
        waiting: deque[Any] = deque()
        submitted = 0
        for index in range(len(tasks)):
            while submitted < min(len(tasks), index + _TASKS_PER_WORKER * workers.count()):
                stored = store is not None and store.has(submitted)
                waiting.append(None if stored else workers.submit(function, tasks[submitted]))
                submitted += 1
            future = waiting.popleft()
            if future is None and store is not None:
                arrays = store.load(index)
            else:
                arrays = _wait(future, lambda index=index: report(index))  # type: ignore[misc]
                if store is not None:
                    store.save(index, arrays)
            report(index + 1)
            yield arrays


def run_on_device(function: Callable[[Task], Arrays], task: Task, device: Any) -> Arrays:
    """Run one task. JAX's settings are per thread, so they are set here."""
    with float64(), jax.default_device(device):
        return {name: np.asarray(array) for name, array in function(task).items()}


def run_on_worker(function: Callable[[Task], Arrays], task: Task, devices: Devices) -> Arrays:
    """Run one task in a cluster's worker, on each of its devices in turn."""
    own = select_devices(devices)
    return run_on_device(function, task, own[next(_worker_turn) % len(own)])


def _wait(future: Any, tick: Callable[[], None]) -> Arrays:
    """Wait in short spells, which keeps the bar alive and Ctrl-C prompt on every platform.

    Dask's own `result(timeout=...)` can fail when the result arrives just as the time runs out.
    """
    if not future.done():
        finished = threading.Event()
        future.add_done_callback(lambda _: finished.set())
        while not finished.wait(_POLL_SECONDS):
            tick()
    return future.result()


def _workers(execution: Execution) -> AbstractContextManager[Workers]:
    if execution.client is None:
        return _local_workers(select_devices(execution.devices), thread_count(execution.threads))
    from fertjax.runtime.cluster import cluster_workers

    return cluster_workers(execution.client, execution.devices)


@contextmanager
def _local_workers(devices: list[Any], cores: int) -> Iterator[Workers]:
    # Two threads for each accelerator: one prepares a chunk while the other's is running.
    count = cores if devices[0].platform == "cpu" else 2 * len(devices)
    turn = itertools.count()
    own = threading.local()

    def run(function: Callable[[Any], Arrays], task: Any) -> Arrays:
        if count < len(devices) or not hasattr(own, "device"):
            own.device = devices[next(turn) % len(devices)]
        return run_on_device(function, task, own.device)

    pool = ThreadPoolExecutor(count, thread_name_prefix="fertjax")
    try:
        yield Workers(lambda function, task: pool.submit(run, function, task), lambda: count)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
