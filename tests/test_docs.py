"""Every example in the docs works, and every link leads somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import typer

from jaxnow import EXAMPLE, cli
from jaxnow.api.config.models import build_models
from jaxnow.api.config.schema import load_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.stem)


@pytest.mark.slow
@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)


@pages_with("toml")
def test_config_examples_are_valid(page):
    for block in blocks(page, "toml"):
        tables = tomllib.loads(block)
        named = [
            name for model in tables.get("models", {}).values() for name in model.get("targets", [])
        ]
        rest = {"target": {"series": named or "gdp"}, "models": {"ar": {"kind": "ar"}}}
        assert build_models(load_config(rest | tables))


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda p: p.stem)
def test_shipped_configs_are_valid(path):
    assert build_models(load_config(path))


def commands(text):
    """Command lines as arguments, and the file that takes their output."""
    for line in re.findall(r"^(?:    )?jaxnow (.*)", text.replace("\\\n", ""), re.M):
        line, _, file = line.partition(" > ")
        yield shlex.split(line, comments=True), file


def named_commands(page):
    """Those on lines of their own in code, and those in running text."""
    text = page.read_text("utf-8")
    code = "".join(blocks(page, "sh") + re.findall(r"^    .*\n", text, re.M))
    inline = re.findall(r"`jaxnow\s([^`]+)`", text)
    return [words for words, _ in commands(code)] + [line.split() for line in inline]


@pytest.mark.parametrize("page", list(filter(named_commands, PAGES)), ids=lambda page: page.stem)
def test_commands_name_real_flags_and_configs(page):
    root = typer.main.get_command(cli.application())
    for words in named_commands(page):
        if "--help" in words:
            continue
        command = root
        for word in words[:2]:
            command = getattr(command, "commands", {}).get(word, command)
        assert command is not root or words[0] in {o for p in root.params for o in p.opts}, words
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert set(re.findall(r"--[a-z-]+", " ".join(words))) <= flags
        assert all((ROOT / word).is_file() for word in words if word.startswith("configs/"))


@pytest.mark.slow
def test_getting_started_runs_from_a_workbook_to_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    gdp, monthly = (pd.read_csv(EXAMPLE / f, index_col=0) for f in ("gdp.csv", "monthly.csv"))
    gdp.loc["1995":"2019Q1", "GDPC1"].rename("gdp").to_csv("gdp.csv")
    page = (ROOT / "docs" / "getting-started.md").read_text("utf-8")
    for language, block in re.findall(r"^```(sh|toml)\n(.*?)^```", page, re.M | re.S):
        if language == "toml":
            Path("nowcast.toml").write_text(f"{Path('nowcast.toml').read_text()}\n{block}")
            continue
        end = "2019-06" if Path("runs").exists() else "2019-05"
        monthly.loc["1995":end, ["PAYEMS", "INDPRO", "TB3MS"]].to_excel("monthly.xlsx")
        for words, file in commands(block):
            with pytest.raises(SystemExit) as stop:
                cli.main(words)
            out, err = capsys.readouterr()
            assert stop.value.code == 0 and "masked" not in err, err
            if file:
                Path(file).write_text(out)
    report = Path("runs/nowcast/report.html").read_text("utf-8")
    assert all(part in report for part in ("What moved it", "Scenarios", "League table", "factor"))
    assert "could not be completed" not in report and Path("tables.xlsx").is_file()


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:)([\w./-]+\.\w+)[^)]*\)", page.read_text("utf-8"))
    ]
    assert links and not [(page.name, to) for page, to in links if not (page.parent / to).exists()]
