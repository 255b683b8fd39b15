import math
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from connectors.errors import InputError
from engine import load_model
from tests.models.scoring.samples import HOSTILE_NAME, ratio_card, small_card

LOAN = {"fico": 600, "age": 30, "state": "FL"}


@pytest.fixture
def card(tmp_path):
    return small_card(tmp_path / "card.json", {"through_the_cycle_shift": math.log(2)})


def reasons_of(result):
    return [(result[f"reason_{n}"], result[f"points_lost_{n}"]) for n in range(1, 5) if result[f"reason_{n}"]]


def test_a_loan_worked_by_hand(card):
    result = load_model(card).score_one({"fico": 650, "age": 60, "state": "new"})
    # 580 points are one doubling of the odds worse than 50 to 1.
    assert (result["score"], result["model"], result["unseen"]) == (580, "card", "state")
    assert (result["pd"], result["pd_ttc"]) == pytest.approx((1 / 26, 2 / 27))
    assert reasons_of(result) == [("fico is below 680", 10), ("age is 60 or more", 10)]


@pytest.mark.parametrize(
    ("options", "loan", "expected"),
    [
        ({}, LOAN, [("fico is below 680", 30), ("state is FL", 10), ("age is at least 25 and below 35", 4)]),
        ({}, dict.fromkeys(LOAN), [("fico is missing", 12), ("state is missing", 1)]),
        ({}, {"fico": 680, "age": 35, "state": "OK"}, []),
        (
            {"reference": "best"},
            {"fico": 700, "age": 20, "state": "NY"},
            [("fico is below 740", 20), ("state is NY", 8), ("age is below 35", 4)],
        ),
        (
            {"wording": {"FICO": "Credit score {}.", "state": "R17"}},
            LOAN,
            [("Credit score below 680.", 30), ("R17", 10), ("age is at least 25 and below 35", 4)],
        ),
    ],
)
def test_reasons_worked_by_hand(card, options, loan, expected):
    model = load_model(card, **options)
    assert reasons_of(model.score_one(loan)) == expected
    assert reasons_of(model.score(pl.DataFrame([loan])).row(0, named=True)) == expected


@pytest.mark.parametrize("reference", ["average", "best"])
def test_one_loan_a_batch_and_the_estimator_agree_to_the_bit(awkward, reference):
    path, loans, estimator = awkward
    batch, single = (load_model(path, reference=reference, reasons=7) for _ in range(2))
    scores = batch.score(loans)
    assert scores["pd"].to_list() == estimator.predict_proba(loans)[:, 1].tolist()
    whole_codes = loans.with_columns(pl.col("zone").cast(pl.Int64))
    assert [single.score_one(loan) for loan in whole_codes.to_dicts()] == scores.drop("rejected").to_dicts()
    assert batch.unseen_levels == single.unseen_levels == estimator.unseen(loans) == {HOSTILE_NAME: 66, "zone": 66}
    assert [single.score_one(loan) for loan in loans.head(12).to_dicts()] == scores.drop("rejected").head(12).to_dicts()
    assert_frame_equal(batch.score(loans.to_pandas()), scores)


@pytest.mark.parametrize("fico", [600.0, "600", Decimal(600), np.int32(600), np.float32(600), -(10**30)])
def test_a_number_in_any_form(card, fico):
    model = load_model(card)
    assert model.score_one(LOAN | {"fico": fico}) == model.score_one(LOAN)


@pytest.mark.parametrize("nothing", [math.nan, pd.NA])
def test_a_missing_value_in_any_form(card, nothing):
    model = load_model(card)
    assert model.score_one(dict.fromkeys(LOAN, nothing)) == model.score_one(dict.fromkeys(LOAN))


def test_keys_may_differ_in_case_but_must_be_there(card):
    model = load_model(card)
    assert model.score_one({name.upper(): value for name, value in LOAN.items()}) == model.score_one(LOAN)
    with pytest.raises(InputError, match=r"needs 'fico'.*Did you mean 'ficco'"):
        model.score_one({"ficco": 600, "age": 30, "state": "FL"})
    with pytest.raises(InputError, match="'fico' is numeric, but holds 'high'"):
        model.score_one(LOAN | {"fico": "high"})
    with pytest.raises(InputError, match="'state' holds a list"):
        model.score_one(LOAN | {"state": ["FL"]})


def test_a_bad_row_keeps_its_place_and_is_warned_of(card, caplog):
    loans = pl.DataFrame({"fico": ["high", "600", "7,50", "750"], "age": 40, "state": ["new", "TX", "TX", "TX"]})
    model = load_model(card)
    scores = model.score(loans)
    assert scores["score"].to_list() == [None, 584, None, 639]
    assert scores["rejected"].is_not_null().to_list() == [True, False, True, False]
    assert "2 of 4 loans have no score" in caplog.text
    assert model.unseen_levels == {}
    assert model.score(loans.head(1)).schema == model.score(loans.head(0)).schema == scores.schema


def test_ratios_and_rules_apply_to_one_loan_too(tmp_path):
    path, loans = ratio_card(tmp_path / "card.json")
    model = load_model(path)
    assert list(model.inputs) == ["a", "b", "c", "d"]
    assert [model.score_one(loan) for loan in loans.head(10).to_dicts()] == (
        model.score(loans).drop("rejected").head(10).to_dicts()
    )
    with pytest.raises(InputError, match="breaks the rule 'sane'"):
        model.score_one({"a": 100, "b": 1, "c": 1, "d": 1})


@pytest.mark.parametrize("name", ["hybrid", "mixed"])
def test_a_runs_models_give_its_stored_figures_to_the_bit(request, book, name):
    run = request.getfixturevalue(name)
    groups = run.scores.drop("late").partition_by("model", as_dict=True)
    assert len(groups) > 3
    for (model,), stored in list(groups.items())[::2]:
        for (lgd,), own in stored.group_by("lgd_model") if name == "hybrid" else [((None,), stored)]:
            loans = own.select("loan_id").join(book, on="loan_id", maintain_order="left")
            scores = load_model(run.folder, model, lgd_model=lgd or "none").score(loans)
            columns = [each for each in scores.columns if each in own.columns]
            assert len(columns) == (7 if lgd else 4)
            assert_frame_equal(scores.select(columns), own.select(columns), check_exact=True)


def test_the_loop_and_the_scorer_reject_the_same_loans(hybrid, book):
    scores = load_model(hybrid.folder).score(book)
    refused = book.filter(scores["rejected"].is_not_null())["loan_id"]
    assert set(refused) == set(book["loan_id"]) - set(hybrid.loans["loan_id"]) != set()
    assert scores["rejected"].max() in hybrid.rejected["reason"]


def test_an_old_model_comes_with_the_loss_model_of_its_day(hybrid, book):
    first = hybrid.scores.drop_nulls("lgd_model").unique("model", keep="first", maintain_order=True)
    assert first["lgd_model"].n_unique() > 1
    for model, lgd in first.unique("lgd_model", keep="last").select("model", "lgd_model").rows():
        assert load_model(hybrid.folder, model).score_one(book.row(0, named=True))["lgd_model"] == lgd


def test_a_loss_model_alone_gives_losses(hybrid, book):
    both = load_model(hybrid.folder).score(book.head(20))
    alone = load_model(hybrid.folder / "models" / f"{both['lgd_model'].max()}.json").score(book.head(20))
    assert_frame_equal(alone, both.select("lgd", "lgd_model", "rejected"))


def test_a_loss_model_alone_tells_of_a_new_category(hybrid, book):
    model = load_model(hybrid.folder, hybrid.scores["lgd_model"].max())
    model.score(book.head(3).with_columns(state=pl.lit("Atlantis"), credit_score=700))
    assert model.unseen_levels == {"state": 3}
    assert model.warnings["state"] == [
        "'state' holds 'Atlantis', which the model has never seen, and takes as average."
    ]


def test_refusals_name_the_fix(card, mixed, tmp_path):
    for arguments, options, message in [
        ((card, "m0001"), {}, "Give the run folder"),
        ((tmp_path,), {}, "is not a run folder"),
        ((tmp_path / "absent.json",), {}, "Cannot read"),
        ((mixed.folder, "m9999"), {}, "has no model 'm9999'"),
        ((mixed.folder,), {"reference": "best"}, "Use --reference average"),
        ((card,), {"lgd_model": card}, "not a loss model"),
        ((card,), {"reasons": -1}, "--reasons cannot be -1"),
    ]:
        with pytest.raises(InputError, match=message):
            load_model(*arguments, **options)
