"""The commands as a user meets them."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from jaxnow.api.demo import EXAMPLE
from jaxnow.cli import main
from jaxnow.engine import programs

ROOT = Path(__file__).parents[2]
CONFIG = """
[[data]]
path = "gdp.csv"
[[data]]
path = "monthly.csv"
[series.gdp]
column = "GDPC1"
transform = "dlog"
scale = 400
[target]
series = "gdp"
[backtest]
start = 2015-01-31
end = 2015-12-31
[models.ar2]
kind = "ar"
"""


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(verb, *more, config=CONFIG):
        Path("study.toml").write_text(config)
        with pytest.raises(SystemExit) as stop:
            main([verb, "study.toml", "--data-dir", str(EXAMPLE), *more])
        return stop.value.code, *capsys.readouterr()

    return run


def test_help_loads_no_heavy_library():
    script = (
        "import sys, atexit; from jaxnow.cli import main; "
        "atexit.register(lambda: print({'jax', 'pandas', 'numpy'} & set(sys.modules))); "
        "main(['--help'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "backtest" in done.stdout and done.stdout.strip().endswith("set()")


def test_nowcast_prints_the_number_its_bands_and_the_datas_age(command):
    code, out, err = command("nowcast", "--as-of", "2015-03-20")
    row = pd.read_csv("runs/study/forecasts.csv").iloc[0]
    assert code == 0 and "2015-03-20" in out and "2014Q4" in out
    for column in ("mean", "q05", "q16", "q84", "q95"):
        assert f"{row[column]:.2f}" in out
    assert "pseudo real time: gdp" in err


def test_backtest_writes_the_run_folder_of_the_contract(command):
    assert command("backtest", "--out", "here")[0] == 0
    info = json.loads(Path("here/run.json").read_text())
    assert {"format_version", "config", "data", "versions", "device", "timings"} <= set(info)
    assert info["config"]["models"]["ar2"]["lags"] == 2
    rows = pd.read_csv("here/forecasts.csv")
    wanted = "model origin series period horizon position mean sd q05 q16 q50 q84 q95 actual crps"
    assert list(rows)[:18] == [*wanted.split(), "log_score", "pit", "status"]
    assert rows.iloc[0, :6].tolist() == ["ar2", "2015-01-31", "gdp", "2014Q4", -1, 4]
    scores, errors = pd.read_csv("here/scores.csv"), rows["mean"] - rows["actual"]
    by_position = (errors**2).groupby(rows["position"]).mean() ** 0.5
    assert scores["rmse"].tolist() == pytest.approx(by_position.tolist())
    assert Path("here/report.html").stat().st_size > 10_000


def test_a_large_combinations_members_are_stored_but_not_printed(command, no_report):
    config = CONFIG + '[models."on_{indicators}"]\nkind = "dlm"\n'
    config += 'grid.indicators = ["INDPRO", "PAYEMS", "HOUST", "AWHMAN", "RETAILx", "CLAIMSx"]\n'
    config += '[models.mean]\nkind = "pool"\nmembers = ["on_*"]\n'
    before = set(programs.COMPILED)
    code, out, _ = command("nowcast", "--as-of", "2015-03-20", "--model", "mean", config=config)
    assert code == 0 and "on_HOUST" not in out and "6 members" in out
    means = pd.read_csv("runs/study/forecasts.csv").query("period == '2015Q1'")["mean"]
    assert means.nunique() == 7
    # The six share their fit, their predict and their smoother; the pool has two programs.
    assert len(set(programs.COMPILED) - before) <= 5
    assert "on_HOUST" in command("nowcast", "--model", "on_HOUST", config=config)[1]


def test_a_grid_expands_and_a_flag_picks_from_it(command, no_report):
    grid = CONFIG + '[models."p{lags}-{refit}"]\nkind = "ar"\n'
    grid += 'grid = { lags = [1, 2], refit = { y = "year", q = "quarter" } }'
    for pattern in ("p2-*", "ar2"):
        assert command("backtest", "--model", pattern, config=grid)[0] == 0
    assert list(pd.read_csv("runs/study/forecasts.csv")["model"].unique()) == [
        "ar2",
        "p2-y",
        "p2-q",
    ]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"gdp.csv"', '"gpd.csv"', ["gpd.csv", "gdp.csv"]),
        ('"GDPC1"', '"GDPC"', ["[series.gdp]", "Did you mean 'GDPC1'"]),
        ('series = "gdp"', 'series = "gpd"', ["no series 'gpd'", "Did you mean 'gdp'"]),
        ("transform", "transfrom", ["[series.gdp]", "Did you mean 'transform'"]),
        ("[backtest]", "[backtets]", ["Did you mean 'backtest'"]),
        ('path = "gdp', 'pth = "gdp', ["Did you mean 'path'"]),
        ('"dlog"', '"dlg"', ["transform = 'dlg'", "'dlog'"]),
        ('"ar"', '"arr"', ["[models.ar2]", "Did you mean 'ar'"]),
        ('"ar"', '"ar"\nlag = 3', ["[models.ar2]", "Did you mean 'lags'"]),
        ('"ar"', '"ar"\nlags = 0', ["lags = 0", "greater than or equal to 1"]),
        ('"ar"', '"bvar"\nindicators = ["PAYEM"]', ["Did you mean 'PAYEMS'"]),
        ("end =", "sample_start = 2014-01-01\nend =", ["'gdp' is too short", "more history"]),
        ("end = 2015", "end = 2014", ["no origin", "later end"]),
        ("scale = 400", "scale = ", ["TOML", "line 9"]),
        ("scale = 400", 'frequency = "A"', ["[series.gdp]", 'aggregate = "mean"']),
    ],
)
def test_bad_input_exits_2_with_cause_and_remedy_before_any_work(command, old, new, words):
    code, out, err = command("backtest", config=CONFIG.replace(old, new))
    assert code == 2 and not out and not Path("runs").exists()
    assert all(word in err for word in ["study.toml", *words]), err


def test_a_log_of_a_negative_value_is_refused_only_inside_the_span(command, no_report):
    table = pd.read_csv(EXAMPLE / "gdp.csv", index_col=0)
    table.loc["2015Q3"] = -5
    table.to_csv("bad.csv")
    config = CONFIG.replace('"gdp.csv"', f"'{Path('bad.csv').resolve()}'")
    code, _, err = command("backtest", config=config)
    assert code == 2 and "GDPC1 is -5 in 2015Q3" in err and "drop" in err
    assert command("nowcast", "--as-of", "2015-10-01", config=config)[0] == 0


def test_a_bad_date_is_refused(command):
    code, _, err = command("nowcast", "--as-of", "31/01/2015")
    assert code == 2 and "2019-03-29" in err


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, ROOT], check=True)
    wheel, site = next(tmp_path.glob("*.whl")), tmp_path / "site"
    subprocess.run([*pip, "install", "--no-deps", "--target", site, wheel], check=True)
    script = (
        "import sys; sys.path.insert(0, 'site'); import jaxnow.cli as cli; "
        "print(cli.__file__); cli.main(['demo', '--out', 'run'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert Path(tmp_path, done.stdout.splitlines()[0]).is_relative_to(site)
    scores = pd.read_csv(tmp_path / "run/scores.csv").set_index(["position", "model"])["rmse"]
    assert scores[3, "nowcast"] < 0.85 * scores[3, "ar"]
    assert "90% band" in done.stdout and (tmp_path / "run/report.html").exists()
    assert done.stderr.count("warning") == 1 and "Without the extreme years" in done.stdout
    page = (tmp_path / "run/report.html").read_text("utf-8")
    sections = (
        "Nowcast",
        "What moved it",
        "The week ahead",
        "By month",
        "Scenarios",
        "Track record",
    )
    assert all(f"<h2>{name}</h2>" in page for name in sections)
