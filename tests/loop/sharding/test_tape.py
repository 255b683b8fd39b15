"""However a tape's loans are shared out, each period and the stored state are those of one shard."""

from datetime import date
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from connectors.cluster import Held
from engine.commands.sources import open_source
from engine.core.settings.run import RunSettings
from engine.loop.behaviour.sample import RowSample
from engine.loop.sharding.shard import Shard
from engine.loop.sharding.tape import ShardedTape
from engine.loop.tape.book import Rules
from engine.loop.tape.period import Calendar


def untidy_files(folder, seed):
    """So few loans that a shard often has none, with gaps, repeats, contradictions, restated rows and dates ahead."""
    rng, rows = np.random.default_rng(seed), []
    for loan in range(14):
        first, ahead = int(rng.integers(1, 5)), rng.choice([None, None, None, "2020-06-15"])
        made = date(2020 - int(rng.random() < 0.2), first, 3)
        for month in range(first, int(rng.integers(first + 1, 11))):
            for copy in range(rng.choice([0, 1, 1, 1, 1, 1, 2])):
                own = {"loan_id": f"L{loan}", "originated": made, "day": date(2020, month, int(rng.choice([20, 28])))}
                own |= {"behind": rng.choice([*"00001234", "XX"]), "owed": rng.choice([0.0, 50.0, 80.0]), "ltv": loan}
                own |= {"status": rng.choice(["open"] * 12 + ["paid", "sold"]), "defaulted": ahead}
                own |= {"lgd": rng.choice([None] * 8 + [0.4]), "file": month + copy * int(rng.random() < 0.5)}
                rows.append(own)
    for (month,), own in pl.DataFrame(rows, infer_schema_length=None).partition_by("file", as_dict=True).items():
        own.drop("file").write_csv(folder / f"{month}.csv")


def same(left, right):
    if left.height or right.height:
        by = [name for name in ("loan", "month", "loan_id") if name in left]
        left, right = (each.drop(column.name for column in each if not column.count()) for each in (left, right))
        left, right = (each.sort(by) if "loan" in by else each for each in (left, right))
        assert_frame_equal(left, right, check_column_order=False, check_exact=True)


@pytest.mark.parametrize("seed", range(4))
def test_shards_that_change_in_number_give_what_one_gives(tmp_path, seed):
    untidy_files(tmp_path, seed)
    flags = {"period": "day", "arrears": "behind", "arrears_unit": "months", "balance": "owed", "max_rejected": 1}
    settings = RunSettings.load(**flags, status="status", closed_status="paid", censored_status="sold")

    def tape(shards, stored):
        workers = SimpleNamespace(threads=shards, hold=Held)
        return ShardedTape(lambda: Shard(Rules.of(settings), RowSample(3, 0)), stored, workers)

    one, many, calendar, drawn = tape(1, {}), tape(5, {}), Calendar(), 0
    for month, rows in open_source(tmp_path, settings).periods.months():
        ours, theirs = (each.close(calendar, month, rows, date.max) for each in (one, many))
        calendar = ours.calendar
        assert (theirs.calendar, theirs.counts) == (calendar, ours.counts)
        assert (theirs.rolls.moves == ours.rolls.moves).all() and (theirs.rolls.cures == ours.rolls.cures).all()
        assert (theirs.candidates == ours.candidates).all()
        same(ours.period.snapshots, theirs.period.snapshots)
        same(ours.period.absent, theirs.period.absent)
        samples = [each.draw(np.array([0.7, 1, 1, 1])) for each in (one, many)]
        drawn += samples[0].loans.height
        for left, right in (samples, (ours.period.events, theirs.period.events)):
            assert [*left.rejected] == [*right.rejected]
            for name in ("loans", "features", "outcomes"):
                same(getattr(left, name), getattr(right, name))
        stored = many.frames()
        for name, frame in one.frames().items():
            same(frame, stored[name])
        if month.month % 3 == 0:
            many = tape(month.month // 3 + 1, stored)
    assert drawn > 10
