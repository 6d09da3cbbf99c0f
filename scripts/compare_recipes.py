"""The default nowcast of GDP beside the pair of bridges that other targets get, on other panels.

    python scripts/compare_recipes.py DATA [--panel fred-10-0 ...] [--out FOLDER]

Each figure is the RMSE of 400·Δlog GDP at the quarter's last day, in pseudo real time. The panels
are those of Bańbura and Modugno (2014) for the euro area, and FRED-MD series drawn at random.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxnow
from jaxnow.api.config.recipe import default_models
from jaxnow.data.roles import propose_role

PANELS = [
    *("euro-small", "euro-medium"),
    *(f"fred-10-{seed}" for seed in range(5)),
    *(f"fred-50-{seed}" for seed in range(3)),
]
Config = dict[str, Any]
Panel = tuple[Config, dict[str, Any]]  # a config without models, and each series' frequency


def months_behind(table: pd.DataFrame, name: str) -> int:
    return int(table[name].notna().to_numpy()[::-1].argmax())


def euro(data: Path, size: str) -> Panel:
    """With the paper's transforms, and the lags that the files' ragged edge shows."""
    files = {part: f"non_us/euro_area_bm14_{part}.csv" for part in ("monthly", "quarterly")}
    about = pd.read_csv(data / "non_us/euro_area_bm14_series.csv", index_col=0).query(size)
    monthly = pd.read_csv(data / files["monthly"])
    series = {}
    for name, row in about.iterrows():
        lag = 0 if name == "capacity" else 45  # a survey, and the national accounts
        if row["freq"] == "M":
            lag = max(30 * months_behind(monthly, str(name)) - 15, 0)
        transform = {"transform": "dlog", "scale": 400 if name == "gdp" else 100}
        series[name] = {"lag_days": lag} | (
            transform if row["log_trans"] else {"transform": "diff"}
        )
    config = {
        "data": [{"path": path} for path in files.values()],
        "series": series,
        "backtest": {"start": "2000-01-31", "end": "2009-06-30"},
    }
    return config, about["freq"].to_dict()


def fred(data: Path, count: int, seed: int) -> Panel:
    """With the file's transform codes. A series comes out after 15 days, or 45 if it is behind."""
    files = {part: f"fred/fred_{part}_2026-02.csv" for part in ("md", "qd")}
    monthly = pd.read_csv(data / files["md"], index_col=0)
    rng = np.random.default_rng([count, seed])
    names = rng.choice(sorted(monthly.columns), count, replace=False).tolist()
    series: Config = {n: {"lag_days": 45 if months_behind(monthly, n) else 15} for n in names}
    series["gdp"] = {"column": "GDPC1", "transform": "dlog", "scale": 400, "lag_days": 32}
    config = {
        "data": [
            {"path": files["md"], "columns": names},
            {"path": files["qd"], "columns": "GDPC1"},
        ],
        "series": series,
        "backtest": {"start": "2005-01-31", "end": "2019-12-31", "sample_start": "1985-01-01"},
    }
    return config, dict.fromkeys(sorted(names), "M") | {"gdp": "Q"}


def errors(data: Path, panel: str, out: Path) -> pd.Series:
    """Each model's RMSE on one panel, and how often the default's 90% band held the outcome."""
    source, size, *seed = panel.split("-")
    config, frequencies = (
        euro(data, size) if source == "euro" else fred(data, int(size), int(*seed))
    )
    models = default_models("gdp", list(frequencies), frequencies)
    models["pair"] = models.pop("nowcast") | {"calibrate": False}
    models |= default_models("gdp", list(frequencies), frequencies, gdp=True)
    for name, table in config["series"].items():
        table["role"] = propose_role(name)
    config["backtest"]["every"] = "quarter"
    config["target"] = {"series": "gdp", "horizons": [0]}
    config["models"] = models
    rows = jaxnow.backtest(config, data_dir=data, out=out / panel).forecasts
    rmse = ((rows["mean"] - rows["actual"]) ** 2).groupby(rows["model"]).mean() ** 0.5
    own = rows[rows["model"] == "nowcast"]
    rmse["covered"] = own["actual"].between(own["q05"], own["q95"]).mean()
    return rmse.reindex(["nowcast", "pair", "ar", "covered"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds fred/ and non_us/")
    parser.add_argument("--panel", nargs="+", default=PANELS, help="euro-SIZE or fred-COUNT-SEED")
    parser.add_argument("--out", type=Path, help="keep the run folders here")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        out = given.out or Path(scratch)
        rows = {panel: errors(given.data, panel, out) for panel in given.panel}
    table = pd.DataFrame(rows).T
    print(table.round(3).to_string())
    ratio = table["nowcast"] / table["pair"]
    print(f"nowcast / pair: mean {ratio.mean():.3f}, worst {ratio.max():.3f}")


if __name__ == "__main__":
    main()
