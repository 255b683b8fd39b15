"""The settings for using a stored model."""

import re
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from engine.core.settings.base import Folded, Names, Settings
from engine.core.settings.decisions import TermsSettings
from engine.core.settings.kafka import WorkerSettings
from engine.core.settings.reading import ReadingSettings
from engine.core.settings.source import MaxRejected

Format = Literal["sql", "csv", "json", "pmml", "mlflow"]
FORMATS = get_args(Format)
Dialect = Literal["standard", "postgresql", "mysql", "sqlserver", "oracle", "snowflake", "bigquery", "spark"]
_OTHER_NAMES = {"postgres": "postgresql", "mssql": "sqlserver", "tsql": "sqlserver", "databricks": "spark"}


def _dialect(value: Any) -> Any:
    name = re.sub("[ _-]", "", str(value).lower())
    return _OTHER_NAMES.get(name, name)


class ReasonSettings(Settings):
    reasons: int = Field(4, ge=0, le=20, title="N", description="How many adverse reasons to give for each loan.")
    reference: Annotated[Literal["average", "best"], Folded] = Field(
        "average", description="Reasons count the points lost against each feature's average, or its best value."
    )
    #: By feature, the lender's own text for its reason.
    wording: dict[str, str] = Field(default_factory=dict)


class _ModelSettings(ReasonSettings):
    name: str | None = Field(
        None, title="NAME", description="Which of a run's models, such as m0007.  [default: the champion]"
    )
    id: str | None = Field(None, title="COLUMN", description="The loan's id.  [default: the run's, or loan_id]")
    keep: Names = Field((), title="A,B", description="Other columns to copy into the result.")


class _LossSettings(TermsSettings, _ModelSettings):
    lgd_model: str | None = Field(
        None,
        title="MODEL",
        description="A loss model's file, its name in the run, or none.  [default: the run's, if it has one]",
    )
    exposure: str | None = Field(None, title="COLUMN", description="The amount lent, for the expected loss.")

    def model_options(self) -> dict[str, Any]:
        """The arguments for `load_model`."""
        return self.model_dump(
            include={"name", "lgd_model", "exposure", *ReasonSettings.model_fields, *TermsSettings.model_fields}
        )


class ScoreSettings(WorkerSettings, ReadingSettings, _LossSettings):
    """`engine score`, of a table or a topic."""

    period: str | None = Field(
        None, title="COLUMN", description="The date of a tape's row. Each loan is then scored once, on its first row."
    )
    max_rejected: MaxRejected = 0.05
    out_table: str | None = Field(
        None, title="NAME", description="Write the scores to this table of the database --out, or of the loans' own."
    )
    if_exists: Annotated[Literal["fail", "append", "replace"], Folded] = Field(
        "fail", description="What to do if that table is there already. 'replace' replaces its rows."
    )


class ExportSettings(_LossSettings):
    format: Annotated[Format | None, Folded] = Field(None, description="What to write.  [default: the ending of --out]")
    dialect: Annotated[Dialect, BeforeValidator(_dialect)] = Field(
        "standard", description="SQL: the database that will run it. The standard one suits SQLite and DuckDB."
    )
    table: str = Field("loans", min_length=1, title="NAME", description="SQL: the table to read, or schema.table.")
