"""The kernels' tests on matrices of any size, with a column a model."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnow.evaluate.computing import on_host
from jaxnow.kernels import inference
from jaxnow.models.padding import ladder

Matrix = Float[np.ndarray, "time model"]
LEAST_PERIODS = 8  # with fewer, no test is made


def lags(horizon: int) -> int:
    """Bartlett's weights need about twice the overlap to take most of it in."""
    return max(horizon + 1, 2 * horizon)


def diebold_mariano(gaps: Matrix, horizon: int) -> Float[np.ndarray, "2 model"]:
    return _columnwise(_diebold_mariano, 2, [gaps], horizon + 1, lags(horizon))


def calibration(
    mean: Matrix, actual: Matrix, pit: Matrix, horizon: int
) -> Float[np.ndarray, "4 model"]:
    """The PIT test's p-value, and Mincer and Zarnowitz's intercept, slope and p-value."""
    return _columnwise(_calibration, 4, [mean, actual, pit], lags(horizon))


def confidence_set(losses: Matrix, horizon: int, resamples: int) -> Float[np.ndarray, " model"]:
    if not resamples or np.isfinite(losses).all(0).sum() < 2:
        return np.full(losses.shape[1], np.nan)
    block = float(max(lags(horizon) + 1, len(losses) ** (1 / 3)))
    program = partial(_confidence_set, resamples=resamples)
    return _columnwise(program, 1, [losses], len(losses), block)[0]


def fluctuation(gaps: Matrix, horizon: int, window: int) -> tuple[Matrix, np.ndarray, np.ndarray]:
    """The paths, and each model's critical value and p-value."""
    found = _columnwise(_fluctuation, len(gaps) + 2, [gaps], window, lags(horizon))
    return found[2:], found[0], found[1]


def _columnwise(program: Any, figures: int, matrices: list[Matrix], *settings: float) -> np.ndarray:
    """Padded to few shapes. A column with a gap or an infinity is blanked as a whole."""
    time, models = matrices[0].shape
    if time < LEAST_PERIODS or np.isnan(matrices[0]).all():
        return np.full((figures, models), np.nan)
    padded = np.full((len(matrices), ladder(time, 128), ladder(models, 8)), np.nan)
    stacked = np.stack(matrices)
    whole = np.isfinite(stacked).all(1, keepdims=True)
    padded[:, :time, :models] = np.where(whole, stacked, np.nan)
    with on_host():
        return np.array(program(*padded, *settings))[:figures, :models]


_diebold_mariano = jax.jit(jax.vmap(inference.diebold_mariano, (1, None, None)))


@jax.jit
@partial(jax.vmap, in_axes=(1, 1, 1, None))
def _calibration(mean: Array, actual: Array, pit: Array, lags: Array) -> tuple[Array, ...]:
    line = inference.mincer_zarnowitz(mean, actual, lags)
    return inference.pit_uniformity(pit, lags).p_value, line.intercept, line.slope, line.p_value


@partial(jax.jit, static_argnames="resamples")
def _confidence_set(losses: Array, count: Array, block: Array, resamples: int) -> Array:
    counts = inference.stationary_bootstrap(jax.random.key(0), len(losses), count, block, resamples)
    return inference.confidence_set(losses, counts)[None]


@jax.jit
def _fluctuation(gaps: Array, window: Array, lags: Array) -> Array:
    def one(column: Array) -> Array:
        test = inference.fluctuation(jax.random.key(0), column, window, lags)
        return jnp.hstack([test.critical, test.p_value, test.path])

    def blank(column: Array) -> Array:
        return jnp.full(len(column) + 2, np.nan)

    return jax.lax.map(lambda x: jax.lax.cond(jnp.isnan(x[0]), blank, one, x), gaps.T).T
