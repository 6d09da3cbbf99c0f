"""The joint distribution of any values of the panel, given those that are seen."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxnow.kernels.factor.panel import Panel, Parameters, Scales, Structure
from jaxnow.kernels.factor.system import coarse_design, system
from jaxnow.kernels.linalg import power
from jaxnow.kernels.state_space.smoothing import states_from_normals


def cell_moments(
    parameters: Parameters,
    structure: Structure,
    panel: Panel,
    scales: Scales,
    cells: Int[ArrayLike, "cell 2"],
    first_trend: Float[Array, " factor"] | None = None,
) -> tuple[Float[Array, " cell"], Float[Array, "cell cell"]]:
    """The joint mean and covariance of the values in some (row, series) `cells` of a `panel`.

    They are given all its values, under the `parameters`, `structure` and `scales`. To forecast,
    end the panel with rows of NaN. Trends start at `first_trend`, or else vaguely about zero. A
    draw of the states is linear in standard normals (Durbin and Koopman, 2002), so the cells'
    slopes on those are a square root of their covariance.
    """
    built = system(parameters, structure, panel, scales, first_trend)
    (time, fine), factors, dtype = panel.fine.shape, len(parameters.impact), panel.fine.dtype
    row, series = jnp.asarray(cells).T
    is_fine, column = series < fine, jnp.minimum(series, fine - 1)
    loadings, persistence = parameters.loadings[column], parameters.persistence[column]

    # A fine cell's idiosyncratic term is a bridge between the values on either side of it.
    rows, seen = jnp.arange(time)[None], ~jnp.isnan(panel.fine.T[column])
    before = jnp.where(seen & (rows < row[:, None]), rows, -1).max(1)
    after = jnp.where(seen & (rows >= row[:, None]), rows, time).min(1)
    closed, after = after < time, jnp.minimum(after, time - 1)
    decay, variance = built.differences.decay, built.differences.variance
    free, far = variance[row, column], variance[after, column]
    pull = jnp.where(closed, power(persistence, jnp.abs(after - row)) * free / far, 0)
    memory = decay[row, column] - pull * decay[after, column]
    lag = row[:, None] - row[None]
    bridge = power(persistence[:, None], jnp.abs(lag)) * jnp.where(
        lag < 0, free[:, None], free[None]
    )
    bridge -= jnp.outer(pull * far, pull)
    # One more row, of zeros, serves the fine cells.
    which = jnp.where(is_fine, -1, series - fine)
    aggregates = jnp.pad(coarse_design(parameters, panel), ((0, 1), (0, 0)))[which]
    noise = jnp.pad(scales.noise, ((0, 0), (0, 1)))[row, which]
    own = jnp.where(is_fine[:, None], bridge, jnp.where(lag == 0, noise[:, None], 0))
    same = (series[:, None] == series[None]) & (
        ~is_fine[:, None] | (before[:, None] == before[None])
    )

    def drawn(*normals: Array) -> Float[Array, " cell"]:
        states = states_from_normals(built.model, built.start, built.values, *normals)

        def common(at: Array) -> Array:
            return (states[at, :factors] * loadings).sum(1)

        def term(at: Array) -> Array:
            return jnp.nan_to_num(panel.fine[at, column]) - common(at)

        value = common(row) + memory * term(before) + pull * term(after)
        return jnp.where(is_fine, value, (states[row] * aggregates).sum(1))

    shapes = (built.start.mean.shape, (time, built.model.impact.shape[-1]), built.values.shape)
    mean, slope = jax.vjp(drawn, *(jnp.zeros(shape, dtype) for shape in shapes))
    roots = jax.vmap(slope)(jnp.eye(len(row), dtype=dtype))
    root = jnp.hstack([part.reshape(len(row), -1) for part in roots])
    covariance = root @ root.T + jnp.where(same, own, 0)
    value = jnp.hstack([panel.fine, panel.coarse])[row, series]
    unknown = jnp.isnan(value)
    return jnp.where(unknown, mean, value), jnp.where(jnp.outer(unknown, unknown), covariance, 0)
