from polars.testing import assert_frame_equal

import engine
from tests.commands.live.events import QUICK
from tests.commands.live.test_snapshots import ROWS, SETTINGS
from tests.tapes import flags

OWN = ("--min-defaults", 5, "--horizon", 4, "--behavioural")


def test_snapshots_give_the_behavioural_scores_of_a_file_across_a_restart(broker, cli, topic, fresh, tmp_path):
    ROWS.write_parquet(tape := tmp_path / "tape.parquet")
    assert cli("run", tape, *flags(SETTINGS), *QUICK, *OWN, "--out", tmp_path / "replay").exit_code == 0
    for dates in (["--as-of", "1999-08-31"], ["--since", "1999-09-01"]):
        assert cli("publish", tape, broker.url(topic), *flags(SETTINGS), "--partitions", 3, *dates).exit_code == 0
        live = fresh(topic, "live", *OWN)
    replay = engine.open_run(tmp_path / "replay").behaviour
    assert replay["pd"].count() > 1_000
    assert_frame_equal(engine.open_run(live.out).behaviour, replay, rel_tol=1e-9)
