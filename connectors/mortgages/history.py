"""A quarter's monthly rows, kept as a tape."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

import polars as pl

from connectors.mortgages.months import last_day

STATUSES = ("active", "repossessed", "repaid", "credit_event", "removed")
_OUTCOMES = ("defaulted", "closed", "censored", "resolved", "lgd", "entered")


def tape_settings(days_past_due: int) -> dict[str, Any]:
    """What reads the history as a tape."""
    return {
        "period": "period",
        "arrears": "days_past_due",
        "arrears_unit": "days",
        "days_past_due": days_past_due,
        "balance": "balance",
        "status": "status",
        "default_status": ["repossessed", "credit_event"],
        "closed_status": ["repaid", "credit_event", "removed"],
        "censored_status": ["removed"],
    }


class MonthlyRows:
    """Some fifteen bytes for each row, by month. A loan's features join them only as a month is written."""

    def __init__(self) -> None:
        self._by_month: dict[int, list[pl.DataFrame]] = defaultdict(list)

    def add(self, rows: pl.DataFrame) -> None:
        """`rows` has the loan's number, `month`, `missed`, `balance` and `status`."""
        for (month,), own in rows.partition_by("month", as_dict=True, include_key=False).items():
            self._by_month[month].append(own)

    def tape(self, loans: pl.DataFrame, days_past_due: int) -> Iterator[tuple[date, pl.DataFrame]]:
        """Each month's last day and its rows. `loans` is the table of loans, in the order of their numbers."""
        for month in sorted(self._by_month):
            rows = pl.concat(self._by_month.pop(month)).sort("loan", maintain_order=True)
            own, day = loans[rows["loan"]], pl.select(last_day(pl.lit(month))).item()
            behind, ends = pl.lit(rows["missed"].cast(pl.Int32) * 30), pl.col("closed") <= day
            # Arrears that forbearance excused stay short of a default.
            excused = (pl.col("defaulted") > day).fill_null(True)
            yield (
                day,
                own.select(
                    "loan_id",
                    pl.lit(day).alias("period"),
                    "originated",
                    pl.when(excused)
                    .then(behind.clip(None, days_past_due - 30))
                    .otherwise(behind)
                    .alias("days_past_due"),
                    rows["balance"],
                    rows["status"],
                    pl.when(ends).then(pl.col("resolved", "lgd")),
                    pl.exclude("loan_id", "originated", *_OUTCOMES),
                ),
            )
