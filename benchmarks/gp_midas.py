"""GP-sv-xalm against the paper's sampler in NumPy and SciPy, and against NUTS.

T = 180 with 12 indicators, on the paper's nonlinear process with stochastic volatility. The time
for one effective draw, after the warm-up, is that of the worst-mixing among the hyperparameters
(ξ, λ, θ₁, θ₂, μ, φ, σ) and the predictive mean. `kernel_only_ratio` leaves μ, φ and σ out.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.linalg import lapack

from benchmarks import gp_midas_plain as plain
from benchmarks import timing
from benchmarks.agreement import effective_sizes, require_same_means
from jaxnow.kernels import gp, mcmc
from jaxnow.kernels.gp.numpyro_model import gp_model
from jaxnow.kernels.gp.sampler import FACTORISATIONS
from jaxnow.kernels.tuning.factorisations import upper_cholesky as cholesky
from jaxnow.models.midas.arrays import Inputs, Sample
from jaxnow.models.midas.gp_midas import GpMidas

PERIODS, INDICATORS, LAGS, OWN = 180, 12, 12, 4
# Draws and warm-up sweeps. The Gibbs samplers' warm-ups are taken out of the times in proportion.
# NUTS's steps are dearer while it adapts, so its warm-up is timed apart.
OURS, PLAIN, NUTS = (8000, 200), (12_000, 500), (300, 300)


def simulate():
    """Standardised y, own lags and indicators' lags. The last row is the one to forecast."""
    rng, rows = np.random.default_rng(0), PERIODS + OWN + 1
    z = rng.normal(size=(3 * rows + LAGS, INDICATORS))
    for month in range(1, len(z)):
        z[month] += 0.3 * z[month - 1]
    lags = np.stack([z[3 * row : 3 * row + LAGS][::-1].T for row in range(rows)])
    x = plain.regressors(np.zeros((rows, 0)), lags, (0, -0.1)).T
    y = 0.5 * np.sin(np.pi * x[0] * x[1]) + (x[2] - 0.5) ** 2 + x[3] - x[4]
    log_variance = 0.0
    for row in range(1, rows):
        log_variance = 0.95 * log_variance + 0.25 * rng.normal()
        y[row] += 0.3 * y[row - 1] + np.sqrt(0.5 * np.exp(log_variance)) * rng.normal()
    y = (y - y.mean()) / y.std()
    own = np.stack([y[OWN - lag : -lag] for lag in range(1, OWN + 1)], 1)
    return y[OWN:], own, lags[OWN:] / z.std()


def gibbs(key, sample):
    problem = GpMidas().problem(sample)
    return mcmc.run_chains(
        key,
        lambda key: gp.init(key, problem),
        lambda key, state: gp.step(key, problem, state),
        lambda state: (state.kernel, state.volatility),
        draws=OURS[0],
        warmup=OURS[1],
        chains=1,
        vectorise=False,
    )


def nuts(key, sample, draws=NUTS[0]):
    model = partial(gp_model, GpMidas().problem(sample))
    return mcmc.nuts(key, model, draws=draws, warmup=NUTS[1], chains=1)[0]


@jax.jit
def quantities(draws, sample, query):
    def one(draw):
        kernel, errors = draw
        mean = GpMidas().moments(sample, query, kernel, errors.variances)[0]
        logs = jnp.log(jnp.stack(kernel[:2]))
        rest = jnp.stack([mean, errors.level, errors.persistence, errors.step_sd])
        return jnp.concatenate([logs, 0.1 * kernel.shape, rest])

    return lax.map(one, jax.tree.map(lambda x: x[0], draws))[None]


def cholesky_seconds():
    """One factorisation inside a compiled loop, and as a bare call to LAPACK."""
    repeats = 1000
    matrix = np.asfortranarray(np.eye(PERIODS) + 0.5)

    def loop(matrix):
        return lax.fori_loop(0, repeats, lambda _, c: cholesky(c * matrix)[-1, -1], 1.0)

    def bare():
        for _ in range(repeats):
            lapack.dpotrf(matrix, lower=True, clean=False)

    program, _ = timing.compiled(loop, matrix)
    inside = timing.cpu_seconds(lambda: program(matrix))[0]
    return inside / repeats, timing.cpu_seconds(bare)[0] / repeats


def run():
    y, own, lags = simulate()
    counts, unexplained = np.full(INDICATORS, LAGS), 1 - np.corrcoef(y, own[:, 0])[0, 1] ** 2
    inputs, query = Inputs(own[:-1].T, lags[:-1].T, counts), Inputs(own[-1], lags[-1].T, counts)
    seen = np.ones(PERIODS, bool)
    sample = Sample(y[:-1], seen, PERIODS - 1, inputs, np.ones(OWN + INDICATORS), unexplained, 1.0)
    key = jax.random.key(0)

    def timed(sampler):
        program, compile_seconds = timing.compiled(sampler, key, sample)
        seconds, draws = timing.cpu_seconds(lambda: program(key, sample), 1)
        return seconds, np.asarray(quantities(draws, sample, query)), compile_seconds

    def costs(seconds, draws, schedule):
        """Seconds for an effective draw: of all quantities, and of all but the volatility's."""
        sizes = effective_sizes(draws)
        return seconds * schedule[0] / sum(schedule) / np.array([sizes.min(), sizes[:5].min()])

    seconds, draws, compile_seconds = timed(gibbs)
    ours = costs(seconds, draws, OURS)
    arguments = (y[:-1], own[:-1], lags[:-1], (own[-1], lags[-1]), 0.1 * unexplained, *PLAIN)
    whole, by_nuts, _ = timed(nuts)
    adapting = timed(partial(nuts, draws=1))[0]
    peers = {
        "NumPy Gibbs": (*timing.cpu_seconds(lambda: plain.sample(*arguments)[None], 1), PLAIN),
        "NumPyro NUTS": (whole - adapting, by_nuts, (NUTS[0], 0)),
    }
    for name, (_, other, _) in peers.items():
        require_same_means(draws, other, name)
    theirs = {name: costs(*found) for name, found in peers.items()}
    best = min(theirs, key=lambda name: theirs[name][0])
    sweep = seconds / sum(OURS)
    inside, bare = cholesky_seconds()
    details = {
        "numpy_ratio": theirs["NumPy Gibbs"][0] / ours[0],
        "nuts_ratio": theirs["NumPyro NUTS"][0] / ours[0],
        "kernel_only_ratio": min(cost[1] for cost in theirs.values()) / ours[1],
        "sweep_microseconds": 1e6 * sweep,
        "numpy_sweep_microseconds": 1e6 * peers["NumPy Gibbs"][0] / sum(PLAIN),
        "cholesky_share": FACTORISATIONS * inside / sweep,
        "bare_lapack_microseconds": 1e6 * FACTORISATIONS * bare,
    }
    return [timing.row("gp_midas", best, ours[0], theirs[best][0], compile_seconds, **details)]
