"""A target's growth as people quote it, from its published levels and the draws of its path."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxnow.analysis.path.gaussian import Gaussian, balanced_normals
from jaxnow.analysis.path.marginals import chance_below_zero, reshaped, summary
from jaxnow.analysis.path.members import Path
from jaxnow.data import Observed, transforms
from jaxnow.data import periods as calendar
from jaxnow.data.observed import on_calendar
from jaxnow.data.periods import PER_YEAR
from jaxnow.engine.identity import key_data
from jaxnow.engine.runner import Engine
from jaxnow.models import CannotForecast, Cell
from jaxnow.models.bands import QUANTILES

COLUMNS = [
    *("model", "origin", "series", "view", "period"),
    *("mean", "sd", *QUANTILES, "p_negative", "p_two_falls"),
]
# Under the other transforms a series may be a rate or a balance, whose growth means nothing.
_OF_A_LEVEL = frozenset({"log", "dlog", "dlog2", "pct", "dpct", "yoy", "saar"})
_PAIRS = 5000


def views(path: Path, engine: Engine) -> pd.DataFrame:
    """The rows of views.csv for one model: compounded growth of each target's level, in percent.

    With L the level and n periods to a year, `period` is L[t] / L[t−1], `annualised` that to the
    power n, `year_on_year` L[t] / L[t−n], and `calendar_year` a year's sum of L over the last's.
    """
    job, rows = path.job, []
    for name in job.request.targets:
        seen = job.snapshot[name]
        if (
            seen.transform in _OF_A_LEVEL
            and seen.cumulate == 1
            and len(seen)
            and path.periods(name)
        ):
            stamp = (job.name, calendar.day_label(job.snapshot.origin), name)
            rows += [(*stamp, *row) for row in _rows(path, engine, seen)]
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[5:], float))


def _rows(path: Path, engine: Engine, seen: Observed) -> Iterator[tuple[object, ...]]:
    """A view that needs a level which is neither published nor on the path is left out."""
    year, periods = PER_YEAR[seen.frequency], path.periods(seen.name)
    years = sorted({period // year for period in periods})
    first, stop = min(seen.last // year - 1, years[0] - 2) * year, (years[-1] + 1) * year
    values = np.full((2 * _PAIRS, stop - first), np.nan)
    values[:, seen.last + 1 - first :] = _draws(path, engine, seen, range(seen.last + 1, stop))
    known = on_calendar(seen.levels, first, stop - 1)
    levels = transforms.restore(seen.transform, seen.frequency, known, values / seen.scale)

    def ratio(period: int, back: int, width: int = 1) -> Float[np.ndarray, " draw"]:
        now, then = (levels[:, at - first :][:, :width].sum(1) for at in (period, period - back))
        return now / np.where(then.mean() > 0, then, np.nan)

    ratios = {
        **{("period", p): ratio(p, 1) for p in periods},
        **{("annualised", p): np.maximum(ratio(p, 1), 0) ** year for p in periods},
        **{("year_on_year", p): ratio(p, year) for p in periods},
        **{("calendar_year", y): ratio(y * year, year, year) for y in years},
    }
    for (view, period), draws in ratios.items():
        if not np.isfinite(growth := 100 * (draws - 1)).all():
            continue
        twice = np.nan
        if view in ("period", "annualised") and np.isfinite(before := ratio(period - 1, 1)).all():
            twice = chance_below_zero(np.maximum(growth, np.where(before < 1, -np.inf, 1e9)))
        label = calendar.label("A" if view == "calendar_year" else seen.frequency, period)
        yield view, label, *summary(growth), chance_below_zero(growth), twice


def _draws(
    path: Path, engine: Engine, seen: Observed, periods: range
) -> Float[np.ndarray, "draw period"]:
    """The target's coming values; NaN in a period of which the model says nothing.

    A forecast period has its forecast's density. A later one has the members' mean, and the shape
    of the nearest forecast, widened as much as the members' uncertainty grows.
    """
    cells = [Cell(seen.name, period) for period in periods]
    belief = _pooled(path, engine, cells) or _autoregressive(seen, len(cells))
    variances, vectors = np.linalg.eigh(belief.covariance)
    root = (vectors * np.sqrt(np.maximum(variances, 0))) @ vectors.T
    rng = np.random.default_rng(key_data(engine.seed, path.job.name, "views"))
    shocks = balanced_normals(rng, 1, _PAIRS, len(cells))[0] @ root
    for index, cell in enumerate(cells):
        forecast, sd = path.forecasts[near := path.nearest(cell)], belief.sd
        shocks[:, index] = reshaped(shocks[:, index], forecast)
        if near == cell:
            shocks[:, index] += forecast.mean
        else:
            widening = sd[index] / (sd[cells.index(near)] or 1)
            shocks[:, index] = belief.mean[index] + widening * shocks[:, index]
    return shocks


def _pooled(path: Path, engine: Engine, cells: list[Cell]) -> Gaussian | None:
    """The weighted mean of the members' means and covariances, of those that give them."""
    found = []
    for member in path.members:
        shares = np.array([member.weight(cell) for cell in cells])
        if shares.any():
            with suppress(CannotForecast):
                found.append((shares + 1e-12, member.moments(engine, cells)))
    if not found:
        return None
    weights = np.array([shares for shares, _ in found])
    mean = np.average([one.mean for _, one in found], 0, weights)
    return Gaussian(mean, np.average([one.covariance for _, one in found], 0, weights.mean(1)))


def _autoregressive(seen: Observed, count: int) -> Gaussian:
    """For a model without a path: its errors hang together as those of an AR(1) would."""
    ranks = np.argsort(np.argsort(seen.values)) - (len(seen) - 1) / 2
    slope = ranks[1:] @ ranks[:-1] / max(ranks @ ranks, 1)
    ages = np.subtract.outer(np.arange(count), np.arange(count))
    responses = np.tril(slope ** np.abs(ages))
    return Gaussian(np.full(count, np.nan), responses @ responses.T)
