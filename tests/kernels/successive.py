"""Geweke's (2004) test, on many short independent chains.

Each starts from the prior, and alternates new data with one sweep. A correct sampler keeps the
prior, and independent chains let a plain two-sample test say whether it did.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import stats

from jaxnow.kernels import volatility
from jaxnow.kernels.volatility.tails import DEGREES, OUTLIER_SCALES

PASSES, FAILS = 1e-4, 1e-8  # bounds on the least p-value


def tester(sweep, summary, sweeps):
    """A function of starting states and `planted`, giving the summaries after the sweeps.

    `sweep(key, state, planted)` draws data and updates. `planted` is traced, 0 or 1, so that the
    faulty sampler needs no compilation of its own.
    """

    def chain(key, state, planted):
        def body(index, state):
            return sweep(jax.random.fold_in(key, index), state, planted)

        return summary(lax.fori_loop(0, sweeps, body, state))

    @jax.jit
    def run(states, planted):
        keys = jax.random.split(jax.random.key(0), len(jax.tree.leaves(states)[0]))
        return lax.map(lambda pair: chain(*pair, planted), (keys, states), batch_size=20)

    return run


def least_p_value(found, expected):
    found, expected = np.asarray(found), np.asarray(expected)
    assert np.isfinite(found).all()
    pairs = zip(found.T.round(9), expected.T.round(9), strict=True)
    return min(stats.ks_2samp(a, b, method="asymp").pvalue for a, b in pairs)


def prior_volatility(rng, model, seen, count):
    """States from the prior, by NumPy."""
    shape = (count, len(seen))
    level = rng.normal(model.level_mean, model.level_sd, count)
    step_sd = np.abs(rng.normal(0, model.step_scale, count))
    persistence, path = np.ones(count), rng.normal(size=shape)
    if model.variance == "constant":
        level = np.log(model.constant_rate / rng.gamma(model.constant_shape, size=count))
        persistence, step_sd = np.zeros((2, count))
    if model.variance == "stochastic":
        persistence = 2 * rng.beta(*model.persistence_beta, count) - 1
        path[:, 0] /= np.sqrt(1 - persistence**2)
    for time in range(1, len(seen)):
        path[:, time] += persistence * path[:, time - 1]
    tail, inflation = np.zeros(count), np.ones(shape)
    if model.tails == "student_t":
        tail = rng.choice(DEGREES, count)
        inflation = tail[:, None] / rng.chisquare(tail[:, None], shape)
    if model.tails == "outliers":
        tail = rng.beta(*model.outlier_beta, count)
        inflation = np.where(
            rng.random(shape) < tail[:, None], rng.choice(OUTLIER_SCALES, shape) ** 2, 1
        )
    log_variance = level[:, None] + step_sd[:, None] * path
    inflation = np.where(seen, inflation, 1)
    return volatility.State(log_variance, inflation, level, persistence, step_sd, tail)


def volatility_summary(state):
    path = state.log_variance
    return jnp.stack([*state[2:], path[0], path[-1], path[3] - path[2], state.inflation[1]])
