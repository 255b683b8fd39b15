"""The loans on a plane, a panel for each year or table."""

import math
import warnings

import numpy as np
from markupsafe import Markup
from sklearn.decomposition import PCA

from connectors.errors import missing_extra
from engine.commands.drift.reading import Dated
from engine.html.charts import Series, scatter
from engine.html.charts.frame import BLUE, ORANGE
from engine.stats.shift.base import Loans
from engine.stats.shift.space import Points, Space

_PANEL_LOANS = 500
_MOST_PANELS = 36
_BACKDROP = "#d5dae0"


def pictures(samples: list[Dated], method: str, seed: int) -> list[Markup]:
    """Each panel shows a weighted draw of its loans, over a draw of all loans in grey. All share one projection."""
    random = np.random.default_rng(seed)
    panels = {name: _draw(loans, random) for name, loans in _panels(samples)}
    first, *others = panels.values()
    pooled = first
    for loans in others:
        pooled = pooled.pooled_with(loans)
    x, y = _project(Space.fit(pooled).points(pooled.features), method, seed).T
    behind = random.permutation(len(x))[: 2 * _PANEL_LOANS]
    panel = np.repeat(np.arange(len(panels)), [len(loans) for loans in panels.values()])
    bad = pooled.outcome >= 0.5
    charts = []
    for number, name in enumerate(panels):
        layers = [(behind, _BACKDROP), ((panel == number) & ~bad, BLUE), ((panel == number) & bad, ORANGE)]
        charts.append(
            scatter(
                name, [Series("", x[rows], y[rows], colour=colour) for rows, colour in layers], within=Series("", x, y)
            )
        )
    return charts


def _panels(samples: list[Dated]) -> list[tuple[str, Loans]]:
    if len(samples) == 2:
        return [(role, sample.loans) for role, sample in zip(("Reference", "Current"), samples, strict=True)]
    years = np.asarray(samples[0].days, dtype="datetime64[Y]")
    distinct = np.unique(years)
    shown = distinct[:: -math.ceil(len(distinct) / _MOST_PANELS)][::-1]
    return [(str(year), samples[0].loans.take(np.flatnonzero(years == year))) for year in shown]


def _draw(loans: Loans, random: np.random.Generator) -> Loans:
    rows = random.choice(len(loans), min(len(loans), _PANEL_LOANS), replace=False, p=loans.weight / loans.weight.sum())
    return Loans.of(loans.features[rows], outcome=loans.outcome[rows])


def _project(points: Points, method: str, seed: int) -> Points:
    if points.shape[1] <= 2 or len(points) < 5 or not points.std(0).any():
        # The first column is a constant.
        return np.pad(points, ((0, 0), (0, 2)))[:, [1, 2]]
    if method == "pca":
        return PCA(2, random_state=seed).fit_transform(points)
    try:
        from umap import UMAP
    except ImportError as error:
        raise missing_extra("--picture umap", "umap") from error
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return UMAP(random_state=seed, n_jobs=1).fit_transform(points)
