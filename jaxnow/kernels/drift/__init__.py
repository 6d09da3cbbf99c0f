"""Gibbs samplers for one series with drifting parts: a trend and cycle, or its coefficients.

The same models for NumPyro are in `numpyro_model`.
"""

from jaxnow.kernels.drift import regression, trend_cycle
from jaxnow.kernels.drift.walks import WalkPrior

__all__ = ["WalkPrior", "regression", "trend_cycle"]
