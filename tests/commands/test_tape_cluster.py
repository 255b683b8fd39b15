import os
import signal
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import engine
from connectors import cluster
from connectors.errors import EngineError, InputError
from engine.commands.run import tape_replay
from engine.store.tapes import TapeHistory
from tests.tapes import by_hand, small_tape

distributed = pytest.importorskip("distributed")

ROWS, TAPE = small_tape()
ROWS = ROWS.filter(pl.col("period") < date(2000, 4, 1)).with_columns(
    credit_score=pl.when(pl.col("ltv") % 7 == 0).then(pl.lit("NO HIT")).otherwise(pl.col("credit_score").cast(str)),
    weight=1.0 + pl.col("dti").fill_null(0) % 3,
)
SETTINGS = TAPE | {"behavioural": True, "horizon": 4, "every": 4, "min_defaults": 10, "report": False}


@pytest.fixture(scope="module")
def workers():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as own:
        yield own


def test_a_cluster_whose_worker_is_killed_gives_what_one_machine_does(workers, tmp_path, monkeypatch):
    contradicting = ROWS.sample(20, seed=0).with_columns(pl.col("balance") + 1)
    pl.concat([ROWS.sample(fraction=0.98, seed=0), contradicting]).write_csv(tape := tmp_path / "tape.csv")
    alone = engine.run(tape, **SETTINGS, out=tmp_path / "alone")
    killed = []

    def trouble(label, done):
        if label == "1999-12":
            assert all(worker.has_what for worker in workers.scheduler.workers.values())
            killed.append(workers.workers[0].pid)
            os.kill(killed[0], signal.SIGKILL)
        if label == "2000-01":
            monkeypatch.setattr(tape_replay, "_CHECKPOINT_SECONDS", 0)
        if label == "2000-03":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        engine.run(tape, **SETTINGS, cluster=workers.scheduler_address, progress=trouble, out=tmp_path / "shared")
    assert killed and engine.open_run(tmp_path / "shared").behaviour["date"].max() == date(2000, 2, 29)
    shared = engine.run(tape, **SETTINGS, out=tmp_path / "shared")

    assert alone.rejected.height and alone.behaviour["model"].n_unique() > 2
    for table in ("behaviour", "scores", "loans", "decisions", "rejected"):
        assert_frame_equal(getattr(shared, table), getattr(alone, table), check_exact=True)
    assert_frame_equal(*(TapeHistory.of(each.folder).scan().sort("date", "loan") for each in (shared, alone)))
    for key in ("tape", "rolls", "behaviour", "totals"):
        assert shared._reader.manifest[key] == alone._reader.manifest[key]
    models = [sorted((each.folder / "behavioural-model/models").iterdir()) for each in (shared, alone)]
    assert [path.read_bytes() for path in models[0]] == [path.read_bytes() for path in models[1]]


def test_a_change_leaves_the_earlier_value_for_the_tasks_that_still_need_it(workers):
    with cluster.Workers(workers.scheduler_address) as own:
        lists = own.hold([[0], [1]])
        before = lists.derived(lambda value: value)
        assert before.values() == [[0], [1]]
        for number in range(8):
            assert lists.change(list.append, [(number,), (number,)]) == [None, None]
        assert (before.values(), lists.derived(sum).values()) == ([[0], [1]], [28, 29])


def test_a_worker_whose_polars_hashes_otherwise_is_refused(workers, monkeypatch):
    monkeypatch.setattr(cluster, "_text_hash", lambda: 0)
    with pytest.raises(EngineError, match="same version"):
        engine.run(ROWS, **TAPE, cluster=workers.scheduler_address)


def test_a_table_of_loans_is_not_shared_out():
    with pytest.raises(InputError, match="no tape"):
        engine.run(by_hand(ROWS), cluster="local")
