"""How far each feature moved in each period, against the twelve months before."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from engine.drift.population import frozen_bins, histogram, same_shares_p_value
from engine.learners.base import Floats
from engine.report.blocks import Section, note
from engine.report.charts.heat_map import drift_map
from engine.report.digest import Digest
from engine.report.periods import Span, finest_calendar
from engine.validation.metrics import psi

MOVED = 0.1
_VISIBLE, _CHANCE = 0.05, 0.01
_MOST_PERIODS, _FEWEST_LOANS = 24, 30


@dataclass(frozen=True)
class Stability:
    """`psi` has a row for each feature and a column for each period. It is NaN where loans are too few to tell."""

    features: list[str]
    periods: list[Span]
    psi: Floats


def stability(book: Digest) -> Stability:
    months, weights = book.sample_months, book.sample_weights
    # Like the rest of the report it starts with the first score, if there is one.
    first = book.cells["month"][0] if book.cells.height else months.min(initial=2**30) + 1
    periods = finest_calendar(months[months >= first], _MOST_PERIODS)
    grid = np.full((book.sample.width, len(periods)), np.nan)
    for column, span in enumerate(periods):
        before, now = (
            np.flatnonzero((months >= start) & (months < end) & (weights > 0))
            for start, end in ((span.first - 12, span.first), (span.first, span.end))
        )
        if min(len(before), len(now)) >= _FEWEST_LOANS:
            pairs = zip(book.sample[before], book.sample[now], strict=True)
            grid[:, column] = [_psi(old, new, weights[before], weights[now]) for old, new in pairs]
    return Stability(book.sample.columns, periods, grid)


def _psi(before: pl.Series, now: pl.Series, before_weight: Floats, now_weight: Floats) -> float:
    bins = frozen_bins(before)
    old, new = histogram(bins, before, before_weight), histogram(bins, now, now_weight)
    index = psi(old[:-1], new[:-1])
    sizes = [counts[:-1].sum() ** 2 / counts[-1] for counts in (old, new)]
    return (
        index if index < _VISIBLE or same_shares_p_value(old[:-1], sizes[0], new[:-1], sizes[1]) < _CHANCE else np.nan
    )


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
    chart = drift_map("PSI by feature", moves.features, [span.label for span in moves.periods], moves.psi)
    return Section("Drift in the features", [note(text), chart])
