"""The settings that turn PDs into decisions, and guard those decisions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from engine.core.grades import MasterScale, fraction
from engine.core.settings.base import Names, Settings, flag, name_key
from engine.core.settings.source import SourceSettings

if TYPE_CHECKING:
    from replay.columns import Columns


def _scale(value: Any) -> str | None:
    """A scale as text, which a settings file may also give as a table or a list."""
    if isinstance(value, Mapping):
        value = ",".join(f"{name}={bound}" for name, bound in value.items())
    elif isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    if value is not None:
        MasterScale.parse(value := str(value))
    return value


Fraction = Annotated[float | None, BeforeValidator(fraction)]
Bands = dict[str, tuple[float, ...]]


def check_bands(bands: Bands, protected: tuple[str, ...]) -> None:
    for name, edges in bands.items():
        if name_key(name) not in map(name_key, protected):
            raise ValueError(f"'protected_bands' names '{name}', which is not in --protected.")
        if not edges or any(low >= high for low, high in pairwise(edges)):
            raise ValueError(f"'protected_bands' for '{name}' must be rising numbers, such as [25, 62].")


class TermsSettings(Settings):
    cut_off: Fraction = Field(
        None, gt=0, lt=1, title="PD", description="Accept a loan whose PD is at most this, such as 0.05 or 5%."
    )
    grades: Annotated[str | None, BeforeValidator(_scale)] = Field(
        None,
        title="SCALE",
        description="A master scale: each grade's highest PD, as A=1%,B=5%,C; or a geometric one, as 7:0.1%:6.4%.",
    )


class DecisionSettings(TermsSettings, SourceSettings):
    cut_off_share: Fraction = Field(
        None, gt=0, lt=1, title="SHARE", description="Each month, set the cut-off to accept this share of recent loans."
    )
    protected: Names = Field((), title="A,B", description="Columns that are kept for testing, and out of every model.")
    #: By protected column of numbers, the values at which a new group begins.
    protected_bands: Bands = Field({})
    max_acceptance_change: Fraction = Field(
        None, ge=0, lt=1, title="SHARE", description="A model that moves acceptance by more waits for approval."
    )
    max_impact_drop: Fraction = Field(
        None, ge=0, lt=1, title="DROP", description="A model that lowers an impact ratio by more waits for approval."
    )

    @model_validator(mode="after")
    def _decidable(self) -> Self:
        if self.cut_off and self.cut_off_share:
            raise ValueError("Give --cut-off or --cut-off-share, not both.")
        for name in ("max_acceptance_change", "max_impact_drop"):
            if getattr(self, name) is not None and not (self.cut_off or self.cut_off_share):
                raise ValueError(f"{flag(name)} needs to know who is accepted. Give --cut-off or --cut-off-share.")
        if self.max_impact_drop is not None and not self.protected:
            raise ValueError("--max-impact-drop needs groups to compare. Name their columns with --protected.")
        check_bands(self.protected_bands, self.protected)
        self._refuse_other_uses()
        return self

    def _refuse_other_uses(self) -> None:
        protected = {*map(name_key, self.protected)}
        if len(protected) < len(self.protected):
            raise ValueError("--protected names a column twice. Remove one.")
        roles = [setting for setting, field in type(self).model_fields.items() if field.title == "COLUMN"]
        uses = [(role, getattr(self, role)) for role in roles] + [("features", name) for name in super().feature_names]
        for setting, name in uses:
            if name and name_key(name) in protected:
                raise ValueError(f"'{name}' is in both --protected and {flag(setting)}. Take it out of one.")

    def columns(self) -> Columns:
        """A protected column is read as text, so that no value in it can cost a loan its score."""
        columns, protected = super().columns(), {*map(name_key, self.protected)}
        ignore, categorical, numeric = (
            tuple(name for name in names if name_key(name) not in protected)
            for names in (columns.ignore, columns.categorical, columns.numeric)
        )
        categorical += self.protected
        return replace(columns, ignore=ignore, categorical=categorical, numeric=numeric, protected=self.protected)

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The columns to read. The protected ones are taken off as the loans enter the ledger."""
        names = super().feature_names
        return (*names, *self.protected) if names else ()
