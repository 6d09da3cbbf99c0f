"""Moments, quantiles and probabilities of mixtures in NumPy, a row for each forecast.

These go into tables. A nowcast has a dozen rows, and compiling for them would take a hundred times
as long as computing them.
"""

from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import special

_TOLERANCE = 1e-11  # of a quantile, in widths
_SETTLED = 1e-6  # after a step of Newton's that is so small, what is left is its square


def moments(density: Any) -> tuple[Float[np.ndarray, " row"], Float[np.ndarray, " row"]]:
    """The mean and the standard deviation of a `Predictive`."""
    weight, loc, scale, dof = density
    mean = (weight * loc).sum(-1)
    with np.errstate(all="ignore"):
        within = np.where(dof > 2, scale**2 / (1 - 2 / dof), np.inf)
    within = np.where((weight > 0) & (scale > 0), within, 0)
    return mean, np.sqrt((weight * (within + (loc - mean[:, None]) ** 2)).sum(-1))


def below(density: Any, x: Float[np.ndarray, " row"]) -> Float[np.ndarray, " row"]:
    """The probability of a value strictly below `x`."""
    weight, loc, scale, dof = density
    gap, spread = x[:, None] - loc, (weight > 0) & (scale > 0)
    each = (gap > 0).astype(float)
    each[spread] = special.stdtr(dof[spread], gap[spread] / scale[spread])
    return np.minimum((weight * each).sum(-1), 1)


def log_t(z: Float[np.ndarray, "..."], dof: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """The standard Student-t's log density. Importing scipy.stats would slow every command."""
    return -special.betaln(dof / 2, 0.5) - (np.log(dof) + (dof + 1) * np.log1p(z**2 / dof)) / 2


def scores(density: Any, outcome: Float[np.ndarray, " row"]) -> Float[np.ndarray, "row 3"]:
    """The CRPS, log density and probability below of each outcome, under one Student-t a row.

    The CRPS is that of Jordan, Krüger and Lerch (2019).
    """
    _, loc, scale, dof = (part[:, 0] for part in density)
    z, normal = (outcome - loc) / scale, dof > 1e9
    nu = np.where(normal, 2.0, dof)
    constant = special.betaln(nu / 2, 0.5)
    log_pdf = np.where(normal, -(z**2 + np.log(2 * np.pi)) / 2, log_t(z, nu))
    spread = 2 * np.sqrt(nu) / (nu - 1) * np.exp(special.betaln(nu - 0.5, 0.5) - 2 * constant)
    tails, cdf = np.where(normal, 1, (nu + z**2) / (nu - 1)), special.stdtr(dof, z)
    crps = z * (2 * cdf - 1) + 2 * np.exp(log_pdf) * tails - np.where(normal, np.pi**-0.5, spread)
    return np.column_stack([scale * crps, log_pdf - np.log(scale), cdf])


def quantiles(density: Any, levels: Float[np.ndarray, " level"]) -> Float[np.ndarray, "row level"]:
    """Exact for one component and for points alone; else by Newton's method in a bracket."""
    weight, loc, scale, dof = density
    if weight.shape[1] == 1:
        return loc + scale * special.stdtrit(dof, levels[None])
    found = np.empty((len(weight), len(levels)))
    smooth = ((weight > 0) & (scale > 0)).any(1)
    for row in np.flatnonzero(~smooth):
        found[row] = np.quantile(loc[row], levels, weights=weight[row], method="inverted_cdf")
    found[smooth] = _by_newton([part[smooth] for part in density], levels)
    return found


def _by_newton(density: Any, levels: np.ndarray) -> np.ndarray:
    """The search of `mixture.quantiles`, in each row's widths from its mean."""
    weight, loc, scale, dof = density
    centre = (weight * loc).sum(1, keepdims=True)
    width = (weight * (np.abs(loc - centre) + scale)).sum(1, keepdims=True)
    loc, scale, finite = (loc - centre) / width, scale / width, np.minimum(dof, 1e8)
    unit = np.where(scale > 0, scale, 1)
    peak = (scale > 0) * weight / unit * np.exp(log_t(np.zeros(()), finite))
    sd = np.sqrt((weight * (loc**2 + scale**2)).sum(1, keepdims=True))
    x = (np.minimum(sd, 2) * special.ndtri(levels)[None]).ravel()
    low, high, open_ = np.full(len(x), -1e6), np.full(len(x), 1e6), np.arange(len(x))
    for count in range(80):
        row, level, at = open_ // len(levels), levels[open_ % len(levels)], x[open_]
        excess = below((weight[row], loc[row], scale[row], dof[row]), at) - level
        square = ((at[:, None] - loc[row]) / unit[row]) ** 2
        slope = (peak[row] * np.exp(-(finite[row] + 1) / 2 * np.log1p(square / finite[row]))).sum(1)
        low[open_] = left = np.where(excess < 0, at, low[open_])
        high[open_] = right = np.where(excess < 0, high[open_], at)
        with np.errstate(all="ignore"):
            newton = at - excess / slope
        trusted = (newton >= left) & (newton <= right) & (count < 20)
        trusted &= np.abs(newton - at) < 2 * (1 + np.abs(at))
        x[open_] = np.where(trusted, newton, np.sinh((np.arcsinh(left) + np.arcsinh(right)) / 2))
        step = np.abs(x[open_] - at)
        settled = trusted & (step < _SETTLED) & (np.abs(excess) < _SETTLED)
        if not len(open_ := open_[~settled & (step > _TOLERANCE)]):
            break
    return centre + width * x.reshape(-1, len(levels))
