"""Set the backtests of configs/us_accounts.toml and us_cpi.toml beside the published nowcasts.

python scripts/us_tables.py DATA runs/us_accounts runs/us_cpi
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxnow

GDP_SPANS = (("2000Q1", "2019Q4"), ("2011Q3", "2019Q4"), ("2020Q1", "2021Q4"), ("2022Q1", "2025Q2"))
CPI_SPANS = (("2017-01", "2019-12"), ("2017-01", "2022-11"), ("2017-01", "2025-05"))


def table(rows: dict[str, pd.Series], spans: tuple[tuple[str, str], ...]) -> pd.DataFrame:
    """The RMSE of errors, or the mean of hits, in each span that they cover whole."""

    def figure(values: pd.Series, first: str, last: str) -> float:
        part = values.reindex(pd.period_range(*map(pd.Period, (first, last))).astype(str))
        if part.isna().any():
            return np.nan
        return part.mean() if values.dtype == bool else np.sqrt((part**2).mean())

    return pd.DataFrame(
        {"..".join(span): {name: figure(rows[name], *span) for name in rows} for span in spans}
    )


def scored(run: jaxnow.Run, series: str) -> pd.DataFrame:
    rows = run.forecasts[run.forecasts["series"] == series].dropna(subset="actual")
    inside = rows["actual"].between(rows["q05"], rows["q95"])
    return rows.assign(error=rows["mean"] - rows["actual"], inside=inside).sort_values("origin")


def gdp_table(run: jaxnow.Run, data: Path) -> pd.DataFrame:
    """In 400·Δlog, against first releases."""
    rows = scored(run, "gdp")
    eve = rows.groupby(["model", "period"]).last()
    early = rows[rows["position"] == 2].groupby(["model", "period"]).last()
    actual = eve.loc["nowcast", "actual"]
    gdpnow = pd.read_csv(data / "benchmarks/GDPNOW_final.csv", index_col=0).iloc[:, 0]
    gdpnow.index = pd.PeriodIndex(gdpnow.index, freq="Q").astype(str)
    survey = jaxnow.read(data / "benchmarks/spf_medianGrowth.xlsx", sheet="RGDP")["drgdp2"]
    survey.index = survey.index.astype(str)
    models = ("nowcast", "top_down", "bottom_up", "default")
    found = {f"eve: {name}": eve.loc[name, "error"] for name in models}
    found["eve: GDPNow"] = 100 * np.log1p(gdpnow / 100) - actual
    found["month 2: nowcast"] = early.loc["nowcast", "error"]
    found["month 2: survey"] = 100 * np.log1p(survey / 100) - actual
    found["eve: 90% band covers"] = eve.loc["nowcast", "inside"]
    found["month 2: 90% band covers"] = early.loc["nowcast", "inside"]
    return table(found, GDP_SPANS)


def cpi_table(run: jaxnow.Run, data: Path) -> pd.DataFrame:
    """In percentage points, at the month's end.

    The Cleveland Fed nowcasts the unadjusted index, year on year. Ours is carried over to it: the
    last published yearly rate, plus this month's change, less the change of a year before.
    """
    now = {
        name: scored(run, name).query("position == 1").groupby(["model", "period"]).last()
        for name in ("cpi", "core")
    }
    ours = now["cpi"].loc["nowcast"]
    raw = jaxnow.read(data / "series/CPIAUCNS.csv").iloc[:, 0]
    yearly = (raw / raw.shift(12)).set_axis(raw.index.astype(str))
    fed = pd.read_csv(data / "benchmarks/cleveland_inflation_nowcasts.csv")
    fed = fed[fed["origin"].str[:7] == fed["period"]].groupby("period")["cpi"].last()
    vintages = jaxnow.read(
        data / "vintages/alfred_weekly_2016-10_2025-07.tar.xz", vintages=True, columns="CPIAUCSL"
    ).dropna(subset="value")

    def year_before(period: str, origin: pd.Timestamp) -> float:
        levels = vintages[vintages["vintage"] <= origin].groupby("period")["value"].last()
        return levels[str(pd.Period(period) - 12)] / levels[str(pd.Period(period) - 13)]

    base = pd.Series({period: year_before(period, day) for period, day in ours["origin"].items()})
    implied = yearly.shift() * np.exp(ours["mean"] / 100) / base
    found = {
        "month on month: nowcast": ours["error"],
        "month on month: ar": now["cpi"].loc["ar", "error"],
        "core, month on month: nowcast": now["core"].loc["nowcast", "error"],
        "year on year: nowcast": 100 * (implied - yearly),
        "year on year: Cleveland Fed": fed - 100 * (yearly - 1),
        "90% band covers": ours["inside"],
    }
    return table(found, CPI_SPANS)


if __name__ == "__main__":
    folder, *runs = map(Path, sys.argv[1:])
    for one in map(jaxnow.load_run, runs):
        make = gdp_table if "gdp" in one.config["target"]["series"] else cpi_table
        print(make(one, folder).round(3).to_string(na_rep=""), end="\n\n")
