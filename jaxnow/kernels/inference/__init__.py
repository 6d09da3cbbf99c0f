"""Tests of forecasts. A series in time is padded at its end with NaN."""

from jaxnow.kernels.inference.calibration import mincer_zarnowitz, pit_uniformity
from jaxnow.kernels.inference.elimination import confidence_set, stationary_bootstrap
from jaxnow.kernels.inference.equal_accuracy import diebold_mariano, fluctuation

__all__ = [
    "confidence_set",
    "diebold_mariano",
    "fluctuation",
    "mincer_zarnowitz",
    "pit_uniformity",
    "stationary_bootstrap",
]
