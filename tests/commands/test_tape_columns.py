"""Protected columns and words among numbers, on a tape and in its snapshots."""

from datetime import date

import numpy as np
import orjson
import polars as pl
import pytest

import engine
from connectors.messages.debezium import Change
from connectors.tables import words
from connectors.tables.table import origin_of
from engine.commands.live.snapshots import SnapshotReader, WaitingSnapshots
from engine.core.settings.run import RunSettings
from engine.store.behaviour import latest_rows
from tests.tapes import small_tape


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The group, and the word in the score's place, each mark the riskiest loans."""
    rows, tape = small_tape()
    score = pl.col("credit_score")
    rows = rows.filter(pl.col("period") < date(2000, 3, 1)).with_columns(
        group=(score < score.median()).cast(pl.Int8),
        credit_score=pl.when(score < score.quantile(0.2)).then(pl.lit("NO HIT")).otherwise(score.cast(pl.String)),
    )
    folder = tmp_path_factory.mktemp("tape")
    rows.write_csv(folder / "tape.csv")
    own = {
        "behavioural": True,
        "policy": "static",
        "start": "1999-10",
        "horizon": 4,
        "min_defaults": 10,
        "report": False,
    }
    return engine.run(folder / "tape.csv", **tape | own, protected="group", out=folder / "run")


def test_a_protected_column_is_a_feature_of_neither_model(run):
    for own in (run, engine.open_run(run.folder / "behavioural-model")):
        assert own.scores["pd"].count()
        features = orjson.loads((own.folder / "run.json").read_bytes())["features"]
        assert "ltv" in features and "group" not in features
    assert "feature:group" not in latest_rows(run.folder)


def test_words_reach_both_models(run):
    for folder in (run.folder, run.folder / "behavioural-model"):
        assert "NO HIT" in engine.load_model(folder).card["profile"]["credit_score"]["words"]
    assert "NO HIT" in latest_rows(run.folder)["word:credit_score"]


def snapshots(given, **settings):
    rows = [{"type": "snapshot", "loan_id": f"L{n}", "date": "2020-01-31", "features": f} for n, f in enumerate(given)]
    reader, faults = SnapshotReader(RunSettings.load(**settings), {}), {}
    origin, days = origin_of("topic", pl.Series(range(len(rows)))), np.zeros(len(rows), "datetime64[D]")
    reader.read({at: Change(row) for at, row in enumerate(rows)}, origin, days, faults)
    assert not faults
    return reader.take()


def test_a_first_poll_of_few_numbers_among_words_gives_numbers():
    given = [{"bureau": "NO HIT"}, {"bureau": 700.0}, {"bureau": "NO HIT"}]
    assert words.rows_as_given(snapshots(given).features) == given


@pytest.mark.parametrize("settings", [{"ignore": "zone"}, {"features": "ltv"}])
def test_an_unwanted_code_is_no_feature(settings):
    assert snapshots([{"ltv": 80, "zone": "01"}], **settings).features.columns == ["ltv"]


def test_waiting_snapshots_keep_their_words_for_another_process(tmp_path, monkeypatch):
    given = [{"bureau": 700.0}, {"bureau": "REFER"}, {"bureau": None}]
    waiting = WaitingSnapshots(tmp_path, [])
    waiting.add(snapshots(given))
    files = waiting.store()
    monkeypatch.setattr(words, "_text_of_bits", {})
    [(_, rows)] = WaitingSnapshots(tmp_path, files).whole_months(date.max, None)
    assert words.rows_as_given(rows.features) == given
