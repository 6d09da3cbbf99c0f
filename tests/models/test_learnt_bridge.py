"""The learnt bridge: its kernel against the engine, its derivatives, and what it learns."""

import tomllib

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.api.learn import Backtests
from jaxnow.kernels import bridge
from jaxnow.kernels.bridge import large_moves
from jaxnow.models import LearntBridge
from jaxnow.models.bridge.learnt import as_arrays, as_table
from tests import economy

pytestmark = pytest.mark.usefixtures("no_report")

MODEL = {"kind": "learnt_bridge", "indicators": ["a", "b", "c"]}
ROLES = {"a": "production", "b": "sales", "c": "unemployment"}


def study(folder, seed=0, roles=ROLES, edit=None, start="2009-01-31", end="2012-12-31", **model):
    """A config on files of its own. GDP comes out late, so that two quarters are often unknown."""
    gdp, monthly = economy.growth(seed)
    if edit:
        edit(gdp, monthly)
    folder.mkdir(exist_ok=True)
    gdp.to_csv(folder / "gdp.csv"), monthly.to_csv(folder / "monthly.csv")
    series = {name: {"lag_days": 40 if name == "c" else 12} for name in monthly}
    return economy.config({"nowcast": MODEL | model}, start, end) | {
        "data": [{"path": str(folder / name)} for name in ("gdp.csv", "monthly.csv")],
        "series": {n: table | {"role": roles.get(n, "other")} for n, table in series.items()}
        | {"gdp": {"lag_days": 65}},
    }


def slump(gdp, monthly):
    monthly.loc["2010-04":"2010-06"] -= 6 * np.array([1, 0.7, -0.5])
    gdp["2010Q2"] -= 10


def forecasts(config, folder):
    rows = jaxnow.backtest(config, out=folder / "run").forecasts
    assert set(rows["status"]) == {"ok"}
    return rows.set_index(["origin", "period"])


@pytest.fixture(scope="module")
def shaken(tmp_path_factory):
    """A backtest through a slump: by the engine, and as the kernel's cases."""
    folder = tmp_path_factory.mktemp("shaken")
    config = study(folder, edit=slump, settings={"half_life": 20})
    return forecasts(config, folder), Backtests.of([config])


def test_the_kernel_equals_the_engines_backtest(shaken):
    engine, tests = shaken
    kernel = tests.forecasts(tests.settings).set_index(["origin", "period"])
    assert tests.settings["half_life"] == 20
    assert set(kernel.index) == set(engine[engine["position"] > 0].index)
    columns = ["mean", "sd", "actual", "position", "pit"]
    np.testing.assert_allclose(
        kernel[columns], engine.loc[kernel.index, columns].astype(float), rtol=1e-3, atol=1e-3
    )


def test_bands_widen_in_a_slump_and_narrow_afterwards(shaken):
    sd = shaken[0].query("position == 4").droplevel("origin")["sd"]
    before, after = sd[:"2010Q1"].median(), sd["2011Q3":].median()
    assert sd["2010Q2"] > 2 * before and after < 1.3 * before


@pytest.mark.slow
def test_the_backtests_gradient_is_that_of_finite_differences(shaken, x64):
    cases = jax.tree.map(lambda a: a[24:32], shaken[1].cases)
    cases = jax.tree.map(lambda a: a.astype(float) if a.dtype.kind == "f" else a, cases)
    flat, settings = jax.flatten_util.ravel_pytree(jax.tree.map(jnp.asarray, as_arrays(as_table())))

    @jax.jit
    @jax.value_and_grad
    def total(values):
        mean, variance = bridge.backtest(settings(values), cases)
        return (mean + jnp.log(variance)).sum()

    steps = 1e-6 * np.diag(np.maximum(np.abs(flat), 0.01))
    numeric = [(total(flat + h)[0] - total(flat - h)[0]) / (2 * h.sum()) for h in steps]
    np.testing.assert_allclose(total(flat)[1], numeric, rtol=1e-4, atol=1e-6)
    idle = {
        name: (np.abs(slope) < 1e-8).sum()
        for name, slope in settings(jnp.array(numeric))._asdict().items()
    }
    # Here six roles are unused, no indicator lacks one, and the target is not set up as growth.
    assert {name: count for name, count in idle.items() if count} == {
        "correlation": 6,
        "blind_weight": 1,
        "fade": 1,
    }


def test_the_paths_slopes_are_those_of_the_large_moves_mean():
    rng = np.random.default_rng(0)
    moves = large_moves.LargeMoves(*rng.normal(size=(2, 2, 4)), *rng.uniform(1, 2, (7, 2)))
    x = 2 * rng.normal(size=(2, 4))
    slopes = jax.grad(lambda x: large_moves.added_mean(moves, x).sum())(x)
    np.testing.assert_allclose(large_moves.added_slopes(moves, x), slopes, rtol=1e-4)


@pytest.mark.parametrize("edit", [None, slump])
def test_the_news_adds_up_and_its_weights_are_those_announced(tmp_path, edit):
    config, out = study(tmp_path, edit=edit), tmp_path / "run"
    config["target"] = {"series": "gdp", "horizons": [0]}
    config["series"]["b"]["lag_days"] = 20  # `ahead` weighs each release as if it came alone
    news = jaxnow.news(config, since="2010-05-11", as_of="2010-05-13", out=out)
    move = news["after"].iloc[0] - news["before"].iloc[0]
    assert set(news["cause"]) == {"release"} and set(news["series"]) == {"a"}
    assert (news["weight"] * news["surprise"]).sum() == pytest.approx(move)
    if edit:
        assert move < -1
    else:
        ahead = jaxnow.ahead(config, "2010-05-11", days=2, out=out)
        announced = ahead.set_index("series").loc[news["series"], "weight"].to_numpy()
        assert announced @ news["surprise"] == pytest.approx(move, abs=0.05, rel=0.2)


def test_the_data_overrule_wrong_roles(tmp_path):
    def rmse(name, roles):
        config = study(tmp_path / name, roles=roles, start="2000-01-31", end="2014-06-30")
        config["backtest"]["every"] = "quarter"
        rows = forecasts(config, tmp_path / name).query("position == 3")
        return np.sqrt(((rows["mean"] - rows["actual"]) ** 2).mean())

    wrong = {"a": "unemployment", "b": "unemployment", "c": "production"}
    assert rmse("wrong", wrong) < 1.05 * rmse("right", ROLES) < 0.7 * economy.growth()[0].std()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"half_lief": 3}, "no setting 'half_lief'.*half_life"),
        ({"half_life": 0}, "`half_life` must be a number between 0 and"),
        ({"own_lags": 0.1}, "`own_lags` must be 2 numbers"),
        ({"correlation": {"surveys": 0.3}}, "no role 'surveys'.*survey"),
        ("world", "must be a table"),
    ],
)
def test_faulty_settings_are_refused(settings, message):
    with pytest.raises(jaxnow.InputError, match=message):
        LearntBridge(settings=settings)


def test_learning_names_what_it_lacks(tmp_path, shaken):
    with pytest.raises(jaxnow.InputError, match="two economies"):
        jaxnow.learn(shaken[1])
    with pytest.raises(jaxnow.InputError, match="learnt_bridge"):
        jaxnow.learn([study(tmp_path) | {"models": {"ar": {"kind": "ar"}}}])
    with pytest.raises(jaxnow.InputError, match="list of configs"):
        jaxnow.learn("de.toml")


@pytest.mark.slow
def test_learning_mends_poor_settings_and_sees_nothing_that_is_held_out(tmp_path):
    poor = {"own_lags": [0.5, 0], "own_penalties": [1e4, 1e4], "noise": 5}
    configs = {
        name: study(tmp_path / name, seed, start="2004-01-31", settings=poor)
        for seed, name in enumerate(["north", "south"])
    }
    tests, options = Backtests.of(configs), {"until": "2010-12-31", "folds": 2, "steps": 60}
    learnt = jaxnow.learn(tests, **options)
    ratios = learnt.scores["rmse"] / learnt.scores["rmse_before"]
    assert ratios.max() < 1 and ratios.mean() < 0.9
    assert learnt.settings["noise"] < 3
    table = tomllib.loads(str(learnt))["models"]["nowcast"]
    assert LearntBridge(**table) == LearntBridge(settings=learnt.settings)

    rows = tests.rows
    unseen = (rows["study"] == "north") | (rows["period"] > "2011")
    spoilt = Backtests(tests.cases, rows.assign(actual=rows["actual"] + 9 * unseen), tests.settings)
    again = jaxnow.learn(spoilt, **options)
    assert again.folds["north"] == learnt.folds["north"] != learnt.folds["south"]
    assert again.folds["south"] != learnt.folds["south"]
    pd.testing.assert_series_equal(again.forecasts["start"], learnt.forecasts["start"])
