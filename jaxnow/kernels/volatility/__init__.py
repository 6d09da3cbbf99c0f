"""Error variances: constant or stochastic, with normal, Student-t or outlier-prone shocks.

All is written for one series and one chain; `vmap` gives more. The same model for NumPyro is in
`numpyro_model`, which is not imported here because NumPyro is slow to import.
"""

from jaxnow.kernels.volatility.process import State, Volatility
from jaxnow.kernels.volatility.sampler import forecast, init, step

__all__ = ["State", "Volatility", "forecast", "init", "step"]
