"""A factor model's fit, by EM or by Gibbs sampling, and its moments for a query."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnow.kernels import Status, factor, mcmc, volatility
from jaxnow.kernels.factor import gibbs
from jaxnow.kernels.mcmc import diagnostics
from jaxnow.kernels.tuning import width
from jaxnow.models.base import Fit
from jaxnow.models.factor.data import Query, Sample

RECENT = 32
"""The sample's rows that a Gibbs forecast filters again. Earlier ones act through the draw."""
_MOST_COMPONENTS = 200


class Point(NamedTuple):
    parameters: factor.Parameters
    structure: factor.Structure


class Draw(NamedTuple):
    parameters: factor.Parameters
    variances: Float[Array, "recent shock"]
    shocks: volatility.State  # in the last of the recent rows
    first_factors: Float[Array, " factor"]  # in the first of them


class Draws(NamedTuple):
    draws: Draw
    structure: factor.Structure
    key: Array  # the bits from which every query draws the same future variances


def _readout(parameters: factor.Parameters, sample: Sample, spread: Array) -> Array:
    """Weights on the factors and the coarse series' own terms, for the paths that are reported.

    These are the factors over their spread, then each target's latent values (the common part, for
    a fine one), then each target's trend.
    """
    fine, coarse = sample.panel.fine.shape[1], sample.panel.coarse.shape[1]
    loadings = parameters.loadings[sample.targets]
    own = sample.targets[:, None] == fine + jnp.arange(coarse)[None]
    common = jnp.vstack([jnp.diag(1 / spread), loadings, loadings * sample.structure.trends[None]])
    return jnp.hstack([common, jnp.pad(own, ((len(spread), len(own)), (0, 0)))])


def _root_mean(squares: Float[Array, "time column"], sample: Sample) -> Array:
    """Over the sample, with extreme periods discounted."""
    weight = (jnp.arange(len(squares)) < sample.panel.length) / sample.scales.factor[:, 0]
    return jnp.sqrt(weight @ squares / weight.sum())


def fit_by_em(sample: Sample, lags: int, floor: float, tolerance: float, iterations: int) -> Fit:
    arguments = sample.structure, sample.panel, sample.scales
    start = factor.starting_values(*arguments, lags)
    found = factor.estimate(start, *arguments, tolerance, iterations, floor)
    parameters = found.parameters
    squares = found.mean**2 + jnp.diagonal(found.covariance, axis1=1, axis2=2)
    spread = _root_mean(squares[:, : len(start.impact)], sample)
    readout = _readout(parameters, sample, spread)
    variance = jnp.einsum("ka,tab,kb->tk", readout, found.covariance, readout)
    report = {
        "log_likelihood": found.log_likelihood,
        "iterations": found.iterations,
        "loadings": parameters.loadings * spread[None],
        "persistence": parameters.persistence,
        "shock_sd": jnp.sqrt(parameters.variance),
        "path_mean": found.mean @ readout.T,
        "path_sd": jnp.sqrt(jnp.maximum(variance, 0)),
    }
    status = jnp.maximum(
        Status.NOT_CONVERGED.unless(found.converged),
        Status.NOT_FINITE.unless(jnp.isfinite(found.log_likelihood)),
    )
    return Fit(Point(parameters, sample.structure), status, report)


def fit_by_gibbs(
    key: PRNGKeyArray, sample: Sample, lags: int, law: volatility.Volatility, draws: int
) -> Fit:
    panel, structure, known, targets = sample
    chain_key, future_key = jax.random.split(key)
    start = factor.starting_values(structure, panel, known, lags)
    count, first = len(start.impact), jnp.maximum(panel.length - RECENT, 0)

    def record(chain: gibbs.Chain) -> tuple[Draw, dict[str, Array]]:
        parameters, shocks = chain.parameters, chain.shocks
        variances = lax.dynamic_slice_in_dim(shocks.variances.T, first, RECENT)
        last = shocks._replace(
            log_variance=shocks.log_variance[:, first + RECENT - 1, None],
            inflation=shocks.inflation[:, :1],
        )
        spread = _root_mean(chain.factors**2, sample)
        latent = jnp.hstack([chain.factors, chain.terms[:, panel.fine.shape[1] :]])
        cycle = chain.factors @ (parameters.loadings[targets] * ~structure.trends[None]).T
        return Draw(parameters, variances, last, chain.factors[first]), {
            "loadings": parameters.loadings * spread[None],
            "persistence": parameters.persistence,
            "shock_sd": jnp.exp(last.log_variance[count:, 0] / 2),
            "path": latent @ _readout(parameters, sample, spread).T,
            "common_sd": _root_mean(cycle**2, sample),
        }

    kept, seen = mcmc.run_chains(
        chain_key,
        lambda _: gibbs.start_chain(start, structure, len(panel.fine), law),
        lambda key, chain: gibbs.sweep(key, chain, structure, panel, known, law),
        record,
        draws=draws,
        warmup=max(draws // 4, 50),
        vectorise=False,
    )
    path = seen.pop("path")
    # Factors' scale and rotation are free to wander, so only the targets' figures are watched.
    latent, trend = jnp.split(path[:, :, panel.length - 1, count:], 2, axis=2)
    watched = {"latent": latent, "trend": trend, "common_sd": seen.pop("common_sd")}
    mixing = diagnostics.mixing(watched)
    report = {name: values.mean((0, 1)) for name, values in seen.items()}
    report |= {"path_mean": path.mean((0, 1)), "path_sd": path.std((0, 1)), **mixing.report}
    total = path.shape[0] * path.shape[1]
    picks = np.linspace(0, total - 1, min(total, _MOST_COMPONENTS)).astype(int)
    kept = jax.tree.map(lambda x: x.reshape(total, *x.shape[2:])[picks], kept)
    posterior = Draws(kept, structure, jax.random.key_data(future_key))
    return Fit(posterior, mixing.status, report, watched | {"persistence": seen["persistence"]})


def moments(
    posterior: Point | Draws, query: Query, law: volatility.Volatility
) -> tuple[Float[Array, "component cell"], Float[Array, "component cell cell"]]:
    structure = posterior.structure
    if isinstance(posterior, Point):
        arguments = posterior.parameters, structure, query.panel, query.scales, query.cells
        mean, covariance = factor.cell_moments(*arguments)
        return mean[None], covariance[None]

    def component(one: tuple[PRNGKeyArray, Draw]) -> tuple[Array, Array]:
        key, draw = one
        steps = len(query.panel.fine) - RECENT
        future = jax.vmap(lambda key, state: volatility.forecast(key, law, state, steps))(
            jax.random.split(key, draw.variances.shape[1]), draw.shocks
        )
        scales = gibbs.shock_scales(jnp.vstack([draw.variances, future.T]), structure, query.scales)
        arguments = draw.parameters, structure, query.panel, scales, query.cells
        return factor.cell_moments(*arguments, draw.first_factors)

    key = jax.random.wrap_key_data(posterior.key, impl="threefry2x32")
    keys = jax.random.split(key, len(posterior.draws.variances))
    return width.each(component, (keys, posterior.draws), most=50)
