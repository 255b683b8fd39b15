"""Small simulated tables with a known kind of shift."""

import numpy as np
import polars as pl
from scipy.special import expit


def loans(rows, seed, *, income=0.0, level=0.0, link=1.0, correlation=0.0):
    """`income` moves a feature, `level` the log-odds of every loan, and `link` scales what income says of them."""
    random = np.random.default_rng(seed)
    first, second = random.normal(size=(2, rows))
    second = correlation * first + np.sqrt(1 - correlation**2) * second
    region = random.choice(list("nsew"), rows, p=[0.4, 0.3, 0.2, 0.1])
    odds = -2.2 + level - 0.8 * link * (first + income) + 0.7 * second + 0.5 * (region == "s")
    return pl.DataFrame(
        {
            "income": np.exp(first + income),
            "ltv": second,
            "age": pl.Series(np.where(random.random(rows) < 0.1, np.nan, random.integers(20, 70, rows))).fill_nan(None),
            "region": pl.Series(region).cast(pl.Categorical),
            "postcode": pl.Series(random.zipf(1.3, rows) % 500).cast(pl.String).cast(pl.Categorical),
            "bad": random.random(rows) < expit(odds),
        }
    )


def over_sampled(rows, seed):
    """All the bads and an eighth of the goods of a larger table, with the weights that undo it."""
    table = loans(4 * rows, seed)
    table = table.filter(table["bad"] | pl.Series(np.random.default_rng(seed + 1).random(4 * rows) < 1 / 8))
    return table.with_columns(weight=pl.when("bad").then(1.0).otherwise(8.0))
