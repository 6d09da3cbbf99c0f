"""Tests that two forecasts are equally accurate, on average and at all times."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxnow.kernels import random
from jaxnow.kernels.density import student_t
from jaxnow.kernels.inference.long_run import Count, long_run_variance


class Verdict(NamedTuple):
    statistic: Scalar
    p_value: Scalar


class Fluctuation(NamedTuple):
    path: Float[Array, " time"]  # the statistic of the window that ends here; NaN before the first
    critical: Scalar  # the path leaves ±critical with the chosen probability
    p_value: Scalar


def diebold_mariano(
    gaps: Float[Array, " time"], horizon: Count = 1, lags: Count | None = None
) -> Verdict:
    """Diebold and Mariano's (1995) two-sided test that the mean of some loss `gaps` is zero.

    It has the correction of Harvey, Leybourne and Newbold (1997). The gaps are one forecast's
    losses less the other's, `horizon` steps ahead. The Newey–West variance has `lags` lags, by
    default `horizon` − 1. Gaps that are all zero give a `statistic` of 0 and a `p_value` of 1; too
    few of them give NaN.
    """
    count = (~jnp.isnan(gaps)).sum(dtype=gaps.dtype)
    variance = long_run_variance(gaps, horizon - 1 if lags is None else lags)
    steps, total = jnp.asarray(horizon, gaps.dtype), jnp.nansum(gaps)
    correction = (count + 1 - 2 * steps + steps * (steps - 1) / count) / count
    statistic = jnp.where(total == 0, 0, total * jnp.sqrt(correction / (count * variance)))
    statistic = jnp.where(count > steps, statistic, jnp.nan)
    return Verdict(statistic, 2 * student_t.cdf(-jnp.minimum(jnp.abs(statistic), 1e9), count - 1))


def fluctuation(
    key: PRNGKeyArray,
    gaps: Float[Array, " time"],
    window: Count,
    lags: Count = 0,
    size: float = 0.05,
    simulations: int = 10_000,
) -> Fluctuation:
    """Giacomini and Rossi's (2010) two-sided test, on means of the loss `gaps` in a `window`.

    The result has each window's statistic as a `path`, the `critical` value for a test of this
    `size`, and a `p_value`. The null distribution comes from so many `simulations` of Gaussian
    gaps, with this very length, window and number of Newey–West `lags`. In long samples it gives
    the critical values that they tabulate.
    """
    seen, time = ~jnp.isnan(gaps), jnp.arange(len(gaps))

    def path(values: Float[Array, " time"]) -> Float[Array, " time"]:
        running = jnp.nancumsum(values)
        sums = running - jnp.where(time >= window, running[time - window], 0)
        scale = jnp.sqrt(jnp.asarray(window, gaps.dtype) * long_run_variance(values, lags))
        ratios = jnp.where(sums == 0, 0, sums / scale)
        return jnp.where(seen & (time + 1 >= window), ratios, jnp.nan)

    noise = random.normal(key, (len(gaps), simulations), gaps.dtype).T
    paths = jax.vmap(path)(jnp.vstack([gaps, jnp.where(seen[None], noise, jnp.nan)]))
    peaks = jnp.nanmax(jnp.abs(paths), axis=1)
    p_value = jnp.where(jnp.isnan(peaks[0]), jnp.nan, (peaks >= peaks[0]).mean(dtype=gaps.dtype))
    critical = jnp.quantile(peaks[1:], jnp.asarray(1 - size, gaps.dtype))
    return Fluctuation(paths[0], critical, p_value)
