"""Tests of one forecaster against the outcomes: unbiased means, and uniform PITs."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxnow.kernels.inference.equal_accuracy import Verdict
from jaxnow.kernels.inference.long_run import Count, bartlett_products


class Efficiency(NamedTuple):
    intercept: Scalar
    slope: Scalar
    statistic: Scalar
    p_value: Scalar


def mincer_zarnowitz(
    forecast: Float[Array, " time"],
    actual: Float[Array, " time"],
    lags: Count = 0,
    wald: bool = False,
) -> Efficiency:
    """Regress the `actual` values on the `forecast`, and test for intercept 0 and slope 1.

    The test is Mincer and Zarnowitz's (1969). The Newey–West covariance, over so many `lags`, is
    taken under the null, from the forecast errors, and the statistic is χ²(2). `wald` takes it from
    the regression's residuals, for the textbook F(2, T − 2), which rejects about twice too often
    when forecasts overlap. A constant forecast gives NaN. The result has `intercept`, `slope`,
    `statistic` and `p_value`.
    """
    seen = ~jnp.isnan(forecast + actual)
    count = seen.sum(dtype=forecast.dtype)
    forecast, error = jnp.where(seen, forecast, 0), jnp.where(seen, actual - forecast, 0)
    centre, bias = forecast.sum() / count, error.sum() / count
    centred = jnp.where(seen, forecast - centre, 0)
    varies = jnp.abs(centred).max() > 100 * jnp.finfo(forecast.dtype).eps * jnp.abs(centre)
    tilt = jnp.where(varies & (count > 3), centred @ error / (centred @ centred), jnp.nan)
    residual = jnp.where(seen, error - bias - tilt * centred, 0) if wald else error
    # With a centred regressor, either statistic is a quadratic form in these two sums.
    sums = jnp.stack([error.sum(), centred @ error])
    covariance = bartlett_products(jnp.stack([residual, residual * centred], 1), lags)
    statistic = jnp.where(jnp.isnan(tilt), jnp.nan, _quadratic_form(sums, covariance))
    p_value = jnp.exp(-statistic / 2)
    if wald:
        statistic *= (count - 2) / (2 * count)
        p_value = (1 + 2 * statistic / (count - 2)) ** (1 - count / 2)
    return Efficiency(bias - tilt * centre, 1 + tilt, statistic, p_value)


def pit_uniformity(pit: Float[Array, " time"], lags: Count = 0) -> Verdict:
    """Knüppel's (2015) test that the values in `pit` are uniform, by their first four moments.

    It allows serial correlation over so many `lags`. Under the null the odd and the even moments
    are uncorrelated, and the `statistic` behind the `p_value` is χ²(4).
    """
    seen = ~jnp.isnan(pit)
    z = 12**0.5 * jnp.where(seen, pit - 0.5, 0)
    moments = jnp.where(seen[:, None], jnp.stack([z, z**3, z**2 - 1, z**4 - 1.8], 1), 0)
    sums, covariance = moments.sum(0), bartlett_products(moments, lags)
    statistic = _quadratic_form(sums[:2], covariance[:2, :2])
    statistic += _quadratic_form(sums[2:], covariance[2:, 2:])
    statistic = jnp.where(seen.sum() > 4, statistic, jnp.nan)
    return Verdict(statistic, jnp.exp(-statistic / 2) * (1 + statistic / 2))


def _quadratic_form(vector: Float[Array, " 2"], covariance: Float[Array, "2 2"]) -> Scalar:
    """v' C⁻¹ v, as the sum of two squared, orthogonalised terms."""
    slope = covariance[0, 1] / covariance[0, 0]
    rest = jnp.maximum(covariance[1, 1] - slope * covariance[0, 1], 0)
    return vector[0] ** 2 / covariance[0, 0] + (vector[1] - slope * vector[0]) ** 2 / rest
