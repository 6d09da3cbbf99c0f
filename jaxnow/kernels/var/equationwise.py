"""Posteriors under priors that differ between equations, so that no Kronecker form holds.

One SVD for each equation diagonalises its posterior for every error variance. A Gibbs sweep then
factorises nothing larger than Σ.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels.mcmc import run_chains
from jaxnow.kernels.random import normal
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.factorisations import ridge_svd
from jaxnow.kernels.var.conjugate import draw_impact
from jaxnow.kernels.var.priors import Prior, Regression, compressed

_WARMUP = 200


class _Equation(NamedTuple):
    left: Float[Array, "row regressor"]
    singular: Float[Array, " regressor"]
    basis: Float[Array, "regressor regressor"]

    def draw(self, response: Array, precision: Array | float, noise: Array) -> Array:
        """Coefficients less their prior mean, given the response less the prior's fit."""
        variance = 1 / (1 + precision * self.singular**2)
        mean = variance * precision * self.singular * (response @ self.left)
        return self.basis @ (mean + jnp.sqrt(variance) * noise)


def _diagonalised(data: Regression, prior: Prior) -> tuple[Regression, _Equation]:
    rows = compressed(data.joined(prior.dummies))

    def one(sd: Array) -> _Equation:
        left, singular, right = ridge_svd(rows.x * sd[None])
        # The signs are arbitrary, and must not decide what a random number does.
        basis = sd[:, None] * right.T
        sign = jnp.where(right @ jnp.cos(jnp.arange(len(sd), dtype=sd.dtype)) < 0, -1, 1)
        return _Equation(left * sign[None], singular, basis * sign[None])

    return rows._replace(y=rows.y - rows.x @ prior.mean), width.each(one, prior.sd.T)


def _scale(rows: Regression, deviation: Array) -> Float[Array, "variable variable"]:
    residual = rows.y - rows.x @ deviation
    return jnp.eye(residual.shape[1], dtype=residual.dtype) + residual.T @ residual


def litterman_draws(
    key: PRNGKeyArray, data: Regression, prior: Prior, pairs: int
) -> tuple[Float[Array, "draw regressor variable"], Float[Array, "draw variable variable"]]:
    """Mirrored draws of B under Litterman's (1986) prior, which takes Σ as I, and Σ's factor.

    The factor is that of the residuals' covariance at the posterior mean, in every draw.
    """
    rows, equations = _diagonalised(data, prior)

    def deviation(noise: Array) -> Array:
        return jax.vmap(_Equation.draw, (0, 1, None, 1), 1)(equations, rows.y, 1.0, noise)

    noise = normal(key, (pairs, *prior.mean.shape), rows.x.dtype)
    draws = jax.vmap(deviation)(jnp.concatenate([noise, -noise]))
    impact = jnp.linalg.cholesky(_scale(rows, draws.mean(0)) / (rows.observations + 1))
    return prior.mean[None] + draws, jnp.broadcast_to(impact, (2 * pairs, *impact.shape))


def independent_draws(
    key: PRNGKeyArray, data: Regression, prior: Prior, draws: int, thin: int = 1, chains: int = 2
) -> tuple[
    Float[Array, "chain draw regressor variable"], Float[Array, "chain draw variable variable"]
]:
    """Gibbs draws of B and of Σ's Cholesky factor, when B's prior is independent of Σ."""
    rows, equations = _diagonalised(data, prior)
    size, dtype = rows.y.shape[1], rows.y.dtype
    identity = jnp.eye(size, dtype=dtype)

    def sweep(key: PRNGKeyArray, state: tuple[Array, Array]) -> tuple[Array, Array]:
        noise_key, impact_key = jax.random.split(key)
        noise = normal(noise_key, prior.mean.T.shape, dtype)
        precision = jax.scipy.linalg.cho_solve((state[1], True), identity)

        def update(residual: Array, parts: tuple) -> tuple[Array, Array]:
            index, equation, own_noise = parts
            own = precision[index, index]
            # The other equations' errors tell part of this one's.
            others = precision[index].at[index].set(0) / own
            drawn = equation.draw(rows.y[:, index] + residual @ others, own, own_noise)
            return residual.at[:, index].set(rows.y[:, index] - rows.x @ drawn), drawn

        start = rows.y - rows.x @ state[0]
        deviation = lax.scan(update, start, (jnp.arange(size), equations, noise))[1].T
        return deviation, draw_impact(
            impact_key, _scale(rows, deviation), rows.observations + size + 2
        )

    return run_chains(
        key,
        lambda _: (jnp.zeros_like(prior.mean), identity),
        sweep,
        lambda state: (prior.mean + state[0], state[1]),
        draws=draws,
        warmup=_WARMUP,
        chains=chains,
        thin=thin,
        vectorise=False,
    )
