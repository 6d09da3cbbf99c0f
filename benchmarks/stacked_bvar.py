"""One origin of the 37-variable stacked BVAR, beside the Bank of England's `bvar`.

Both take 5,000 draws of a two-step forecast that is conditional on 24 values, under the same
prior. jaxnow's time covers `prepare`, `fit` and `predict`, and so includes integrating over the
tightness. The peer is handed the posterior mean of the tightness, and discards no draws.
"""

import bvar
import numpy as np
import pandas as pd

from benchmarks.timing import compiled, cpu_seconds, row
from jaxnow.api.demo import EXAMPLE
from jaxnow.api.study import Study
from jaxnow.data import periods
from jaxnow.engine.programs import cast, program
from jaxnow.kernels import density

DRAWS = 5000


def job():
    config = {
        "data": [
            {"path": "gdp.csv", "transform": "dlog", "scale": 400},
            {"path": "monthly.csv", "transform": "dlog", "scale": 100, "lag_days": 20},
        ],
        "series": {name: {"transform": "diff", "scale": 1} for name in ("TB3MS", "GS10")},
        "target": {"series": "GDPC1", "horizons": [0, 1]},
        "backtest": {"sample_start": "1970-01-01"},
        "extremes": "off",
        "models": {"large": {"kind": "stacked_bvar", "indicators": "*", "draws": DRAWS}},
    }
    study = Study.open(config, data_dir=EXAMPLE)
    return study.plan.job("large", study.origin("2017-03-31"))


def peer(table, conditions, tightness):
    prior = bvar.NaturalConjugate(minnesota=True, soc=False, sur=False)
    prior.set_priors(c1=tightness, lambda_constant=1e7)
    model = bvar.BVAR(1, prior, stationary=True, optimisation_method="none", random_state=0)
    model.sample(table, N_draws=DRAWS, progressbar=False)
    model.forecast(2, constraint_mean=conditions, N_draws=DRAWS, N_burn=0, random_state=0)
    return model.forecast_conditional[:, -2:]


def run():
    work = job()
    (task,) = work.model.prepare(work.snapshot, work.request)
    key = np.zeros(2, np.uint32)
    fit, fit_seconds = compiled(
        program(work.model, "fit"), *cast((task.sample, key, {}), "float64")
    )
    fitted = fit(*cast((task.sample, key, {}), "float64"))
    arguments = (fitted.posterior, cast(task.query, "float64"), key, {})
    predict, predict_seconds = compiled(program(work.model, "predict"), *arguments)

    def origin():
        (task,) = work.model.prepare(work.snapshot, work.request)
        sample, query = cast((task.sample, task.query), "float64")
        return predict(fit(sample, key, {}).posterior, query, key, {}).density

    ours, forecast = cpu_seconds(origin, 20)
    means = task.shift + task.scale * np.asarray(density.mean(forecast))
    sds = task.scale * np.sqrt(density.variance(forecast))

    stack = task.labels.stack
    first, last = stack.span()
    index = periods.to_index("Q", np.arange(first, last + 1))
    table = pd.DataFrame(stack.rows(first, last, training=True), index, stack.column_labels())
    conditions = stack.rows(last + 1, last + 2, training=False)
    assert table.shape[1] == 37 and np.isfinite(conditions).sum() == 24
    theirs, draws = cpu_seconds(
        lambda: peer(table, conditions, float(fitted.report["tightness"])), 1
    )
    draws = draws[..., table.columns.get_loc("GDPC1")]
    mean_gap = np.abs((means - draws.mean(0)) / sds).max()
    sd_gap = np.abs(sds / draws.std(0) - 1).max()
    assert mean_gap < 0.06 and sd_gap < 0.1, (means, draws.mean(0), sds, draws.std(0))
    details = {"mean_gap_in_sd": mean_gap, "sd_gap": sd_gap}
    return [row("stacked_bvar", "bvar", ours, theirs, fit_seconds + predict_seconds, **details)]
