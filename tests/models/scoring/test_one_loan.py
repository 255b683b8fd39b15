"""The quick path is asked directly, since `score_one` would hide a refusal by falling back on the batch."""

import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine import load_model
from engine.core.settings.lgd import LEARNERS, EnsembleSettings, LossSettings
from engine.models.files import write_model
from engine.models.loss.catalogue import ENSEMBLE_TYPES
from engine.models.loss.model import fit_lgd
from engine.models.preparation import Preparation
from engine.models.preparation.plain import NotPlain
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import Characteristic, PointsTable
from engine.stats.bins import Intervals
from tests.models.scoring.samples import ratio_card, small_card


def assert_agree(model, loans):
    """Each loan gets the batch's row, in its order of columns; one that the batch rejects gets nothing."""
    batch = model.score(loans, warn=False).to_dicts()
    expected = [None if row.pop("rejected") else list(row.items()) for row in batch]
    quick = [model._one_loan.score(loan, {}) for loan in loans.to_dicts()]
    assert [row and list(row.items()) for row in quick] == expected and any(expected)


def test_a_run_with_a_rule_ratios_and_a_loss_model(hybrid, book):
    loans = book.head(400).with_columns(pl.col("amount").cast(pl.Float64).replace(book["amount"][0], None))
    assert_agree(load_model(hybrid.folder), loans)
    assert_agree(
        load_model(hybrid.folder), loans.with_columns((pl.col("dti", "amount") / 1.1).round(1).cast(pl.Float32))
    )
    for exposure in ("strain", "dti", "branch"):  # A ratio, a dropped column and a category.
        assert_agree(load_model(hybrid.folder, exposure=exposure), loans.head(20))


def test_every_operation_of_a_ratio(tmp_path):
    path, loans = ratio_card(tmp_path / "card.json")
    assert_agree(load_model(path), loans)


def test_single_precision_words_and_numbers_as_text(tmp_path):
    bins = Intervals((0.1 + 0.2, 0.45, math.nextafter(0.7, 0)), (0.15,), ("NO HIT",))
    write_model(tmp_path / "card.json", PointsTable(600.0, (Characteristic("x", bins, np.arange(7.0) - 6),), Scaling()))
    model, values = load_model(tmp_path / "card.json"), [0.15, 0.3, 0.45, 0.7]
    near = np.array([values, np.nextafter(values, 0), np.nextafter(values, 1)]).ravel()
    singles = near.astype(np.float32)
    assert_agree(model, pl.DataFrame({"x": np.r_[near, singles, np.nextafter(singles, 0), np.nextafter(singles, 1)]}))
    assert_agree(model, pl.DataFrame({"x": ["NO HIT", "0.45", "-007", None, str(float(np.float32(0.45)))]}))


@pytest.mark.parametrize(
    ("learner", "ensemble"),
    [*((name, "single") for name in LEARNERS), *(("lightgbm", name) for name in ENSEMBLE_TYPES)],
)
def test_every_loss_model(learner, ensemble, tmp_path):
    random, size = np.random.default_rng(0), 260
    numbers = {name: np.where(random.random(size) < 0.1, np.nan, random.normal(size=size)) for name in "abcdefghi"}
    loans = pl.DataFrame(numbers, nan_to_null=True).with_columns(
        fico=random.normal(680, 50, size).round(),
        age=random.normal(size=size).round(),
        state=pl.Series(["TX", "FL", "OK", None])[random.integers(4, size=size)].cast(pl.Categorical),
    )
    signal = loans.select(pl.col("a").fill_null(3) + pl.col("age") + pl.col("state").eq_missing("FL")).to_series()
    settings = LossSettings(lgd_learner=learner, lgd_ensemble=ensemble)
    model = fit_lgd(loans[:200], (signal[:200] / 6 + 0.4).to_numpy(), None, settings, 0, EnsembleSettings(members=3))
    write_model(tmp_path / "lgd.json", model)
    new = loans[200:].with_columns(pl.col("age").replace(1, None), pl.col("state").cast(str).replace("OK", "new"))
    assert_agree(load_model(small_card(tmp_path / "card.json"), lgd_model=tmp_path / "lgd.json", exposure="b"), new)


_NUMBERS = st.recursive(
    st.sampled_from(["a", "B", "code", "0", "1", "0.1", "3", "1e300"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("{}({})".format, st.sampled_from(["abs", "log", "sqrt", "-"]), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "coalesce"]), inner, inner)
    ),
    max_leaves=6,
)
_CONDITIONS = st.recursive(
    st.builds("{} {} {}".format, _NUMBERS, st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), _NUMBERS)
    | st.builds("missing({})".format, _NUMBERS | st.just("r"))
    | st.sampled_from(["code == '3'", "'true' != code", "r > 1"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["and", "or"]), inner) | inner.map("(not {})".format)
    ),
    max_leaves=3,
)
_VALUES = [None, 0.0, 1.0, -2.5, 0.1, *np.random.default_rng(0).lognormal(size=3).tolist()]
_LOANS = pl.DataFrame(
    [(a, b, [None, "3", "true", "007"][(i + j) % 4]) for i, a in enumerate(_VALUES) for j, b in enumerate(_VALUES)],
    schema={"a": pl.Float64, "b": pl.Float64, "code": pl.Categorical},
    orient="row",
)


@settings(max_examples=80)
@given(_NUMBERS, _CONDITIONS, st.sampled_from([0.0, 0.9]))
def test_any_formula_gives_the_batchs_bits_and_verdict(ratio, rule, tolerance):
    preparation = Preparation({"rule": rule}, {"r": ratio}, tolerance)
    prepare = preparation.for_one_loan(_LOANS.columns)
    for loan, value, fault in zip(
        _LOANS.to_dicts(), preparation.derive(_LOANS)["r"], preparation.failures(_LOANS), strict=True
    ):
        try:
            own = prepare(loan | {name: math.nan for name in "ab" if loan[name] is None})["r"]
        except NotPlain:
            assert fault or "1e300" in ratio + rule
        else:
            assert not fault and (math.isnan(own) if value is None else own == value)
