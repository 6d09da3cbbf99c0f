"""The verb `importance`: which series move a MIDAS model's forecasts over a backtest."""

from collections import defaultdict

import jax
import numpy as np
import pandas as pd

from jaxnow.api.config import ConfigLike
from jaxnow.api.study import Frames, PathArg, Study
from jaxnow.data import periods as calendar
from jaxnow.engine.context import numerics
from jaxnow.errors import InputError, suggest
from jaxnow.kernels.lasso import cross_validated
from jaxnow.models.midas.alignment import Alignment
from jaxnow.models.midas.sampled import SampledMidas
from jaxnow.models.padding import pad
from jaxnow.runs.run import Run

_LEAST_FORECASTS = 15


def importance(
    config: ConfigLike,
    model: str,
    *,
    data: Frames | None = None,
    out: PathArg | None = None,
    data_dir: PathArg | None = None,
) -> pd.DataFrame:
    """A lasso's coefficients for the predictive medians of the backtest that is in `out`.

    The regressors are the lags that each forecast saw. They and the medians are standardised, and
    a series' lags are summed. There is a row for each series, and a column for each target,
    horizon and position that has at least 15 forecasts. The arguments are those of `backtest`.
    """
    study = Study.open(config, out, data, data_dir)
    if model not in study.plan.models:
        raise InputError(f"There is no model '{model}'. {suggest(model, study.plan.models)}")
    chosen = study.plan.models[model]
    if not isinstance(chosen, SampledMidas):
        raise InputError(
            f"'{model}' is of kind '{chosen.kind}'. Choose a gp_midas, bayes_midas or bart_midas."
        )
    rows = Run(study.folder.path).forecasts
    rows = rows[(rows["model"] == model) & rows["q50"].notna()]
    groups = defaultdict(list)
    for (origin, target), part in rows.groupby(["origin", "series"]):
        job = study.plan.job(model, study.origin(origin))
        alignment = chosen.align(job.snapshot, job.request, target)
        now = int(calendar.period_of(alignment.training.frequency, job.snapshot.origin))
        for row in part.itertuples():
            period = now + row.horizon
            groups[target, row.horizon, row.position].append((row.q50, _lags(alignment, period)))
    columns = {
        key: _coefficients(*zip(*found, strict=True))
        for key, found in sorted(groups.items())
        if len(found) >= _LEAST_FORECASTS
    }
    if not columns:
        raise InputError(
            f"{study.folder.path} has fewer than {_LEAST_FORECASTS} forecasts of '{model}' at each "
            "horizon and position. Run a longer backtest first."
        )
    return pd.DataFrame(columns).rename_axis(columns=["series", "horizon", "position"]).fillna(0)


def _lags(alignment: Alignment, period: int) -> dict[tuple[str, int], float]:
    """What a forecast saw, in the series' own units, because each origin standardises anew."""
    query, target = alignment.design(period).query, alignment.target
    seen = {target.series.name: target.centre + target.spread * query.own}
    for name, lags, count in zip(alignment.names, query.x, alignment.counts, strict=True):
        if one := alignment.indicators.get(name):
            seen[name] = one.centre + one.spread * lags[:count]
    return {(name, lag): value for name, lags in seen.items() for lag, value in enumerate(lags)}


def _coefficients(medians: tuple[float, ...], lags: tuple[dict, ...]) -> pd.Series:
    table = pd.DataFrame(list(lags))
    x, y = (
        ((values - values.mean()) / values.std()).fillna(0).to_numpy()
        for values in (table, pd.Series(medians))
    )
    with numerics():
        slopes = np.asarray(jax.jit(cross_validated)(pad(x), pad(y), pad(np.ones(len(y), bool))))
    return pd.Series(slopes).groupby([name for name, _ in table.columns]).sum()
