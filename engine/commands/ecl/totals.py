"""The provision by stage, vintage, segment and scenario. Every table adds up to the same cent."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from connectors.tables.words import words_of
from engine.core.protocols import Floats
from engine.models.lifetime.economy import Scenario
from engine.stats.bins import number_text, numbers_of

_MOST_GROUPS, _BANDS = 60, 5
_PD_EDGES = (0.0025, 0.01, 0.025, 0.05, 0.1, 0.25)
RISK_BAND = "12-month PD"


def in_cents(parts: Floats, total: float) -> Floats:
    """Whole cents that sum to the rounded total, each within a cent of its part."""
    cents = np.rint(parts * 100)
    if short := int(np.rint(total * 100) - cents.sum()):
        # A part that is nothing stays nothing.
        owed = np.where(parts == 0, -np.inf, (parts * 100 - cents) * np.sign(short))
        np.add.at(cents, np.resize(np.argsort(-owed, kind="stable"), abs(short)), np.sign(short))
    return cents


def grouped(loans: pl.DataFrame, name: str, labels: pl.Series, group: np.ndarray) -> pl.DataFrame:
    """A row for each label, whose number each loan has in `group`. Amounts count the loans' weights."""
    weight, stage, size = loans["weight"].to_numpy(), loans["stage"].to_numpy(), len(labels)

    def sums(values: Floats) -> Floats:
        return np.bincount(group, values, size).astype(np.float64)

    columns = {name: labels, "loans": pl.Series(np.bincount(group, minlength=size))}
    for each in ("exposure", "ecl_12m", "ecl_lifetime", "ecl"):
        values = loans[each].to_numpy() * weight
        columns[each] = pl.Series(in_cents(sums(values), float(values.sum())) / 100)
    exposure = loans["exposure"].to_numpy() * weight
    shares = {"coverage": loans["ecl"].to_numpy() * weight, "stage_2_share": exposure * (stage == 2)}
    shares["stage_3_share"] = exposure * (stage == 3)
    whole = np.where(sums(exposure) > 0, sums(exposure), np.nan)
    return pl.DataFrame(columns | {key: pl.Series(sums(own) / whole, nan_to_null=True) for key, own in shares.items()})


def by_stage(loans: pl.DataFrame) -> pl.DataFrame:
    table = grouped(loans, "stage", pl.Series([1, 2, 3]), loans["stage"].to_numpy().astype(np.intp) - 1)
    return table.drop("stage_2_share", "stage_3_share")


def by_reason(loans: pl.DataFrame) -> pl.DataFrame:
    reasons = loans.select("stage", "stage_reason").unique().sort("stage", "stage_reason")
    table = _by_value(loans, "reason", loans["stage_reason"], reasons["stage_reason"])
    return reasons.select(pl.col("stage").cast(pl.Int64)).hstack(table.drop("stage_2_share", "stage_3_share"))


def by_vintage(loans: pl.DataFrame) -> pl.DataFrame:
    years, group = np.unique(loans["originated"].dt.year().to_numpy(), return_inverse=True)
    return grouped(loans, "vintage", pl.Series(years, dtype=pl.Int64), group)


def by_segment(loans: pl.DataFrame, columns: Sequence[pl.Series]) -> pl.DataFrame:
    """By each of these columns in turn, and then by band of PD."""
    edges = [f"{each * 100:g}%" for each in _PD_EDGES]
    bands = pl.Series([*_band_names(edges), "in default"])
    band = np.where(loans["stage"] == 3, len(bands) - 1, np.digitize(loans["pd_12m"].to_numpy(), _PD_EDGES))
    tables = {column.name: _segments(loans, column) for column in columns}
    tables[RISK_BAND] = grouped(loans, "segment", bands, band)
    return pl.concat(table.select(pl.lit(name).alias("column"), pl.all()) for name, table in tables.items()).filter(
        pl.col("loans") > 0
    )


def _band_names(edges: Sequence[str]) -> list[str]:
    return [
        f"under {edges[0]}",
        *(f"{low} to under {high}" for low, high in pairwise(edges)),
        f"{edges[-1]} or more",
    ]


def _segments(loans: pl.DataFrame, column: pl.Series) -> pl.DataFrame:
    if column.dtype.is_numeric() and len(known := (values := numbers_of(column))[np.isfinite(values)]):
        edges = np.unique(known)
        names = [number_text(each) for each in edges[: 4 * _BANDS + 1]]
        if len(edges) > 4 * _BANDS:
            edges = np.unique(np.quantile(known, np.arange(1, _BANDS) / _BANDS, method="higher"))
            names, edges = _band_names([number_text(each) for each in edges]), np.r_[-np.inf, edges]
        text = (
            pl.Series(names)
            .gather(np.searchsorted(edges, values, side="right") - 1)
            .set(pl.Series(np.isnan(values)), None)
        )
        text = (text if (words := words_of(column)) is None else text.fill_null(words)).fill_null("(missing)")
        return _by_value(
            loans, "segment", text, pl.concat([pl.Series(names), text.unique().sort()]).unique(maintain_order=True)
        )
    text = column.cast(pl.String).fill_null("(missing)").rename("text")
    sizes = loans.select(text, "exposure").group_by("text").agg(pl.col("exposure").round(2).sum().round(2))
    kept = sizes.sort("exposure", "text", descending=[True, False])["text"].head(_MOST_GROUPS).sort()
    text = text.set(~text.is_in(kept.implode()), "(all others)")
    return _by_value(loans, "segment", text, pl.concat([kept, pl.Series(["(all others)"])]).unique(maintain_order=True))


def _by_value(loans: pl.DataFrame, name: str, values: pl.Series, labels: pl.Series) -> pl.DataFrame:
    return grouped(loans, name, labels, values.cast(pl.Enum(labels)).to_physical().to_numpy().astype(np.intp))


def by_scenario(scenarios: Sequence[Scenario], totals: dict[str, Floats], provision: float) -> pl.DataFrame:
    """Each scenario's loss if it were certain, with the loans in their reported stages, and its weighted part."""
    weights = np.array([each.weight for each in scenarios])
    return pl.DataFrame(
        {
            "scenario": [each.name for each in scenarios],
            "weight": weights,
            **{name: pl.Series(totals[name], nan_to_null=True) for name in ("pd_12m", "pd_lifetime")},
            **{name: totals[name].round(2) for name in ("ecl_12m", "ecl_lifetime", "ecl")},
            "weighted_ecl": in_cents(weights * totals["ecl"], provision) / 100,
        }
    )
