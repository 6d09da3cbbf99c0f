"""`init`: its guesses, its warnings, and that what it writes is a valid config."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxnow
from jaxnow import InputError
from jaxnow.api.read import open_source
from jaxnow.api.study import Study
from jaxnow.cli import main
from jaxnow.data import periods
from jaxnow.data.proposals import propose

ODD = 'ö "x" \\ [y]'


@pytest.fixture
def files(tmp_path):
    rng = np.random.default_rng(0)
    months = pd.period_range("1995-01", "2019-11", freq="M")

    def walk(drift=0.0):
        return (drift + rng.normal(size=len(months))).cumsum()

    output = 100 * np.exp(walk(0.3) / 100)
    monthly = pd.DataFrame(
        {
            "survey": rng.normal(size=len(months)),
            "output": output,
            "trade": 500 * np.exp(walk(0.3) / 100),
            "rate": 5 + walk() / 10,
            ODD: walk(),
            "sales": np.exp(walk(0.3) / 100 + 5 + (months.month == 12) / 5),
            "peg": 1.0,
            "old": walk(),
        },
        months,
    )
    for name, last in {"output": "2019-10", "trade": "2019-09", "old": "2015-06"}.items():
        monthly.loc[monthly.index > last, name] = np.nan
    monthly["twin"] = (monthly["output"] * 1.1).round(4)
    quarters = pd.period_range("1995Q1", "2019Q3", freq="Q")
    gdp = pd.DataFrame({"gdp": 900 * np.exp(walk(0.6)[: len(quarters)] / 100)}, quarters)
    paths = [tmp_path / "my data" / name for name in ("monthly.csv", "gdp.csv", "notes.txt")]
    paths[0].parent.mkdir()
    monthly.to_csv(paths[0])
    gdp.to_csv(paths[1])
    paths[2].write_text("Downloaded on a Friday.")
    return paths


def test_guesses_and_warnings(files, warned):
    config = tomllib.loads(jaxnow.init(files, "gdp"))
    found = {
        name: (table["frequency"], table["transform"], table["lag_days"])
        for name, table in config["series"].items()
    }
    assert found["gdp"] == ("Q", "dlog", 59)
    assert found["survey"] == ("M", "level", 28)
    assert found["output"] == ("M", "dlog", 59)
    assert found["trade"] == ("M", "dlog", 89)
    assert found["rate"] == found[ODD] == ("M", "diff", 28)
    assert (found["sales"][1], config["series"]["sales"]["adjust"]) == ("dlog", "seasonal")
    assert config["extremes"] == "learn"
    assert list(config["models"])[-1] == "nowcast"
    used = {name for table in config["models"].values() for name in table.get("indicators", ())}
    assert "output" in used and not used & {"peg", "old", "twin", "gdp"}
    warnings = warned().splitlines()
    expected = ["notes.txt", "'peg' is constant", "'old' is stale"]
    expected.append("'twin' is a duplicate of 'output'")
    assert len(warnings) == len(expected)
    assert all(any(text in line for line in warnings) for text in expected)


def test_a_study_can_be_moved_and_sees_all_the_data(files, tmp_path, monkeypatch, capsysbinary):
    monkeypatch.chdir(files[0].parent)
    with pytest.raises(SystemExit, match="0"):
        main(["init", "monthly.csv", "gdp.csv", "--target", "gdp"])
    text = capsysbinary.readouterr().out.decode()
    assert text == jaxnow.init(files[:2], "gdp") and str(files[0].parent) not in text
    moved = tmp_path / "moved"
    moved.mkdir()
    for file in files[:2]:
        (moved / file.name).write_bytes(file.read_bytes())
    monkeypatch.chdir(tmp_path.parent)
    # Windows PowerShell's `>` writes UTF-16.
    (moved / "now.toml").write_text(text, "utf-16")
    study = Study.open(moved / "now.toml")
    origin = study.origin(None)
    assert periods.day_label(origin) == "2019-12-29"
    seen = study.plan.dataset.as_of(origin)
    for name, values in jaxnow.read(files[0]).items():
        assert len(seen[name].levels.values) == values.count()
    study.check(study.backtest_origins()[-3:])


def test_a_square_file_does_not_show_the_target_at_its_own_end(tmp_path):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(120, 5)), pd.period_range("2010", periods=120, freq="M"))
    frame.columns = ["a", "b", "c", "gdp", "part"]
    frame.loc[frame.index.month % 3 > 0, ["gdp", "part"]] = np.nan
    frame.to_csv(tmp_path / "all.csv")
    series = tomllib.loads(jaxnow.init(tmp_path / "all.csv", "gdp"))["series"]
    assert series["gdp"]["lag_days"] == series["part"]["lag_days"] == 59
    assert series["a"]["lag_days"] >= 28


def test_shared_names_and_reading_settings_are_written_out(files, tmp_path):
    (tmp_path / "gdp.csv").write_bytes(files[1].read_bytes())
    config = tomllib.loads(jaxnow.init([files[1], tmp_path / "gdp.csv"], "gdp", decimal="."))
    assert [(t["name"], t["decimal"]) for t in config["data"]] == [("gdp", "."), ("gdp_2", ".")]
    assert Study.open(config).plan.dataset.names == ("gdp", "gdp_gdp_2")


@pytest.mark.parametrize(("target", "fault"), [("GDP", "Did you mean 'gdp'"), ("peg", "constant")])
def test_a_bad_target_is_refused(files, target, fault):
    with pytest.raises(InputError, match=fault):
        jaxnow.init(files, target)


def test_vintages_and_codes_need_no_guess(data_dir):
    paths = [data_dir / "realtime/ROUTPUTQvQd.xlsx", data_dir / "fred/fred_md_2026-02.csv"]
    series = tomllib.loads(jaxnow.init(paths, "ROUTPUT"))["series"]
    assert series["ROUTPUT"] == {"frequency": "Q", "transform": "dlog", "scale": 100}
    assert series["CPIAUCSL"]["transform"] == "dlog2"


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_the_euro_area_nowcast_beats_an_ar2_at_the_end_of_the_quarter(data_dir, tmp_path):
    config = tomllib.loads(jaxnow.init(sorted((data_dir / "non_us").glob("*ly.csv")), "gdp"))
    config["models"]["ar2"] = {"kind": "ar", "lags": 2, "extremes": "off"}
    config["backtest"]["every"] = "quarter"
    config["target"]["horizons"] = [0]
    scores = jaxnow.backtest(config, out=tmp_path).scores.set_index(["model", "position"])["rmse"]
    assert scores["nowcast", 3] < scores["ar2", 3]


@pytest.mark.parametrize(("rows", "doubt"), [(-20, "'gdp' is stale"), (None, "'gdp' runs to")])
def test_files_of_different_ages_keep_their_indicators(files, warned, rows, doubt):
    cut, count = (files[1], rows) if rows else (files[0], -30)
    cut.write_text("\n".join(cut.read_text("utf-8").splitlines()[:count]), "utf-8")
    config = tomllib.loads(jaxnow.init(files, "gdp"))
    assert doubt in warned()
    assert config["series"]["gdp"]["lag_days"] == 59
    assert any("trade" in table.get("indicators", ()) for table in config["models"].values())


MONTHS = pd.period_range("2008-01", "2023-08", freq="M")


def noise(size=188, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def autoregression(memory, size=188, seed=0):
    return lfilter([1], [1, -memory], noise(size, seed))


def level(start=100.0, growth=0.2, seed=0):
    return pd.Series(start * np.exp((growth + noise(seed=seed) / 2).cumsum() / 100), MONTHS)


GDP = level(5000, seed=9).groupby(MONTHS.asfreq("Q")).mean()[:-1].rename("gdp")


def guess(values, name="x", target="gdp"):
    values = values if isinstance(values, pd.Series) else pd.Series(values, MONTHS)
    return tomllib.loads(jaxnow.init([values.rename(name), GDP], target))["series"][name]


@pytest.mark.parametrize("seed", range(3))
def test_kinds_of_series_are_told_apart_by_their_values_alone(seed):
    walk = noise(seed=seed).cumsum()
    prices = level(seed=seed)
    expected = {
        "level": [
            52 + 2 * autoregression(0.9, seed=seed),  # a diffusion index
            60 + 6 * autoregression(0.85, seed=seed),  # one of prices paid
            -8 + 5 * autoregression(0.9, seed=seed),  # a balance of opinion
            100 * prices.pct_change(),
            100 * prices.pct_change(12),
        ],
        "diff": [
            3 + walk / 6,
            12 + walk / 3 + 2.5 * np.maximum(np.arange(len(MONTHS)) - 170, 0),  # a rate above 30
            np.maximum(np.arange(len(MONTHS)) - 180, 0) / 4,  # one that leaves zero
        ],
        "dlog": [prices, level(15, 0.4, seed), level(3e6, 0, seed), level(50, 4, seed)],
    }
    for transform, series in expected.items():
        assert [guess(values)["transform"] for values in series] == [transform] * len(series)


@pytest.mark.parametrize(
    ("name", "middle", "transform"),
    [
        ("ConsumerSentiment", 85, "level"),
        ("cpi_yoy", 6, "level"),
        ("policy rate", 45, "diff"),
        ("exchange_rate", 8, "dlog"),
        ("employment_exp", 102, "level"),
        ("PMISTOCKS", 49, "level"),
        ("PMI_STOCKS", 49, "level"),
    ],
)
def test_a_name_settles_what_the_values_leave_open(name, middle, transform):
    assert guess(middle + noise().cumsum() / 4, name)["transform"] == transform


def test_a_jagged_series_in_small_units_is_what_its_name_says():
    jagged = 8 + noise().cumsum() / 8 + noise(seed=1) / 3
    found = {name: guess(jagged, name)["transform"] for name in ("unemployment", "exports")}
    assert found == {"unemployment": "diff", "exports": "dlog"}


def test_the_transforms_of_28_economies_are_those_of_their_lists(data_dir):
    for code in pd.read_csv(data_dir / "world/index.csv")["code"]:
        folder = data_dir / "world" / code
        listed = pd.read_csv(folder / "series.csv", index_col=0)["transform"].drop("gdp")
        columns = open_source(folder / "monthly.csv").columns
        assert {n: propose(n, one).transform for n, one in columns.items()} == dict(listed), code


@pytest.mark.parametrize("name", ["gdp_yoy_pct", "x"])
def test_a_growth_rate_as_the_target_stays_a_growth_rate(name):
    slowing = np.linspace(12, 5, len(GDP)) + autoregression(0.7, len(GDP)) / 2
    assert guess(pd.Series(slowing, GDP.index), name, name)["transform"] == "level"


def test_a_stagnant_output_in_trillions_is_a_level():
    output = pd.Series(1.7 + autoregression(0.9, len(GDP)) / 100, GDP.index)
    assert guess(output, target="x")["transform"] == "dlog"


def test_a_seasonal_level_with_one_zero_becomes_adjusted_growth(warned):
    nights = level(1000) * (1 + 0.45 * np.sin(MONTHS.month * np.pi / 6))
    nights["2020-04"] = 0
    found = guess(nights)
    assert (found["transform"], found["adjust"], found["drop"]) == ("dlog", "seasonal", ["2020-04"])
    assert "'x' is dropped in 2020-04, where it is zero" in warned()


def test_zero_padding_is_named_and_dropped_and_does_not_move_the_edge(warned):
    padded = level(20, 2)
    padded[:24] = padded[-2:] = 0
    found = guess(padded)
    assert (found["transform"], found["drop"]) == ("dlog", ["2008-01..2009-12", "2023-07..2023-08"])
    study = Study.open(jaxnow.init([padded.rename("x"), GDP[:-1]], "gdp"))
    assert periods.day_label(study.origin(None)) == "2023-07-28"
    assert "'x' is dropped in 2008-01..2009-12, 2023-07..2023-08" in warned()


@pytest.mark.parametrize(("frequency", "count"), [("Q", 100), ("Y", 16)])
def test_projections_are_dropped_and_do_not_move_the_nowcasts_date(frequency, count):
    plan = pd.Series(100 + np.arange(count) + noise(count) / 9, name="plan")
    plan.index = pd.period_range("2008", periods=count, freq=frequency)
    study = Study.open(jaxnow.init([plan, level().rename("x"), GDP], "gdp"))
    assert periods.day_label(study.origin(None)) == "2023-09-28"
    assert study.config.series["x"].lag_days == 28
    assert study.config.series["plan"].drop == (("2023Q3..2032Q4",) if count > 16 else ("2023",))


def test_a_daily_price_that_is_negative_once_is_growth_without_that_day(warned):
    days = pd.bdate_range("2012", "2023-09-15")
    price = pd.Series(60 * np.exp(noise(len(days)).cumsum() / 100), days)
    price["2020-04-20"] = -37
    found = guess(price)
    assert (found["transform"], found["drop"], found["lag_days"]) == ("dlog", ["2020-04-20"], 1)
    assert "2020-04-20, where it is not positive (-37)" in warned()


def test_true_falls_below_zero_are_never_dropped():
    growth = 7 + autoregression(0.9) / 4
    growth[147] = -7
    assert "drop" not in guess(growth)
    assert "drop" not in guess(np.maximum(3 + noise().cumsum() / 4, 0))


@pytest.mark.parametrize("code", [-999, -9999.9, 999999])
def test_missing_value_codes_are_named_and_leave_the_transform(warned, code):
    gdp = GDP.mask(GDP.index.isin(GDP.index[[4, 5]]), code)
    text = jaxnow.init(gdp, "gdp")
    assert tomllib.loads(text)["series"]["gdp"]["transform"] == "dlog"
    for said in (text, warned()):
        assert f"'gdp' is {code} in 2009Q1, 2009Q2" in said
    seen = Study.open(text).plan.dataset.as_of("2030-01-01")["gdp"]
    assert np.abs(seen.values).max() < 5


@pytest.mark.parametrize("factor", [0, 10, -1])
def test_a_faulty_newest_value_is_left_for_the_nowcast_to_set_aside(factor):
    values = level()
    values.iloc[-1] = -999 if factor < 0 else values.iloc[-1] * factor
    assert guess(values) == guess(level())


def test_no_value_is_seen_before_it_was_out():
    true_lags = {"payrolls": 8, "production": 18, "retail": 45, "trade": 38, "gdp": 58}
    monthly = pd.DataFrame({name: level(seed=lag) for name, lag in true_lags.items()})
    series = [*(monthly[name] for name in list(true_lags)[:-1]), GDP]
    for saved in pd.date_range("2023-01-01", periods=14, freq="7D"):
        cut = [s[s.index.end_time + pd.Timedelta(days=true_lags[s.name]) <= saved] for s in series]
        found = tomllib.loads(jaxnow.init(cut, "gdp"))["series"]
        assert all(found[name]["lag_days"] >= lag for name, lag in true_lags.items()), saved


def test_a_late_targets_unpublished_periods_are_all_forecast():
    def horizons(gdp):
        return tomllib.loads(jaxnow.init([level().rename("x"), gdp], "gdp"))["target"]["horizons"]

    assert (horizons(GDP), horizons(GDP[:-1])) == ([-1, 0, 1], [-2, -1, 0, 1])


def test_several_targets(files, capsysbinary):
    with pytest.raises(SystemExit, match="0"):
        main(["init", *map(str, files), "--target", "gdp", "--target", "trade"])
    plan = Study.open(capsysbinary.readouterr().out.decode()).plan
    assert set(plan.models["nowcast"].targets) == {"gdp", "trade"}


def test_the_order_of_files_and_columns_changes_nothing(files):
    text = jaxnow.init(files, "gdp")
    assert jaxnow.init(files[::-1], "gdp") == text
    pd.read_csv(files[0], index_col=0, dtype=str).iloc[:, ::-1].to_csv(files[0])
    assert jaxnow.init(files, "gdp") == text


def test_every_guess_has_its_reason_beside_it(files):
    lines = jaxnow.init(files, "gdp").partition("\n[series.")[2].splitlines()
    guesses = [line for line in lines if " = " in line]
    assert len(guesses) > 30 and all(" # " in line for line in guesses)


def test_groups_are_proposed_only_where_names_plainly_share_one():
    names = ["PAYEMS", "jobless claims", "pmi_manufacturing", "ConsumerConfidence", "exports", "x"]
    frame = pd.DataFrame({name: level(seed=seed) for seed, name in enumerate(names)})
    series = tomllib.loads(jaxnow.init([frame, GDP], "gdp"))["series"]
    groups = [series[name].get("group") for name in names]
    assert groups == ["labour", "labour", "surveys", "surveys", None, None]


def test_the_fiscal_year_is_set_only_for_the_files_that_have_one(files, tmp_path):
    rows = [f"{y}-{(y + 1) % 100:02d} Q{q},{y + q}" for y in range(2005, 2019) for q in range(1, 5)]
    (tmp_path / "budget.csv").write_text("\n".join(["quarter,budget", *rows]))
    text = jaxnow.init([files[1], tmp_path / "budget.csv"], "gdp", fiscal_year_ends=3)
    assert [table.get("fiscal_year_ends") for table in tomllib.loads(text)["data"]] == [3, None]


@pytest.mark.usefixtures("no_report")
def test_the_result_for_frames_goes_straight_into_the_verbs(tmp_path):
    frames = [level().rename("x").to_timestamp(), GDP]
    config = jaxnow.init(frames, "gdp")
    direct = jaxnow.nowcast(config, out=tmp_path / "now", models=["ar"]).forecasts
    assert direct["period"].tolist() == ["2023Q3", "2023Q4"]
    (tmp_path / "saved.toml").write_text(config, "utf-8")
    run = jaxnow.backtest(
        tmp_path / "saved.toml", data=frames, out=tmp_path / "back", models=["ar"]
    )
    assert run.scores["rmse"].notna().all()
    with pytest.raises(InputError, match="pass frames as `data`"):
        jaxnow.nowcast(tmp_path / "saved.toml", out=tmp_path / "none")


def test_real_surveys_yields_and_oil(data_dir):
    names = ("ism_manufacturing", "philly_fed_bos_dif", "FRB_H15_treasury_daily", "DCOILWTICO")
    for name, transform in zip(names, ("level", "level", "diff", "dlog"), strict=True):
        paths = [data_dir / "series" / f"{one}.csv" for one in (name, "GDPC1")]
        series = tomllib.loads(jaxnow.init(paths, "GDPC1"))["series"]
        assert {table["transform"] for n, table in series.items() if n != "GDPC1"} == {transform}
    assert series["DCOILWTICO"]["drop"] == ["2020-04-20"]
