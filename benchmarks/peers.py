"""The peers, set up as their documentation would have a user do it."""

import time
from typing import Any

import pandas as pd
import polars as pl

from connectors.freddie.features import PAPER_FEATURES


def labelled(loans: pl.DataFrame) -> tuple[pl.DataFrame, Any]:
    """A simulated book's features, and whether each loan defaulted within 12 months."""
    bad = (loans["defaulted"] <= loans["originated"].dt.offset_by("12mo")).fill_null(False)
    return loans.select(PAPER_FEATURES), bad.to_numpy().astype(int)


def optbinning_scorecard(features: pd.DataFrame, rare: float | None) -> Any:
    """With `rare`, levels under that share of the loans are pooled."""
    from optbinning import BinningProcess, Scorecard
    from sklearn.linear_model import LogisticRegression

    categorical = [name for name in features if not pd.api.types.is_numeric_dtype(features[name])]
    settings = {name: {"cat_cutoff": rare} for name in categorical if features[name].nunique() > 20} if rare else None
    binning = BinningProcess(list(features), categorical_variables=categorical, binning_fit_params=settings)
    return Scorecard(binning, LogisticRegression(max_iter=500))


def river_loans_a_second(loans: pl.DataFrame, count: int = 50_000) -> float:
    """Predict, then learn, loan by loan. It is spared reading the loans, and waiting for their outcomes."""
    from river import compose, linear_model, preprocessing

    features, bad = labelled(loans.gather_every(max(1, loans.height // count)))
    numeric = [name for name, dtype in features.schema.items() if dtype.is_numeric()]
    rows = features.with_columns(pl.col(numeric).fill_null(strategy="mean")).to_dicts()
    scaled = compose.Select(*numeric) | preprocessing.StandardScaler()
    encoded = compose.Discard(*numeric) | preprocessing.OneHotEncoder(drop_zeros=True)
    model = (scaled + encoded) | linear_model.LogisticRegression()
    began = time.perf_counter()
    for row, outcome in zip(rows, bad.tolist(), strict=True):
        model.predict_proba_one(row)
        model.learn_one(row, outcome)
    return len(rows) / (time.perf_counter() - began)
