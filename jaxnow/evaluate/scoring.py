"""Summaries and scores for a table of forecast densities."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Scalar

from jaxnow.engine.context import cores
from jaxnow.engine.traces import traced_once
from jaxnow.evaluate.computing import on_host
from jaxnow.kernels import density
from jaxnow.kernels.density import Predictive, host
from jaxnow.kernels.density.scores import quick_crps
from jaxnow.models.bands import QUANTILES

SUMMARIES = ["mean", "sd", *QUANTILES]
SCORES = ["crps", "log_score", "pit"]
TAIL_SCORES = ["crps_left", "crps_right"]
DENSITY = list(Predictive._fields)
"""The columns that hold each row's mixture, as arrays; they are empty where there is none."""

_ROWS = 16  # in one compiled call
_HOST_NUMBERS = 4096  # components in one call of NumPy
_USUAL, _SMALL = 256, 16  # sizes of padded mixtures
_WORTH_COMPILING = 2000  # rows of small mixtures that repay a program of their own


def summarise(densities: pd.DataFrame, actual: Float[np.ndarray, " row"]) -> pd.DataFrame:
    """Moments, quantiles and scores for each row of a table with the `DENSITY` columns.

    `p_negative` is the chance of a value below zero. A row without an `actual` has no scores.
    """
    table = _each_row(
        _summaries, densities, np.zeros(len(actual)), [*SUMMARIES, "p_negative"], None
    )
    # A lone Student-t has its scores in closed form, if it has a mean.
    plain = np.array(
        [
            len(scale) == 1 and scale[0] > 0 and dof[0] > 1
            for scale, dof in densities[["scale", "dof"]].to_numpy()
        ],
        bool,
    )
    exact = _each_row(host.scores, densities, np.where(plain, actual, np.nan), SCORES, None)
    others = _each_row(
        partial(_compiled, _scores), densities, np.where(plain, np.nan, actual), SCORES
    )
    table[SCORES] = np.where(plain[:, None], exact, others)
    rough = (table["crps"].isna() & table["mean"].notna()).to_numpy() & ~np.isnan(actual)
    if rough.any():
        table.loc[rough, "crps"] = tail_scores(densities[rough], actual[rough])["crps"].to_numpy()
    return table


def tail_scores(densities: pd.DataFrame, actual: Float[np.ndarray, " row"]) -> pd.DataFrame:
    """The CRPS and its two tail-weighted forms, by the slower rule that suits any mixture."""
    program = partial(_compiled, density.weighted_crps)
    return _each_row(program, densities, actual, ["crps", *TAIL_SCORES])


def _each_row(
    program: Callable[[Predictive, np.ndarray], np.ndarray],
    densities: pd.DataFrame,
    actual: Float[np.ndarray, " row"],
    columns: list[str],
    least: int | None = _USUAL,
) -> pd.DataFrame:
    """Rows go in chunks, padded to a power of two from `least`, which is None for NumPy.

    A row with no `actual` stays NaN.
    """
    parts = [densities[name].to_numpy() for name in DENSITY]
    counts = np.array([len(weight) for weight in parts[0]], int)
    sizes = np.maximum(least or 1, 2 ** np.ceil(np.log2(counts.clip(1))).astype(int))
    if (small := (counts <= _SMALL) & (sizes > _SMALL)).sum() >= _WORTH_COMPILING:
        sizes[small] = _SMALL
    sizes[(counts == 0) | np.isnan(actual)] = 0
    outcomes, values = np.asarray(actual, float), np.full((len(counts), len(columns)), np.nan)

    def compute(rows: np.ndarray) -> None:
        used = np.arange(sizes[rows[0]]) < counts[rows, None]
        padded = np.zeros((len(parts), *used.shape))
        padded[-1] = np.inf
        padded[:, used] = [np.concatenate(part[rows]) for part in parts]
        values[rows] = program(Predictive(*padded), outcomes[rows])

    groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes[sizes > 0])]
    chunks = [
        np.split(rows, range(step, len(rows), step))
        for rows in groups
        for step in [_ROWS if least else max(_HOST_NUMBERS // sizes[rows[0]], 1)]
    ]
    with ThreadPoolExecutor(cores()) as pool:
        # The first chunk of each size compiles; the rest would only compile it again.
        list(pool.map(compute, [first for first, *_ in chunks]))
        list(pool.map(compute, [rows for _, *rest in chunks for rows in rest]))
    return pd.DataFrame(values, densities.index, columns)


def _compiled(
    program: Callable[[Predictive, Array], Array], forecasts: Predictive, actual: np.ndarray
) -> np.ndarray:
    """A program for one row, on a chunk that is filled up so that its shape is always the same."""
    filled = np.resize(np.arange(len(actual)), _ROWS)
    arguments = jax.tree.map(lambda part: part[filled], (forecasts, actual))
    with on_host():
        return np.asarray(_for_rows(program, forecasts.loc.shape[1])(*arguments))[: len(actual)]


@cache
def _for_rows(program: Callable[[Predictive, Array], Array], size: int) -> Callable[..., Array]:
    def mapped(forecasts: Predictive, actual: Float[Array, " row"]) -> Float[Array, "row figure"]:
        return jax.lax.map(lambda row: program(*row), (forecasts, actual))

    example = (Predictive(*np.zeros((len(DENSITY), _ROWS, size))), np.zeros(_ROWS))
    return jax.jit(traced_once(("scoring", program.__name__), mapped, example))


def _summaries(forecasts: Predictive, zero: np.ndarray) -> Float[np.ndarray, "row figure"]:
    levels = host.quantiles(forecasts, np.array(list(QUANTILES.values())))
    return np.column_stack([*host.moments(forecasts), levels, host.below(forecasts, zero)])


def _scores(forecast: Predictive, outcome: Scalar) -> Float[Array, " score"]:
    """The CRPS is NaN where the quick rule is not to be trusted."""
    crps, trusted = quick_crps(forecast, outcome)
    pit = jnp.minimum(density.cdf(forecast, outcome), 1)
    return jnp.stack(
        [jnp.where(trusted, crps, jnp.nan), density.log_density(forecast, outcome), pit]
    )
