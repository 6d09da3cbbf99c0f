"""The weights of a total's components: chained each year, and refused where they cannot add up."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxnow
from jaxnow.data import Observed, Snapshot
from jaxnow.data.source import Values
from jaxnow.errors import InputError
from jaxnow.models import Cell, Request
from jaxnow.models.bridge.accounts import Accounts
from jaxnow.models.derived import derive_contributions

QUARTERS = pd.period_range("2000Q1", "2011Q4", freq="Q")
MONTHS = pd.period_range("2003-12", "2011-12", freq="M")


def observed(series, **settings):
    levels = Values(series.index.asi8, series.to_numpy(float))
    return Observed(series.name, series.index.freqstr[0].replace("Y", "A"), levels, **settings)


def walks(index, names, sd, seed=0):
    steps = np.random.default_rng(seed).normal(0.003, sd, (len(index), len(names)))
    return pd.DataFrame(np.exp(steps.cumsum(0)), index, names)


def decomposed(model, total, others, transform="pct", ahead=1):
    """The arithmetic of a model whose total is published up to its last value."""
    series = {one.name: observed(one) for one in others}
    series[total.name] = observed(total, transform=transform, scale=100.0)
    cells = tuple(Cell(total.name, total.index[-1].ordinal + 1 + h) for h in range(ahead))
    origin = (total.index[-1].end_time - pd.Timestamp(0)).days + 40
    (task,) = model.prepare(Snapshot(origin, series), Request((total.name,), cells, (0,)))
    return task.labels.parts


def contributions(parts, period):
    """With the published components, and nothing from the remainder."""
    values = {
        Cell(name, period): np.nan_to_num(parts.snapshot[name].window(period, period)[0])
        for name in parts.modelled
    }
    return parts.contributions(period, values)


def by_year(frame):
    return frame.groupby(frame.index.asfreq("Y"))


def volumes():
    """Volumes, yearly values at current prices, and GDP as an office chains it by hand."""
    names, signs = ["food", "chips", "imports"], np.array([1, 1, -1])
    real = walks(QUARTERS, names, 0.03) * [70, 40, 20]
    prices = walks(QUARTERS, names, 0.02, 1) * np.exp(np.outer(range(48), [0.01, -0.03, 0.02]))
    value = by_year(real * prices).sum()
    deflators, gdp, link = value / by_year(real).sum(), [], 1.0
    for year in value.index[1:]:
        at_last_years_prices = real.loc[str(year)] * deflators.loc[year - 1] @ signs
        gdp.append(link * at_last_years_prices / (value.loc[year - 1] @ signs / 4))
        link = gdp[-1].mean()
    return real, value, (500 * pd.concat(gdp)).rename("gdp")


def overlap(**settings):
    components = {n: {"share": f"{n}_value", "subtract": n == "imports"} for n in volumes()[0]}
    return Accounts(components=components, link="annual_overlap", **settings)


@pytest.mark.parametrize("transform", ["pct", "dlog", "saar"])
@pytest.mark.parametrize("last", ["2010Q2", "2010Q4"])
def test_annual_overlap_equals_the_offices_hand_arithmetic(transform, last):
    real, value, gdp = volumes()
    out = value[: "2010" if last == "2010Q4" else "2009"].add_suffix("_value")
    others = [*(real[name][: pd.Period(last) + 2] for name in real), *(out[name] for name in out)]
    parts = decomposed(overlap(), gdp[:last], others, transform, ahead=2)
    ratio = gdp / gdp.shift()
    wanted = 100 * {"pct": ratio - 1, "dlog": np.log(ratio), "saar": ratio**4 - 1}[transform]
    assert list(parts.modelled) == list(real) and not parts.constant  # no discrepancy
    for period in pd.period_range("2003Q1", pd.Period(last) + 2):
        assert sum(contributions(parts, period.ordinal).values()) == pytest.approx(wanted[period])
    # Relative prices have moved so far that the volumes themselves do not add up.
    plain = real @ np.array([1, 1, -1])
    assert (ratio - plain / plain.shift()).abs().max() > 0.01


def test_contributions_to_a_years_growth_are_last_years_shares_times_growth():
    real, value, gdp = volumes()
    others = [*(real[n] for n in real), *(value[n].rename(f"{n}_value") for n in real)]
    parts = decomposed(overlap(), gdp[:"2011Q2"], others, ahead=2)
    found = {period.ordinal: contributions(parts, period.ordinal) for period in QUARTERS[-10:]}
    parent = observed(gdp[:"2011Q2"], transform="pct", scale=100.0)
    annual = observed(by_year(gdp).mean()[:-1], transform="pct", scale=100.0, aggregate="mean")
    signed = value.loc["2010"] * [1, 1, -1]
    wanted = 100 * signed / signed.sum() * by_year(real).sum().pct_change().loc["2011"]
    assert_allclose(pd.Series(derive_contributions(annual, parent, found, 2011 - 1970)), wanted)


def prices():
    """Price indexes with a season, yearly weights per 1,000, and the total linked each December."""
    index = 100 * walks(MONTHS, ["goods", "clothes", "fuel"], [0.002, 0.004, 0.03])
    index["clothes"] *= np.where(MONTHS.month.isin([1, 7]), 0.85, 1)
    years = pd.period_range("2004", "2011", freq="Y")
    weights = walks(years, list(index), 0.15, 2) * [7, 1, 2]
    weights = 1000 * weights.div(weights.sum(axis=1), axis=0)
    total = pd.Series(100.0, MONTHS, name="hicp")
    for month in MONTHS[1:]:
        december = month - month.month
        relatives = index.loc[month] / index.loc[december]
        total[month] = total[december] * relatives @ weights.loc[month.asfreq("Y")] / 1000
    return index, weights, total


def december(names):
    return Accounts(components={n: {"share": f"{n}_weight"} for n in names}, link="december")


def ribe(index, weights, total, month):
    """Eurostat's contributions to the yearly rate, for weights that sum to one."""
    last, earlier, before = month - month.month, month - month.month - 12, month - 12
    now, then = (weights.loc[one.asfreq("Y")] for one in (month, before))
    this_year = total[last] * now * (index.loc[month] / index.loc[last] - 1)
    last_year = total[earlier] * then * (index.loc[last] - index.loc[before]) / index.loc[earlier]
    return 100 * (this_year + last_year) / total[before]


@pytest.mark.parametrize("month", ["2011-01", "2011-07", "2011-12"])
@pytest.mark.parametrize("transform", ["pct", "dlog"])
def test_contributions_to_a_yearly_rate_are_ribes(month, transform):
    (index, weights, total), month = prices(), pd.Period(month)
    others = [*(index[n] for n in index), *(weights[n].rename(f"{n}_weight") for n in index)]
    parts = decomposed(december(index), total[: month - 1], others, transform)
    found = {p: contributions(parts, p) for p in range(month.ordinal - 12, month.ordinal + 1)}
    target, parent = (
        observed(total[: month - 1], transform=t, scale=100.0) for t in ("yoy", transform)
    )
    yearly = pd.Series(derive_contributions(target, parent, found, month.ordinal))
    assert_allclose(yearly, ribe(index, weights / 1000, total, month))
    assert yearly.sum() == pytest.approx(100 * (total[month] / total[month - 12] - 1))


def test_a_season_is_taken_out_of_a_component_and_put_back_into_the_forecast():
    index, weights, total = prices()
    others = [
        *(index[n][:"2010"] for n in index),
        *(weights[n].rename(f"{n}_weight") for n in index),
    ]
    parts = decomposed(december(index), total[:"2010"], others)
    january = pd.Period("2011-01").ordinal
    assert parts.snapshot["clothes"].values.std() < 1 < index["clothes"].pct_change().std() * 100
    assert parts.fixed(Cell("clothes", january)) == pytest.approx(-15, abs=1)
    wanted = weights.loc["2011", "clothes"] / 1000 * -15
    assert parts.fixed(Cell("hicp", january)) == pytest.approx(wanted, rel=0.07)


@pytest.mark.usefixtures("no_report")
def test_a_nowcast_has_ribes_contributions_by_the_weights_that_are_out(tmp_path):
    index, weights, total = prices()
    frames = {"index": index.join(total), "weights": weights.add_suffix("_weight")}

    def contributions_with(lag_days):
        config = {
            "data": [{"name": "index", "lag_days": 15}, {"name": "weights", "lag_days": lag_days}],
            "series": {"hicp": {"transform": "yoy", "scale": 100, "lag_days": 40}},
            "target": {"series": "hicp", "horizons": [-1]},
            "models": {"parts": december(index)},
        }
        run = jaxnow.nowcast(config, "2011-02-20", data=frames, out=tmp_path / str(lag_days))
        found = pd.read_csv(run.path / "contributions.csv", index_col="component")["contribution"]
        assert found.sum() == pytest.approx(run.latest["mean"].item())
        return found

    january, old = pd.Period("2011-01"), weights.copy()
    old.loc["2011"] = old.loc["2010"].to_numpy()
    assert_allclose(contributions_with(-320), ribe(index, weights / 1000, total, january), 1e-6)
    assert_allclose(contributions_with(-306), ribe(index, old / 1000, total, january), 1e-6)


REST = {"rest": {"remainder": True}}
TRADE = {"c": {}, "x": {}, "m": {"subtract": True}}


@pytest.mark.parametrize(
    ("levels", "components", "transform", "why"),
    [
        ([100, 100, 100, 100], TRADE | REST, "pct", "indexes"),
        ([100, 100, 100, 100], {"c": {}} | REST, "dlog", "indexes"),
        ([260, 270, 280, 295], TRADE | REST, "dlog", "indexes"),
        ([100, 100, 100, 100], {"c": {}, "x": {}}, "diff", "indexes"),
        ([300, 560, 130, 280], {"c": {}, "x": {}} | REST, "pct", "sum to"),
        ([2e6, 100, 100, 100], TRADE | REST, "pct", "sum to"),
        ([100, 2e6, 1e6, 1e6], TRADE, "pct", "sum to"),
        ([100, 100, 100, 100], {"c": {"share": 79}} | REST, "pct", "sum to 79"),
        ([100, 100, 100, 100], {"c": {"share": 0.7}, "x": {"share": 0.6}}, "pct", "sum to 1.3"),
    ],
)
def test_shares_that_cannot_add_up_are_refused(levels, components, transform, why):
    frame = walks(QUARTERS, ["gdp", "c", "x", "m"], 0.004) * levels
    with pytest.raises(InputError, match=rf"the shares \(c [\d.e+-]+.*{why}.*`share`"):
        decomposed(
            Accounts(components=components), frame["gdp"], [frame[n] for n in "cxm"], transform
        )


@pytest.mark.parametrize(
    ("levels", "components"),
    [
        ([350, 1900, 1600], TRADE | REST),  # an entrepôt
        ([1000, 880, 860], TRADE),  # domestic demand, in a very open economy
        ([1000, 500, 480], {"c": {}} | REST),
        ([550, 980, 960], {"x": {}, "m": {"subtract": True}} | REST),
    ],
)
def test_large_shares_that_are_true_stand(levels, components):
    frame = walks(QUARTERS, ["c", "x", "m"], 0.004) * levels
    rest = (1000 - np.dot(levels, [1, 1, -1])) * ("rest" in components)
    gdp = (frame.eval("c + x - m") + rest).rename("gdp")
    parts = decomposed(Accounts(components=components), gdp, [frame[n] for n in "cxm"])
    for name, share in parts.shares(QUARTERS[-1].ordinal + 1).items():
        assert abs(share) == pytest.approx(frame[name].iloc[-1] / gdp.iloc[-1])
