"""Draws of a target's coming periods, which have the forecasts' densities and move together."""

from contextlib import suppress

import numpy as np
from jaxtyping import Float

from jaxnow.analysis.path.marginals import reshaped
from jaxnow.analysis.path.members import Path
from jaxnow.data import Observed
from jaxnow.data.periods import PER_YEAR
from jaxnow.engine.identity import key_data
from jaxnow.engine.runner import Engine
from jaxnow.kernels.gaussian import Gaussian
from jaxnow.kernels.gaussian.host import balanced_normals, symmetric_root
from jaxnow.models import CannotForecast, Cell

_PAIRS = 5000


def coming_values(path: Path, engine: Engine, seen: Observed) -> Float[np.ndarray, "draw period"]:
    """The target's values, from after its last to the end of the last forecast's year.

    A forecast period has its forecast's density. Another has the members' mean, or NaN if they give
    none, and the shape of the nearest forecast, widened as much as the members' uncertainty grows.
    """
    year = PER_YEAR[seen.frequency]
    stop = (max(path.periods(seen.name)) // year + 1) * year
    cells = [Cell(seen.name, period) for period in range(seen.last + 1, stop)]
    belief = _pooled(path, engine, cells) or _autoregressive(seen, len(cells))
    rng = np.random.default_rng(key_data(engine.seed, path.job.name, "views"))
    shocks = balanced_normals(rng, 1, _PAIRS, len(cells))[0] @ symmetric_root(belief.covariance)
    for index, cell in enumerate(cells):
        forecast, sd = path.forecasts[near := path.nearest(cell)], belief.sd
        shocks[:, index] = reshaped(shocks[:, index], forecast)
        if near == cell:
            shocks[:, index] += forecast.mean
        else:
            widening = sd[index] / (sd[cells.index(near)] or 1)
            shocks[:, index] = belief.mean[index] + widening * shocks[:, index]
    return shocks


def _pooled(path: Path, engine: Engine, cells: list[Cell]) -> Gaussian | None:
    """The weighted mean of the members' means and covariances, of those that give them."""
    found = []
    for member in path.members:
        shares = np.array([member.weight(cell) for cell in cells])
        if shares.any():
            with suppress(CannotForecast):
                found.append((shares + 1e-12, member.moments(engine, cells)))
    if not found:
        return None
    weights = np.array([shares for shares, _ in found])
    mean = np.average([one.mean for _, one in found], 0, weights)
    return Gaussian(mean, np.average([one.covariance for _, one in found], 0, weights.mean(1)))


def _autoregressive(seen: Observed, count: int) -> Gaussian:
    """For a model without a path: its errors hang together as those of an AR(1) would."""
    ranks = np.argsort(np.argsort(seen.values)) - (len(seen) - 1) / 2
    slope = ranks[1:] @ ranks[:-1] / max(ranks @ ranks, 1)
    ages = np.subtract.outer(np.arange(count), np.arange(count))
    responses = np.tril(slope ** np.abs(ages))
    return Gaussian(np.full(count, np.nan), responses @ responses.T)
