"""jaxnow replaces only what it wrote itself, and never an input."""

import shutil

import pandas as pd
import pytest

import jaxnow
from jaxnow.cli import main
from tests import economy

pytestmark = pytest.mark.usefixtures("no_report")

TABLE = pd.DataFrame({"a": [1.0]})


def refused(capsys, *command):
    with pytest.raises(SystemExit, match="2"):
        main([str(word) for word in command])
    return capsys.readouterr().err


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx", "t.tex"])
def test_an_export_replaces_its_own_file_and_another_only_by_force(tmp_path, name):
    path = tmp_path / name
    jaxnow.export(TABLE, path)
    jaxnow.export(2 * TABLE, path)
    edited = path.read_bytes() + b"my note"
    path.write_bytes(edited)
    with pytest.raises(jaxnow.InputError, match=f"{name} exists.*--force"):
        jaxnow.export(TABLE, path)
    assert path.read_bytes() == edited
    jaxnow.export(TABLE, path, force=True)
    assert path.read_bytes() != edited
    assert list(tmp_path.iterdir()) == [path]


def test_one_foreign_file_stops_a_whole_export(tmp_path):
    (tmp_path / "t-b.csv").write_text("mine")
    with pytest.raises(jaxnow.InputError, match=r"t-b\.csv"):
        jaxnow.export({"a": TABLE, "b": TABLE}, tmp_path / "t.csv")
    assert not (tmp_path / "t-a.csv").exists()


def test_a_renamed_copy_is_the_users(tmp_path):
    shutil.copy(*jaxnow.export(TABLE, tmp_path / "t.csv"), tmp_path / "final.csv")
    with pytest.raises(jaxnow.InputError, match=r"final\.csv"):
        jaxnow.export(TABLE, tmp_path / "final.csv")


def test_an_input_is_never_replaced(tmp_path, capsys, monkeypatch):
    book, run = tmp_path / "gdp.xlsx", tmp_path / "run"
    economy.growth()[0].to_timestamp().to_excel(book)
    before = book.read_bytes()
    config = economy.config({"ar": {"kind": "ar"}}) | {"data": {"path": str(book)}}
    jaxnow.backtest(config, out=run)
    (tmp_path / "link.xlsx").symlink_to(book)
    for path in (book, tmp_path / "link.xlsx"):
        with pytest.raises(jaxnow.InputError, match="is an input"):
            jaxnow.export(TABLE, path, force=True)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "a colleague's"))
    assert "gdp.xlsx is an input" in refused(capsys, "report", run, "--export", book, "--force")
    assert book.read_bytes() == before

    config["models"]["again"] = {"kind": "external", "path": str(run / "forecasts.csv")}
    with pytest.raises(jaxnow.InputError, match=r"forecasts\.csv is an input"):
        jaxnow.backtest(config, out=run)


@pytest.mark.parametrize(
    ("command", "mine"),
    [("report theirs.csv", "theirs.html"), ("bench", "bench.json"), ("bench", "bench.png")],
)
def test_a_command_refuses_before_it_works(tmp_path, capsys, monkeypatch, command, mine):
    monkeypatch.chdir(tmp_path)
    for name in ("theirs.csv", mine):
        (tmp_path / name).write_text("mine")
    assert f"{mine} exists" in refused(capsys, *command.split())
    assert (tmp_path / mine).read_text() == "mine"


def test_a_folder_of_the_users_is_no_run_folder(tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert str(tmp_path) in refused(capsys, "demo", "--out", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_folder_of_data_may_hold_runs_and_exports_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    economy.growth()[0].rename("gdp").to_csv("gdp.csv")
    config = economy.config({"ar": {"kind": "ar"}}) | {"data": {"path": "."}}
    found = []
    for out in (None, None, "another"):
        found.append(jaxnow.backtest(config, out=out).forecasts)
        jaxnow.export(found[-1], "mine.xlsx")
    pd.testing.assert_frame_equal(found[0], found[2])
    assert list(jaxnow.read(".")) == ["gdp"]
    # What the user has since put under the name of an export is data.
    pd.DataFrame({"date": ["2020-01", "2020-02"], "x": [1, 2]}).to_excel("mine.xlsx", index=False)
    assert list(jaxnow.read(".")) == ["gdp", "x"]
