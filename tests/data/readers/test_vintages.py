"""Vintages in headers, rows, folders, archives and frames."""

import gzip
import io
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow import InputError
from jaxnow.data import periods
from jaxnow.data.readers import read_frame, read_path
from jaxnow.data.settings import SourceSettings
from jaxnow.files import trim


def days(column):
    return [periods.day_label(day) for day in column.vintages]


def test_philadelphia_headers_take_their_century_from_the_data(load, listed):
    quarterly = load("DATE,rg65Q4,rg66M1,rg24Q1\n1965:Q3,1,2,3\n1965:Q4,#N/A,4,5\n2023:Q4,,,6")
    assert days(quarterly.columns["RG"]) == ["1965-11-15", "1966-01-15", "2024-02-15"]
    assert listed(quarterly, 1) == {"RG": {"1965Q3": 2, "1965Q4": 4}}
    monthly = load("DATE,M199Q4,M100M1\n1999:09,1,2\n1999:10,2,3\n1999:11,,4")
    assert days(monthly.columns["M1"]) == ["1999-11-30", "2000-01-31"]
    assert not monthly.columns["M1"].dated


def test_alfred_columns_are_sorted_and_grouped(load, listed):
    source = load(
        "DATE,A_20200310,A_20200210,B_C_20200212,B_C_20200312\n"
        "2019-12-01,0,0,0,0\n2020-01-01,2,1,5,5\n2020-02-01,3,.,.,6"
    )
    assert days(source.columns["A"]) == ["2020-02-10", "2020-03-10"]
    assert listed(source, 0)["A"] == {"2019-12": 0, "2020-01": 1}
    assert listed(source)["B_C"]["2020-02"] == 6


def test_dates_as_headers_are_vintages_unless_the_values_run_past_them(load):
    assert days(load("t,2020-05,2020Q3\n2020Q1,1,2\n2020Q2,,3").columns["file"]) == [
        "2020-05-31",
        "2020-08-31",
    ]
    assert list(load("date,2019-05,2019-08\n2020Q1,1,2\n2020Q2,2,3").columns) == [
        "2019-05",
        "2019-08",
    ]


@pytest.mark.parametrize("ends", [("2020-03-09", "9999-12-31"), ("43899", "2958465")])
def test_a_real_time_period_that_ends_withdraws_its_value(load, listed, ends):
    source = load(
        "realtime_start,realtime_end,date,value\n2020-02-10,{0},2019-12-01,7\n"
        "2020-02-10,{0},2020-01-01,1\n2020-03-10,{1},2020-01-01,2\n"
        "2020-03-10,{1},2020-02-01,3".format(*ends)
    )
    assert listed(source, 0) == {"file": {"2019-12": 7, "2020-01": 1}}
    assert listed(source, 1) == {"file": {"2020-01": 2, "2020-02": 3}}


def test_a_release_date_beside_each_value_dates_it(load):
    source = load("date,x,release date\n2020-01,1,2020-02-10\n2020-02,2,2020-03-12")
    assert days(source.columns["x"]) == ["2020-02-10", "2020-03-12"]


FILES = {
    "FRED-MD_2020m3.csv": "sasdate,a,old\nTransform:,5,1\n1/1/2020,1,7\n2/1/2020,2,8\n",
    "2020-04.csv": "sasdate,a,new\nTransform:,2,1\n1/1/2020,,4\n2/1/2020,2.5,5\n3/1/2020,3,6\n",
    "2020-05-md.csv": "sasdate,a,new\nTransform:,2,1\n1/1/2020,,4\n2/1/2020,2.5,5\n3/1/2020,3,6\n",
    "README.txt": "Three vintages.",
}


def packed(tmp_path, form, files=FILES):
    path = tmp_path / f"set{form}"
    if form == "":
        path.mkdir()
        for name, text in files.items():
            (path / name).write_text(text)
    elif form == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in files.items():
                archive.writestr(f"../inner/{name}", text)
                archive.writestr(f"__MACOSX/._{name}", "\0")
    else:
        with tarfile.open(path, f"w:{form[5:]}") as archive:
            for name, text in files.items():
                member = tarfile.TarInfo(f"../{name}")
                member.size = len(text)
                archive.addfile(member, io.BytesIO(text.encode()))
    return path


@pytest.mark.parametrize("form", ["", ".zip", ".tar", ".tar.gz", ".tar.bz2", ".tar.xz"])
def test_columns_come_and_go_in_a_folder_or_archive(tmp_path, listed, form):
    source = read_path(packed(tmp_path, form))
    assert days(source.columns["a"]) == ["2020-03-31", "2020-04-30", "2020-05-31"]
    assert source.columns["a"].codes.tolist() == [5, 2, 2]
    assert source.columns["old"].holding().tolist() == [True, False, False]
    assert listed(source, 1)["a"] == {"2020-02": 2.5, "2020-03": 3}
    assert [path.name for path in tmp_path.iterdir()] == [f"set{form}"]


def test_one_vintage_is_a_source_without_vintages(tmp_path, listed):
    path = packed(tmp_path, "")
    pinned = read_path(path, SourceSettings(vintage="2020-03"))
    assert listed(pinned) == listed(read_path(path / "FRED-MD_2020m3.csv"))
    assert not pinned.columns["a"].real_time
    with pytest.raises(InputError, match="no vintage 2019-03"):
        read_path(path, SourceSettings(vintage="2019-03"))


@pytest.mark.parametrize(
    ("name", "text", "fault"),
    [
        ("current.csv", FILES["2020-04.csv"], "gives no vintage"),
        ("2020m04.csv", FILES["2020-04.csv"], "the same vintage"),
        ("2020-06.csv", "", "2020-06.csv: it is empty"),
        ("2020-06.csv", "date,a\n2020Q1,1", "quarterly in its newest vintage"),
    ],
)
def test_a_faulty_vintage_is_named(tmp_path, name, text, fault):
    with pytest.raises(InputError, match=fault):
        read_path(packed(tmp_path, ".zip", FILES | {name: text}))


def test_undated_files_in_an_archive_are_merged(tmp_path, load):
    files = {"monthly.csv": "date,m\n2020-01,1\n2020-02,1", "gdp.csv": "date,value\n2020Q1,2"}
    assert list(read_path(packed(tmp_path, ".zip", files)).columns) == ["m", "gdp"]
    assert list(load(gzip.compress(files["gdp.csv"].encode()), "x.tsv.gz").columns) == ["x"]


def same(one, other):
    assert one.columns.keys() == other.columns.keys()
    for name, column in one.columns.items():
        twin = other.columns[name]
        assert (column.frequency, column.dated) == (twin.frequency, twin.dated)
        for key in ("periods", "vintages", "codes", "ends"):
            np.testing.assert_array_equal(getattr(column, key), getattr(twin, key), key)
        for index in range(len(column.ends)):
            np.testing.assert_array_equal(column.vintage(index), twin.vintage(index))


def test_the_long_form_round_trips_with_withdrawals_codes_and_new_bases(tmp_path):
    history = "".join(f"{m}/1/2019,{{0}}{m},0\n" for m in range(1, 12)) + "12/1/2019,5,0\n"
    rebased = {
        f"2020-{month}.csv": "sasdate,b,zero\nTransform:,5,1\n" + history.format(lead)
        for month, lead in (("06", 1), ("07", 2))
    }
    folder = packed(tmp_path, "", FILES | rebased)
    for path in (folder, folder / "2020-04.csv"):
        long = jaxnow.read(path, vintages=True)
        same(read_path(path), read_frame(long, "data"))
        long.to_csv(tmp_path / "long.csv", index=False)
        same(read_path(path), read_path(tmp_path / "long.csv"))


def test_read_as_of_a_day(tmp_path):
    path = packed(tmp_path, "")
    assert jaxnow.read(path, "2020-04-29")["a"].dropna().tolist() == [1, 2]
    assert jaxnow.read(path, "2020-03-30").empty
    assert jaxnow.read(path, "2020-04-29", vintages=True)["value"].max() == 8
    plain = jaxnow.read(path / "2020-04.csv", "2020-04-10", vintages=True)
    assert plain["period"].max() == "2020-02"


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020Q1", periods=3, freq="Q"),
        pd.date_range("2020-01-01", periods=3, freq="QS"),
        pd.date_range("2020-01-01", periods=3, freq="QE", tz="Asia/Tokyo"),
        pd.Index(["2020-03-01", "2020-06-01", "2020-09-01"]),
        pd.Index(["2020Q1", "2020Q2", "2020Q3"], name="quarter"),
    ],
)
def test_frames_wide_long_and_across(listed, index):
    wide = pd.DataFrame({"x": [1.234, None, 3], 7: pd.array([4, 5, None], "Int64")}, index)
    expected = {"x": {"2020Q1": 1.234, "2020Q3": 3}, "7": {"2020Q1": 4, "2020Q2": 5}}
    long = wide.rename_axis("date").reset_index().melt("date", var_name="series")
    for frame in (wide, wide.reset_index(), long, long.set_index(["series", "date"]), wide.T):
        assert listed(read_frame(frame, "data")) == expected
    assert list(read_frame(wide["x"].rename(None), "gdp").columns) == ["gdp"]


def test_frames_by_week_and_by_year(listed):
    weeks = pd.Series([1.0, 2], pd.period_range("2020-01-06", periods=2, freq="W-FRI"))
    assert listed(read_frame(weeks, "w")) == {"w": {"2020-01-10": 1, "2020-01-17": 2}}
    years = pd.Series([1.0, 2], [2019, 2020])
    assert listed(read_frame(years, "a")) == {"a": {"2019": 1, "2020": 2}}


@pytest.mark.parametrize("frame", [pd.DataFrame(), pd.DataFrame({"x": [1.5, 2.5]}), [1, 2]])
def test_a_frame_without_dates_is_refused(frame):
    with pytest.raises(InputError, match="The frame 'data'"):
        read_frame(frame, "data")


def test_a_vintage_on_a_new_base_does_not_inherit_older_levels():
    months = pd.period_range("2019-01", periods=12, freq="M")
    old = pd.DataFrame({"period": months, "vintage": "2020-01-15", "value": 100.0})
    new = old[2:].assign(vintage="2020-02-15", value=1.0)
    column = read_frame(pd.concat([old, new]), "x").columns["x"]
    assert column.vintage(-1).values.tolist() == [1] * 10


def test_the_cache_follows_the_content_and_the_settings(tmp_path, load, listed, monkeypatch):
    monkeypatch.setenv("JAXNOW_CACHE", str(tmp_path / "cache"))
    text = "date;x\n2020;1,234\n2021;2,345\n" + "#" * 200_000
    first = load(text)
    with monkeypatch.context() as patch:
        patch.setattr("jaxnow.data.readers.paths._parse", None)
        again = load(text, lag_days=3)
    same(first, again)
    assert again.notes == first.notes != ()
    assert listed(load(text, decimal="."))["x"]["2020"] == 1234
    assert listed(load(text.replace("1,", "9,")))["x"]["2020"] == 9.234
    for stored in (tmp_path / "cache/parsed").iterdir():
        stored.write_bytes(stored.read_bytes()[:100])
    same(first, load(text))


def test_only_its_owner_can_read_a_copy_in_the_cache(tmp_path, load, monkeypatch):
    monkeypatch.setenv("JAXNOW_CACHE", str(tmp_path))
    (folder := tmp_path / "parsed").mkdir()
    folder.chmod(0o755)
    load("date,x\n2020,1\n2021,2\n" + "#" * 200_000)
    assert [path.stat().st_mode & 0o777 for path in folder.iterdir()] == [0o600]
    trim(folder, 0)
    assert not any(folder.iterdir())


def named_vintages(tmp_path, form, dates):
    for value, date in enumerate(pd.to_datetime(dates)):
        (path := tmp_path / date.strftime(form)).parent.mkdir(exist_ok=True)
        path.write_text(f"date,gdp\n2000Q1,{value}\n2000Q2,7")
    return tmp_path


@pytest.mark.parametrize(
    "form",
    [
        *("data_%d_%m_%Y.csv", "%d.%m.%Y.csv", "us %m-%d-%Y.csv", "gdp%d%m%Y.csv"),
        *("%d%b%Y.csv", "%d %B %Y/gdp.csv", "%b %d, %Y.csv", "%Y-%b-%d.csv", "v2_%Y%m%d.csv"),
    ],
)
def test_vintages_named_by_their_day_in_any_order(tmp_path, listed, form):
    dates = ["2023-09-01", "2023-09-15", "2023-10-06"]
    source = read_path(named_vintages(tmp_path, form, dates))
    assert list(source.columns) == ["gdp"] and days(source.columns["gdp"]) == dates
    assert [listed(source, index)["gdp"]["2000Q1"] for index in range(3)] == [0, 1, 2]


@pytest.mark.parametrize("form", ["gdp_%m_%Y.csv", "%B %Y.csv", "gdp_%b%Y.csv", "%Y_%b.csv"])
def test_vintages_named_by_their_month(tmp_path, form):
    dates = ["2023-11-30", "2023-12-31", "2024-01-31"]
    assert days(read_path(named_vintages(tmp_path, form, dates)).columns["gdp"]) == dates


def test_names_that_may_have_the_day_or_the_month_first(tmp_path):
    folder = named_vintages(tmp_path, "%m_%d_%Y.csv", dates := ["2023-09-01", "2023-10-06"])
    with pytest.raises(InputError, match=r"'09_01_2023\.csv' may have .* date_order"):
        read_path(folder)
    assert days(read_path(folder, SourceSettings(date_order="mdy")).columns["gdp"]) == dates


def test_numbered_files_that_are_not_taken_for_vintages_get_a_note(tmp_path):
    source = read_path(named_vintages(tmp_path, "%y_%m_%d.csv", ["2023-09-01", "2023-10-06"]))
    assert len(source.columns) == 2 and "If they are vintages" in source.notes[0]
