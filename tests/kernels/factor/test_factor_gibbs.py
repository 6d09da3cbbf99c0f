import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import truncnorm

from jaxnow.kernels import factor, volatility
from jaxnow.kernels.factor import gibbs
from tests import factor_peer

MONTHS, SERIES, SAMPLES, SWEEPS = 120, 4, 64, 300
LAW = volatility.Volatility("constant", constant_shape=6.0, constant_rate=5.0)
STRUCTURE = factor_peer.structure(np.ones((SERIES, 1), bool), [0])


def from_the_prior(rng):
    """A panel with gaps and a quarterly series, and the figures that its posterior should cover."""
    slopes = truncnorm.rvs(-1.998, 1.998, scale=0.5, size=SERIES + 1, random_state=rng)
    variances, loadings = 5 / rng.gamma(6, size=SERIES + 1), rng.normal(size=SERIES)
    shocks = rng.normal(size=(SERIES + 1, MONTHS + 200)) * np.sqrt(variances)[:, None]
    paths = np.array([lfilter([1], [1, -a], x) for a, x in zip(slopes, shocks, strict=True)])
    latent = np.outer(loadings, paths[0]) + paths[1:]
    weights = factor.triangular_weights(3)
    fine, coarse = latent[:-1, 200:].T.copy(), lfilter(weights, [1], latent[-1])[200:, None]
    coarse[np.arange(MONTHS) % 3 != 2], fine[40:43, 0], fine[:20, 1] = np.nan, np.nan, np.nan
    truth = [*slopes[:3], *np.log(variances[1:3]), latent[0, 241], latent[-1, 260]]
    truth.append(loadings[0] * loadings[-1] * variances[0])
    return factor.panel_of(fine, coarse, weights[None], 1), truth


def posterior(problem):
    key, panel = problem
    known = factor.plain_scales(panel.fine, panel.coarse, 1)
    start = factor.starting_values(STRUCTURE, panel, known, 1)

    def step(chain, key):
        chain = gibbs.sweep(key, chain, STRUCTURE, panel, known, LAW)
        (loadings, transition, _, persistence, _), level = chain.parameters, chain.shocks.level
        latent = chain.factors @ loadings.T + chain.terms
        product = loadings[0, 0] * loadings[-1, 0] * jnp.exp(level[0])
        watched = [transition[0], persistence[:2], level[1:3], latent[41, 0], latent[60, -1]]
        return chain, jnp.hstack([*watched, product])

    chain = gibbs.start_chain(start, STRUCTURE, MONTHS, LAW)
    return jax.lax.scan(step, chain, jax.random.split(key, SWEEPS))[1][50:]


@pytest.mark.slow
def test_posteriors_are_calibrated_on_draws_from_the_prior():
    rng = np.random.default_rng(0)
    panels, truth = zip(*(from_the_prior(rng) for _ in range(SAMPLES)), strict=True)
    problems = (
        jax.random.split(jax.random.key(0), SAMPLES),
        jax.tree.map(lambda *x: np.stack(x), *panels),
    )
    draws = np.asarray(jax.jit(lambda x: jax.lax.map(posterior, x))(problems))
    ranks = (draws < np.array(truth)[:, None]).mean(1)
    # Ranks, since the odd chain stays in a minor mode, where a z-score would be huge.
    # They are uniform, to three and a half standard errors of their mean and their variance.
    np.testing.assert_allclose(ranks.mean(0), 1 / 2, atol=3.5 / (12 * SAMPLES) ** 0.5)
    np.testing.assert_allclose(ranks.var(0), 1 / 12, atol=3.5 / (180 * SAMPLES) ** 0.5)
