import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnow.kernels import state_space, volatility
from jaxnow.kernels.drift import WalkPrior, regression, trend_cycle
from jaxnow.kernels.drift.walks import Walks
from jaxnow.kernels.mcmc.metropolis import Proposal
from tests.invariance import assert_invariant

pytestmark = pytest.mark.usefixtures("x64")

TIME, LENGTH = 16, 13
SEEN = (np.arange(TIME) < LENGTH) & (np.arange(TIME) != 5)
ERRORS = volatility.Volatility("constant", constant_shape=3.0, constant_rate=2.0)


def prior_walks(key, prior):
    start, drift, scale, steps = jax.random.split(key, 4)
    shape = prior.start_sd.shape
    drift = prior.drift_sd * jax.random.normal(drift, shape)
    step_sd = prior.step_scale * jnp.abs(jax.random.normal(scale, shape))
    steps = drift[None] + step_sd[None] * jax.random.normal(steps, (TIME, *shape))
    start = prior.start_mean + prior.start_sd * jax.random.normal(start, shape)
    return Walks(jnp.cumsum(steps.at[0].set(start), axis=0), drift, step_sd)


def prior_errors(key):
    level = jnp.log(2 / jax.random.gamma(key, 3.0))
    return volatility.State(jnp.full(TIME, level), jnp.ones(TIME), level, *jnp.zeros(3))


def walk_statistics(walks):
    return {
        "step_sd": jnp.stack([walks.step_sd, walks.step_sd**2]),
        "path": walks.path[jnp.array([0, 5, LENGTH - 1])] ** 2,
        "shocks": (walks.shocks[:LENGTH] ** 2).mean(0),
    }


def test_stationarity_agrees_with_the_roots():
    slopes = np.random.default_rng(0).normal(size=(300, 3)) * 0.7
    expected = [np.abs(np.roots([1, *-row])).max() < 1 for row in slopes]
    assert 50 < sum(expected) < 250
    assert list(jax.jit(jax.vmap(trend_cycle.is_stationary))(slopes)) == expected


def test_the_trend_and_cycle_system_has_statsmodels_likelihood():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    y = np.random.default_rng(0).normal(size=40).cumsum()
    y[7] = np.nan
    peer = UnobservedComponents(y - 0.3 * np.arange(40), "random walk", autoregressive=2)
    peer.loglikelihood_burn = 0
    peer.ssm.initialize_known(np.array([1.0, 0, 0]), np.diag([25.0, 4, 4]))

    @jax.jit
    def likelihood(y):
        prior = WalkPrior(*jnp.array([[1.0], [5], [1], [1]]))
        variances = jnp.full(40, 0.2), jnp.full(40, 0.7)
        system = trend_cycle.system(prior, jnp.array(0.3), jnp.array([1.1, -0.4]), *variances)
        return state_space.log_likelihood(*system, y[:, None])

    assert float(likelihood(y)) == pytest.approx(peer.loglike([0.2, 0.7, 1.1, -0.4]), abs=1e-8)


@pytest.mark.slow
def test_the_regression_sampler_leaves_the_joint_distribution_as_it_is():
    prior = WalkPrior(*jnp.array([[0.0, 0.5], [1, 2], [0, 0], [0.3, 0.1]]))
    x = jnp.array(np.random.default_rng(0).normal(size=(TIME, 2)))

    def simulate(key):
        keys = jax.random.split(key, 3)
        walks, errors = prior_walks(keys[0], prior), prior_errors(keys[1])
        y = (x * walks.path).sum(1) + errors.variances**0.5 * jax.random.normal(keys[2], (TIME,))
        problem = regression.Problem(
            jnp.where(SEEN, y, jnp.nan), x, jnp.arange(TIME) < LENGTH, prior, ERRORS
        )
        return problem, regression.State(walks, errors)

    def statistics(_, state):
        return walk_statistics(state.coefficients) | {"variance": state.errors.level}

    assert_invariant(simulate, regression.step, statistics, replicates=8000)


@pytest.mark.slow
def test_the_trend_and_cycle_sampler_leaves_the_joint_distribution_as_it_is():
    prior = WalkPrior(*jnp.array([[1.0], [2], [0.5], [0.7]]))
    # A proposal that has stopped learning, so that it does not depend on the state.
    proposal = Proposal(jnp.array([-1.0, 0, 0, 0]), jnp.eye(4) / 5, jnp.array(1e9))

    def simulate(key):
        keys = jax.random.split(key, 5)
        trend, errors = prior_walks(keys[0], prior), prior_errors(keys[1])
        candidates = jax.random.normal(keys[2], (40, 2)) * jnp.array([[1, 0.5]])
        slopes = candidates[jnp.argmax(jax.vmap(trend_cycle.is_stationary)(candidates))]
        first = trend_cycle.FIRST_CYCLE_SD * jax.random.normal(keys[3], (2,))

        def advance(past, shock):
            return jnp.stack([slopes @ past + shock, past[0]]), past[0]

        shocks = errors.variances**0.5 * jax.random.normal(keys[4], (TIME,))
        cycle = jax.lax.scan(advance, first, shocks)[1]
        y = jnp.where(SEEN, trend.path[:, 0] + cycle, jnp.nan)
        problem = trend_cycle.Problem(y, jnp.arange(TIME) < LENGTH, 2, prior, ERRORS, None)
        return problem, trend_cycle.State(trend, cycle, slopes, errors, None, proposal)

    def statistics(_, state):
        return walk_statistics(state.trend) | {
            "drift": state.trend.drift**2,
            "slopes": jnp.stack([state.slopes, state.slopes**2]),
            "cycle": state.cycle[jnp.array([0, 5, 9])] ** 2,
            "variance": state.cycle_shocks.level,
        }

    assert_invariant(simulate, trend_cycle.step, statistics, replicates=8000)
