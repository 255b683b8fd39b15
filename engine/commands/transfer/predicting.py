"""Applying a stored network to a table: each loan's distribution, and the portfolio's."""

from pathlib import Path
from typing import Any

import numpy as np

from connectors.tables import write_table
from engine.commands.lgd.applicants import Applicants, read_applicants
from engine.commands.lgd.model_use import summarise
from engine.commands.transfer.settings import PredictSettings
from engine.core.overwriting import refuse_overwriting
from engine.core.protocols import Floats
from engine.html.charts import Series, line_chart
from engine.html.page import write_charts
from engine.models.loss.transfer.distribution import LossDistribution
from engine.models.loss.transfer.estimator import TransferRegressor

_BINS = 20


def apply_stored(path: Path, source: str, out: Path, settings: PredictSettings, page: Path | None) -> dict[str, Any]:
    """Write each loan's expected LGD, quantiles and mixture to `out`, and return a summary of the portfolio."""
    refuse_overwriting(out, Path(source))
    model = TransferRegressor.load(path)
    kinds = {token.name: token.categories is not None for token in model.network_.schema.tokens}
    loans = read_applicants(source, settings, model.card_.get("columns", {}), kinds, masks=True)
    if model.head == "point" and page is None:
        predicted = model.predict(loans.features)
        write_table(loans.keys.with_columns(lgd=predicted), out)
        return summarise(loans, predicted)
    mixture, levels = model.predict_distribution(loans.features), sorted(set(settings.quantiles))
    predicted, quantiles = mixture.mean(), mixture.quantiles(levels)
    columns = {
        "lgd": predicted,
        **{f"q{level * 100:g}": quantiles[:, place] for place, level in enumerate(levels)},
        "no_loss": mixture.chance_of_no_loss(),
        "total_loss": mixture.chance_of_total_loss(),
        **{
            f"{part}_{component + 1}": values[:, component]
            for component in range(model.components)
            for part, values in (("weight", mixture.weights), ("mean", mixture.means), ("scale", mixture.scales))
        },
    }
    summary = summarise(loans, predicted) | {"histogram": mixture.portfolio_histogram(_BINS, loans.weight)}
    if loans.observed.any():
        summary["coverage_90"] = coverage(mixture, loans.lgd, loans.weight * loans.observed)
    if page is not None:
        _write_page(page, mixture, loans)
    write_table(loans.keys.with_columns(**columns), out)
    return summary


def coverage(mixture: LossDistribution, lgd: Floats, weight: Floats) -> float:
    """The share of losses from the 5% to the 95% quantile, ends included."""
    low, high = mixture.quantiles([0.05, 0.95]).T
    return float(np.average((low <= lgd) & (lgd <= high), weights=weight))


def _write_page(path: Path, mixture: LossDistribution, loans: Applicants) -> None:
    grid, edges = np.linspace(0, 1, 101), np.linspace(0, 1, _BINS + 1)
    density = [Series("Predicted", grid, mixture.portfolio_density(grid, loans.weight))]
    steps, observed = np.repeat(edges, 2)[1:-1], loans.observed
    shares = [Series("Predicted", steps, np.repeat(mixture.portfolio_histogram(_BINS, loans.weight), 2))]
    if observed.any():
        counts = np.histogram(loans.lgd[observed], edges, weights=loans.weight[observed])[0]
        shares.append(Series("Observed", steps, np.repeat(counts / counts.sum(), 2)))
    no_loss, total_loss = (
        np.average(chance, weights=loans.weight)
        for chance in (mixture.chance_of_no_loss(), mixture.chance_of_total_loss())
    )
    introduction = (
        f"The average of {len(loans.lgd):,} loans' predicted distributions. Beside the density, {no_loss:.1%} of loans "
        f"are expected to lose nothing and {total_loss:.1%} everything; the histogram's end bins include them."
    )
    charts = [
        line_chart("Portfolio density", density, x_label="LGD", height=300),
        line_chart("Share of loans", shares, percent=True, x_label="LGD", height=300),
    ]
    write_charts(path, "Loss given default", introduction, charts)
