"""Reading a user's table of loans for an LGD model to score."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.tables import Roles, column_names, match_columns, read_table, refuse_if_many_rejected
from engine.commands.lgd.reading import USUAL_NAMES, account_for, label, loan_dates, named_columns, without_faults
from engine.core.protocols import Floats
from engine.core.settings.lgd import ApplySettings
from engine.models.loss.dates import AGE, CALENDAR, time_features
from engine.models.loss.defaults import bounded_losses


@dataclass(frozen=True)
class Applicants:
    """Loans to score. `keys` identifies each in the output, and `lgd` is NaN where the loss is not known."""

    keys: pl.DataFrame
    features: pl.DataFrame
    lgd: Floats
    weight: Floats
    account: dict[str, Any]

    @property
    def observed(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.lgd) & (self.weight > 0)


def read_applicants(
    source: Any,
    settings: ApplySettings,
    fitted_with: Mapping[str, str],
    is_categorical: Mapping[str, bool],
    *,
    masks: bool,
) -> Applicants:
    """Loans with a model's features. Columns keep the roles that they were `fitted_with`, unless named again.

    A model that `masks` absent features needs none of them to be there.
    """
    source, named, options = settings.located(source), named_columns(settings), settings.read_options()
    stored = column_names(source, options)
    derived = [name for name in (AGE, *CALENDAR) if name in is_categorical and not match_columns(stored, [name])]
    wanted = {"id", "lgd", "weight", *(("originated", "defaulted") if derived else ())}
    column = {role: name for role, name in (USUAL_NAMES | dict(fitted_with) | named).items() if role in wanted}
    roles = Roles(
        text=[column["id"]],
        categorical=[name for name, categorical in is_categorical.items() if categorical],
        dates=[column["originated"], column["defaulted"]] if derived else [],
        numbers=[column["lgd"], column["weight"]],
        numeric=[name for name, categorical in is_categorical.items() if not categorical],
        optional=[*(column[role] for role in wanted - named.keys()), *(is_categorical if masks else derived)],
    )
    unused = set(stored) - set(match_columns(stored, roles.by_name()).values())
    whole = read_table(source, replace(roles, ignore=sorted(unused)), options)
    column = {role: name for role, name in column.items() if name in whole.frame.columns}
    table = without_faults(whole, column)
    rejected = table.rejected
    refuse_if_many_rejected(len(rejected), table.frame.height + len(rejected), rejected, settings.max_rejected)
    frame, account = table.frame, account_for(table, whole)
    frame = frame.with_columns(**_from_dates(frame, column, derived, settings, needed=not masks))
    features = pl.DataFrame([frame[name] for name in is_categorical if name in frame.columns])
    if not features.width:
        raise InputError(f"{label(source)} has none of the model's features: {', '.join(is_categorical)}. Add them.")
    keys = frame[column["id"]].alias("loan_id") if "id" in column else table.origin["position"].alias("row")
    lgd = bounded_losses(frame[column["lgd"]].to_numpy()) if "lgd" in column else np.full(frame.height, np.nan)
    weight = frame[column["weight"]].to_numpy() if "weight" in column else np.ones(frame.height)
    if not weight.any():
        raise InputError(f"{label(source)} has no usable loan with a weight above zero. Correct its rows.")
    return Applicants(keys.to_frame(), features, lgd, weight, account | {"used": frame.height})


def _from_dates(
    frame: pl.DataFrame, column: Mapping[str, str], names: list[str], settings: ApplySettings, needed: bool
) -> dict[str, pl.Series]:
    originated, defaulted = loan_dates(frame, column)
    if settings.default_on:
        defaulted = defaulted.fill_null(settings.default_on)
    derived = time_features(originated, defaulted)
    for name in names:
        if needed and (not derived[name].count() or defaulted.has_nulls()):
            raise InputError(
                f"The model uses '{name}', and {derived[name].null_count():,} of {frame.height:,} loans lack the dates "
                "for it. Name them with --originated and --defaulted, give --default-on DATE for loans that have "
                "not defaulted, or fit again with --no-age and --no-calendar."
            )
    return {name: derived[name] for name in names if derived[name].count()}
