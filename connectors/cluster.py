"""Run independent tasks in this process or on a Dask cluster, with the same results."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import partial
from logging.handlers import QueueHandler
from queue import SimpleQueue
from threading import get_ident
from typing import TYPE_CHECKING, Self, TypeVar

from connectors.errors import EngineError, InputError, missing_extra

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 15
_MOST_LOCAL_WORKERS = 8
_BYTES_PER_WORKER = 2 * 10**9


def map_tasks(function: Callable[[Task], Result], tasks: Iterable[Task], cluster: str | None) -> Generator[Result]:
    """Yield `function(task)` for each task, in order.

    `cluster` is None for this process, "local" for worker processes on this machine, or a Dask scheduler's address.
    A task whose worker dies runs again, even if it had finished, so it must be safe to repeat. A task's exception is
    raised here, and its warnings are logged here. Workers elsewhere see only absolute paths on a shared disk.

    >>> list(map_tasks(abs, [-1, 2], None))
    [1, 2]
    """
    if cluster is None:
        yield from map(function, tasks)
        return
    workers = Workers(cluster, len(tasks := list(tasks)))
    if tasks:
        with workers:
            yield from workers.map(function, tasks)


class Workers:
    """A cluster that stays open for several rounds of tasks. A local one has `most` workers at most."""

    def __init__(self, cluster: str, most: int = _MOST_LOCAL_WORKERS) -> None:
        try:
            import distributed  # noqa: F401
        except ImportError as error:
            raise missing_extra("--cluster", "cluster") from error
        self._cluster, self._most = cluster, most

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            local = self._cluster.lower() == "local"
            self._client = _start_local(stack, self._most) if local else _connect(stack, self._cluster)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def __len__(self) -> int:
        return max(1, len(self._client.nthreads()))

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Generator[Result]:
        """As `map_tasks`."""
        from distributed import KilledWorker

        from connectors.tables.words import known_words

        client, cluster = self._client, self._cluster
        # Inside a partial, Dask cannot mistake a task's tuples and strings for parts of its own graph.
        pending = [
            client.submit(partial(_with_warnings, function, task, known_words()), pure=False, priority=-number)
            for number, task in enumerate(tasks)
        ]
        while pending:
            try:
                result, warnings = pending.pop(0).result()
            except KilledWorker as error:
                raise EngineError(
                    "One task killed each worker that tried it, most likely by running out of memory. "
                    "Give the workers more memory, or leave out --cluster."
                ) from error
            except CancelledError as error:
                raise EngineError(f"The cluster '{cluster}' went away. Start it, and run this again.") from error
            for record in warnings:
                logging.getLogger(record.name).handle(record)
            yield result


def _start_local(stack: ExitStack, tasks: int) -> Client:
    import psutil
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    # Dask's two figures respect a container's limits, and psutil's does not.
    memory = min(MEMORY_LIMIT, psutil.virtual_memory().available)
    workers = max(1, min(tasks, CPU_COUNT, memory // _BYTES_PER_WORKER, _MOST_LOCAL_WORKERS))
    threads = os.environ.get("POLARS_MAX_THREADS", str(max(1, CPU_COUNT // workers)))
    local = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # With no dashboard the scheduler still serves a few pages, by default on every interface.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
        env={"POLARS_MAX_THREADS": threads},
    )
    return stack.enter_context(Client(stack.enter_context(local), set_as_default=False))


def _connect(stack: ExitStack, address: str) -> Client:
    from distributed import Client

    try:
        client = stack.enter_context(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at '{address}'. Give --cluster its address, as tcp://HOST:8786, or 'local'."
        ) from error
    if not client.nthreads():
        logging.getLogger(__name__).warning("The cluster at %s has no workers yet. Waiting for one.", address)
    return client


def _with_warnings(
    function: Callable[[Task], Result], task: Task, words: list[str]
) -> tuple[Result, list[logging.LogRecord]]:
    from connectors.tables.words import word_values

    word_values(words)  # The task's frames hold only the hashes of the words among their numbers.
    records: SimpleQueue[logging.LogRecord] = SimpleQueue()
    handler, thread = QueueHandler(records), get_ident()
    handler.addFilter(lambda record: record.thread == thread)
    logging.getLogger().addHandler(handler)
    try:
        return function(task), [records.get() for _ in range(records.qsize())]
    finally:
        logging.getLogger().removeHandler(handler)
