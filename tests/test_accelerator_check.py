"""`scripts/accelerator-check`, on a CPU."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import wide
from benchmarks.accelerator import steps, tables

ROOT = Path(__file__).parents[1]


def check(*arguments):
    command = [ROOT / "scripts/accelerator-check", *map(str, arguments)]
    environment = os.environ | {"PYTHON": sys.executable}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=800)


def test_a_gap_is_in_standard_deviations_and_a_lost_forecast_is_infinitely_far():
    keys = {"model": "m", "origin": [1, 2, 3], "series": "gdp", "period": "2020Q1"}
    expected = pd.DataFrame(keys | {"mean": 0.0, "sd": 2.0, "q05": -3.0, "q50": 0.0, "q95": 3.0})
    found = expected.assign(q95=[4.0, np.nan, 3.0])[:2]
    assert list(steps.gaps(found, expected)) == [0.5, np.inf, np.inf]


@pytest.mark.slow
def test_sequential_steps_follow_the_sweeps_and_fall_on_an_accelerator():
    _, batch = wide.backtest("uc")
    on_cpu, on_accelerator = (wide.sequential_steps(batch, one) for one in (False, True))
    assert on_cpu > 4 * on_accelerator > batch.model.draws


@pytest.mark.slow
def test_it_checks_a_kind_and_a_kernel_and_fills_the_page(tmp_path):
    out, page = tmp_path / "found.json", tmp_path / "page.md"
    parts = ("--part", "kinds", "--kind", "ar", "--part", "bench", "--kernel", "crps")
    done = check(*parts, "--device", "cpu", "--tasks", 4, "--out", out)
    assert done.returncode == 0, done.stdout + done.stderr
    found = json.loads(out.read_text())
    (kind,) = found["kinds"]
    assert kind["gap"]["float64"] < 1e-9 < kind["gap"]["float32"] < 0.1
    assert kind["core_seconds"] > 0 and kind["device_seconds"]["float32"] > 0
    assert [row["ok"] for row in found["bench"]] == [True, True] and not found["failures"]

    page.write_text("Before\n<!-- accelerator-check -->\nold\n<!-- /accelerator-check -->\nAfter\n")
    assert check("--table", out, "--into", page).returncode == 0
    assert tables.markdown(found) in page.read_text() and "old" not in page.read_text()
    assert check(*parts, "--out", page).returncode == 2  # it is no file of jaxnow's


@pytest.mark.slow
def test_the_vintage_study_runs_wide_with_the_narrow_paths_forecasts(tmp_path, data_dir):
    out = tmp_path / "found.json"
    parts = ("--part", "studies", "--study", "stacked_bvar", "--data-dir", data_dir)
    done = check(*parts, "--device", "cpu", "--every", 60, "--out", out)
    assert done.returncode == 0, done.stdout + done.stderr
    (study,) = json.loads(out.read_text())["studies"]
    assert study["gap"] < 1e-6 and study["warm"]["fits"] == study["host"]["fits"] >= 16


@pytest.mark.slow
def test_a_step_that_fails_is_on_record(tmp_path):
    out = tmp_path / "found.json"
    assert check("--part", "bench", "--kernel", "none", "--out", out).returncode == 1
    assert "no kernel 'none'" in json.loads(out.read_text())["failures"][0]
