"""Which series move a model's forecasts: a lasso of its medians on the lags that they saw."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from jaxnow.data import Snapshot
from jaxnow.data import periods as calendar
from jaxnow.engine.plan import Plan
from jaxnow.engine.runner import Engine
from jaxnow.errors import InputError
from jaxnow.kernels.lasso import cross_validated
from jaxnow.models import Cell, Fit, Model, Prediction, Request, Task, pad
from jaxnow.models.midas.sampled import SampledMidas

_LEAST_FORECASTS = 15


class _Lasso(Model):
    """The engine's view of the regressions, whose tasks are made below."""

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        return []

    def fit(self, sample: Any, key: PRNGKeyArray) -> Fit:
        return Fit(cross_validated(*sample))

    def predict(self, posterior: Any, query: Any, key: PRNGKeyArray) -> Prediction:
        return Prediction(None, extras={"slopes": posterior})


def lasso_table(plan: Plan, engine: Engine, name: str, forecasts: pd.DataFrame) -> pd.DataFrame:
    """Standardised slopes, summed over each series' lags, by target, horizon and position."""
    if not isinstance(model := plan.models[name], SampledMidas):
        raise InputError(
            f"'{name}' is no direct regression on lags. Choose a gp_midas, bayes_midas or "
            "bart_midas."
        )
    groups = defaultdict(list)
    rows = forecasts[(forecasts["model"] == name) & forecasts["q50"].notna()]
    for origin, part in rows.groupby("origin"):
        job = plan.job(name, calendar.to_day(origin))
        seen = model.lags_seen(job.snapshot, job.request)
        for row in part.itertuples():
            now = int(calendar.period_of(job.snapshot[row.series].frequency, job.snapshot.origin))
            if lags := seen.get(Cell(row.series, now + row.horizon)):
                groups[row.series, row.horizon, row.position].append((row.q50, lags))
    samples = {
        key: (pd.DataFrame([lags for _, lags in found]), pd.Series([median for median, _ in found]))
        for key, found in sorted(groups.items())
        if len(found) >= _LEAST_FORECASTS
    }
    if not samples:
        raise InputError(
            f"The run has fewer than {_LEAST_FORECASTS} forecasts of '{name}' at each horizon and "
            "position. Run a longer backtest first."
        )
    tasks = [Task(_sample(*sample), None, 0, ()) for sample in samples.values()]
    (result,) = engine.run([replace(job, model=_Lasso(), tasks=tasks)])
    columns = {}
    for (key, (lags, _)), answer in zip(samples.items(), result.answers, strict=True):
        slopes = pd.Series((answer.prediction.extras or {})["slopes"], dtype=float)
        columns[key] = slopes.groupby([series for series, _ in lags.columns]).sum()
    return pd.DataFrame(columns).rename_axis(columns=["series", "horizon", "position"]).fillna(0)


def _sample(lags: pd.DataFrame, medians: pd.Series) -> tuple[np.ndarray, ...]:
    x, y = (((part - part.mean()) / part.std()).fillna(0).to_numpy() for part in (lags, medians))
    return pad(x), pad(y), pad(np.ones(len(y), bool))
