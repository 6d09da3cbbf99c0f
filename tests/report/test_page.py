import html
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxnow.errors import BrokenPart
from jaxnow.evaluate.compare import compare
from jaxnow.report import appendix, plots
from jaxnow.report.page import write_report
from jaxnow.runs.folder import RunFolder
from jaxnow.runs.run import Run
from jaxnow.runs.spreadsheet import write_csv
from tests.forecasts import AWKWARD, failed, long_table, run_folder

SMALL = long_table(["base", "other"], periods=10)


def page_of(folder):
    page = write_report(Run(folder)).read_text("utf-8")
    assert "could not be completed" not in page
    return re.sub("</?span.*?>", "", page)


def headings(page):
    return re.findall("<h2>(.*)</h2>", page)


def legends(page):
    return [html.unescape(name) for name in re.findall("</svg> (.*)</li>", page)]


def as_nowcast(path, **more):
    manifest = RunFolder(path).manifest() | more
    manifest["records"][0]["kind"] = "nowcast"
    RunFolder(path).write_manifest(manifest)
    return path


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """100 models, of which those with awkward names are the best; a failure; and weights."""
    names = [f"model-with-a-long-name-{i}" for i in range(100 - len(AWKWARD))] + AWKWARD[::-1]
    table = long_table(names, series="$y^2$ <b>")
    table.loc[table["model"].isin(AWKWARD[:4]), "mean"] = table["actual"] + 0.1 * table["pit"]
    table = failed(table, (table["model"] == "a/b") & (table["origin"] == "2015-05-31"))
    weights = table[["model", "origin", "series", "period", "pit"]].astype({"origin": str})
    weights = weights[weights["model"].isin(AWKWARD[4:])].dropna()
    weights = weights.rename(columns={"model": "member", "pit": "weight"}).assign(model="=1+1")
    config = {
        "models": {name: {"kind": name} for name in names},
        "evaluate": {"subsamples": {"<u>late</u>": ["2015..2019"]}},
    }
    return page_of(run_folder(tmp_path_factory.mktemp("run"), table, config, weights=weights))


def test_a_backtests_page_opens_with_its_verdict_and_names_stay_text(crowded):
    assert headings(crowded) == ["Track record", "Details"] and "The nowcast of" not in crowded
    assert not re.search("<(b|u)>", crowded) and crowded.count("<script>") == 1
    for name in AWKWARD:
        assert f">{html.escape(name)}<" in crowded
    assert set(AWKWARD[:4]) <= set(legends(crowded))
    assert "picked with hindsight, as the best of 99" in crowded and "2015-05-31" in crowded


@pytest.mark.parametrize("width", [1200, 360])
def test_in_a_browser_it_is_silent_offline_and_fits(browser, crowded, tmp_path, width):
    file = tmp_path / "report.html"
    file.write_text(crowded, "utf-8")
    page = browser.new_context(viewport={"width": width, "height": 800}, offline=True).new_page()
    events, requests = [], []
    for kind in ("console", "pageerror", "dialog", "requestfailed"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(file.as_uri())
    assert events == []
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
    assert page.locator(".plot").count() >= 6
    league = page.locator("#track-record .table:has-text('League') tr:visible")
    assert league.count() <= 14
    page.emulate_media(media="print")
    assert page.locator("nav").is_hidden()
    page.emulate_media(media="screen")
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    assert league.count() > 100
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.fixture(scope="module")
def briefed(tmp_path_factory):
    """A nowcast with every part of the briefing, for 30 series with awkward names."""
    path, rng = tmp_path_factory.mktemp("run"), np.random.default_rng(0)
    table = SMALL[-3:].assign(actual=np.nan)
    days, means = table["origin"].astype(str).tolist(), table["mean"].tolist()
    names = [*AWKWARD, *(f"a series with a rather long name, number {i}" for i in range(22))]
    about = {"model": "other", "series": names, "group": names, "period": "2019-11"}
    about |= {"target": "gdp", "target_period": "2019Q4", "expected": 0.1, "weight": 0.5}
    steps = []
    for step in (0, 1):
        impacts = rng.dirichlet(np.ones(30)) * (means[step + 1] - means[step])
        ends = {"since": days[step], "as_of": days[step + 1], "released": days[step + 1]}
        ends |= {"before": means[step], "after": means[step + 1], "replayed": step == 0}
        figures = {"impact": impacts, "surprise": 2 * impacts, "value": 0.1 + 2 * impacts}
        steps.append(pd.DataFrame(about | ends | figures).assign(step=step, cause="release"))
    views = pd.concat(table[-1:].assign(view=view) for view in ("period", "year_on_year"))
    aside = {"model": "other", "series": ["<u>x"], "reason": "set aside: 2019-11 (0)"}
    run_folder(
        path,
        table,
        timeline=pd.concat(steps),
        ahead=pd.DataFrame(about).assign(due="2020-01-03", sd=1.0, impact=0.5, as_of=days[-1]),
        views=views.assign(p_negative=0.25, p_two_falls=0.125),
        left_out=pd.DataFrame(aside),
    )
    parts = [
        ("other", day, "2019Q4", name, share * mean)
        for day, mean in zip(days, means, strict=True)
        for name, share in (("=imports", -0.5), ("<b>spending", 1.5))
    ]
    columns = ["model", "origin", "period", "component", "contribution"]
    write_csv(pd.DataFrame(parts, columns=columns), path / "contributions.csv")
    page_of(as_nowcast(path, replayed=["exports"]))
    return path / "report.html"


def test_the_briefing_has_every_part_and_names_stay_text(briefed):
    page = page_of(briefed.parent)
    assert not re.search("<(b|u)>", page) and page.count("<script>") == 1
    text = html.unescape(page)
    for part in ("Replayed data: exports", "<u>x is set aside: 2019-11 (0)", "20 other releases"):
        assert part in text
    assert "30 releases due by 3 Jan" in text and "Not shown: 20 more" in text
    assert {"other series", "<b>spending", "=imports"} <= set(legends(page))


def test_an_adjusted_target_has_one_figure_of_each_kind(tmp_path):
    table = SMALL[-1:].assign(actual=np.nan, mean=2.10, p_negative=0.1, p_two_falls=0.0)
    means = {("annualised", True): 2.13, ("annualised", False): -8.61, ("target", False): -9.0}
    means |= {("year_on_year", True): 1.2, ("year_on_year", False): 1.3}
    views = pd.concat(table.assign(view=v, adjusted=a, mean=m) for (v, a), m in means.items())
    config = {"series": {"gdp": {"transform": "dlog", "scale": 400, "adjust": "seasonal"}}}
    page = page_of(as_nowcast(run_folder(tmp_path, table, config, views=views)))
    assert re.findall("<div>2019Q4, (.*?)</div><strong>(.*?)%", page) == [
        ("annualised, seasonally adjusted", "2.10"),
        ("annualised, unadjusted", "-9.00"),
        ("year on year, unadjusted", "1.30"),
    ]
    assert "it is -9.00%" in page and ">2.13<" not in page and ">-8.61<" not in page


def test_a_new_nowcasts_page_needs_no_matplotlib(briefed):
    script = (
        "import sys; from jaxnow.report.page import Run, write_report; "
        "write_report(Run(sys.argv[1])); assert not {'matplotlib', 'jax'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, briefed.parent], check=True)


@pytest.mark.parametrize(("width", "medium"), [(1280, "screen"), (360, "screen"), (700, "print")])
def test_in_a_browser_the_briefing_comes_first_and_fits(browser, briefed, width, medium):
    page = browser.new_context(viewport={"width": width, "height": 800}, offline=True).new_page()
    page.emulate_media(media=medium)
    page.goto(briefed.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    lead, card, chart = (
        page.locator(part).first.bounding_box() for part in (".lead", ".card", "figure")
    )
    assert lead["y"] < card["y"] < 800 - card["height"]
    if width > 360:
        assert chart["y"] + chart["height"] < 800
        spilling = "tables => tables.map(one => one.scrollWidth - one.clientWidth)"
        assert page.locator(".table > .scroll:visible").evaluate_all(spilling) == [0, 0, 0]


def test_in_print_the_briefing_takes_two_pages(browser, briefed):
    page = browser.new_context(offline=True).new_page()
    page.goto(briefed.as_uri())
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) <= 2


ODD_RUNS = {
    "one row": (SMALL[:1], False),
    "seven quarters": (SMALL[SMALL["period"] > "2018Q1"], False),
    "no rows": (SMALL[:0], False),
    "no outcomes": (SMALL.assign(actual=np.nan), False),
    "all failed": (failed(SMALL, SMALL.index), False),
    "the benchmark failed": (failed(SMALL, SMALL["model"] == "base"), True),
    "nothing in common": (
        failed(SMALL, (SMALL["model"] == "base") == (SMALL["period"] < "2019")),
        False,
    ),
    "points": (SMALL.assign(sd=0.0, log_score=np.nan, q05=0.0, q95=0.0), True),
    "wild": (SMALL.assign(log_score=-np.inf, crps=np.inf, mean=1e100, sd=np.inf), True),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ODD_RUNS)
def test_an_odd_run_gets_a_whole_page_and_no_league_of_too_few_forecasts(name, tmp_path):
    table, ranked = ODD_RUNS[name]
    folder = run_folder(tmp_path, table, {"evaluate": {"benchmark": "base"}})
    for page in (page_of(folder), page_of(as_nowcast(folder))):
        assert "Details" in headings(page)
        assert ("League table" in page) == ("Error as data arrive" in page) == ranked
        assert not re.search(r"[> ]nan\b", page)


def test_a_folder_without_forecasts_gets_a_page(tmp_path):
    assert "no results yet" in page_of(run_folder(tmp_path))
    news = {"model": "m", "series": "=1+1", "cause": "release", "impact": 0.5, "target": "gdp"}
    news |= {"target_period": "2019Q4", "since": "2019-11-01", "as_of": "2019-12-01"}
    news |= {"before": 1.0, "after": 1.5, "status": "ok"}
    write_csv(pd.DataFrame([news]), tmp_path / "news.csv")
    page = page_of(tmp_path)
    assert headings(page) == ["What moved it"] and ">=1+1<" in page


def test_past_accuracy_is_worked_out_again_only_when_it_changes(tmp_path, monkeypatch):
    first = page_of(run_folder(tmp_path, SMALL))
    (tmp_path / ".report" / "record.json").write_text("{")
    assert page_of(tmp_path) == first
    with monkeypatch.context() as patch:
        patch.setattr("jaxnow.report.record.track_record", None)
        assert page_of(tmp_path) == first
    assert "123.00" in page_of(run_folder(tmp_path, SMALL.assign(crps=123.0)))
    labelled = {"series": {"gdp": {"label": "Output"}}}
    assert "For Output, the model" in page_of(
        run_folder(tmp_path, SMALL.assign(crps=123.0), labelled)
    )


def test_a_fault_in_one_section_is_told_and_spares_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(appendix, "weights", lambda run: 1 / 0)
    with pytest.warns(BrokenPart, match="Details"):
        page = write_report(Run(run_folder(tmp_path, SMALL))).read_text()
    assert "ZeroDivisionError" in page and "League table" in page


def test_the_headline_is_the_chosen_model_or_else_the_best_sound_one(tmp_path):
    def page(config=None):
        return page_of(as_nowcast(run_folder(tmp_path, table, config)))

    table = SMALL.assign(mean=SMALL["mean"].where(SMALL["model"] == "base", SMALL["actual"] + 0.1))
    assert "from the model other, which had the best RMSE" in page()
    assert "from the model base." in page({"evaluate": {"headline": "base"}})
    table.loc[table.index[-1], "status"] = "doubtful: cut off"
    assert "from the model base, " in page()


def test_plots_draw_the_tables_numbers(tmp_path):
    def lines(figure):
        return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}

    run, comparison = Run(run_folder(tmp_path, SMALL)), compare(SMALL)
    own = SMALL[SMALL["model"] == "other"]
    np.testing.assert_allclose(lines(plots.path_plot(run))["forecast"], own["mean"][-3:])
    outer = plots.fan_chart(run, "other").axes[0].patches[0]
    np.testing.assert_allclose(outer.get_bbox().intervaly, own[["q05", "q95"]].iloc[-1])
    crps = own.groupby("position")["crps"].mean()
    np.testing.assert_allclose(lines(plots.accuracy_plot(comparison, "crps"))["other"], crps)
    below = [(own["pit"] < level).mean() for level in np.linspace(0, 1, 21)]
    np.testing.assert_allclose(lines(plots.calibration_plot(comparison))["other"], below)
    gain = comparison.cumulative(by=())["gain"]
    np.testing.assert_allclose(lines(plots.cumulative_plot(comparison))["other"], gain)
    path = comparison.fluctuation(by=())["statistic"]
    np.testing.assert_allclose(lines(plots.fluctuation_plot(comparison))["other"], path)


def test_accuracy_is_drawn_release_by_release_where_the_days_recur():
    early = SMALL.assign(origin=SMALL["origin"] - pd.offsets.MonthBegin() + pd.Timedelta(days=6))
    figure = plots.accuracy_plot(compare(pd.concat([SMALL, early])))
    assert len(figure.axes[0].lines[0].get_xdata()) == 6
