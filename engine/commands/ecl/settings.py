"""The settings of `engine ecl`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from engine.core.settings.base import Folded, Names
from engine.core.settings.reading import ReadingSettings
from engine.core.settings.source import LastDay, Seed


def _sources(value: Any) -> Any:
    """Repeated flags arrive joined by commas, which a file's name may hold too."""
    if isinstance(value, Mapping):
        return [(*own, name) if isinstance(own, tuple) else (name, own) for name, own in value.items()]
    if not isinstance(value, str):
        return value if isinstance(value, list | tuple) else [value]
    pieces, sources = value.split(","), []
    while pieces:
        joined = (",".join(pieces[:count]) for count in range(1, len(pieces) + 1))
        whole = next((each for each in joined if _is_file(each) or _is_file(each.rpartition("=")[0])), pieces[0])
        del pieces[: whole.count(",") + 1]
        if pieces and "=" in whole and pieces[0].isdigit():  # A decimal comma.
            whole += "." + pieces.pop(0)
        sources.append(whole.strip())
    return list(filter(None, sources))


def _is_file(text: str) -> bool:
    try:
        return Path(text.strip()).is_file()
    except (OSError, ValueError):
        return False


Sources = Annotated[tuple[Any, ...], BeforeValidator(_sources)]


def _term(title: str, description: str) -> Any:
    return Field(None, title=f"COLUMN|{title}", coerce_numbers_to_str=True, description=description)


def _months(default: int | None, description: str) -> Any:
    return Field(default, ge=0, le=600, title="MONTHS", description=description)


class EclSettings(ReadingSettings):
    out: Path | None = Field(None, title="DIR", description="The folder for the results.")
    as_of: LastDay = Field(None, title="DATE", description="The reporting date.  [default: the run's last day]")
    standard: Annotated[Literal["ifrs9", "cecl"], Folded] = Field(
        "ifrs9", description="Provide by stage, or for the lifetime loss of every loan."
    )

    exposure: str | None = _term("AMOUNT", "The amount lent. A tape's latest balance wins.  [default: the run's]")
    term: str | None = _term("MONTHS", "The term from origination, in months.")
    rate: str | None = _term("RATE", "The yearly interest rate, at which losses are discounted.")
    rate_unit: Annotated[Literal["percent", "share"] | None, Folded] = Field(
        None, description="Whether 5% is written 5 or 0.05.  [default: from the rates, if they leave no doubt]"
    )
    schedule: str = Field(
        "annuity", title="COLUMN|NAME", description="How loans are repaid: annuity, linear, interest-only or bullet."
    )
    default_lag: int = Field(
        0, ge=0, le=24, title="MONTHS", description="From the first missed instalment to default: 3 for 90 days."
    )
    lgd: str | None = _term("SHARE", "Loss given default.  [default: the run's loss model, or its mean loss]")
    loans: Any = Field(None, title="TABLE", description="Loan ids, with columns that the run did not keep.")

    pd_ratio: float = Field(
        2.0, ge=1, title="RATIO", description="Stage 2 takes a lifetime PD over this many times that at origination."
    )
    pd_rise: float = Field(0.005, ge=0, le=1, title="SHARE", description="It must also have risen by more than this.")
    backstop: int = Field(30, ge=1, title="DAYS", description="A loan this far in arrears is in stage 2.")
    probation: int = _months(3, "A cured loan stays in stage 2 this long.")
    write_off: int | None = _months(
        None, "A default leaves the book after this long.  [default: when its workout ends; 24 if none ever has]"
    )

    economy: Sources = Field(
        (), title="FILE[=MONTHS]", description="Economic series, and how long after its start a period is published."
    )
    drivers: Names = Field(
        (), title="NAME[:FORM][:SIGN]", description="The series to use, as level, change or growth.  [default: all]"
    )
    region: str | None = Field(None, title="COLUMN", description="The loans' region, for regional series.")
    scenario: Sources = Field((), title="FILE=WEIGHT", description="A path for the drivers. Weights must sum to 1.")
    reversion: int = _months(24, "The time that the economy, and recent default rates, take to return to the long run.")

    segment: Names = Field((), title="A,B", description="Columns by which to break the provision down.")
    previous: Path | None = Field(None, title="DIR", description="An earlier result, from which the movement starts.")
    since: LastDay = Field(
        None, title="DATE", description="Or the day from which it starts, valued anew.  [default: a year before]"
    )
    movement: bool = Field(True, description="Show how the provision moved.")
    backtest: int = Field(3, ge=0, le=50, title="YEARS", description="Test the forecasts of this many earlier years.")
    max_left_out: float = Field(
        0.05, ge=0, le=1, title="SHARE", description="Stop if more of the open loans have unusable terms."
    )
    seed: Seed = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.term is None:
            raise ValueError("--term is needed: the column that holds each loan's term in months, or one term for all.")
        if self.rate is None:
            raise ValueError("--rate is needed: the column that holds each loan's interest rate, or one rate for all.")
        if self.previous and self.since:
            raise ValueError("Give --previous or --since, not both.")
        for name in ("scenario", "drivers", "region"):
            if getattr(self, name) and not self.economy:
                raise ValueError(f"--{name} needs --economy: the history from which the drivers' effect is learnt.")
        return self
