import logging
import os
import socket
import sys
from types import SimpleNamespace

import polars as pl
import pytest

from connectors import cluster
from connectors.cluster import map_tasks
from connectors.errors import EngineError, InputError
from connectors.tables.words import as_words, rows_as_given


def test_without_a_cluster_tasks_run_here_and_only_when_asked_for():
    seen = []
    results = map_tasks(lambda task: seen.append(task) or os.getpid(), "ab", None)
    assert (next(results), seen) == (os.getpid(), ["a"])


def test_a_local_cluster_keeps_to_loopback_and_passes_on_results_warnings_and_errors(caplog):
    pytest.importorskip("distributed")
    import psutil

    worded = as_words(pl.Series("bureau", ["THIN FILE"])).to_frame()

    def work(task):
        if task == "bad":
            raise InputError("No good.")
        logging.getLogger("engine.test").warning("Saw %s.", task[1])
        assert rows_as_given(worded) == [{"bureau": "THIN FILE"}]
        return task, os.getpid()

    def listening():
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return {c.laddr for process in family for c in process.net_connections() if c.status == "LISTEN"}

    before = listening()
    tasks = [(len, f"task {number}") for number in range(6)]  # to Dask, such a tuple looks like a call
    results = map_tasks(work, [*tasks, "bad"], "local")
    done = [next(results) for _ in tasks]
    assert {address.ip for address in listening() - before} == {"127.0.0.1"}
    with pytest.raises(InputError, match="No good"):
        next(results)
    assert [task for task, _ in done] == tasks
    assert os.getpid() not in {pid for _, pid in done}
    assert [r.getMessage() for r in caplog.records if r.name == "engine.test"] == [f"Saw {t[1]}." for t in tasks]
    assert listening() <= before


@pytest.mark.parametrize(
    ("tasks", "cores", "allowed", "free", "workers"),
    [(20, 1, 64, 64, 1), (3, 16, 64, 64, 3), (20, 16, 64, 64, 8), (20, 16, 5, 64, 2), (20, 16, 64, 1, 1)],
)
def test_local_workers_fit_the_tasks_cores_and_gigabytes(monkeypatch, tasks, cores, allowed, free, workers):
    pytest.importorskip("distributed")

    def refuse(n_workers, **_):
        raise EngineError(f"Asked for {n_workers}.")

    monkeypatch.setattr("distributed.LocalCluster", refuse)
    monkeypatch.setattr("dask.system.CPU_COUNT", cores)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", allowed * 10**9)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=free * 10**9))
    with pytest.raises(EngineError, match=f"Asked for {workers}"):
        list(map_tasks(abs, range(tasks), "local"))


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot reach a Dask scheduler at '{address}'"):
            list(map_tasks(abs, [1], address))


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(EngineError, match="'cluster' extra"):
        list(map_tasks(abs, [1], "local"))
