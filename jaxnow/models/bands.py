"""A sampled quantity's mean and quantiles, on the device and then as a table."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from jaxnow.data import periods as calendar

QUANTILES = {"q05": 0.05, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q95": 0.95}


def thinned(draws: PyTree[Float[Array, "draw ..."]], most: int) -> PyTree[Array]:
    """At most `most` evenly spaced draws."""
    total = len(jax.tree.leaves(draws)[0])
    kept = np.arange(min(most, total)) * total // min(most, total)
    return jax.tree.map(lambda part: part[kept.astype(np.int32)], draws)


def pooled(chains: PyTree[Float[Array, "chain draw ..."]], most: int) -> PyTree[Array]:
    """The chains as one, thinned."""
    joined = jax.tree.map(lambda x: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:]), chains)
    return thinned(joined, most)


def bands(draws: Float[Array, "draw *shape"]) -> Float[Array, "*shape statistic"]:
    draws = jnp.moveaxis(draws, 0, -1)
    quantiles = jnp.quantile(draws, jnp.array(list(QUANTILES.values()), draws.dtype), axis=-1)
    return jnp.stack([draws.mean(-1), *quantiles], axis=-1)


def band_table(values: Float[np.ndarray, "row statistic"], rows: Sequence[str]) -> pd.DataFrame:
    """Rows past the labels are padding."""
    return pd.DataFrame(values[: len(rows)], list(rows), ["mean", *QUANTILES])


def by_period(path: pd.Series) -> pd.Series:
    """A column of a table whose rows are periods' labels, indexed by the periods' numbers."""
    return path.set_axis([calendar.parse(label)[1] for label in path.index])


def summed_months(
    path: Float[np.ndarray, " time"], last: int, weights: Float[np.ndarray, " lag"], width: int
) -> pd.Series:
    """A path that ends at `last`, as weighted sums for the periods of `width` of its steps each."""
    sums = np.convolve(path, weights, "valid")
    following = np.arange(last + 2 - len(sums), last + 2)
    ends = following % width == 0
    return pd.Series(sums[ends], following[ends] // width - 1)
