"""river's online logistic regression, which forgets."""

from itertools import pairwise

import numpy as np
import polars as pl
from pydantic import Field
from river import linear_model, optim
from scipy.special import logit

from engine.core.protocols import Floats, Sample
from engine.models.learners.classifier import Classifier
from engine.models.learners.method import Method, Rows
from engine.models.learners.scores import Layers


class Online(Method):
    """One pass over the window, oldest loans first, in `batches` gradient steps of a constant size.

    Each step forgets about the share `forgetting` of what came before.
    """

    name = "online"

    forgetting: float = Field(0.02, gt=0, le=0.2)
    batches: int = Field(200, ge=1, le=100_000)

    def fit(self, sample: Sample, seed: int) -> Classifier:
        # Shuffled first: a file sorted by outcome would leave the model remembering one class.
        order = np.random.default_rng(seed).permutation(len(sample))
        if sample.vintage is not None:
            order = order[np.argsort(sample.vintage[order], kind="stable")]
        return super().fit(sample.take(order), seed)

    def relevance(self, rows: Rows) -> Floats:
        batch = self._batch(rows)
        return rows.weight * (1 - self.forgetting) ** (batch.max() - batch) if rows.dated else rows.weight

    def train(self, rows: Rows) -> tuple[Layers, Floats]:
        # The loss curves by about rate * (1 - rate) along each standardised column.
        size = self.forgetting / (rows.rate * (1 - rows.rate))
        model = linear_model.LogisticRegression(
            optim.SGD(size), intercept_init=float(logit(rows.rate)), intercept_lr=size
        )
        features, total = pl.from_numpy(rows.matrix, orient="row"), rows.weight.sum()
        edges = np.unique(np.searchsorted(self._batch(rows), np.arange(self.batches + 1)))
        for start, stop in pairwise(edges):
            weight = rows.weight[start:stop] * (stop - start) * (len(edges) - 1) / total
            model.learn_many(features[start:stop], pl.Series(rows.bad[start:stop]), pl.Series(weight))
        coefficients = np.array([model.weights[name] for name in features.columns])
        return Layers.linear(coefficients, model.intercept), np.abs(coefficients)

    def _batch(self, rows: Rows) -> Floats:
        """Batches of equal weight, so that young loans, which weigh little, do not wipe out what older ones taught."""
        return np.floor((np.cumsum(rows.weight) - rows.weight) / rows.weight.sum() * self.batches)
