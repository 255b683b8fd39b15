from datetime import date

import polars as pl
from polars.testing import assert_frame_equal

import engine
from engine.store.tapes import TapeHistory
from tests.commands.live.clients import create, send
from tests.commands.live.events import QUICK
from tests.tapes import flags, scores, small_tape

ROWS, SETTINGS = small_tape()
ROWS = ROWS.filter(pl.col("period") < date(1999, 12, 1))


def replayed(cli, source, out):
    assert (
        cli("run", source, *flags(SETTINGS), *QUICK, "--min-defaults", 5, "--horizon", 4, "--out", out).exit_code == 0
    )
    return engine.open_run(out)


def assert_same(live, replay):
    assert replay.scores["pd"].count() > 100
    assert_frame_equal(scores(live), scores(replay), rel_tol=1e-9)
    assert TapeHistory.of(live.folder).counts == TapeHistory.of(replay.folder).counts


def test_published_snapshots_give_the_scores_of_a_replay(broker, cli, topic, fresh, tmp_path):
    (tape := tmp_path / "tape").mkdir()
    for (period,), rows in ROWS.filter(pl.col("balance").hash() % 20 > 0).group_by("period"):
        restated = (
            ROWS.filter(period=date(1999, 5, 31))
            .head(40 * (period.month == 6))
            .with_columns(days_past_due=pl.lit(90, pl.Int16))
        )
        pl.concat([rows, rows.head(3), restated.filter(pl.col("balance").hash() % 20 > 0)]).write_parquet(
            tape / f"{period}.parquet"
        )
    replay = replayed(cli, tape, tmp_path / "replay")
    assert TapeHistory.of(replay.folder).counts["restated"]
    for dates in (["--as-of", "1999-07-31"], ["--since", "1999-08-01"]):
        result = cli("publish", tape, broker.url(topic), *flags(SETTINGS), "--partitions", 3, *dates)
        assert result.exit_code == 0, result.stderr
        live = fresh(topic, "live", "--min-defaults", 5, "--horizon", 4)
    assert_same(engine.open_run(live.out), replay)


def test_rows_of_a_lenders_own_tape_wait_for_their_month_across_a_restart(broker, cli, topic, fresh, tmp_path):
    rows = ROWS.drop("borrowers")  # Digits in a row of a table are numbers.
    rows.write_parquet(tmp_path / "tape.parquet")
    lines = [line.encode() for line in rows.write_ndjson().splitlines()]
    own = (*flags(SETTINGS), "--min-defaults", 5, "--horizon", 4)
    create(broker, topic)
    send(broker, topic, lines[:5_000])
    assert "Snapshots held until" in fresh(topic, "live", *own).stderr
    send(broker, topic, lines[5_000:])
    send(broker, topic, [line.replace(b"1999-11-30", b"1999-12-31") for line in lines[-200:]])
    live = fresh(topic, "live", *own)
    assert_same(engine.open_run(live.out), replayed(cli, tmp_path / "tape.parquet", tmp_path / "replay"))
