"""`jaxnow.fit`, as a researcher with two frames uses it."""

import dataclasses
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import jaxnow
from jaxnow import models
from jaxnow.kernels import factor
from jaxnow.models.registry import kinds, model_class
from tests import economy, factor_peer
from tests.conftest import forget_compiled_code

pytestmark = pytest.mark.usefixtures("no_report")

GDP, MONTHLY = economy.growth()
QUARTER = pd.Period("2012Q2")
PLAIN = {"factors": 1, "floor": 0, "extremes": "off", "tolerance": 1e-9}


def frames(month, quarter="2012Q1"):
    """`b` starts late, and `c` ends a month before the others."""
    monthly = MONTHLY.loc[:month].copy()
    monthly.loc[:"1994-07", "b"] = monthly.loc[month, "c"] = np.nan
    return [monthly, GDP.loc[:quarter].to_frame()]


APRIL, MAY = frames("2012-04"), frames("2012-05")
REVISED = [MAY[0].add(pd.DataFrame({"a": 0.5}, MAY[0].index[-3:-2]), fill_value=0), MAY[1]]


@pytest.fixture(scope="module")
def dfm():
    return jaxnow.fit("dfm", APRIL, target="gdp", **PLAIN)


def mean(fit):
    return fit.forecast().loc[QUARTER, "mean"]


def peer(monthly, quarterly, **options):
    return DynamicFactorMQ(monthly, endog_quarterly=quarterly, factor_orders=2, **options)


def peer_news(results, newer):
    later = results.apply(newer[0], endog_quarterly=newer[1])
    return later.news(results, impact_date="2012-06", impacted_variable="gdp")


def assert_same_news(ours, theirs, tolerance):
    found = ours.query("cause == 'release'").set_index(["period", "series"]).sort_index()
    expected = theirs.details_by_update.reset_index()
    expected = expected.sort_values(["update date", "updated variable"])
    assert len(found) == len(expected) == 3
    names = {"expected": "forecast (prev)", "weight": "weight", "impact": "impact"}
    np.testing.assert_allclose(found[list(names)], expected[list(names.values())], atol=tolerance)


def test_it_gives_the_configs_numbers_and_writes_nothing(dfm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    again = jaxnow.fit(models.DynamicFactors(**PLAIN), APRIL, target="gdp")
    again.update(MAY).news(again)
    assert again.summary() and again.plot().axes and not list(tmp_path.iterdir())
    config = {
        "data": [{"name": name, "lag_days": 0, "believe": True} for name in "mq"],
        "target": {"series": "gdp"},
        "models": {"dfm": {"kind": "dfm", "indicators": "*", **PLAIN}},
    }
    run = jaxnow.nowcast(config, data=dict(zip("mq", APRIL, strict=True)))
    for table in (dfm.forecast(), again.forecast()):
        assert (
            table.index.astype(str).tolist()
            == run.latest["period"].tolist()
            == ["2012Q2", "2012Q3"]
        )
        np.testing.assert_allclose(table, run.latest[table.columns], rtol=1e-9)
    np.testing.assert_allclose(dfm.loadings, run.estimates("dfm")["loadings"])


def test_an_update_filters_the_whole_new_data_with_the_old_parameters(dfm):
    """statsmodels' filter is given our parameters and our standardisation."""
    session = dfm._session
    (answer,) = session.results["dfm"].answers
    stored = session.store.get(answer.fit_id)
    parameters = factor.Parameters(*(stored[f"posterior/{i}"] for i in range(5)))
    ninth = np.array([1, 1, 1, 1 / 9])  # its weights for a quarter sum to 9, and ours to 1
    parameters = parameters._replace(
        loadings=parameters.loadings * ninth[:, None], variance=parameters.variance * ninth**2
    )
    labels = answer.task.labels
    centre, spread = (pd.Series(part, labels.names) for part in labels.units)
    model = peer(*APRIL, factors=["f0"], standardize=(centre, spread))
    vector = factor_peer.peer_parameters(model, parameters, np.ones((4, 1), bool))
    results = model.smooth(vector)
    shifted = [REVISED[0] + 1, frames("2012-05")[1] * 1.2]  # no base may be inferred from this
    for newer in (MAY, REVISED, shifted):
        later = dfm.update(newer)
        expected = results.apply(newer[0], endog_quarterly=newer[1])
        found = expected.get_prediction("2012-06", information_set="smoothed")
        assert mean(later) == pytest.approx(found.predicted_mean.loc["2012-06", "gdp"], abs=1e-6)
        assert later.params.keys() == dfm.params.keys()
        pd.testing.assert_frame_equal(later.loadings, dfm.loadings)
    assert_same_news(dfm.update(MAY).news(dfm), peer_news(results, MAY), 1e-6)


@pytest.mark.slow
def test_forecast_and_news_agree_with_statsmodels_own_fit(dfm):
    model, ours, news = peer(*APRIL), dfm.forecast(), dfm.update(MAY).news(dfm)
    em = model.fit(disp=False)
    peak = model.fit(em.params, method="lbfgs", maxiter=300, disp=False)
    for results, tolerance in ((peak, 0.005 * GDP.std()), (em, 0.03 * GDP.std())):
        theirs = results.get_prediction("2012-06", "2012-09")
        np.testing.assert_allclose(ours["mean"], theirs.predicted_mean["gdp"][::3], atol=tolerance)
        np.testing.assert_allclose(ours["sd"], theirs.se_mean["gdp"][::3], atol=tolerance)
        impacts = peer_news(results, MAY).details_by_update.groupby("updated variable")["impact"]
        np.testing.assert_allclose(
            news.groupby("series")["impact"].sum(), impacts.sum(), atol=tolerance
        )
    assert_same_news(news, peer_news(peak, MAY), 0.005 * GDP.std())


def test_the_news_sums_to_the_move(dfm):
    later = dfm.update(REVISED)
    news = later.news(dfm, period="2012Q2")
    assert news["impact"].sum() == pytest.approx(mean(later) - mean(dfm))
    assert news.query("cause != 'release'")[["cause", "series", "period"]].to_numpy().tolist() == [
        ["revision", "a", "2012-03"]
    ]
    assert dfm.update(APRIL).news(dfm).empty
    published = later.update(frames("2012-07", QUARTER))
    assert published.news(later, QUARTER)["impact"].sum() == pytest.approx(
        GDP[QUARTER] - mean(later)
    )
    anew = jaxnow.fit("dfm", MAY, target="gdp", **PLAIN)
    news = anew.news(dfm)
    assert "refit" in set(news["cause"])
    assert news["impact"].sum() == pytest.approx(mean(anew) - mean(dfm))


@pytest.mark.parametrize("how", ["start", pytest.param("end", marks=pytest.mark.slow)])
def test_any_index_of_dates_gives_the_same_forecast(dfm, how):
    monthly, quarterly = (frame.to_timestamp(how=how) for frame in APRIL)
    last_months = APRIL[1].set_axis(APRIL[1].index.asfreq("M", how))
    for data in (
        [quarterly, monthly.iloc[::-1, ::-1]],
        {"m": monthly.reset_index(), "gdp": quarterly["gdp"].rename(None)},
        [monthly.tz_localize("Europe/Berlin"), quarterly.astype("Float64")],
        APRIL[0].join(last_months),
    ):
        found = jaxnow.fit("dfm", data, target="gdp", **PLAIN).forecast()
        pd.testing.assert_frame_equal(found, dfm.forecast())


def spoilt(value):
    return APRIL[0].astype(object).assign(b=lambda t: t["b"].mask(t.index == "2001-02", value))


@pytest.mark.parametrize(
    ("monthly", "message"),
    [
        (spoilt("n/a"), "'b' holds 'n/a' at 2001-02"),
        (spoilt(np.inf), "'b' holds 'inf' at 2001-02"),
        (APRIL[0].assign(b=np.nan), "'b' has no values"),
        (APRIL[0].rename(columns={"b": "a"}), "Two columns are named 'a'"),
        (APRIL[0].rename(columns={"b": "gdp"}), "Two columns are named 'gdp'"),
        (pd.concat([APRIL[0], APRIL[0].tail(1)]), "'a' has two values for 2012-04"),
        (APRIL[0].reset_index(drop=True), "'a' has no dates"),
        (APRIL[0].to_numpy(), "ndarray"),
    ],
)
def test_a_bad_frame_is_refused_by_its_column(monthly, message):
    with pytest.raises(jaxnow.InputError, match=message):
        jaxnow.fit("dfm", [monthly, APRIL[1]], target="gdp")


def test_other_mistakes_name_the_remedy(dfm):
    for call, message in (
        (lambda: jaxnow.fit("dfm", APRIL, target="GDP"), "no column 'GDP'. Did you mean 'gdp'"),
        (lambda: jaxnow.fit("dfm", APRIL, "gdp", factor=1), "Did you mean 'factors'"),
        (lambda: jaxnow.fit("dfm", APRIL, "gdp", indicators=["A"]), "no column 'A'. Did you mean"),
        (lambda: jaxnow.fit("dfmq", APRIL, "gdp"), "Did you mean 'dfm'"),
        (lambda: jaxnow.fit("ar", GDP[:5]), "^ar: .*'gdp' is too short"),
        (lambda: dfm.update(MAY[:1]), "no column 'gdp'"),
        (lambda: dfm.update([MAY[0].drop(columns="b"), MAY[1]]), "no column 'b'"),
        (lambda: dfm.update([MAY[0].tail(9), MAY[1]]), "'a' starts in 2011-09 now"),
        (lambda: dfm.news(dfm.update(MAY)), "Turn the two round"),
        (lambda: dfm.forecast("2012-06"), "like 2012Q2"),
        (lambda: dfm.forecast(0), "published through 2012Q1"),
        (lambda: dfm.plot("factor"), "Did you mean 'factors'"),
        (dfm.impulse_responses, "Fit a VAR"),
    ):
        with pytest.raises(jaxnow.InputError, match=message):
            call()
    assert not hasattr(dfm, "lag_weights")


def test_no_unpublished_period_is_skipped():
    table = jaxnow.fit("mean", frames("2012-04", "2010Q4"), target="gdp").forecast()
    assert table.index.equals(pd.period_range("2011Q1", "2012Q3", freq="Q"))
    assert len(jaxnow.fit("mean", GDP).forecast(7)) == 7


def test_a_users_text_stays_text_in_a_notebook():
    fit = jaxnow.fit("mean", GDP.rename("<script>$x"))
    for page in (fit._repr_html_(), fit.summary()._repr_html_()):
        assert "<script>" not in page and "&lt;script&gt;" in page
    assert fit.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_fitted_values_are_those_of_least_squares():
    fit = jaxnow.fit("ar", GDP, extremes="off")
    expected = AutoReg(GDP, 2).fit()
    pd.testing.assert_series_equal(fit.residuals, expected.resid, check_names=False, atol=1e-6)
    data = frames("2012-05")
    settings = {"weights": "unrestricted", "lags": 2, "ar_lags": 0, "extremes": "off"}
    fit = jaxnow.fit("midas", data, "gdp", indicators="a", **settings)
    months = fit.fitted.index.asfreq("M", "start")
    x = np.column_stack([np.ones(len(months)), MONTHLY["a"][months], MONTHLY["a"][months + 1]])
    np.testing.assert_allclose(
        fit.fitted, x @ np.linalg.lstsq(x, GDP[fit.fitted.index])[0], atol=1e-4
    )


@pytest.mark.parametrize("kind", kinds())
def test_every_setting_is_documented(kind):
    cls = model_class(kind)
    told = re.findall(r"^\s+(\w+): ", cls.__doc__ + models.Model.__doc__, re.MULTILINE)
    assert set(told) == {field.name for field in dataclasses.fields(cls)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=pytest.mark.xdist_group(k)) for k in kinds() if k != "external"]
)
def test_every_estimated_kind(kind):
    spec = Path(__file__).parents[1] / "models" / "contract" / f"{kind}.toml"
    tables = tomllib.loads(spec.read_text())["models"]
    table = [table for table in tables.values() if table["kind"] == kind][-1]
    if "members" in table:
        table["members"] = {name: tables[name] for name in table["members"]}
    fit = jaxnow.fit(table, MAY, target="gdp")
    forecast = fit.forecast()
    assert forecast.index[0] == QUARTER and np.isfinite(forecast).all().all()
    assert fit.params and all(isinstance(one, pd.DataFrame) for one in fit.params.values())
    assert len(fit.fitted) >= 12 and fit.fitted.index[-1] == QUARTER - 1
    actual = GDP[fit.fitted.index]
    np.testing.assert_allclose(fit.fitted + fit.residuals, actual)
    # Values in the wrong units would explain nothing. The yardsticks need not explain anything.
    most = 1.3 if kind in ("mean", "random_walk") else 0.95
    assert 0.1 < np.sqrt((fit.residuals**2).mean()) / actual.std() < most
    assert "gdp" in fit.summary() and all(fit.plot(name).axes for name in list(fit.params)[:3])

    later = fit.update([frames("2012-06")[0].add(0.2 * REVISED[0].tail(4), fill_value=0), MAY[1]])
    news = later.news(fit)
    assert news["impact"].sum() == pytest.approx(mean(later) - mean(fit), abs=1e-9)
    assert "refit" not in set(news["cause"])
    assert all(later.params[name].equals(one) for name, one in fit.params.items())
    forget_compiled_code()
