"""Files that invite a wrong reading: each is read rightly, or refused with its cause."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow import InputError
from jaxnow.data.readers import read_frame, read_path
from jaxnow.data.settings import SourceSettings
from tests.data.readers.test_layouts import workbook


def lines(text):
    return text.replace("|", "\n")


QUARTERS = {"2011Q2": 1, "2011Q3": 2, "2011Q4": 3, "2012Q1": 4, "2012Q2": 5}
FISCAL = [(2012, 1), (2012, 2), (2012, 3), (2012, 4), (2013, 1)]


def labelled(form, header="quarter,x"):
    rows = (
        form.format(q=q, start=end - 1, end=end, short=end % 100) + f",{value}"
        for value, (end, q) in enumerate(FISCAL, 1)
    )
    return "|".join([header, *rows])


@pytest.mark.parametrize(
    "text",
    [
        *map(labelled, ("{start}-{short} Q{q}", "Q{q} {start}/{end}", "{start}–{short}:Q{q}")),
        *map(labelled, ("FY{end} Q{q}", "Q{q}FY{short}", "{start}年度 Q{q}")),
        labelled("{end},{q}", "Fiscal year,Quarter,x"),
        "Year,Quarter,x|2011-12,Q1,1|,Q2,2|,Q3,3|,Q4,4|2012-13,Q1,5",
        "Item,2011-12,,,,2012-13|,Q1,Q2,Q3,Q4,Q1|x,1,2,3,4,5|y,,,,,",
        "Year,Q1,Q2,Q3,Q4|2011-12,1,2,3,4|2012-13,5,,,",
        "t,x|2011-12 Apr-Jun,1|Jul-Sep,2|Oct-Dec,3|Jan-Mar,4|2012-13 Apr-Jun,5",
        "t,x|2011-12,10|Q1,1|Q2,2|Q3,3|Q4,4|2012-13,5|Q1,5",
    ],
)
def test_fiscal_quarters_need_the_years_end_and_become_the_calendars(load, listed, text):
    with pytest.raises(InputError, match="fiscal_year_ends = 3"):
        load(lines(text))
    assert list(listed(load(lines(text), fiscal_year_ends=3)).values()) == [QUARTERS]


def test_other_fiscal_years(load, listed):
    def first(text, **settings):
        return next(iter(listed(load(lines(text), **settings))["x"]))

    assert first(labelled("FY{end} Q{q}"), fiscal_year_ends=9) == "2011Q4"
    assert first(labelled("FY{end} Q{q}"), fiscal_year_ends=12) == "2012Q1"
    japanese = {"fiscal_year_ends": 3, "fiscal_year_named": "start"}
    assert first(labelled("FY{start} Q{q}"), **japanese) == "2011Q2"
    assert first(labelled("{end}Q{q}"), fiscal_year_ends=3) == "2011Q2"
    months = "Year,Month,x|2011-12,Nov,1|,Dec,2|,Jan,3|,Feb,4|,Mar,5|2012-13,Apr,6"
    found = listed(load(lines(months), fiscal_year_ends=3))["x"]
    assert list(found) == pd.period_range("2011-11", "2012-04", freq="M").astype(str).tolist()
    with pytest.raises(InputError, match="run on past January"):
        load(lines(months), fiscal_year_ends=1)
    with pytest.raises(InputError, match="ends in February are not the calendar's"):
        load(lines(labelled("FY{end} Q{q}")), fiscal_year_ends=2)


def test_calendar_sheets_beside_a_fiscal_one_stay_as_they_are(load, listed):
    def sheet(text):
        return [row.split(",") for row in text.split("|")]

    book = workbook(a=sheet(labelled("FY{end} Q{q}")), b=sheet("t,y|2020Q1,1|2020Q2,2"))
    found = listed(load(book, fiscal_year_ends=3))
    assert found == {"x": QUARTERS, "y": {"2020Q1": 1, "2020Q2": 2}}


@pytest.mark.parametrize("ends", [None, 3])
@pytest.mark.parametrize(
    "form",
    ["{}-{:02d}", "{}/20{:02d}", "FY{1:02d}", "{}/4-3.", "{}/ 7- 6", "{}年4月-3月", "Apr-Mar {}"],
)
def test_whole_fiscal_years_are_never_months(load, form, ends):
    rows = [form.format(2000 + year, year + 1) + f",{year}" for year in range(1, 12)]
    with pytest.raises(InputError, match=r"whole fiscal years.*fiscal_year_ends"):
        load("\n".join(["year,x", *rows]), fiscal_year_ends=ends)


def test_fiscal_period_indexes(listed):
    frame = pd.DataFrame({"x": range(1, 6)}, pd.period_range("2012Q1", periods=5, freq="Q-MAR"))
    for form in (frame, frame.reset_index(), frame.T):
        for settings in (None, SourceSettings(fiscal_year_ends=3)):
            assert listed(read_frame(form, "data", settings)) == {"x": QUARTERS}
    for frequency in ("Y-JUN", "Q-JAN"):
        with pytest.raises(InputError, match=frequency):
            read_frame(frame.set_axis(pd.period_range("2012", periods=5, freq=frequency)), "data")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Asia/Kolkata", "Asia/Tokyo"])
@pytest.mark.parametrize("step", ["MS", "B"])
def test_midnights_saved_in_utc(load, listed, zone, step):
    local = pd.DataFrame({"x": range(14)}, pd.date_range("2019-07-01", periods=14, freq=step))
    expected = listed(read_frame(local, "data"))
    saved = local.tz_localize(zone).tz_convert("UTC")
    for text in (saved.to_csv(), saved.tz_localize(None).to_csv()):
        with pytest.raises(InputError, match=r"row 2 looks like .* time_zone"):
            load(text)
        assert listed(load(text, time_zone=zone)) == expected
    with pytest.raises(InputError, match="time_zone"):
        read_frame(saved, "data")
    assert listed(read_frame(saved, "data", SourceSettings(time_zone=zone))) == expected
    assert listed(load(local.tz_localize(zone).to_csv())) == expected


@pytest.mark.parametrize(
    ("step", "time"), [("B", "22:00Z"), ("ME", "23:59:59"), ("MS", "05:00+01")]
)
def test_other_times_of_day_leave_the_day(load, listed, step, time):
    frame = pd.DataFrame({"x": range(14)}, pd.date_range("2019-07-01", periods=14, freq=step))
    assert listed(load(frame.to_csv(date_format=f"%Y-%m-%dT{time}"))) == listed(
        load(frame.to_csv())
    )


@pytest.mark.parametrize(
    ("slow", "grid"),
    [("Q", "MS"), ("Y", "QS"), ("Y", "MS"), ("M", "W-FRI"), ("M", "B"), ("Q", "D")],
)
@pytest.mark.parametrize("form", ["repeated", "carried forward", "zeros"])
def test_a_slow_series_that_fills_a_faster_grid(listed, slow, grid, form):
    periods = pd.period_range("2011", periods=9, freq=slow)
    truth = pd.Series([5.0, 6, 8, 7, 9, 10, 12, 11, 13], periods, name="x")
    dates = pd.date_range(periods[0].start_time, periods[-1].end_time, freq=grid)
    filled = truth[dates.to_period(slow)].set_axis(dates)
    at_ends = filled.where(~dates.to_period(slow).duplicated(keep="last"))
    if form == "carried forward":
        filled = at_ends.reindex(pd.date_range(dates[0], periods=len(dates) + 3, freq=grid)).ffill()
    source = read_frame(at_ends.fillna(0) if form == "zeros" else filled, "data")
    assert listed(source) == listed(read_frame(truth, "data"))
    kept = SourceSettings(frequency=grid[0].replace("B", "D"))
    assert read_frame(filled, "data", kept).columns["x"].frequency == kept.frequency


def test_a_rate_that_seldom_moves_keeps_its_frequency():
    rng = np.random.default_rng(0)
    rates = (rng.random((48, 200)) < 0.3).cumsum(axis=0) / 4
    source = read_frame(pd.DataFrame(rates, pd.period_range("2010", periods=48, freq="M")), "data")
    assert {column.frequency for column in source.columns.values()} == {"M"}


@pytest.mark.parametrize(("slow", "frequency"), [("ME", "M"), ("QE", "Q")])
@pytest.mark.parametrize("method", ["nearest", "bfill", "ffill"])
def test_a_slow_series_on_the_nearest_week(load, listed, slow, frequency, method):
    weeks = pd.date_range("2021-01-08", periods=170, freq="W-FRI")
    truth = pd.Series(range(60, 72), pd.date_range("2021-01-31", periods=12, freq=slow))
    frame = pd.DataFrame({"shares": range(170)}, weeks).rename_axis("week")
    frame["survey"] = truth.set_axis(weeks[weeks.get_indexer(truth.index, method)])
    for table in (frame, frame.set_index(weeks.to_period("M").rename("month"), append=True)):
        source = load(table.to_csv())
        assert source.columns["shares"].frequency == "W"
        assert listed(source)["survey"] == truth.to_period(frequency).rename(str).to_dict()


def test_a_sheet_of_descriptions_is_no_data(load):
    codes = {"A": "2016-12", "B": "2011-01", "C": "2014-05", "D": "2012-02"}
    book = workbook(
        Dict=[["Code", "begin", "Batch"], *([code, at, len(at)] for code, at in codes.items())],
        Data=[["date", *codes], *([f"2020-0{month}", 1, 2, 3, month] for month in (1, 2, 3))],
    )
    assert list(load(book).columns) == list(codes)


def test_a_period_index_in_parquet_reads_in_a_fresh_process(tmp_path):
    frame = pd.DataFrame({"gdp": range(8)}, pd.period_range("2020Q1", periods=8, freq="Q"))
    frame.to_parquet(tmp_path / "x.parquet")
    code = "import sys, jaxnow; print(*jaxnow.read(sys.argv[1]).index[[0, -1]])"
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "x.parquet"])
    assert printed.split() == [b"2020Q1", b"2021Q4"]


@pytest.mark.parametrize(
    "labels",
    [
        "2011/ 4- 6.|7- 9.|10-12.|2012/ 1- 3.|4- 6.",
        "2011年4-6月期|2011年7-9月期|2011年10-12月期|2012年1-3月期|2012年4-6月期",
        "04-06/2011|07-09/2011|10-12/2011|01-03/2012|04-06/2012",
    ],
)
def test_quarters_as_ranges_of_months(load, listed, labels):
    rows = [f"{label},{value}" for value, label in enumerate(labels.split("|"), 1)]
    assert listed(load("\n".join([",x", *rows]))) == {"x": QUARTERS}


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    ("cells", "named"),
    [
        ("3.5% 3.6% 0.036", "'0.036' in row 4 of 'x' and '3.5%' in row 2"),
        ("985 998 1.003", "'1.003' in row 4 of 'x'"),
        ('985 998 "1,003"', "'1,003' in row 4 of 'x'"),
    ],
)
def test_two_units_in_one_column_are_refused(load, separator, cells, named):
    rows = [f"{year}{separator}{cell}" for year, cell in enumerate(cells.split(), 2020)]
    with pytest.raises(InputError, match=named):
        load("\n".join([f"year{separator}x", *rows]))


def test_what_only_looks_like_two_units_is_read(load, listed):
    assert listed(load("t,x\n2020,3.5%\n2021,0.3\n2022,3.4"))["x"]["2021"] == 0.3
    assert listed(load("year\tx\n2020\t998\n2021\t1.003", decimal=","))["x"]["2021"] == 1003
    assert listed(load("t,x\n2020,998\n2021,1.003\n2022,2.5"))["x"]["2021"] == 1.003


def test_compressed_tables_in_a_folder_or_an_archive(tmp_path):
    packers = {"gz": gzip.compress, "xz": lzma.compress, "bz2": bz2.compress}
    files = {f"{e}.csv.{e}": pack(b"year,value\n2020,1\n2021,2") for e, pack in packers.items()}
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
            (tmp_path / name).write_bytes(content)
    (tmp_path / "all.zip").write_bytes(stream.getvalue())
    for path in (tmp_path, tmp_path / "all.zip"):
        assert set(read_path(path).columns) == set(packers)
    assert read_path(tmp_path).notes[0].startswith("all.zip was skipped")


def test_nines_are_missing_only_far_from_the_other_values(load, listed):
    columns = {
        "gdp": [-999, -999, 5, -999, -999, 6, -999, -999, 7],
        "balance": [-999, -400, 250, -1200, 30, 9999, 4000, 1, 2],
        "newest": [*range(1, 9), -999],
    }
    source = load(pd.DataFrame(columns, pd.period_range("2020", periods=9, freq="M")).to_csv())
    found = listed(source)
    assert found["gdp"] == {"2020Q1": 5, "2020Q2": 6, "2020Q3": 7}
    assert source.notes == ("'gdp' is -999 in 2020Q1, 2020Q2, 2020Q3, which was read as missing.",)
    assert len(found["balance"]) == len(found["newest"]) == 9


@pytest.mark.parametrize("size", [30_000, 2_000, 202_001, 5])
@pytest.mark.parametrize("details", ["", "Frequency,Month,Month,Month|"])
def test_values_below_a_series_first_and_last_date_are_no_dates(load, listed, size, details):
    months = pd.period_range("2020-01", periods=6, freq="M").astype(str)
    cars = dict(zip(months, size + np.array([0, 3, 1, 9, 4, 7]), strict=True))
    head = (
        f",Cars,Vans,Buses|{details}Series Start{',2020-01-01' * 3}|Series End{',2020-06-01' * 3}|"
        "No. Obs,6,6,6|Series ID,A1X,A2X,A3X|"
    )
    rows = "|".join(f"{month}-01,1.5,{value},2.5" for month, value in cars.items())
    found = listed(load(lines(head + rows)))
    assert list(found) == ["A1X", "A2X", "A3X"] and found["A2X"] == cars


def test_dates_that_a_spreadsheet_has_mostly_turned_into_serial_numbers(load, listed):
    found = listed(load(lines("t,x|2020-01-01,1|2020-02-01,2|43891,3|43922,4|43952,5")))
    assert found == {"x": {f"2020-0{month}": month for month in range(1, 6)}}


@pytest.mark.parametrize(
    ("step", "code"),
    [("M", "%Y%m"), ("M", "%y%m"), ("Q", "%y%q"), ("Q", "1%y%q"), ("Q", "%Y%q"), ("Y", "%Y")],
)
def test_a_periods_code_beside_its_date_is_no_series(load, listed, step, code):
    periods = pd.period_range("2000", periods=9, freq=step)
    rows = [f"{p.strftime(code)},{p.end_time:%F},{n + 0.5},{2 * n}" for n, p in enumerate(periods)]
    head = [f"2000 *{step},.excel_last,AAA@DB,BBB@DB", ".DESC,,Output,Sales", ".T1,,Jan-90,Jan-91"]
    found = listed(load("\n".join(head + rows)))
    assert [list(one) for one in found.values()] == [periods.astype(str).tolist()] * 2
    assert [next(iter(one.values())) for one in found.values()] == [0.5, 0]


@pytest.mark.parametrize(
    ("step", "lags", "back"),
    [
        ("Q", [20, 17, 18, 17, 20, 19, 18, 16, 17, 20], 1),
        ("Q", [26, 30, 28, 27, 29, 26, 30, 28, 27, 25], 1),
        ("Q", [45, 43, 48, 44, 46, 41, 45, 47, 43, 49], 1),
        ("M", [11, 14, 12, 10, 13, 15, 12, 11, 14, 13], 1),
        ("M", [38, 40, 37, 41, 39, 36, 40, 38, 37, 41], 2),
    ],
)
def test_release_days_are_not_taken_for_periods(load, listed, step, lags, back):
    periods = pd.period_range("2012", periods=10, freq=step)
    frame = pd.DataFrame({"x": range(10)}, periods.end_time.floor("D") + pd.to_timedelta(lags, "D"))
    with pytest.raises(InputError, match=r"'x' look like release days.*periods_back = 1"):
        load(frame.to_csv())
    for steps, expected in ((back, periods), (0, periods + back)):
        found = listed(load(frame.to_csv(), periods_back=steps))
        assert found == {"x": dict(zip(expected.astype(str), range(10), strict=True))}


def test_periods_back_leaves_the_series_that_are_dated_by_their_own_periods(load, listed):
    steps = {"first": "MS", "closing": "BME", "opening": "BMS"}
    columns = {
        n: pd.Series(range(9), pd.date_range("2012", periods=9, freq=f)) for n, f in steps.items()
    }
    source = load(pd.DataFrame(columns).to_csv(), periods_back=1)
    starts = {name: next(iter(values)) for name, values in listed(source).items()}
    assert starts == {"first": "2012-01", "closing": "2012-01", "opening": "2011-12"}
    assert len(source.notes) == 1 and "moved 'opening' too" in source.notes[0]


def test_a_release_that_slips_into_the_next_month_keeps_its_period(load, listed):
    days = ["01-26", "03-03", "03-26", "04-29", "05-25", "07-02", "07-27"]
    text = "date,x\n" + "\n".join(f"2021-{day},{n}" for n, day in enumerate(days))
    with pytest.raises(InputError, match="release days"):
        load(text)
    expected = pd.period_range("2020-12", periods=7, freq="M").astype(str)
    assert list(listed(load(text, periods_back=1))["x"]) == expected.tolist()


@pytest.mark.parametrize(
    "dates",
    [
        *(pd.date_range("2012", periods=24, freq=f) for f in ("BMS", "BME", "BQS", "BQE")),
        pd.date_range("2012", periods=24, freq=pd.offsets.LastWeekOfMonth(weekday=4)),
        pd.date_range("2012", periods=24, freq="MS") + pd.Timedelta(days=14),
        pd.date_range("2012", periods=24, freq="MS").shift(13, "D").shift(1, "B"),
    ],
)
def test_the_habits_of_dating_a_period_are_no_release_days(load, listed, dates):
    found = listed(load(pd.DataFrame({"x": range(24)}, dates).to_csv()))["x"]
    assert len(found) == 24 and next(iter(found)) in ("2012-01", "2012Q1")


@pytest.mark.parametrize(
    "text",
    [
        ",Level,,,Growth,,|,2022,,2023,2022,,2023|,Q3,Q4,Q1,Q3,Q4,Q1|GDP,5,6,7,1,2,3|Oil,8,9,8,4,5,4",
        ",,Level,,,,Growth,|,2022Q3,2022Q4,2023Q1,,2022Q3,2022Q4,2023Q1|GDP,5,6,7,,1,2,3|"
        "Oil,8,9,8,,4,5,4",
        "Level,,,,Growth,,|t,GDP,Oil,,t,GDP,Oil|2022Q3,5,8,,2022Q3,1,4|2022Q4,6,9,,2022Q4,2,5|"
        "2023Q1,7,8,,2023Q1,3,4",
        "Kind,t,GDP,Oil|Level,2023Q1,7,8|,2022Q4,6,9|,2022Q3,5,8|Growth,2023Q1,3,4|,2022Q4,2,5|"
        ",2022Q3,1,4",
    ],
)
def test_blocks_over_the_same_periods_name_their_series(load, listed, text):
    expected = {"Level,GDP": "567", "Level,Oil": "898", "Growth,GDP": "123", "Growth,Oil": "454"}
    assert listed(load(lines(text))) == {
        name: dict(zip(("2022Q3", "2022Q4", "2023Q1"), map(int, digits), strict=True))
        for name, digits in expected.items()
    }


def test_read_gives_the_frequency_that_is_asked_for(tmp_path):
    months = [["t", "ip"], *([f"2020-0{n}", n] for n in range(1, 7))]
    quarters = [["t", "gdp"], ["2020Q1", 7], ["2020Q2", 8]]
    (path := tmp_path / "both.xlsx").write_bytes(workbook(m=months, q=quarters))
    with pytest.warns(jaxnow.JaxnowWarning, match="not quarterly: ip.*converts nothing"):
        found = jaxnow.read(path, frequency="Q")
    assert found.rename(str).to_dict() == {"gdp": {"2020Q1": 7, "2020Q2": 8}}
    with pytest.raises(InputError, match=r"no annual series.*`aggregate`"):
        jaxnow.read(path, frequency="A")


@pytest.mark.parametrize("name", ["é", "£m – total", "größe", "x −1", "ВВП", "国内総生産"])
def test_utf8_is_never_taken_for_another_encoding(load, name):
    rows = "".join(f"\n01.{month}.2020,-{month}.5" for month in range(1, 10))
    source = load(f"# encoding: cp1252\ndate,{name}{rows}")
    assert list(source.columns) == [name] and not source.notes


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "shift_jis"])
def test_a_rare_encoding_must_be_named(load, encoding):
    content = "t,生産（前年比）\n2020Q1,1\n2020Q2,2".encode(encoding)
    with pytest.raises(InputError, match="`encoding`"):
        load(content)
    assert list(load(content, encoding=encoding).columns) == ["生産（前年比）"]
