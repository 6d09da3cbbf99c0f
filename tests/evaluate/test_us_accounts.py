"""The accuracy that docs/replications/us-accounts.md reports, on the real vintages."""

import runpy
from pathlib import Path

import pytest

import jaxnow

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report")]

ROOT = Path(__file__).parents[2]


def study(name, table, data_dir, folder):
    run = jaxnow.backtest(ROOT / "configs" / name, data_dir=data_dir, out=folder)
    return run, runpy.run_path(str(ROOT / "scripts" / "us_tables.py"))[table](run, data_dir)


def test_gdp_from_the_accounts(data_dir, tmp_path):
    run, table = study("us_accounts.toml", "gdp_table", data_dir, tmp_path)
    assert (table.loc["eve: nowcast"] <= [1.02, 0.85, 1.95, 1.7]).all()
    assert table.loc["month 2: nowcast"].iloc[0] <= 1.2
    rows = run.forecasts.query("model == 'nowcast'").dropna(subset="actual")
    assert 0.84 <= rows["actual"].between(rows["q05"], rows["q95"]).mean() <= 0.96
    released = dict(
        line.split(",")
        for line in (data_dir / "benchmarks/us_gdp_release_dates.csv").read_text().split()
    )
    dated = rows[rows["period"].isin(released)]
    assert (dated["origin"].astype(str) < dated["period"].map(released)).all()
    assert {"export_sales", "net_trade", "construction"} <= set(run.info["replayed"])
    assert "payrolls" not in run.info["replayed"]


def test_inflation(data_dir, tmp_path):
    _, table = study("us_cpi.toml", "cpi_table", data_dir, tmp_path)
    errors = table.loc["month on month: nowcast"]
    assert errors.iloc[0] <= 0.11 and errors.iloc[-1] <= 0.165
    # No consumer prices come out between these days, on which gasoline rose by a seventh.
    config = ROOT / "configs" / "us_cpi.toml"
    march = [
        jaxnow.nowcast(config, day, data_dir=data_dir, out=tmp_path)
        .latest.set_index(["model", "series", "period"])
        .loc["nowcast", "cpi", "2022-03"]
        for day in ("2022-03-01", "2022-03-09")
    ]
    assert march[1]["mean"] > march[0]["mean"] + 0.3
