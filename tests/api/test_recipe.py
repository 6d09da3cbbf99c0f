import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxnow
from jaxnow.api.config.models import build_models
from jaxnow.api.config.recipe import default_models
from jaxnow.api.config.schema import load_config
from jaxnow.api.study import Study
from jaxnow.data.roles import propose_role
from jaxnow.engine.identity import program_id
from tests import economy

US_GDP = Path(__file__).parents[2] / "configs" / "us_gdp.toml"


def test_the_us_config_follows_the_recipe():
    config = tomllib.loads(US_GDP.read_text())
    indicators = sorted(set(config["series"]) - {"gdp"})
    frequencies = dict.fromkeys(indicators, "M") | {"gdp": "Q"}
    assert config["models"] == default_models("gdp", indicators, frequencies, gdp=True)
    roles = {name: config["series"][name].get("role", "other") for name in indicators}
    assert roles == {name: propose_role(name) for name in indicators}
    assert config["extremes"] == "learn"


@pytest.mark.parametrize("target", ["M", "Q", "A"])
@pytest.mark.parametrize("count", [0, 1, 200])
def test_the_members_are_joint_models_of_all_indicators_with_one_program(target, count):
    frequencies = {f"x{index}": "DWMMMQ"[index % 6] for index in range(count)}
    tables = default_models("y", list(frequencies), frequencies | {"y": target})
    assert tables == default_models(["y"], list(frequencies)[::-1], frequencies | {"y": target})
    models = build_models(load_config({"target": {"series": "y"}, "models": tables}))
    members = [models[name] for name in models["nowcast"].members]
    assert list(models)[-1] == "nowcast" and len(set(map(program_id, members))) == 1
    assert all(m.as_joint() and set(m.indicators) == set(frequencies) for m in members)


@pytest.mark.parametrize(
    ("name", "yearly", "kind"),
    [("gdp", False, "learnt_bridge"), ("gdp", True, "pool"), ("investment", False, "pool")],
)
def test_init_gives_the_learnt_bridge_to_gdp_growth_alone(name, yearly, kind):
    gdp, monthly = economy.growth()
    level = 100 * np.exp(gdp.cumsum() / 400)
    target = 100 * level.pct_change(4).dropna() if yearly else level
    monthly.columns = ["industrial production", "x1", "pmi"]
    text = jaxnow.init([target.rename(name), monthly], name)
    config = tomllib.loads(text)
    assert config["models"]["nowcast"]["kind"] == kind
    assert "temper" not in text and "focus =" not in text
    roles = [config["series"][one].get("role") for one in (*monthly, name)]
    assert roles == ["production", None, "survey", None]


@pytest.mark.parametrize(
    ("count", "preset", "keys"),
    [
        (11, "broad", {"penalty": 38, "half_life": 12, "temper": True, "focus": 0.3}),
        (3, "broad", {"penalty": 12, "half_life": 12, "temper": True, "focus": 0.3, "lags": 1}),
        (11, "focused", {"penalty": 19, "half_life": 7.5, "temper": True, "focus": 0.8, "lags": 1}),
        (0, "focused", {"ar_lags": 3, "half_life": 7.5, "drift": 0.1}),
    ],
)
def test_a_preset_is_its_keys_spelt_out(count, preset, keys):
    gdp, monthly = economy.growth()
    monthly = monthly.assign(**{f"x{i}": monthly["a"].shift(i) for i in range(1, 9)})
    plain = {"kind": "bridge", "indicators": list(monthly)[:count]}
    models = {"short": plain | {"preset": preset}, "long": plain | keys}
    models |= {f"{name}_own": table | {"half_life": 3} for name, table in models.items()}
    study = Study.open(economy.config(models), data=[gdp, monthly])
    jobs = (study.plan.job(name, study.origin("2012-02-29")) for name in models)
    short, long, short_own, long_own = (
        [leaf.tobytes() for leaf in jax.tree.leaves(job.prepare()[0].sample)] for job in jobs
    )
    assert short == long != short_own == long_own


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_the_recipe_beats_the_autoregression_with_honest_bands(tmp_path):
    models = default_models("gdp", ["a", "b"], {"gdp": "Q", "a": "M", "b": "M"})
    config = economy.config(models, "2005-03-31", "2014-12-31", every="quarter")
    config |= {"extremes": "learn", "target": {"series": "gdp", "horizons": [0]}}
    run = jaxnow.backtest(config, data=economy.releases(), out=tmp_path)
    crps = run.forecasts.groupby("model")["crps"].mean()
    assert crps["nowcast"] < min(0.7 * crps["ar"], 1.05 * crps[["broad", "focused"]].mean())
    assert np.abs(run.forecasts.query("model == 'nowcast'")["pit"] - 0.5).lt(0.45).mean() > 0.8
    means = run.forecasts.pivot(index="origin", columns="model", values="mean")
    np.testing.assert_allclose(means["nowcast"], (means["broad"] + means["focused"]) / 2)


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    ("gdp", "limits"),
    [(True, [1.21, 1.15, 2.45, 2.2]), (False, [1.26, 1.17, 3.0, 2.05])],
    ids=["the learnt bridge", "the two bridges"],
)
def test_the_us_nowcast_meets_its_aims_in_real_time(data_dir, tmp_path, gdp, limits):
    config = tomllib.loads(US_GDP.read_text())
    config["models"] = default_models("gdp", list(config["series"]), {"gdp": "Q"}, gdp)
    run = jaxnow.backtest(config, data_dir=data_dir, out=tmp_path, models="nowcast")
    rows = run.forecasts.query("model == 'nowcast'").dropna(subset="actual")

    def rmse(position, first, last):
        part = rows[(rows["position"] == position) & rows["period"].between(first, last)]
        return ((part["mean"] - part["actual"]) ** 2).mean() ** 0.5

    assert rmse(2, "2000Q1", "2019Q4") <= limits[0] and rmse(4, "2000Q1", "2019Q4") <= limits[1]
    assert rmse(4, "2020Q1", "2021Q4") <= limits[2] and rmse(4, "2022Q1", "2025Q2") <= limits[3]
    assert 0.84 <= rows["actual"].between(rows["q05"], rows["q95"]).mean() <= 0.96
