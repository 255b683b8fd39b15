import csv
import io
import json
import math
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pytest

import engine
from engine import load_model
from engine.commands.export import export_model
from engine.core.settings.score import ExportSettings
from engine.models.ensembles.blend import blend
from engine.models.files import read_model, write_model
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import Groups
from tests.models.scoring.samples import HOSTILE, HOSTILE_NAME, alike_card, ratio_card, small_card, worded_card
from tests.servers import unavailable

CASES = ["awkward", "ratios", "alike", "words", "run", "sba"]


def exported(model, form, **settings):
    return export_model(model, None, ExportSettings(format=form, **settings)).decode()


@pytest.fixture(scope="module")
def sba(real_data, tmp_path_factory):
    """A blend of a short and a long memory, with every loan."""
    loans, folder = pl.read_csv(real_data("sba_loans.csv.gz")), tmp_path_factory.mktemp("sba")
    for name, first in (("short", "2005"), ("long", "1990")):
        own = loans.filter(pl.col("approved").is_between(pl.lit(first), pl.lit("2007")))
        card = engine.Scorecard(min_iv_gain=0.0).fit(own[:, 5:], own["charged_off"].is_not_null(), own["weight"])
        card.save(folder / name)
    members = {name: read_model(folder / name)[0] for name in ("short", "long")}
    write_model(folder / "blend.json", blend(members, {"short": 0.37, "long": 0.71}), {"through_the_cycle_shift": -0.4})
    return folder / "blend.json", loans


@pytest.fixture
def case(request, tmp_path):
    """A model, and loans for it."""

    def named(name):
        if make := {"ratios": ratio_card, "alike": alike_card, "words": worded_card}.get(name):
            return make(tmp_path / f"{name}.json")
        if name == "run":
            return request.getfixturevalue("hybrid").folder, request.getfixturevalue("book").filter(
                pl.col("credit_score") >= 580
            )
        return request.getfixturevalue(name)[:2]

    return named


def assert_same_figures(results, model, loans):
    expected = load_model(model, reasons=0, lgd_model="none").score(loans)
    score = "score_2" if "score" in loans.columns else "score"
    assert [float(each) for each in results[score]] == expected["score"].to_list()
    for name in ("pd", "pd_ttc"):
        np.testing.assert_allclose(results[name], expected[name], rtol=1e-12)


def in_sqlite(query, loans):
    names = ", ".join('"' + name.replace('"', '""') + '"' for name in loans.columns)
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE loans ({names})")
        rows = loans.cast({pl.Date: pl.String}).rows()
        database.executemany(f"INSERT INTO loans VALUES ({', '.join('?' * loans.width)})", rows)
        cursor = database.execute(query)
        return dict(zip((each[0] for each in cursor.description), zip(*cursor, strict=True), strict=True))


def in_duckdb(query, loans):
    with duckdb.connect(config={"threads": 1}) as database:
        database.register("loans", loans.to_arrow())
        return pl.DataFrame(database.sql(query).to_arrow_table()).to_dict(as_series=False)


@pytest.mark.parametrize("database", [in_sqlite, in_duckdb])
@pytest.mark.parametrize("name", CASES)
def test_sql_gives_the_engines_points(case, name, database):
    model, loans = case(name)
    results = database(exported(model, "sql"), loans)
    assert list(results["loan_id"]) == loans["loan_id"].to_list()
    assert_same_figures(results, model, loans)


def test_sql_fails_on_a_table_that_lacks_a_feature(tmp_path):
    query = exported(small_card(tmp_path / "card.json"), "sql", table="main.loans", id="age", keep=["fico"])
    loans = pl.DataFrame({"fico": [600], "age": [30], "state": ["FL"]})
    assert in_sqlite(query, loans)["score"] == (556,)
    with pytest.raises(sqlite3.OperationalError, match="no such column"):
        in_sqlite(query, loans.drop("state"))


@pytest.mark.parametrize("names", [CASES[:-1], CASES[-1:]], ids=["simulated", "sba"])
def test_pmml_gives_the_engines_points_and_reasons_in_jpmml(case, names, tmp_path):
    if not shutil.which("java"):
        unavailable("JPMML needs Java")
    cases = {name: case(name) for name in names}
    terms = {}
    for name, (model, loans) in cases.items():
        # A cut-off on some loan's very PD is where two systems are most likely to differ.
        middle = load_model(model).score(loans)["pd"].quantile(0.5, "lower")
        terms[name] = {"cut_off": middle, "grades": f"A={middle / 2},<B>={middle},C"}
        (tmp_path / f"{name}.pmml").write_text(exported(model, "pmml", reasons=2, **terms[name]), encoding="utf-8")
        loans.write_parquet(tmp_path / f"{name}.loans")
    quick = {"JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
    subprocess.run([sys.executable, Path(__file__).with_name("jpmml.py"), tmp_path], check=True, env=os.environ | quick)
    for name, (model, loans) in cases.items():
        results = pl.read_parquet(tmp_path / f"{name}.results")
        assert_same_figures(results, model, loans)
        features = [*load_model(model).inputs, *load_model(model).card.get("preparation", {}).get("ratios", ())]
        own = load_model(model, wording={each: each for each in features}, **terms[name]).score(loans)
        assert results["accepted", "grade"].rows() == own["accepted", "grade"].rows()
        for reason in ("reason_1", "reason_2"):
            assert own[reason].count() or name in ("alike", "words")
            assert own[reason].fill_null(results[reason]).to_list() == results[reason].to_list()


def points_from(bins, value):
    """What a reader of the manual would write."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return next(each["points"] for each in bins if each["type"] == "missing")
    level = value if isinstance(value, str) else str(value).lower().removesuffix(".0")
    for each in bins:
        low, high = (default if each.get(key) is None else each[key] for key, default in OPEN_ENDS)
        if (
            each["type"] == "unseen"
            or (each["type"] == "special" and value == each["value"])
            or (each["type"] == "interval" and low <= value < high)
            or level in each.get("levels", ())
        ):
            return each["points"]


OPEN_ENDS = (("from", -math.inf), ("below", math.inf))


def read_json(text):
    document = json.loads(text)
    return document["base_points"], {each["feature"]: each["bins"] for each in document["characteristics"]}


def read_csv(text):
    features = {}
    for row in csv.DictReader(io.StringIO(text)):
        assert not any(row[key].lstrip().startswith(("=", "+", "-", "@")) for key in ("feature", "level", "formula"))
        numbers = {key: float(row[key]) for key in ("from", "below", "value", "points") if row[key]}
        levels = [row["level"].removeprefix("'")] if row["type"] == "level" else []
        features.setdefault(row["feature"].removeprefix("'"), []).append(
            {"type": row["type"], "levels": levels} | numbers
        )
    return features.pop("")[0]["points"], features


@pytest.mark.parametrize(("form", "read"), [("json", read_json), ("csv", read_csv)])
def test_the_tables_hold_all_that_is_needed_to_score(awkward, form, read):
    model, loans, estimator = awkward
    base, features = read(exported(model, form))
    scores = [base + sum(points_from(bins, loan[name]) for name, bins in features.items()) for loan in loans.to_dicts()]
    np.testing.assert_allclose(scores, estimator.points(loans), atol=1e-9)
    assert {level for each in features[HOSTILE_NAME] for level in each.get("levels", ())} == set(HOSTILE)


def test_the_command_takes_its_format_from_the_file_and_warns_of_rules(cli, tmp_path):
    model, _ = ratio_card(tmp_path / "card.json")
    result = cli("export", model, "--out", tmp_path / "card.csv")
    assert "leaves out the rules ('sane')" in result.stderr
    assert (tmp_path / "card.csv").read_text() == cli("export", model, "--format", "CSV").stdout
    assert "cover,ratio,,,,,,A / (b - c)" in (tmp_path / "card.csv").read_text()
    assert "would overwrite" in cli("export", model, "--out", model).stderr
    assert "--format is needed" in cli("export", model).stderr


def test_what_cannot_be_exported_is_refused_by_name(cli, mixed, tmp_path):
    assert f"{mixed.champion} is a model of the kind 'blend'" in cli("export", mixed.folder, "--format", "sql").stderr
    for form, levels, ratios, message in [
        ("sql", {"a": "x\0"}, {}, "NUL character in 'x\\x00'"),
        ("pmml", {"a": "x\x07"}, {}, "control character in 'x\\x07'"),
        ("sql", {"a": "x", "A": "x"}, {}, "'a' and 'A' apart"),
        ("pmml", {"a": "1", "twice": "2"}, {"twice": "a * 2"}, "'twice' does arithmetic on 'a'"),
    ]:
        rows = tuple(Characteristic(name, Groups(((level,),)), np.zeros(3)) for name, level in levels.items())
        write_model(tmp_path / "card.json", PointsTable(600.0, rows, Scaling()), {"preparation": {"ratios": ratios}})
        assert message in cli("export", tmp_path / "card.json", "--format", form).stderr
