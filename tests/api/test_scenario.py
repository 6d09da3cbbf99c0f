"""`scenario` from the config to the files, on the embedded US data."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.api.demo import EXAMPLE
from jaxnow.cli import main
from jaxnow.errors import InputError

AS_OF = "2019-05-31"
CONFIG = """
extremes = "off"

[[data]]
path = "gdp.csv"

[[data]]
path = "monthly.csv"

[series]
gdp = { column = "GDPC1", transform = "dlog", scale = 400 }
PAYEMS = { transform = "dlog", scale = 100 }
TB3MS = { transform = "diff" }

[target]
series = "gdp"
horizons = [0, 1]

[backtest]
sample_start = 1975-01-01

[models.ar]
kind = "ar"

[models.stacked]
kind = "stacked_bvar"
indicators = ["PAYEMS", "TB3MS"]

[scenarios.hike]
TB3MS = { "2019-07" = 2.5, "2019-08" = 2.75 }

[scenarios."=jobs"]
PAYEMS = { 2019 = 150_000 }

[scenarios.slump]
units = "transformed"
gdp = { 2019Q4 = { mean = -2, sd = 0.5 } }
"""


def settings(**changes):
    return tomllib.loads(CONFIG) | changes


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("scenario") / "run"


@pytest.fixture(scope="module")
def table(out):
    return jaxnow.scenario(settings(), AS_OF, data_dir=EXAMPLE, out=out)


@pytest.fixture
def no_page(monkeypatch):
    monkeypatch.setattr("jaxnow.api.scenario.write_report", lambda run: run.path)


def test_the_files_hold_targets_and_conditioned_series_in_their_units(table, out):
    assert list(table.columns[:11]) == [
        *("scenario", "model", "series", "period", "mean", "sd"),
        *("q05", "q16", "q50", "q84", "q95"),
    ]
    rows = table.set_index(["scenario", "series", "period"]).sort_index()
    assert rows.index.is_unique
    assert list(rows.loc["hike", "gdp"].index) == ["2019Q2", "2019Q3", "2019Q4"]
    assert list(rows.loc["hike", "TB3MS"].index) == [f"2019-{month:02}" for month in range(5, 13)]
    assert rows.loc[("hike", "TB3MS", "2019-08"), "q05"] == pytest.approx(2.75, abs=1e-10)
    assert rows.loc[("hike", "TB3MS", "2019-09"), "sd"] > 0.1
    assert list(rows.loc[("slump", "gdp", "2019Q4"), ["mean", "sd"]]) == pytest.approx([-2, 0.5])
    assert (
        rows.loc[("=jobs", "gdp", "2019Q3"), "mean"]
        < rows.loc[("baseline", "gdp", "2019Q3"), "mean"]
    )

    draws = pd.read_parquet(out / "scenario_draws.parquet")
    months = np.stack(draws.query("scenario == '=jobs' and series == 'PAYEMS'")["draws"])
    known = pd.read_csv(EXAMPLE / "monthly.csv", index_col=0)["PAYEMS"]["2019-01":"2019-04"]
    assert abs((months.sum(0) + known.sum()) / 12 - 150_000).max() < 1e-8
    assert "\n'=jobs," in (out / "scenarios.csv").read_text()
    assert "Plausibility" in (out / "report.html").read_text()
    assert (out / "scenarios.png").read_bytes().startswith(b"\x89PNG")
    responses = pd.read_csv(out / "responses.csv").query("kind == 'variance_share'")
    np.testing.assert_allclose(responses.groupby(["series", "step"])["mean"].sum(), 1)


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_the_baseline_is_the_nowcast(table, out):
    run = jaxnow.nowcast(settings(), AS_OF, data_dir=EXAMPLE, out=out, models="stacked")
    assert run.info["timings"]["fitted"] == 0
    found = table.query("scenario == 'baseline' and series == 'gdp'")[:2]
    for column in ("mean", "sd", "q16"):
        np.testing.assert_allclose(found[column], run.forecasts[column], atol=1e-5)


@pytest.mark.usefixtures("no_page", "table")
def test_a_changed_scenario_needs_no_refit_and_is_judged(out, warned):
    scenarios = {
        "mild": {"TB3MS": {pd.Period("2019-12"): 2.5}, "PAYEMS": {"2019-12": {"low": 150_000}}},
        "wild": {"TB3MS": {"2019-12": 25}},
    }
    jaxnow.scenario(settings(scenarios=scenarios), AS_OF, data_dir=EXAMPLE, out=out)
    assert jaxnow.load_run(out).info["scenario"]["timings"]["fitted"] == 0
    assert list(pd.read_csv(out / "plausibility.csv")["verdict"]) == ["plausible", "implausible"]
    assert "scenario wild is implausible to stacked" in warned()


@pytest.mark.usefixtures("no_page")
def test_conditioning_on_a_release_gives_the_nowcast_after_it(table, out):
    known = pd.read_csv(EXAMPLE / "monthly.csv", index_col=0).loc["2019-05", ["PAYEMS", "TB3MS"]]
    scenarios = {"may": {name: {"2019-05": value} for name, value in known.items()}}
    later = {"later": {"TB3MS": {"2019-12": 2}, "PAYEMS": {"2019-12": 151_000}}}
    before = jaxnow.scenario(
        settings(scenarios=scenarios | later), AS_OF, data_dir=EXAMPLE, out=out
    )
    after = jaxnow.scenario(settings(scenarios=later), "2019-06-30", data_dir=EXAMPLE, out=out)
    found = before.query("scenario == 'may' and series == 'gdp'")
    expected = after.query("scenario == 'baseline' and series == 'gdp'")
    # The later baseline is a nowcast, in which the release has also taught the coefficients.
    assert (abs(found["mean"].to_numpy() - expected["mean"]) < 0.03 * expected["sd"]).all()
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("no_page")
def test_a_derived_target_follows_the_path(table, out):
    changed = settings(
        scenarios={"flat": {"TB3MS": {"2019-07..2019-09": 3}}, "q": {"bill": {"2019Q4": 1}}}
    )
    changed["series"]["bill"] = {"column": "TB3MS", "frequency": "Q", "aggregate": "mean"}
    changed["target"]["series"] = ["gdp", "bill"]
    rows = jaxnow.scenario(changed, AS_OF, data_dir=EXAMPLE, out=out)
    rows = rows.query("series == 'bill'").set_index(["scenario", "period"])
    assert list(rows.loc[[("flat", "2019Q3"), ("q", "2019Q4")], "q95"]) == pytest.approx([3, 1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenarios": {"baseline": {"TB3MS": {"2019-07": 1}}}}, "Rename the table"),
        ({"scenarios": {"s": {"TB3M": {"2019-07": 1}}}}, r"\[scenarios.s\].*Did you mean 'TB3MS'"),
        ({"scenarios": {"s": {"gdp": {"2019-07": 1}}}}, "impossible: the series is quarterly"),
        ({"scenarios": {"s": {"TB3MS": {"2019-01": 1}}}}, r"\[scenarios.s\].*already 2.37"),
        ({"scenarios": {"s": {"TB3MS": {"2919-07": 1}}}}, "Check their periods"),
        ({"models": {"ar": {"kind": "ar"}}}, "no model here can run scenarios"),
        (
            {"models": {"q": {"kind": "bvar", "indicators": ["TB3MS", "PAYEMS"]}}},
            r"\[scenarios.hike\]: q cannot run it: it takes 'TB3MS' as quarterly averages",
        ),
    ],
)
def test_bad_input_is_refused_before_any_work(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        jaxnow.scenario(settings(**changes), AS_OF, data_dir=EXAMPLE, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.usefixtures("no_page", "table")
def test_the_command_prints_the_means(out, tmp_path, capsys):
    (tmp_path / "us.toml").write_text(CONFIG)
    options = ["--as-of", AS_OF, "--data-dir", str(EXAMPLE), "--out", str(out)]
    with pytest.raises(SystemExit) as exit_:
        main(["scenario", str(tmp_path / "us.toml"), *options])
    assert not exit_.value.code
    printed = capsys.readouterr()
    assert "stacked: mean of TB3MS (level)" in printed.out
    assert "“=jobs”: if PAYEMS is 150000 on average in 2019, then gdp is" in printed.out
    assert "passed over: ar" in printed.err


@pytest.mark.slow
@pytest.mark.usefixtures("no_page")
@pytest.mark.parametrize("kind", ["dfm", "mfvar"])
def test_state_space_models_meet_the_same_conditions(kind, tmp_path):
    models = {"m": {"kind": kind, "indicators": ["PAYEMS", "TB3MS"]}}
    rows = jaxnow.scenario(settings(models=models), AS_OF, data_dir=EXAMPLE, out=tmp_path)
    rows = rows.set_index(["scenario", "series", "period"])
    assert list(rows.loc[("hike", "TB3MS", "2019-08"), ["q05", "q95"]]) == pytest.approx([2.75] * 2)
    assert (
        rows.loc[("=jobs", "gdp", "2019Q3"), "mean"]
        < rows.loc[("baseline", "gdp", "2019Q3"), "mean"]
    )


@pytest.mark.slow
@pytest.mark.usefixtures("no_page", "no_report")
def test_the_baseline_keeps_a_factor_models_widening_for_extremes(tmp_path):
    models = {"m": {"kind": "dfm", "indicators": ["PAYEMS", "TB3MS"]}}
    config = settings(models=models, scenarios={}, extremes="learn")
    wanted = jaxnow.nowcast(config, "2020-05-31", data_dir=EXAMPLE, out=tmp_path).latest
    found = jaxnow.scenario(config, "2020-05-31", data_dir=EXAMPLE, out=tmp_path)
    columns = ["mean", "sd", "q05", "q16", "q84", "q95"]
    assert wanted["sd"].min() > 3  # twice the usual
    np.testing.assert_allclose(found[columns], wanted[columns], atol=1e-3)
