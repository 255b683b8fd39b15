"""How far each feature moved in each period, against the twelve months before."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from engine.commands.report.digest import Digest
from engine.commands.report.periods import Span, finest_calendar
from engine.core.protocols import Floats
from engine.html.blocks import Section, note
from engine.html.charts import heat_map
from engine.models.scorecard.binning import quantile_cuts
from engine.stats.bins import level_codes, numbers_of
from engine.stats.homogeneity import same_shares_p_value
from engine.stats.metrics import psi
from engine.stats.shift.base import effective_size

MOVED = 0.1
_VISIBLE, _CHANCE = 0.05, 0.01
_MOST_PERIODS, _FEWEST_LOANS = 24, 30
_INTERVALS, _LEAST_LEVEL_SHARE = 100, 0.02


@dataclass(frozen=True)
class Stability:
    """`psi` has a row for each feature and a column for each period. It is NaN where loans are too few to tell."""

    features: list[str]
    periods: list[Span]
    psi: Floats


def stability(book: Digest) -> Stability:
    rows = np.flatnonzero(book.sample_weights > 0)
    rows = rows[np.argsort(book.sample_months[rows], kind="stable")]
    months, weights = book.sample_months[rows], book.sample_weights[rows]
    # Like the rest of the report it starts with the first score, if there is one.
    first = book.cells["month"][0] if book.cells.height else months.min(initial=2**30) + 1
    periods = finest_calendar(months[months >= first], _MOST_PERIODS)
    stops = [np.searchsorted(months, (span.first - 12, span.first, span.end)) for span in periods]
    pairs = {at: (slice(a, b), slice(b, c)) for at, (a, b, c) in enumerate(stops) if min(b - a, c - b) >= _FEWEST_LOANS}
    sizes = {at: [effective_size(weights[side]) for side in pair] for at, pair in pairs.items()}
    grid = np.full((book.sample.width, len(periods)), np.nan)
    for row, column in enumerate(book.sample):
        codes = _codes(column)[rows]
        for at, pair in pairs.items():
            before, now = (np.bincount(codes[side], weights[side], codes.max() + 1) for side in pair)
            bins = _bins(before / before.sum(), ordered=column.dtype.is_numeric())
            old, new = (np.bincount(bins, side).astype(float) for side in (before, now))
            index = psi(old, new)
            if index < _VISIBLE or same_shares_p_value(old, sizes[at][0], new, sizes[at][1]) < _CHANCE:
                grid[row, at] = index
    return Stability(book.sample.columns, periods, grid)


def _codes(column: pl.Series) -> np.ndarray:
    """Each value's level, or its narrow interval; 0 for a missing one. Coding once makes every period a sum."""
    if not column.dtype.is_numeric():
        codes = level_codes(column)
        return np.cumsum(np.r_[False, np.bincount(codes)[1:] > 0])[codes]
    values = numbers_of(column)
    cuts = quantile_cuts(values, np.ones(len(values)), _INTERVALS)
    return np.where(np.isfinite(values), np.searchsorted(cuts, values, side="right") + 1, 0)


def _bins(reference: np.ndarray, ordered: bool) -> np.ndarray:
    """The bin of each code: the reference's deciles, or its common levels and one for the rest. Missing is apart."""
    known = reference[1:]
    if ordered:
        return np.r_[0, 1 + np.minimum(10 * (np.cumsum(known) - known) / (known.sum() or 1) + 1e-9, 9).astype(int)]
    common = known >= _LEAST_LEVEL_SHARE
    return np.r_[0, 1 + np.cumsum(common) * common]


def stability_section(moves: Stability, sampled: int, loans: int) -> Section:
    if not np.isfinite(moves.psi).any():
        return Section(
            "Drift in the features", [note("There are too few loans yet to compare one period with another.")]
        )
    text = (
        "The population stability index (PSI) of each period's new loans against those of the twelve months before. "
        "A cell is blank where the loans are too few to tell a move from chance."
    )
    text += f" Measured on {sampled:,} loans drawn at random." if sampled < loans else ""
    chart = heat_map("PSI by feature", moves.features, [span.label for span in moves.periods], moves.psi)
    return Section("Drift in the features", [note(text), chart])
