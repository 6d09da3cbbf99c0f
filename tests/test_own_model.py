"""The model of docs/own-model.md, installed and run as that page says."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import jaxnow
from tests.test_docs import ROOT, blocks, commands


@pytest.mark.slow
def test_a_registered_model_runs_through_backtest_pool_and_report_on_workers(tmp_path, monkeypatch):
    page = ROOT / "docs" / "own-model.md"
    (code,), (project, config), (shell,) = (blocks(page, kind) for kind in ("python", "ini", "sh"))
    assert len(code.splitlines()) <= 30
    info = tmp_path / "site" / "ridge_ar-1.0.dist-info"
    info.mkdir(parents=True)
    (info.parent / "ridge_ar.py").write_text(code)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: ridge-ar\nVersion: 1.0\n")
    ((group, points),) = tomllib.loads(project)["project"]["entry-points"].items()
    lines = [f"[{group}]", *(f"{name} = {place}" for name, place in points.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
    (tmp_path / "study.toml").write_text(config)
    shutil.copy(jaxnow.EXAMPLE / "gdp.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("PYTHONPATH", str(info.parent), prepend=":")

    def forecasts(*lines):
        for words in lines:
            subprocess.run([sys.executable, "-m", "jaxnow", *words], check=True, timeout=600)
        run = jaxnow.load_run("runs/study")
        return run, run.forecasts.pivot(index=["origin", "period"], columns="model", values="mean")

    run, means = forecasts(*(words for words, _ in commands(shell)))
    assert run.info["device"].startswith("2 Dask workers")
    assert set(run.forecasts["status"]) == {"ok"} and means["ridge"].nunique() > 12
    assert (means["both"] - (means["ridge"] + means["mean"]) / 2).abs().max() < 1e-6
    assert "ridge" in Path("runs/study/report.html").read_text("utf-8")

    # Stored results do not outlive the model's code.
    (info.parent / "ridge_ar.py").write_text(code.replace("+ self.penalty", "+ 1e12"))
    _, changed = forecasts(["backtest", "study.toml", "--workers", "2"])
    assert (changed["ridge"] - means["mean"]).abs().max() < 1e-6
