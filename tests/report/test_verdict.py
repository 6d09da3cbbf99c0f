import numpy as np
import pandas as pd
import pytest

from jaxnow.evaluate.compare import compare
from jaxnow.evaluate.track_record import extreme_years
from jaxnow.report.verdict import verdicts
from tests.forecasts import long_table


def outcomes(frequency, count, **shocks):
    periods = pd.period_range("2012", periods=count, freq=frequency).astype(str)
    values = pd.Series(np.sin(np.arange(count) * 2.0), periods)
    return values.add(
        pd.Series({k[1:].replace("_", "-"): v for k, v in shocks.items()}), fill_value=0
    )


@pytest.mark.parametrize(
    ("values", "years"),
    [
        (outcomes("Q", 48, _2016Q1=2), []),
        (outcomes("Q", 48, _2020Q2=-10, _2020Q3=9), [2020, 2021]),
        (outcomes("Q", 48, _2014Q1=-10, _2023Q4=10), [2014, 2023]),
        (outcomes("M", 120, _2020_04=-10), [2020]),
        (outcomes("Y", 12, _2020=-10), [2020, 2021]),
        # A level that trends is judged by its changes.
        (outcomes("Q", 48, _2020Q1=-12).cumsum() + 3 * np.arange(48), [2020]),
    ],
)
def test_extreme_years_are_found_from_the_outcomes(values, years):
    assert extreme_years(values) == years


def said(scale, sd=1.0, crisis=False):
    """The model's errors are the benchmark's times `scale`, by month; its bands have this `sd`."""
    table = long_table(["base", "rival"])
    base, rival = (table["model"] == name for name in ("base", "rival"))
    errors = np.random.default_rng(3).normal(size=base.sum())
    table.loc[base, "mean"] = table["actual"][base] + errors
    table.loc[rival, "mean"] = table["actual"][rival] + errors * np.resize(scale, len(errors))
    hit = (table["period"] == "2015Q2") & crisis
    table.loc[hit, "actual"] -= 40
    table.loc[hit & rival, "mean"] -= 40
    table = table.assign(q05=table["mean"] - 1.645 * sd, q95=table["mean"] + 1.645 * sd)
    return " ".join(verdicts(None, compare(table, "base"))["gdp"].sentences())


@pytest.mark.parametrize(
    ("settings", "phrases"),
    [
        (
            (0.5, 0.5),
            ["has beaten", "0.50 of", "ahead from month 1 of the quarter on", "bands hold"],
        ),
        ((1.5, 0.5), ["has done worse than", "ahead at no point", "are too narrow"]),
        (([1, 1, 0.5], 9), ["pulls ahead only in month 3 of the quarter", "are too wide"]),
        (([0.5, 1, 1],), ["ahead only at times, and most in month 1"]),
        ((1.0, 1, True), ["has not beaten", "or 0.1", "extreme year 2015 it was", "or 1.00 of"]),
    ],
)
def test_the_verdict_says_what_the_scores_show(settings, phrases):
    text = said(*settings)
    assert [phrase for phrase in phrases if phrase not in text] == [], text
