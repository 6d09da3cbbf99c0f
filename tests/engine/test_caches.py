"""What is kept between commands stays within bounds."""

import os
from collections import OrderedDict

import numpy as np

from jaxnow.engine import context, programs
from jaxnow.engine.traces import traced_once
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


def test_the_programs_in_memory_are_the_last_used(monkeypatch):
    monkeypatch.setattr(programs, "KEPT", 2)
    monkeypatch.setattr(programs, "COMPILED", OrderedDict())
    for name in "abac":
        programs.compiled(name, lambda x: x, (np.float32(1),))
    assert list(programs.COMPILED) == ["a", "c"]


def test_a_full_cache_loses_its_oldest_files(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXNOW_CACHE", str(tmp_path))
    monkeypatch.setitem(context.CACHE_BYTES, "compiled", 25)
    (folder := tmp_path / "compiled").mkdir(0o700)
    for age, name in enumerate("bca"):
        (folder / name).write_bytes(bytes(10))
        os.utime(folder / name, (1000 - age, 1000 - age))
    with context.tuned_process():
        pass
    assert sorted(path.name for path in folder.iterdir() if path.is_file()) == ["b", "c"]
