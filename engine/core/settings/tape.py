"""The settings that make a table a tape, with a row for each loan in each period."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from engine.core.settings.base import Folded, Listed, Settings


def _as_text(statuses: Any) -> Any:
    return list(map(str, statuses)) if isinstance(statuses, list | tuple) else statuses


Statuses = Annotated[tuple[str, ...], BeforeValidator(_as_text), Listed]


class TapeSettings(Settings):
    period: str | None = Field(
        None,
        title="COLUMN",
        description="The date of each row. It makes the table a tape, in which --defaulted, --closed and --censored "
        "may also be flags.",
    )
    arrears: str | None = Field(None, title="COLUMN", description="How far behind the loan is.")
    arrears_unit: Annotated[Literal["days", "months"] | None, Folded] = Field(
        None, description="What --arrears counts.  [default: days]"
    )
    balance: str | None = Field(None, title="COLUMN", description="The amount owed.")
    status: str | None = Field(None, title="COLUMN", description="The loan's status.")
    default_status: Statuses = Field((), title="A,B", description="The statuses that mean a default.")
    closed_status: Statuses = Field((), title="A,B", description="The statuses that mean repaid, or closed otherwise.")
    censored_status: Statuses = Field((), title="A,B", description="The statuses that mean sold, or out of sight.")
    missed_periods: int = Field(
        3, ge=1, le=12, title="N", description="A loan that is absent from this many periods in a row has vanished."
    )
    days_past_due: int = Field(90, ge=1, title="DAYS", description="A loan this far in arrears is in default.")
