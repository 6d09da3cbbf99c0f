"""Months from quarters, against the textbook's formulas and against simulated months."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from jaxnow.kernels.disaggregation import chow_lin, fernandez, fit_growth, spread_growth


def means(months, width=3):
    return months.reshape(-1, width).mean(1)


def regression(width=3, periods=24):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(periods * width, 2)).cumsum(0)
    totals = means(5 + x @ [1.0, -0.5] + 0.3 * rng.normal(size=len(x)).cumsum(), width)
    totals[[7, -1]] = np.nan
    return totals, x


@pytest.mark.parametrize(("rho", "width"), [(0.8, 3), (-0.3, 4), (0.0, 3), (None, 3)])
def test_the_regressions_are_gaussian_conditioning_with_vague_slopes(rho, width):
    totals, x = regression(width)
    count, seen = len(x), ~np.isnan(totals)
    if rho is None:
        found, steps = fernandez(totals, x), np.tril(np.ones((count, count)))
        residual = steps @ steps.T
    else:
        found = chow_lin(totals, x, rho)
        residual = linalg.toeplitz(rho ** np.arange(count)) / (1 - rho**2)
    sums = np.kron(np.eye(len(totals)), np.full(width, 1 / width))[seen]
    design = np.column_stack([np.ones(count), x])
    prior = residual + 1e6 * design @ design.T
    gain = linalg.solve(sums @ prior @ sums.T, sums @ prior).T
    assert_allclose(found.values, gain @ totals[seen], atol=1e-3)
    assert_allclose(means(found.values, width)[seen], totals[seen])

    errors, covariance = totals[seen] - sums @ design @ found.slopes, sums @ residual @ sums.T
    squares = errors @ linalg.solve(covariance, errors)
    variance = np.diag(prior - gain @ sums @ prior) * squares / (seen.sum() - 3)
    assert_allclose(found.sd, np.sqrt(variance), rtol=1e-3)
    density = stats.multivariate_normal(cov=covariance * squares / seen.sum())
    assert found.log_likelihood == pytest.approx(density.logpdf(errors))


def economy(seed=0, quarters=120):
    """Monthly log growth, its indicators, and the quarters' mean levels."""
    rng = np.random.default_rng(seed)
    x, lasting, passing = np.split(rng.normal(size=(3 * quarters, 4)), [2, 3], 1)
    shocks = lasting[:, 0] + np.diff(passing[:, 0], prepend=0)
    growth = 0.002 + x @ [0.004, -0.002] + 0.001 * shocks
    return growth, x, means(100 * np.exp(growth.cumsum()))


def months_of(totals, x):
    fit = fit_growth(totals, 0 * x[:, 0], x, 1.0)
    return fit, spread_growth(totals, fit.growth, fit.lasting, fit.passing)


def test_the_path_is_the_likeliest_one_that_meets_the_totals():
    growth, x, totals = economy(quarters=6)
    totals[3], guess, lasting = np.nan, x @ [0.004, -0.002], np.linspace(1, 3, 18)
    changes = np.eye(18) - np.eye(18, k=-1)
    covariance = np.diag(lasting) + changes @ np.diag(1 / lasting) @ changes.T
    inverse, seen = linalg.inv(covariance[1:, 1:]), ~np.isnan(totals)

    def cost(logs):
        shocks = (changes @ logs - 1e3 * guess)[1:]
        return shocks @ inverse @ shocks

    meets = {"type": "eq", "fun": lambda logs: (means(np.exp(logs / 1e3)) - totals)[seen]}
    start = 1e3 * (np.log(100) + growth.cumsum())
    best = optimize.minimize(cost, start, constraints=meets, options={"ftol": 1e-12}).x / 1e3
    found = spread_growth(totals, guess, lasting, 1 / lasting).levels
    assert_allclose(np.log(found), best, atol=1e-5)
    assert_allclose(means(found)[seen], totals[seen], rtol=1e-13)


def test_slopes_are_found_and_the_band_covers_the_true_months():
    inside = []
    for seed in range(5):
        growth, x, totals = economy(seed)
        fit, path = months_of(totals, x)
        assert_allclose(fit.slopes, [0.004, -0.002], atol=5e-4)
        errors = np.diff(np.log(path.levels)) - growth[1:]
        inside.append(np.abs(errors) < 1.645 * np.sqrt(path.variance[1:]))
    assert 0.87 < np.mean(inside) < 0.93


def test_the_band_narrows_when_the_economy_calms_down():
    growth, x, _ = economy()
    growth[:150] += np.random.default_rng(1).normal(0, 0.004, 150)
    sd = np.sqrt(months_of(means(100 * np.exp(growth.cumsum())), x)[1].variance)
    calm = np.sqrt(months_of(economy()[2], x)[1].variance)
    assert sd[:100].mean() > 2 * calm[:100].mean() and sd[-50:].mean() < 1.3 * calm[-50:].mean()


def test_a_crisis_stays_in_its_months_and_leaves_the_slopes_alone():
    growth, x, _ = economy()
    growth[300:302] += [-0.25, 0.15]
    x[300:302, 0] += [-20, 12]  # a third of what the usual slope would need
    totals = means(100 * np.exp(growth.cumsum()))
    fit, path = months_of(totals, x)
    errors = np.diff(np.log(path.levels), prepend=np.nan) - growth
    assert_allclose(fit.slopes, [0.004, -0.002], atol=5e-4)
    assert np.abs(errors[297:306]).max() < 0.05
    assert np.abs(errors[np.r_[288:297, 306:315]]).max() < 0.005
    assert_allclose(means(path.levels), totals, rtol=1e-13)


def test_jax_gives_what_numpy_does_and_differentiates_it():
    def everything(totals, x):
        fit, path = months_of(totals, x)
        return fit.growth, path.levels, fernandez(totals, x).sd, chow_lin(totals, x, 0.5).values

    _, x, totals = economy(quarters=12)
    totals[-1] = np.nan
    plain = everything(totals, x)
    assert all(type(one) is np.ndarray for one in plain)
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        traced = jax.jit(everything)(jnp.asarray(totals), jnp.asarray(x))
    for one, other in zip(plain, traced, strict=True):
        assert_allclose(one, other, rtol=1e-7)
    slope = jax.jit(jax.grad(lambda rho: chow_lin(totals, x, rho).log_likelihood))(0.5)
    above, below = (chow_lin(totals, x, 0.5 + h).log_likelihood for h in (1e-5, -1e-5))
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-5)


def test_months_that_do_not_fill_the_periods_are_refused():
    with pytest.raises(ValueError, match="10 months do not fill 3 periods"):
        fernandez(np.ones(3), np.ones((10, 1)))
