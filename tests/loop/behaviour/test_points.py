import numpy as np
import polars as pl
import pytest

import engine
import replay
from engine.loop.behaviour.points import quick_scores
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import Groups, Intervals


@pytest.mark.parametrize("seed", range(5))
def test_quick_scores_are_the_tables_own_however_the_values_lie(seed):
    rng, rows, columns, characteristics = np.random.default_rng(seed), 20_000, [], []
    spans = {
        pl.Int8: 127,
        pl.UInt8: 255,
        pl.Int16: 32_767,
        pl.Int32: 2**23,
        pl.Int64: 2**40,
        pl.Float32: 9,
        pl.Float64: 9,
    }
    for number, (dtype, span) in enumerate([*spans.items()] * 2):
        values = rng.uniform(-span * dtype.is_signed_integer(), span + 1, rows) * (
            rng.random(rows) < rng.choice([0.1, 1])
        )
        column = (
            pl.Series(f"x{number}", values)
            .cast(dtype)
            .set(pl.Series(rng.random(rows) < rng.choice([0, 0.1, 0.9])), None)
        )
        cuts = tuple(sorted({float(f"{each:.7g}") for each in column.drop_nulls().sample(4, seed=seed)}))
        bins = Intervals(cuts, (0.0,) * (number % 2))
        columns.append(pl.concat([column[:7_001], column[7_001:]], rechunk=False))
        characteristics.append(Characteristic(column.name, bins, rng.normal(0, 20, len(bins)).round(2)))
    features, table = pl.DataFrame(columns)[3:], PointsTable(500.0, tuple(characteristics), Scaling())
    assert quick_scores(table, features, lambda own: own).tolist() == table.score(features).tolist()


@pytest.mark.parametrize("dtype", [pl.Int8, pl.Int16, pl.Int64, pl.Float32, pl.Float64, pl.String])
@pytest.mark.parametrize("missing", [[], [None]])
def test_quick_scores_are_the_tables_own_in_every_type(dtype, missing):
    numbers = pl.Series("x", [*np.arange(-400, 400) / 20, *missing])
    levels = pl.Series("kind", ["a", "b", "new", None], pl.Categorical).sample(
        len(numbers), with_replacement=True, seed=0
    )
    features = pl.DataFrame([numbers.cast(dtype), levels])
    characteristics = (
        Characteristic("x", Intervals((-3.0, 0.45, 7.0), (-1.0,)), np.arange(6.0)),
        Characteristic("kind", Groups((("a",), ("b",))), 10 * np.arange(4.0)),
    )
    table = PointsTable(500.0, characteristics, Scaling())
    assert quick_scores(table, features, lambda own: own).tolist() == table.score(features).tolist()


def test_pds_match_the_true_ones_in_each_arrears_state():
    tape = replay.simulate_tape(8_000, 3, "stable", years=2, default_rate=0.1, horizon=6)
    rows = tape.rows.select(*tape.rows.columns[:8], "ltv", "dti")
    run = engine.run(rows, **tape.settings, behavioural=True, horizon=6, start="2000-03", detectors="none")
    truth = tape.truth.rename({"period": "date"}).with_columns(tape.rows["days_past_due"])
    means = run.behaviour.join(truth, ["loan_id", "date"]).group_by("days_past_due").agg(pl.mean("pd", "true_pd"))
    assert means.height == 3
    assert means["pd"].to_list() == pytest.approx(means["true_pd"].to_list(), rel=0.12)
