"""Series that are made of others, and series that run through several sources."""

import numpy as np
import pandas as pd
import pytest

from jaxnow import InputError
from jaxnow.data import periods
from jaxnow.data.dataset import Dataset
from jaxnow.data.readers import read_frame
from jaxnow.data.settings import SeriesSettings

MONTHS = pd.period_range("2018-01", periods=14, freq="M")
FRAME = pd.DataFrame(
    np.random.default_rng(0).uniform(1, 2, (14, 3)), MONTHS, ["a", "b", "S&P 500"]
).assign(**{"yield": 2.0 + np.arange(14)})
FRAME.loc["2018-06", "b"] = np.nan
A, B = FRAME["a"], FRAME["b"]


def dataset(frames, **series):
    frames = frames if isinstance(frames, dict) else {"data": frames}
    settings = {name: SeriesSettings(**table) for name, table in series.items()}
    return Dataset([read_frame(frame, name) for name, frame in frames.items()], settings)


def seen(data, date="2030-01-01", name="x"):
    series = data.as_of(date, [name])[name].to_pandas()
    return dict(zip(series.index.astype(str), series, strict=True))


def log(*rows):
    return pd.DataFrame(rows, columns=["series", "period", "vintage", "value"])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a - d(b)", A - B.diff()),
        ("-a^2 + 2**-1 * a / b(-2)", -(A**2) + 0.5 * A / B.shift(2)),
        ("4e2 * diff(dlog(a, 3), 3)", 400 * np.log(A).diff(3).diff(3)),
        ("(a + b)(-1) - lag(a, 4)", (A + B).shift() - A.shift(4)),
        (
            "mean(b, 3) + sum(abs(a - 1.5), 2)",
            B.rolling(3).mean() + (A - 1.5).abs().rolling(2).sum(),
        ),
        ("log(`S&P 500`)\n * yield", np.log(FRAME["S&P 500"]) * FRAME["yield"]),
        ("sqrt(a - 1.5) + exp(0)", (A - 1.5) ** 0.5 + 1),
    ],
)
def test_formulas_agree_with_pandas(formula, expected):
    wanted = {str(period): value for period, value in expected.dropna().items()}
    assert seen(dataset(FRAME, x={"formula": formula})) == pytest.approx(wanted)


def test_a_formula_reads_levels_waits_for_its_slowest_input_and_takes_the_later_steps():
    data = dataset(
        FRAME,
        slow={"column": "a", "lag_days": 50, "transform": "dlog"},
        x={"formula": "slow * yield", "lag_days": 3},
        q={"formula": "x", "frequency": "Q", "aggregate": "sum", "transform": "diff", "scale": 2},
    )
    assert seen(data, "2018-04-19") == pytest.approx(
        {"2018-01": 2 * A.iloc[0], "2018-02": 3 * A.iloc[1]}
    )
    assert list(seen(data, "2018-04-18")) == ["2018-01"]
    sums = (A * FRAME["yield"]).to_numpy()[:6].reshape(2, 3).sum(1)
    assert seen(data, "2018-08-19", "q") == pytest.approx({"2018Q2": 2 * np.diff(sums)[0]})
    assert seen(data, "2018-08-18", "q") == {}


def test_a_formula_stays_within_one_vintage_and_nothing_later_changes_it():
    def data(later):
        rows = [(s, f"2019-0{m}", "2019-03-10", 100.0 * m) for s in "ab" for m in (1, 2)]
        rows += [(s, f"2019-0{m}", "2019-04-10", later * m) for s in "ab" for m in (1, 2, 3)]
        return dataset(log(*rows), x={"formula": "a - d(b)"})

    assert seen(data(1.0), "2019-04-09") == seen(data(1e6), "2019-04-09") == {"2019-02": 100}
    assert seen(data(1.0), "2019-04-10") == {"2019-02": 1, "2019-03": 2}
    march = data(1.0).outcomes("x").get(periods.parse("2019-03")[1], "first")
    assert march[:2] == (2, periods.to_day("2019-04-10"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + yeild", "no series 'yeild'.*Did you mean 'yield'"),
        ("a + y", r"\(x -> y -> x\)"),
        ("a + quarterly", "'a' is monthly, 'quarterly' is quarterly"),
        ("__import__('os').getcwd()", "''' is not allowed"),
        ("a.__class__", "no series 'a.__class__'"),
        ("eval(a)", "'eval\\(' is neither a function nor a lag"),
        ("a(1)", "later periods cannot be read"),
        ("lag(a, -1)", "whole one from 1 to 366"),
        ("d(a, 1.5)", "whole one"),
        ("log(a, 2)", "too many arguments"),
        ("a b", "a sign or a name is missing"),
        ("a, b", "out of place"),
        ("a // b", "out of place"),
        ("(" * 240 + "a" + ")" * 240, "bracket"),
        ("a +" * 200 + "a", "over 500 characters"),
        ("9^9^9", "names no series"),
    ],
)
def test_bad_formulas_are_refused_by_name(formula, message):
    quarterly = {"column": "a", "frequency": "Q", "aggregate": "mean"}
    with pytest.raises(InputError, match=rf"(?s)\[series.x\].*{message}"):
        dataset(FRAME, x={"formula": formula}, y={"formula": "2 * x"}, quarterly=quarterly)


def test_several_sources_serve_in_order_each_whole_and_for_the_days_that_it_covers():
    def vintages(name, unit, months):
        rows = [(m, v) for v in months for m in range(1, v)]
        return log(*((name, f"2019-0{m}", f"2019-0{v}-{unit}", unit * 2.0**m) for m, v in rows))

    frames = {"old": vintages("was", 20, (3, 4, 5)), "new": vintages("is", 10, (4, 5, 6, 7))}
    data = dataset(frames, x={"source": ["old", "new"], "column": ["was", "is"]})
    assert seen(data, "2019-03-20") == {"2019-01": 40, "2019-02": 80}
    assert seen(data, "2019-04-15") == seen(data, "2019-03-20")  # though the other is ahead
    assert list(seen(data, "2019-06-20").values()) == [40, 80, 160, 320]
    assert list(seen(data, "2019-06-21").values()) == [20, 40, 80, 160, 320]
    either = dataset(frames, x={"formula": ["was / 20", "is / 10"]})
    assert [len(seen(either, f"2019-06-{day}")) for day in (20, 21)] == [4, 5]
    assert seen(either, "2019-06-20").items() < seen(either, "2019-06-21").items()
    assert "was" not in data.names and "is" not in data.names


def test_a_first_vintage_is_replayed_only_where_a_key_says_so():
    rows = [("x", f"2018-0{m}", day, m) for m in (1, 2, 3) for day in ("2019-01-31", "2019-02-28")]
    plain, replaying = dataset(log(*rows)), dataset(log(*rows), x={"replay_lag_days": 40})
    early, first = periods.to_day("2018-04-09"), periods.to_day("2019-01-31")
    assert seen(plain, early) == {} and plain.replayed(["x"], early) == []
    assert list(seen(replaying, early)) == ["2018-01", "2018-02"]
    assert list(seen(replaying, early - 1)) == ["2018-01"]
    assert replaying.replayed(["x"], early) == ["x"] and replaying.replayed(["x"], first) == []
