"""`engine drift`: two tables against each other, or one table in sliding windows."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from connectors.errors import InputError
from engine.commands.drift.comparison import Comparison, compare
from engine.commands.drift.reading import Dated, read_samples
from engine.commands.drift.settings import DriftSettings
from engine.core.progress import Progress, no_progress
from engine.core.settings.keywords import keywords_of
from engine.stats.shift.base import Loans

_MOST_WINDOWS = 1200


@dataclass(frozen=True)
class DriftReport:
    """One comparison for two tables; for one table, a comparison for each window, the latest last."""

    comparisons: tuple[Comparison, ...]
    rejected: int

    @property
    def latest(self) -> Comparison:
        return self.comparisons[-1]

    @property
    def drifted(self) -> bool:
        return bool(self.latest.kinds)

    def to_dict(self) -> dict[str, Any]:
        comparisons = [comparison.to_dict() for comparison in self.comparisons]
        return {
            "drifted": self.drifted,
            "kinds": self.latest.kinds,
            "rejected": self.rejected,
            "comparisons": comparisons,
        }


@keywords_of(
    DriftSettings,
    reference="The earlier table, or the only one.",
    current="The later table.",
    fail_on_drift="Refuse a latest window that cannot be tested. The result's `drifted` says whether it shifted.",
)
def check_drift(
    reference: Any, current: Any = None, *, config: str | Path | None = None, **settings: Any
) -> DriftReport:
    """Test two tables (paths or frames) for shift, or one in sliding windows. Settings are `engine drift`'s flags.

    The tests follow section 3.1 of Zhang, Andreeva and Dong (2025), "A Novel Dynamic Ensemble Learning (DEL)
    Framework to Combat The Dataset Shift: The Case of Loss Given Default".

    >>> import polars as pl
    >>> old, new = pl.DataFrame({"ltv": range(50, 100)}), pl.DataFrame({"ltv": range(80, 130)})
    >>> check_drift(old, new, outcome="none").latest.verdict
    '1 of 1 features shifted: ltv.'
    """
    return run_tests([reference] if current is None else [reference, current], DriftSettings.load(config, **settings))


def run_tests(sources: list[Any], settings: DriftSettings, progress: Progress = no_progress) -> DriftReport:
    samples = read_samples(sources, settings)
    if len(samples) == 2:
        comparisons = [compare(samples[0].loans, samples[1].loans, (samples[0].name, samples[1].name), settings)]
    else:
        comparisons = [compare(*pair, settings) for pair in _windows(samples[0], settings, progress)]
    report = DriftReport(tuple(comparisons), sum(sample.rejected for sample in samples))
    # A scheduler must not read "could not test" as "no drift".
    if not report.latest.features and (settings.fail_on_drift or len(samples) == 2):
        latest = report.latest
        raise InputError(
            f"{latest.reference} has {latest.reference_loans} loans and {latest.current} has {latest.current_loans}. "
            f"{latest.untested} Give {'larger tables' if len(samples) == 2 else 'a longer --window'}."
        )
    if settings.page:
        from engine.commands.drift.page import write_drift_page

        write_drift_page(settings.page, report.comparisons, samples, settings)
    return report


def _windows(
    table: Dated, settings: DriftSettings, progress: Progress
) -> Iterator[tuple[Loans, Loans, tuple[str, str]]]:
    """Windows are counted back from the last month, so that the latest is whole. None overlaps its reference."""
    months, length = np.asarray(table.days, dtype="datetime64[M]"), np.timedelta64(settings.window, "M")
    first, last = months.min(), months.max()
    starts = np.arange(last - length + 1, first + length - 1, -(settings.every or settings.window))[::-1]
    if not len(starts):
        raise InputError(
            f"{table.name} runs from {first} to {last}: too short for two windows of {settings.window} months. "
            "Give a shorter --window, or a second table."
        )
    if len(starts) > _MOST_WINDOWS:
        raise InputError(
            f"{table.name} runs from {first} to {last}: over {_MOST_WINDOWS:,} windows. "
            "Check its dates, or raise --every."
        )

    def window(start: np.datetime64) -> tuple[Loans, str]:
        end = start + length - 1
        whole_year = settings.window == 12 and start == start.astype("datetime64[Y]")
        name = str(start.astype("datetime64[Y]")) if whole_year else str(start) if start == end else f"{start} to {end}"
        return table.loans.take(np.flatnonzero((months >= start) & (months <= end))), name

    for number, start in enumerate(starts):
        (before, old), (now, new) = window(first if settings.against == "first" else start - length), window(start)
        progress(new, number / len(starts))
        yield before, now, (old, new)
