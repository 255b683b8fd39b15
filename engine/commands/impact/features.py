"""Which features set protected groups apart: those that make the gap in scores, and those that stand in for a group."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.commands.impact.decisions import Rows
from engine.commands.impact.loans import Loans, mean
from engine.core.protocols import Floats
from engine.models.scoring.contributions import points_by_feature
from engine.models.version import Version
from engine.stats.acceptance import NOT_GIVEN, Z95, Acceptance, Grouping
from engine.stats.bins import numbers_of

#: From this strength a feature is named a likely proxy.
LIKELY_PROXY = 0.3
_BANDS = 10


def points(loans: Loans, features: pl.DataFrame, versions: Sequence[Version]) -> dict[str, Floats]:
    """By feature, each loan's points from the model that scored it, less the mean of that model's loans."""
    found: dict[str, Floats] = {}
    for at in np.unique(loans.model).tolist():
        rows, version = np.flatnonzero(loans.model == at), versions[at]
        for name, own in points_by_feature(version.model, version.with_inputs(features[rows])).items():
            if name not in found:
                found[name] = np.zeros(len(loans))
            found[name][rows] = own - mean(own, loans.weight[rows])
    return found


def gaps(loans: Loans, by_feature: Mapping[str, Floats], references: Mapping[str, str], fewest: int) -> Rows:
    """Each judged group's mean points less those of its column's reference group, the largest loss first."""
    weight = loans.weight
    for column, reference in references.items():
        grouping, rows = loans.groups[column], []
        best, totals = grouping.names.index(reference), np.maximum(grouping.sums(weight), 1e-300)
        judged = grouping.effective_loans(weight) >= fewest
        for feature, own in by_feature.items() if judged[best] else ():
            means = grouping.sums(weight * own) / totals
            errors = np.sqrt(grouping.sums((weight * (own - means[grouping.codes])) ** 2)) / totals
            for at in np.flatnonzero(judged).tolist():
                gap, half = means[at] - means[best], Z95 * np.hypot(errors[at], errors[best])
                if at != best and half:
                    rows.append((at, gap, feature, half))
        for at, gap, feature, half in sorted(rows):
            row = {"column": column, "group": grouping.names[at], "against": reference, "feature": feature}
            yield row | {"points": gap, "points_low": gap - half, "points_high": gap + half}


def reference_groups(loans: Loans, decided: bool, fewest: int) -> dict[str, str]:
    """By protected column: the group with the highest acceptance, or with no cut-off the lowest mean PD."""
    found = {}
    for column, grouping in loans.groups.items():
        treated = loans.accepted if decided else 1 - loans.pd
        if (best := Acceptance(grouping, treated, loans.weight, fewest).best) is not None:  # type: ignore[arg-type]
            found[column] = grouping.names[best]
    return found


def banded(column: pl.Series) -> NDArray[np.integer]:
    """A code for each level of a category, or for each tenth of a number's values. Missing values have their own."""
    if not column.dtype.is_numeric():
        return column.cast(pl.String).rank("dense").fill_null(0).to_numpy()
    values = numbers_of(column)
    edges = np.unique(known := values[~np.isnan(values)])
    if len(edges) > _BANDS:
        tenths = np.quantile(known, np.arange(1, _BANDS) / _BANDS, method="inverted_cdf")
        edges = np.unique(tenths)
    return np.where(np.isnan(values), 0, 1 + np.searchsorted(edges, values))


def proxies(loans: Loans, bands: Mapping[str, NDArray[np.integer]], in_models: Sequence[str], fewest: int) -> Rows:
    """For each feature, the group that it tells best from the others, the strongest first."""
    for column, grouping in loans.groups.items():
        judged = (grouping.effective_loans(loans.weight) >= fewest) & (np.array(grouping.names) != NOT_GIVEN)
        if not judged.any():
            continue
        rows = []
        for feature, band in bands.items():
            strengths = _strengths(grouping, band, loans.weight) * judged
            # Of two groups, a feature tells each as well as the other.
            rows.append((-strengths.max(), feature, grouping.names[strengths.round(9).argmax()]))
        for weakness, feature, group in sorted(rows):
            row = {"column": column, "feature": feature, "group": group, "strength": abs(weakness)}
            yield row | {"likely": bool(-weakness >= LIKELY_PROXY), "in_a_model": feature in in_models}


def _strengths(grouping: Grouping, band: NDArray[np.integer], weight: Floats) -> Floats:
    """By group, Cramér's V between being in it and the band, less what so many bands would give by chance."""
    given = weight * (np.array(grouping.names) != NOT_GIVEN)[grouping.codes]
    size = len(grouping.names)
    cell = band.astype(np.intp) * size + grouping.codes
    table = np.bincount(cell, given, (int(band.max()) + 1) * size).reshape(-1, size)
    held = table.sum(axis=1) > 0
    table, totals, whole = table[held], table[held].sum(axis=1), given.sum()
    share = table.sum(axis=0) / whole
    explained = totals @ (table / totals[:, None] - share) ** 2 / whole / np.maximum(share * (1 - share), 1e-300)
    chance = (np.bincount(band, given**2)[held] / totals).sum() / whole - given @ given / whole**2
    return np.sqrt(np.clip((explained - chance) / max(1 - chance, 1e-9), 0, 1)) * ((share > 0) & (share < 1 - 1e-12))
