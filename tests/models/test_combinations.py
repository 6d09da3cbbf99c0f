"""`pool`, `synthesis` and `dlm`, through the verbs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import jaxnow
from jaxnow.data.periods import to_day
from jaxnow.models.panel import MemberForecast
from tests import economy
from tests.engine.echo import Echo

pytestmark = pytest.mark.usefixtures("no_report")

CONFIGS = Path(__file__).parents[2] / "configs"
MEMBERS = {"a": Echo(indicators=("a",), shift=1.8), "b": Echo(indicators=("b",), shift=1.0, sd=9.0)}
CHAIN = {"kind": "synthesis", "history": 48, "draws": 500, "warmup": 200, "thin": 2}


def nowcast(models, out, data=None, **top):
    config = economy.config(models) | {"target": {"series": "gdp", "horizons": [0]}} | top
    data = economy.releases() if data is None else data
    run = jaxnow.nowcast(config, "2012-02-29", data=data, out=out)
    return run, run.forecasts.set_index("model")


def weights(run, model):
    table = run.table("weights")
    return table[table["model"] == model].set_index("member")["weight"]


def shocked():
    gdp, monthly = economy.growth()
    gdp[["2009Q2", "2009Q3"]] += np.array([-20, 15]) * gdp.std()
    return economy.releases(gdp, monthly)


def test_pools_follow_from_their_members_rows(tmp_path):
    pool = {"kind": "pool", "members": ["a", "b"], "history": 8}
    pools = {
        "equal": pool,
        "mse": pool | {"weights": "inverse_mse"},
        "narrowed": pool | {"members": "b", "calibrate": True},
    }
    config = economy.config(MEMBERS | pools, "2010-02-28", "2012-02-29")
    run = jaxnow.backtest(config, data=economy.releases(), out=tmp_path)
    rows = run.forecasts.query("position == 2")
    mean, sd, score, actual = (
        rows.pivot(index="period", columns="model", values=name)
        for name in ("mean", "sd", "log_score", "actual")
    )
    expected = special.logsumexp(score[["a", "b"]], 1) - np.log(2)
    np.testing.assert_allclose(score["equal"], expected)
    errors = (mean - actual)[["a", "b"]].iloc[:-1]
    precision = 1 / (errors**2).sum()
    found = run.table("weights").query("origin == '2012-02-29' and period == '2012Q1'")
    np.testing.assert_allclose(found.query("model == 'mse'")["weight"], precision / precision.sum())
    assert mean["mse"].iloc[-1] == pytest.approx(
        mean.iloc[-1][["a", "b"]] @ precision / precision.sum()
    )
    factor = (errors["b"].abs().sum() / (9 * np.sqrt(2 / np.pi)) + 4) / 12
    assert sd["narrowed"].iloc[-1] == pytest.approx(9 * factor, rel=1e-4)


def test_members_that_fail_or_start_late_are_handled_on_record(tmp_path):
    members = MEMBERS | {
        "failed": Echo(absent=(to_day("2012-02-01"), to_day("2012-03-01"))),
        "late": Echo(absent=(0, to_day("2011-01-01"))),
    }
    pool = {"kind": "pool", "members": list(members), "weights": "log_score", "history": 8}
    models = members | {"pool": pool, "orphan": pool | {"members": "failed"}}
    config = economy.config(models, "2012-02-29", "2012-03-31")
    run = jaxnow.backtest(config, data=economy.releases(), out=tmp_path)
    now = "origin <= '2012-02-29' and period == '2012Q1'"
    status = run.forecasts.query(now).set_index("model")["status"]
    assert (
        status["pool"] == "ok" and status["orphan"] == "failed: none of its members gave a density"
    )
    found = run.table("weights").query(now).set_index("member")["weight"]
    assert found["failed"] == 0 and found["b"] < 0.01 and found.sum() == pytest.approx(1)
    reasons = run.table("left_out").query("origin == '2012-02-29'").set_index("series")["reason"]
    assert reasons.to_dict() == {
        "failed": "left out: it gave no density",
        "late": "masked: its record has gaps or starts late",
    }


@pytest.mark.slow
def test_synthesis_learns_a_bias_and_which_member_matters(tmp_path):
    members = {
        "good": Echo(indicators=("a",), shift=3.8, sd=0.3),
        "noise": Echo(indicators=("c",), shift=2.5, sd=0.3),
    }
    gdp, monthly = economy.growth()
    gdp[:] = 2 + monthly["a"].to_numpy()[::3] + 0.2 * np.sin(np.arange(len(gdp)) ** 2)
    monthly["c"] = np.random.default_rng(1).normal(size=len(monthly)) - 0.5
    models = members | {"all": CHAIN | {"members": list(members), "prior_sd": 1.0}}
    models["stubborn"] = models["all"] | {"prior_variance": 4.0, "prior_dof": 1e4}
    models["open"] = models["stubborn"] | {"prior_dof": 1.0}
    run, rows = nowcast(models, tmp_path, economy.releases(gdp, monthly))
    np.testing.assert_allclose(weights(run, "all"), [1, 0], atol=0.12)
    assert rows.loc["all", "mean"] == pytest.approx(gdp["2012Q1"], abs=0.35)
    assert rows.loc["all", "sd"] < 0.5
    assert rows.loc["stubborn", "sd"] > 1.9 * gdp[:"2011"].std() > 3 * rows.loc["open", "sd"]
    tables = run.estimates("all")
    last = tables["coefficients"].loc["2011Q4"]
    rebuilt = last["(constant)"] + last[list(members)] @ rows.loc[list(members), "mean"]
    assert rebuilt == pytest.approx(rows.loc["all", "mean"], abs=0.05)
    assert list(tables["paired_r2"]) == ["good & noise"] and len(tables["paired_r2"]) == 48
    np.testing.assert_allclose(tables["complete_r2"]["good"], tables["paired_r2"]["good & noise"])


@pytest.mark.slow
def test_mixture_members_and_their_student_t_stand_ins_agree_on_the_mean(tmp_path):
    pool = {"kind": "pool", "members": ["a", "own"]}
    models = MEMBERS | {"own": Echo(), "mixed": pool}
    chain = CHAIN | {"members": ["mixed", "own"], "draws": 2000}
    run, rows = nowcast(models | {"exact": chain, "t": chain | {"agents": "student_t"}}, tmp_path)
    assert 0 < np.abs(weights(run, "exact") - weights(run, "t")).max() < 0.1
    np.testing.assert_allclose(*rows.loc[["exact", "t"], ["mean", "sd"]].to_numpy(), rtol=0.1)


@pytest.mark.parametrize(
    "table",
    [
        {"kind": "dlm", "indicators": ["a"], "ar_lags": 1},
        {"kind": "pool", "members": ["a", "b"], "weights": "inverse_mse", "calibrate": True},
        pytest.param(CHAIN | {"members": ["a", "b"]}, marks=pytest.mark.slow),
    ],
    ids=lambda table: table["kind"],
)
@pytest.mark.slow
def test_learnt_extremes_leave_the_fit_near_the_clean_one(table, tmp_path):
    def fit(name, data, extremes):
        members = {"a": MEMBERS["a"], "b": Echo(indicators=("c",), shift=2.5, sd=2.0)}
        run, rows = nowcast(members | {"it": table}, tmp_path / name, data, extremes=extremes)
        if table["kind"] == "dlm":
            return run.estimates("it")["coefficients"].iloc[-1], rows.loc["it", "sd"]
        return weights(run, "it"), rows.loc["it", "sd"]

    clean, clean_sd = fit("clean", None, "learn")
    learnt, learnt_sd = fit("learnt", shocked(), "learn")
    plain, _ = fit("plain", shocked(), "off")
    assert np.abs(learnt - clean).max() < min(0.1, np.abs(plain - clean).max() / 2)
    assert learnt_sd < 1.5 * clean_sd


def test_leads_cap_the_months_that_a_projection_sees(tmp_path):
    models = {
        f"lead{n}": {"kind": "dlm", "indicators": ["a"], "ar_lags": 1, "leads": n} for n in (0, 1)
    }
    gdp, monthly = economy.growth()
    _, before = nowcast(models, tmp_path / "before")
    monthly.loc["2012-01", "a"] += 3
    _, after = nowcast(models, tmp_path / "after", economy.releases(gdp, monthly))
    moved = after["mean"] - before["mean"]
    assert abs(moved["lead0"]) < 0.02 and moved["lead1"] > 0.5


def test_a_daily_indicator_enters_through_a_lag_polynomial(tmp_path):
    days = pd.bdate_range("1995-01-01", "2012-02-28")
    daily = pd.Series(np.random.default_rng(0).normal(size=len(days)), days, name="d")
    gdp = 8 * daily.groupby(days.to_period("Q")).mean().shift().dropna().rename("gdp")
    models = {"it": {"kind": "dlm", "indicators": ["d"], "leads": 0}}
    run, rows = nowcast(models, tmp_path, {"gdp": gdp.iloc[:-1], "d": daily})
    assert list(run.estimates("it")["coefficients"])[1:] == [f"d[degree {n}]" for n in range(3)]
    assert rows.loc["it", "mean"] == pytest.approx(gdp.iloc[-1], abs=0.4)
    assert rows.loc["it", "sd"] < 0.4 * gdp.std()


def test_a_member_forecasts_width_and_the_smoothing_of_bare_draws():
    said = MemberForecast(*np.array([[0.3, 0.7], [-1, 2], [0.5, 2], [np.inf, 4]]))

    def pdf(x):
        return 0.3 * stats.norm.pdf(x, -1, 0.5) + 0.7 * stats.t.pdf(x, 4, 2, 2)

    expected = integrate.quad(lambda x: abs(x - said.mean) * pdf(x), -np.inf, np.inf)[0]
    assert said.mean_distance == pytest.approx(expected, rel=1e-4)
    draws = stats.norm.ppf(np.linspace(0.005, 0.995, 100))
    smooth = MemberForecast.of((np.full(100, 0.01), draws, np.zeros(100), np.full(100, np.inf)))
    assert smooth.sd == pytest.approx(draws.std())
    assert smooth.log_score(0.5) == pytest.approx(stats.norm.logpdf(0.5), abs=0.02)


@pytest.mark.slow
def test_the_papers_mean_squared_errors(data_dir, tmp_path):
    config = CONFIGS / "synthesis.toml"
    run = jaxnow.backtest(config, data_dir=data_dir, out=tmp_path, models="synthesis_*")
    scores = run.scores.set_index("model").loc[["ar3", "synthesis_lead0", "synthesis_lead2"]]
    assert (scores["n"] == 100).all()
    np.testing.assert_allclose(scores["rmse"] ** 2, [0.3071, 0.2682, 0.2299], rtol=0.07)
