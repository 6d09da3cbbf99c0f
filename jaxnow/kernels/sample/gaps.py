"""Cross-products of a sample with gaps, so that no series shortens the others' sample."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float

_SWEEPS = 30


def complete(
    rows: Float[np.ndarray, "time column"],
) -> tuple[Float[np.ndarray, "time column"], Float[np.ndarray, "column column"]]:
    """Fill the NaNs of standardised rows by Gaussian EM, under a ridge prior.

    The second result holds extra rows whose cross-product is the summed covariance of the filled
    values. Without it a filled series would seem to be an exact function of the others.
    """
    if not np.isnan(rows).any():
        return rows, np.zeros((rows.shape[1],) * 2)
    filled, extra = _complete(rows.tobytes(), rows.shape[1])
    return filled.copy(), extra.copy()


@lru_cache(maxsize=4)  # the origins of a quarter often share their sample
def _complete(content: bytes, size: int) -> tuple[np.ndarray, np.ndarray]:
    rows = np.frombuffer(content).reshape(-1, size)
    count, missing = len(rows), np.isnan(rows)
    mean, variance = np.nanmean(rows, axis=0), np.nanvar(rows, axis=0)
    filled = np.where(missing, mean, rows)
    doubt = np.diag(missing.sum(0) * variance)
    ridge = np.diag(size / 2 * np.maximum(variance, 1e-12))
    patterns, which = np.unique(missing, axis=0, return_inverse=True)
    groups = []
    for index in np.flatnonzero(patterns.any(1)):
        group, gap = np.flatnonzero(which == index), np.flatnonzero(patterns[index])
        groups.append((len(group), group[:, None] * size + gap, gap[:, None] * size + gap))
    for _ in range(_SWEEPS):
        centred = filled - filled.mean(0)
        precision = np.linalg.inv((centred.T @ centred + doubt + ridge) / (count + size / 2))
        pull = centred @ precision
        doubt = np.zeros((size, size))
        for members, cells, block in groups:
            covariance = np.linalg.inv(precision.take(block))
            filled.put(cells, filled.take(cells) - pull.take(cells) @ covariance)
            doubt.put(block, doubt.take(block) + members * covariance)
    gaps = np.flatnonzero(missing.any(0))
    extra = np.zeros((size, size))
    extra[np.ix_(gaps, gaps)] = np.linalg.cholesky(doubt[np.ix_(gaps, gaps)]).T
    return filled, extra
