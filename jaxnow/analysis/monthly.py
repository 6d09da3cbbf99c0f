"""A quarterly target by month: months that follow the indicators and average to every quarter."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxnow.analysis.path.draws import coming_values
from jaxnow.analysis.path.members import Path, in_use
from jaxnow.analysis.views import is_a_level
from jaxnow.data import Observed, transforms
from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.data.observed import on_calendar
from jaxnow.data.source import Values
from jaxnow.engine.results import Result
from jaxnow.engine.runner import Engine
from jaxnow.kernels.disaggregation import GrowthFit, fit_growth, spread_growth
from jaxnow.models import Cell
from jaxnow.models.by_month import ByMonth, MonthlyPath, log_growth_per_unit

COLUMNS = ["series", "period", "level", "growth", "q05", "q95"]
_BAND = 1.645
_LEAST_VARIANCE = 1e-16  # of a month's log growth
_LEAST_QUARTERS = 8

Months = Float[np.ndarray, " month"]


@dataclass
class _Evidence:
    """What a headline's members say of the months, each with its weight in the headline."""

    paths: list[tuple[float, MonthlyPath]] = field(default_factory=list)
    indicators: dict[str, Observed] = field(default_factory=dict)
    slopes: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def read(self, series: Iterable[Observed]) -> None:
        for seen in series:
            if seen.frequency not in ("Q", "A") and len(months := seen.coarsened("M")):
                self.indicators.setdefault(seen.name, months)


def monthly(
    path: Path, engine: Engine, dataset: Dataset, results: Mapping[str, Result], cell: Cell
) -> pd.DataFrame | None:
    """The rows of monthly.csv for a headline and the `cell` that it leads with, if it has months.

    `results` are the nowcast's, by model. A last column says which months belong to a forecast.
    """
    origin, seen = path.job.snapshot.origin, path.job.snapshot[cell.series]
    periods, levels = seen.levels
    if seen.frequency != "Q" or seen.aggregate == "last" or not is_a_level(seen):
        return None
    if len(periods) < _LEAST_QUARTERS or (levels <= 0).any() or not path.periods(seen.name):
        return None
    # A quarter before the first gives the first month its growth.
    first, last = int(periods[0]) - 1, max(path.periods(seen.name))
    published = on_calendar(seen.levels, first, last)
    totals, doubt = _with_forecasts(path, engine, seen, published, first)
    evidence = _published_months(dataset, seen, origin) or _evidence(path, results, cell)
    if not (evidence.paths or evidence.indicators):
        for result in results.values():
            evidence.read(in_use(result.job.restated.snapshot, result.left_out).values())
    fit, unseen, own = _expected(evidence, published, 3 * first)

    found = spread_growth(
        totals, fit.growth, fit.lasting + unseen + own + _LEAST_VARIANCE, fit.passing
    )
    gain = found.gain[:, len(totals) - len(doubt) :]
    reach = _BAND * np.sqrt(np.maximum(found.variance + (gain @ doubt * gain).sum(1), own))[3:]
    growth, months = np.diff(np.log(found.levels))[2:], np.arange(3 * first + 3, 3 * last + 3)
    columns = {
        "series": seen.name,
        "period": [calendar.label("M", month) for month in months.tolist()],
        "level": found.levels[3:],
        **{
            k: 100 * np.expm1(growth + s * reach)
            for k, s in zip(COLUMNS[3:], (0, -1, 1), strict=True)
        },
        "forecast": months // 3 > periods[-1],
    }
    return pd.DataFrame({"model": path.job.name, "origin": calendar.day_label(origin), **columns})


def _with_forecasts(
    path: Path, engine: Engine, seen: Observed, published: Float[np.ndarray, " quarter"], first: int
) -> tuple[Float[np.ndarray, " quarter"], Float[np.ndarray, "coming coming"]]:
    """The levels that the forecasts' means imply, and the covariance of their log growth."""
    start, count = seen.last + 1 - first, first + len(published) - seen.last - 1
    draws = coming_values(path, engine, seen)[:, :count]
    for index in np.flatnonzero(np.isnan(draws[0])):  # a quarter that the horizons skip
        near = path.nearest(Cell(seen.name, seen.last + 1 + int(index)))
        draws[:, index] = draws[:, near.period - seen.last - 1]
    back = min(start, 4)
    values = np.full((1 + len(draws), back + count), np.nan)
    values[:, back:] = np.vstack([draws.mean(0), draws]) / seen.scale
    levels = transforms.restore(seen.transform, "Q", published[start - back :], values)
    with np.errstate(all="ignore"):
        growth = np.nan_to_num(np.diff(np.log(levels[1:, back - 1 :])), posinf=0, neginf=0)
    totals = np.append(published[:start], levels[0, back:])
    return np.where(totals > 0, totals, np.nan), np.atleast_2d(np.cov(growth.T))


def _published_months(dataset: Dataset, seen: Observed, origin: int) -> _Evidence | None:
    """Where the quarters are made from months, those that are out need no estimate."""
    series = dataset.series(seen.name)
    if seen.aggregate is None or (series.divisor and series.divisor.frequency == "Q"):
        return None
    how = None if series.feed.frequency == "M" else series.aggregate
    months = replace(series, frequency="M", aggregate=how, transform="dlog", scale=1.0).at(origin)
    if not len(months):
        return None
    growth = months.window(months.first, months.last)
    return _Evidence([(1.0, MonthlyPath(months.first, growth, 0 * growth))])


def _evidence(path: Path, results: Mapping[str, Result], cell: Cell) -> _Evidence:
    found = _Evidence()
    for member in path.members:
        job, weight = member.job, member.weight(cell)
        shown, said = job.restated.snapshot, None
        if isinstance(job.model, ByMonth) and cell.series in job.restated.request.targets:
            for task, _, report, _ in results[job.name].answers:
                if any(one.series == cell.series for one in task.cells):
                    said = said or job.model.by_month(task, report, cell.series)
        if isinstance(said, MonthlyPath):
            found.paths.append((weight, said))
            continue
        series = in_use(shown, member.left_out)
        found.read(series.values())
        for name, slope in (said or {}).items():
            if name in found.indicators and name in series:
                # A quarter's change is about three months' changes, and its level their mean.
                months = 1 if _is_a_change(series[name]) else 3
                found.slopes[name] += (
                    weight * slope * log_growth_per_unit(shown[cell.series]) / months
                )
    return found


def _is_a_change(seen: Observed) -> bool:
    return seen.cumulate == 1 and seen.transform not in ("level", "log", "yoy", "log_square")


def _expected(
    evidence: _Evidence, published: Float[np.ndarray, " quarter"], first: int
) -> tuple[GrowthFit, Months, Months]:
    """The growth to expect of each month, with the variance that the data's gaps add to it, and
    that which the members give to their own months.

    An equation's slopes are shrunk for forecasting, and leave much to the lags. With the quarters
    known, they are only the prior of a regression on the same indicators.
    """
    count = 3 * len(published)
    guide, unseen, sd = np.zeros((3, count))
    for weight, (start, mean, spread) in evidence.paths:
        months = start + np.arange(len(mean))
        own, doubt = (
            on_calendar(Values(months, x), first, first + count - 1) for x in (mean, spread)
        )
        centre, size = _units(mean[np.isfinite(mean)])
        guide += weight * np.where(np.isnan(own), centre, own)
        sd += weight * np.where(np.isnan(own), 0, doubt)
        unseen += weight * np.isnan(own) * (size**2 + np.nanmedian(spread) ** 2)
    rest = 1 - sum(weight for weight, _ in evidence.paths)
    if evidence.paths and not evidence.indicators and abs(rest) < 1e-9:
        return GrowthFit._make((guide, np.zeros(0), 0 * guide, 0 * guide)), unseen, sd**2

    table, prior = np.zeros((count, len(evidence.indicators))), np.zeros(len(evidence.indicators))
    for column, (name, seen) in enumerate(sorted(evidence.indicators.items())):
        # A logarithm trends, so it is its change that tells of growth.
        values = (replace(seen, transform="dlog") if seen.transform == "log" else seen).window(
            first, first + count - 1
        )
        centre, size = _units(values[np.isfinite(values)])
        table[:, column] = (values - centre) / (size or 1)
        prior[column] = size * evidence.slopes[name] * (seen.transform != "log")
    missing, table = np.isnan(table), np.nan_to_num(table)
    penalty = max(len(prior), 1) / max(rest**2, 1e-6)
    fit = fit_growth(published, guide + table @ prior, table, penalty)
    return fit, unseen + missing @ (prior + fit.slopes) ** 2, sd**2


def _units(values: Float[np.ndarray, " time"]) -> tuple[float, float]:
    """A centre and a standard deviation that a crisis does not sway."""
    if not len(values):
        return 0.0, 0.0
    ordered = np.sort(values)
    centre = ordered[(len(values) - 1) // 2] / 2 + ordered[len(values) // 2] / 2
    size = np.sort(np.abs(values - centre))[int(0.9 * (len(values) - 1))] / _BAND
    return float(centre), float(size or values.std())
