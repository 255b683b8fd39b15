"""Work that is done in this process or on a Dask cluster, with the same results."""

from __future__ import annotations

import logging
import os
import pickle
import tempfile
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from copy import deepcopy
from functools import partial
from logging.handlers import QueueHandler
from queue import SimpleQueue
from threading import get_ident
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from connectors.errors import EngineError, InputError, missing_extra

if TYPE_CHECKING:
    from distributed import Client, Future

Task = TypeVar("Task")
Result = TypeVar("Result")
Value = TypeVar("Value")
#: What a worker returns: a result, and the warnings that were logged on the way.
Warned = tuple[Result, list[logging.LogRecord]]

CONNECT_SECONDS = 15
_MOST_LOCAL_WORKERS = 8
_BYTES_PER_WORKER = 2 * 10**9
_CHANGES_KEPT = 6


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
        import dask

        with ExitStack() as stack:
            # Data travels with its task on purpose: only then can the scheduler run the task again.
            stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}))
            local = self._cluster.lower() == "local"
            self._client = _start_local(stack, self._most) if local else _connect(stack, self._cluster)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    @property
    def threads(self) -> int:
        """How many tasks it runs at once; one while it has no workers."""
        return max(1, sum(self._client.nthreads().values()))

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Generator[Result]:
        """As `map_tasks`."""
        from connectors.tables.words import known_words

        # Inside a partial, Dask cannot mistake a task's tuples and strings for parts of its own graph.
        pending = [
            self._client.submit(partial(_with_warnings, function, task, known_words()), pure=False, priority=-number)
            for number, task in enumerate(tasks)
        ]
        while pending:
            yield self._result(pending.pop(0))

    def hold(self, values: Sequence[Value]) -> Held[Value]:
        """Spread these over the workers, and leave them there."""
        return _HeldByWorkers(self, self._spread(values))

    def _spread(self, values: Sequence[Any]) -> list[Future]:
        places = [[address] for address, threads in sorted(self._client.nthreads().items()) for _ in range(threads)]
        return [
            self._submit(_given, (value,), None, places[at % len(places)] if places else None)
            for at, value in enumerate(values)
        ]

    def _submit(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], held: Future | None, at: list[str] | None = None
    ) -> Future:
        import cloudpickle

        from connectors.tables.words import known_words

        # As bytes, which the scheduler keeps and passes on without opening them.
        work = cloudpickle.dumps((function, arguments, known_words(), _text_hash()))
        return self._client.submit(_applied, work, held, pure=False, workers=at, allow_other_workers=bool(at))

    def _result(self, future: Future) -> Any:
        from distributed import KilledWorker

        try:
            result, warnings = future.result()
        except KilledWorker as error:
            raise EngineError(
                "One task killed each worker that tried it, most likely by running out of memory. "
                "Give the workers more memory, or leave out --cluster."
            ) from error
        except CancelledError as error:
            raise EngineError(f"The cluster '{self._cluster}' went away. Start it, and run this again.") from error
        for record in warnings:
            logging.getLogger(record.name).handle(record)
        return result


class Held(Generic[Value]):
    """Values that are worked on where they lie: here in this process, or on a cluster by `Workers.hold`.

    >>> lists = Held([[3, 1], [2]])
    >>> lists.change(list.pop, [(0,), (0,)]), lists.derived(len).values()
    ([3, 2], [1, 0])
    """

    def __init__(self, values: list[Value]) -> None:
        self._values = values

    def change(self, method: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> list[Result]:
        """Call the method of each value with its own arguments."""
        return [method(value, *own) for value, own in zip(self._values, arguments, strict=True)]

    def derived(self, function: Callable[..., Result], *arguments: Any) -> Held[Result]:
        """What a function that changes nothing makes of each value. It lies beside that value."""
        return Held([function(value, *arguments) for value in self._values])

    def values(self) -> list[Value]:
        return self._values


class _HeldByWorkers(Held[Value]):
    """A change is made to a copy, so Dask can make a dead worker's value again from the changes that led to it.

    The scheduler keeps their arguments for that. Every few changes the values are fetched and sent anew, to free them.
    """

    def __init__(self, workers: Workers, futures: list[Future]) -> None:
        self._workers, self._futures, self._changes = workers, futures, 0

    def change(self, method: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> list[Result]:
        workers = self._workers
        if self._changes == _CHANGES_KEPT:
            self._futures, self._changes = workers._spread(self.values()), 0
        pairs = zip(self._futures, arguments, strict=True)
        changed = [workers._submit(_changed_copy, (method, own), future) for future, own in pairs]
        self._futures = [workers._client.submit(_value_of, each, pure=False) for each in changed]
        self._changes += 1
        return list(map(workers._result, [workers._client.submit(_result_of, each, pure=False) for each in changed]))

    def derived(self, function: Callable[..., Result], *arguments: Any) -> Held[Result]:
        futures = [self._workers._submit(function, arguments, each) for each in self._futures]
        return _HeldByWorkers(self._workers, futures)

    def values(self) -> list[Value]:
        return list(map(self._workers._result, self._futures))


def _applied(work: bytes, held: Warned[Any] | None) -> Warned[Any]:
    function, arguments, words, text_hash = pickle.loads(work)
    if text_hash != _text_hash():
        raise EngineError("A worker's polars is not this machine's. Install the same version on each, and run again.")
    return _with_warnings(lambda value: function(value, *arguments), held and held[0], words)


def _text_hash() -> int:
    """Loans are found by polars' hash of their ids, which may differ from one version to the next."""
    import polars as pl

    return pl.Series(["an id that is longer than most"]).hash(1).item()


def _given(_: None, value: Value) -> Value:
    return value


def _changed_copy(value: Value, method: Callable[..., Result], arguments: tuple[Any, ...]) -> tuple[Value, Result]:
    value = deepcopy(value)
    return value, method(value, *arguments)


def _value_of(changed: Warned[tuple[Value, Any]]) -> Warned[Value]:
    return changed[0][0], []


def _result_of(changed: Warned[tuple[Any, Result]]) -> Warned[Result]:
    return changed[0][1], changed[1]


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


def _with_warnings(function: Callable[[Task], Result], task: Task, words: list[str]) -> Warned[Result]:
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
