"""The Dask clients that the command line opens."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fertjax.runtime.arguments import whole_number
from fertjax.runtime.errors import ClusterError, require

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 4


@contextmanager
def local_client(workers: int) -> Iterator[Any]:
    """A cluster of one-core processes that listens on loopback only."""
    count, distributed = whole_number("--workers", workers, 1), require("distributed", "cluster")
    # A forked process would inherit JAX's locks but not its threads.
    spawn = {"distributed.worker.multiprocessing-method": "spawn"}
    with (
        require("dask", "cluster").config.set(spawn),
        distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            processes=True,
            memory_limit=None,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            env={"PJRT_NPROC": "1"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def connected_client(address: str) -> Iterator[Any]:
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ClusterError(
            f"No Dask scheduler answers at {address} ({error}). Check that it is running, and "
            "give its address as tcp://HOST:PORT."
        ) from None
    with client:
        yield client
