"""Where a sweep's jobs run: this machine's cores, or a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context

from controller.site.problems import RunError


@contextmanager
def local_executor(processes: int | None) -> Iterator[Executor]:
    executor = ThreadPoolExecutor(1) if processes == 1 else ProcessPoolExecutor(processes, get_context("spawn"))
    try:
        yield executor
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """The cluster's workers need the same version of mgcc, and none of the files."""
    try:
        from distributed import Client
    except ImportError:
        raise RunError('--dask needs the dask extra; install it with pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
