"""One volatility factor for all of a VAR's shocks, learnt from its residuals.

Period t's shocks have covariance s²Σ, as in Lenza and Primiceri (2022), but no date is known
beforehand: s² is inverse-gamma around a level that follows the past values of s². Given each
period's s² the VAR stays conjugate, since its rows are only rescaled.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.linalg.blas import dtbsv
from scipy.special import gammaln

from jaxnow.kernels.sample.scales import centre_and_spread
from jaxnow.kernels.var.predictive import CommonVolatility

_PERSISTENCE = 0.95
_DOFS, _GAINS = (grid.ravel() for grid in np.meshgrid([3.0, 4, 6, 10, 30], [0, 0.1, 0.25, 0.5]))
_SWEEPS = 6
_SETTLED = 1e-7  # after a step of Newton's that is so small, what is left is its square


def extremity(values: Float[np.ndarray, "row column"]) -> Float[np.ndarray, " row"]:
    """A variance factor that is 1 for a row within 3 robust sd, and rises steeply beyond."""
    centre, spread = centre_and_spread(values, robust=True)
    squares = np.nan_to_num((values - centre) / spread) ** 2
    return np.maximum(squares.mean(1) / 9, 1) ** 2


def learn(
    x: Float[np.ndarray, "row slope"],
    y: Float[np.ndarray, "row variable"],
    prior_sd: Float[np.ndarray, " slope"],
) -> tuple[Float[np.ndarray, " row"], CommonVolatility]:
    """Each row's s², and the law of the next ones, by reweighted leave-one-out residuals."""
    return _learn(np.column_stack([x, y]).tobytes(), len(x), prior_sd.tobytes())


@lru_cache(4)  # the origins of a period often share their sample
def _learn(content: bytes, rows: int, prior: bytes) -> tuple[np.ndarray, CommonVolatility]:
    prior_sd = np.frombuffer(prior)
    x, y = np.split(np.frombuffer(content).reshape(rows, -1), [len(prior_sd)], 1)
    # An extreme regressor would bend the fit towards itself, and so hide its residual.
    floor = np.where((leverage := extremity(x)) > 1, leverage, 0)
    variance = np.maximum(extremity(y), floor)
    design = np.column_stack([x, np.ones(len(x))])
    levels = np.zeros((len(_DOFS), len(x) + 1))
    for _ in range(_SWEEPS):
        distances = variance * _distances(design, y, variance, prior_sd)
        levels[_GAINS > 0] = _levels(distances, y.shape[1], levels[_GAINS > 0])
        filtered, law = _likeliest(distances, y.shape[1], levels.T)
        variance = np.maximum(filtered, floor)
    return variance, law


def _distances(
    x: np.ndarray, y: np.ndarray, variance: np.ndarray, prior_sd: np.ndarray
) -> Float[np.ndarray, " row"]:
    """Each rescaled row's squared Mahalanobis distance from what the other rows predict."""
    x, y = (part / np.sqrt(variance)[:, None] for part in (x, y))
    solved = np.linalg.solve(x.T @ x + np.diag(np.append(prior_sd**-2.0, 0)), x.T)
    residual = y - x @ (solved @ y)
    scale = np.eye(y.shape[1]) + y.T @ residual
    hat = np.einsum("ts,st->t", x, solved)
    share = np.einsum("tv,vt->t", residual, np.linalg.solve(scale, residual.T)) / (1 - hat)
    return (len(x) + 2) * share / np.maximum(1 - share, 1e-9)


def _levels(
    distances: Float[np.ndarray, " row"], size: int, guess: Float[np.ndarray, "law row+1"]
) -> Float[np.ndarray, "law row+1"]:
    """The log level of s² before each row and after the last, under each law that has a gain.

    From zero, l[t+1] = ρ (l[t] + g log((ν + d[t] exp(−l[t])) / (ν + n))). Newton's method solves
    that for all rows at once. Each step is convex and rising in l[t], so any guess will do.
    """
    dof, gain = (part[_GAINS > 0, None] for part in (_DOFS, _GAINS))
    levels, miss, bands = guess.copy(), np.zeros(guess.shape), np.zeros((*guess.shape, 2))
    for _ in range(len(distances)):  # each pass settles at least one more row
        relative = distances * np.exp(-levels[:, :-1])
        step = np.log((dof + relative) / (dof + size))
        miss[:, 1:] = _PERSISTENCE * (levels[:, :-1] + gain * step) - levels[:, 1:]
        bands[:, :-1, 1] = _PERSISTENCE * (gain * relative / (dof + relative) - 1)
        change = dtbsv(1, bands.reshape(-1, 2).T, miss.ravel(), lower=1, diag=1)
        levels += change.reshape(levels.shape)
        if not np.abs(change).max() > _SETTLED:
            break
    return levels


def _likeliest(
    distances: Float[np.ndarray, " row"], size: int, levels: Float[np.ndarray, "row+1 law"]
) -> tuple[np.ndarray, CommonVolatility]:
    """Each row's s² under the likeliest law, and that law."""
    relative = distances[:, None] * np.exp(-levels[:-1])
    constant = gammaln((_DOFS + size) / 2) - gammaln(_DOFS / 2) - size / 2 * np.log(_DOFS)
    fit = constant - (size * levels[:-1] + (_DOFS + size) * np.log1p(relative / _DOFS)) / 2
    best = int(np.argmax(fit.sum(0)))
    variance = np.exp(levels[:-1, best]) * (_DOFS[best] + relative[:, best]) / (_DOFS[best] + size)
    law: Any = np.array([levels[-1, best], _DOFS[best], _GAINS[best], _PERSISTENCE])
    return variance, CommonVolatility(*law)
