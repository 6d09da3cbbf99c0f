"""MIDAS lag weights. Lag 0 is the newest value."""

from jaxnow.kernels.midas.bases import basis
from jaxnow.kernels.midas.curves import beta, exp_almon

__all__ = ["basis", "beta", "exp_almon"]
