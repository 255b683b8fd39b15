"""Simulated books with a protected group."""

from functools import cache

import numpy as np
import polars as pl

from tests.books import logistic, plain_book

#: The first month in which `shop` tells the groups apart.
PROXY_FROM = 24


@cache
def two_groups(proxy, per_month=400, months=48, seed=0):
    """Group b defaults more often. `x` is alike in both groups, and so is `shop`, unless it becomes a `proxy`."""
    random, size = np.random.default_rng(seed + 1_000), per_month * months
    in_b, month = random.random(size) < 0.4, np.repeat(np.arange(months), per_month)
    book = plain_book(lambda x, _: logistic(-3.0 + 1.2 * in_b)(x, _), per_month, months, seed)
    tells = proxy & (month >= PROXY_FROM) & (random.random(size) < 0.85)
    return book.with_columns(
        shop=pl.Series(np.where(np.where(tells, in_b, random.random(size) < 0.4), "north", "south")),
        amount=random.integers(1, 10, size) * 1000.0,
        group=pl.Series(np.where(in_b, "b", "a")),
        age=random.integers(18, 80, size),
    )
