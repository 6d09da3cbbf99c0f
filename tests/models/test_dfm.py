import functools
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnow.api.config.models import build_models
from jaxnow.api.config.schema import load_config
from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.source import Values
from jaxnow.engine.batch import cast
from jaxnow.errors import InputError
from jaxnow.kernels import Status
from jaxnow.models import CannotForecast, Cell, Request
from jaxnow.models.factor.dfm import DynamicFactors
from jaxnow.models.factor.midas_factor import FactorMidas
from tests import factor_peer

pytestmark = pytest.mark.usefixtures("x64")

MONTHS = 360
NAMES = ("a", "b", "c", "d", "e", "f")
NOW = Cell("gdp", MONTHS // 3 - 1)
REQUEST = Request(("gdp",), (NOW,), (0,))
EM = DynamicFactors(NAMES, blocks=(("pair", ("a", "b")),), lags=1, trend=True, extremes="learn")


def tables():
    """Indicators to the quarter's second month, and GDP to the quarter before."""
    fine, coarse = factor_peer.simulate(MONTHS, len(NAMES), seed=3)
    fine[-1], coarse[-1] = np.nan, np.nan
    return fine, 2 + 3 * coarse[2::3, 0]


def observed(name, frequency, values, periods=None):
    periods, seen = np.arange(len(values)) if periods is None else periods, ~np.isnan(values)
    return Observed(name, frequency, Values(periods[seen], values[seen]))


def snapshot(fine, gdp):
    series = {name: observed(name, "M", fine[:, i]) for i, name in enumerate(NAMES)}
    origin = int(calendar.last_day("M", MONTHS - 1))
    return Snapshot(origin, series | {"gdp": observed("gdp", "Q", gdp)})


@functools.cache
def program(model, method):
    return jax.jit(lambda *arguments: getattr(model, method)(*arguments, jax.random.key(0)))


def run(model, seen, request=REQUEST, precision="float64"):
    """The nowcast's mean and standard deviation, the tables, and the fit."""
    (task,) = model.prepare(seen, request)
    sample, query = cast((task.sample, task.query), precision)
    fit = program(model, "fit")(sample)
    prediction = jax.device_get(program(model, "predict")(fit.posterior, query))
    assert prediction.density.loc.dtype == precision
    weight, loc, scale, _ = model.densities(task, prediction)[request.cells[0]]
    sd = np.sqrt(weight @ (scale**2 + (loc - weight @ loc) ** 2))
    report = jax.device_get(fit.report)
    if more := model.table_task(task, report):
        extras = program(model, more.method)(fit.posterior, cast(more.query, precision)).extras
        report |= jax.device_get(extras)
    return weight @ loc, sd, model.tables(task, report), fit


def shocked():
    fine, gdp = tables()
    fine[300:303] -= 20
    fine[303:306] += 15
    gdp[100:102] += 3 * np.array([-20, 15])
    return fine, gdp


def test_tables_are_labelled_and_the_latent_path_adds_up_to_gdp():
    fine, gdp = tables()
    _, _, found, fit = run(EM, snapshot(fine, gdp))
    assert fit.status == Status.OK
    assert list(found["loadings"]) == ["factor 1", "pair"]
    assert list(found["loadings"].index[found["loadings"]["pair"] != 0]) == ["a", "b"]
    assert (found["loadings"]["factor 1"] > 0).all()
    latent = found["latent"]
    assert str(latent.index[0]) == "1970-01" and (latent["gdp q05"] < latent["gdp q95"]).all()
    sums = np.convolve(latent["gdp"], [1, 2, 3, 2, 1])[5 : MONTHS - 1 : 3] / 9
    assert_allclose(sums, gdp[1:-1], atol=1e-8)
    assert abs(found["trend"]["gdp"].mean() - np.nanmean(gdp)) < 0.5


def test_the_latent_path_meets_a_discounted_quarter_too_and_says_its_unit():
    fine, gdp = tables()
    gdp[60] -= 30  # no indicator shows it, so the fit takes most of it for noise
    seen = snapshot(fine, gdp)
    levels = np.exp(np.append(0, gdp[1:]).cumsum() / 400)
    growth = replace(observed("gdp", "Q", levels), transform="dlog", scale=400.0)
    latent = run(EM, Snapshot(seen.origin, {**seen, "gdp": growth}))[2]["latent"]
    sums = np.convolve(latent["gdp"], [1, 2, 3, 2, 1])[5 : MONTHS - 1 : 3] / 9
    assert_allclose(sums, gdp[1:-1], atol=1e-8)
    months = np.log1p(latent["gdp, % on the month before"] / 100).cumsum().to_numpy()
    quarters = months[: len(months) // 3 * 3].reshape(-1, 3).mean(1)
    assert_allclose(400 * np.diff(quarters), gdp[1:-1], atol=1e-8)


def test_a_release_moves_the_nowcast_as_the_joint_distribution_says():
    fine, gdp = tables()
    before = snapshot(fine, gdp)
    mean, sd, _, fit = run(EM, before)
    fine[-1, 2] = 3.0
    moved, *_ = run(EM, snapshot(fine, gdp).trained_on(before))
    assert moved > mean + 0.01
    task = EM.prepare_joint(before, REQUEST, [NOW, Cell("c", MONTHS - 1)])
    extras = program(EM, "joint")(fit.posterior, task.query).extras
    expected = task.shift + task.scale * np.asarray(extras["mean"])[0, :2]
    covariance = np.asarray(extras["covariance"])[0, :2, :2] * np.outer(task.scale, task.scale)
    assert_allclose([expected[0], covariance[0, 0] ** 0.5], [mean, sd])
    assert_allclose(moved - mean, covariance[0, 1] / covariance[1, 1] * (3 - expected[1]))


def assert_near_clean_fit(model):
    mean, sd, clean, _ = run(model, snapshot(*tables()))
    after, after_sd, found, _ = run(model, snapshot(*shocked()))
    assert_allclose(found["loadings"]["factor 1"], clean["loadings"]["factor 1"], rtol=0.2)
    assert_allclose(found["idiosyncratic"][2:-1], clean["idiosyncratic"][2:-1], atol=0.1)
    assert abs(after - mean) < 0.25 * sd and abs(after_sd / sd - 1) < 0.15


def test_learnt_extremes_leave_the_fit_near_the_clean_one():
    assert_near_clean_fit(EM)


@pytest.mark.parametrize("refitted", [True, False])
def test_a_huge_common_move_at_the_edge_drives_the_nowcast(refitted):
    fine, gdp = tables()
    calm = snapshot(fine, gdp)
    mean, sd, *_ = run(EM, calm)
    fine[-3] -= 15
    seen = snapshot(fine, gdp)
    crash, crash_sd, *_ = run(EM, seen if refitted else seen.trained_on(calm))
    assert crash < mean - 3 * np.nanstd(gdp) and crash_sd > 4 * sd


def test_one_wild_value_at_the_edge_is_discounted():
    fine, gdp = tables()
    mean, sd, *_ = run(EM, snapshot(fine, gdp))
    fine[-3, 2] -= 30
    assert abs(run(EM, snapshot(fine, gdp))[0] - mean) < 0.5 * sd


def test_a_larger_trend_sd_follows_a_shift_in_the_targets_mean():
    fine, gdp = tables()
    gdp[-8:] += 6
    usual, loose = (run(one, snapshot(fine, gdp))[0] for one in (EM, replace(EM, trend_sd=0.2)))
    assert loose > usual + 1


def test_a_series_that_is_left_out_has_no_cells():
    fine, gdp = tables()
    fine[:, 3] = 1.0
    with pytest.raises(CannotForecast, match="'d' is left out: constant"):
        EM.prepare_joint(snapshot(fine, gdp), REQUEST, [Cell("d", MONTHS)])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"blocks": {"real": ["a", "gpd"]}}, "`blocks` names 'gpd'"),
        ({"blocks": {"real": []}}, "'real' has no series"),
        ({"averages": "rate"}, "`averages` names 'rate'"),
        ({"factors": 8}, "too many for 7 series"),
        ({"variance": "stochastic"}, "needs method"),
    ],
)
def test_bad_settings_are_refused_by_name(keys, message):
    table = {"kind": "dfm", "indicators": list(NAMES), **keys}
    with pytest.raises(InputError, match=message):
        models = build_models(
            load_config({"target": {"series": "gdp"}, "extremes": "off", "models": {"m": table}})
        )
        models["m"].prepare(snapshot(*tables()), REQUEST)


@pytest.mark.slow
def test_float32_agrees_with_float64():
    mean, sd, *_ = run(EM, snapshot(*shocked()))
    with jax.enable_x64(False):
        single, single_sd, _, fit = run(EM, snapshot(*shocked()), precision="float32")
    assert fit.status == Status.OK
    assert_allclose([single, single_sd], [mean, sd], atol=0.03 * sd)


@pytest.mark.slow
def test_gibbs_agrees_with_em_and_learns_extremes_drift_and_volatility():
    model = DynamicFactors(NAMES, lags=1, method="gibbs", draws=300, extremes="learn")
    fine, gdp = tables()
    expected, expected_sd, *_ = run(EM, snapshot(fine, gdp))
    mean, sd, *_ = run(model, snapshot(fine, gdp))
    assert abs(mean - expected) < 0.3 * sd and abs(sd / expected_sd - 1) < 0.2
    assert_near_clean_fit(model)

    fine[240:] /= 3
    gdp[80:] = 2 + (gdp[80:] - 2) / 3
    _, quiet_sd, found, _ = run(model, snapshot(fine, gdp - np.linspace(0, 3, len(gdp))))
    assert quiet_sd < 0.65 * sd
    assert found["trend"]["gdp"].iloc[-1] < found["trend"]["gdp"].iloc[0] - 1


@pytest.mark.slow
def test_midas_factor_finds_the_days_that_matter_and_uses_them():
    rng = np.random.default_rng(0)
    days = np.arange(calendar.last_day("M", 239) + 1)
    daily = rng.normal(size=len(days))
    weights = np.exp(-0.3 * np.arange(21))
    ends = calendar.last_day("M", np.arange(240))
    signal = np.convolve(daily, weights / np.linalg.norm(weights))[ends]
    target = signal + 0.4 * rng.normal(size=240)
    target[-1] = np.nan
    model = FactorMidas(("oil",), factor_lags=3, extremes="learn")

    def nowcast(target):
        series = {"oil": observed("oil", "D", daily, days), "cpi": observed("cpi", "M", target)}
        return run(
            model, Snapshot(int(days[-1]), series), Request(("cpi",), (Cell("cpi", 239),), (0,))
        )

    mean, sd, found, fit = nowcast(target)
    assert fit.status == Status.OK
    assert_allclose(found["lag weights"]["oil"], weights / weights.sum(), atol=0.04)
    assert_allclose(found["factor"]["estimate"], np.zeros(3), atol=0.2)  # the signal has no memory
    assert abs(mean - signal[-1]) < 0.3 and abs(sd - 0.4) < 0.08
    target[[100, 101]] += -20, 15
    after, after_sd, *_ = nowcast(target)
    assert abs(after - mean) < 0.1 and abs(after_sd / sd - 1) < 0.1
