"""Summaries and scores for a table of forecast densities."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Scalar

from jaxnow.engine.context import cores
from jaxnow.engine.traces import traced_once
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
    """Moments, quantiles and scores for each row of a table with the `DENSITY` columns.

    `p_negative` is the chance of a value below zero. A row without an `actual` has no scores.
    """
    table = _each_row(_summaries, densities, np.zeros(len(actual)), [*SUMMARIES, "p_negative"])
    table[SCORES] = _each_row(_scores, densities, actual, SCORES).to_numpy()
    rough = (table["crps"].isna() & table["mean"].notna()).to_numpy() & ~np.isnan(actual)
    if rough.any():
        table.loc[rough, "crps"] = tail_scores(densities[rough], actual[rough])["crps"].to_numpy()
    return table


def tail_scores(densities: pd.DataFrame, actual: Float[np.ndarray, " row"]) -> pd.DataFrame:
    """The CRPS and its two tail-weighted forms, by the slower rule that suits any mixture."""
    return _each_row(density.weighted_crps, densities, actual, ["crps", *TAIL_SCORES])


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
    sizes[(counts == 0) | np.isnan(actual)] = 0
    outcomes, values = np.asarray(actual, float), np.full((len(counts), len(columns)), np.nan)

    def compute(rows: np.ndarray) -> None:
        filled = np.resize(rows, _ROWS)
        used = np.arange(sizes[rows[0]]) < counts[filled, None]
        padded = np.zeros((len(parts), *used.shape))
        padded[-1] = np.inf
        padded[:, used] = [np.concatenate(part[filled]) for part in parts]
        with on_host():
            found = _for_rows(program, used.shape[1])(Predictive(*padded), outcomes[filled])
            values[rows] = np.asarray(found)[: len(rows)]

    groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes[sizes > 0])]
    with ThreadPoolExecutor(cores()) as pool:
        # The first chunk of each size compiles; the rest would only compile it again.
        list(pool.map(compute, [rows[:_ROWS] for rows in groups]))
        rest = [rows[i : i + _ROWS] for rows in groups for i in range(_ROWS, len(rows), _ROWS)]
        list(pool.map(compute, rest))
    return pd.DataFrame(values, densities.index, columns)


@cache
def _for_rows(program: Callable[[Predictive, Array], Array], size: int) -> Callable[..., Array]:
    def mapped(forecasts: Predictive, actual: Float[Array, " row"]) -> Float[Array, "row figure"]:
        return jax.lax.map(lambda row: program(*row), (forecasts, actual))

    example = (Predictive(*np.zeros((len(DENSITY), _ROWS, size))), np.zeros(_ROWS))
    return jax.jit(traced_once(("scoring", program.__name__), mapped, example))


def _summaries(forecast: Predictive, zero: Scalar) -> Float[Array, " figure"]:
    moments = [density.mean(forecast), jnp.sqrt(density.variance(forecast))]
    levels = density.quantiles(forecast, jnp.array(list(QUANTILES.values())))
    at_zero = (forecast.scale == 0) & (forecast.loc == zero)
    below = density.cdf(forecast._replace(weight=jnp.where(at_zero, 0, forecast.weight)), zero)
    return jnp.concatenate([jnp.stack(moments), levels, jnp.minimum(below, 1)[None]])


def _scores(forecast: Predictive, outcome: Scalar) -> Float[Array, " score"]:
    """The CRPS is NaN where the quick rule is not to be trusted."""
    crps, trusted = quick_crps(forecast, outcome)
    pit = jnp.minimum(density.cdf(forecast, outcome), 1)
    return jnp.stack(
        [jnp.where(trusted, crps, jnp.nan), density.log_density(forecast, outcome), pit]
    )
