"""What `midas` and `midas_gas` share: their keys' types, and what a fit reports."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar
from pydantic import BeforeValidator, Field

from jaxnow.data import Snapshot
from jaxnow.data.periods import Frequency
from jaxnow.errors import InputError, suggest
from jaxnow.kernels import Status, optimise
from jaxnow.models.base import CannotForecast
from jaxnow.models.midas.alignment import per_period

_GRID = 2.0**24
_SPARE_ROWS = 5
_LEARNING_RATE = 0.1


def _pairs(value: Any) -> Any:
    return tuple(sorted(value.items())) if isinstance(value, Mapping) else value


Errors = Literal["gaussian", "student_t"]
Starts = Annotated[int, Field(ge=1, le=12)]
Iterations = Annotated[int, Field(ge=1, le=100_000)]
Leads = Annotated[int, Field(ge=0, le=12)]
_Count = Annotated[int, Field(ge=1, le=1000)]
LagCounts = Annotated[_Count | tuple[tuple[Frequency, _Count], ...], BeforeValidator(_pairs)]
"""One number for all indicators, or a table by frequency such as {D = 63, M = 6}."""


def lag_counts(
    lags: LagCounts | None, snapshot: Snapshot, target: str, names: list[str], periods: int = 1
) -> dict[str, int]:
    """Each indicator's number of lags: as set, or else as many as cover some target periods."""
    if isinstance(lags, int):
        return dict.fromkeys(names, lags)
    table, low = dict(lags or ()), snapshot[target].frequency
    frequencies = {name: snapshot[name].frequency for name in names}
    return {n: table.get(high, periods * per_period(high, low)) for n, high in frequencies.items()}


def optimiser(name: str, learning_rate: float | None) -> Any:
    """The optax optimiser of that name, or None for "bfgs"."""
    if name == "bfgs":
        if learning_rate is not None:
            raise InputError("optimiser = 'bfgs' has no `learning_rate`. Drop one of those keys.")
        return None
    import optax

    known = {key: maker for key, maker in vars(optax).items() if _needs_only_a_rate(maker)}
    if name not in known:
        raise InputError(f"optax has no optimiser '{name}'. {suggest(name, ['bfgs', *known])}")
    return known[name](learning_rate or (None if name == "lbfgs" else _LEARNING_RATE))


def _needs_only_a_rate(maker: Any) -> bool:
    keys = inspect.signature(maker).parameters.values() if inspect.isfunction(maker) else ()
    needed = [key.name for i, key in enumerate(keys) if i == 0 or key.default is key.empty]
    return needed == ["learning_rate"]


def rounded(values: Any) -> np.ndarray:
    """Standardised values to seven decimals.

    A search over several peaks can amplify the last bits, which depend on the series' units.
    """
    return np.round(np.asarray(values) * _GRID) / _GRID


def require_rows(seen: Any, free: Iterable[Any], target: str) -> None:
    rows, parameters = np.sum(seen), sum(map(np.sum, free))
    if rows < parameters + _SPARE_ROWS:
        raise CannotForecast(
            f"{rows} periods of '{target}' are too few for {parameters} parameters. Use fewer "
            "indicators or lags, or a kind that shrinks them: midas_factor or bayes_midas"
        )


def outcome(
    found: optimise.Maximum, log_likelihood: Scalar, rows: Array, free: Array, log_spread: Scalar
) -> tuple[Array, dict[str, Array]]:
    """A fit's status, and its report with the likelihood in the target's own units."""
    rows, count = rows.astype(log_spread.dtype), free.sum().astype(log_spread.dtype)
    log_likelihood -= rows * log_spread
    status = jnp.maximum(
        Status.NOT_CONVERGED.unless(found.converged),
        Status.NOT_FINITE.unless(jnp.isfinite(found.value)),
    )
    return status, {
        "log_likelihood": log_likelihood,
        "aic": 2 * count - 2 * log_likelihood,
        "bic": count * jnp.log(rows) - 2 * log_likelihood,
        "observations": rows,
        "parameters": count,
        "converged": found.converged,
        "iterations": found.iterations,
        "point": found.point,
    }
