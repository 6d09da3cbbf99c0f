"""Tables in the layouts of publishers and of people. The numbers are made up."""

import datetime
import io

import openpyxl
import pandas as pd
import pytest

import jaxnow
from jaxnow import InputError
from jaxnow.data import periods

M = {"2020-01": 1.5, "2020-02": 2.5, "2020-03": 3.5}
N = {"2020-01": 4.0, "2020-02": 5.0, "2020-03": 6.0}
Q = {"2019Q4": 1.5, "2020Q1": 2.5, "2020Q2": 3.5}
A = {"2018": 1.5, "2019": 2.5, "2020": 3.5}

LAYOUTS = {
    "no header": ("2020-01,1.5/2020-02,2.5/2020-03,3.5", {"file": M}),
    "lone value": ("date,Value/2020-01,1.5/2020-02,2.5/2020-03,3.5", {"file": M}),
    "dates last, newest first": ("x,when/3.5,2020-03/2.5,2020-02/1.5,2020-01", {"x": M}),
    "a row counter": (",date,x/0,2020-01,1.5/1,2020-02,2.5/2,2020-03,3.5", {"x": M}),
    "a dated title, units and footnotes": (
        "Report/2024-01-05/Updated,2024-01-05//when,x/,percent/2020-01,1.5//2020-02,2.5/"
        "2020-03,3.5//Source: office, 2024/1) provisional",
        {"x": M},
    ),
    "details named like a header": (
        "Date,2024-01-05/Author,office//month,x/2020-01,1.5/2020-02,2.5/2020-03,3.5",
        {"x": M},
    ),
    "groups over repeated names": (
        ",DE,,FR,/date,a,b,a,b/2020-01,1.5,4,4,1.5/2020-02,2.5,5,5,2.5/2020-03,3.5,6,6,3.5",
        {"DE,a": M, "DE,b": N, "FR,a": N, "FR,b": M},
    ),
    "three header rows of prices": (
        "Price,Close,Open/Ticker,ABC,ABC/Date,,/2020-01,1.5,4/2020-02,2.5,5/2020-03,3.5,6",
        {"Close": M, "Open": N},
    ),
    "an identifier among details": (
        ",Long title one,Long title two/Unit,Index,Index/Series Start,Jan-2020,Jan-2020/"
        "No. Obs,3,3/Series ID,A1X,A2X/Jan-2020,1.5,4/Feb-2020,2.5,5/Mar-2020,3.5,6",
        {"A1X": M, "A2X": N},
    ),
    "aligned with spaces": (
        "Title:   Some rate/Range:   2020-01-01 to 2020-03-01//DATE        VALUE/2020-01-01   1.5/"
        "2020-02-01   2.5/2020-03-01   3.5",
        {"file": M},
    ),
    "lines quoted whole": ('"date,x"/"2020-01,1.5"/"2020-02,2.5"/"2020-03,3.5"', {"x": M}),
    "side by side": (
        "date,x,,date,y/2020-01,1.5,,2019Q4,1.5/2020-02,2.5,,2020Q1,2.5/2020-03,3.5,,2020Q2,3.5",
        {"x": M, "y": Q},
    ),
    "year and quarter": ("YEAR,QUARTER,x/2019,4,1.5/2020,1,2.5/2020,2,3.5", {"x": Q}),
    "year, month and day": (
        "year,month,day,x/2020,1,2,1.5/2020,1,3,2.5/2020,1,6,3.5",
        {"x": {"2020-01-02": 1.5, "2020-01-03": 2.5, "2020-01-06": 3.5}},
    ),
    "year and month beside a date": (
        "year,month,date,x/2020,1,2020-01-31,1.5/2020,2,2020-02-29,2.5/2020,3,2020-03-31,3.5",
        {"x": M},
    ),
    "the year once, months in German": (
        "Index;;/;;Wert/2020;Januar;1,5/;Februar;2,5/;März;3,5/;April;.../____/Stand: 01.05.2020",
        {"file": M},
    ),
    "the year once, in one column": ("t,x/2020 Jan,1.5/Feb,2.5/Mar,3.5", {"x": M}),
    "numbered months and an average": (
        "Series ID,Year,Period,Value/C1,2019,M13,9/C1,2020,M01,1.5/C1,2020,M02,2.5/C1,2020,M03,3.5",
        {"C1": M},
    ),
    "a row a year": (
        "Year,Q1,Q2,Q3,Q4,Annual/2019,,,,1.5,9/2020,2.5,3.5,,,",
        {"file": Q},
    ),
    "across": ("name,2020M01,2020M02,2020M03/x,1.5,2.5,3.5/y,4,5,6", {"x": M, "y": N}),
    "across, by year": (
        '"Last Updated Date","2024-06-28"//Country,Code,2018,2019,2020,/Aruba,ABW,1.5,2.5,3.5,/'
        "Chad,TCD,..,..,..,",
        {"ABW": A},
    ),
    "across, years over quarters": (
        "Table 1/Line,,2019,2020,/Line,,Q4,Q1,Q2/1,Output,1.5,2.5,3.5/2,Prices,1.5,2.5,3.5",
        {"Output": Q, "Prices": Q},
    ),
    "across, with columns of flags": (
        "TIME,2020-01,,2020-02,,2020-03,/GEO (Labels),,,,,,/Belgium,1.5,,2.5,p,3.5,p/"
        "Spain,4,,5,e,6,p//Special value/:,not available",
        {"Belgium": M, "Spain": N},
    ),
    "across, with keys and flags": (
        "freq,geo\\TIME_PERIOD\t2020-03 \t2020-02 \t2020-01 /M,AT\t3.5 p\t2.5 bp\t1.5 /"
        "M,BE\t: c\t: \t:",
        {"M,AT": M},
    ),
    "long": (
        "series,date,obs/x,2020-01,1.5/y,2020-01,4/x,2020-02,2.5/y,2020-02,5/x,2020-03,3.5/y,2020-03,6",
        {"x": M, "y": N},
    ),
    "long, by year": (
        "country,year,value/NA,2018,1.5/NA,2019,2.5/NA,2020,3.5/ZA,2018,1.5/ZA,2019,2.5/ZA,2020,3.5",
        {"NA": A, "ZA": A},
    ),
    "a panel": (
        "geo,date,a,b/DE,2020-01,1.5,4/DE,2020-02,2.5,5/DE,2020-03,3.5,6/FR,2020-01,4,/"
        "FR,2020-02,5,/FR,2020-03,6,",
        {"DE,a": M, "DE,b": N, "FR,a": N},
    ),
    "SDMX at two frequencies": (
        "DATAFLOW,FREQ,REF_AREA,Reference area,TIME_PERIOD,OBS_VALUE,OBS_STATUS,UNIT_MULT/"
        "X:Y(1.0),M,DE,Germany,2020-01,1.5,A,0/X:Y(1.0),M,DE,Germany,2020-02,2.5,A,0/"
        "X:Y(1.0),M,DE,Germany,2020-03,3.5,P,0/X:Y(1.0),Q,DE,Germany,2019-Q4,1.5,A,0/"
        "X:Y(1.0),Q,DE,Germany,2020-Q1,2.5,A,0/X:Y(1.0),Q,DE,Germany,2020-Q2,3.5,A,0",
        {"M,DE": M, "Q,DE": Q},
    ),
    "years, quarters and months stacked": (
        "Title,Some rate/CDID,ABCD/Release date,14-06-2022/2019,9/2019 Q4,8/2020 Q1,7/"
        "2020 JAN,1.5/2020 FEB,2.5/2020 MAR,3.5",
        {"ABCD": M},
    ),
    "remarks beside the values": (
        "date,x,remark/2020-01,1.5,ok/2020-02,2.5,/2020-03,3.5,strike",
        {"x": M},
    ),
    "a repeated row": ("date,x/2020-01,1.5/2020-02,2.5/2020-02,2.5/2020-03,3.5", {"x": M}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(load, listed, layout):
    text, expected = LAYOUTS[layout]
    assert listed(load(text.replace("/", "\n"))) == expected


@pytest.mark.parametrize("month", [1, 2, 3])
def test_quarters_share_a_sheet_with_months(load, listed, month):
    rows = [f"2020-{m:02d}-01,{m},{m if (m - month) % 3 == 0 else ''}" for m in range(1, 13)]
    found = listed(load("\n".join(["date,m,q", *rows])))
    assert len(found["m"]) == 12
    assert found["q"] == {f"2020Q{q + 1}": 3 * q + month for q in range(4)}


def test_a_stacked_block_can_be_chosen(load, listed):
    text = LAYOUTS["years, quarters and months stacked"][0].replace("/", "\n")
    assert 'frequency = "Q"' in load(text).notes[0]
    assert listed(load(text, frequency="Q")) == {"ABCD": {"2019Q4": 8, "2020Q1": 7}}


REFUSED = {
    "date,x|2020-01,1|2020-02,2|2020-02,3|2020-03,4": "2020-02: 2 in row 3 and 3 in row 4",
    "date,x,note|2020-01,1,a|2020-02,2,a|2020-02,3,b|2020-03,4,a": "values for 2020-02",
    "date,x|2020-01-01,1|2020-02-01,2|2020-03-01,3|2020-03-31,4|2020-04-01,5": "values for 2020-03",
    "date,x|2020-01,1|2020-13,2|2020-03,3": "row 3 has numbers, but '2020-13'",
    "date,x|2020-13,1|2020-02,2|2020-03,3": "row 2 has numbers, but '2020-13'",
    "date,x|2020-01,1|2020-02,2|2020-0x,3": "row 4 has numbers",
    "date,x|2020-01,1|,2|2020-03,3": "row 3 has numbers, but its date is missing",
    "date,x|2021-02-27,1|2021-02-28,2|2021-02-29,3": "'2021-02-29' in row 4",
    "date,x|2020-01,1|2020-02,2|9020-03,3": "after the year",
    "date,x|2020-01,1|2020-02,abc|2020-03,3": "'abc' in row 3 of 'x'",
    "date,x|2020-01,1|2020-02,1.2M|2020-03,3": "'1.2M' in row 3",
    "date,x|2020-01,1|2020-02,inf|2020-03,3": "'inf' in row 3",
    "date;x|2020-01;1.5|2020-02;2,5|2020-03;3.5": "'2,5' in row 3",
    "date;x|2020-01;1.234|2020-02;2.345": 'decimal = "."',
    'date,x|2020-01,"1,234"|2020-02,"2,345"': 'decimal = "."',
    "date,x|2020-01,999.5|2020-02,1,234.5|2020-03,998.5": "row 3 has more cells",
    "date,x|01/02/2020,1|01/03/2020,2|01/04/2020,3": 'date_order = "dmy"',
    "date,x|13/01/2020,1|01/14/2020,2|15/01/2020,3": "'01/14/2020' in row 3",
    "date,x|5-Jan,1|6-Jan,2|7-Jan,3": "have no year",
    "date,x,x|2020-01,1,2|2020-02,2,3": "two different columns are named 'x'",
    "date,x|2020-01,1|2020-02,2||date,y|2020-03,3|2020-04,4": "row 5 starts a second table",
    'date,x|2020-01,1|2020-02,"2|2020-03,3': "quotation mark in row 3",
    "a,b|1.5,2|3.5,4": "no column or row of dates",
    "date,x|2020-01,|2020-02,.": "no numbers",
    "<!DOCTYPE html><html>": "a web page",
    "": "empty",
}


@pytest.mark.parametrize("text", REFUSED)
def test_faults_are_refused_with_their_place(load, text):
    with pytest.raises(InputError, match=r"file\.csv") as caught:
        load(text.replace("|", "\n"))
    assert REFUSED[text] in str(caught.value)


def test_settings_settle_what_is_ambiguous(load, listed):
    text = "date;x\n01/02/2020;1.234\n01/03/2020;2.345\n01/04/2020;3.456"
    european = listed(load(text, date_order="dmy", decimal=","))["x"]
    assert european == {"2020-02": 1234, "2020-03": 2345, "2020-04": 3456}
    assert listed(load(text, date_order="mdy", decimal="."))["x"]["2020-01-03"] == 2.345
    russian = "date,ВВП\n2020Q1,1\n2020Q2,2".encode("cp1251")
    assert "Windows-1252" in load(russian).notes[0]
    assert list(load(russian, encoding="cp1251").columns) == ["ВВП"]
    two = "date,end,x\n2020-01-06,2020-02-09,1\n2020-01-13,2020-02-16,2"
    assert list(listed(load(two, date_column="end"))["x"]) == ["2020-02-09", "2020-02-16"]
    assert list(load("date,a,b\n2020,1,2\n2021,3,4", columns="b").columns) == ["b"]
    with pytest.raises(InputError, match="Did you mean 'gdp'"):
        load("date,gdp\n2020,1\n2021,3", columns="gpd")


def test_one_column_shows_anothers_decimal_mark(load, listed):
    found = listed(load("date;a;b\n2020;1.234;0,5\n2021;2.345;1,5"))
    assert found["a"] == {"2020": 1234, "2021": 2345}


def test_a_skipped_row_is_noted(load):
    assert "row 4 ('Total')" in load("date,x\n2020,1\n2021,2\nTotal,3").notes[0]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_a_workbook_gives_the_series_of_all_its_sheets(load, listed):
    content = workbook(
        Notes=[["Made on", datetime.date(2024, 1, 5)], ["Rows", 3]],
        Monthly=[[], [None, "date", "x", "y"]]
        + [[None, datetime.datetime(2020, m, 1), m + 0.5, f"{m + 3},0"] for m in (1, 2, 3)],
        Quarterly=[["date", "x"], [43830, 1.5], [43921, 2.5], [44012, 3.5]],
        Lone=[["year", "value"], [2018, 1.5], [2019, 2.5], [2020, 3.5]],
    )
    found = listed(load(content, "book.xlsx"))
    assert found == {"Monthly,x": M, "Quarterly,x": Q, "y": N, "Lone": A}
    assert listed(load(content, "misnamed.csv", sheet="Quarterly")) == {"x": Q}
    with pytest.raises(InputError, match="Did you mean 'Monthly'"):
        load(content, "book.xlsx", sheet="montly")


@pytest.mark.parametrize("long", [False, True])
def test_parquet(load, listed, long):
    frame = pd.DataFrame({"x": M, "y": N}).set_axis(pd.PeriodIndex(list(M), freq="M", name="t"))
    frame = frame.reset_index().melt("t", var_name="series") if long else frame
    assert listed(load(frame.to_parquet(), "file.parquet")) == {"x": M, "y": N}


@pytest.mark.parametrize("factors", ["", "factors,0,1,1,0,1,1,1\n"])
@pytest.mark.parametrize("end", ["", ",,,,,,,\n"])
def test_fred_codes_attach_by_name(load, factors, end):
    from jaxnow.data.dataset import Dataset

    header = "sasdate," + ",".join(f"c{code}" for code in range(7, 0, -1)) + "\n"
    rows = [f"{m}/1/2020" + f",{level}" * 7 + "\n" for m, level in enumerate((".", 1, 2, 6), 1)]
    repeat = header.upper() if factors else ""
    source = load(header + factors + "Transform:,7,6,5,4,3,2,1\n" + repeat + "".join(rows) + end)
    seen = Dataset([source]).as_of("2021-01-01")
    last = [seen[f"c{code}"].values[-1] for code in range(1, 8)]
    assert last == pytest.approx([6, 4, 3, 1.791759, 1.098612, 0.405465, 1], abs=1e-6)
    assert periods.label("M", seen["c1"].first) == "2020-02"


def test_a_warning_from_the_parser_is_not_called_a_damaged_file(tmp_path, monkeypatch):
    class Ageing:
        @staticmethod
        def from_filelike(content):
            raise FutureWarning("a default will change")

    pd.DataFrame({"date": ["2020-01", "2020-02"], "x": [1, 2]}).to_excel(tmp_path / "a.xlsx")
    monkeypatch.setattr("jaxnow.data.readers.formats.sheets.CalamineWorkbook", Ageing)
    with pytest.raises(FutureWarning):
        jaxnow.read(tmp_path / "a.xlsx")
