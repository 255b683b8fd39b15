"""Guessing which numbers are not measurements: losses, sample weights and codes."""

from __future__ import annotations

import numpy as np
import polars as pl
from scipy.optimize import isotonic_regression
from scipy.special import chdtrc

from engine.commands.init.draft import Draft
from replay.hints import own_column, suggests

_FEW_CODES = 15
_MOST_STRATA = 200
_UNORDERED = 1e-3


def guess_numbers(loans: pl.DataFrame, bad: pl.Series | None, draft: Draft) -> None:
    draft.ignore |= {name: "empty" for name in draft.unused(loans.columns) if not loans[name].count()}

    def free() -> list[pl.Series]:
        return [loans[name] for name in draft.unused(loans.columns) if loans[name].dtype.is_numeric()]

    _guess_loss(free(), bad, draft)
    _guess_weight(free(), bad, draft)
    for column in free():
        _guess_code(column, bad, draft)


def _guess_loss(columns: list[pl.Series], bad: pl.Series | None, draft: Draft) -> None:
    def is_loss(column: pl.Series) -> bool:
        values = column.filter(column != 0)
        of_defaults = bad is not None and bad.filter(column != 0).sum() >= 0.95 * len(values)
        return of_defaults and values.n_unique() > 10 and values.is_between(-0.5, 2).sum() >= 0.98 * len(values)

    # A share recovered looks just the same, and is the opposite.
    fitting = [each.name for each in columns if not suggests(each.name, "resolved") and is_loss(each)]
    own = own_column([each.name for each in columns], "lgd")
    if name := own or max(fitting, key=lambda each: suggests(each, "lgd"), default=None):
        draft.roles["lgd"] = name, "The loss, as a share of exposure." + " Only defaulted loans have one." * (not own)


def _guess_weight(columns: list[pl.Series], bad: pl.Series | None, draft: Draft) -> None:
    own = own_column([each.name for each in columns], "weight")
    for column in sorted(columns, key=lambda each: each.name != own):
        sound = not column.has_nulls() and (column > 0).all()
        if sound and bad is not None and _undoes_sampling(column, bad):
            grounds = "It follows the outcome, and is higher for good loans, as when bad loans are oversampled."
        elif column.name == own or (sound and suggests(column.name, "weight") and _has_strata(column)):
            grounds = "If it is no such thing, move it to `ignore`, or rename it to make it a feature."
        else:
            continue
        draft.roles["weight"] = column.name, f"The sample weight: how many loans a row stands for. {grounds}"
        return


def _has_strata(column: pl.Series) -> bool:
    return column.n_unique() <= _MOST_STRATA or "sampl" in column.name.lower()


def _undoes_sampling(column: pl.Series, bad: pl.Series) -> bool:
    goods, bads = column.filter(~bad).to_numpy(), column.filter(bad).to_numpy()
    if not len(goods) or not len(bads) or column.n_unique() > _MOST_STRATA:
        return False
    # A status coded 1 and 2 follows the outcome too.
    return bool(np.quantile(goods, 0.01) > np.quantile(bads, 0.99)) and set(column.unique()) != {1, 2}


def _guess_code(column: pl.Series, bad: pl.Series | None, draft: Draft) -> None:
    values = column.drop_nulls().unique().sort().to_numpy()
    if len(values) < 3 or (values != np.round(values)).any():
        return
    few = len(values) <= _FEW_CODES and values[-1] - values[0] < 2 * len(values)
    if suggests(column.name, "code") and values[0] >= 0:
        draft.categorical[column.name] = "whole numbers, under the name of a code"
    elif few and bad is not None and _chance_of_order(column, bad) < _UNORDERED:
        draft.categorical[column.name] = f"{len(values)} whole numbers, across which risk neither rises nor falls"
    elif few:
        draft.maybe_categorical[column.name] = f"{len(values)} whole numbers: a count, or a code?"


def _chance_of_order(column: pl.Series, bad: pl.Series) -> float:
    """A conservative p-value for the default rate rising, or falling, all the way across the values."""
    groups = pl.DataFrame({"value": column, "bad": bad}).drop_nulls().group_by("value")
    loans, rate = groups.agg(pl.len(), pl.mean("bad")).sort("value").drop("value").to_numpy().T
    overall = np.average(rate, weights=loans)
    # The test needs a few defaults expected at each value.
    loans, rate = (each[loans * min(overall, 1 - overall) >= 5] for each in (loans, rate))
    if len(loans) < 3:
        return 1.0
    misfit = min(
        loans @ (rate - isotonic_regression(rate, weights=loans, increasing=up).x) ** 2 for up in (True, False)
    )
    return float(chdtrc(len(loans) - 1, misfit / (overall * (1 - overall))))
