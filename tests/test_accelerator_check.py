"""`scripts/accelerator-check` on a CPU, its bundle, and the counts for an H100."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.accelerator import bundle, tables
from benchmarks.accelerator.__main__ import gaps
from benchmarks.h100 import counting

ROOT = Path(__file__).parents[1]


def check(*arguments):
    command = [ROOT / "scripts/accelerator-check", *map(str, arguments)]
    environment = os.environ | {"PYTHON": sys.executable}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=800)


def test_a_gap_is_in_standard_deviations_and_a_lost_forecast_is_infinitely_far():
    keys = {"model": "m", "origin": [1, 2, 3], "series": "gdp", "period": "2020Q1"}
    expected = pd.DataFrame(keys | {"mean": 0.0, "sd": 2.0, "q05": -3.0, "q50": 0.0, "q95": 3.0})
    found = expected.assign(q95=[4.0, np.nan, 3.0])[:2]
    assert list(gaps(found, expected)) == [0.5, np.inf, np.inf]


PROGRAM = """HloModule m

%write (a: f64[100,8], b: f64[1,8], i: s32[]) -> f64[100,8] {
  %a = f64[100,8]{1,0} parameter(0)
  %b = f64[1,8]{1,0} parameter(1)
  %i = s32[] parameter(2)
  ROOT %u = f64[100,8]{1,0} dynamic-update-slice(%a, %b, %i, %i)
}

%body (t: (f64[100,8], f64[1,8], s32[])) -> (f64[100,8], f64[1,8], s32[]) {
  %t = (f64[100,8]{1,0}, f64[1,8]{1,0}, s32[]) parameter(0)
  %x = f64[100,8]{1,0} get-tuple-element(%t), index=0
  %y = f64[1,8]{1,0} get-tuple-element(%t), index=1
  %n = s32[] get-tuple-element(%t), index=2
  %z = f64[1,8]{1,0} custom-call(%y), custom_call_target="solve"
  %w = f64[100,8]{1,0} fusion(%x, %z, %n), kind=kLoop, calls=%write
  ROOT %r = (f64[100,8]{1,0}, f64[1,8]{1,0}, s32[]) tuple(%w, %z, %n)
}

%test (t: (f64[100,8], f64[1,8], s32[])) -> pred[] {
  ROOT %c = pred[] constant(true)
}

ENTRY %main (p: (f64[100,8], f64[1,8], s32[])) -> (f64[100,8], f64[1,8], s32[]) {
  %p = (f64[100,8]{1,0}, f64[1,8]{1,0}, s32[]) parameter(0)
  %open = (f64[100,8]{1,0}, f64[1,8]{1,0}, s32[]) while(%p), condition=%test, body=%body
  ROOT %fixed = () while(%open), condition=%test, body=%body, c={"known_trip_count":{"n":"100"}}
}
"""


def test_a_fixed_loop_launches_without_waiting_and_an_update_writes_only_its_row():
    program = counting.Program(PROGRAM)
    sweep, whole = program.sweep(), program.whole()
    assert (sweep.launches, sweep.written, sweep.moved, sweep.waits) == (2, 128, 260, 0)
    assert (whole.launches, whole.waits) == (2 * (100 + counting.OPEN_TURNS), counting.OPEN_TURNS)


def test_the_bundle_holds_all_that_the_check_imports(tmp_path):
    for name in bundle.data_files():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    bundle.gather(folder := tmp_path / "bundle", tmp_path)
    script = "import benchmarks.accelerator.backtest as b; print(b.jaxnow, b.economy)"
    options = {"cwd": folder, "capture_output": True, "text": True}
    assert subprocess.run([sys.executable, "-c", script], **options).stdout.count(str(folder)) == 2


@pytest.mark.slow
def test_it_checks_a_kind_and_a_kernel_and_fills_the_page(tmp_path):
    out, page = tmp_path / "found.json", tmp_path / "page.md"
    common = ("--device", "cpu", "--precision", "float32", "--out", out)
    for part in (("kinds", "--kind", "ar"), ("bench", "--kernel", "crps", "--tasks", 4)):
        done = check("--part", *part, *common)
        assert done.returncode == 0, done.stdout + done.stderr
    found = json.loads(out.read_text())
    kinds, bench = found["parts"].values()
    assert 1e-9 < kinds["gaps"]["ar"] < 0.1 and kinds["repeats"] and kinds["warm"]["fits"] > 0
    assert [row["ok"] for row in bench["kernels"]] == [True]

    page.write_text(
        "Before\n<!-- accelerator-check -->\nstale figures\n<!-- /accelerator-check -->\nAfter\n"
    )
    assert check("--table", out, "--into", page).returncode == 0
    assert tables.markdown(found) in page.read_text() and "stale figures" not in page.read_text()
    assert check("--part", "bench", "--out", page).returncode == 2  # it is no file of jaxnow's


@pytest.mark.slow
def test_the_vintage_study_runs_wide_with_the_narrow_paths_forecasts(tmp_path, data_dir):
    out = tmp_path / "found.json"
    options = ("--data-dir", data_dir, "--device", "cpu", "--start", "2019-09-30", "--out", out)
    done = check("--part", "stacked_bvar", *options)
    assert done.returncode == 0, done.stdout + done.stderr
    (study,) = json.loads(out.read_text())["parts"].values()
    assert study["gap"] < 1e-6 and study["warm"]["fits"] == study["host"]["fits"] >= 8


def test_a_part_that_runs_out_of_time_is_on_record(tmp_path):
    out = tmp_path / "found.json"
    assert check("--part", "bench", "--patience", 0, "--out", out).returncode == 1
    (part,) = json.loads(out.read_text())["parts"].values()
    assert not part["done"] and "stopped after 0 s" in part["failures"][0]
