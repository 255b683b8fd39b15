"""Fitting the network to tables under one of the three regimes."""

import logging
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from engine.commands.lgd.reading import named_columns, read_defaults
from engine.commands.transfer.portfolios import named_like, read_pair, read_source
from engine.commands.transfer.settings import TransferSettings
from engine.core.overwriting import refuse_overwriting
from engine.models.loss.dates import AGE, CALENDAR
from engine.models.loss.defaults import Defaults
from engine.models.loss.transfer.estimator import TransferRegressor

log = logging.getLogger(__name__)

# A network, and the account of each table that was read for it.
Fitted = tuple[TransferRegressor, dict[str, Any]]


def fit_and_store(tables: list[str], path: Path, settings: TransferSettings) -> dict[str, Any]:
    """`tables` is the source and the target, or one portfolio. The source may be a stored network."""
    regime = settings.regime or ("transfer" if len(tables) == 2 else "target-only")
    if len(tables) == 1 and regime != "target-only":
        raise InputError(f"The {regime} regime needs a source and a target. Give both tables.")
    refuse_overwriting(path, *map(Path, tables))
    model, accounts = _REGIMES[regime](tables[0], tables[-1], settings)
    model.save(path, {"columns": named_columns(settings)})
    return {
        "regime": regime if model.regime_ == "single" else model.regime_,
        "head": model.head,
        "features": model.features_,
        "validation_loss": {
            regime if name == "single" else name: loss for name, loss in model.validation_loss_.items()
        },
        **accounts,
    }


def _target_only(source: str, target: str, settings: TransferSettings) -> Fitted:
    alone = source == target or _is_network(source)
    now = read_defaults(target, settings) if alone else read_pair(source, target, settings)[1]
    return _fitted(now.loans, None, settings), {"target": now.account}


def _zero_shot(source: str, target: str, settings: TransferSettings) -> Fitted:
    if _is_network(source):
        raise InputError(f"{source} needs no fitting for zero-shot use. Give it to: engine transfer predict")
    before, shared = read_source(source, target, settings)
    # These come from the target's dates when it is scored, and are masked if it has none.
    shared = sorted({*shared, *({AGE, *CALENDAR} & set(before.loans.features.columns))})
    return _fitted(before.loans, shared, settings), {"source": before.account}


def _transfer(source: str, target: str, settings: TransferSettings) -> Fitted:
    if _is_network(source):
        pretrained = TransferRegressor.load(source).set_params(epochs=settings.epochs, random_state=settings.seed)
        now, accounts = named_like(read_defaults(target, settings), pretrained.features_), {}
    else:
        before, now = read_pair(source, target, settings)
        shared = [name for name in before.loans.features.columns if name in now.loans.features.columns]
        pretrained, accounts = _fitted(before.loans, shared, settings), {"source": before.account}
    options = settings.model_dump(include={"correct_label_shift", "fallback"})
    model = pretrained.fine_tune(now.loans.features, now.loans.lgd, now.loans.weight, **options)
    if model.regime_ != "transfer":
        log.warning("Transfer validated worse, so the target-only network is kept.")
    return model, accounts | {"target": now.account}


_REGIMES = {"target-only": _target_only, "zero-shot": _zero_shot, "transfer": _transfer}


def _is_network(source: str) -> bool:
    return source.lower().endswith(".safetensors")


def _fitted(loans: Defaults, shared: list[str] | None, settings: TransferSettings) -> TransferRegressor:
    features = loans.features
    if shared is not None:
        if not shared:
            raise InputError("The two portfolios share no feature. Give shared features the same names in both.")
        features = features[shared] if settings.pretrain_on == "shared" else features
    shape = settings.model_dump(include={"head", "components", "width", "epochs"})
    return TransferRegressor(**shape, random_state=settings.seed).fit(features, loans.lgd, loans.weight)
