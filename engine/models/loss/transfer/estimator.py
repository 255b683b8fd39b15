"""The transfer network as a scikit-learn estimator."""

from __future__ import annotations

import logging
import os
from collections.abc import Collection
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from connectors.errors import InputError, missing_extra
from connectors.tables import as_features
from engine.core.protocols import Floats
from engine.models.loss.defaults import Defaults
from engine.models.loss.transfer.distribution import LossDistribution
from engine.models.loss.transfer.parameters import HEAD_WIDTH, Network
from engine.stats.inputs import whole_number

try:
    from engine.models.loss.transfer.network import Outputs, evaluate
    from engine.models.loss.transfer.training import Split, fine_tune, train
    from engine.models.loss.transfer.weights_file import read_network, write_network
except ModuleNotFoundError as error:
    raise missing_extra("The transfer network", "transfer") from error

_LEAST_LOANS = 20

logger = logging.getLogger(__name__)


@dataclass(repr=False, eq=False, kw_only=True)
class TransferRegressor(RegressorMixin, BaseEstimator):
    """The FT-MDN-Transformer of "Transfer Learning for Loan Recovery Prediction under Distribution Shifts with
    Heterogeneous Feature Spaces": each loan's distribution of LGD, learned on one portfolio and carried to another.

    `fit` learns from one portfolio alone. Fitted on the target, that is the target-only regime; fitted on the source
    and asked about the target, zero-shot. `fine_tune` then gives the transfer regime. `head="point"` is the ablation.

    >>> from replay.recoveries import simulate_recoveries
    >>> pair = simulate_recoveries(1000, 100)
    >>> source = TransferRegressor(epochs=8).fit(pair.source.drop("lgd"), pair.source["lgd"])
    >>> target = source.fine_tune(pair.target.drop("lgd"), pair.target["lgd"])
    >>> target.predict_distribution(pair.target).quantiles([0.05, 0.95]).shape
    (100, 2)
    """

    head: str = "mixture"
    components: int = 3
    width: int = 16
    epochs: int = 40
    random_state: int | None = 0

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        split, random = self._split(X, y, sample_weight)
        network = self._from_scratch(split, random)
        return self._holding(network, "single", {"single": split.validation_loss(network)})

    def fine_tune(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        correct_label_shift: bool = True,
        fallback: bool = True,
    ) -> Self:
        """A new estimator for the target portfolio; this one is left as it is.

        With `fallback`, a network is also fitted on the target alone, and kept if it validates better on the same
        held-out loans. `regime_` says which was kept, and `validation_loss_` why. With `epochs` set to 0 and no
        fallback, the correction for label shift is all that changes.
        """
        check_is_fitted(self, "network_")
        split, random = self._split(X, y, sample_weight)
        if not set(self.features_) & set(split.training.features.columns):
            raise InputError(
                f"The target has none of the source's features ({', '.join(self.features_)}). "
                "Give shared features the same names in both."
            )
        networks = {"transfer": fine_tune(self.network_, split, correct_label_shift, self.epochs, deepcopy(random))}
        if fallback:
            networks["target-only"] = self._from_scratch(split, random)
        losses = {regime: split.validation_loss(network) for regime, network in networks.items()}
        kept = min(losses, key=losses.__getitem__)
        losses["zero-shot"] = split.validation_loss(self.network_)
        return type(self)(**self.get_params())._holding(networks[kept], kept, losses)

    def predict(self, X: Any) -> Floats:
        """Each loan's expected LGD."""
        if self.head == "mixture":
            return self.predict_distribution(X).mean()
        return self._outputs(X).means[:, 0].clip(0, 1)

    def predict_distribution(self, X: Any) -> LossDistribution:
        if self.head != "mixture":
            raise InputError("The point head gives no distribution. Fit with the mixture head.")
        outputs = self._outputs(X)
        weights = np.exp(outputs.log_weights)
        return LossDistribution(weights / weights.sum(axis=1, keepdims=True), outputs.means, outputs.scales)

    def log_likelihood(self, X: Any, y: ArrayLike) -> Floats:
        """Each loan's log density at its loss; for a loss of 0 or 1, the log of that outcome's chance."""
        if self.head != "mixture":
            raise InputError("The point head gives no likelihood. Fit with the mixture head.")
        return -self._outputs(X, Defaults.of(X, y).lgd).loss

    def save(self, path: str | os.PathLike[str], card: dict[str, Any] | None = None) -> None:
        """Write one safetensors file. `card` is any JSON data to keep with it, and comes back as `card_`."""
        check_is_fitted(self, "network_")
        about = {"parameters": self.get_params(), "regime": self.regime_, "validation_loss": self.validation_loss_}
        write_network(Path(path), self.network_, about | {"card": card or {}})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> TransferRegressor:
        def rebuilt(network: Network, about: dict[str, Any]) -> TransferRegressor:
            estimator = cls(**about["parameters"])._holding(network, about["regime"], about["validation_loss"])
            estimator.card_ = dict(about["card"])
            return estimator

        return read_network(Path(path), rebuilt)

    def _from_scratch(self, split: Split, random: np.random.Generator) -> Network:
        for name in ("components", "width", "epochs"):
            whole_number(name, getattr(self, name))
        if self.head not in ("mixture", "point"):
            raise InputError(f"head cannot be {self.head!r}. Give 'mixture' or 'point'.")
        if self.width % HEAD_WIDTH:
            raise InputError(f"width cannot be {self.width}. Give a multiple of {HEAD_WIDTH}.")
        return train(split, self.width, self.components if self.head == "mixture" else 0, self.epochs, random)

    def _split(self, X: Any, y: ArrayLike, weight: ArrayLike | None) -> tuple[Split, np.random.Generator]:
        loans, random = Defaults.of(X, y, weight), np.random.default_rng(self.random_state)
        if len(loans) < _LEAST_LOANS:
            raise InputError(
                f"The network needs {_LEAST_LOANS} loans with losses to learn from, and has {len(loans)}. "
                "With fewer in the target, use the source's model as it is (zero-shot)."
            )
        return Split.of(loans, random), random

    def _holding(self, network: Network, regime: str, losses: dict[str, float]) -> Self:
        self.network_, self.regime_, self.validation_loss_ = network, regime, losses
        self.features_ = network.schema.names
        self.card_: dict[str, Any] = {}
        return self

    def _outputs(self, X: Any, lgd: Floats | None = None) -> Outputs:
        check_is_fitted(self, "network_")
        features = as_features(X)
        _check_columns(features, self.features_)
        return evaluate(self.network_.weights, self.network_.schema.encode(features), lgd)


def _check_columns(features: pl.DataFrame, known: Collection[str]) -> None:
    absent = [name for name in known if name not in features.columns]
    if not features.height or (absent and len(absent) == len(known)):
        raise InputError(f"Give at least one loan, with at least one of the model's features: {', '.join(known)}.")
    if absent:
        logger.warning("These features are absent, so they are masked: %s.", ", ".join(absent))
