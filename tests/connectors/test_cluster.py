import logging
import os
import socket
import sys

import pytest

from connectors import cluster
from connectors.cluster import map_tasks
from connectors.errors import EngineError, InputError


def test_without_a_cluster_tasks_run_here_and_only_when_asked_for():
    seen = []
    results = map_tasks(lambda task: seen.append(task) or os.getpid(), "ab", None)
    assert (next(results), seen) == (os.getpid(), ["a"])


def test_a_local_cluster_keeps_to_loopback_and_passes_on_results_warnings_and_errors(caplog):
    pytest.importorskip("distributed")
    import psutil

    def work(task):
        if task == "bad":
            raise InputError("No good.")
        logging.getLogger("engine.test").warning("Saw %s.", task[1])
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
