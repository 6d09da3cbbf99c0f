"""Random numbers that cost less than `jax.random`'s."""

from jaxnow.kernels.random.stream import normal, uniform
from jaxnow.kernels.random.variates import chi_square, gamma

__all__ = ["chi_square", "gamma", "normal", "uniform"]
