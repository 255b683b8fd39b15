"""Cut-offs, grades and protected columns on Kafka, and in a server that follows its models."""

import polars as pl
import pytest

import engine
from tests.books import assert_same_run
from tests.commands.impact.books import two_groups
from tests.commands.live.clients import read_json
from tests.commands.serve.running import ask, connect, started

pytestmark = pytest.mark.xdist_group("kafka")


def test_a_topic_is_decided_as_its_file_is_and_the_server_has_the_latest_cut_off(broker, topic, cli, tmp_path):
    book, config = two_groups(True, 150, 30), tmp_path / "run.toml"
    book.write_parquet(tmp_path / "book.parquet")
    config.write_text(
        'policy = "static"\nprotected = ["group", "age"]\ncut_off_share = 0.6\ngrades = "1%,5%"\n'
        'as_of = "2002-06"\nreport = false'
    )
    assert cli("publish", tmp_path / "book.parquet", broker.url(topic), "--config", config).exit_code == 0
    topics = {"scores_topic": f"{topic}-scores", "models_topic": f"{topic}-models"}
    live = engine.run(broker.url(topic), config=config, until_end=True, out=tmp_path / "live", **topics)
    assert_same_run(live, replayed := engine.run(book, config=config))
    assert engine.impact(live).groups.select("group", "loans").equals(engine.impact(replayed).groups["group", "loans"])
    sent = pl.DataFrame(read_json(broker, topics["scores_topic"])).sort("loan_id")
    assert sent.columns == live.scores.columns
    assert sent["accepted", "grade"].equals(live.scores.sort("loan_id")["accepted", "grade"])
    with started(broker.url(topics["models_topic"])) as server, connect(server.port) as client:
        model, loan = engine.load_model(live.folder), {"x": 0.1, "shop": "north", "amount": 1000}
        assert ask(client, "/model")[1]["card"]["terms"] == model.card["terms"]
        assert ask(client, "/score", loan) == (200, model.score_one(loan)) and "accepted" in model.score_one(loan)
