"""The two promises: programs keep working, and stored runs keep opening.

A name in public_surface.json is never removed. To add to it: python -m tests.test_released
"""

import dataclasses
import enum
import inspect
import json
import re
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
import typer

import jaxnow
from jaxnow import cli
from jaxnow.api.config import schema as config
from jaxnow.kernels.reference import PACKAGES
from jaxnow.models.registry import kinds, model_class
from jaxnow.report.headline import briefing_tables, headlines
from jaxnow.report.page import write_report
from jaxnow.validation import _table_in

HERE = Path(__file__).parent
NUMPYRO = tuple(f"{package}.numpyro_model" for package in ("gp", "horseshoe", "volatility"))
MODULES = (
    *("", ".data", ".models", ".report.plots", ".kernels"),
    *(f".kernels.{name}" for name in (*PACKAGES, *NUMPYRO)),
)
# Of classes that users are handed, or derive from, only these parts are promised.
ATTRIBUTES = {
    "Run": "config draws estimates forecasts latest scores table to_arviz",
    "Comparison": "accuracy calibration cumulative excluded feature_regression fluctuation league "
    "models pit_histogram scores select series",
    "FittedModel": "diagnostics draws factors fitted forecast impulse_responses lag_weights "
    "loadings model news params plot residuals summary target to_arviz update volatility",
    "Snapshot": "training",
    "Observed": "first frequency last periods values window",
    "Request": "cells horizons periods targets",
    "Model": "fit fitted_values host_keys inputs lanes predict prepare robust tables",
}


def commands(command, path):
    yield path, sorted(name for parameter in command.params for name in parameter.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def arguments(value):
    """In their order, since callers may pass them by position."""
    return [name for name in inspect.signature(value).parameters if name != "self"]


def surface():
    found = {}
    for module in (import_module(f"jaxnow{name}") for name in MODULES):
        found[module.__name__] = sorted(module.__all__)
        for name in module.__all__:
            place, value = f"{module.__name__}.{name}", getattr(module, name)
            if name in ATTRIBUTES:
                fields = getattr(value, "__annotations__", {})
                found[place] = [n for n in ATTRIBUTES[name].split() if n in {*fields, *dir(value)}]
                for method in found[place]:
                    if inspect.isfunction(getattr(value, method, None)):
                        found[f"{place}.{method}()"] = arguments(getattr(value, method))
            elif isinstance(value, enum.EnumType):
                found[place] = list(value.__members__)
            elif callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
                found[f"{place}()"] = arguments(value)
    found["config"] = sorted(config.Config.model_fields)
    for name, field in config.Config.model_fields.items():
        if table := _table_in(field.annotation):
            found[f"[{name}]"] = sorted(table.model_fields)
    for kind in kinds():
        found[f"kind {kind}"] = sorted(f.name for f in dataclasses.fields(model_class(kind)))
    found |= dict(commands(typer.main.get_command(cli.application()), "$ jaxnow"))
    return {place: " ".join(names) for place, names in found.items()}


def test_the_public_surface_is_the_pinned_one():
    assert surface() == json.loads((HERE / "public_surface.json").read_text())


@pytest.mark.parametrize("module", MODULES)
def test_the_docs_teach_every_public_name(module):
    pages = [HERE.parent / "README.md", *(HERE.parent / "docs").rglob("*.md")]
    spans = (re.finditer(r"(`+).+?\1", page.read_text("utf-8"), re.S) for page in pages)
    code = [span[0] for found in spans for span in found]
    taught = set(re.findall(r"\w+", " ".join(code)))
    names = import_module(f"jaxnow{module}").__all__
    parts = [part for name in names for part in ATTRIBUTES.get(name, "").split()]
    assert not {*names, *parts} - taught


def test_importing_the_kernels_is_light_and_changes_no_setting():
    absent = set() if find_spec("bartz") else {"bart"}
    script = (
        "import sys, pkgutil, jax; before = dict(jax.config.values); import jaxnow.kernels as k\n"
        "names = {m.name for m in pkgutil.iter_modules(k.__path__)}\n"
        f"for name in names - {absent}: __import__('jaxnow.kernels.' + name)\n"
        "print({'pandas', 'matplotlib'} & set(sys.modules))\n"
        "import jaxnow.api.forecast\n"
        "print([key for key in before if jax.config.values[key] != before[key]])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["set()", "[]"], done.stderr


@pytest.fixture
def format_1(tmp_path):
    return Path(shutil.copytree(HERE / "formats" / "1", tmp_path / "1"))


def test_a_run_of_format_1_opens_whole(format_1):
    run = jaxnow.load_run(format_1 / "run")
    assert run.info["format_version"] == 1
    assert len(run.forecasts) == len(run.table("densities")) == 10
    assert run.scores["n"].sum() == 8 and list(run.latest["period"]) == ["2019Q2", "2019Q3"]
    assert list(run.estimates("ar")["coefficients"].index) == ["gdp(-1)", "gdp(-2)", "constant"]
    assert f"{run.latest['mean'][0]:.2f}" in write_report(run).read_text("utf-8")


def test_a_run_and_config_of_format_1_can_be_continued(format_1):
    before = jaxnow.load_run(format_1 / "run").forecasts
    options = {"data_dir": jaxnow.EXAMPLE, "out": format_1 / "run"}
    # Under today's default its models are others, so their rows show again after the upgrade step.
    assert len(jaxnow.nowcast(format_1 / "config.toml", "2019-08-30", **options).forecasts) == 2
    config = format_1 / "config.toml"
    config.write_text('extremes = "off"\n' + config.read_text())
    after = jaxnow.nowcast(format_1 / "config.toml", "2019-08-30", **options).forecasts
    assert len(after) == 12 and after["mean"][:10].tolist() == before["mean"].tolist()
    news = jaxnow.news(format_1 / "config.toml", format_1 / "run", "2019-11-29", **options)
    assert news["impact"].sum() == pytest.approx(news["after"][0] - news["before"][0])


@pytest.fixture
def second_release(tmp_path):
    """A backtest, two nowcasts, and then news, the days ahead and a scenario."""
    return Path(shutil.copytree(HERE / "formats" / "1-second-release", tmp_path / "second"))


def test_a_run_of_the_second_release_opens_whole(second_release):
    run = jaxnow.load_run(second_release / "run")
    assert len(run.forecasts) == len(run.table("densities")) and len(run.scores)
    (lead,) = headlines(run)
    assert lead.sentence.endswith(
        "2019Q3 is 2.24% growth at an annual rate, with a 90% band of -0.37 to 4.85, up 0.15 since "
        "2019-06-20."
    )
    sheets = {"nowcast", "views", "timeline", "ahead", "news", "scenarios", "published"}
    assert briefing_tables(run).keys() == sheets
    page = write_report(run).read_text("utf-8")
    assert "2.24" in page and "flat" in page


def test_a_run_of_the_second_release_gets_its_record_and_goes_on(second_release):
    options = {"data_dir": jaxnow.EXAMPLE, "out": second_release / "run"}
    run = jaxnow.nowcast(second_release / "config.toml", "2019-08-20", **options)
    rows = pd.read_csv(run.path / "published.csv").drop_duplicates("date", keep="last")
    assert rows[["date", "period"]].to_numpy().tolist() == [
        ["2019-06-20", "2019Q2"],
        ["2019-07-19", "2019Q3"],
        ["2019-08-20", "2019Q3"],
    ]
    assert rows["mean"][:2].round(4).tolist() == [2.2428, 2.2380]
    (lead,) = headlines(run)
    assert lead.move == (pytest.approx(rows["mean"].iloc[1]), "2019-07-19", False)
    assert lead.timeline["step"].nunique() > 2 and lead.timeline["since"].max() == "2019-07-19"
    assert lead.remarks[-1].endswith("the last nowcast was 2.28.")
    assert not {"news", "scenarios"} & briefing_tables(run).keys()


if __name__ == "__main__":
    (HERE / "public_surface.json").write_text(json.dumps(surface(), indent=1) + "\n")
