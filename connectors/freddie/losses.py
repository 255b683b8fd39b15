"""The loss on a loan that has ended. A loss is positive, whatever sign its layout gave it."""

import polars as pl

from connectors.freddie.layouts import Layout
from connectors.mortgages.amounts import SERVICING_FEE, amount, last_known
from connectors.mortgages.months import as_month, month_count

_RECOVERIES = ("insurance_recoveries", "other_recoveries")


def loss_fields(layout: Layout) -> list[str]:
    if "removed_balance" in layout.fields:
        return ["actual_loss", "removed_balance"]
    if "actual_loss" in layout.fields:
        return ["actual_loss", "balance"]
    return ["balance", "defect", "rate", "last_paid", "sale_proceeds", *_RECOVERIES, "expenses"]


def loss_given_default(layout: Layout) -> pl.Expr:
    """From a loan's closing row and, where the layout has no balance removed, its last balance."""
    exposure = amount("removed_balance") if "removed_balance" in layout.fields else last_known("balance")
    if "actual_loss" in layout.fields:
        loss = amount("actual_loss") if layout.release_47 else 0 - amount("actual_loss")
    else:
        loss = _loss_from_its_parts(exposure)
    # Rounding makes a loss that was added up equal the same loss read whole.
    return pl.when(exposure > 0).then(loss.round(2) / exposure)


def _loss_from_its_parts(balance: pl.Expr) -> pl.Expr:
    """Sale proceeds of U are unknown, and of C covered the loss. A repurchased loan's loss is its seller's."""
    unpaid_months = month_count(pl.col.ended) - month_count(as_month(pl.col.last_paid))
    interest = balance * (amount("rate") - SERVICING_FEE) / 1200 * unpaid_months
    received = amount("sale_proceeds") + pl.sum_horizontal(map(amount, (*_RECOVERIES, "expenses")))  # expenses are < 0
    loss = pl.when(pl.col.sale_proceeds == "C").then(0.0).otherwise(balance + interest - received)
    return pl.when(pl.col.defect.fill_null("N") == "N").then(loss)
