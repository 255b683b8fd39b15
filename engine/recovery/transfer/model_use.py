"""Fitting the network to tables under one of the three regimes, and applying a stored one."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.errors import InputError
from engine.recovery.applicants import Applicants, read_applicants
from engine.recovery.defaults import Defaults
from engine.recovery.model_use import summarise
from engine.recovery.reading import named_columns, read_defaults
from engine.recovery.timing import AGE, CALENDAR
from engine.recovery.transfer.distribution import LossDistribution
from engine.recovery.transfer.estimator import TransferRegressor
from engine.recovery.transfer.portfolios import check_shared, named_like, read_pair, read_source
from engine.settings.transfer import PredictSettings, TransferSettings

_PLOT_BINS = 20


def fit_and_store(tables: list[str], path: Path, settings: TransferSettings) -> dict[str, Any]:
    """`tables` is the source and the target, or one portfolio. The source may be a stored network."""
    source, target = tables[0], tables[-1]
    regime = settings.regime or ("transfer" if len(tables) == 2 else "target-only")
    if len(tables) == 1 and regime != "target-only":
        raise InputError(f"The {regime} regime needs a source and a target. Give both tables.")
    accounts = {}
    if regime == "target-only":
        now = (
            read_defaults(target, settings)
            if len(tables) == 1 or _is_network(source)
            else read_pair(source, target, settings)[1]
        )
        model, accounts["target"] = _fitted(now.loans, None, settings), now.account
    elif regime == "zero-shot":
        if _is_network(source):
            raise InputError(f"{source} needs no fitting for zero-shot use. Give it to: engine transfer predict")
        before, shared = read_source(source, target, settings)
        # These come from the target's dates when it is scored, and are masked if it has none.
        shared = sorted({*shared, *({AGE, *CALENDAR} & set(before.loans.features.columns))})
        model, accounts["source"] = _fitted(before.loans, shared, settings), before.account
    else:
        if _is_network(source):
            pretrained = TransferRegressor.load(source).set_params(epochs=settings.epochs, random_state=settings.seed)
            now = named_like(read_defaults(target, settings), pretrained.features_)
        else:
            before, now = read_pair(source, target, settings)
            shared = [name for name in before.loans.features.columns if name in now.loans.features.columns]
            pretrained, accounts["source"] = _fitted(before.loans, shared, settings), before.account
        loans, accounts["target"] = now.loans, now.account
        model = pretrained.fine_tune(
            loans.features,
            loans.lgd,
            loans.weight,
            correct_label_shift=settings.correct_label_shift,
            fallback=settings.fallback,
        )
        if model.regime_ != "transfer":
            logging.getLogger(__name__).warning("Transfer validated worse, so the target-only network is kept.")
    losses = {regime if name == "single" else name: loss for name, loss in model.validation_loss_.items()}
    model.save(path, {"columns": named_columns(settings)})
    kept = regime if model.regime_ == "single" else model.regime_
    return {"regime": kept, "head": model.head, "features": model.features_, "validation_loss": losses, **accounts}


def _is_network(source: str) -> bool:
    return source.lower().endswith(".safetensors")


def _fitted(loans: Defaults, shared: list[str] | None, settings: TransferSettings) -> TransferRegressor:
    features = loans.features
    if shared is not None:
        check_shared(shared)
        features = features[shared] if settings.pretrain_on == "shared" else features
    shape = settings.model_dump(include={"head", "components", "width", "epochs"})
    return TransferRegressor(**shape, random_state=settings.seed).fit(features, loans.lgd, loans.weight)


def apply_stored(
    path: Path, source: Any, settings: PredictSettings, plot: Path | None
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Each loan's expected LGD, quantiles and mixture, and a summary of the portfolio."""
    model = TransferRegressor.load(path)
    kinds = {token.name: token.categories is not None for token in model.network_.schema.tokens}
    loans = read_applicants(source, settings, model.card_.get("columns", {}), kinds, masks=True)
    if model.head == "point" and plot is None:
        predicted = model.predict(loans.features)
        return loans.keys.with_columns(lgd=predicted), summarise(loans, predicted)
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
    summary = summarise(loans, predicted) | {"histogram": mixture.portfolio_histogram(_PLOT_BINS, loans.weight)}
    if loans.observed.any():
        summary["coverage_90"] = coverage(mixture, loans.lgd, loans.weight * loans.observed)
    if plot is not None:
        _write_plot(plot, mixture, loans)
    return loans.keys.with_columns(**columns), summary


def coverage(mixture: LossDistribution, lgd: np.ndarray, weight: np.ndarray) -> float:
    """The share of losses from the 5% to the 95% quantile, ends included."""
    low, high = mixture.quantiles([0.05, 0.95]).T
    return float(np.average((low <= lgd) & (lgd <= high), weights=weight))


def _write_plot(path: Path, mixture: LossDistribution, loans: Applicants) -> None:
    from engine.report.charts import Series, line_chart
    from engine.report.page import write_charts

    grid, edges = np.linspace(0, 1, 101), np.linspace(0, 1, _PLOT_BINS + 1)
    density = [Series("Predicted", grid, mixture.portfolio_density(grid, loans.weight))]
    steps, observed = np.repeat(edges, 2)[1:-1], loans.observed
    shares = [Series("Predicted", steps, np.repeat(mixture.portfolio_histogram(_PLOT_BINS, loans.weight), 2))]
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
