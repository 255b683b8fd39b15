"""Forward selection by the model's information value (Sousa, Gama and Brandão, 2016, section 4.2)."""

import numpy as np

from engine.core.protocols import Floats, Sample
from engine.stats.logistic import Likelihood, information, log_odds

# Enough to keep a coefficient finite when a feature separates the classes.
_LEAST_RIDGE = 1e-4
# While a feature moves the log-odds by less than this on average, the last information matrix still serves.
_SMALL_MOVE, _SLOW_PROGRESS = 0.25, 0.05
# In one step, no feature moves any loan's log-odds by more. From beyond 2.2, Newton's method goes astray.
_LONGEST_STEP = 2.0


def select(risk_columns: Floats, sample: Sample, least_gain: float, ridge: float) -> tuple[float, dict[int, float]]:
    """The intercept, and the positive coefficient of each chosen feature, in the order of choice.

    `risk_columns` holds a row of ones, then minus the weight of evidence of each feature. A model's information
    value is its mean log-odds among bads less that among goods: for one feature, the usual figure.
    """
    search = _Search(risk_columns, sample, max(ridge, _LEAST_RIDGE))
    untried = list(range(1, len(risk_columns)))
    while untried:
        gains = search.likely_gains(untried)
        if not gains or max(gains.values()) < least_gain / 2:
            break
        best = max(gains, key=lambda row: round(gains[row], 8))
        untried.remove(best)
        search.try_adding(best, least_gain)
    coefficients = search.polished()
    return float(coefficients[0]), {row - 1: float(coefficients[row]) for row in search.chosen[1:]}


class _Search:
    """`coefficients` has a place for every column, and is zero for those not chosen."""

    def __init__(self, columns: Floats, sample: Sample, ridge: float) -> None:
        self.columns, self.likelihood = columns, Likelihood(sample)
        self._single = columns.astype(np.float32)
        self._reach = np.maximum(self._single.max(axis=1), -self._single.min(axis=1))
        self._young = bool((sample.observed < 1).any())
        weight, bad = sample.mature_weight(), sample.bad
        self.separation = columns @ np.where(bad, weight / weight[bad].sum(), -weight / weight[~bad].sum())
        self.penalty = np.r_[0.0, np.full(len(columns) - 1, ridge)]
        self.chosen, self.coefficients = [0], np.zeros(len(columns))
        self.coefficients[0] = log_odds(np.array([min(sample.default_rate, 0.99)]))[0]
        self._measured_at = np.full(len(columns), 1e3)
        self.hessian = np.eye(len(columns))
        self.gradient = self._gradient_at(self.coefficients)

    def _gradient_at(self, coefficients: Floats, measure: bool = False) -> Floats:
        slope, curvature = self.likelihood.derivatives(coefficients @ self.columns)
        gradient = self.columns @ slope - self.penalty * coefficients
        moved = coefficients - self._measured_at
        if measure or moved @ self.hessian @ moved > _SMALL_MOVE**2 * self.hessian[0, 0]:
            self.hessian, self._measured_at = information(self._single, curvature) + np.diag(self.penalty), coefficients
        return gradient

    def likely_gains(self, untried: list[int]) -> dict[int, float]:
        """By one Newton step, what each feature would add; those that would get the wrong sign are left out."""
        chosen, hessian = self.chosen, self.hessian
        shared = hessian[np.ix_(chosen, untried)]
        overlap = np.linalg.solve(hessian[np.ix_(chosen, chosen)], shared)
        news = hessian[untried, untried] - (shared * overlap).sum(axis=0)
        own = (self.gradient[untried] - self.gradient[chosen] @ overlap) / np.maximum(news, 1e-12)
        gains = own * (self.separation[untried] - self.separation[chosen] @ overlap)
        # A feature that repeats the chosen ones has no news, only rounding.
        useful = (own > 1e-6) & (news > 1e-3 * hessian[untried, untried])
        return {row: float(gain) for row, gain, keep in zip(untried, gains, useful, strict=True) if keep}

    def try_adding(self, row: int, least_gain: float) -> None:
        chosen, coefficients, gradient = self._fitted([*self.chosen, row], 0.05)
        if (coefficients - self.coefficients) @ self.separation >= least_gain:
            self.chosen, self.coefficients, self.gradient = chosen, coefficients, gradient

    def polished(self) -> Floats:
        for tolerance in (0.05, 1e-9) if self._young else (1e-9,):
            self._allow_for_attrition()
            self.chosen, self.coefficients, self.gradient = self._fitted(self.chosen, tolerance)
        return self.coefficients

    def _allow_for_attrition(self) -> None:
        if self._young:
            self.likelihood.allow_for_attrition(self.coefficients @ self.columns)
            self.gradient = self._gradient_at(self.coefficients)

    def _fitted(self, chosen: list[int], tolerance: float) -> tuple[list[int], Floats, Floats]:
        """Fit these columns; one whose coefficient runs against its weight of evidence is dropped."""
        coefficients, gradient = self.coefficients, self.gradient
        last_gain = np.inf
        for _ in range(200):
            step = np.zeros(len(coefficients))
            step[chosen] = np.linalg.solve(self.hessian.take(chosen, 0).take(chosen, 1), gradient.take(chosen))
            if (gain := float(gradient @ step)) < tolerance:
                worst = min(chosen[1:], key=coefficients.__getitem__, default=0)
                if not worst or coefficients[worst] > 0:
                    break
                chosen, step = [row for row in chosen if row != worst], -coefficients * (np.arange(len(step)) == worst)
            else:
                # Far from the answer a full step can overshoot into the flat part of the curve.
                step /= max(1.0, (np.abs(step) * self._reach).max() / _LONGEST_STEP)
            coefficients = coefficients + step
            # A rare bin can change the matrix much while moving the average loan little; steps then stop gaining.
            gradient, last_gain = self._gradient_at(coefficients, gain > last_gain * _SLOW_PROGRESS), gain
        return chosen, coefficients, gradient
