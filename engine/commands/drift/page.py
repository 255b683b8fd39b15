"""The results of `engine drift` as an HTML page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from markupsafe import Markup

from engine.commands.drift.comparison import Comparison
from engine.commands.drift.picture import pictures
from engine.commands.drift.reading import Dated
from engine.commands.drift.settings import DriftSettings
from engine.commands.drift.tables import result_tables
from engine.html.blocks import table
from engine.html.charts import Series, bar_chart, heat_map
from engine.html.page import write_page


def write_drift_page(
    path: Path, comparisons: Sequence[Comparison], samples: list[Dated], settings: DriftSettings
) -> None:
    write_page(
        path,
        "drift.html",
        title="Shift tests",
        introduction=" against ".join(sample.name for sample in reversed(samples)),
        latest=comparisons[-1],
        windowed=len(samples) == 1,
        charts=_over_time(comparisons, samples[0].loans.features.columns) if len(comparisons) > 1 else [],
        tables=[table(content) for content in result_tables(comparisons)],
        pictures=pictures(samples, settings.picture, settings.seed),
        settings=settings,
    )


def _over_time(comparisons: Sequence[Comparison], features: list[str]) -> list[Markup]:
    labels = [one.current.split()[-1] for one in comparisons]
    counts = [len(one.shifted_features) if one.features else np.nan for one in comparisons]
    # A large effect that is not significant is the noise of a small window, and is left blank.
    effects = [
        {shift.signal: shift.effect for shift in one.features if one.found(shift) or not shift.material}
        for one in comparisons
    ]
    grid = [[window.get(name, np.nan) for window in effects] for name in features]
    return [
        bar_chart("Features that shifted", [Series("", labels, counts)]),
        heat_map("Size of each feature's shift (blank: too few loans to tell)", features, labels, grid),
    ]
