"""Starting values from principal components."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnow.kernels.factor.panel import Panel, Parameters, Scales, Structure
from jaxnow.kernels.factor.regressions import lagged, with_dynamics

_POWER_STEPS = 40


def starting_values(structure: Structure, panel: Panel, scales: Scales, lags: int) -> Parameters:
    """Parameters from principal components (Stock and Watson, 2002), for `estimate`.

    Each factor is the first component of what the earlier ones leave of the series of the `panel`
    that the `structure` gives it, weighted by the `scales`. The factors get a VAR with so many
    `lags`.
    """
    fine, dtype = panel.fine.shape[1], panel.fine.dtype
    coarse = jnp.where(scales.noise > 0, jnp.nan, panel.coarse)
    # A coarse value stands for the periods that it covers.
    width = panel.weights.shape[1]
    known = jnp.pad(
        jnp.stack([jnp.nan_to_num(coarse), (~jnp.isnan(coarse)).astype(dtype)]),
        ((0, 0), (0, width), (0, 0)),
    )
    parts = (known[:, k : k + len(coarse)] * panel.weights[None, None, :, k] for k in range(width))
    total, weight = jnp.asarray(sum(parts))
    table = jnp.hstack([panel.fine, total / weight]) / jnp.sqrt(scales.own)
    seen = ~jnp.isnan(table)
    rows = jnp.asarray(panel.length, dtype)
    tiny = jnp.finfo(dtype).eps

    def extract(rest: Array, loads: Array) -> tuple[Array, Any]:
        part = jnp.where(loads[None], rest, 0)
        gram = part.T @ part

        def turn(_: Array, vector: Array) -> Array:
            vector = gram @ vector
            return vector / (jnp.linalg.norm(vector) + tiny)

        factor = part @ lax.fori_loop(0, _POWER_STEPS, turn, gram.sum(1))
        factor /= jnp.sqrt(factor @ factor / rows) + tiny
        loadings = factor @ part / (factor**2 @ seen.astype(dtype) + 1)
        return jnp.where(seen, rest - jnp.outer(factor, loadings), 0), (factor, loadings)

    loads = structure.loads & ~structure.trends[None]
    rest, (factors, loadings) = lax.scan(extract, jnp.where(seen, table, 0), loads.T)
    persistence = (rest[1:] * rest[:-1]).sum(0) / ((rest**2).sum(0) + tiny)
    persistence = jnp.clip(persistence, -0.95, 0.95).at[fine:].set(0)
    variance = jnp.maximum((rest**2).sum(0) / jnp.maximum(seen.sum(0, dtype=dtype), 1), 0.1)
    variance = (variance * (1 - persistence**2)).at[fine:].divide((panel.weights**2).sum(1))
    count = len(factors)
    parameters = Parameters(
        jnp.where(loads, loadings.T, structure.loads.astype(dtype)),
        jnp.zeros((count, lags * count), dtype),
        jnp.eye(count, dtype=dtype),
        persistence,
        variance,
    )
    terms = jnp.hstack([factors.T, lagged(factors.T, lags)])
    # A little white noise keeps a factor alive if the others have left it nothing.
    moments = terms.T @ terms + 1e-3 * rows * jnp.eye(terms.shape[1], dtype=dtype)
    return with_dynamics(parameters, structure, moments, rows)
