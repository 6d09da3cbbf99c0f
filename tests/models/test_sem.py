"""`sem` on the small macro model, with data simulated from known coefficients."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from scipy import special

import jaxnow
from jaxnow.api.study import Study
from jaxnow.engine.identity import Content
from jaxnow.errors import InputError
from jaxnow.kernels import sem
from jaxnow.models import CannotForecast

pytestmark = pytest.mark.usefixtures("no_report", "no_scenario_report")

EQUATIONS = ["c ~ y + c(-1)", "i ~ r + d(y)", "y = c + i + g"]
TRUTH = {"c: y": 0.4, "c: c(-1)": 0.3, "i: r": -0.8, "i: d(y)": 0.15}
AS_OF = "2020-02-29"


@pytest.fixture(scope="module")
def no_scenario_report():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxnow.api.scenario.write_report", lambda run: run.path)
        yield


def simulated(shocked=False):
    rng = np.random.default_rng(3)
    index = pd.period_range("1940Q1", "2019Q4", freq="Q")
    errors = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], len(index))
    if shocked:
        errors[[200, 201]] = [[-20, -20], [15, 15]]
    rows, (c, y, r, g) = [], (20.0, 33.0, 3.0, 10.0)
    for error in errors:
        r, g = 0.6 + 0.8 * r + 0.7 * rng.normal(), 3 + 0.7 * g + rng.normal()
        given = [1 + 0.3 * c + error[0], 5 - 0.8 * r - 0.15 * y + error[1], g]
        c, i, y = np.linalg.solve([[1, 0, -0.4], [0, 1, -0.15], [-1, -1, 1]], given)
        rows.append((c, i, y, r, g))
    return pd.DataFrame(rows, index, list("ciyrg"))


DATA = simulated()


def config(scenarios=None, **keys):
    return {
        "target": {"series": ["y", "c", "i"], "horizons": [-1, 0, 1, 2]},
        "extremes": "off",
        "models": {"m": {"kind": "sem", "equations": EQUATIONS, "draws": 2000} | keys},
        "scenarios": scenarios or {},
    }


def task_of(settings, data=DATA):
    study = Study.open(settings, data=data)
    job = study.plan.job("m", study.origin(AS_OF))
    return job.model.prepare(job.snapshot, job.request)[0]


@pytest.fixture(scope="module")
def run(tmp_path_factory, no_report):
    return jaxnow.nowcast(config(), AS_OF, data=DATA, out=tmp_path_factory.mktemp("sem"))


def test_two_stage_least_squares_equals_linearmodels(run):
    table = run.estimates("m")["coefficients"]
    lagged = {"c(-1)": DATA["c"].shift(), "y(-1)": DATA["y"].shift(), "d(y)": DATA["y"].diff()}
    frame = DATA.assign(constant=1.0, **lagged).dropna()
    for left, outside, inside, instruments in (
        ("c", ["constant", "c(-1)"], "y", ["r", "g", "y(-1)"]),
        ("i", ["constant", "r"], "d(y)", ["c(-1)", "g", "y(-1)"]),
    ):
        peer = IV2SLS(frame[left], frame[outside], frame[inside], frame[instruments])
        peer = peer.fit(cov_type="unadjusted")
        ours = table.loc[[f"{left}: {term}" for term in peer.params.index]]
        np.testing.assert_allclose(ours["2sls"], peer.params, rtol=1e-8)
        np.testing.assert_allclose(ours["2sls_se"], peer.std_errors, rtol=1e-8)


def test_the_posterior_recovers_what_least_squares_misses(run):
    table = run.estimates("m")["coefficients"].loc[list(TRUTH)]
    assert ((table["estimate"] - pd.Series(TRUTH)).abs() < 2.5 * table["sd"]).all()
    x = np.column_stack([DATA["y"][1:], DATA["c"][:-1], np.ones(len(DATA) - 1)])
    assert np.linalg.lstsq(x, DATA["c"][1:])[0][0] - TRUTH["c: y"] > 5 * table.loc["c: y", "sd"]
    assert set(run.forecasts["status"]) == {"ok"}


@pytest.mark.slow
def test_the_sampler_matches_quadrature_in_a_short_sample(x64):
    """Two equations with one unknown each, an identity, and a Jacobian that matters."""
    rows = (DATA - DATA.mean()).to_numpy()[100:112]
    left, terms = np.eye(2, 5), np.zeros((2, 2, 5))
    terms[:, 0, 2] = 1
    system = sem.System(rows, np.array(12.0), left, terms, np.array([[-1.0, -1, 1, 0, -1]]))
    sd, scale, start = np.ones((2, 2)), np.array([1.0, 2.0]), np.zeros((2, 2))
    sample = jax.jit(sem.posterior_draws, static_argnums=(5, 6))
    draws = np.reshape(sample(jax.random.key(0), system, sd, scale, start, 10_000, 3)[0], (-1, 4))

    grid = np.stack(np.meshgrid(*[np.linspace(-4, 2, 400)] * 2), -1).reshape(-1, 2)
    grid = grid[grid.sum(1) < 1 - 1e-9]
    errors = rows[:, :2] - rows[:, 2:3] * grid[:, None]
    height = 12 * np.log(1 - grid.sum(1)) - (grid**2).sum(1) / 2
    weight = special.softmax(height - 8 * np.linalg.slogdet(np.diag(scale) + errors.mT @ errors)[1])
    spread = np.sqrt(weight @ (grid - weight @ grid) ** 2)
    np.testing.assert_array_less(abs(draws[:, ::2].mean(0) - weight @ grid), 0.07 * spread)
    np.testing.assert_allclose(draws[:, ::2].std(0), spread, rtol=0.08)
    assert not draws[:, 1::2].any()


def test_multipliers_follow_the_lectures_formulas(run):
    tables = run.estimates("m")
    a1, a2, b1, b2 = tables["coefficients"].loc[list(TRUTH), "estimate"]
    inverse = np.linalg.inv([[1, 0, -1], [0, 1, -1], [-a1, -b2, 1]])
    impact = np.array([[0, b1, 0], [0, 0, 1]]) @ inverse
    theta = np.array([[a2, 0, 0], [0, 0, 0], [0, -b2, 0]]) @ inverse
    pairs = [f"{x} -> {y}" for x in "rg" for y in "ciy"]
    for name, rows, expected in (
        ("impact_multipliers", pairs, impact),
        ("dynamic_multipliers", [f"{pair} @ 2" for pair in pairs], impact @ theta @ theta),
        ("long_run_multipliers", pairs, impact @ np.linalg.inv(np.eye(3) - theta)),
        ("stability", ["largest root"], abs(np.linalg.eigvals(theta)).max()),
    ):
        np.testing.assert_allclose(tables[name].loc[rows, "estimate"], expected.ravel(), atol=1e-7)
    np.testing.assert_allclose(
        tables["reduced_form"].loc[["c(-1)", "y(-1)"]], theta[::2], atol=1e-9
    )


def test_an_explosive_system_has_no_long_run(x64):
    found = jax.jit(sem.multipliers, static_argnums=(1, 2))(np.array([[1, -2, -1.1, 0, 0]]), 2, 3)
    np.testing.assert_allclose(np.ravel(found.dynamic), [2, 2.2, 2.42])
    assert found.radius == pytest.approx(1.1)
    assert np.isnan(found.long_run).all()


def test_identities_hold_in_every_draw_and_paths_act_through_the_multipliers(run):
    paths = {name: {"g": {"2020Q1..2020Q3": g}} for name, g in (("low", 0), ("high", 10))}
    table = jaxnow.scenario(config(paths), AS_OF, data=DATA, out=run.path)
    assert jaxnow.load_run(run.path).info["scenario"]["timings"]["fitted"] == 0
    draws = pd.read_parquet(run.path / "scenario_draws.parquet")
    for _, rows in draws.groupby(["scenario", "period"]):
        c, i, y, g = rows.set_index("series").loc[list("ciyg"), "draws"]
        assert abs(y - c - i - g).max() < 1e-8 < y.std()
    means = table.set_index(["series", "period", "scenario"])["mean"].sort_index()
    impact = run.estimates("m")["impact_multipliers"].loc["g -> y", "estimate"]
    move = means["y", "2020Q1", "high"] - means["y", "2020Q1", "low"]
    assert move == pytest.approx(10 * impact, rel=0.02)
    broken = {"s": {name: {"2020Q1": 10} for name in "ciyg"}}
    with pytest.raises(InputError, match=r"y 2020Q1 = 10 conflicts with c .* make it 30"):
        jaxnow.scenario(config(broken), AS_OF, data=DATA, out=run.path)


def test_a_ragged_edge_that_holds_a_whole_identity_is_used(run, tmp_path):
    data = DATA.copy()
    data.loc["2019Q4", "r"] = np.nan
    settings = config({"s": {"r": {"2020Q3": 3}}})
    table = jaxnow.scenario(settings, AS_OF, data=data, out=tmp_path).query(
        "scenario == 'baseline'"
    )
    found = table.query("series == 'y'")
    expected = run.forecasts.query("series == 'y'")
    assert (abs(found["mean"].to_numpy() - expected["mean"]) < 0.4 * expected["sd"]).all()
    assert table.query("series == 'r'")["period"].iloc[0] == "2019Q4"


def test_order_later_data_and_a_derived_series_change_no_task():
    expected = task_of(config())
    turned = task_of(config(equations=["y = g + i + c", "i ~ d(y) + r", "c ~ c(-1) + y"]))
    later = DATA.reindex(pd.period_range("1940Q1", "2021Q4", freq="Q"), fill_value=1e6)
    for found in (turned, task_of(config(), later)):
        assert Content.of((found.sample, found.query)) == Content.of(
            (expected.sample, expected.query)
        )
    derived = task_of(config(derived="g"), DATA.drop(columns="g"))
    np.testing.assert_allclose(derived.query.edge.recent, expected.query.edge.recent, atol=1e-9)


def test_gaps_and_data_that_breaks_an_identity_are_on_record():
    data = DATA.assign(g=DATA["g"] + 1)
    data.loc["1990Q1", "r"] = np.nan
    notes = task_of(config(), data).left_out
    assert notes["y"].text.startswith("off its identity")
    assert notes["r"].text.startswith("masked")


def test_a_series_that_an_identity_needs_may_be_constant_but_not_too_short(tmp_path):
    data = DATA.assign(g=10.0, y=DATA["c"] + DATA["i"] + 10)
    rows = jaxnow.nowcast(config(), AS_OF, data=data, out=tmp_path).forecasts
    means = rows.pivot(index="period", columns="series", values="mean")
    np.testing.assert_allclose(means["y"] - means["c"] - means["i"], 10, atol=0.05)
    with pytest.raises(CannotForecast, match="'g' is too short, and the equations cannot"):
        task_of(config(), DATA.assign(g=DATA["g"].tail(3)))


@pytest.mark.slow
def test_extreme_periods_are_learnt(run, tmp_path):
    clean = run.estimates("m")["coefficients"].loc[list(TRUTH)]
    gaps = {}
    for extremes in ("off", "learn"):
        settings = config(extremes=extremes)
        found = jaxnow.nowcast(settings, AS_OF, data=simulated(True), out=tmp_path / extremes)
        table = found.estimates("m")["coefficients"].loc[list(TRUTH)]
        gaps[extremes] = ((table["estimate"] - clean["estimate"]).abs() / clean["sd"]).max()
    assert gaps["learn"] < 1 < gaps["off"]


@pytest.mark.slow
def test_kleins_model_gives_the_published_estimates(data_dir, tmp_path):
    path = Path(__file__).parents[2] / "configs" / "sem_klein.toml"
    found = jaxnow.nowcast(path, data_dir=data_dir, out=tmp_path, models="klein_2sls")
    # Greene (2003), in the table's order of terms.
    published = [
        *((16.5548, 1.3208), (0.0173, 0.1180), (0.2162, 0.1073), (0.8102, 0.0402)),
        *((20.2782, 7.5427), (-0.1578, 0.0361), (0.1502, 0.1732), (0.6159, 0.1628)),
        *((1.5003, 1.1478), (0.4389, 0.0356), (0.1467, 0.0388), (0.1304, 0.0291)),
    ]
    table = found.estimates("klein_2sls")["coefficients"]
    np.testing.assert_allclose(table[["estimate", "sd"]], published, atol=5e-5)


def test_an_exogenous_series_is_regressed_on_its_exogenous_lags():
    x, y, _ = task_of(config(exogenous_lags=3)).sample.exogenous
    assert x.shape[::2] == (2, 4)
    slopes = [np.linalg.lstsq(*pair)[0][:3, 0] for pair in zip(x, y, strict=True)]
    np.testing.assert_allclose(slopes, [[0.7, 0, 0], [0.8, 0, 0]], atol=0.15)  # g, then r
