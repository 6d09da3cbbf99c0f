"""What docs/replications/euro-hicp.md reports, on Eurostat's indexes and weights."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxnow

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report")]

CONFIG = Path(__file__).parents[2] / "configs" / "euro_hicp.toml"


def forecasts(run, horizon):
    rows = run.forecasts.dropna(subset="actual")
    return rows[rows["horizon"] == horizon].assign(error=rows["mean"] - rows["actual"])


def test_the_divisions_give_the_published_rate_and_their_contributions_sum_to_it(
    data_dir, tmp_path
):
    config = tomllib.loads(CONFIG.read_text())
    config["series"]["hicp"]["lag_days"] = 45  # so that last month's divisions are out before it
    config["backtest"] |= {"start": "2022-04-30", "end": "2026-01-31"}
    del config["models"]["ar"], config["evaluate"]
    rows = forecasts(jaxnow.backtest(config, data_dir=data_dir, out=tmp_path), -1)
    assert len(rows) == 46 and rows["error"].abs().max() <= 0.02
    parts = pd.read_csv(tmp_path / "contributions.csv", parse_dates=["origin"])
    parts = parts.pivot(index=["origin", "period"], columns="component", values="contribution")
    rows = rows.set_index(["origin", "period"])
    parts = parts.loc[rows.index]
    np.testing.assert_allclose(parts.sum(axis=1), rows["mean"], atol=1e-9)
    divisions = parts[list(config["models"]["divisions"]["components"])].sum(axis=1)
    assert (divisions - rows["actual"]).abs().max() <= 0.02


def test_accuracy(data_dir, tmp_path):
    rows = forecasts(jaxnow.backtest(CONFIG, data_dir=data_dir, out=tmp_path), 0)
    rows["covered"] = rows["actual"].between(rows["q05"], rows["q95"])
    table = rows.groupby("model").agg(
        rmse=("error", lambda e: (e**2).mean() ** 0.5), covered=("covered", "mean")
    )
    assert table.at["divisions", "rmse"] <= 0.2 and table.at["divisions", "covered"] >= 0.85
