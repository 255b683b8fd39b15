"""What a run makes of its features' values: words among numbers, single precision, and rows that come later."""

import json
from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import engine
from connectors.errors import InputError

END = date(2017, 12, 31)
RUN = {"policy": "ltm", "horizon": 6, "window": 6, "as_of": END, "detectors": "none", "report": False}


@cache
def book():
    """As text, by date. A loan with no hit has eight times the odds of default of one with none given."""
    random, size = np.random.default_rng(0), 4_000
    day = np.datetime64("2014-01-01") + np.sort(random.integers(0, 3 * 365, size))
    bureau, rate = random.integers(550, 750, size), random.integers(1, 10, size) / 20
    kind = random.choice(["", "NO HIT", ".A", "number"], size, p=[0.06, 0.1, 0.06, 0.78])
    owner, zone = random.random(size) < 0.5, random.integers(1, 5, size)
    risk = np.select([kind == "NO HIT", kind == ".A", kind == ""], [1.6, -1, -0.5], (650 - bureau) / 70)
    bad = random.logistic(size=size) < risk + 4 * rate - owner + zone / 3 - 3.3
    return pl.DataFrame(
        {
            "loan_id": [f"L{row}" for row in range(size)],
            "originated": day,
            "defaulted": np.where(bad, day + random.integers(40, 170, size), np.datetime64("NaT")),
            "bureau": np.where(kind == "number", bureau.astype(str), kind),
            "rate": rate.astype(str),
            "owner": np.where(owner, "Y", "N"),
            "zone": np.char.add("0", zone.astype(str)),
        }
    ).with_columns(pl.col("bureau").replace("", None))


def saved(loans, folder):
    loans.write_csv(folder / "loans.csv")
    return folder / "loans.csv"


def scores(run):
    return run.scores.select("loan_id", "originated", "pd").sort("loan_id")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("words")
    return engine.run(saved(book(), folder), out=folder / "run", **RUN)


@pytest.mark.parametrize(
    "own",
    [
        {},
        {"policy": "hybrid", "every": 12},
        {"policy": "static", "start": "2016-07", "window": 24, "learner": "logistic"},
        {"policy": "static", "start": "2016-07", "window": 24, "learner": "lightgbm"},
    ],
    ids=["scorecard", "hybrid", "logistic", "lightgbm"],
)
def test_every_model_tells_a_word_from_a_missing_value(own, tmp_path, cli, caplog):
    run = engine.run(saved(book(), tmp_path), out=tmp_path / "run", **RUN | own)
    assert run.loans["defaulted"].count() == book()["defaulted"].count()
    assert caplog.text.count("holds words among its numbers") == 1

    model, loan = engine.load_model(run.folder), {"rate": 0.25, "owner": "Y", "zone": "02"}
    no_hit, missing, new = (model.score_one(loan | {"bureau": each}) for each in ("NO HIT", None, "REFER"))
    assert no_hit["pd"] > 2.5 * missing["pd"] and no_hit["reason_1"] == "bureau is NO HIT" and not no_hit["unseen"]
    assert (new["pd"], new["unseen"]) == (missing["pd"], "bureau")
    assert "NO HIT" in model.card["profile"]["bureau"]["words"]

    last = book().filter(bureau="NO HIT")["loan_id"][-1]
    explained = json.loads(cli("explain", run.folder, last, "--json").stdout)
    assert explained["reproduced"] and explained["features"]["bureau"] == explained["points"][0]["value"] == "NO HIT"


def test_the_table_and_its_exports_show_the_words(whole, cli):
    table = engine.Scorecard.load(whole.folder / "models" / f"{whole.champion}.json").table_.filter(feature="bureau")
    assert table["bin"].to_list()[-3:] == ["special .A", "special NO HIT", "missing"]
    points = table["points"][-2]
    assert f"bureau,word,,,,NO HIT,{points}," in cli("export", whole.folder, "--format", "csv").stdout
    document = json.loads(cli("export", whole.folder, "--format", "json").stdout)
    bins = next(each["bins"] for each in document["characteristics"] if each["feature"] == "bureau")
    assert {"type": "word", "level": "NO HIT", "points": points} in bins and document["version"] == 2


def test_the_ledger_holds_the_words_as_text_and_a_run_goes_on_from_it(whole, tmp_path):
    stored = pl.read_parquet(next((whole.folder / "ledger").glob("loans-*")))
    assert (stored["word:bureau"] == "NO HIT").sum() == (book()["bureau"] == "NO HIT").sum()
    path = saved(book(), tmp_path)
    engine.run(path, out=tmp_path / "first", **RUN | {"as_of": "2015-12"})
    assert_frame_equal(
        scores(engine.run(path, warm_start=tmp_path / "first", out=tmp_path / "on", **RUN)), scores(whole)
    )


def test_a_frame_with_single_precision_gives_the_files_scores(whole):
    assert_frame_equal(scores(engine.run(book().cast({"rate": pl.Float32}), **RUN)), scores(whole))


CHANGES = st.sampled_from(["0635", "12345678901234567890", "NO HIT", "6,5", "1.5", "yes", "maybe", "2015-01-01", None])


@given(
    row=st.integers(1_500, 3_999),
    change=st.none()
    | st.tuples(st.sampled_from(["bureau", "rate", "owner", "zone"]), CHANGES, st.sampled_from([1, 3, 5_000])),
    backwards=st.booleans(),
)
@example(row=3_999, change=("bureau", "0635", 5_000), backwards=True)
@example(row=2_000, change=("zone", "1.5", 1), backwards=False)
@settings(max_examples=6, derandomize=True)
def test_later_rows_move_no_earlier_score(whole, tmp_path_factory, row, change, backwards):
    day = book()["originated"][row]
    later = pl.col("originated") >= day
    if change:
        name, value, step = change
        chosen = later & ((pl.len() - 1 - pl.int_range(pl.len())) % step == 0)
        loans = book().with_columns(pl.when(chosen).then(pl.lit(value, pl.String)).otherwise(name).alias(name))
    else:
        loans = book().filter(~later)
    path = saved(loans.reverse() if backwards else loans, tmp_path_factory.mktemp("later"))
    run = engine.run(path, **RUN | {"as_of": day, "max_rejected": 1})
    earlier = scores(whole).filter(~later)
    assert earlier.height > 50
    assert_frame_equal(scores(run).filter(~later), earlier, check_exact=True)


@pytest.mark.parametrize(
    ("early", "late", "flag"),
    [
        (pl.lit("NO HIT"), pl.int_range(pl.len()), {"numeric": ["x"]}),
        (pl.lit("1.234"), pl.lit("1.234,5"), {"decimal": ","}),
    ],
)
def test_a_later_row_that_would_change_them_stops_the_run(tmp_path, early, late, flag):
    x = pl.when(pl.int_range(pl.len()) < 1_000).then(early).otherwise(late.cast(pl.String))
    path = saved(book().select("loan_id", "originated", "defaulted", "owner", x=x), tmp_path)
    with pytest.raises(InputError, match=rf"row 1002: the column 'x' holds .* --{next(iter(flag))}"):
        engine.run(path, **RUN)
    assert engine.run(path, **RUN | flag | {"as_of": "2015-03"}).rejected.is_empty()


def test_a_flag_of_zeros_and_ones_may_go_on_as_words(tmp_path):
    digits = book().with_columns(pl.col("owner").replace({"Y": "1", "N": "0"}))
    runs = [
        engine.run(saved(own, tmp_path), **RUN | {"as_of": "2016-06"})
        for own in (digits, pl.concat([digits[:2_000], book()[2_000:]]))
    ]
    assert_frame_equal(*map(scores, runs))


def test_a_loan_that_enters_late_retypes_no_earlier_one(tmp_path):
    """The oldest loans come into view last, and hold what would make 'bureau' a code."""
    late = pl.int_range(pl.len()) < 300
    loans = book().with_columns(
        seen=pl.when(late).then(date(2017, 6, 1)), bureau=pl.when(late).then(pl.lit("0635")).otherwise("bureau")
    )
    own = RUN | {"entered": "seen", "as_of": "2015-06"}
    with_them, without = (engine.run(saved(each, tmp_path), **own) for each in (loans, loans.filter(~late)))
    assert without.scores["pd"].count() > 100
    assert_frame_equal(scores(with_them), scores(without), check_exact=True)
