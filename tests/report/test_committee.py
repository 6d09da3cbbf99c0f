"""The page in a browser, after a backtest and three real nowcasts of two targets."""

import base64
import io
import re
import shutil
import subprocess
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow.cli.printing import print_nowcast, print_scores

GDP = "Gross domestic product at chained market prices, <b>all</b> industries"
PRICES = "Harmonised index of consumer prices, all items"
RETAIL = "=Retail trade turnover, except of motor vehicles and motorcycles"
SURVEYS = [f"turnover_industry_{i}" for i in range(10)]
DAYS = ["2024-07-25", "2024-08-16", "2024-09-04"]  # GDP comes out between the first two
LAGS = {"retail": 20, "cement": 33, "cpi": 12} | dict.fromkeys(SURVEYS, 1)


def economy():
    """Levels, with a slump and a rebound in 2020."""
    rng = np.random.default_rng(1)
    months = pd.period_range("2003-01", "2024-08", freq="M")
    steps = 0.002 + rng.normal(size=(len(months), 3)) * [0.006, 0.01, 0.002]
    steps[months == "2020-04", :2] -= 0.15
    steps[months == "2020-07", :2] += 0.14
    monthly = pd.DataFrame(100 * np.exp(steps.cumsum(0)), months, ["retail", "cement", "cpi"])
    monthly[SURVEYS] = rng.normal(size=(len(months), 10)) + 50 * steps[:, :1].clip(-0.02, 0.02)
    means = monthly.loc[:"2024-06", ["retail", "cement"]].groupby(lambda m: m.asfreq("Q")).mean()
    noise = np.exp(0.002 * rng.normal(size=means.shape).cumsum(0))
    quarterly = (means * noise * [0.7, 0.2]).set_axis(["consumption", "investment"], axis=1)
    return quarterly.assign(gdp=quarterly.sum(axis=1) + 10), monthly


def published_by(day, frame):
    ends = frame.index.to_timestamp(how="end").normalize()
    out = {name: ends + pd.Timedelta(days=LAGS.get(name, 45)) <= day for name in frame}
    return frame.where(pd.DataFrame(out, frame.index)).dropna(how="all").rename_axis("date")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, growth = tmp_path_factory.mktemp("private"), {"transform": "dlog", "scale": 100}
    series = {name: {"lag_days": lag, **growth} for name, lag in LAGS.items()}
    series |= {name: {"lag_days": 1, "group": "surveys"} for name in SURVEYS}
    series["retail"] |= {"label": RETAIL, "group": "spending"}
    series["cpi"]["label"] = PRICES
    parts = {"consumption": {"prior_means": {"retail": 1}}, "other": {"remainder": True}}
    config = {
        "title": "Ruritania </title> this week",
        "data": [
            {"path": str(folder / "accounts.csv"), "lag_days": 45, **growth},
            {"path": str(folder / "monthly.csv")},
        ],
        "series": series | {"gdp": {"label": GDP, "scale": 400}},
        "target": {"series": ["gdp", "cpi"], "horizons": [-1, 0, 1]},
        "backtest": {"start": "2017-01-31", "end": "2023-12-31"},
        "evaluate": {"headline": "main"},
        "models": {
            "ar": {"kind": "ar", "bands": "analytic"},
            "main": {
                "kind": "bridge",
                "targets": ["gdp"],
                "indicators": ["retail", "cement", *SURVEYS],
            },
            "prices": {"kind": "bridge", "targets": ["cpi"], "indicators": ["cement"]},
            "parts": {"kind": "accounts", "targets": ["gdp"], "components": parts},
        },
        "scenarios": {"<i>slump": {"retail": {"units": "transformed", "2024-08..2024-09": -1}}},
    }
    for day in DAYS:
        for frame, name in zip(economy(), ("accounts", "monthly"), strict=True):
            published_by(day, frame).to_csv(folder / f"{name}.csv")
        if day == DAYS[0]:
            jaxnow.backtest(config, out=folder / "run", models=["ar", "main"])
        if day == DAYS[-1]:
            config["judgement"] = [{"period": "2024Q3", "add": -0.25, "why": "a <u>strike"}]
        jaxnow.nowcast(config, today=day, out=folder / "run")
    jaxnow.scenario(config, today=DAYS[-1], out=folder / "run", models=["main"])
    return jaxnow.load_run(folder / "run")


@pytest.fixture(scope="module")
def opened(browser, run):
    def page(width=1280, **options):
        size = {"width": width, "height": 800}
        tab = browser.new_context(viewport=size, offline=True, **options).new_page()
        for kind in ("console", "pageerror", "requestfailed"):
            tab.on(kind, lambda event: faults.append(event))
        tab.goto((run.path / "report.html").as_uri())
        return tab

    faults = []
    yield page
    assert faults == []


@pytest.fixture(scope="module")
def page(opened):
    return opened()


def cells(table):
    """Each cell's first line, under the headings."""
    script = "t => [...t.rows].map(row => [...row.cells].map(c => c.firstChild?.textContent ?? ''))"
    headings, *rows = table.locator("table").first.evaluate(script)
    return pd.DataFrame(rows, columns=[" ".join(heading.split()) for heading in headings])


def downloaded(figure):
    content = figure.locator("a[download]").get_attribute("href").partition(",")[2]
    return pd.read_csv(io.BytesIO(base64.b64decode(content)))


def screen(printer, run):
    with redirect_stdout(io.StringIO()) as text:
        printer(run)
    return " ".join(text.getvalue().split())


def test_one_figure_one_date_and_one_move(page, run):
    said = pd.read_csv(run.path / "published.csv").query("period == '2024Q3'")
    before, now = said.groupby("date").last().iloc[-2:].itertuples()
    figure, move = f"{now.mean:z.2f}", f"{now.mean - before.mean:z.2f}"
    since = f"{'down' if '-' in move else 'up'} {move.lstrip('-')} since {DAYS[1]}"
    band = f"{now.q05:z.2f} to {now.q95:z.2f}"
    sentence = page.locator(".lead").first.inner_text()
    assert sentence == (
        f"The nowcast of {GDP} for 2024Q3 is {figure}% growth at an annual rate, with a 90% band "
        f"of {band}, {since}."
    )
    assert screen(print_nowcast, run).startswith(sentence)
    assert re.search(f"annualised 2024Q3 {figure} .*?{band}", screen(print_nowcast, run))
    card = page.locator(".card.main").first.inner_text()
    assert all(part in card for part in (f"{figure}%", band, since.capitalize()))
    timeline, fan = (page.locator("#nowcast figure").nth(i) for i in (0, 1))
    steps = cells(timeline).set_index("date")
    assert list(steps.index) == DAYS, "a backtest's dates are no nowcasts"
    assert list(steps.iloc[-1][["nowcast", "move", "judgement"]]) == [figure, move, "-0.25"]
    assert timeline.locator(".figure").all_text_contents() == [figure, f"{before.mean:z.2f}"]
    assert cells(fan).set_index("period").loc["2024Q3", "forecast"] == figure
    table = page.locator("#what-moved-it .table").first
    assert since in table.locator("h4").inner_text()
    assert table.locator("tr.marked").inner_text().split() == ["Total", move]
    assert f"against {figure} in the baseline" in page.locator("#scenarios").inner_text()
    own = run.latest.query("model == 'main' and period == '2024Q3'")["mean"].item()
    assert (
        f"(a <u>strike); the model alone says {own:z.2f}" in page.locator("#nowcast").inner_text()
    )


def test_the_other_figures_are_those_of_the_files(page, run):
    views = pd.read_csv(run.path / "views.csv", dtype={"period": str})
    yearly = views.query("model == 'judged' and view == 'year_on_year' and period == '2024Q3'")
    card = page.locator(".card", has_text="2024Q3, year on year").locator("strong")
    assert card.inner_text() == f"{yearly['mean'].item():z.2f}%"
    prices = pd.read_csv(run.path / "published.csv").query("period == '2024-08'")["mean"].iloc[-1]
    assert f"{PRICES} for 2024-08 is {prices:z.2f}%" in page.locator(".lead").nth(1).inner_text()
    parts = pd.read_csv(run.path / "contributions.csv").query("period == '2024Q3'")
    parts = parts.pivot(index="component", columns="origin", values="contribution")
    shown = cells(page.locator("#contributions .table")).set_index("Component").astype(float)
    np.testing.assert_allclose(shown.loc[parts.index, DAYS[1:]], parts[DAYS[1:]], atol=0.0051)
    assert "whose total is not the headline" in page.locator("#contributions").inner_text()
    months = pd.read_csv(run.path / "monthly.csv").set_index("period")["growth"]
    drawn = downloaded(page.locator("#by-month figure")).set_index("month").iloc[:, :2].sum(axis=1)
    np.testing.assert_allclose(drawn, months[drawn.index])


def test_releases_are_ranked_with_groups_units_and_explanations(page):
    section = page.locator("#what-moved-it")
    rows = cells(section).set_index("Release")["Impact, % points"].astype(float)
    assert rows[:10].abs().is_monotonic_decreasing and "2 other releases" in rows
    assert rows[:-1].sum() == pytest.approx(rows["Total"], abs=0.005 * len(rows))
    retail = section.locator("td", has_text=RETAIL).first
    assert retail.locator("small").inner_text() == "2024-07 · % on the month · spending"
    legend = page.locator("#nowcast .legend").first.inner_text()
    assert "spending" in legend and "surveys" in legend
    for cause in {"Re-estimation", "Judgement"} & set(rows.index):
        assert f"{cause} is" in section.locator(".note").first.inner_text()


def test_the_week_ahead_has_the_largest_releases_and_counts_the_rest(page, run):
    coming = run.table("ahead").query(f"target == 'gdp' and origin == '{DAYS[-1]}'")
    sizes = coming["impact"].abs().sort_values(ascending=False)
    shown = cells(page.locator("#the-week-ahead"))["Impact, % points"]
    assert shown.str.startswith("±").all() and len(sizes) > 10
    np.testing.assert_allclose(shown.str[1:].astype(float), sizes[:10], atol=0.0051)
    assert f"Not shown: {len(sizes) - 10} more" in page.locator("#the-week-ahead").inner_text()


def test_a_scenario_is_a_sentence(page, run):
    rows = pd.read_csv(run.path / "scenarios.csv").query("model == 'judged' and period == '2024Q3'")
    mean = rows.set_index("scenario")["mean"]["<i>slump"]
    assert (
        f"Scenario “<i>slump”: if {RETAIL} is -1% on the month throughout 2024-08 to 2024-09, "
        f"then {GDP} is {mean:z.2f}% at an annual rate in 2024Q3, against"
    ) in page.locator("#scenarios").inner_text()
    assert not re.search(r"transformed|p_value|\de-\d|\bsd\b", page.locator("body").inner_text())


def test_the_verdict_is_given_with_and_without_the_extreme_years(page, run):
    rows = pd.read_csv(run.path / "forecasts.csv")
    rows = rows.query("series == 'gdp' and horizon == 0 and origin < '2024'")
    ratios = []
    for part in (rows, rows[~rows["period"].str.startswith(("2020", "2021"))]):
        errors = ((part["mean"] - part["actual"]) ** 2).groupby(part["model"]).mean() ** 0.5
        ratios.append(f"{errors['main'] / errors['ar']:.2f}")
    section = page.locator("#track-record")
    verdict = section.locator(".verdict", has_text=f"For {GDP}").inner_text()
    assert re.findall(r"(\S+) of the benchmark's", verdict) == ratios
    assert "Without the extreme years 2020–21" in verdict
    assert verdict in screen(print_scores, run) and verdict in page.locator("#nowcast").inner_text()
    league = cells(section.locator(".table", has_text="League table")).set_index("Model")
    assert list(league.loc["main", ["Ratio", "Ratio without 2020–21"]]) == ratios
    for text in (section.inner_text(), screen(print_scores, run)):
        assert "Its 90% bands" in text and "The outcomes are revised values" in text


def test_the_desks_own_record_comes_first(page, run):
    section = page.locator("#track-record")
    assert section.locator("p").first.inner_text().startswith("As published")
    said = pd.read_csv(run.path / "published.csv").query("period == '2024Q2'").iloc[-1]
    shown = cells(section).loc[0, ["Said on", "Nowcast", "Came out"]]
    assert list(shown) == [DAYS[0], f"{said['mean']:z.2f}", f"{said['actual']:z.2f}"]


def test_values_are_read_by_mouse_finger_and_keyboard(opened):
    def tip():
        return figure.locator(".tip").inner_text().split()

    figure = (page := opened(390, has_touch=True)).locator("#nowcast figure").first
    rows, plot = cells(figure), figure.locator(".plot")
    assert figure.locator(".tip").is_hidden()
    plot.tap(position={"x": 50, "y": 50})
    assert tip()[:3] == [DAYS[0], "nowcast", rows["nowcast"][0]]
    page.keyboard.press("ArrowRight")
    assert tip()[:3] == [DAYS[1], "nowcast", rows["nowcast"][1]]
    plot.hover(position={"x": 330, "y": 50})
    assert tip()[:3] == [DAYS[2], "nowcast", rows["nowcast"][2]]
    figure = page.locator("#scenarios figure").first
    figure.locator(".plot").focus()
    assert "<i>slump" in tip() and page.locator("main i, main u").count() == 0
    box = figure.locator(".tip").bounding_box()
    assert box["x"] >= 0 and box["x"] + box["width"] <= 390


def test_without_scripts_the_numbers_open_and_download(opened, tmp_path):
    page = opened(java_script_enabled=False)
    figure = page.locator("#nowcast figure").first
    assert figure.locator("circle").first.is_visible()
    figure.locator("summary").click()
    assert DAYS[0] in figure.locator("table").inner_text()
    with page.expect_download() as download:
        figure.locator("a").click()
    download.value.save_as(tmp_path / "numbers.csv")
    rows = pd.read_csv(tmp_path / "numbers.csv").set_index("date")
    np.testing.assert_allclose(rows.iloc[1:, 2:].sum(axis=1), rows["nowcast"].diff()[1:], atol=1e-8)


def test_titles_labels_the_menu_and_copied_numbers(page):
    assert page.title() == page.locator("h1").inner_text() == "Ruritania </title> this week"
    assert page.locator("#nowcast .label.strong").all_text_contents() == ["2024Q3", "2024-08"]
    assert {"What moved it", "The week ahead"} <= set(page.locator("nav a").all_inner_texts())
    page.get_by_role("link", name="Track record").click()
    menu, heading = (page.locator(part).bounding_box() for part in ("nav", "#track-record h2"))
    assert menu["y"] == 0 and menu["height"] <= heading["y"] < 100
    texts = page.locator("td:not(.words)").all_text_contents()
    assert any(text.startswith("-") for text in texts)
    assert not [text for text in texts if re.search(r"[−*]|\d,\d", text)]


# Words that are split over two lines, cells and labels that overlap, and boxes that spill.
FAULTS = """() => {
  const faults = [], range = document.createRange();
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode, owner = node.parentElement;
    if (owner.closest("svg, script") || !owner.checkVisibility()) continue;
    for (const word of node.data.matchAll(/\\w{2,}/g)) {
      range.setStart(node, word.index); range.setEnd(node, word.index + word[0].length);
      if (range.getClientRects().length > 1) faults.push(word[0]);
    }
  }
  for (const parent of document.querySelectorAll("tr, .plot > svg")) {
    const parts = [...parent.querySelectorAll("td, th, .label")].filter(p => p.checkVisibility());
    parts.slice(1).forEach((part, i) => {
      if (part.getBoundingClientRect().left < parts[i].getBoundingClientRect().right - 0.5)
        faults.push(part.textContent);
    });
  }
  const boxes = "html, td, .card, #what-moved-it .scroll, #the-week-ahead .scroll";
  for (const box of document.querySelectorAll(boxes))
    if (box.scrollWidth > box.clientWidth + 1) faults.push(box.textContent.slice(0, 40));
  return faults;
}"""


@pytest.mark.parametrize("width", [360, 390, 768, 1280])
def test_nothing_overlaps_or_breaks_within_a_word(opened, width):
    page = opened(width)
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    assert page.evaluate(FAULTS) == []


def test_the_first_screen_fits_800_pixels(opened):
    page = opened()
    for figure in page.locator("#nowcast figure").all()[:2]:
        box = figure.bounding_box()
        assert box["y"] + box["height"] <= 800


def test_in_print_groups_differ_in_grey_and_no_path_shows(opened, run, tmp_path):
    page = opened()
    assert run.path.parent.name not in page.content()
    page.emulate_media(media="print")
    swatches = page.locator("#nowcast .legend").first.locator("rect")
    fills = swatches.evaluate_all("all => all.map(one => getComputedStyle(one).fill)")
    plain = [fill for fill in fills if "url" not in fill]
    assert len(set(fills)) == len(fills) > 3 and len(plain) <= 2
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext")
    page.pdf(path=tmp_path / "page.pdf", format="A4")
    text = subprocess.check_output(["pdftotext", tmp_path / "page.pdf", "-"], text=True)
    opening = [sheet.split("\n")[0] for sheet in text.split("\f")]
    assert opening.index("Track record") <= 4, "two pages for each target"
    assert "Days since" not in text
