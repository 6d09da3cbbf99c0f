"""Lag weights that are linear in their coefficients. They are constants, so NumPy builds them."""

from math import comb
from typing import Literal, get_args

import numpy as np
from jaxtyping import Float

Basis = Literal["unrestricted", "bridge", "almon", "legendre", "bernstein", "fourier"]


def basis(
    scheme: Basis, lags: int, degree: int = 3, per_period: int = 3
) -> Float[np.ndarray, "lag term"]:
    """The matrix W that compresses a row x of so many `lags` to the terms x @ W, in NumPy.

    The `scheme` "unrestricted" has a term for each lag and "bridge" one, the mean. The others have
    `degree` + 1 terms, but no more than lags. Polynomials run over [0, 1]. Fourier's base frequency
    is 2π / (degree · per_period), where `per_period` counts the lags in one period of the target.
    """
    if scheme not in get_args(Basis):
        raise ValueError(f"'{scheme}' is not a basis. Choose from {', '.join(get_args(Basis))}.")
    if lags < 1 or degree < 0:
        raise ValueError(f"a basis needs lags >= 1 and degree >= 0, not {lags} and {degree}")
    if scheme == "unrestricted":
        return np.eye(lags)
    if scheme == "bridge":
        return np.full((lags, 1), 1 / lags)
    degree = min(degree, lags - 1)
    grid, order = np.linspace(0, 1, lags)[:, None], np.arange(degree + 1)
    if scheme == "almon":
        return grid**order
    if scheme == "legendre":
        return np.polynomial.legendre.legvander(2 * grid[:, 0] - 1, degree)
    if scheme == "bernstein":
        ways = np.array([comb(degree, k) for k in order])
        return ways * grid**order * (1 - grid) ** (degree - order)
    angle = 2 * np.pi * np.arange(lags)[:, None] * order / (max(degree, 1) * per_period)
    return np.where((order % 2 == 1) | (order == 0), np.cos(angle), np.sin(angle))
