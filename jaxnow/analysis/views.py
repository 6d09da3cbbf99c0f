"""A target's growth as people quote it, from its published levels and the draws of its path."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxnow.analysis.path.draws import coming_values
from jaxnow.analysis.path.marginals import chance_below_zero, summary
from jaxnow.analysis.path.members import Path
from jaxnow.data import Observed, transforms
from jaxnow.data import periods as calendar
from jaxnow.data.observed import on_calendar
from jaxnow.data.periods import PER_YEAR
from jaxnow.engine.runner import Engine
from jaxnow.models.bands import QUANTILES

Levels = Float[np.ndarray, "draw period"]

COLUMNS = [
    *("model", "origin", "series", "view", "period"),
    *("mean", "sd", *QUANTILES, "p_negative", "p_two_falls"),
]
# Under the other transforms a series may be a rate or a balance, whose growth means nothing.
_OF_A_LEVEL = frozenset({"log", "dlog", "dlog2", "pct", "dpct", "yoy", "saar"})


def is_a_level(seen: Observed) -> bool:
    """Whether it has levels whose growth means something."""
    return seen.transform in _OF_A_LEVEL and seen.cumulate == 1 and bool(len(seen))


def views(path: Path, engine: Engine) -> pd.DataFrame:
    """The rows of views.csv for one model: compounded growth of each target's level, in percent.

    With L the level and n periods to a year, `period` is L[t] / L[t−1], `annualised` that to the
    power n, `year_on_year` L[t] / L[t−n], and `calendar_year` a year's sum of L over the last's.
    A target that jaxnow adjusts has each view twice, as `adjusted` and as it will be published,
    and also the view `target`, which is in its own units.
    """
    job, rows = path.job, []
    for name in job.request.targets:
        seen = job.snapshot[name]
        if path.periods(name) and (is_a_level(seen) or (seen.season and seen.cumulate == 1)):
            stamp = (job.name, calendar.day_label(job.snapshot.origin), name)
            rows += [(*stamp, *row) for row in _rows(path, engine, seen)]
    table = pd.DataFrame(rows, columns=[*COLUMNS, "adjusted"])
    table = table.astype(dict.fromkeys(COLUMNS[5:], float) | {"adjusted": "boolean"})
    return table if table["adjusted"].notna().any() else table[COLUMNS]


def _rows(path: Path, engine: Engine, seen: Observed) -> Iterator[tuple[object, ...]]:
    """A view that needs a level which is neither published nor on the path is left out."""
    year, periods = PER_YEAR[seen.frequency], path.periods(seen.name)
    first = min(seen.last // year - 1, min(periods) // year - 2) * year
    span = np.arange(first, (max(periods) // year + 1) * year)
    before = ((0, 0), (seen.last + 1 - first, 0))
    values = np.pad(coming_values(path, engine, seen), before, constant_values=np.nan)
    known = on_calendar(seen.levels, first, span[-1])
    modelled = transforms.restore(seen.transform, seen.frequency, known, values / seen.scale)
    kinds: dict[bool | None, Levels] = {None: modelled}
    if seen.season:
        kinds = {True: modelled, False: seen.season.restored(span, modelled)}
    for adjusted, levels in kinds.items():
        if is_a_level(seen):
            yield from ((*row, adjusted) for row in _growth(seen, periods, first, levels))
        if seen.season:
            own = seen.scale * transforms.apply(seen.transform, seen.frequency, span, levels)
            for period in periods:
                if np.isfinite(draws := own[:, period - first]).all():
                    figures = *summary(draws), chance_below_zero(draws), np.nan
                    yield "target", calendar.label(seen.frequency, period), *figures, adjusted


def _growth(
    seen: Observed, periods: list[int], first: int, levels: Levels
) -> Iterator[tuple[object, ...]]:
    """The views of some periods, from levels that start in the period `first`."""
    year = PER_YEAR[seen.frequency]
    years = sorted({period // year for period in periods})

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
