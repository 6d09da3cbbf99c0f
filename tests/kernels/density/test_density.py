import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scoringrules
from scipy import integrate, special, stats

from jaxnow.kernels import density
from jaxnow.kernels.density import Predictive, host, student_t
from jaxnow.kernels.density.scores import quantile_score

INF = np.inf
SIZE = 40
LEVELS = np.array([0.001, 0.05, 0.16, 0.5, 0.84, 0.95, 0.999])
_rng = np.random.default_rng(0)

# weight, loc, scale, dof
SMOOTH = {
    "gaussian": (1, 2, 3, INF),
    "student": (1, -1, 0.5, 4),
    "no variance": (1, 0, 1, 1.5),
    "two modes": ([0.4, 0.6], [0, 8], 1, INF),
    "two needles": ([0.3, 0.7], [-5, 5], 0.001, [INF, 5]),
    "needle in a haystack": ([0.45, 0.55], [0.3, 0], [1e-6, 2], INF),
    "rare disaster": ([0.999, 0.001], [1, -3000], 1, INF),
    "changing volatility": (1, _rng.normal(size=SIZE), np.exp(_rng.normal(size=SIZE)), 8),
    "large units": (1, 2e9, 1e4, 6),
    "small units": (1, 2e-9, 1e-10, 6),
}
MIXED = {
    "a point in a pool": ([0.3, 0.7], [1, 0], [0, 2], 5),
    "draws in a pool": (1, _rng.normal(size=SIZE), np.arange(SIZE) % 2, INF),
}
CASES = SMOOTH | MIXED


def padded(weight, loc, scale, dof):
    weight, *rest = np.broadcast_arrays(
        *(np.array(x, float, ndmin=1) for x in (weight, loc, scale, dof))
    )
    pairs = zip((weight / weight.sum(), *rest), (0, 0, 0, INF), strict=True)
    return Predictive(*(np.pad(x, (0, SIZE - len(x)), constant_values=fill) for x, fill in pairs))


def dense_cdf(forecast, x):
    weight, loc, scale, dof = forecast
    z = (np.asarray(x)[..., None] - loc) / np.where(scale > 0, scale, 1)
    return np.where(scale > 0, special.stdtr(dof, z), z >= 0) @ weight


def dense_crps(forecast, outcome):
    """Gauss–Legendre panels that widen geometrically from every component."""
    steps = np.concatenate([-(2.0 ** np.arange(-1, 24)), [0], 2.0 ** np.arange(-1, 24)])
    edges = np.unique([outcome, *(forecast.loc + forecast.scale * steps[:, None]).ravel()])
    nodes, weights = np.polynomial.legendre.leggauss(8 if len(edges) < 200 else 3)
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (nodes + 1)
    return (half * weights * (dense_cdf(forecast, x) - (x > outcome)) ** 2).sum()


@jax.jit
def figures(forecast, outcome):
    return {
        "crps": density.crps(forecast, outcome),
        "weighted": density.weighted_crps(forecast, outcome),
        "log": density.log_density(forecast, outcome),
        "pit": density.cdf(forecast, outcome),
        "quantiles": density.quantiles(forecast, jnp.asarray(LEVELS, outcome.dtype)),
    }


def test_student_t_equals_scipy():
    x = np.concatenate([-np.logspace(-6, 4, 60), [0], np.logspace(-6, 4, 60)])[:, None]
    dof = np.array([0.5, 1, 2, 2.5, 4, 9, 29, 31, 200, 1e6, INF])
    cdf, log_pdf = jax.jit(lambda *a: (student_t.cdf(*a), student_t.log_pdf(*a)))(x, dof)
    np.testing.assert_allclose(cdf, stats.t.cdf(x, dof), atol=1e-8)
    np.testing.assert_allclose(log_pdf, stats.t.logpdf(x, dof), rtol=1e-4, atol=1e-9)
    near = np.abs(x[:, 0]) < 10
    np.testing.assert_allclose(log_pdf[near], stats.t.logpdf(x[near], dof), atol=1e-8)
    np.testing.assert_allclose(cdf[near], stats.t.cdf(x[near], dof), rtol=1e-4)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("distance", [0.0, -0.7, 40.0])
def test_scores_equal_numerical_integration(name, distance):
    forecast = padded(*CASES[name])
    outcome = forecast.loc[0] + distance * forecast.scale.max()
    found, expected = figures(forecast, outcome), dense_crps(forecast, outcome)
    assert found["crps"] == pytest.approx(expected, rel=5e-5, abs=0)
    assert found["weighted"][0] == pytest.approx(expected, rel=1e-6, abs=0)
    assert found["pit"] == pytest.approx(dense_cdf(forecast, outcome), abs=1e-8)
    weight, loc, scale, dof = (part[forecast.scale > 0] for part in forecast)
    log = special.logsumexp(stats.t.logpdf(outcome, dof, loc, scale), b=weight)
    assert found["log"] == pytest.approx(log, rel=1e-7)


def test_scores_equal_scoringrules():
    student, modes = padded(*CASES["student"]), padded(*CASES["two modes"])
    parts = np.array([0, 8.0]), np.ones(2), np.array([0.4, 0.6])
    for outcome in np.array([-3.0, 0.2, 7.0]):
        one, two = figures(student, outcome), figures(modes, outcome)
        assert one["crps"] == pytest.approx(scoringrules.crps_t(outcome, 4.0, -1.0, 0.5))
        assert -one["log"] == pytest.approx(scoringrules.logs_t(outcome, 4.0, -1.0, 0.5))
        assert two["crps"] == pytest.approx(scoringrules.crps_mixnorm(outcome, *parts))
        ours = quantile_score(np.asarray(one["quantiles"]), LEVELS, outcome)
        theirs = scoringrules.quantile_score(outcome, np.asarray(one["quantiles"]), LEVELS)
        np.testing.assert_allclose(ours, 2 * theirs)


def test_draws_and_points_are_scored_exactly():
    draws, outcome = np.random.default_rng(1).standard_t(3, 31), np.float64(0.4)
    found = figures(padded(1, draws, 0, INF), outcome)
    assert found["crps"] == pytest.approx(
        scoringrules.crps_ensemble(outcome, draws, estimator="nrg")
    )
    assert found["pit"] == pytest.approx((draws <= outcome).mean())
    assert np.isnan(found["log"])
    expected = np.quantile(draws, LEVELS, method="inverted_cdf")
    np.testing.assert_allclose(found["quantiles"], expected, atol=1e-8)
    point = figures(padded(1, 2.0, 0, INF), outcome)
    assert point["crps"] == pytest.approx(1.6)
    np.testing.assert_allclose(point["weighted"], [1.6, 0.8, 1.6 / 6])
    np.testing.assert_array_equal(point["quantiles"], 2.0)


@pytest.mark.parametrize("outcome", [-4.0, -0.8, 1.5])
def test_tail_weighted_crps_is_the_integral_of_quantile_scores(outcome):
    truth = stats.t(4, -1, 0.5)

    def weighted(level):
        score = quantile_score(truth.ppf(level), level, outcome)
        return score * np.array([1, (1 - level) ** 2, level**2])

    expected = integrate.quad_vec(weighted, 0, 1, epsrel=1e-7, points=[truth.cdf(outcome)])[0]
    found = figures(padded(*CASES["student"]), np.float64(outcome))["weighted"]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_quantiles_invert_the_distribution_function(name):
    forecast = padded(*CASES[name])
    found = np.asarray(figures(forecast, np.float64(0))["quantiles"])
    slack = 1e-9 * forecast.scale.max()
    assert (dense_cdf(forecast, found - slack) <= LEVELS + 1e-7).all()
    assert (dense_cdf(forecast, found + slack) >= LEVELS - 1e-7).all()


def test_float32_stays_float32_and_close():
    for name in ("student", "two needles", "a point in a pool"):
        forecast, outcome = padded(*CASES[name]), np.float64(0.5)
        single = figures(*jax.tree.map(np.float32, (forecast, outcome)))
        assert {part.dtype for part in single.values()} == {np.dtype("float32")}
        for key in ("crps", "weighted", "pit", "quantiles"):
            np.testing.assert_allclose(single[key], figures(forecast, outcome)[key], rtol=1e-3)


def many(kind, count=4000):
    rng = np.random.default_rng(2)
    noise, ones = rng.normal(size=(2, count)), np.ones(count)
    loc, scale, dof = {
        "volatility": (0.3 * noise[0], np.exp(0.6 * noise[1]), INF * ones),
        "fat draws": (rng.standard_t(3, count), 0.5 * ones, 10 * ones),
        "two modes": (noise[0] + 12 * (noise[1] > 0.5), 0.5 * ones, INF * ones),
        "mixed tails": (0.3 * noise[0], np.exp(0.2 * noise[1]), rng.uniform(3, 30, count)),
    }[kind]
    return Predictive(rng.dirichlet(5 * ones), loc, scale, dof)


@pytest.mark.parametrize("kind", ["volatility", "fat draws", "two modes", "mixed tails"])
def test_merging_keeps_mean_variance_and_tails(kind):
    def moments(forecast):
        weight, loc, scale, dof = forecast
        return weight @ loc, weight @ (loc**2 + scale**2 * stats.t.var(dof))

    def log_score(forecast, x):
        weight, loc, scale, dof = (part[forecast.weight > 0] for part in forecast)
        return special.logsumexp(stats.t.logpdf(x[:, None], dof, loc, scale), 1, weight)

    whole = many(kind)
    merged = jax.device_get(jax.jit(density.merge)(whole))
    assert merged.loc.shape == (256,)
    np.testing.assert_allclose(moments(merged), moments(whole), rtol=1e-9)
    x = moments(whole)[0] + np.sqrt(moments(whole)[1]) * np.linspace(-8, 8, 33)
    np.testing.assert_allclose(dense_cdf(merged, x), dense_cdf(whole, x), atol=2e-3)
    np.testing.assert_allclose(log_score(merged, x), log_score(whole, x), rtol=0.05, atol=0.02)


def test_smoothed_draws_keep_their_moments():
    draws = np.random.default_rng(3).gamma(2, size=500)

    @jax.jit
    def moments(draws):
        smooth = density.from_draws(draws, dof=6.0)
        return density.mean(smooth), density.variance(smooth)

    np.testing.assert_allclose(moments(draws), (draws.mean(), draws.var()))


def test_the_hosts_scores_of_a_student_t_are_the_closed_forms():
    dof, outcome = np.array([1.5, 6, 300, np.inf]), np.array([-9, 0.2, 3, 1.0])
    parts = np.array([np.ones(4), np.full(4, 0.5), np.full(4, 2.0), dof])[..., None]
    crps, log_density, below = host.scores(parts, outcome).T
    expected = [
        *scoringrules.crps_t(outcome[:3], dof[:3], 0.5, 2),
        scoringrules.crps_normal(1.0, 0.5, 2),
    ]
    np.testing.assert_allclose(crps, expected, rtol=1e-6)
    np.testing.assert_allclose(log_density, stats.t.logpdf(outcome, dof, 0.5, 2))
    np.testing.assert_allclose(below, stats.t.cdf(outcome, dof, 0.5, 2))
