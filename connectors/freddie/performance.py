"""How Freddie Mac writes its monthly rows."""

from connectors.freddie.layouts import Layout
from connectors.freddie.losses import loss_fields, loss_given_default
from connectors.mortgages.months import as_month
from connectors.mortgages.performance import Reporting


def reporting(layout: Layout) -> Reporting:
    return Reporting(
        as_month=as_month,
        month_spelling="YYYYMM",
        credit_events=("02", "03", "09"),
        loss_fields=loss_fields(layout),
        amounts=("actual_loss", "removed_balance", "balance"),
        last_known=[name for name in ("balance",) if name in loss_fields(layout)],
        lgd=loss_given_default(layout),
    )
