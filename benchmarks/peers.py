"""The peers, set up as their documentation would have a user do it."""

from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from connectors.freddie.features import PAPER_FEATURES

#: The share of the loans under which optbinning is told to pool a feature's categories.
RARE = 0.002
_MOST_LEVELS = 60


def labelled(loans: pl.DataFrame) -> tuple[pl.DataFrame, Any]:
    """A simulated book's features, and whether each loan defaulted within 12 months."""
    bad = (loans["defaulted"] <= loans["originated"].dt.offset_by("12mo")).fill_null(False)
    return loans.select(PAPER_FEATURES), bad.to_numpy().astype(int)


def optbinning_scorecard(features: pd.DataFrame, rare: float | None, **scaling: Any) -> Any:
    """With `rare`, levels under that share of the loans are pooled."""
    from optbinning import BinningProcess, Scorecard
    from sklearn.linear_model import LogisticRegression

    categorical = [name for name in features if not pd.api.types.is_numeric_dtype(features[name])]
    settings = {name: {"cat_cutoff": rare} for name in categorical if features[name].nunique() > 20} if rare else None
    binning = BinningProcess(list(features), categorical_variables=categorical, binning_fit_params=settings)
    return Scorecard(binning, LogisticRegression(max_iter=500), **scaling)


def river_in_batches(loans: pl.DataFrame, learning_rate: float = 3.0) -> pl.DataFrame:
    """`loan_id` and `pd` from river's scaler and logistic regression, a month at a time with `learn_many`.

    A month is scored as it comes, and learnt from once it is 12 months old, as the engine would be allowed to.
    Categories of few levels are one-hot encoded; postcodes and metro areas are left out, which spares it time.
    """
    from river import linear_model, optim, preprocessing

    features, bad = labelled(loans)
    numbers = features.select(pl.selectors.numeric())
    numbers = numbers.with_columns(pl.all().fill_null(pl.all().head(10_000).mean()).cast(pl.Float64))
    few = [each.name for each in features.select(~pl.selectors.numeric()) if each.n_unique() <= _MOST_LEVELS]
    table = numbers.hstack(features.select(few).to_dummies())
    month = loans["originated"].dt.truncate("1mo").to_physical().to_numpy()
    months = list(pairwise([0, *(np.flatnonzero(np.diff(month)) + 1), len(month)]))
    scaler, model = preprocessing.StandardScaler(), None
    pds, waiting = np.full(len(month), np.nan), deque[tuple[pd.DataFrame, pd.Series]]()
    for start, end in months:
        if len(waiting) > 12:
            batch, outcome = waiting.popleft()
            # Starting the intercept at the first month's log-odds saves it years of descent.
            first = float(np.log((outcome.sum() + 0.5) / len(outcome)))
            model = model or linear_model.LogisticRegression(
                optim.SGD(learning_rate), intercept_init=first, intercept_lr=learning_rate
            )
            scaler.learn_many(batch)
            model.learn_many(scaler.transform_many(batch), outcome)
        batch = pd.DataFrame(table[start:end].to_numpy(), columns=table.columns)
        if model:
            pds[start:end] = model.predict_proba_many(scaler.transform_many(batch))[True]
        waiting.append((batch, pd.Series(bad[start:end] == 1)))
    return loans.select("loan_id", pd=pl.Series(pds, nan_to_null=True))
