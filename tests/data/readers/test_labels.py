import tomllib

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.data.readers.labels import labels_in
from jaxnow.data.settings import ReadSettings

BODY = "2020-01,1,2\n2020-02,3,4\n"
KEY = "FM.M.U2.EUR"


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("date,A,B\n" + BODY, {}),
        ("date,A,B\n,EUR mn,%\n" + BODY, {}),
        ("Title,Output,Sales\nCDID,A,B\nUnit,%,%\n" + BODY, {"A": "Output", "B": "Sales"}),
        ("code,A,B\n.DESC,Output,Sales\n" + BODY, {"A": "Output", "B": "Sales"}),
        (",A,B\n,Euro rate,Dollar rate\n" + BODY, {"A": "Euro rate", "B": "Dollar rate"}),
        (",Cars,Vans\nUnit,Number,Number\nSeries ID,A,B\n" + BODY, {"A": "Cars", "B": "Vans"}),
        ('A,"Jobless rate, Percent, Monthly",\n\ndate,A,B\n' + BODY, {"A": "Jobless rate"}),
        (f"date,Euribor ({KEY}),B\n" + BODY, {KEY: "Euribor"}),
        ("series,title,date,value\nA,Output,2020-01,1\nA,Output,2020-02,2\n", {"A": "Output"}),
        (
            'name,label\nA,"Exports, millions of US$"\nB,"Exports, index"\n',
            {"A": "Exports, millions of US$", "B": "Exports, index"},
        ),
    ],
)
def test_labels_are_found_in_each_layout(tmp_path, text, wanted):
    (tmp_path / "data.csv").write_text(text)
    assert labels_in([tmp_path], {"A", "B", KEY}, ReadSettings()) == wanted


def test_init_takes_labels_and_the_title_from_a_file_that_describes_the_series(tmp_path):
    levels = 100 + np.random.default_rng(0).normal(size=(80, 2)).cumsum(0)
    months = pd.period_range("2010-01", periods=80, freq="M", name="period")
    pd.DataFrame(levels, months, ["cpi", "oil"]).to_csv(tmp_path / "monthly.csv")
    (tmp_path / "series.csv").write_text('name,label\ncpi,"Consumer prices, index"\n')
    config = tomllib.loads(jaxnow.init(tmp_path, "cpi"))
    assert config["title"] == "Nowcast: Consumer prices"
    assert config["series"]["cpi"]["label"] == "Consumer prices"
    assert "label" not in config["series"]["oil"]
