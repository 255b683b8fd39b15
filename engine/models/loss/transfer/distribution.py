"""Each loan's loss as a Gaussian mixture that is cut off at 0 and at 1."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from connectors.errors import InputError
from engine.core.protocols import Floats

_BISECTIONS = 30


def _bell(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class LossDistribution:
    """Mixtures, with a row for each loan and a column for each component.

    The mass below 0 is the chance of a full recovery, and the mass above 1 that of a total loss.

    >>> loans = LossDistribution(np.array([[0.5, 0.5]]), np.array([[0.2, 0.8]]), np.array([[0.05, 0.05]]))
    >>> loans.mean().round(3), loans.quantiles([0.25, 0.75]).round(3)
    (array([0.5]), array([[0.2, 0.8]]))
    """

    weights: Floats
    means: Floats
    scales: Floats

    def mean(self) -> Floats:
        """Each loan's expected LGD."""
        return np.clip(self._expected_excess(0.0) - self._expected_excess(1.0), 0, 1)

    def chance_of_no_loss(self) -> Floats:
        return self._below(0.0)

    def chance_of_total_loss(self) -> Floats:
        return np.maximum(1 - self._below(1.0), 0)

    def quantiles(self, levels: ArrayLike) -> Floats:
        """A column for each level."""
        shares = np.atleast_1d(np.asarray(levels, dtype=np.float64))
        if not ((shares > 0) & (shares < 1)).all():
            raise InputError(f"Quantile levels lie between 0 and 1, such as 0.05 and 0.95; got {shares.tolist()}.")
        return np.column_stack([self._quantile(share) for share in shares])

    def density(self, points: ArrayLike) -> Floats:
        """A column for each point. Over the whole line, the tails included, each row integrates to one."""
        return np.column_stack([self._density(point) for point in np.atleast_1d(points)])

    def portfolio_density(self, points: ArrayLike, weight: Floats | None = None) -> Floats:
        """The loans' densities, averaged."""
        return np.array([np.average(self._density(point), weights=weight) for point in np.atleast_1d(points)])

    def portfolio_histogram(self, bins: int, weight: Floats | None = None) -> Floats:
        """The expected share of losses in equal bins from 0 to 1. The end bins hold the tails."""
        below = [np.average(self._below(edge), weights=weight) for edge in np.linspace(0, 1, bins + 1)[1:-1]]
        return np.diff([0.0, *below, 1.0])

    def _below(self, point: float | Floats) -> Floats:
        return (self.weights * ndtr((np.reshape(point, (-1, 1)) - self.means) / self.scales)).sum(axis=1)

    def _density(self, point: float) -> Floats:
        return (self.weights * _bell((point - self.means) / self.scales) / self.scales).sum(axis=1)

    def _expected_excess(self, point: float) -> Floats:
        z = (self.means - point) / self.scales
        return (self.weights * self.scales * (z * ndtr(z) + _bell(z))).sum(axis=1)

    def _quantile(self, level: float) -> Floats:
        low, high = np.zeros(len(self.means)), np.ones(len(self.means))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            reached = self._below(middle) >= level
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(self.chance_of_no_loss() >= level, 0.0, high)
