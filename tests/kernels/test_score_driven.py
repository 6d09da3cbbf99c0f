import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxnow.errors import InputError
from jaxnow.kernels import optimise, score_driven
from jaxnow.kernels.midas import errors
from jaxnow.kernels.score_driven import Dynamics, Indicator, estimation, simulation
from jaxnow.kernels.score_driven.estimation import Problem
from jaxnow.kernels.score_driven.location_scale import Data
from jaxnow.models.midas import likelihood

ROWS, LAGS = 3000, 5
evaluate = jax.jit(estimation.evaluate, static_argnums=2)


def almon(theta, count):
    return special.softmax(theta[0] * np.arange(count) + theta[1] * np.arange(count) ** 2)


def problem_of(y, x, **variant):
    return Problem.of(Data(y, np.ones(len(y), bool), x.T[None], np.array([LAGS])), **variant)


def random_case(**variant):
    """Two indicators of unequal length, a gap, and any point."""
    rng = np.random.default_rng(0)
    x, seen = rng.normal(size=(2, LAGS, 40)), np.arange(40) != 17
    x[1, 3:] = 0
    data = Data(rng.standard_t(4, 40) * seen, seen, x, np.array([LAGS, 3]))
    problem = Problem.of(data, order=(2, 2), weight=0.3, **variant)
    free = np.concatenate([np.ravel(part) for part in estimation.free_parameters(problem)])
    point = 0.3 * rng.normal(size=len(free)) * free
    return problem, point, jax.device_get(evaluate(point, problem, "exp_almon"))


def test_the_filter_is_the_papers_equations_6_and_8():
    problem, _, path = random_case()
    p, (y, seen, x, counts) = path.parameters, problem.data
    dof, means, variance = 1 / p.tail, [0.0, 0.0], 1.0
    scores, others = np.zeros(2), np.zeros((2, 2))
    for t in range(40):
        mean, error = means[0], y[t] - means[0]
        np.testing.assert_allclose([path.states[0][t], path.states[1][t]], [variance, mean])
        expected = seen[t] * stats.t.logpdf(y[t], dof, mean, np.sqrt(variance * (dof - 2) / dof))
        np.testing.assert_allclose(path.log_density[t], expected)
        score = seen[t] * (dof + 1) * error / (dof - 2 + error**2 / variance)
        following = p.scale_intercept + p.scale_persistence * variance
        following += p.scale_gain * seen[t] * (score * error - variance)
        for k, count in enumerate(counts):
            weights, surprise = almon(p.shape[k], count), x[k, :count, t] - p.loading[k] * mean
            others[k] = weights @ surprise, others[k, 0]
            following += p.scale_effect[k] * weights @ surprise**2
            if t < 39 and seen[t + 1]:
                expected += (
                    0.3 * stats.norm.logpdf(surprise, 0, np.sqrt(p.noise[k] * variance)).sum()
                )
        np.testing.assert_allclose(path.objective[t], expected)
        scores = np.array([score, scores[0]])
        mean = p.intercept + p.persistence @ means + p.gain @ scores + (p.effect * others).sum()
        means, variance = [mean, means[0]], following


def test_autodiff_scores_give_the_tuned_filter():
    problem = random_case(fat=False, moving_scale=False)[0]
    y, seen, x, _ = problem.data
    first = problem._replace(data=problem.data._replace(x=x * np.array([1, 0])[:, None, None]))
    first = first._replace(active=np.array([True, False]))
    free = np.concatenate([np.ravel(part) for part in estimation.free_parameters(first)])
    path = jax.device_get(evaluate(0.2 * free, first, "exp_almon"))
    p = path.parameters
    # The score of this density is λ(x − λμ), so the effect is divided by λ.
    indicator = Indicator(
        lambda x, f: -((x - p.loading[0] * f[0]) ** 2) / 2, x[0].T, path.weights[0]
    )
    parts = (p.intercept, p.persistence, p.gain, p.effect[0] / p.loading[0])
    dynamics = Dynamics(*(np.asarray(part)[..., None] for part in parts))

    @jax.jit
    def general(y):
        return score_driven.score_filter(
            lambda y, f: -((y - f[0]) ** 2) / 2, dynamics, jnp.zeros(1), y, indicator
        )

    np.testing.assert_allclose(general(np.where(seen, y, np.nan))[0][:-1, 0], path.states[1])


def simulated(seed=1):
    rng = np.random.default_rng(seed)
    x, y, mean, variance = rng.normal(size=(ROWS, LAGS)), np.zeros(ROWS), 0.0, 0.5
    weights = almon([-0.5, 0.0], LAGS)
    for t in range(ROWS):
        error = np.sqrt(variance * 4 / 6) * rng.standard_t(6)
        y[t], score = mean + error, 7 * error / (4 + error**2 / variance)
        mean = 0.05 + 0.7 * mean + 0.2 * score + 0.6 * weights @ x[t]
        variance += 0.03 - 0.15 * variance + 0.15 * (score * error - variance)
        variance += 0.05 * weights @ x[t] ** 2
    return y, x, weights


@pytest.mark.slow
def test_parameters_are_recovered():
    paths = []
    for seed in range(8):
        y, x, weights = simulated(seed)
        problem = problem_of(y, x)
        found = estimation.estimate(problem, iterations=500)
        assert found.converged
        paths.append(jax.device_get(evaluate(found.point, problem, "exp_almon")))
    path = jax.tree.map(lambda *parts: np.mean(parts, axis=0), *paths)
    p = path.parameters
    location = [p.intercept, p.persistence[0], p.gain[0], p.effect[0, 0]]
    np.testing.assert_allclose(location, [0.05, 0.7, 0.2, 0.6], atol=0.02)
    scale = [p.scale_intercept, p.scale_persistence, p.scale_gain, p.scale_effect[0], p.tail]
    np.testing.assert_allclose(scale, [0.03, 0.85, 0.15, 0.05, 1 / 6], atol=0.025)
    np.testing.assert_allclose(path.weights[0], weights, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lbfgs", "adam"])
def test_optax_optimisers_reach_the_same_maximum(name):
    problem = problem_of(*(part[:300] for part in simulated()[:2]))
    found = estimation.estimate(problem, "exp_almon", 1, 5000, likelihood.optimiser(name, None))
    expected = estimation.estimate(problem, count=1)
    assert found.converged and abs(found.value - expected.value) < 0.02
    fixed = ~np.asarray(estimation.free_mask(problem))
    assert fixed.any() and not found.point[fixed].any()


@pytest.mark.parametrize(
    ("name", "rate", "message"), [("adan2", None, "adan"), ("bfgs", 1, "Drop")]
)
def test_a_bad_optimiser_is_refused(name, rate, message):
    with pytest.raises(InputError, match=message):
        likelihood.optimiser(name, rate)


def test_a_fit_cut_off_after_two_iterations_is_flagged():
    assert not estimation.estimate(problem_of(*simulated()[:2]), iterations=2).converged


def test_it_nests_multiplicative_midas():
    """With Gaussian errors, a constant variance and β = α, it is eq. 1 with one lag."""
    y, x, _ = simulated()

    def residuals(b):
        return y[1:] - b[0] - b[1] * y[:-1] - b[2] * x[:-1] @ almon(b[3:], LAGS)

    least = optimize.least_squares(residuals, np.array([0, 0, 0.1, 0, 0]), ftol=1e-13)
    problem = problem_of(y, x, fat=False, moving_scale=False)

    def nested(point):
        # A free gain of zero makes α equal β. The first value has no lag to be regressed on.
        return estimation.evaluate(point, problem, "exp_almon").log_density[1:].sum()

    @jax.jit
    def restricted():
        free = estimation.free_mask(problem).at[2].set(False)
        start = estimation.starts(problem, 1)[0] * free
        return optimise.maximise(nested, start, jnp.diag(free / ROWS))

    path = evaluate(restricted().point, problem, "exp_almon")
    assert path.parameters.persistence == path.parameters.gain
    np.testing.assert_allclose(path.states[1][1:], y[1:] - least.fun, atol=2e-3)
    assert estimation.estimate(problem, iterations=500).value >= path.log_density.sum()


@pytest.mark.slow
def test_forecasts_have_the_moments_of_the_linear_model():
    problem, point, path = random_case(fat=False, moving_scale=False)
    data = Data(np.zeros(4), np.arange(4) == 0, np.zeros((2, LAGS, 4)), problem.data.counts)
    edge = simulation.Edge(data, ~data.seen, *np.array([4, 3, 0]))

    @jax.jit
    def forecast(point, problem, edge):
        fit = simulation.filtered(point, problem, "exp_almon")
        return simulation.simulate(jax.random.key(0), fit, edge, jnp.arange(1, 4), 40_000)

    mean, variance = map(np.asarray, forecast(point, problem, edge))
    p = path.parameters
    carry = p.persistence - p.loading @ p.effect
    _, last, rest = (part[-1] for part in path.states)
    first = p.intercept + rest + (carry[0] - p.gain[0]) * last
    second = p.intercept + carry[0] * first + (carry[1] - p.gain[1]) * last
    np.testing.assert_allclose(mean.mean(1)[:2], [first, second])
    responses = np.array([0, p.gain[0], carry[0] * p.gain[0] + p.gain[1]])
    expected = p.scale_intercept * np.cumsum(responses**2)
    np.testing.assert_allclose(mean.var(1), expected, rtol=0.04, atol=1e-12)
    np.testing.assert_allclose(variance, p.scale_intercept)


@pytest.mark.parametrize("tail", [0.0, 0.25])
def test_errors_are_drawn_from_their_density(tail):
    draws = jax.jit(errors.draw, static_argnums=2)(jax.random.key(1), jnp.array(tail), 20_000)
    law = stats.t(1 / tail, scale=np.sqrt(1 - 2 * tail)) if tail else stats.norm()
    assert stats.kstest(np.asarray(draws)[:20_000], law.cdf).pvalue > 0.01
    grid = np.linspace(-6, 6, 7)
    np.testing.assert_allclose(jax.jit(errors.log_density)(grid, 1.0, tail), law.logpdf(grid))


@pytest.mark.slow
def test_an_ordered_logit_is_filtered_and_recovered():
    rng, cuts = np.random.default_rng(2), np.array([-1.0, 0.2, 1.5])
    y, path = np.zeros(ROWS), np.zeros(ROWS + 1)
    for t in range(ROWS):
        y[t] = category = np.searchsorted(cuts, path[t] + rng.logistic())
        below = np.concatenate([[0], special.expit(cuts - path[t]), [1]])
        path[t + 1] = 0.9 * path[t] + 0.5 * (below[category] + below[category + 1] - 1)

    def filtered(point):
        dynamics = Dynamics(jnp.zeros(1), point[:1, None], point[1:2, None])
        return score_driven.score_filter(
            score_driven.ordered_logit(point[2:]), dynamics, jnp.zeros(1), y
        )

    truth = np.array([0.9, 0.5, *cuts])
    np.testing.assert_allclose(jax.jit(filtered)(truth)[0][:, 0], path, atol=1e-10)
    climb = jax.jit(lambda start: optimise.maximise(lambda u: filtered(u)[1].sum(), start))
    found = climb(np.array([0.5, 0.1, -1, 0, 1]))
    assert found.converged
    np.testing.assert_array_less(np.abs(found.point - truth), [0.04, 0.1, 0.3, 0.3, 0.3])
