"""A small simulated economy with vintages, for tests that run the verbs."""

import numpy as np
import pandas as pd

MONTHS = pd.period_range("1990-01", "2014-12", freq="M")


def growth(seed=0):
    """Quarterly `gdp`, and monthly `a`, `b` and `c`, which share its factor."""
    rng = np.random.default_rng(seed)
    factor = np.zeros(len(MONTHS))
    for month in range(1, len(MONTHS)):
        factor[month] = 0.6 * factor[month - 1] + rng.normal()
    monthly = pd.DataFrame(
        {
            name: mean + loading * factor + 0.7 * rng.normal(size=len(MONTHS))
            for name, mean, loading in (("a", 0.2, 1.0), ("b", 1.0, 0.7), ("c", -0.5, -0.5))
        },
        MONTHS,
    )
    total = pd.Series(factor, MONTHS).rolling(3).mean().rolling(3).mean().fillna(0)[2::3]
    gdp = 2 + 1.5 * total + 0.6 * rng.normal(size=len(total))
    return gdp.set_axis(gdp.index.asfreq("Q")).rename("gdp"), monthly


def releases(gdp=None, monthly=None):
    """A long table. Months come out after 12 days, `c` after 40, and `gdp` after 35.

    Each value is first printed with noise, and corrected 60 days later.
    """
    default = growth()
    gdp = default[0] if gdp is None else gdp
    monthly = default[1] if monthly is None else monthly
    tables = []
    for name, series in {"gdp": gdp, **dict(monthly.items())}.items():
        series = series.dropna()
        end = series.index.to_timestamp(how="end").normalize()
        first = end + pd.Timedelta(days={"gdp": 35, "c": 40}.get(name, 12))
        noise = 0.05 * np.sin(7.0 * series.index.asi8) * (series.nunique() > 1)
        for vintage, value in ((first, series + noise), (first + pd.Timedelta(days=60), series)):
            columns = {"period": end, "vintage": vintage, "value": value.to_numpy()}
            tables.append(pd.DataFrame(columns).assign(series=name))
    return pd.concat(tables, ignore_index=True)


def config(models, start="2012-01-31", end="2012-04-30", **backtest):
    return {
        "target": {"series": "gdp", "horizons": [-1, 0, 1]},
        "backtest": {"start": start, "end": end, **backtest},
        "extremes": "off",
        "models": models,
    }
