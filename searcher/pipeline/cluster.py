"""Running a search's units of work on a Dask cluster. Nothing else imports Dask.

Every task carries the plan and the database's path, so a worker holds no state that it cannot make again,
and the tasks of one that dies simply run elsewhere.
"""

import functools
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from calib.runtime.errors import ClusterError, InputError, OptionError, SearcherError
from calib.runtime.notices import log
from calib.runtime.version import VERSION
from searcher.database.opening import Database, blast_file, checksum_of, is_packed, open_database, packed_of
from searcher.pipeline.plan import Job, Plan
from searcher.pipeline.workers import UNIT_CELLS, Workers

CONNECT_SECONDS = 10
MOST_UNITS = 32  # of a local thread, in one task: a few seconds
ASK_VERSION = "__import__('searcher').__version__"  # as text, since another version may lack any function of ours

_opening = threading.Lock()


class _Brief(NamedTuple):
    """What a worker makes its job of. It travels as a plain tuple, which any version can read."""

    version: str
    database_path: str
    database_checksum: int
    pickled_plan: bytes


@functools.lru_cache(maxsize=2)
def _job(brief: bytes) -> Job:
    version, path, checksum, plan = pickle.loads(brief)
    if version != VERSION:
        raise ClusterError(f"a worker has searcher {VERSION}, and the client has {version}")
    try:
        database = open_database(path) if is_packed(path) or blast_file(path) else None
    except InputError as error:
        raise ClusterError(f"a worker cannot use the database: {error}") from None
    if database is None:
        raise ClusterError(f"a worker cannot see {path}; put the database on a file system that all workers share")
    if checksum_of(database) != checksum:
        raise ClusterError(f"a worker sees another database than the client does at {path}")
    return Job.of(pickle.loads(plan), packed_of(database))


def _run(brief: bytes, function: Callable[..., Any], arguments: bytes) -> Any:
    with _opening:
        job = _job(brief)
    return function(job, *pickle.loads(arguments))


def _check_versions(client: Any) -> None:
    for worker, version in client.run(eval, ASK_VERSION, {}, on_error="return").items():
        if version != VERSION and not isinstance(version, OSError):  # a worker that just died is no matter
            found = f"searcher {version}" if isinstance(version, str) else "no working searcher"
            raise ClusterError(f"the worker at {worker} has {found}, and the client has {VERSION}")


def _connected(cluster: Any) -> Any:
    """Makes a client of our own, for an address or a cluster object."""
    import distributed

    address = cluster if isinstance(cluster, str) else getattr(cluster, "scheduler_address", None)
    if not isinstance(address, str):
        raise ClusterError(
            f"client must be a Dask client, a cluster or an address, not of type {type(cluster).__name__}"
        )
    try:
        return distributed.Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ClusterError(f"cannot reach a Dask scheduler at {address}: {_one_line(error)}") from None


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__


@contextmanager
def _as_cluster_error(client: Any) -> Iterator[None]:
    """Guards calls to the client. Without its scheduler it raises anything from OSError to AttributeError."""
    from distributed import CancelledError

    if client.status != "running":
        raise ClusterError("the Dask client is closed, or has lost its scheduler")
    try:
        yield
    except (SearcherError, MemoryError):
        raise
    except (Exception, CancelledError) as error:
        raise ClusterError(f"the cluster failed: {_one_line(error)}") from None


@contextmanager
def cluster_workers(client: Any, plan: Plan, database: Database) -> Iterator[Workers]:
    """`client` is a Dask client, which stays open, a cluster object, or a scheduler's address."""
    try:
        import distributed
    except ImportError:
        raise ClusterError('a cluster needs Dask; install searcher with its extra: pip install ".[cluster]"') from None
    if database.path is None:
        raise OptionError("a cluster searches one BLAST database or a packed database; make one with `searcher makedb`")
    brief = pickle.dumps(tuple(_Brief(VERSION, database.path, checksum_of(database), pickle.dumps(plan))))
    with ExitStack() as stack:
        if not isinstance(client, distributed.Client):
            client = stack.enter_context(_connected(client))
        if client.asynchronous:
            raise ClusterError("the Dask client is asynchronous, and a search needs one that is not")
        with _as_cluster_error(client):
            if not client.nthreads():
                log.info("waiting for the cluster's first worker")
                # An adaptive cluster starts workers only when it has a task.
                client.submit(int, pure=False).result()
            _check_versions(client)

        def submit(function: Callable[..., Any], *args: Any) -> Any:
            # Pickled here, so that Dask does not walk through the arguments in search of its own futures.
            arguments = pickle.dumps(args)
            with _as_cluster_error(client):
                return _Task(client.submit(_run, brief, function, arguments, pure=False))

        @functools.lru_cache(maxsize=1)
        def counted(period: float) -> int:
            with _as_cluster_error(client):
                return max(sum(client.nthreads().values()), 1)

        def n_threads() -> int:
            """The threads are counted again every few seconds, since a queueing system starts workers one by one."""
            return counted(time.monotonic() // 5)

        # A task costs the one client and scheduler some 20 ms, so a larger cluster gets larger ones.
        yield Workers(submit, n_threads, lambda: min(2 * n_threads(), MOST_UNITS) * UNIT_CELLS, cuts_per_thread=1)


class _Task:
    """A Dask future whose failures are ours."""

    def __init__(self, future: Any) -> None:
        self._future = future

    def result(self) -> Any:
        import distributed

        try:
            return self._future.result()
        except SearcherError:
            raise
        except (Exception, distributed.CancelledError) as error:
            is_lost = self._future.client.status != "running"
            if is_lost or isinstance(error, distributed.KilledWorker | distributed.CancelledError | OSError):
                raise ClusterError(f"the cluster failed: {_one_line(error)}") from None
            raise
