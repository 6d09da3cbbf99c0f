"""One Gibbs sweep of the factor model, with stochastic volatility, fat tails and trends.

It follows Antolín-Díaz, Drechsel and Petrella (2017). Shocks are independent, and each has its own
volatility. Only the priors fix the factors' scale and rotation, on which no forecast depends.
Autoregressions are drawn given their first values.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels import state_space as ss
from jaxnow.kernels import volatility
from jaxnow.kernels.factor.idiosyncratic import Table, fill_gaps, spans
from jaxnow.kernels.factor.panel import Panel, Parameters, Scales, Structure
from jaxnow.kernels.factor.regressions import (
    LARGEST_ROOT,
    LEAST_VARIANCE,
    lagged,
    random_walks,
    regress,
)
from jaxnow.kernels.factor.system import coarse_terms, products, system
from jaxnow.kernels.linalg import spectral_radius
from jaxnow.kernels.random import normal

_LOADING_SD = 1.0
_TREND_LOADING_SD = 0.5  # about 1: the loading is how the size of a trend's steps is learnt
_SLOPE_SD = 0.5  # of the VAR's first lag, and over the lag for the others
_PERSISTENCE_SD = 0.5


class Chain(NamedTuple):
    """Where a factor model's Gibbs sampler stands."""

    parameters: Parameters  # with unit variances: `shocks` holds them
    shocks: volatility.State  # of each factor, then of each series
    factors: Float[Array, "time factor"]
    terms: Table  # idiosyncratic, with their gaps filled


def shock_scales(
    variances: Float[Array, "time shock"], structure: Structure, known: Scales
) -> Scales:
    """The known scales times the shocks' own variances."""
    factor, own = jnp.split(jnp.maximum(variances, LEAST_VARIANCE), [len(structure.linked)], axis=1)
    factor = jnp.where(structure.trends[None], 1, factor * known.factor)
    return Scales(factor, own * known.own, known.noise)


def start_chain(
    start: Parameters, structure: Structure, time: int, law: volatility.Volatility
) -> Chain:
    """A chain over `time` periods at the parameters `start`, with variances that follow `law`."""
    spread = jnp.sqrt(jnp.concatenate([(start.impact**2).sum(1), start.variance]))
    shocks = jax.vmap(lambda sd: volatility.init(law, jnp.full(time, sd)))(spread)
    parameters = start._replace(
        impact=jnp.diag(jnp.where(structure.trends, structure.trend_sd, 1)),
        variance=jnp.ones_like(start.variance),
    )
    empty = (jnp.zeros((time, size), spread.dtype) for size in start.loadings.shape[::-1])
    return Chain(parameters, shocks, *empty)


def _previous(table: Array) -> Array:
    return lagged(table, 1)


def _draw_latent(
    key: PRNGKeyArray, parameters: Parameters, structure: Structure, panel: Panel, scales: Scales
) -> tuple[Array, Table]:
    state_key, gap_key = jax.random.split(key)
    built, fine = system(parameters, structure, panel, scales), panel.fine.shape[1]
    states = ss.draw_states(state_key, built.model, built.start, built.values)
    factors = states[:, : len(parameters.impact)]
    terms = panel.fine - factors @ parameters.loadings[:fine].T
    normals = normal(gap_key, terms.shape, terms.dtype)
    terms = fill_gaps(parameters.persistence[:fine], scales.own[:, :fine], terms, normals)
    return factors, jnp.hstack([terms, states[:, coarse_terms(panel, states.shape[1])]])


def _draw_loadings(
    normals: Array,
    old: Parameters,
    structure: Structure,
    factors: Array,
    terms: Table,
    weight: Table,
) -> Array:
    slope, past = old.persistence[None], _previous(factors)
    values = terms + factors @ old.loadings.T
    values = weight * (values - slope * _previous(values))
    cross = factors[:, :, None] * past[:, None]
    precision = sum(
        jnp.einsum("ti,tkl->ikl", weight * slope**power, moment)
        for power, moment in enumerate((products(factors), -cross - cross.mT, products(past)))
    )
    score = values.T @ factors - slope.T * (values.T @ past)
    prior = jnp.where(structure.trends, _TREND_LOADING_SD, _LOADING_SD).astype(score.dtype) ** -2
    score += (prior * structure.trends)[None]
    return regress(precision + jnp.diag(prior)[None], score, structure.loads, normals)


def _draw_persistence(normals: Array, old: Parameters, terms: Table, weight: Table) -> Array:
    past = _previous(terms)
    precision = (weight * past**2).sum(0) + _PERSISTENCE_SD**-2
    drawn = (weight * past * terms).sum(0) / precision + normals / jnp.sqrt(precision)
    return jnp.where(jnp.abs(drawn) < LARGEST_ROOT, drawn, old.persistence)


def _draw_transition(
    normals: Array, old: Parameters, structure: Structure, factors: Array, weight: Array
) -> Array:
    past = lagged(factors, old.lags)
    prior = (np.repeat(np.arange(1, old.lags + 1), factors.shape[1]) / _SLOPE_SD) ** 2
    precision = jnp.einsum("tk,tab->kab", weight, products(past))
    precision += np.diag(prior).astype(past.dtype)[None]
    free = jnp.tile(structure.linked, (1, old.lags))
    drawn = regress(precision, (weight * factors).T @ past, free, normals)
    stable = spectral_radius(drawn) < LARGEST_ROOT
    return jnp.where(stable, drawn + random_walks(structure, old.lags), old.transition)


def sweep(
    key: PRNGKeyArray,
    chain: Chain,
    structure: Structure,
    panel: Panel,
    known: Scales,
    law: volatility.Volatility,
) -> Chain:
    """One Gibbs sweep over the factors, the parameters and the shocks' variances."""
    latent_key, normal_key, shock_key = jax.random.split(key, 3)
    old, scales = chain.parameters, shock_scales(chain.shocks.variances.T, structure, known)
    sizes = np.cumsum([old.loadings.size, old.persistence.size, old.transition.size])
    normals = jnp.split(normal(normal_key, (sizes[-1],), panel.fine.dtype), sizes[:-1])
    rows = jnp.arange(len(panel.fine))[:, None]
    inside = (rows >= old.lags) & (rows < panel.length) & ~structure.trends[None]
    reach = panel.weights.shape[1] - 1
    span = jnp.hstack([spans(~jnp.isnan(panel.fine)), spans(~jnp.isnan(panel.coarse), reach)])

    factors, terms = _draw_latent(latent_key, old, structure, panel, scales)
    loadings = _draw_loadings(
        normals[0].reshape(old.loadings.shape), old, structure, factors, terms, span / scales.own
    )
    terms += factors @ (old.loadings - loadings).T
    persistence = _draw_persistence(normals[1], old, terms, span / scales.own)
    transition = _draw_transition(
        normals[2].reshape(old.transition.shape), old, structure, factors, inside / scales.factor
    )
    errors = jnp.hstack(
        [
            factors - lagged(factors, old.lags) @ transition.T,
            terms - persistence[None] * _previous(terms),
        ]
    ) / jnp.sqrt(jnp.hstack([known.factor, known.own]))
    shocks = jax.vmap(lambda key, *rest: volatility.step(key, law, *rest))(
        jax.random.split(shock_key, errors.shape[1]),
        chain.shocks,
        errors.T,
        jnp.hstack([inside, span]).T,
    )
    new = old._replace(loadings=loadings, transition=transition, persistence=persistence)
    return Chain(new, shocks, factors, terms)
