"""Maximum likelihood with optax: a solver for small problems, and smooth constraints."""

from jaxnow.kernels.optimise.bfgs import scale_by_bfgs
from jaxnow.kernels.optimise.constraints import between, stationary, within
from jaxnow.kernels.optimise.maximum import Maximum, best_of, maximise

__all__ = [
    "Maximum",
    "best_of",
    "between",
    "maximise",
    "scale_by_bfgs",
    "stationary",
    "within",
]
