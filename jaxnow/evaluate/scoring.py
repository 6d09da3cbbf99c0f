"""Summaries and scores for a table of forecast densities."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxnow.engine.context import cores
from jaxnow.evaluate.computing import on_host
from jaxnow.kernels import density
from jaxnow.kernels.density import Predictive
from jaxnow.kernels.density.scores import quick_crps
from jaxnow.models.bands import QUANTILES

SUMMARIES = ["mean", "sd", *QUANTILES]
SCORES = ["crps", "log_score", "pit"]
TAIL_SCORES = ["crps_left", "crps_right"]
DENSITY = list(Predictive._fields)
"""The columns that hold each row's mixture, as arrays; they are empty where there is none."""

_ROWS = 16  # in one call
_USUAL, _SMALL = 256, 16  # sizes of padded mixtures
_WORTH_COMPILING = 2000  # rows of small mixtures that repay a program of their own


def summarise(densities: pd.DataFrame, actual: Float[np.ndarray, " row"]) -> pd.DataFrame:
    """Moments, quantiles and scores for each row of a table with the `DENSITY` columns."""
    table = _each_row(_summaries, densities, actual, [*SUMMARIES, *SCORES])
    rough = (table["crps"].isna() & table["mean"].notna()).to_numpy() & ~np.isnan(actual)
    if rough.any():
        table.loc[rough, "crps"] = tail_scores(densities[rough], actual[rough])["crps"].to_numpy()
    table.loc[np.isnan(actual), SCORES] = np.nan
    return table


def tail_scores(densities: pd.DataFrame, actual: Float[np.ndarray, " row"]) -> pd.DataFrame:
    """The CRPS and its two tail-weighted forms, by the slower rule that suits any mixture."""
    table = _each_row(_tail_scores, densities, actual, ["crps", *TAIL_SCORES])
    table.loc[np.isnan(actual)] = np.nan
    return table


def _each_row(
    program: Callable[[Predictive, Array], Array],
    densities: pd.DataFrame,
    actual: Float[np.ndarray, " row"],
    columns: list[str],
) -> pd.DataFrame:
    parts = [densities[name].to_numpy() for name in DENSITY]
    counts = np.array([len(weight) for weight in parts[0]], int)
    sizes = np.maximum(_USUAL, 2 ** np.ceil(np.log2(counts.clip(1))).astype(int))
    if (small := counts <= _SMALL).sum() >= _WORTH_COMPILING:
        sizes[small] = _SMALL
    sizes[counts == 0] = 0
    outcomes, values = np.nan_to_num(actual), np.full((len(counts), len(columns)), np.nan)

    def compute(rows: np.ndarray) -> None:
        filled = np.resize(rows, _ROWS)
        used = np.arange(sizes[rows[0]]) < counts[filled, None]
        padded = np.zeros((len(parts), *used.shape))
        padded[-1] = np.inf
        padded[:, used] = [np.concatenate(part[filled]) for part in parts]
        with on_host():
            values[rows] = np.asarray(program(Predictive(*padded), outcomes[filled]))[: len(rows)]

    groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes[sizes > 0])]
    with ThreadPoolExecutor(cores()) as pool:
        # The first chunk of each size compiles; the rest would only compile it again.
        list(pool.map(compute, [rows[:_ROWS] for rows in groups]))
        rest = [rows[i : i + _ROWS] for rows in groups for i in range(_ROWS, len(rows), _ROWS)]
        list(pool.map(compute, rest))
    return pd.DataFrame(values, densities.index, columns)


@jax.jit
def _summaries(forecasts: Predictive, actual: Float[Array, " row"]) -> Float[Array, "row figure"]:
    """The CRPS is NaN where the quick rule is not to be trusted."""

    def one(row: tuple[Predictive, Array]) -> Array:
        forecast, outcome = row
        moments = [density.mean(forecast), jnp.sqrt(density.variance(forecast))]
        levels = density.quantiles(forecast, jnp.array(list(QUANTILES.values())))
        crps, trusted = quick_crps(forecast, outcome)
        pit = jnp.minimum(density.cdf(forecast, outcome), 1)
        scores = [jnp.where(trusted, crps, jnp.nan), density.log_density(forecast, outcome), pit]
        return jnp.concatenate([jnp.stack(moments), levels, jnp.stack(scores)])

    return jax.lax.map(one, (forecasts, actual))


@jax.jit
def _tail_scores(forecasts: Predictive, actual: Float[Array, " row"]) -> Float[Array, "row 3"]:
    return jax.lax.map(lambda row: density.weighted_crps(*row), (forecasts, actual))
