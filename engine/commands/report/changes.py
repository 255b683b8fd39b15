"""What changed between two versions, measured on the latest loans."""

import numpy as np
import polars as pl

from engine.commands.report.digest import Digest
from engine.core.protocols import Floats
from engine.html.blocks import Section, note, table
from engine.html.tables import Table, listed, number, rate
from engine.models.scorecard.scaling import Scaling
from engine.models.scorecard.table import PointsTable
from engine.models.version import Version

_MOST_LOANS, _MOST_FEATURES = 2000, 100


def changes_section(old: Version, new: Version, book: Digest) -> Section:
    rows = np.flatnonzero(book.sample_weights > 0)
    rows = rows[np.argsort(book.sample_months[rows], kind="stable")[-_MOST_LOANS:]]
    loans, weight = book.sample[rows], book.sample_weights[rows]
    pds = [version.model.predict(loans) for version in (old, new)]
    scaling = new.model.scaling if isinstance(new.model, PointsTable) else Scaling()
    before, now = (scaling.score(pd) for pd in pds)
    moved = now - before
    far = np.average(np.abs(moved - np.average(moved, weights=weight)) >= scaling.pdo, weights=weight)
    text = (
        f"On {len(rows):,} recent loans, the mean PD is {rate(np.average(pds[0], weights=weight))} under {old.name} "
        f"(built {old.card['built']}) and {rate(np.average(pds[1], weights=weight))} under {new.name} "
        f"({new.card['built']}). The scores' rank correlation is "
        f"{number(_rank_correlation(before, now, weight), '.2f')}. Beyond the common move, {far:.0%} of "
        f"the loans move by {scaling.pdo:g} points or more, which doubles or halves their odds."
    )
    for verb, names in (
        ("Added", {*new.model.features} - {*old.model.features}),
        ("Dropped", {*old.model.features} - {*new.model.features}),
    ):
        text += f" {verb}: {listed(sorted(names), 12)}." if names else ""
    blocks = [note(text)]
    if isinstance(old.model, PointsTable) and isinstance(new.model, PointsTable):
        headers = ["Feature", f"Points in {old.name}", f"Points in {new.name}", "Mean change", "Mean size of change"]
        blocks.append(table(Table("", headers, _by_feature(old.model, new.model, loans, weight))))
    return Section(f"What changed from {old.name} to {new.name}", blocks)


def _rank_correlation(first: Floats, second: Floats, weight: Floats) -> float:
    def ranks(values: Floats) -> Floats:
        _, level = np.unique(values, return_inverse=True)
        totals = np.bincount(level, weight)
        return (np.cumsum(totals) - totals / 2)[level]

    if not np.ptp(first) or not np.ptp(second):
        return np.nan
    covariance = np.cov(ranks(first), ranks(second), aweights=weight)
    return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))


def _by_feature(old: PointsTable, new: PointsTable, loans: pl.DataFrame, weight: Floats) -> list[list[str]]:
    def describe(model: PointsTable, feature: str) -> tuple[str, Floats]:
        for each in model.characteristics:
            if each.feature == feature:
                return f"{each.points.min():+z.1f} to {each.points.max():+z.1f}", each.points[each.assign(loans)]
        return "not used", np.zeros(len(weight))

    sized = []
    for feature in sorted({*old.features, *new.features}):
        (old_range, before), (new_range, now) = describe(old, feature), describe(new, feature)
        mean, size = (np.average(change, weights=weight) for change in (now - before, np.abs(now - before)))
        sized.append((size, [feature, old_range, new_range, f"{mean:+z.1f}", f"{size:.1f}"]))
    step = new.base_points - old.base_points
    base = ["(base points)", f"{old.base_points:.1f}", f"{new.base_points:.1f}", f"{step:+z.1f}", f"{abs(step):.1f}"]
    return [base, *(row for _, row in sorted(sized, key=lambda pair: -pair[0])[:_MOST_FEATURES])]
