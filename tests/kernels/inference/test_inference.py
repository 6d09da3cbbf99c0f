from functools import partial

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS, StationaryBootstrap
from scipy import linalg, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa.stattools import diebold_mariano_test

from jaxnow.kernels import inference
from jaxnow.kernels.inference.long_run import long_run_variance

KEY = jax.random.key(0)
diebold_mariano = jax.jit(inference.diebold_mariano)
confidence_set = jax.jit(inference.confidence_set)
bootstrap = jax.jit(inference.stationary_bootstrap, static_argnums=(1, 4))
fluctuation = jax.jit(inference.fluctuation, static_argnames="simulations")


def padded(values, size=96):
    return np.pad(values, (0, size - len(values)), constant_values=np.nan)


def overlapping(shape, steps, seed=0):
    """Standard normal errors of forecasts `steps` ahead of an AR(1) with root 0.5."""
    noise = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + steps - 1))
    weights = 0.5 ** np.arange(steps)
    windows = np.lib.stride_tricks.sliding_window_view(noise, steps, axis=-1)
    return windows @ weights / np.linalg.norm(weights)


def rejections(test, *samples):
    return float((jax.jit(jax.vmap(test))(*samples).p_value < 0.05).mean())


@pytest.mark.parametrize(("horizon", "lags"), [(1, 0), (2, 1), (4, 6)])
def test_diebold_mariano_equals_statsmodels(horizon, lags):
    first, second = overlapping((2, 80), horizon) * [[1], [1.2]]
    expected = diebold_mariano_test(
        np.zeros(80), first, second, lags=lags, horizon=horizon, harvey_adj=True
    )
    found = diebold_mariano(padded(first**2 - second**2), horizon, lags)
    np.testing.assert_allclose(found, [expected.statistic, expected.pvalue], rtol=1e-6)


def test_alternating_gaps_keep_their_horizon_and_a_positive_variance():
    gaps = padded(np.array([2.0, 0] * 4))
    assert jax.jit(long_run_variance)(gaps, 1) == pytest.approx(0.125)
    correction = (8 + 1 - 2 * 2 + 2 / 8) / 8
    assert diebold_mariano(gaps, 2).statistic == pytest.approx(np.sqrt(correction * 8 / 0.125))


def test_diebold_mariano_in_small_units_and_degenerate_cases():
    first, second = overlapping((2, 80), 1)
    gaps = padded(first**2 - second**2)
    np.testing.assert_allclose(diebold_mariano(gaps * 1e-10, 2), diebold_mariano(gaps, 2))
    np.testing.assert_allclose(diebold_mariano(gaps * 0, 2), [0, 1])
    assert diebold_mariano(gaps * 0 + 1, 2).p_value < 1e-12
    assert np.isnan(diebold_mariano(padded(gaps[:2]), 2)).all()


@pytest.mark.parametrize("lags", [0, 3])
def test_mincer_zarnowitz_equals_statsmodels(lags):
    forecast, error = overlapping((2, 80), 2)
    actual = 0.2 + 0.8 * (forecast + 2) + error
    fit = sm.OLS(actual, sm.add_constant(forecast + 2)).fit(
        cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": True}, use_t=True
    )
    wald = fit.f_test((np.eye(2), [0, 1]))
    test = jax.jit(inference.mincer_zarnowitz, static_argnames="wald")
    found = test(padded(forecast + 2), padded(actual), lags, wald=True)
    np.testing.assert_allclose(found, [*fit.params, wald.fvalue, wald.pvalue], rtol=1e-9)
    scores = fit.model.exog * (actual - forecast - 2)[:, None]
    statistic = scores.sum(0) @ np.linalg.solve(S_hac_simple(scores, lags), scores.sum(0))
    found = test(padded(forecast + 2), padded(actual), lags)
    np.testing.assert_allclose(found, [*fit.params, statistic, stats.chi2.sf(statistic, 2)])
    assert np.isnan(test(padded(np.full(80, 0.1)), padded(actual), lags).p_value)


def test_pit_uniformity_equals_dense_algebra():
    pit = np.random.default_rng(0).beta(1.3, 1.1, 80)
    z = np.sqrt(12) * (pit[:, None] - 0.5)
    moments = z ** np.arange(1, 5) - [0, 1, 0, 9 / 5]
    kernel = linalg.toeplitz(np.maximum(1 - np.arange(80) / 3, 0))
    covariance = moments.T @ kernel @ moments * (np.add.outer(range(4), range(4)) % 2 == 0)
    statistic = moments.sum(0) @ np.linalg.solve(covariance, moments.sum(0))
    found = jax.jit(inference.pit_uniformity)(padded(pit), 2)
    np.testing.assert_allclose(found, [statistic, stats.chi2.sf(statistic, 4)])


@pytest.mark.parametrize("steps", [1, 3])
def test_tests_hold_their_size_and_have_power(steps):
    """4,000 samples put a standard error of 0.0035 on a rate of 0.05."""
    first, second = overlapping((2, 4000, 160), steps)
    lags = 2 * (steps - 1)
    accuracy = partial(inference.diebold_mariano, horizon=steps, lags=lags)
    efficiency = partial(inference.mincer_zarnowitz, lags=lags)
    uniformity = partial(inference.pit_uniformity, lags=lags)
    sizes = [
        rejections(accuracy, first**2 - second**2),
        rejections(efficiency, second, second + first),
        rejections(uniformity, stats.norm.cdf(first)),
    ]
    np.testing.assert_allclose(sizes, 0.05, atol=0.015 if steps == 1 else 0.025)
    assert rejections(accuracy, first**2 - 2 * second**2) > 0.8
    assert rejections(efficiency, second, 0.6 * second + first) > 0.8
    assert rejections(uniformity, stats.norm.cdf(0.6 * first)) > 0.8


def test_fluctuation_path_and_published_critical_values():
    gaps = overlapping((1000,), 1)
    # Giacomini and Rossi (2010), Table I, two-sided at 5%.
    for share, published in ((0.1, 3.393), (0.3, 3.012), (0.5, 2.779), (0.9, 2.248)):
        window = int(1000 * share)
        found = fluctuation(KEY, gaps, window, simulations=4000)
        assert found.critical == pytest.approx(published, abs=0.09)
        expected = np.convolve(gaps, np.ones(window), "valid") / np.sqrt(window * gaps.var())
        np.testing.assert_allclose(found.path[window - 1 :], expected, atol=1e-10)
        assert np.isnan(found.path[: window - 1]).all()


@pytest.mark.slow
def test_fluctuation_holds_its_size_and_finds_a_reversal():
    first, second = overlapping((2, 3000, 80), 1)
    test = partial(inference.fluctuation, KEY, window=24, lags=1, simulations=4000)
    critical = fluctuation(KEY, padded(first[0]), 24, 1, simulations=4000).critical
    paths = jax.jit(jax.vmap(partial(test, simulations=1)))(first**2 - second**2).path
    assert (np.nanmax(np.abs(paths), 1) > critical).mean() == pytest.approx(0.05, abs=0.015)
    reversal = padded(first[0] - first[0].mean() + np.repeat([1.5, -1.5], 40))
    assert fluctuation(KEY, reversal, 24, 0, simulations=4000).p_value < 0.01
    assert diebold_mariano(reversal, 1).p_value > 0.9


def some_losses(periods=60, models=7):
    errors = overlapping((models + 1, periods), 2).T
    return ((errors[:, :1] + 0.6 * errors[:, 1:]) * np.linspace(1, 1.4, models)) ** 2


def test_confidence_set_equals_arch_on_the_same_resamples():
    losses = some_losses()
    peer = MCS(losses, 0.1, reps=500, block_size=4, method="R", seed=3)
    peer.compute()
    resamples = StationaryBootstrap(4, np.arange(60), seed=3).bootstrap(500)
    counts = np.stack([np.bincount(drawn[0], minlength=60) for drawn, _ in resamples], 1)
    expected = peer.pvalues.sort_index()["Pvalue"].to_numpy()
    assert len(set(expected)) > 3
    np.testing.assert_allclose(confidence_set(losses, counts), expected, atol=1e-12)


def test_twins_share_a_p_value_and_padding_and_units_change_nothing():
    losses, counts = some_losses(), bootstrap(KEY, 60, 60, 4, 500)
    plain = confidence_set(losses, counts)
    best = int(plain.argmax())
    wide = np.full((64, 12), np.nan)
    wide[:60, 1:10] = 1e-10 * losses[:, [*range(7), best, 4]]
    found = confidence_set(wide, bootstrap(KEY, 64, 60, 4, 500))
    np.testing.assert_allclose(found[1:10], np.asarray(plain)[[*range(7), best, 4]])
    assert np.isnan(np.asarray(found)[[0, 10, 11]]).all()
    always_worse = confidence_set(losses[:, :1] + np.arange(7) // 2, counts)
    np.testing.assert_array_equal(always_worse, [1, 1, 0, 0, 0, 0, 0])


def test_stationary_bootstrap_has_the_known_variance():
    """Politis and Romano (1994), Lemma 1."""
    values, lag = overlapping((60,), 4), np.arange(1, 60)
    values -= values.mean()
    counts = np.asarray(bootstrap(KEY, 64, 60, 4, 20_000))
    assert (counts.sum(0) == 60).all() and not counts[60:].any()
    np.testing.assert_allclose(counts[:60].mean(1), 1, atol=0.04)
    circular = np.array([values @ np.roll(values, k) for k in lag]) / 60
    expected = values.var() + 2 * ((1 - lag / 60) * 0.75**lag) @ circular
    assert (values @ counts[:60]).var() / 60 == pytest.approx(expected, rel=0.04)


def test_confidence_set_holds_its_size():
    losses = overlapping((1500, 4, 240), 1).transpose(0, 2, 1) ** 2
    counts = bootstrap(KEY, 240, 240, 2, 1000)
    p_values = jax.jit(lambda x: jax.lax.map(lambda one: confidence_set(one, counts), x))(losses)
    assert (p_values.min(1) <= 0.1).mean() == pytest.approx(0.1, abs=0.03)


def test_kernels_keep_float32_and_lower_for_accelerators():
    def everything(key, losses):
        one, other = losses[:, 0], losses[:, 1]
        return (
            inference.diebold_mariano(one, 2),
            inference.mincer_zarnowitz(one, other, 1),
            inference.pit_uniformity(one, 1),
            inference.fluctuation(key, one, 10, 1, simulations=10),
            inference.confidence_set(losses, inference.stationary_bootstrap(key, 60, 60, 4, 10)),
        )

    traced = jax.jit(everything).trace(KEY, some_losses().astype(np.float32))
    traced.lower(lowering_platforms=("cuda", "tpu"))
    assert {part.dtype for part in jax.tree.leaves(traced.out_info)} == {np.dtype("float32")}
