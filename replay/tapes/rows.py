"""A tape's rows in one form, however the lender wrote them, and whether they came from a file or a topic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, cast

import polars as pl

from connectors.events import Rejection, stacked
from connectors.tables import Table
from connectors.tables.stacking import with_one_type
from replay.rows import DAYS_ZERO, EARLIEST, without, without_unusable
from replay.tapes.codes import DAYS_A_MONTH, Statuses, arrears_in
from replay.tapes.columns import EXITS, TapeColumns

_ALWAYS: dict[str, Any] = {"loan_id": pl.String, "date": pl.Date, "source": pl.Categorical(), "position": pl.Int64}
_AS_GIVEN = ("loan_id", "date", "originated", "weight", "balance", "lgd")


@dataclass(frozen=True)
class Rows:
    """`facts` has `loan_id`, `date`, `source`, `position` and whatever else the rows say; `features` stands beside it.

    That is any of the dates `originated`, `resolved` and the `EXITS`, the numbers `weight`, `balance`, `lgd` and
    `arrears`, and `unknown`. A column that is absent is as one that is null.

    `arrears` are in days. A flag or a status has become the row's own date, under the exit that it means. `unknown`
    marks a row that does not say how the loan stands.
    """

    facts: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=_ALWAYS))
    features: pl.DataFrame = field(default_factory=pl.DataFrame)
    rejected: Sequence[Rejection] = ()

    def __len__(self) -> int:
        return self.facts.height

    def __getitem__(self, rows: Any) -> Rows:
        """These rows, given by number or as a mask, and none of the rejected."""
        rows = pl.Series(rows)

        def own(frame: pl.DataFrame) -> pl.DataFrame:
            return frame.filter(rows) if rows.dtype == pl.Boolean else frame[rows]

        return Rows(own(self.facts), own(self.features) if self.features.width else pl.DataFrame())

    @property
    def last_day(self) -> date | None:
        return cast("date | None", self.facts["date"].max())

    def nested(self) -> pl.DataFrame:
        """As one frame, in which the features are members of one column."""
        return self.facts.with_columns(features=self.features.to_struct()) if self.features.width else self.facts

    @classmethod
    def from_nested(cls, frame: pl.DataFrame) -> Rows:
        return cls(frame.drop("features"), frame["features"].struct.unnest()) if "features" in frame else cls(frame)

    def rejections(self, reasons: pl.Series) -> list[Rejection]:
        """Every row as rejected, each for its own reason."""
        whole = self.nested().drop("source", "position")
        return Table(whole, self.facts["source", "position"]).without(reasons.is_not_null(), reasons).rejected


def joined(batches: Sequence[Rows]) -> Rows:
    rejected = [row for batch in batches for row in batch.rejected]
    if not (batches := [batch for batch in batches if len(batch)]):
        return Rows(rejected=rejected)
    features = [each.features if each.features.width else pl.DataFrame(height=len(each)) for each in batches]
    if len(batches) > 1:
        features = with_one_type(features, [each.facts["source"][0] for each in batches])
    return Rows(stacked([each.facts for each in batches]), stacked(features), rejected)


def stacked_periods(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Frames of several periods, one below another, with one type for each column."""
    return stacked(with_one_type(frames, ["the tape"] * len(frames)))


def rows_of(table: Table, columns: TapeColumns, names: Mapping[str, str], features: Sequence[str]) -> Rows:
    """`names` gives the table's column for each role that it has."""
    table = without_unusable(table, dict(names), names["date"], pl.lit(True))
    if made := names.get("originated"):
        early = f"'{made}' is before {EARLIEST.year}. Correct the date."
        table = without(table, [(pl.col(made) < EARLIEST, early)])
    given = {role: table.frame[name] for role, name in names.items()}
    facts = {role: given[role] for role in _AS_GIVEN if role in given}
    day, status = given["date"], Statuses(given["status"]) if "status" in given else None
    made_on = given.get("originated", day)
    for role in EXITS:
        own = _without_day_zero(given[role], made_on) if role in given else None
        days = [] if own is None else [_on(own, day) if own.dtype == pl.Boolean else own]
        if status is not None and columns.statuses.get(role):
            days.append(_on(status.among(columns.statuses[role]), day))
        if days:
            facts[role] = days[0] if len(days) == 1 else pl.select(pl.min_horizontal(*days)).to_series()
    if "resolved" in given and "lgd" in given:
        resolved = _without_day_zero(given["resolved"], made_on)
        facts |= {"resolved": resolved, "lgd": given["lgd"].set(resolved.is_null(), None)}
    if "arrears" in given:
        arrears = arrears_in(given["arrears"])
        facts["arrears"] = arrears * DAYS_A_MONTH if columns.in_months else arrears
        unknown: pl.Series | None = arrears.is_null()
    else:
        unknown = None if status is None else status.unknown()
    if unknown is not None and unknown.any():
        for role in facts.keys() & EXITS:
            unknown &= (facts[role] > day).fill_null(True)
        facts["unknown"] = unknown
    own_features = pl.DataFrame([table.frame[name] for name in features])
    return Rows(pl.DataFrame(facts).hstack(table.origin).rechunk(), own_features, table.rejected)


def _without_day_zero(days: pl.Series, made_on: pl.Series) -> pl.Series:
    """A program's day zero, before the loan was made, stands for never."""
    if days.dtype != pl.Date or not (days <= max(DAYS_ZERO)).any():
        return days
    return days.set(days.is_in(DAYS_ZERO) & (days < made_on).fill_null(True), None)


def _on(flag: pl.Series, day: pl.Series) -> pl.Series:
    return pl.select(pl.when(flag).then(day)).to_series()
