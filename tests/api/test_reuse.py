"""Speed never buys a stale answer: a reused folder equals a fresh one."""

import importlib
import json
import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit

import jaxnow
from jaxnow.engine.fingerprints import fingerprint
from jaxnow.models.drifting.dlm import DLM
from tests import economy

pytestmark = pytest.mark.usefixtures("no_report")


class Desk:
    """A user's files, and what may be done to them."""

    def __init__(self, folder, seed=0):
        self.folder, self.rng = folder, np.random.default_rng(seed)
        gdp, self.months = economy.growth()
        self.gdp, self.monthly = gdp[:"2013Q4"].copy(), self.months[:"2014-01"].copy()
        self.survey = pd.DataFrame({"origin": ["2013-11-15"], "period": ["2014Q1"], "mean": [2.0]})
        self.config = {
            "seed": 0,
            "data": [{"path": "gdp.csv"}, {"path": "monthly.csv"}],
            "series": {"gdp": {"scale": 1}, "a": {"lag_days": 10}},
            "target": {"series": "gdp", "horizons": [0, 1]},
            "backtest": {"start": "2013-07-31", "end": "2013-09-30"},
            "models": {
                "on_a": {"kind": "dlm", "indicators": ["a"]},
                "on_b": {"kind": "dlm", "indicators": ["b"]},
                "survey": {"kind": "external", "path": "survey.csv"},
                "pool": {"kind": "pool", "members": ["on_*"], "weights": "inverse_mse"},
            },
        }
        self.config["models"]["pool"]["history"] = 3

    def write(self):
        for entry, table in zip(self.config["data"], (self.gdp, self.monthly), strict=True):
            table.rename_axis("date").to_csv(self.folder / entry["path"])
        self.survey.to_csv(self.folder / "survey.csv", index=False)
        (self.folder / "study.toml").write_text(tomlkit.dumps(self.config))

    def run(self, verb="nowcast", out="run", **options):
        self.write()
        return getattr(jaxnow, verb)(self.folder / "study.toml", out=self.folder / out, **options)

    def new_value(self):
        self.monthly = self.months[: self.monthly.index[-1] + 1].copy()

    def revised_indicator(self):
        self.monthly.iloc[self.rng.integers(-40, -10), 0] += 1

    def corrected_outcome(self):
        self.gdp["2013Q3"] += 1

    def revised_survey(self):
        self.survey["mean"] += 1

    def other_lag(self):
        self.config["series"]["a"]["lag_days"] += 31

    def other_scale(self):
        self.config["series"]["gdp"]["scale"] *= 4

    def other_seed(self):
        self.config["seed"] += 1

    def other_horizons(self):
        self.config["target"]["horizons"] = (
            [0] if 1 in self.config["target"]["horizons"] else [0, 1]
        )

    def other_member(self):
        self.config["models"]["on_a"]["prior_scale"] = float(self.rng.uniform(0.2, 0.8))

    def other_sample(self):
        self.config["backtest"]["sample_start"] = f"{self.rng.integers(1991, 1996)}-01-01"

    def other_refit(self):
        self.config["backtest"]["refit"] = "year"

    def other_history(self):
        self.config["models"]["pool"]["history"] += 1


CHANGES = [name for name in vars(Desk) if name.startswith(("new", "revised", "corrected", "other"))]


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def assert_same(reused, fresh):
    """In all that the fresh run shows."""
    origins = fresh.table("freshness")["origin"], fresh.forecasts["origin"].astype(str)
    for name in ("forecasts", "densities", "weights", "diagnostics", "estimates", "left_out"):
        found, wanted = (
            run.forecasts if name == "forecasts" else run.table(name) for run in (reused, fresh)
        )
        found = found[found["origin"].astype(str).isin(pd.concat(origins))]
        found = found.reset_index(drop=True)
        pd.testing.assert_frame_equal(found, wanted, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(
    ("verb", "seed"),
    [
        ("nowcast", 0),
        *(pytest.param(verb, 1, marks=pytest.mark.slow) for verb in ("nowcast", "backtest")),
    ],
)
def test_a_reused_folder_equals_a_fresh_one_whatever_changes(tmp_path, verb, seed):
    desk = Desk(tmp_path, seed)
    desk.run(verb)
    for change in desk.rng.permutation(CHANGES):
        getattr(desk, change)()
        assert_same(desk.run(verb), desk.run(verb, out=change))


def test_a_new_value_costs_only_the_work_that_can_see_it(desk, monkeypatch):
    desk.monthly.iloc[-1, 0] = np.nan
    desk.run()
    days, prepare = set(), DLM.prepare

    def counted(model, snapshot, request):
        days.add(str(np.datetime64(snapshot.origin, "D")))
        return prepare(model, snapshot, request)

    monkeypatch.setattr(DLM, "prepare", counted)
    desk.monthly.iloc[-1, 0] = 1.0
    run = desk.run()
    assert days == {"2014-02-28"} and run.info["timings"]["reused"] > 0


def test_scores_follow_a_corrected_outcome(desk):
    desk.gdp["2013Q3"] *= 10
    wrong = desk.run("backtest").forecasts
    desk.gdp["2013Q3"] /= 10
    run = desk.run()
    rows = run.evaluated.query("period == '2013Q3' and model == 'pool'")
    assert len(rows) == 3 and rows["actual"].tolist() == pytest.approx([desk.gdp["2013Q3"]] * 3)
    right = desk.run("backtest", out="fresh")
    assert not wrong["crps"].equals(right.forecasts["crps"])
    pd.testing.assert_frame_equal(run.scores, right.scores)
    latest = [jaxnow.compare(one, actual="latest").accuracy() for one in (run, right)]
    pd.testing.assert_frame_equal(*latest)


def test_other_data_starts_another_study_and_newer_data_does_not(desk, warned):
    def origins():
        return desk.run(models="on_a").forecasts["origin"].nunique()

    assert origins() == 1
    desk.config["data"][1]["path"] = "next_month.csv"
    desk.new_value()
    desk.gdp += desk.rng.normal(0, 0.05, len(desk.gdp))
    assert origins() == 2 and "other data" not in warned()
    ours = desk.gdp
    (desk.folder / "run" / "news.csv").write_text("of the first study")
    desk.gdp = economy.growth(seed=1)[0][:"2013Q4"]
    desk.write()
    with pytest.raises(jaxnow.InputError, match="is of other data"):
        jaxnow.news(desk.folder / "study.toml", desk.folder / "run", out=desk.folder / "news")
    assert origins() == 1 and "other data" in warned()
    assert [path.parent.parent.name for path in desk.folder.rglob("news.csv")] == ["records"]
    desk.gdp = ours
    desk.new_value()
    assert origins() == 3
    desk.monthly = economy.growth(seed=1)[1][:"2014-04"]
    assert origins() == 1


def test_an_unchanged_command_and_an_opened_run_import_nothing_heavy(desk):
    desk.write()
    script = (
        "import sys, jaxnow, jaxnow.cli\n"
        "def heavy(): print(*sorted({'jax', 'matplotlib', 'pandas'} & set(sys.modules)))\n"
        "try: jaxnow.cli.main(['nowcast', 'study.toml'])\n"
        "except SystemExit: heavy()\n"
        "run = jaxnow.nowcast('study.toml')\n"
        "assert run.info['timings']['fitted'] == 0 < len(run.table('snapshot'))\n"
        "assert len(jaxnow.load_run(run.path).forecasts); heavy()"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(desk.folder)
        with pytest.raises(SystemExit, match="0"):
            importlib.import_module("jaxnow.cli").main(["nowcast", "study.toml"])
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.splitlines()[-2:] == ["", "pandas"], done.stderr
    assert "2014Q1" in done.stdout and "pseudo real time" in done.stdout + done.stderr


def test_a_folder_that_was_tampered_with_is_put_right(desk):
    first = desk.run().forecasts
    table = desk.folder / "run" / "forecasts.csv"
    table.write_text(table.read_text().replace("2014Q1", "2015Q1"))
    for part in (desk.folder / "run" / "parts").iterdir():
        content = part.read_bytes()
        part.write_bytes(
            content[:200] + bytes(len(content) // 2) + content[200 + len(content) // 2 :]
        )
    pd.testing.assert_frame_equal(desk.run().forecasts, first)


@pytest.mark.parametrize("content", [{}, [], {"format_version": 1}, {"records": [{"id": 1}]}])
def test_another_programs_run_json_is_refused_and_left_alone(desk, content):
    (desk.folder / "run").mkdir()
    text = json.dumps({"format_version": 1, **content} if content else content)
    (desk.folder / "run" / "run.json").write_text(text)
    for verb in (desk.run, lambda: jaxnow.load_run(desk.folder / "run")):
        with pytest.raises(jaxnow.InputError, match="not a run folder"):
            verb()
    assert [path.read_text() for path in (desk.folder / "run").iterdir()] == [text]


def test_a_call_leaves_the_environment_and_the_loggers_as_they_were(desk):
    def state():
        loggers = map(logging.getLogger, ("", "jax", "jaxlib"))
        return dict(os.environ), [(one.level, list(one.handlers)) for one in loggers]

    logging.getLogger("jax").setLevel(logging.NOTSET)
    before = state()
    desk.run(models="on_a")
    assert state() == before


OWN_MODEL = """
import jax
import numpy as np
from tests.engine.toy import Drift
{top}

class Own(Drift):
    table: np.ndarray = None

    def fit(self, sample, key):
        {inside}
        return super().fit(sample + {shift} + (self.table * sample[0] ** 0).sum(), key)
"""
CALLBACK = "jax.pure_callback(lambda: np.float64(own_helper.SHIFT), sample[0])"
WAYS = {
    "a constant": ("from own_helper import SHIFT", "", "SHIFT"),
    "an import inside fit": ("", "import own_helper", "own_helper.SHIFT"),
    "a namespace package": ("from own_space import own_helper", "", "own_helper.SHIFT"),
    "an installed sibling": ("import own_helper", "", "own_helper.SHIFT"),
    "a call back into Python": ("import own_helper", "", CALLBACK),
}


def own_mean(desk, middle=0.0):
    desk.write()
    table = np.where(np.arange(2000) == 1000, middle, 0.0)
    config = desk.config | {
        "models": {"own": importlib.import_module("own_model").Own(table=table)}
    }
    run = jaxnow.nowcast(config, data_dir=desk.folder, out=desk.folder / "run")
    return run.latest["mean"][0], run.info["timings"]["fitted"]


@pytest.mark.parametrize("way", WAYS)
def test_a_users_model_is_refitted_when_anything_that_it_reads_changes(desk, monkeypatch, way):
    site = desk.folder / ("site-packages" if "installed" in way else "code")
    helper = site / ("own_space" if "namespace" in way else "") / "own_helper.py"
    helper.parent.mkdir(parents=True)
    monkeypatch.syspath_prepend(site)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    parts = dict(zip(("top", "inside", "shift"), WAYS[way], strict=True))
    (site / "own_model.py").write_text(OWN_MODEL.format(**parts))

    def start_again(shift):
        helper.write_text(f"SHIFT = {shift}")
        for name in [name for name in sys.modules if name.startswith("own_")]:
            del sys.modules[name]

    start_again(0)
    first, _ = own_mean(desk)
    helper.write_text("SHIFT = 10")  # edited after its import, so the old value still holds
    assert own_mean(desk) == (first, "call" in way)
    start_again(10)
    assert own_mean(desk)[0] == pytest.approx(first + 10)
    assert own_mean(desk, middle=5)[0] == pytest.approx(first + 15)


def test_fingerprints_tell_apart_what_repr_does_not():
    def adding(number):
        return lambda x: x + number

    close = np.array([1.0]), np.array([1.0 + 1e-12])
    frames = [pd.DataFrame(np.diag(np.arange(99) == place)) for place in (50, 51)]
    for one, other in (close, frames, map(adding, (1, 2)), ([[1], 2], [[1, 2]]), (1, 1.0)):
        assert fingerprint(one) == fingerprint(one) != fingerprint(other)
    assert fingerprint(adding(1), frames[0]) == fingerprint(adding(1), frames[0].copy())


@pytest.mark.slow
def test_changed_code_and_damaged_caches_never_reach_the_answer(desk):
    """On a copy of the package, in new processes that share a cache."""
    package = shutil.copytree(Path(jaxnow.__file__).parent, desk.folder / "jaxnow")
    desk.config["models"] = {
        "mean": {"kind": "mean"},
        "pool": {"kind": "pool", "members": ["mean"]},
    }
    desk.write()
    cache = desk.folder / "cache"
    script = (
        "import sys, jaxnow, jaxnow.api.forecast as f; f.write_report = lambda run: None\n"
        "print(jaxnow.nowcast('study.toml', out=sys.argv[1]).latest['mean'].iloc[-1])"
    )

    def mean(out="run"):
        environment = os.environ | {"JAXNOW_CACHE": str(cache), "PYTHONPATH": ""}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        command = [sys.executable, "-c", script, out]
        done = subprocess.run(command, cwd=desk.folder, env=environment, capture_output=True)
        assert done.returncode == 0 and b"Error" not in done.stderr, done.stderr.decode()
        return float(done.stdout)

    first = mean()
    programs = [path for name in ("traced", "compiled") for path in (cache / name).rglob("*")]
    whole = {path: path.stat().st_size for path in programs if path.is_file()}
    assert {"traced", "compiled"} <= {part for path in whole for part in path.parts}
    for path, size in whole.items():
        os.truncate(path, size // 2)
    assert mean("second") == first
    assert all(path.stat().st_size > 0.75 * size for path, size in whole.items())
    for file, old, new in (
        ("data/observed.py", "values * self.scale", "values * self.scale * 2"),
        (
            "engine/programs.py",
            "    merged = ",
            "    density = density._replace(loc=density.loc + 1)\n    merged = ",
        ),
    ):
        source = (package / file).read_text()
        assert old in source
        (package / file).write_text(source.replace(old, new))
        before, first = first, mean()
        assert before != first == mean(Path(file).stem)
