"""Roots, draws and conditions for a stack of Gaussians, in NumPy.

A scenario's shapes follow its conditions, so compiling for them would take longer than the work.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg.lapack import dtrtri

Stack = Float[np.ndarray, "component cell cell"]

_NUMBERS = 2**16  # in the matrices that are worked on at once, so that they stay in the cache


def _batches(stack: np.ndarray) -> list[slice]:
    size = max(_NUMBERS // max(stack[0].size, 1), 1)
    return [slice(first, first + size) for first in range(0, len(stack), size)]


def symmetric_root(covariance: Float[np.ndarray, "... n n"], floor: float = 0.0) -> np.ndarray:
    """The root that does not depend on the signs that the eigenvectors happen to get.

    Directions with less than `floor` times the largest variance get none.
    """
    values, vectors = np.linalg.eigh(covariance)
    values = np.where(values > floor * np.abs(values[..., -1:]), values, 0)
    return (vectors * np.sqrt(values)[..., None, :]) @ vectors.mT


def roots(covariance: Stack, resolution: float, units: Float[np.ndarray, "cell 1"]) -> Stack:
    """Roots in `units`, with no part along an identity: rounding would give 1e-8 of play."""
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    free = variance > resolution**1.5
    sd = np.sqrt(np.where(free, variance, 0))
    inverse, index = free / np.where(free, sd, 1), np.arange(sd.shape[1])

    def root(part: slice) -> Stack:
        correlation = covariance[part] * inverse[part, None] * inverse[part, :, None]
        correlation[:, index, index] = 1
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(correlation)
            if factor[:, index, index].min() ** 2 > 1000 * resolution:
                return factor
        return symmetric_root(correlation, resolution)

    found = np.empty(covariance.shape)
    for part in _batches(covariance):
        np.multiply(units * sd[part, :, None], root(part), out=found[part])
    return found


def balanced_normals(
    rng: np.random.Generator, components: int, pairs: int, size: int
) -> Float[np.ndarray, "component draw size"]:
    """Normals with mean zero in each component, and exactly unit covariance over them all."""
    half = rng.standard_normal((components * pairs, size))
    if len(half) > 2 * size:
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    draws = half.reshape(components, pairs, size)
    return np.concatenate([draws, -draws], axis=1)


class Conditions(NamedTuple):
    """Independent weighted sums of the cells, and their spread under each component."""

    sums: Float[np.ndarray, "condition cell"]
    root: Stack
    factor: Float[np.ndarray, "component condition condition"]  # lower, of the sums' covariance
    whiten: Float[np.ndarray, "component condition condition"]  # its inverse

    @classmethod
    def of(cls, sums: np.ndarray, root: Stack) -> "Conditions":
        factor = np.empty((len(root), len(sums), len(sums)))
        for part in _batches(root):
            loadings = sums @ root[part]
            factor[part] = np.linalg.cholesky(loadings @ loadings.mT)
        whiten = factor.copy()
        for matrix in whiten:  # NumPy's inverse does not know a triangle, and takes thrice as long
            matrix.T[...] = dtrtri(matrix.T, overwrite_c=True)[0]
        return cls(sums, root, factor, whiten)

    def move(
        self, miss: Float[np.ndarray, "component draw condition"]
    ) -> Float[np.ndarray, "component draw cell"]:
        """The cells' regression on the sums, applied to `miss`.

        A component has fewer draws than conditions, so the regression itself is never formed.
        """
        moved = np.empty((*miss.shape[:2], self.root.shape[1]))
        for part in _batches(self.root):
            whiten, root = self.whiten[part], self.root[part]
            weights = np.tensordot(miss[part] @ whiten.mT @ whiten, self.sums, 1)
            moved[part] = weights @ root @ root.mT
        return moved
