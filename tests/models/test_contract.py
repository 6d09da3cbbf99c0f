"""What holds for every kind of model.

Each kind has a file contract/<kind>.toml with [models.*] tables on the series of tests/economy.py.
A chain that amplifies rounding sets `monte_carlo`: how many standard deviations its forecasts may
move when the arithmetic is laid out differently. `score_noise` is the same for the mean CRPS, as a
share of it.
"""

import re
import tomllib
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.api.demo import EXAMPLE
from jaxnow.engine import narrow, programs
from jaxnow.engine.context import numerics
from jaxnow.kernels.tuning import width
from jaxnow.models.registry import kinds
from jaxnow.report.headline import headlines
from tests import economy
from tests.conftest import forget_compiled_code

HERE = Path(__file__).parent / "contract"
KEYS = ["model", "origin", "series", "period"]
FIGURES = ["mean", "sd", "q05", "q50", "q95"]
DEFAULTS = {"extremes": None}


class Case:
    def __init__(self, kind, folders):
        spec = tomllib.loads((HERE / f"{kind}.toml").read_text())
        assert kind in {table["kind"] for table in spec["models"].values()}
        self.models, self.folders = spec["models"], folders
        self.tolerance = spec.get("monte_carlo", 1e-6)
        self.score_noise = spec.get("score_noise", 0.02)
        self.indicators = {n for t in self.models.values() for n in t.get("indicators", [])}
        self.kind, self.calls = kind, {}
        run_method = narrow._map

        def recording(batch, method, calls):
            if calls and batch.model.kind == kind:
                self.calls.setdefault((batch.model, method), calls[0])
            return run_method(batch, method, calls)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(narrow, "_map", recording)
            self.baseline = self.backtest()

    def backtest(self, data=None, end="2012-04-30", **options):
        data = economy.releases() if data is None else data
        config = economy.config(self.models, end=end) | DEFAULTS
        with mock.patch("jaxnow.api.forecast.write_report"):  # a nowcast's test has the page
            self.run = jaxnow.backtest(
                config, data=data, data_dir=HERE, out=self.folders.mktemp("run"), **options
            )
        return self.run.forecasts.set_index(KEYS)


def marks(kind):
    """Chains take long to compile, and their forecasts agree only statistically."""
    sampled = "monte_carlo" in tomllib.loads((HERE / f"{kind}.toml").read_text())
    return [pytest.mark.xdist_group(kind), *[pytest.mark.slow] * sampled]


@pytest.fixture(scope="module", params=[pytest.param(k, marks=marks(k)) for k in kinds()])
def case(request, tmp_path_factory):
    yield Case(request.param, tmp_path_factory)
    forget_compiled_code()


def assert_same(found, expected, tolerance=1e-9):
    assert len(expected) and list(found.index) == list(expected.index)
    gap = (found[FIGURES] - expected[FIGURES]).abs().max(axis=1, skipna=False)
    np.testing.assert_array_less(gap / expected["sd"], tolerance)


def test_every_wanted_period_gets_a_proper_density(case):
    rows = case.baseline
    assert len(rows) == 10 * len(case.models)
    assert np.isfinite(rows[[*FIGURES, "crps", "log_score", "pit"]]).all().all()
    assert ((rows["q05"] < rows["q50"]) & (rows["q50"] < rows["q95"])).all()
    assert ((rows["mean"] - rows["actual"]).abs() < 5 * rows["sd"]).all()
    assert (rows["sd"] < 3 * economy.growth()[0].std()).all()


def test_data_released_after_the_origin_changes_nothing(case):
    data = economy.releases()
    data.loc[data["vintage"] > "2012-02-29", "value"] = 1e6
    found = case.backtest(data, end="2012-02-29")
    assert_same(found, case.baseline.query("origin <= '2012-02-29'"))


def test_a_nowcast_equals_the_backtests_row_and_has_a_whole_briefing(case, tmp_path):
    """An error in any part of the briefing or the page is raised here."""
    data = economy.releases()
    data = data[data["vintage"] <= "2012-04-30"]
    run = jaxnow.nowcast(
        economy.config(case.models) | DEFAULTS, "2012-04-30", data=data, data_dir=HERE, out=tmp_path
    )
    assert_same(run.forecasts.set_index(KEYS), case.baseline.query("origin >= '2012-04-30'"))
    (lead,) = headlines(run)
    assert lead.period == "2012Q1" and f"{lead.row['mean']:.2f}" in (
        tmp_path / "report.html"
    ).read_text("utf-8")
    if len(lead.timeline):
        moves = lead.timeline["impact"].sum()
        assert lead.timeline["before"].iloc[0] + moves == pytest.approx(lead.row["mean"])


def test_the_order_of_columns_and_indicators_changes_nothing(case, monkeypatch):
    turned = {
        name: table | {key: table[key][::-1] for key in {"indicators", "members"} & set(table)}
        for name, table in case.models.items()
    }
    monkeypatch.setattr(case, "models", turned)
    assert_same(case.backtest(economy.releases().iloc[::-1]), case.baseline)


def test_units_change_nothing(case):
    if case.kind == "external":
        pytest.skip("its file is in the target's units, so test_external.py covers this")
    data = economy.releases()
    data["value"] *= data["series"].map({"gdp": 100, "a": 0.001}).fillna(100)
    found = case.backtest(data)
    found[FIGURES] /= 100
    assert_same(found, case.baseline, case.tolerance)


@pytest.mark.slow
def test_the_batch_size_and_the_wide_path_change_nothing(case):
    # An accelerator's chains are slow on a CPU, so they get one batch and a remainder.
    end = "2012-02-29" if case.tolerance > 1e-3 else "2012-04-30"
    found = case.backtest(end=end, batch_size=3, wide=True)
    assert_same(found, case.baseline.query(f"origin <= '{end}'"), case.tolerance)


@pytest.mark.slow
def test_it_lowers_for_cuda_and_tpu(case):
    """Only the lowered text can show a product that would run in bfloat16 or TF32."""
    assert case.calls
    for (model, method), call in case.calls.items():
        arguments = programs.stacked([programs.cast(call, "float32")], 2)
        with numerics("float32"), width.wide(True):
            traced = jax.jit(jax.vmap(programs.program(model, method))).trace(*arguments)
            for platform in ("cuda", "tpu"):
                text = traced.lower(lowering_platforms=(platform,)).as_text()
                assert "callback" not in text and not re.search(r"[<x]f64>", text)
                products = re.findall(r"stablehlo\.(?:dot|convolution).*f32>$", text, re.MULTILINE)
                assert all("HIGHEST" in product for product in products)


@pytest.mark.slow
def test_float32_scores_like_float64_on_us_data_through_2020(case, tmp_path):
    if case.kind == "external":
        pytest.skip("it estimates nothing on a device, and its file is not about the US")
    growth = {"transform": "dlog", "scale": 100}
    config = economy.config(case.models, "2018-01-31", "2021-12-31", every="quarter") | {
        "data": [{"path": "gdp.csv"}, {"path": "monthly.csv"}],
        "series": {
            "gdp": growth | {"column": "GDPC1", "scale": 400},
            "a": growth | {"column": "INDPRO"},
            "b": growth | {"column": "PAYEMS"},
            "c": growth | {"column": "CLAIMSx"},
        },
    }
    config["backtest"]["sample_start"] = "1996-01-01"
    scores = {}
    for precision in ("float64", "float32"):
        run = jaxnow.backtest(config, data_dir=EXAMPLE, out=tmp_path, precision=precision)
        assert np.isfinite(run.forecasts[["mean", "q05", "q95", "crps"]]).all().all()
        scores[precision] = run.forecasts.groupby("model")["crps"].mean()
    np.testing.assert_allclose(scores["float32"], scores["float64"], rtol=case.score_noise)


def test_compilations_do_not_grow_with_the_origins(case):
    before = set(programs.COMPILED)
    longer = case.backtest(end="2012-10-31")
    assert before and set(programs.COMPILED) == before
    assert_same(longer.query("origin <= '2012-04-30'"), case.baseline)


def test_gaps_and_unusable_indicators_are_coped_with_on_record(case):
    gdp, monthly = economy.growth()
    gdp[pd.Period("2001Q2")] = np.nan
    monthly.loc["2005-06":"2005-06"] = np.nan
    monthly.loc["2011-11", "a"] = np.nan
    monthly.loc[:"2011-08", "b"] = np.nan
    monthly["c"] = 0.25
    found = case.backtest(economy.releases(gdp, monthly), end="2012-02-29")
    assert np.isfinite(found[FIGURES]).all().all()
    assert ((found["mean"] - found["actual"]).abs() < 5 * found["sd"]).all()
    reasons = {(row["series"], row["reason"]) for row in case.run.info["left_out"]}
    for name, reason in (("b", "left out: too short"), ("c", "left out: constant")):
        assert name not in case.indicators or (name, reason) in reasons


@pytest.mark.slow
def test_repeated_outliers_on_one_side_are_the_new_level(case, monkeypatch):
    gdp, monthly = economy.growth()
    jump = 20 * gdp.std()
    gdp["2010Q1":] += jump
    if case.kind == "synthesis":
        # It regresses on its members' past, so they must say the same under both settings.
        steady = {name: one | {"extremes": "off"} for name, one in case.models.items()}
        monkeypatch.setattr(case, "models", steady | {case.kind: case.models[case.kind]})

    def errors():
        rows = case.backtest(economy.releases(gdp, monthly), end="2012-01-31")
        return (rows["mean"] - rows["actual"]).abs()

    learnt = errors()
    monkeypatch.setitem(DEFAULTS, "extremes", "off")
    # Not every kind can reach a new level, but learning extremes must keep none from it.
    np.testing.assert_array_less(learnt, errors() + jump / 20)
    if case.kind in ("ar", "bridge", "bvar", "uc"):
        assert learnt.max() < jump / 4
