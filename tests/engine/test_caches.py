"""What is kept between commands stays within bounds."""

import os
import subprocess
import sys
from collections import OrderedDict

import jax
import numpy as np
import pytest

from benchmarks import wait
from jaxnow.api.config.recipe import default_models
from jaxnow.api.study import Study
from jaxnow.engine import context, programs
from jaxnow.engine.identity import program_id, shapes
from jaxnow.engine.traces import traced_once
from jaxnow.files import cache_entry, digest, trim
from jaxnow.models import Fit


def test_a_program_is_traced_once_and_keeps_its_tree(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXNOW_CACHE", str(tmp_path))
    traces = []

    def function(x):
        traces.append(x.shape)
        return Fit((x + 1, [None, x]), x.sum(), {"twice": 2 * x})

    for size in (2, 2, 3):
        x = np.ones(size, np.float32)
        found = traced_once("name", function, (x,))(x)
        assert isinstance(found, Fit) and found.posterior[1][0] is None
        assert found.report["twice"].tolist() == [2] * size and found.status == size
    assert traces == [(2,), (3,)]
    trim(tmp_path / "traced", 0)
    assert not any((tmp_path / "traced").iterdir())


def test_equal_programs_are_compiled_once_whatever_their_names(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXNOW_CACHE", str(tmp_path))
    x = np.ones(3, np.float32)

    def text(name, function):
        return jax.jit(traced_once(name, function, (x,))).lower(x).as_text()

    first = text("first", lambda x: 2 * x)
    assert text("second", lambda x: 2 * x) == first != text("third", lambda x: 3 * x)


@pytest.mark.slow
def test_a_new_process_runs_a_stored_program_that_calls_lapack(tmp_path):
    script = (
        "import jax, numpy as np; from jaxnow.engine.programs import compiled\n"
        "def root(x): print('traced'); return jax.numpy.linalg.cholesky(x)\n"
        "x = 4 * np.eye(3, dtype='float32'); print(compiled('root', root, (x,))(x).sum())"
    )
    command, environment = (
        [sys.executable, "-c", script],
        os.environ | {"JAXNOW_CACHE": str(tmp_path)},
    )
    runs = [subprocess.run(command, env=environment, capture_output=True, text=True) for _ in "12"]
    assert [run.stdout.split() for run in runs] == [["traced", "6.0"], ["6.0"]], runs


def test_the_programs_in_memory_are_the_last_used(monkeypatch):
    monkeypatch.setattr(programs, "KEPT", 2)
    monkeypatch.setattr(programs, "COMPILED", OrderedDict())
    for name in "abac":
        programs.compiled(name, lambda x: x, (np.float32(1),))
    assert list(programs.COMPILED) == ["a", "c"]


@pytest.mark.parametrize("name", context.CACHE_BYTES)
def test_a_full_cache_loses_its_oldest_files_and_none_of_the_users(tmp_path, monkeypatch, name):
    monkeypatch.setenv("JAXNOW_CACHE", str(tmp_path))
    monkeypatch.setitem(context.CACHE_BYTES, name, 25)
    (folder := tmp_path / name).mkdir(0o700)
    new, old, older = (cache_entry(folder, digest(key)) for key in "abc")
    own = [new.with_suffix(".npz"), new / "jit_f-cache", old, older / "jit_g-cache"]
    names = ["survey.csv", f"{digest('a')}.npz", "jaxnow-notes", "2019/gdp-cache"]
    users = [folder / one for one in names]
    for age, path in enumerate([*own, *users]):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(bytes(10 if path in own else 100))
        os.utime(path, (1000 - age, 1000 - age))
    with context.tuned_process():
        pass
    assert {path for path in folder.rglob("*") if path.is_file()} == {*own[:2], *users}


def test_a_new_month_or_one_more_indicator_keeps_the_recipes_shapes():
    monthly, gdp = wait.simulated()
    monthly.iloc[-1, 1::2] = np.nan
    monthly["more"] = monthly["x00"] * monthly["x01"]
    found = set()
    for count, as_of in ((20, "2019-07-31"), (20, "2019-10-15"), (21, "2019-08-31")):
        names = list(monthly)[:count]
        config = {
            "data": [{"name": name, "transform": "dlog"} for name in ("monthly", "gdp")],
            "target": {"series": "gdp"},
            "models": default_models("gdp", names, {"gdp": "Q"}),
        }
        study = Study.open(config, data={"monthly": monthly, "gdp": gdp})
        for name in ("ar", "broad", "focused"):
            job = study.plan.job(name, study.origin(as_of))
            found |= {(program_id(job.model), shapes((t.sample, t.query))) for t in job.prepare()}
    assert len(found) == 2
