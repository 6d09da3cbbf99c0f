"""A real run, from its folder to tables, draws and the `report` command."""

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.cli import main
from jaxnow.errors import InputError
from jaxnow.evaluate.compare import compare
from jaxnow.report import plots
from tests import economy

NAME = "a/b <i>"
MODELS = {
    NAME: {"kind": "bayes_midas", "indicators": ["a"], "weights": "bridge", "lags": 3, "draws": 40},
    "ar": {"kind": "ar", "lags": 1},
    "mean": {"kind": "pool", "members": [NAME, "ar"]},
}
MODELS[NAME] |= {"variance": "constant", "prior": "normal"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    config = economy.config(MODELS, "2012-01-31", "2013-12-31", every="quarter")
    config["target"]["horizons"] = [0]
    arguments = {"data": economy.releases(), "out": tmp_path_factory.mktemp("run")}
    jaxnow.backtest(config, **arguments)
    return jaxnow.nowcast(config, "2014-02-20", **arguments)


def test_another_release_is_scored_without_refitting(run):
    first, latest = compare(run), compare(run, actual="latest")
    assert first.benchmark == "ar"
    assert len(run.forecasts) == 27 and len(first.rows) == 24  # the nowcast is no part of the test
    truth = economy.growth()[0]
    np.testing.assert_allclose(latest.rows["actual"], truth[latest.rows["period"]])
    assert not np.allclose(first.rows["crps"], latest.rows["crps"], atol=1e-4)
    pd.testing.assert_frame_equal(compare(run, actual=truth).accuracy(), latest.accuracy())
    pd.testing.assert_frame_equal(compare(run, actual="first").accuracy(), first.accuracy())
    assert (first.scores("crps_left")["score"] < first.scores("crps")["score"]).all()


def test_draws_open_in_arviz(run):
    pytest.importorskip("arviz")
    posterior, draws = run.to_arviz(NAME).posterior, run.draws(NAME)
    assert (posterior.sizes["chain"], posterior.sizes["draw"]) == (2, 20)
    for name, values in draws.items():
        np.testing.assert_array_equal(posterior[name], values)
    with pytest.raises(InputError, match="no draws"):
        run.draws("mean")


def test_results_show_in_a_notebook(run):
    for shown in (run, compare(run)):
        assert "a/b &lt;i&gt;" in shown._repr_html_() and "<i>" not in shown._repr_html_()
    assert plots.fan_chart(run)._repr_png_().startswith(b"\x89PNG")


def test_the_page_has_every_part_that_the_run_has(run):
    page = (run.path / "report.html").read_text("utf-8")
    for text in ("Nowcast of 2014Q1", "League table", "Combination weights", "Worst R-hat"):
        assert text in page
    assert "could not be completed" not in page and "Scenarios" not in page


def test_report_command(run, tmp_path, capsys):
    def status(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["report", *map(str, arguments)])
        return stop.value.code

    page = tmp_path / "page.html"
    options = ["--actual", "latest", "--during", "2013", "--export", tmp_path / "t.csv"]
    assert status(run.path, "--benchmark", "mean", "--out", page, *options) == 0
    assert "outcomes: latest" in page.read_text() and "are outcomes for 4" in page.read_text()
    assert pd.read_csv(tmp_path / "t-league.csv")["n"].tolist() == [4] * 3
    table = run.forecasts[["model", "origin", "period", "mean", "actual"]].head(8)
    table.assign(mean=table["mean"].shift()).to_csv(
        tmp_path / "theirs.csv", index=False, na_rep="NA"
    )
    assert status(tmp_path / "theirs.csv") == 0
    assert "2012-03-31" in (tmp_path / "theirs.html").read_text()
    assert status(tmp_path) == status(page) == status(run.path, "--actual", "fourth") == 2
    assert "not a run folder" in capsys.readouterr().err
