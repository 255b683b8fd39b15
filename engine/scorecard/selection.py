"""Forward selection by the model's information value (Sousa, Gama and Brandão, 2016, section 4.2)."""

import numpy as np

from engine.learners.base import Floats, Sample
from engine.scorecard.logistic import Likelihood, information, log_odds

# Enough to keep a coefficient finite when a feature separates the classes.
_LEAST_RIDGE = 1e-4
# Selection needs the information value to three places: the last fit is then taken to full precision.
_ROUGH = 0.5


def select(risk_columns: Floats, sample: Sample, least_gain: float, ridge: float) -> tuple[float, dict[int, float]]:
    """The intercept, and the positive coefficient of each chosen feature, in the order of choice.

    `risk_columns` holds a row of ones, then minus the weight of evidence of each feature. A model's information
    value is its mean log-odds among bads less that among goods: for one feature, the usual figure.
    """
    likelihood = Likelihood(sample)
    weight = sample.mature_weight()
    separation = risk_columns @ np.where(
        sample.bad, weight / weight[sample.bad].sum(), -weight / weight[~sample.bad].sum()
    )
    penalty = np.r_[0.0, np.full(len(risk_columns) - 1, max(ridge, _LEAST_RIDGE))]

    def refit(rows: list[int], start: Floats, tolerance: float) -> tuple[list[int], Floats]:
        while True:
            fitted = likelihood.maximise(risk_columns[rows], start, penalty[rows], tolerance=tolerance)
            if len(rows) == 1 or fitted[1:].min() > 0:
                return rows, fitted
            worst = 1 + int(fitted[1:].argmin())
            rows, start = rows[:worst] + rows[worst + 1 :], np.delete(fitted, worst)

    chosen, coefficients = [0], log_odds(np.array([min(sample.default_rate, 0.99)]))
    untried = list(range(1, len(risk_columns)))
    while untried:
        slope, curvature = likelihood.derivatives(coefficients @ risk_columns[chosen])
        steps = _one_step_each(
            risk_columns @ slope, information(risk_columns, curvature) + np.diag(penalty), chosen, untried
        )
        gains = {row: step @ separation[[*chosen, row]] for row, step in steps.items() if step[-1] > 1e-6}
        if not gains or max(gains.values()) < least_gain / 2:
            break
        best = max(gains, key=lambda row: round(gains[row], 10))
        untried.remove(best)
        step = steps[best] / max(1.0, steps[best][-1])
        rows, fitted = refit([*chosen, best], np.append(coefficients, 0.0) + step, _ROUGH)
        if fitted @ separation[rows] - coefficients @ separation[chosen] >= least_gain:
            chosen, coefficients = rows, fitted
    chosen, coefficients = refit(chosen, coefficients, 1e-6)
    return float(coefficients[0]), {
        row - 1: float(value) for row, value in zip(chosen[1:], coefficients[1:], strict=True)
    }


def _one_step_each(gradient: Floats, hessian: Floats, chosen: list[int], untried: list[int]) -> dict[int, Floats]:
    """For each untried feature, the Newton step that the model would take if that feature joined it."""
    overlap = np.linalg.solve(hessian[np.ix_(chosen, chosen)], hessian[np.ix_(chosen, untried)])
    news = hessian[untried, untried] - (hessian[np.ix_(chosen, untried)] * overlap).sum(axis=0)
    own = gradient[untried] / np.maximum(news, 1e-9)
    return {row: np.append(-overlap[:, at], 1.0) * own[at] for at, row in enumerate(untried)}
