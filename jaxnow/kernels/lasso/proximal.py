"""The lasso by accelerated proximal gradient steps (Beck and Teboulle, 2009), with restarts."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxnow.kernels.tuning import width

_STEPS = 5000
_PENALTIES = 20


def lasso(
    x: Float[Array, "row column"],
    y: Float[Array, " row"],
    seen: Bool[Array, " row"],
    penalties: Float[Array, " penalty"],
    tolerance: float = 1e-6,
) -> tuple[Float[Array, " penalty"], Float[Array, "column penalty"]]:
    """The intercepts and slopes b that minimise mean(error²) / 2 + penalty · Σ|b|, for each."""
    x_mean, y_mean = x.mean(0, where=seen[:, None]), y.mean(where=seen)
    weight = seen / jnp.sqrt(seen.sum(dtype=y.dtype))
    x, y = weight[:, None] * (x - x_mean[None]), weight * (y - y_mean)
    gram = x @ x.T if x.shape[0] < x.shape[1] else x.T @ x
    rate = 1 / jnp.maximum(jnp.linalg.eigvalsh(gram)[-1], jnp.finfo(y.dtype).eps)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, age, slopes, ahead, _ = state
        moved = ahead - rate * x.T @ (x @ ahead - y[:, None])
        new = jnp.sign(moved) * jnp.maximum(jnp.abs(moved) - rate * penalties[None], 0)
        age = jnp.where(((ahead - new) * (new - slopes)).sum(0) > 0, 0, age + 1)
        further = new + (age / (age + 3))[None] * (new - slopes)
        return count + 1, age, new, further, jnp.abs(new - ahead).max() / rate

    def unsettled(state: tuple[Array, ...]) -> Array:
        return (state[0] < _STEPS) & (state[4] > tolerance * jnp.sqrt(y @ y))

    zeros = jnp.zeros((x.shape[1], penalties.size), y.dtype)
    far = jnp.full((), jnp.inf, y.dtype)
    start: tuple[Array, ...] = (jnp.int32(0), zeros[0], zeros, zeros, far)
    slopes = lax.while_loop(unsettled, improve, start)[2]
    return y_mean - x_mean @ slopes, slopes


def cross_validated(
    x: Float[Array, "row column"],
    y: Float[Array, " row"],
    seen: Bool[Array, " row"],
    folds: int = 5,
) -> Float[Array, " column"]:
    """The slopes at the penalty that best predicts held-out blocks of consecutive rows."""
    count = seen.sum(dtype=y.dtype)
    largest = jnp.abs(jnp.where(seen, y - y.mean(where=seen), 0) @ x).max() / count
    penalties = largest * jnp.logspace(0, -2, _PENALTIES, dtype=y.dtype)
    block = jnp.floor((jnp.cumsum(seen) - 1) * folds / count)

    def fit(fold: Array) -> tuple[Array, Array]:
        held = seen & (block == fold)
        intercepts, slopes = lasso(x, y, seen & ~held, penalties, 1e-4)
        errors = y[:, None] - intercepts[None] - x @ slopes
        return slopes, (errors**2).sum(0, where=held[:, None])

    # No row is in the last fold, so that one is the fit to all.
    slopes, losses = width.each(fit, jnp.arange(folds + 1))
    return slopes[-1, :, jnp.argmin(losses.sum(0))]
