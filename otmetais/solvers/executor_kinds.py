"""What the package can find out about an executor, and which launcher suits it."""

from concurrent import futures
from typing import Any

from .dask_launcher import DaskLauncher
from .launcher import Launcher
from .pool_launcher import PoolLauncher
from .stop_file import StopFile
from .task import Task


def launcher_for(executor: futures.Executor, task: Task, stop_file: StopFile) -> Launcher:
    """Return a launcher that makes the runs of ``task`` on the executor."""
    if isinstance(executor, futures.ProcessPoolExecutor):
        return PoolLauncher(executor, task, stop_file)
    client = _dask_client(executor)
    if client is not None:
        return DaskLauncher(executor, client, task, stop_file)
    return Launcher(executor, task, stop_file)


def count_workers(executor: Any) -> int:
    """Return how many runs the executor can make at a time, or 0 if it does not tell."""
    if _dask_client(executor) is not None:
        return sum(_dask_threads(executor).values())
    return int(getattr(executor, "_max_workers", None) or 0)


def shares_memory(executor: Any) -> bool:
    """Return whether two runs can be under way in one process at the same time.

    That is so for a pool of several threads, and is assumed for an executor of unknown kind. A Dask worker
    with several threads counts too, since its runs share the files and connections that it has opened.
    Dask's answer holds for the workers that the cluster has at this moment.
    """
    if executor is None or isinstance(executor, futures.ProcessPoolExecutor):
        return False
    if isinstance(executor, futures.ThreadPoolExecutor):
        return count_workers(executor) > 1
    threads = _dask_threads(executor)
    if not threads:
        return True
    # Dask gives this protocol to workers that are threads of the client's own process.
    in_this_process = [address for address in threads if address.startswith("inproc://")]
    return max(threads.values()) > 1 or len(in_this_process) > 1


def _dask_client(executor: Any) -> Any:
    """Return the Dask client behind an executor, or None for an executor of another kind."""
    client = getattr(executor, "_client", None)
    if hasattr(client, "nthreads"):
        return client
    return None


def _dask_threads(executor: Any) -> dict[str, int]:
    """Return the number of threads at each Dask worker's address, or nothing if there is no answer."""
    client = _dask_client(executor)
    if client is None:
        return {}
    try:
        return client.nthreads()
    except Exception:
        return {}
