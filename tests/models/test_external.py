import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxnow
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.errors import InputError
from tests import economy
from tests.engine.echo import Echo

pytestmark = pytest.mark.usefixtures("no_report")

RELEASES = economy.releases()
FILE = {"kind": "external", "path": "file.csv"}


def nowcast(folder, text, as_of="2012-02-29", models=None, **keys):
    (folder / "file.csv").write_text(text)
    config = economy.config({"file": FILE | keys} | (models or {}))
    run = jaxnow.nowcast(config, as_of, data=RELEASES, out=folder / "run", data_dir=folder)
    return run, run.latest.set_index(["model", "period"])


def published(folder, series, tables, data=None, **keys):
    config = {**tables, "series": {"gdp": series}, "target": {"series": "gdp"}}
    config["models"] = {"file": FILE | keys}
    plan = Study.open(config, data=data, data_dir=folder).plan
    found = plan.published(plan.models["file"])
    return lambda period, day: found.latest("gdp", calendar.parse(period)[1], calendar.to_day(day))


def test_the_latest_published_forecast_stands_and_a_point_joins_a_pool(tmp_path):
    text = """published,period,value,sd
2012-01-10,2012Q1,1.0,
2012-02-29,2012Q1,2.0,0.5
2012-03-01,2012Q1,1e6,
2012-02-01,2012Q2,3.0,
"""
    models = {"own": Echo(), "pool": {"kind": "pool", "members": ["file", "own"]}}
    run, rows = nowcast(tmp_path, text, models=models)
    np.testing.assert_allclose(rows.loc["file"][["mean", "sd"]], [[2, 0.5], [3, 0]])
    own = rows.loc["own", "mean"]
    np.testing.assert_allclose(rows.loc["pool", "mean"], (own + np.array([2, 3])) / 2)
    assert {(row["model"], row["reason"]) for row in run.info["left_out"]} == {
        ("file", "left out: too few past errors"),
    }
    earlier, rows = nowcast(tmp_path, text + "2012-02-02,2012Q2,4,\n", "2012-01-09")
    assert set(rows["status"]) == {"failed: no forecast of this period had been published"}
    assert earlier.info["data"]["models.file"] != run.info["data"]["models.file"]


@pytest.mark.parametrize("shock", [0, 50])
def test_a_point_gets_a_density_from_its_past_errors_at_the_same_position(tmp_path, shock):
    first = RELEASES.query("series == 'gdp'").drop_duplicates("period").set_index("period")["value"]
    first = first["2007":"2012-03"]
    errors = np.random.default_rng(0).normal(size=len(first))
    errors[3] += shock
    lines = ["published,period,value"]
    for (end, value), error in zip(first.items(), errors, strict=True):
        lines += [f"{(end - pd.Timedelta(days=45)).date()},{end.date()},{value + error}"]
        lines += [f"{end.date()},{end.date()},{value}"]  # perfect, but a month too late
    extremes = "learn" if shock else "off"
    _, rows = nowcast(tmp_path, "\n".join(lines), discount=1.0, extremes=extremes)
    known = np.delete(errors[:-1], [3] if shock else [])
    law = stats.t(5 if shock else 20, first.iloc[-1] + errors[-1], np.sqrt(np.mean(known**2)))
    np.testing.assert_allclose(
        rows.loc[("file", "2012Q1"), ["q05", "q50"]].tolist(), law.ppf([0.05, 0.5])
    )


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("YEAR,QUARTER,dx2,dx3\n2012,1,8,#N/A\n", {}, 100 * np.log(1.08)),
        ("YEAR,QUARTER,X1,X2,XA\n2012,1,100,102,5\n", {}, 400 * np.log(1.02)),
        ("Date,2011Q4,2012Q1\n2012-02-29,,2\n", {"units": "pct"}, 400 * np.log(1.02)),
        (",NOW\n2012-01-01,2.5\n", {"lag_days": -31}, 2.5),
        ("origin,series,period,mean\n2012-02,gdp,2012Q1,4\n2012-01,x,2012-01,9\n", {}, 4),
    ],
)
def test_layouts_units_and_dates(text, keys, expected, tmp_path):
    (tmp_path / "file.csv").write_text(text)
    level = (100 + economy.growth()[0].cumsum()).to_frame()
    said = published(tmp_path, {"transform": "dlog", "scale": 400}, {}, level, **keys)
    assert said("2012Q1", "2012-02-28") is None
    assert said("2012Q1", "2012-02-29") == pytest.approx((expected, 0))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {"path": "fiel.csv"}, "is not a file. Did you mean 'file.csv'"),
        ("", {}, "layout is unknown"),
        (",NOW\n2012-01-01,2.5\n", {}, "does not say when .* `lag_days`"),
        ("published,period,value\n2012-01-05,2012-01,2\n", {}, "monthly, but the target is quart"),
        ("published,period,value\n2012-01-05,2012Q1,high\n", {}, "'high' is not a number"),
        ("published,period,value\nsoon,2012Q1,1\n", {}, "'soon' is not a period"),
        ("published,period,value,sd\n2012-01-05,2012Q1,1,-1\n", {}, "negative"),
        ("published,period,value\n2012-01-05,2012Q1,1\n2012-01-05,2012Q1,2\n", {}, "two forecasts"),
        ("published,period,guess\n2012-01-05,2012Q1,1\n", {}, "no column 'value'"),
        ("published,period,value\n2012-01-05,2012Q1,\n", {}, "no forecast of gdp"),
        ("published,period,value\n2012-01-05,2012Q1,1\n", {"units": "saar"}, "cannot be turned"),
    ],
)
def test_bad_files_are_refused_by_name(text, keys, message, tmp_path):
    with pytest.raises(InputError, match=rf"(?s)\[models.file\].*{message}"):
        nowcast(tmp_path, text, **keys)


@pytest.mark.parametrize(
    ("keys", "period", "day", "annualised"),
    [
        ({"path": "spf_medianGrowth.xlsx", "sheet": "RGDP"}, "1969Q1", "1968-11-30", 1.7096),
        ({"path": "spf_meanGrowth.xlsx", "sheet": "RGDP"}, "2026Q1", "2026-03-06", 2.538),
        ({"path": "spf_Median_RGDP_Level.xlsx"}, "1969Q1", "1968-11-30", 1.7096),
        (
            {"path": "GDPNOW_final.csv", "lag_days": 28, "units": "saar"},
            "2011Q3",
            "2011-10-28",
            3.2445,
        ),
        (
            {"path": "nyfed_Staff-Nowcast.xlsx", "sheet": "Forecasts By Quarter", "units": "saar"},
            "2023Q1",
            "2022-12-02",
            1.79,
        ),
    ],
)
def test_the_published_files(keys, period, day, annualised, data_dir):
    series = {"column": "GDPC1", "transform": "saar", "scale": 100}
    tables = {"data": {"path": "../series/GDPC1.csv"}}
    said = published(data_dir / "benchmarks", series, tables, **keys)
    assert said(period, day)[0] == pytest.approx(annualised, abs=1e-3)
    eve = str(np.datetime64(day) - np.timedelta64(1, "D"))
    assert said(period, eve) != said(period, day)


def test_a_last_nowcast_counts_from_the_eve_of_the_release(tmp_path):
    (tmp_path / "file.csv").write_text(",NOW\n2012-01-01,2.5\n")
    said = published(tmp_path, {}, {}, RELEASES, before_release=True)
    assert said("2012Q1", "2012-05-03") is None and said("2012Q1", "2012-05-04") == (2.5, 0)
