"""The settings that turn a table into events."""

from __future__ import annotations

import calendar
import re
from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from connectors.freddie.features import PAPER_FEATURES
from engine.core.settings.base import Names
from engine.core.settings.reading import ReadingSettings
from engine.core.settings.tape import TapeSettings

if TYPE_CHECKING:
    from replay.columns import Columns

_FIRST_YEAR, _LAST_YEAR = 1950, 2200
_DAY_OR_MONTH = re.compile(r"(\d{4})(?:[-/.](\d{1,2})(?:[-/.](\d{1,2}))?|(\d\d)(\d\d)?)?")


def _day(value: Any, *, last: bool) -> date | None:
    """A year or a month stands for its first day, or its last."""
    if isinstance(value, datetime):
        value = value.date()
    if value is None or (isinstance(value, date) and value.year <= _LAST_YEAR):
        return value
    match = _DAY_OR_MONTH.fullmatch(str(value).strip())
    if not match:
        raise ValueError("write it as YYYY-MM or YYYY-MM-DD")
    year, month = int(match[1]), int(match[2] or match[4] or (12 if last else 1))
    if not _FIRST_YEAR <= year <= _LAST_YEAR or not 1 <= month <= 12:
        raise ValueError(f"give a month of 1 to 12, in a year from {_FIRST_YEAR} to {_LAST_YEAR}")
    return date(year, month, int(match[3] or match[5] or (calendar.monthrange(year, month)[1] if last else 1)))


FirstDay = Annotated[date | None, BeforeValidator(lambda value: _day(value, last=False))]
LastDay = Annotated[date | None, BeforeValidator(lambda value: _day(value, last=True))]


def _column(description: str) -> Any:
    return Field(None, title="COLUMN", description=description)


MaxRejected = Annotated[float, Field(ge=0, le=1, title="SHARE", description="Stop if more of a table is rejected.")]
Seed = Annotated[int, Field(ge=0, lt=2**31, title="N", description="Seeds every random choice.")]


class LoanColumns(ReadingSettings):
    """The columns that a model needs besides its features. One left out is looked for under its default name."""

    id: str | None = _column("The loan's id.  [default: loan_id]")
    originated: str | None = _column("The date of origination.  [default: originated]")
    defaulted: str | None = _column("The date on which a default became known.  [default: defaulted]")
    lgd: str | None = _column("The loss, as a share of exposure.  [default: lgd]")
    weight: str | None = _column("The sample weight.  [default: weight]")
    max_rejected: MaxRejected = 0.05


class HistorySettings(TapeSettings, LoanColumns):
    """How to read a table to learn from, be it PD or LGD."""

    closed: str | None = _column("The date of repayment.  [default: closed]")
    censored: str | None = _column("The date from which the outcome cannot be seen.  [default: censored]")
    resolved: str | None = _column("The date on which the workout ended.  [default: resolved]")
    workout: int = Field(
        0, ge=0, le=480, title="MONTHS", description="With no --resolved, a loss is known this long after the default."
    )
    ignore: Names = Field((), title="A,B", description="Columns that are not features. All others are.")
    categorical: Names = Field((), title="A,B", description="Numeric columns that hold codes.")
    numeric: Names = Field((), title="A,B", description="Columns of numbers, whatever words or zeros they hold.")
    accept: Names = Field((), title="A,B", description="Features to keep though they seem to give the outcome away.")
    seed: Seed = 0


class SourceSettings(HistorySettings):
    bad: str | None = _column("A flag with no date, in place of --defaulted: it is known when the horizon ends.")
    entered: str | None = _column("The date on which a loan came into view, if it was made before: at risk from then.")
    features: Names = Field(
        (), title="A,B", description="Use only these features, where 'paper' stands for the STM/LTM paper's 16."
    )
    horizon: int = Field(12, ge=1, le=480, title="MONTHS", description="A loan is bad if it defaults within this time.")
    as_of: LastDay = Field(
        None, title="DATE", description="Outcomes are known up to this day.  [default: the last date]"
    )
    outcome_rules: int = Field(
        2,
        ge=1,
        le=2,
        title="1|2",
        description="1 counts as release 0.1 did: it leaves out censored loans, and a month from 30 April ends on 30 "
        "May. A stored run keeps its own.",
    )

    @property
    def month_ends(self) -> bool:
        return self.outcome_rules > 1

    def columns(self) -> Columns:
        from connectors.tables.options import Timeline
        from replay.columns import LOAN_ROLES, Columns

        named = {role: getattr(self, "id" if role == "loan_id" else role) for role in (*LOAN_ROLES, "bad", "entered")}
        given = {role: name for role, name in named.items() if name}
        # No loan is scored before the first have had their horizon, unless a run is told to start sooner.
        timeline = Timeline(
            [*filter(None, [self.entered]), self.originated or "originated", "date"],
            self.horizon,
            getattr(self, "start", None),
        )
        return Columns(given, self.ignore, self.categorical, self.numeric, timeline)

    @property
    def feature_names(self) -> tuple[str, ...]:
        """`features`, with the named set spelt out."""
        return tuple(name for each in self.features for name in (PAPER_FEATURES if each == "paper" else (each,)))

    @model_validator(mode="after")
    def _one_outcome(self) -> Self:
        if self.bad and self.defaulted:
            raise ValueError("Give --defaulted or --bad, not both. A date is the better one.")
        return self
