"""From a stack of series to a VAR's sample and query."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxnow.kernels.sample.common_volatility import extremity, learn
from jaxnow.kernels.sample.gaps import complete
from jaxnow.kernels.sample.lags import embed
from jaxnow.kernels.sample.scales import fit_ar1
from jaxnow.kernels.var.predictive import CommonVolatility
from jaxnow.models.base import CannotForecast
from jaxnow.models.padding import ladder, pad
from jaxnow.models.reasons import GAPPY, Reason
from jaxnow.models.screening import TOO_SHORT
from jaxnow.models.var.stacking import Stack

_REACH = 4  # how many periods back the ragged edge may start
_PERSISTENT = 0.9
_LEAST_ROWS = 8
_TYPICAL_TIGHTNESS = 0.2  # serves while the volatility is learnt


class VarSample(NamedTuple):
    """Standardised rows. Padding is zeros; the last rows carry the doubt about filled gaps."""

    x: Float[np.ndarray, "row slope"]
    y: Float[np.ndarray, "row variable"]
    constant: Float[np.ndarray, " row"]  # a row's factor: 1 for plain data, 0 in the other rows
    active: Bool[np.ndarray, " variable"]
    own_lag: Float[np.ndarray, " variable"]  # the prior mean of each variable's own first lag

    @property
    def observations(self) -> Any:
        return (self.constant > 0).sum().astype(self.x.dtype)


class VarQuery(NamedTuple):
    recent: Float[np.ndarray, "lag variable"]  # the last complete periods, newest first
    known: Float[np.ndarray, "step variable"]  # the ragged edge after them, NaN where not visible
    picks: Int[np.ndarray, "pick 2"]  # the step and variable of each value wanted
    steps: Int[np.ndarray, ""]
    first_period: Int[np.ndarray, ""]
    volatility: CommonVolatility | None = None  # the law of the common factor, where it is learnt


@dataclass(frozen=True, eq=False)
class VarData:
    """A stack's training rows, less their means and over their AR(1) residual scales."""

    stack: Stack
    lags: int
    centre: Float[np.ndarray, " variable"]
    spread: Float[np.ndarray, " variable"]
    sample: VarSample
    last: int  # the sample's last period
    notes: dict[str, Reason]
    volatility: CommonVolatility | None = None
    persistence: Float[np.ndarray, " variable"] | float = 0.0

    @classmethod
    def of(
        cls,
        stack: Stack,
        lags: int | Literal["bic"],
        max_lags: int = 4,
        own_lag: float | Literal["auto"] = 0.0,
        robust: bool = False,
    ) -> "VarData":
        first, last = stack.span()
        table = stack.rows(first, last, training=True)
        pairs = (np.isfinite(table[1:] + table[:-1])).sum(0)
        thin = {name for (name, _), n in zip(stack.columns, pairs, strict=True) if n < _LEAST_ROWS}
        if thin - set(stack.targets):
            stack = stack.without(sorted(thin - set(stack.targets)), TOO_SHORT)
            return cls.of(stack, lags, max_lags, own_lag, robust)
        last = _edge(table, 1, last)
        table = table[: last - first + 1]
        _require_rows(len(table) - 1, 1, stack)
        centre, spread, persistence = fit_ar1(table, robust)
        table = (table - centre) / spread
        order = _bic_order(table[:, stack.active], max_lags) if lags == "bic" else lags
        _require_rows(len(table) - order, order, stack)
        rows, notes = _regression_rows(table, order, stack)
        mean = persistence > _PERSISTENT if own_lag == "auto" else np.full(len(centre), own_lag)
        used, size = np.tile(stack.active, order + 1), stack.active.sum()
        filled, extra = np.zeros_like(rows), np.zeros((len(used), len(used)))
        damping = np.sqrt(extremity(rows[:, used]))[:, None] if robust else 1.0
        filled[:, used], extra[np.ix_(used, used)] = complete(rows[:, used] / damping)
        filled *= damping
        factor, law = np.ones(len(rows)), None
        if robust:
            y, x = np.split(filled[:, used], [size], axis=1)
            prior_sd = _TYPICAL_TIGHTNESS / np.repeat(np.arange(1, order + 1), size)
            variance, law = learn(x, y - x[:, :size] * mean[stack.active], prior_sd)
            factor = variance**-0.5
        whole = np.concatenate([pad(filled * factor[:, None], ladder(len(rows), 256)), extra])
        sample = VarSample(
            whole[:, len(centre) :],
            whole[:, : len(centre)],
            pad(factor, len(whole)),
            stack.active,
            np.where(stack.active, mean, 0.0),
        )
        return cls(
            stack, order, centre, spread, sample, last, stack.left_out | notes, law, persistence
        )

    def edge(self, before: int) -> int:
        """The period after which the ragged edge starts. It is earlier than `before`."""
        last = min(before - 1, self.stack.newest())
        table = self.stack.rows(last - _REACH - self.lags, last, training=False)
        return _edge(table, self.lags, last)

    def query(self, wanted: list[tuple[int, int]], picks: int, steps: int) -> VarQuery:
        """A query for (period, column) pairs, with room for `picks` pairs and `steps` steps."""
        periods, columns = np.array(wanted).T
        base = self.edge(periods.min())
        last = max(periods.max(), self.stack.newest())
        history = self.lags + _REACH
        table = self.stack.rows(base - history + 1, last, training=False)
        table = (table - self.centre) / self.spread
        known = np.where(self.stack.active, table[history:], np.nan)
        if np.isnan(recent := table[_REACH:history]).any():
            recent = _bridged(table, self.persistence)[_REACH:history]
        return VarQuery(
            recent[::-1],
            pad(known, ladder(len(known), steps), np.nan),
            pad(np.stack([periods - base - 1, columns], axis=1), ladder(len(wanted), picks)),
            np.asarray(len(known)),
            np.asarray(base + 1),
            self.volatility,
        )


def _edge(table: Float[np.ndarray, "period column"], lags: int, last: int) -> int:
    """The latest period that ends `lags` complete rows, else the earliest within reach."""
    whole = ~np.isnan(table).any(1)[::-1]
    found = (back for back in range(_REACH) if whole[back : back + lags].all())
    return last - next(found, _REACH)


def _bridged(
    table: Float[np.ndarray, "period column"], persistence: Float[np.ndarray, " column"] | float
) -> Float[np.ndarray, "period column"]:
    """Centred columns, with each gap at about its AR(1) expectation given its neighbours."""
    table, times = table.copy(), np.arange(len(table))
    slopes = np.broadcast_to(np.clip(persistence, 0, 1), table.shape[1])
    for index in np.flatnonzero(np.isnan(table).any(0)):
        column, slope = table[:, index], slopes[index]
        gap = np.isnan(column)
        between = 0 if gap.all() else np.interp(times[gap], times[~gap], column[~gap])
        column[gap] = 2 * slope / (1 + slope**2) * between
    return table


def _require_rows(rows: int, lags: int, stack: Stack) -> None:
    least = max(_LEAST_ROWS, lags + 4)
    if rows < least:
        raise CannotForecast(
            f"the target '{stack.targets[0]}' is too short: {max(rows, 0)} periods are left after "
            f"{lags} lags, and {least} are needed. Supply more history or use fewer lags"
        )


def _regression_rows(
    table: Float[np.ndarray, "period column"], lags: int, stack: Stack
) -> tuple[np.ndarray, dict[str, Reason]]:
    """The rows worth keeping, and a note for each series whose gaps will be filled in them."""
    rows, size = embed(table, lags), table.shape[1]
    missing = np.isnan(rows).reshape(len(rows), lags + 1, size)
    # A period without any value says nothing, whether it is explained or explains.
    keep = ~missing[:, :, stack.active].all(2).any(1)
    _require_rows(int(keep.sum()), lags, stack)
    if np.isnan(rows[keep]).all(0).any():
        raise CannotForecast(f"a series is too short for {lags} lags. Use fewer lags")
    gappy = {stack.columns[column][0] for column in np.flatnonzero(missing[keep, 0].any(0))}
    return rows[keep], dict.fromkeys(sorted(gappy), GAPPY)


def _bic_order(table: Float[np.ndarray, "period column"], most: int) -> int:
    """The least-squares BIC's choice, among the orders that the common sample can estimate."""
    size = table.shape[1]
    for longest in range(min(most, len(table) - 1), 1, -1):
        rows = embed(table, longest)
        rows = rows[~np.isnan(rows).any(1)]
        if len(rows) > size * (longest + 1) + 1:
            break
    else:
        return 1
    rows = rows - rows.mean(0)
    scores = []
    for lags in range(1, longest + 1):
        x, y = rows[:, size : size * (lags + 1)], rows[:, :size]
        residual = y - x @ np.linalg.lstsq(x, y)[0]
        penalty = np.log(len(rows)) * size**2 * lags / len(rows)
        scores.append(np.linalg.slogdet(residual.T @ residual)[1] + penalty)
    return 1 + int(np.argmin(scores))
