"""The figures, against fairlearn and cases worked by hand."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score
from statsmodels.stats.proportion import proportion_confint

import engine
from connectors import InputError
from engine.core.grades import MasterScale
from engine.models.terms import Terms
from engine.stats.acceptance import Acceptance, Grouping, wilson
from tests.commands.report.test_browser import CHARTS, COLLISIONS, browser  # noqa: F401


def test_the_worked_impact_ratios():
    accepted = np.concatenate([np.arange(100) < count for count in (45, 48, 51, 60)])
    found = Acceptance(Grouping(list("abcd"), np.repeat(range(4), 100)), accepted, np.ones(400))
    assert found.ratio.tolist() == [0.75, 0.8, 0.85, 1.0]
    assert np.allclose(wilson(found.rate, found.size), proportion_confint([45, 48, 51, 60], 100, method="wilson"))


def test_the_worked_geometric_scale():
    scale = MasterScale.parse("7:0.1%:6.4%")
    assert scale.bounds == pytest.approx([0.001 * 2**step * 2**0.5 for step in range(6)], rel=1e-14)
    pds = np.array([0.001 * 2**step for step in range(7)] + [scale.bounds[0], 0, 1])
    assert Terms(None, scale).columns(pds)[0].to_list() == list("1234567117")


def test_the_interval_of_a_ratio_covers_the_truth_with_weights():
    random, groups, covered = np.random.default_rng(0), Grouping(["a", "b"], np.repeat([0, 1], 300)), 0
    for _ in range(400):
        accepted = random.random(600) < np.repeat([0.4, 0.8], 300)
        low, high = Acceptance(groups, accepted, random.uniform(1, 9, 600)).ratio_interval()
        covered += low[0] <= 0.5 <= high[0]
    assert 0.92 < covered / 400 < 0.98


def test_group_figures_agree_with_fairlearn_on_the_taiwan_accounts(real_data):
    from fairlearn import metrics

    # The accounts have no dates, so each is given a month, and a weight.
    accounts = pl.read_csv(real_data("taiwan_credit_card.csv.gz"), infer_schema_length=None).with_columns(
        originated=pl.date(2000 + pl.col("ID") % 30 // 12, 1 + pl.col("ID") % 30 % 12, 1), weight=1 + pl.col("ID") % 7
    )
    columns = {"id": "ID", "bad": "default_payment_next_month", "horizon": 1, "detectors": "none"}
    run = engine.run(accounts, policy="static", protected="SEX,EDUCATION,MARRIAGE,AGE", cut_off=0.2, **columns)
    loans = run.loans.drop_nulls("pd").join(
        accounts.select(pl.col("ID").cast(pl.String).alias("loan_id"), "SEX", "EDUCATION"), "loan_id"
    )
    found = engine.impact(run).groups.filter(period="all")
    good, weight = (~loans["bad"]).to_numpy(), loans["weight"].to_numpy()
    measures = {
        "acceptance": (metrics.selection_rate, "accepted"),
        "goods_accepted": (metrics.true_positive_rate, "accepted"),
        "bads_accepted": (metrics.false_positive_rate, "accepted"),
        "predicted": (metrics.mean_prediction, "pd"),
        "gini": (lambda good, pd, sample_weight: 1 - 2 * roc_auc_score(good, pd, sample_weight=sample_weight), "pd"),
    }
    for column in ("SEX", "EDUCATION"):
        judged = found.filter(column=column, too_small=False).drop_nulls("gini")
        groups = loans[column].cast(pl.String).to_numpy()
        own = np.isin(groups, judged["group"].to_list())
        for name, (measure, given) in measures.items():
            theirs = metrics.MetricFrame(
                metrics=measure,
                y_true=good[own].astype(int),
                y_pred=loans[given].to_numpy()[own] * 1,
                sensitive_features=groups[own],
                sample_params={"sample_weight": weight[own]},
            )
            assert dict(judged.select("group", name).iter_rows()) == pytest.approx(theirs.by_group.to_dict(), abs=1e-12)
    ratio = metrics.demographic_parity_ratio(
        good, loans["accepted"].to_numpy(), sensitive_features=loans["SEX"].to_numpy(), sample_weight=weight
    )
    assert found.filter(column="SEX")["ratio"].min() == pytest.approx(ratio, abs=1e-12) != 1
    small = found.filter(column="EDUCATION", too_small=True)
    assert {"0", "6"} <= set(small["group"]) and not small["ratio"].count()
    assert found.filter(column="AGE").height == 4


def test_the_curve_and_the_grades_are_those_of_the_loans(decided):
    run, book = decided
    found, loans = (
        engine.impact(run, assumed_lgd=0.5),
        run.loans.drop_nulls("pd").join(book["loan_id", "amount"], "loan_id"),
    )
    for point in found.curve.filter(period="2003").gather_every(7).iter_rows(named=True):
        year = loans.filter(pl.col("originated").dt.year() == 2003)
        own = year.filter(pl.col("pd") <= point["cut_off"])
        mature = own.drop_nulls("bad")
        assert point["acceptance"] == pytest.approx(own.height / year.height)
        assert point["default_rate"] == pytest.approx(mature["bad"].mean())
        assert point["loss_rate"] == pytest.approx(0.5 * mature.filter("bad")["amount"].sum() / mature["amount"].sum())
    by_grade = loans.group_by("grade").agg(pl.len(), pl.col("bad").mean()).sort("grade")
    assert np.allclose(found.grades.filter(period="all").select("loans", "observed"), by_grade.drop("grade"))


def test_swap_sets_and_moves_between_grades_are_those_of_the_two_models(decided):
    run, book = decided
    names = run.decisions.filter(type="promotion")["model"][[0, -1]].to_list()
    found, loans = engine.impact(run, models=names, cut_off=0.08), run.loans.drop_nulls("pd")
    given = loans.select("loan_id").join(book, "loan_id", maintain_order="left")
    old, new = (engine.load_model(run.folder, name, cut_off=0.08).score(given) for name in names)
    swaps = found.swaps.filter(pl.col("column").is_null(), period="all")
    for name, own in (
        ("newly accepted", new["accepted"] & ~old["accepted"]),
        ("newly declined", old["accepted"] & ~new["accepted"]),
    ):
        [row] = swaps.filter(set=name).to_dicts()
        assert row["loans"] == own.sum() > 0 and row["in_sample"]
        assert row["default_rate"] == pytest.approx(loans.filter(own)["bad"].mean())
    moves = pl.DataFrame({"old": old["grade"], "new": new["grade"]}).group_by("old", "new").len()
    assert sorted(found.migration.filter(period="all").select("old", "new", "loans").rows()) == sorted(moves.rows())


def test_the_proxy_is_named_from_the_year_it_appears_and_makes_the_gap(decided):
    found = engine.impact(decided[0])
    assert found.proxies.filter("likely").select("column", "feature").unique().rows() == [("group", "shop")]
    assert found.proxies.filter(period="2003", feature="shop", column="group")["strength"][0] == pytest.approx(
        0.85, abs=0.03
    )
    gap = found.gaps.filter(period="2003", column="group").row(0, named=True)
    assert (gap["feature"], gap["against"]) == ("shop", "a") and gap["points_high"] < 0
    assert found.groups.filter(period="all", column="age")["group"].to_list() == [
        "under 25",
        "25 to under 62",
        "62 or more",
    ]


def test_the_command_prints_json_or_tables_and_names_mistakes(decided, cli, tmp_path):
    folder = decided[0].folder
    assert json.loads(cli("impact", folder, "--json").stdout) == engine.impact(folder).to_dict()
    said = cli("impact", folder, "--min-group", 5000, "--page", tmp_path / "page.html").stdout
    assert (
        all(words in said for words in ("too small to judge", "not legal advice")) and (tmp_path / "page.html").exists()
    )
    for flags, words in {
        "--models m0001": "two names",
        "--cut-off 5": "less than 1",
        "--grades A=5%,B=1%,C": "must rise",
    }.items():
        assert words in cli("impact", folder, *flags.split()).stderr
    with pytest.raises(InputError, match="scored no loan"):
        engine.impact(engine.run(decided[1].head(2000), as_of=date(2000, 6, 1), cut_off=0.1))


@pytest.mark.parametrize("name", ["report.html", "impact.html"])
def test_the_pages_fit_a_narrow_screen_and_paper(decided, cli, browser, name):  # noqa: F811
    assert name == "report.html" or cli("impact", decided[0].folder).exit_code == 0
    page = browser.new_page(offline=True)
    page.goto((decided[0].folder / name).as_uri())
    for width, media in ((360, "screen"), (695, "print")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert len(drawn := page.evaluate(CHARTS)) >= 4 and all(wide > 150 for wide, _ in drawn)
        assert page.evaluate(COLLISIONS) == []
    assert all(text in page.inner_text("main") for text in ("<b>b</b>", "B'<i>", "Swap sets", "Likely proxies"))
    assert page.locator("td b, td i, th i, li b").count() == 0
