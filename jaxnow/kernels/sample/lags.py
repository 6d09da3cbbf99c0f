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
