"""Random numbers that cost less than `jax.random`'s."""

from jaxnow.kernels.random.stream import block, normal, uniform
from jaxnow.kernels.random.variates import (
    antithetic_normal,
    chi_square,
    gamma,
    student_t,
    try_gamma,
)

__all__ = [
    "antithetic_normal",
    "block",
    "chi_square",
    "gamma",
    "normal",
    "student_t",
    "try_gamma",
    "uniform",
]
