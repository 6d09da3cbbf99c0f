"""Draws of the values that are not seen, given the parameters."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxnow.kernels import state_space
from jaxnow.kernels.mcmc.reflection import reflected_chi_square
from jaxnow.kernels.mixed_var.process import (
    LOOSE,
    Panel,
    Parameters,
    regressors,
    shifted,
    shock_filter,
    shocks,
)
from jaxnow.kernels.random import normal
from jaxnow.kernels.tuning import short_states, width
from jaxnow.kernels.tuning.random_blocks import block
from jaxnow.kernels.tuning.small_matrices import product, qr


def latent_system(
    parameters: Parameters,
    panel: Panel,
    values: Float[Array, "time variable"],
    precision: Float[Array, " time"],
) -> tuple[state_space.StateSpace, state_space.Start, Float[Array, "time reading"]]:
    """The latent variables given the monthly ones, with only their own lags in the state.

    The monthly equations of month t + 1 are readings of the state in month t, collapsed to at
    most one for each latent lag. Their shocks, being functions of that state, are substituted
    into the latent equations (Schorfheide and Song, 2015).
    """
    coefficients, impact = parameters
    (time, size), dtype, lags = values.shape, values.dtype, parameters.lags
    latent, reach = panel.aggregation.shape
    monthly, depth = size - latent, max(lags, reach)
    state = depth * latent
    slopes = coefficients[:-1].reshape(lags, size, size)
    own = slopes[:, monthly:].reshape(-1, size).T
    others = jnp.concatenate([slopes[:, :monthly].reshape(-1, size), coefficients[-1:]])
    known = regressors(values[:, :monthly], lags) @ others

    identity = jnp.eye(monthly, dtype=dtype)
    whitener = solve_triangular(impact[:monthly, :monthly], identity, lower=True)
    design = whitener @ own[:monthly]
    seen = (values[:, :monthly] - known[:, :monthly]) @ whitener.T
    spill = impact[monthly:, :monthly]
    top, drift = own[monthly:] - spill @ design, known[:, monthly:] + seen @ spill.T
    if monthly > lags * latent:
        basis, design = qr(design)
        seen = seen @ basis

    def widened(matrix: Array) -> Array:
        return jnp.pad(matrix, ((0, 0), (0, state - matrix.shape[1])))

    explained = panel.explained[:, None]
    variance = 1 / jnp.where(panel.explained, precision, 1)
    own_impact = impact[None, monthly:, monthly:] * jnp.sqrt(variance)[:, None, None]
    loose = LOOSE * jnp.eye(latent, dtype=dtype)[None]
    carried = jnp.eye(state, k=-latent, dtype=dtype)[None]
    moved = jnp.pad(widened(top), ((0, state - latent), (0, 0)))[None]
    sums = panel.aggregation[:, :, None] * jnp.eye(latent, dtype=dtype)[:, None]
    errors = jnp.broadcast_to(shifted(variance, -1)[:, None], seen.shape)
    guess = panel.values[:, monthly:]
    system = state_space.StateSpace(
        transition=carried + jnp.where(explained[..., None], moved, 0),
        impact=jnp.pad(
            jnp.where(explained[..., None], own_impact, loose),
            ((0, 0), (0, state - latent), (0, 0)),
        ),
        design=jnp.concatenate([widened(design), widened(sums.reshape(latent, -1))]),
        noise=jnp.concatenate([errors, jnp.zeros((time, latent), dtype)], axis=1),
        drift=widened(jnp.where(explained, drift, guess)),
    )
    start = state_space.Start(jnp.tile(guess[0], depth), LOOSE**2 * jnp.eye(state, dtype=dtype))
    seen = jnp.where(shifted(explained, -1), shifted(seen, -1), jnp.nan)
    return system, start, jnp.concatenate([seen, panel.sums], axis=1)


def draw_latent(
    key: PRNGKeyArray,
    parameters: Parameters,
    panel: Panel,
    values: Float[Array, "time variable"],
    precision: Float[Array, " time"],
    afresh: Bool[ArrayLike, ""] = True,
) -> Float[Array, "time variable"]:
    """`values` with new latent columns. Month t's shocks have covariance Σ / `precision[t]`.

    They are drawn `afresh`, or else reflected through their conditional mean. Their distance from
    it is then reflected too, or it would hold the size of their shocks where it is.
    """
    latent, dtype = len(panel.aggregation), values.dtype
    if not latent:
        return values
    system = latent_system(parameters, panel, values, precision)
    found = short_states.draw(key, *system, jnp.asarray(afresh, dtype))[:, :latent]

    used = (parameters.coefficients[:, -latent:] != 0).any(0)[None]
    away = jnp.where(used, values[:, -latent:] - found, 0)
    filters = shock_filter(parameters)[:, -latent:]
    errors = sum(shifted(away, lag) @ weights for lag, weights in enumerate(filters))
    explained = precision * jnp.square(errors).sum(1)
    squares = jnp.where(panel.explained, explained, jnp.square(away / LOOSE).sum(1)).sum()
    free = (used & jnp.isnan(panel.sums)).sum(dtype=dtype)
    noise, uniform = (part[0].astype(dtype) for part in block(key, 1, 1, index=1))
    stretch = jnp.sqrt(reflected_chi_square(squares, free, -0.95, noise, uniform) / squares)
    moved = found - jnp.where(afresh | (squares == 0), 0, stretch) * away
    return jnp.concatenate([values[:, :-latent], moved], axis=1)


def draw_gaps(
    key: PRNGKeyArray,
    parameters: Parameters,
    panel: Panel,
    values: Float[Array, "time variable"],
    precision: Float[Array, " time"],
) -> Float[Array, "time variable"]:
    """One Gibbs pass over the gaps in the monthly variables, which keeps them out of the state.

    Months more than `lags` apart share no equation, so they are drawn together. Variables
    without gaps cost a CPU nothing.
    """
    if not panel.gaps.shape[1]:
        return values
    span, dtype = parameters.lags + 1, values.dtype
    precision = jnp.where(panel.explained, precision, 0)
    loose = jnp.where(panel.explained, 0, LOOSE**-2).astype(dtype)
    filters = shock_filter(parameters)
    gappy = panel.gaps.any(0)
    columns = jnp.argsort(~gappy)

    def ahead(terms: Float[Array, "time lag"]) -> Float[Array, " time"]:
        return sum((shifted(terms[:, lag], -lag) for lag in range(1, span)), terms[:, 0])

    def lagged(moved: Float[Array, " time"]) -> Float[Array, "time lag"]:
        return jnp.stack([shifted(moved, lag) for lag in range(span)], axis=1)

    def variable(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, errors = state
        column = columns[index]
        loading = filters[:, column]
        total = ahead(precision[:, None] * (loading**2).sum(1)[None]) + loose
        noise = normal(jax.random.fold_in(key, column), total.shape, dtype) * lax.rsqrt(total)
        pull = loose * (values[:, column] - panel.values[:, column])

        before = ahead(precision[:, None] * (errors @ loading.T)) + pull
        coupling = loading @ loading.T

        def months(first: Array, moved: Array) -> Array:
            slope = before + ahead(precision[:, None] * product(lagged(moved), coupling))
            chosen = panel.gaps[:, column] & (jnp.arange(len(total)) % span == first)
            return jnp.where(chosen, noise - slope / total, moved)

        moved = lax.fori_loop(0, span, months, jnp.zeros_like(total))
        values = lax.dynamic_update_index_in_dim(values, values[:, column] + moved, column, 1)
        return values, errors + product(lagged(moved), loading)

    start = (values, shocks(parameters, values))
    # An accelerator would wait for the host at each turn of a loop whose length the data decide.
    turns = len(gappy) if width.is_wide() else width.largest(gappy.sum())
    return lax.fori_loop(0, turns, variable, start)[0]
