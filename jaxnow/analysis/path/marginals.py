"""Draws that have a forecast's own density, in the order of other draws (a copula)."""

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxnow.models.bands import QUANTILES
from jaxnow.models.panel import MemberForecast

_NODES = 41
_REFINEMENTS = 3


def reshaped(
    draws: Float[np.ndarray, " draw"], forecast: MemberForecast
) -> Float[np.ndarray, " draw"]:
    """Deviations from the forecast's mean, distributed as it says and ranked as `draws` are."""
    result = np.empty(len(draws))
    result[np.argsort(draws, kind="stable")] = _deviations(forecast, len(draws))
    return result


def summary(draws: Float[np.ndarray, " draw"]) -> list[float]:
    """The mean, the sd and the `QUANTILES`, with draw i of n standing at level (i + ½) / n."""
    mean, sd = float(draws.mean()), float(draws.std())
    bands = np.quantile(draws, list(QUANTILES.values()), method="hazen")
    return [mean, 0.0 if sd < 1e-12 * abs(mean) else sd, *bands.tolist()]


def chance_below_zero(draws: Float[np.ndarray, " draw"]) -> float:
    if draws.min() >= 0:
        return 0.0
    return float(np.interp(0, np.sort(draws), _levels(len(draws)), right=1))


def _levels(count: int) -> Float[np.ndarray, " draw"]:
    return (np.arange(count) + 0.5) / count


def _deviations(forecast: MemberForecast, count: int) -> Float[np.ndarray, " draw"]:
    """Evenly spaced quantiles, by interpolation in normal scores on a grid that is refined."""
    if forecast.is_point:
        return np.zeros(count)
    wanted = special.ndtri(_levels(count))
    # The draws on either side of a reported quantile are refined most.
    below = (count * np.array([*QUANTILES.values()]) - 0.5).astype(int)
    exact = wanted[np.append(below, below + 1)]
    nodes = np.append(np.linspace(wanted[0], wanted[-1], _NODES), exact)
    grid = np.append(forecast.mean + forecast.sd * np.sinh(np.linspace(-5, 5, _NODES)), 0)
    scores = _normal_scores(forecast, grid)
    for refinement in range(_REFINEMENTS + 1):
        order = np.argsort(grid)
        grid, scores = grid[order], np.maximum.accumulate(scores[order])
        if refinement < _REFINEMENTS:
            new = np.interp(exact if refinement else nodes, scores, grid)
            grid, scores = np.append(grid, new), np.append(scores, _normal_scores(forecast, new))
    values = np.interp(wanted, scores, grid) - forecast.mean
    # The two outermost draws stand for the whole tails, and so complete the mean and variance.
    middle = -values[1:-1].sum() / 2
    square = (count * forecast.sd**2 - values[1:-1] @ values[1:-1]) / 2 - middle**2
    reach = max(np.sqrt(max(square, 0)), middle - values[1], values[-2] - middle)
    values[[0, -1]] = middle - reach, middle + reach
    return values


def _normal_scores(forecast: MemberForecast, values: np.ndarray) -> np.ndarray:
    z = (values[:, None] - forecast.loc) / np.maximum(forecast.scale, 1e-9 * forecast.sd)
    chance = special.stdtr(forecast.dof, z) @ forecast.weight
    return special.ndtri(np.clip(chance, 1e-15, 1 - 1e-15))
