"""What is written in any supported way reads back the same; damage gives our own error."""

import contextlib
import csv
import gzip
import io
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxnow import InputError
from jaxnow.data import limits

GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
ROMAN = ["I", "II", "III", "IV"]
DAYS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%Y%m%d", "%d %b %Y"),
    *("%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%m/%d/%y", "%d.%m.%y", "%Y-%m-%d 00:00:00"),
    *("%Y-%m-%dT00:00:00Z", "%A, %d %B %Y", "%Y年%m月%d日", "{m}/{d}/%Y 12:00 AM", "{serial}"),
]
SPELLINGS = {
    "D": DAYS,
    "W": [*DAYS, "%G-W%V"],
    "M": [
        *DAYS,
        *("%Y-%m", "%YM%m", "%Ym{m}", "%Y:%m", "%b-%y", "%y-%b", "%B %Y", "%Y %b", "%Y%b", "%m/%Y"),
        *("%m.%Y", "%Y%m", "%Y.%m", "%YMM%m", "{german} %Y", "{french}-%y", "%Y年{m}月", "%Y-M%m"),
        "%b %Y (p)",
    ],
    "Q": [
        *DAYS,
        *("%YQ{q}", "%Y Q{q}", "Q{q} %Y", "%Y:Q{q}", "%Y-T{q}", "%Y-Q{q}", "{q}Q%y", "Q{q}/%y"),
        *("%yQ{q}", "%YK{q}", "{q}. Quartal %Y", "%Y {roman}", "%Y:{q}", "%Y.{q}", "%YKW0{q}"),
        *("{fraction}", "%Yq{q}*", "%Y-%m", "{q}T%Y"),
    ],
    "A": ["%Y", "%Y-%m-%d", "%d/%m/%Y", "%YJJ00", "%Y [YR%Y]", "%Y.0", "{serial}"],
}
PANDAS = {"D": "B", "W": "W-SUN", "M": "MS", "Q": "QS", "A": "YS"}


def spell(date, form):
    return date.strftime(form).format(
        d=date.day,
        m=date.month,
        q=date.quarter,
        roman=ROMAN[date.quarter - 1],
        german=GERMAN.split()[date.month - 1],
        french=FRENCH.split()[date.month - 1],
        serial=(date - pd.Timestamp("1899-12-30")).days,
        fraction=date.year + (date.quarter - 1) / 4,
    )


def labels(dates, frequency):
    periods = dates.to_period({"A": "Y", "W": "D"}.get(frequency, frequency))
    return periods.astype(str).tolist()


def number(value, rng, comma, thousands):
    if np.isnan(value):
        return rng.choice(["", ".", "..", "NA", "#N/A", ":", "-", "n.a.", "ND", "…", ": c", "[x]"])
    text = f"{abs(value):,.2f}".translate({44: thousands, 46: "," if comma else "."})
    if value < 0:
        return rng.choice(["-{}", "−{}", "({})", "{}-"]).format(text)
    return text + rng.choice(["", "", "", " p", "*", "(r)", " [e]", "¹", " "])


def saved(rng, frequency, form):
    """A random table, and one of the ways in which it might be saved."""
    dates = pd.date_range(f"{rng.randint(1955, 1995)}-03-01", periods=30, freq=PANDAS[frequency])
    values = np.random.default_rng(rng.getrandbits(32)).normal(0, 3000, (30, 2)).round(2)
    values[rng.randrange(1, 29), 0] = np.nan
    comma = rng.random() < 0.5
    thousands = rng.choice(["", "." if comma else ",", " ", "\xa0", "'"])
    rows = [
        [spell(date, form), *(number(v, rng, comma, thousands) for v in row)]
        for date, row in zip(dates, values, strict=True)
    ]
    rows = [
        [rng.choice(["date", "", "Periode", "t"]), "größe", "b c"],
        *rows[:: rng.choice([1, -1])],
    ]
    if rng.random() < 0.25:
        rows = [list(row) for row in zip(*rows, strict=True)]
    rows.insert(rng.randrange(1, len(rows)), [])
    rows = [["Some title, with 2 parts"], []] * rng.randint(0, 1) + rows
    rows += [[], ["Source: office (2024)"]] * rng.randint(0, 1)
    csv.writer(
        text := io.StringIO(),
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n"]),
    ).writerows(rows)
    try:
        content = text.getvalue().encode(rng.choice(["cp1252", "utf-8-sig", "utf-16", "utf-32"]))
    except UnicodeError:
        content = text.getvalue().encode()
    frame = pd.DataFrame(values, labels(dates, frequency), ["größe", "b c"])
    return content, {name: column.dropna().to_dict() for name, column in frame.items()}


@pytest.mark.parametrize("frequency", SPELLINGS)
def test_every_spelling_reads_back(load, listed, frequency):
    for form in SPELLINGS[frequency]:
        for seed in range(3):
            content, expected = saved(random.Random(f"{form}{seed}"), frequency, form)
            try:
                source = load(content)
            except InputError as error:
                pytest.fail(f"{form}, seed {seed}: {error}")
            assert listed(source) == expected, (form, seed)
            assert source.columns["b c"].frequency == frequency


@pytest.mark.parametrize(("first", "last"), [("1968-05", "2021-08"), ("1913-01", "2024-12")])
@pytest.mark.parametrize("step", [1, -1])
def test_the_century_comes_from_the_sequence(load, listed, first, last, step):
    months = pd.period_range(first, last, freq="M")
    text = "\n".join(["DATE,x", *(f"{month},1" for month in months.strftime("%b-%y")[::step])])
    assert list(listed(load(text))["x"]) == months.astype(str).tolist()


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def samples():
    frame = pd.DataFrame({"date": pd.date_range("2020", periods=20, freq="MS"), "value": range(20)})
    frame.to_excel(book := io.BytesIO(), index=False)
    long = frame.assign(series="x", vintage=frame["date"] + pd.Timedelta(days=40)).to_csv().encode()
    return {
        "text": b"Title\nwhen;a;b\n"
        + "".join(f"{m}/1/20;1,{m};2\n" for m in range(1, 29)).encode(),
        "long": long,
        "split": b"Year,Month,A20M3,A20Q2\n" + b"".join(b"2019,%d,1,2\n" % m for m in range(1, 13)),
        "across": b"k,2019,,2020\nk,Q3,Q4,Q1\nx,1,2,3\ny,4,5,6\nTransform,1,2,3\n",
        "workbook": book.getvalue(),
        "parquet": frame.to_parquet(),
        "zip": zipped({"2020-01.csv": frame.to_csv(), "2020-02.csv": frame.to_csv()}),
        "gzip": gzip.compress(long),
    }


@pytest.mark.filterwarnings("error")
def test_damaged_files_are_read_or_refused_but_never_crash(load):
    pieces = [b'"', b"\n", b",", b";", b"\0", b"9" * 30, b"1e999", b"-", b"Q", b"\xff", b"0", b"."]
    for name, content in samples().items():
        assert load(content).columns
        for seed in range(120):
            rng, damaged = random.Random(f"{name}{seed}"), bytearray(content)
            for _ in range(rng.randint(1, 6)):
                at = rng.randrange(len(damaged) + 1)
                piece = rng.choice([*pieces, rng.randbytes(1), b""])
                damaged[at : at + rng.choice([0, 1, 1, len(piece), 9, 10**6 * (seed % 9 == 0)])] = (
                    piece
                )
            with contextlib.suppress(InputError):
                assert all(np.isfinite(c.latest()[1]).all() for c in load(damaged).columns.values())


SMALL = b"date,a,b,c\n" + b"".join(b"%d,1,2,3\n" % year for year in range(1900, 2000))


@pytest.mark.parametrize(
    ("limit", "most", "content"),
    [
        ("TABLE_BYTES", 1000, SMALL),
        ("TABLE_BYTES", 1000, gzip.compress(SMALL)),
        ("TABLE_BYTES", 1000, zipped({"a.csv": SMALL})),
        ("ARCHIVE_BYTES", 2000, zipped({"a.csv": SMALL, "b.csv": SMALL})),
        ("FILES", 1, zipped({"a.csv": SMALL, "b.csv": SMALL})),
        ("CELLS", 300, SMALL),
        ("SERIES", 2, SMALL),
        ("PERIODS", 99, SMALL),
    ],
    ids=range(8),
)
def test_limits(load, monkeypatch, limit, most, content):
    assert load(content).columns
    monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=most))
    with pytest.raises(InputError, match=f"limit of {most:,}"):
        load(content)


def test_a_far_off_cell_is_refused_before_the_sheet_is_laid_out(load):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "date", 1
    book.save(stream := io.BytesIO())
    with pytest.raises(InputError, match="stray cells"):
        load(stream.getvalue())
