"""Random numbers that cost less than `jax.random`'s."""

from jaxnow.kernels.random.variates import chi_square, gamma
from jaxnow.kernels.tuning.random_blocks import normal, uniform

__all__ = ["chi_square", "gamma", "normal", "uniform"]
