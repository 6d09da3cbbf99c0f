"""Maximum likelihood with optax: a solver for small problems, and smooth constraints."""

from jaxnow.kernels.optimise.maximum import Maximum, maximise

__all__ = ["Maximum", "maximise"]
