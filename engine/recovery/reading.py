"""Reading a user's table: defaults to learn from, or loans to score."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.tables import Roles, Table, column_names, match_columns, read_table, refuse_if_many_rejected
from engine.learners.base import Floats
from engine.recovery.defaults import Defaults
from engine.settings.base import flag
from engine.settings.lgd import ApplySettings, DefaultsSettings, LoanColumns

AGE = "age_at_default"
_DAYS_PER_MONTH = 365.25 / 12
_USUAL_NAMES = {"id": "loan_id", "lgd": "lgd"} | {
    date: date for date in ("originated", "defaulted", "resolved", "closed")
}
_GREATEST_PLAUSIBLE_LGD = 2
_LEAK_CORRELATION = 0.97
_LEAST_LOANS_TO_SEE_A_LEAK = 30
_REJECTIONS_SHOWN = 10

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class History:
    """Defaults, in order of default where there are dates. `known` is the day on which each loss became known."""

    loans: Defaults
    defaulted: NDArray[np.datetime64] | None
    known: NDArray[np.datetime64] | None
    account: dict[str, Any]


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


def named_columns(settings: LoanColumns) -> dict[str, str]:
    """The column that the user named for each role."""
    return {role: name for role in (*_USUAL_NAMES, "weight") if (name := getattr(settings, role, None))}


def read_defaults(
    source: Any, settings: DefaultsSettings, *, dated: bool = False, optional: Collection[str] = ()
) -> History:
    """The loans whose workout has ended. Other rows are counted and left out."""
    named = named_columns(settings)
    column = _USUAL_NAMES | named
    unnamed = [column[role] for role in column.keys() - named.keys() - {"lgd"}]
    roles = Roles(
        text=[column["id"]],
        categorical=settings.categorical,
        dates=[column[role] for role in ("originated", "defaulted", "resolved")],
        numbers=[column[role] for role in ("lgd", "weight") if role in column],
        ignore=[column["closed"], "censored", *settings.ignore],
        optional=[*unnamed, "censored", *optional],
    )
    whole = read_table(source, roles, settings.read_options())
    present = whole.frame.columns
    column = {role: name for role, name in column.items() if name in present and name not in settings.ignore}
    if not whole.frame[settings.lgd or "lgd"].count() or "lgd" not in column:
        raise InputError(f"{_label(source)} holds no losses. Name the column that has them with --lgd.")
    column = {role: name for role, name in column.items() if role == "weight" or whole.frame[name].count()}
    if dated and "defaulted" not in column:
        raise InputError(f"Forward folds need the date of each default. Name its column with {flag('defaulted')}.")
    ended = whole.frame.select(
        pl.all_horizontal(pl.col(column[r]).is_not_null() for r in ("lgd", "resolved") if r in column)
    )
    table = replace(whole, frame=whole.frame.filter(ended.to_series()), origin=whole.origin.filter(ended.to_series()))
    table = _without_faults(table, column)
    if "defaulted" in column:
        table = table.without(table.frame[column["defaulted"]].is_null(), "It has a loss but no date of default.")
    account = _account(table, whole.frame.height + len(whole.rejected))
    frame = table.frame.filter(pl.col(column["weight"]) > 0) if "weight" in column else table.frame
    if not frame.height:
        raise InputError(
            f"{_label(source)} has no ended workout with a weight above zero. Check the dates and weights."
        )
    # The identifier breaks ties, so that the order of the file's rows changes nothing.
    order = [column[role] for role in ("defaulted", "id") if role in column]
    frame = frame.sort(order, maintain_order=True) if order else frame
    features = _features(frame, reserved={*roles.text, *roles.dates, *roles.numbers})
    if settings.age and AGE not in features.columns and {"originated", "defaulted"} <= column.keys():
        features = frame.select(*features, _age(frame[column["originated"]], frame[column["defaulted"]]))
    lgd = frame[column["lgd"]].to_numpy()
    account |= _out_of_bounds(lgd, column["lgd"]) | {"used": frame.height}
    loans = Defaults.of(
        features[sorted(features.columns)], lgd, frame[column["weight"]] if "weight" in column else None
    )
    _warn_of_leaks(loans)
    if "defaulted" not in column:
        return History(loans, None, None, account)
    known = column.get("resolved", column["defaulted"])
    return History(loans, frame[column["defaulted"]].to_numpy(), frame[known].to_numpy(), account)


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
    named, options = named_columns(settings), settings.read_options()
    column, stored = _USUAL_NAMES | dict(fitted_with) | named, column_names(source, options)
    derive_age = AGE in is_categorical and not match_columns(stored, [AGE])
    roles = Roles(
        text=[column["id"]],
        categorical=[name for name, categorical in is_categorical.items() if categorical],
        dates=[column["originated"], column["defaulted"]] if derive_age else [],
        numbers=[name for name, categorical in is_categorical.items() if not categorical]
        + [column[role] for role in ("lgd", "weight") if role in column],
        optional=[AGE, *(column[role] for role in column.keys() - named.keys()), *(is_categorical if masks else ())],
    )
    unused = set(stored) - set(match_columns(stored, roles.by_name()).values())
    whole = read_table(source, replace(roles, ignore=sorted(unused)), options)
    column = {role: name for role, name in column.items() if name in whole.frame.columns}
    table = _without_faults(whole, column)
    frame, account = table.frame, _account(table, whole.frame.height + len(whole.rejected))
    if derive_age:
        frame = _with_age(frame, column, settings, needed=not masks)
    features = frame.select(frame[name] for name in is_categorical if name in frame.columns)
    if not features.width:
        raise InputError(f"{_label(source)} has none of the model's features: {', '.join(is_categorical)}. Add them.")
    keys = frame[column["id"]].alias("loan_id") if "id" in column else table.origin["position"].alias("row")
    lgd = frame[column["lgd"]].to_numpy().clip(0, 1) if "lgd" in column else np.full(frame.height, np.nan)
    weight = frame[column["weight"]].to_numpy() if "weight" in column else np.ones(frame.height)
    if not weight.any():
        raise InputError(f"Every weight in '{column['weight']}' is zero. Correct the column.")
    return Applicants(keys.to_frame(), features, lgd, weight, account | {"used": frame.height})


def _label(source: Any) -> str:
    return "The data frame" if hasattr(source, "columns") else str(source)


def _without_faults(table: Table, column: Mapping[str, str]) -> Table:
    if "weight" in column:
        faulty = (table.frame[column["weight"]] < 0).fill_null(True)
        table = table.without(faulty, f"Its weight, '{column['weight']}', is empty or negative. Give zero or more.")
    for first, then in (("originated", "defaulted"), ("defaulted", "resolved")):
        if first in column and then in column:
            early = table.frame[column[then]] < table.frame[column[first]]
            table = table.without(early, f"Its '{column[then]}' is before its '{column[first]}'. Correct the dates.")
    return table


def _account(table: Table, rows: int) -> dict[str, Any]:
    rejected = table.rejected
    refuse_if_many_rejected(len(rejected), table.frame.height + len(rejected), rejected)
    for row in rejected[:_REJECTIONS_SHOWN]:
        logger.warning("%s, row %d, is left out: %s", row.source, row.position, row.reason)
    if len(rejected) > _REJECTIONS_SHOWN:
        logger.warning("%d rows in all are left out; --json lists them.", len(rejected))
    return {"rows": rows, "rejected": [asdict(row) for row in rejected]}


def _features(frame: pl.DataFrame, reserved: Collection[str]) -> pl.DataFrame:
    candidates = [column for column in frame if column.name not in reserved]
    if dates := [column.name for column in candidates if column.dtype == pl.Date]:
        logger.warning("Dates are not features, so these columns are left out: %s.", ", ".join(dates))
    return pl.DataFrame([column for column in candidates if column.dtype != pl.Date])


def _age(originated: pl.Series, defaulted: pl.Series) -> pl.Series:
    return ((defaulted - originated).dt.total_days().clip(0) / _DAYS_PER_MONTH).alias(AGE)


def _with_age(frame: pl.DataFrame, column: Mapping[str, str], settings: ApplySettings, needed: bool) -> pl.DataFrame:
    no_dates = pl.Series(dtype=pl.Date).clear(frame.height)
    originated, defaulted = (
        frame[column[role]] if role in column else no_dates for role in ("originated", "defaulted")
    )
    age = _age(originated, defaulted.fill_null(settings.default_on) if settings.default_on else defaulted)
    if needed and (not originated.count() or (defaulted.has_nulls() and not settings.default_on)):
        raise InputError(
            f"The model uses the age at default, which {age.null_count():,} of {frame.height:,} loans lack. Name the "
            "dates with --originated and --defaulted, give --default-on DATE for loans that have not defaulted, or "
            "fit again with --no-age."
        )
    return frame.with_columns(age) if age.count() else frame


def _out_of_bounds(lgd: Floats, name: str) -> dict[str, int]:
    if np.mean(lgd > _GREATEST_PLAUSIBLE_LGD) > 0.25:
        raise InputError(
            f"'{name}' is over {_GREATEST_PLAUSIBLE_LGD} for many loans, so it looks like a percentage or an amount. "
            "Give the loss as a share of the exposure, such as 0.45."
        )
    return {"raised_to_zero": int((lgd < 0).sum()), "lowered_to_one": int((lgd > 1).sum())}


def _warn_of_leaks(loans: Defaults) -> None:
    for feature in loans.features:
        if feature.dtype.is_numeric() and feature.count() >= _LEAST_LOANS_TO_SEE_A_LEAK:
            pair = pl.DataFrame({"feature": feature, "lgd": loans.lgd}).drop_nulls()
            correlation = pair.select(pl.corr("feature", "lgd", method="spearman")).item()
            if abs(correlation) > _LEAK_CORRELATION:
                logger.warning(
                    "'%s' all but gives the loss away (rank correlation %.2f). If it is filled in during the workout, "
                    "name it in --ignore.",
                    feature.name,
                    correlation,
                )
