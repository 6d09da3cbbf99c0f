"""A table beside its own lags."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float


def embed(
    table: Float[Array | np.ndarray, "period column"], lags: int
) -> Float[Any, "period-lags (lags+1)*column"]:
    """Rows that hold a period's values and then each lag's, from the first period that has all.

    It takes NumPy and JAX arrays alike.
    """
    blocks = [table[lags - lag : len(table) - lag] for lag in range(lags + 1)]
    return table.__array_namespace__().concatenate(blocks, axis=1)


def forecast_error_correlation(
    values: Float[np.ndarray, " time"], lags: int, steps: int
) -> Float[np.ndarray, "step step"]:
    """The correlation of an AR(`lags`)'s errors 1 to `steps` periods ahead, by Yule and Walker.

    The error h steps ahead is Σ ψ[h − j] ε[j] over j ≤ h, where ψ is the impulse response.
    """
    centred = np.nan_to_num(values - np.nanmean(values))
    lags = min(lags, len(centred) // 4)
    moments = np.array([centred[lag:] @ centred[: len(centred) - lag] for lag in range(lags + 1)])
    apart = np.abs(np.subtract.outer(np.arange(lags), np.arange(lags)))
    slopes = np.linalg.lstsq(moments[apart], moments[1:])[0]
    recursion = np.eye(steps) - sum(a * np.eye(steps, k=-1 - lag) for lag, a in enumerate(slopes))
    responses = np.linalg.inv(recursion)
    responses /= np.linalg.norm(responses, axis=1, keepdims=True)
    return responses @ responses.T
