import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from connectors.errors import InputError
from engine.models.loss.transfer.label_shift import weight_correction
from engine.recovery import LossDistribution


def mixtures(seed, loans=4):
    random = np.random.default_rng(seed)
    shape = loans, 3
    return LossDistribution(
        random.dirichlet([1, 1, 1], loans), random.uniform(-0.2, 1.2, shape), random.uniform(0.01, 0.4, shape)
    )


@given(st.integers(0, 1000))
def test_densities_integrate_to_one(seed):
    loans, grid = mixtures(seed), np.linspace(0, 1, 801)
    at_bounds = loans.chance_of_no_loss() + loans.chance_of_total_loss()
    assert_allclose(np.trapezoid(loans.density(grid), grid) + at_bounds, 1, atol=1e-3)
    assert loans.portfolio_histogram(20).sum() == pytest.approx(1)


def test_agrees_with_clipped_draws():
    loans, random, levels = mixtures(1), np.random.default_rng(0), [0.05, 0.3, 0.7, 0.95]
    picks = np.array([random.choice(3, 400_000, p=weights) for weights in loans.weights])
    draws = random.normal(*(np.take_along_axis(part, picks, 1) for part in (loans.means, loans.scales))).clip(0, 1)
    assert_allclose(loans.mean(), draws.mean(axis=1), atol=0.002)
    assert_allclose(loans.quantiles(levels), np.quantile(draws, levels, axis=1).T, atol=0.01)
    assert_allclose(loans.chance_of_total_loss(), (draws == 1).mean(axis=1), atol=0.003)
    counts = np.histogram(draws[:2], np.linspace(0, 1, 11))[0]
    assert_allclose(loans.portfolio_histogram(10, [1, 1, 0, 0]), counts / counts.sum(), atol=0.003)


def test_a_level_in_percent_is_refused():
    with pytest.raises(InputError, match="between 0 and 1"):
        mixtures(0).quantiles([95])


def test_label_shift_correction_finds_bayes_answer():
    # The source's two regimes are equally likely; in the target the second has 80%, so its odds rise fourfold.
    random, loans = np.random.default_rng(0), 20_000
    second, means = random.random(loans) < 0.8, np.tile([0.2, 0.8], (loans, 1))
    signal, lgd = random.normal(second, 1), random.normal(np.where(second, 0.8, 0.2), 0.1)
    evidence = stats.norm.logpdf(signal[:, None], [0, 1])
    log_weights = evidence - np.logaddexp(*evidence.T)[:, None]
    first, other, slope = weight_correction(
        log_weights, means, stats.norm.logpdf(lgd[:, None], means, 0.1), np.ones(loans)
    )
    assert other - first + 0.6 * slope == pytest.approx(np.log(4), abs=0.06)
