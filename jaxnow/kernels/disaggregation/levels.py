"""The classic regressions in levels: months = indicators @ slopes + a smooth residual."""

import math
from typing import Any, NamedTuple

from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxnow.kernels.disaggregation.algebra import precision, steps_in_a_period
from jaxnow.kernels.linalg import library


class Disaggregation(NamedTuple):
    """Months that average to each total that is not NaN."""

    values: Float[Array, " month"]
    sd: Float[Array, " month"]  # of their errors, with that of the slopes
    slopes: Float[Array, " 1+indicator"]  # the constant comes first
    log_likelihood: Scalar  # at the best slopes and variance


def chow_lin(
    totals: Float[Array, " period"], indicators: Float[Array, "month indicator"], rho: ArrayLike
) -> Disaggregation:
    """The residual is a stationary AR(1) with the slope `rho` (Chow and Lin, 1971).

    `totals` are means of the months, and `indicators` are levels without a constant or a gap. To
    estimate `rho`, maximise the `log_likelihood`.
    """
    xp = library(totals, indicators, rho)
    month = xp.arange(len(indicators))
    slope = xp.asarray(rho, indicators.dtype)
    powers = xp.cumprod(xp.where(month > 0, slope, 1))
    covariance = powers[xp.abs(month[:, None] - month[None])] / (1 - slope**2)
    return _regress(totals, indicators, covariance)


def fernandez(
    totals: Float[Array, " period"], indicators: Float[Array, "month indicator"]
) -> Disaggregation:
    """As `chow_lin` on `totals` and `indicators`, with a random walk (Fernández, 1981).

    The residuals of months s and t then have covariance min(s, t), so nothing is left to estimate
    but the slopes.
    """
    xp = library(totals, indicators)
    month = xp.arange(1, len(indicators) + 1, dtype=indicators.dtype)
    return _regress(totals, indicators, xp.minimum(month[:, None], month[None]))


def _regress(totals: Any, indicators: Any, covariance: Any) -> Disaggregation:
    xp, periods = library(totals, indicators, covariance), len(totals)
    width, seen = steps_in_a_period(periods, len(indicators)), ~xp.isnan(totals)

    def means(rows: Any) -> Any:
        return rows.reshape(periods, width, -1).mean(1)

    x = xp.concatenate([xp.ones_like(covariance[:, :1]), indicators], 1)
    cross, design, y = means(covariance), means(x), xp.where(seen, totals, 0)
    inverse = precision(means(cross.T), seen)
    log_determinant = -xp.linalg.slogdet(inverse + xp.diag((~seen).astype(y.dtype)))[1]
    doubt = xp.linalg.inv(design.T @ inverse @ design)
    slopes = doubt @ (design.T @ inverse @ y)
    residual, gain = y - design @ slopes, cross.T @ inverse
    squares, count = residual @ inverse @ residual, seen.astype(y.dtype).sum()

    left = x - gain @ design
    variance = xp.diag(covariance) - (gain * cross.T).sum(1) + (left @ doubt * left).sum(1)
    sd = xp.sqrt(xp.maximum(variance, 0) * squares / (count - x.shape[1]))
    deviance = count * (xp.log(2 * math.pi * squares / count) + 1) + log_determinant
    return Disaggregation(x @ slopes + gain @ residual, sd, slopes, -deviance / 2)
