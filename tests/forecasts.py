"""Simulated forecasts, as a long table and as a run folder, with no model behind them."""

import json

import numpy as np
import pandas as pd
from scipy import stats

from jaxnow.evaluate.scoring import QUANTILES
from jaxnow.runs.folder import RunFolder
from jaxnow.runs.spreadsheet import write_csv

AWKWARD = ["<script>alert(1)</script>", "=1+1", "$x_1$", "a/b", "PIB réel", "_x", "NA", "{=A1}"]


def long_table(models, periods=40, series="gdp", origins=(1, 2, 3), seed=0):
    """Calibrated Gaussian forecasts, at month-ends. Later models and later months are sharper."""
    rng = np.random.default_rng(seed)
    quarters = pd.period_range(end="2019Q4", periods=periods, freq="Q")
    model, quarter, month = (
        axis.ravel() for axis in np.indices((len(models), periods, len(origins)))
    )
    position = np.array(origins)[month]
    months = pd.PeriodIndex.from_ordinals(3 * quarters.asi8[quarter] + position - 1, freq="M")
    actual = 2 + 3 * rng.normal(size=periods)[quarter]
    sd = np.linspace(2, 1, len(models))[model] * 0.9**position
    z = rng.normal(size=len(model))
    return pd.DataFrame(
        {
            "model": np.array(models, object)[model],
            "origin": months.end_time.normalize(),
            "series": series,
            "period": quarters.astype(str)[quarter],
            "horizon": (3 - position) // 3,
            "position": position,
            "mean": actual - sd * z,
            "sd": sd,
            **{name: actual + sd * (stats.norm.ppf(p) - z) for name, p in QUANTILES.items()},
            "actual": actual,
            "crps": sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5),
            "log_score": stats.norm.logpdf(z) - np.log(sd),
            "pit": stats.norm.cdf(z),
            "status": "ok",
        }
    )


def failed(table, where, status="failed: the forecast is not finite"):
    table = table.copy()
    table.loc[where, ["mean", "sd", *QUANTILES, "crps", "log_score", "pit"]] = np.nan
    table.loc[where, "status"] = status
    return table


def run_folder(path, forecasts=None, config=None, **tables):
    """`tables` are the Parquet tables of its one record."""
    path.mkdir(parents=True, exist_ok=True)
    records = []
    if forecasts is not None:
        write_csv(forecasts, path / "forecasts.csv")
        records = [{"id": "one", "kind": "backtest", "shown": list(forecasts["model"].unique())}]
        records[0] |= {"last_origin": "2019-12-31", "origins": "", "models": {}, "data": {}}
        RunFolder(path).write_tables("one", tables)
    manifest = {"format_version": 1, "config": config or {}, "records": records}
    (path / "run.json").write_text(json.dumps(manifest))
    return path
