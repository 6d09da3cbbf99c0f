"""Learn the default recipe's settings on the world's economies, and score them held out.

    python scripts/learn_recipe.py DATA [--write] [--steps 300] [--out FILE]

DATA/world has a folder for each economy. Only periods up to 2019 are learnt from. The economies are
dealt into four groups, and each is scored with settings that were learnt on the other three. It
runs on a GPU if JAX finds one. `--write` replaces the settings that the package ships.
"""

import argparse
import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit

import jaxnow
from jaxnow.api.learn import Backtests
from jaxnow.data.roles import propose_role

SHIPPED = Path(jaxnow.__file__).parent / "models" / "bridge" / "world.toml"
CREDIT = """\
# The settings of `learnt_bridge`, written by scripts/learn_recipe.py. They were learnt on forecasts
# of quarterly GDP in 28 economies, made from 2004 on, for periods up to 2019.
# Data: The World Bank, Global Economic Monitor; European Commission (DG ECFIN), business and
# consumer surveys.
"""
# Round numbers from which learning begins, so that the shipped settings have no bearing on it.
START = {
    "correlation": {
        "other": 0.05,
        "production": 0.5,
        "sales": 0.35,
        "survey": 0.25,
        "unemployment": -0.2,
        "trade": 0.15,
        "foreign": 0.2,
        "shares": 0.25,
        "prices": 0,
    },
    **{"role_weight": 50, "role_doubt": 8, "blind_weight": 6, "lag_weight": 25},
    **{"index_half_life": 40, "index_calm": 1.5, "shrinkage": 4, "lag_shrinkage": 2},
    **{"crowding": 0.5, "focus": 0.75, "index_scale": 0.9},
    **{"pass_through": 1.5, "relevance": 0.3, "threshold": 2},
    **{"half_life": 30, "calm": 4, "drift": 0.01, "fade": 0.03},
    **{"own_lags": [0, 0], "persistence": [0, 0], "own_penalties": [20, 40]},
    **{"penalty": 150, "index_penalty": 1.5, "large_penalty": 20},
    **{"noise": 1, "recent_share": 0.3, "recent_half_life": 8, "aftershocks": [0.2, 0.1]},
    **{"move_noise": 0.2, "wild_noise": 0.1, "wild": 2, "noise_power": 0.6, "lingering": 0.3},
}
SPANS = {"2012-19": (2012, 2019), "2020-21": (2020, 2021), "2022-25": (2022, 2025)}


def config(folder: Path) -> dict:
    """With the transforms and lags of series.csv, and the roles that `init` gives to the names."""
    series = {
        row.name: {
            "transform": row.transform,
            "scale": 100 if row.transform == "dlog" else 1,
            "lag_days": int(row.lag_days),
            "role": propose_role(row.name),
        }
        for row in pd.read_csv(folder / "series.csv").itertuples()
    }
    return {
        "data": [{"path": str(folder / name)} for name in ("monthly.csv", "quarterly.csv")],
        "series": series,
        "target": {"series": "gdp", "horizons": [-1, 0]},
        "backtest": {"start": "2004-01-31", "end": "2025-07-31"},
        "models": {"nowcast": {"kind": "learnt_bridge", "indicators": "*", "settings": START}},
    }


def autoregression(folder: Path, rows: pd.DataFrame) -> pd.Series:
    """An AR(1)'s forecasts, fitted by least squares on what was out, but for 2020 and 2021."""
    gdp = pd.read_csv(folder / "quarterly.csv", index_col=0)["gdp"]
    growth = 100 * np.log(gdp).diff().dropna()
    quarters, values = pd.PeriodIndex(growth.index, freq="Q"), growth.to_numpy()
    lag = pd.read_csv(folder / "series.csv", index_col=0).loc["gdp", "lag_days"]
    released = quarters.end_time.normalize() + pd.Timedelta(days=int(lag))
    calm = ~np.isin(quarters.year, [2020, 2021])
    forecasts = []
    for origin, period in zip(rows["origin"], rows["period"], strict=True):
        count = released.searchsorted(pd.Timestamp(origin), "right")
        pairs = np.flatnonzero(calm[1:count] & calm[: count - 1])
        slope, constant = np.polyfit(values[pairs], values[pairs + 1], 1)
        value = values[count - 1]
        for _ in range(quarters.get_loc(period) - count + 1):
            value = constant + slope * value
        forecasts.append(value)
    return pd.Series(forecasts, rows.index)


def ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """Each economy's RMSE over the AR(1)'s."""
    year = rows["period"].str[:4].astype(int)
    spans = {name: year.between(*span) for name, span in SPANS.items()}
    squares = rows[["mean", "ar"]].sub(rows["actual"], axis=0) ** 2
    means = {
        name: squares[kept].groupby(rows["study"]).mean()
        for name, kept in ({"calm": ~spans["2020-21"]} | spans).items()
    }
    return pd.DataFrame({name: (one["mean"] / one["ar"]) ** 0.5 for name, one in means.items()})


def coverage(rows: pd.DataFrame) -> pd.DataFrame:
    year, gap = rows["period"].str[:4].astype(int), (rows["pit"] - 0.5).abs()
    return pd.DataFrame(
        {
            name: {f"{band}%": (gap[year.between(*span)] < band / 200).mean() for band in (68, 90)}
            for name, span in SPANS.items()
        }
    )


def harder(tests: Backtests) -> dict[str, Backtests]:
    """The same backtests without roles, with shuffled ones, and on the last 28 quarters alone."""
    role, table = tests.cases.role, tests.cases.table.copy()
    table[:, :-28] = np.nan
    shuffled = np.random.default_rng(0).permutation(np.arange(1, role.max() + 1))
    variants = {
        "no roles": {"role": np.minimum(role, 0)},
        "wrong roles": {"role": np.where(role > 0, shuffled[role - 1], role).astype(role.dtype)},
        "seven years": {"table": table},
    }
    return {
        name: dataclasses.replace(tests, cases=tests.cases._replace(**changed))
        for name, changed in variants.items()
    }


def report(tests: Backtests, learnt, world: Path) -> pd.DataFrame:
    """Print the held-out scores of forecasts from 2012 on, in a quarter's months 2 to 4."""
    rows = tests.rows
    scored = rows["position"].between(2, 4) & (rows["period"] >= "2012")
    groups = rows[scored].groupby("study")
    ar = pd.concat(autoregression(world / code, own) for code, own in groups)
    found = {"held out": learnt.forecasts[scored].assign(ar=ar)}
    for name, variant in harder(tests).items():
        parts = (
            variant.forecasts(settings, scored & (rows["study"] == code))
            for code, settings in learnt.folds.items()
        )
        found[name] = pd.concat(parts).assign(ar=ar)
    print(ratios(found["held out"]).round(3).to_string(), end="\n\n")
    means = {name: np.exp(np.log(ratios(one)).mean()) for name, one in found.items()}
    print(pd.DataFrame(means).T.round(3).to_string(), end="\n\n")
    print(coverage(found["held out"]).round(3).to_string())
    return found["held out"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds world/")
    parser.add_argument("--steps", type=int, default=300, help="of gradient descent")
    parser.add_argument("--write", action="store_true", help="replace the shipped settings")
    parser.add_argument("--out", type=Path, help="a CSV file for the held-out forecasts")
    given = parser.parse_args()
    world = given.data / "world"
    codes = pd.read_csv(world / "index.csv")["code"]
    tests = Backtests.of({code: config(world / code) for code in codes})
    learnt = jaxnow.learn(tests, until="2019-12-31", steps=given.steps)
    forecasts = report(tests, learnt, world)
    if given.out:
        forecasts.to_csv(given.out, index=False)
    if given.write:
        SHIPPED.write_text(f"{CREDIT}\n{tomlkit.dumps(learnt.settings)}")


if __name__ == "__main__":
    main()
