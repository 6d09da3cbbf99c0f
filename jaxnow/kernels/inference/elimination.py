"""The model confidence set of Hansen, Lunde and Nason (2011), with their range statistic."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxnow.kernels import random
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.pairs import widest_gap


def stationary_bootstrap(
    key: PRNGKeyArray, size: int, count: ArrayLike, block: ArrayLike, resamples: int
) -> Int[Array, "size resample"]:
    """How often each time is drawn, in each of so many `resamples` (Politis and Romano, 1994).

    Blocks have mean length `block`, and wrap around the first `count` times. Padding to `size`
    times changes no draw.
    """
    count, block = jnp.asarray(count, jnp.int32), jnp.asarray(block, jnp.float32)
    time = jnp.arange(size, dtype=jnp.int32)[:, None]
    # One uniform serves twice: given that it is below 1 / block, it is uniform there.
    uniform = random.uniform(key, (size, resamples), jnp.float32)
    place = uniform * jnp.where(time == 0, 1, block) * count.astype(jnp.float32)

    def advance(previous: Array, fresh: Array) -> tuple[Array, Array]:
        index = jnp.where(fresh < count, fresh, jnp.where(previous + 1 < count, previous + 1, 0))
        return index, index

    _, drawn = lax.scan(advance, jnp.zeros(resamples, jnp.int32), place.astype(jnp.int32))
    counts = jnp.zeros((size, resamples), jnp.int32)
    return counts.at[drawn, jnp.arange(resamples)[None]].add((time < count).astype(jnp.int32))


def confidence_set(
    losses: Float[Array, "time model"], counts: Int[Array, "time resample"]
) -> Float[Array, " model"]:
    """Each model's p-value for the confidence set of Hansen, Lunde and Nason (2011).

    The set at 90% holds the models above 0.1. The statistic is the range of the standardised
    differences in mean loss. A column of NaN in `losses` is padding, and `counts` come from
    `stationary_bootstrap`.
    """
    seen = ~jnp.isnan(losses)
    present, count = seen.any(0), seen.any(1).sum(dtype=losses.dtype)
    losses = jnp.where(seen, losses, 0)
    # A difference below this is rounding, which must not tell twins apart.
    noise = 100 * jnp.finfo(losses.dtype).eps * jnp.abs(losses).sum(0) / count
    noise = jnp.maximum(noise[:, None] + noise[None], jnp.finfo(losses.dtype).tiny ** 0.5)
    means = losses.sum(0) / count
    centred, counts = jnp.where(seen, losses - means[None], 0).T / count, counts.astype(means.dtype)
    errors = centred @ counts
    # The variance of a difference is d′Cd, with C the counts' second moments, so no resample meets
    # a pair here. Taking the differences first keeps the digits of near twins.
    sides = jnp.stack([centred, errors @ counts.T / counts.shape[1]], axis=1)
    spread = width.each(lambda own: (sides - own[None]).prod(1).sum(1), sides, most=16)
    spread = jnp.sqrt(jnp.maximum(spread, 0))
    pairs = present[:, None] & present[None]
    gaps = means[:, None] - means[None]
    ratios = jnp.where(pairs & (jnp.abs(gaps) > noise), gaps / jnp.maximum(spread, noise), 0)
    precision = jnp.where(pairs & (spread > noise), 1 / spread, 0)

    def eliminate(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        worst = jnp.where(left, jnp.where(left[None], ratios, 0).max(1), -1)
        model = worst.argmax()
        return left.at[model].set(False), (model, worst[model])

    # That order needs no bootstrap. So the nested sets are built from the best model outwards, and
    # each pair of models meets each resample once, not once for every elimination.
    first = jnp.ones_like(present)
    _, (order, statistics) = lax.scan(eliminate, first, length=len(present), reverse=True)
    errors, weights = errors[order], jnp.tril(precision[order][:, order], -1)

    def admit(widest: Array, rank: Array) -> tuple[Array, Array]:
        widest = jnp.maximum(widest, widest_gap(errors, weights[rank], rank))
        return widest, (widest >= statistics[rank]).mean(dtype=losses.dtype)

    _, p_values = lax.scan(admit, jnp.zeros_like(errors[0]), jnp.arange(len(present)))
    by_model = jnp.zeros_like(means).at[order].set(lax.cummax(p_values, reverse=True))
    return jnp.where(present, by_model, jnp.nan)
