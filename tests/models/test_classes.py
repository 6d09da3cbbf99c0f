"""Models as classes that users import, and as kinds that packages register."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxnow
from jaxnow import models
from jaxnow.models.registry import KINDS, kinds, model_class


@pytest.mark.parametrize("kind", kinds())
def test_each_kind_is_a_class_that_an_editor_can_see(kind):
    module, name = KINDS[kind].split(":")
    assert getattr(models, name) is model_class(kind) and model_class(kind).kind == kind
    assert name in dir(models)
    tree = ast.parse(Path(models.__file__).read_text())
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    assert (f"jaxnow.models.{module}", name) in {
        (i.module, a.name) for i in imports for a in i.names
    }


def test_the_package_loads_no_model():
    code = "import sys, jaxnow.models; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


def test_settings_are_checked_and_made_hashable_as_in_a_config():
    made = models.DynamicFactors(pd.Index(["a", "b"]), np.int64(2), blocks={"real": "a"})
    same = models.DynamicFactors(indicators=("a", "b"), factors=2, blocks=(("real", ("a",)),))
    assert made == same and hash(made) == hash(same)
    with pytest.raises(jaxnow.InputError, match="DynamicFactors: factors = 0 is not valid"):
        models.DynamicFactors(factors=0)


def test_a_wrong_keyword_names_the_nearest():
    class Mine(models.Mean):
        weights: np.ndarray = None

    for cls, wrong, right in (
        (models.DynamicFactors, "factor", "factors"),
        (Mine, "weight", "weights"),
    ):
        with pytest.raises(jaxnow.InputError, match=f"'{wrong}'. Did you mean '{right}'"):
            cls(**{wrong: 2})
    assert Mine(weights=np.ones(2)).weights.shape == (2,)


@pytest.fixture
def register(tmp_path, monkeypatch):
    """Lay out a package's metadata as an installer would."""

    def register(package, line):
        info = tmp_path / f"{package}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[jaxnow.models]\n{line}\n")
        monkeypatch.syspath_prepend(tmp_path)

    return register


def test_only_the_kind_that_is_asked_for_is_loaded_and_none_is_shadowed(register):
    register("one", "mine = jaxnow.models:Mean\nbroken = absent:Model\nar = absent:Model")
    assert model_class("mine") is models.Mean and model_class("ar") is models.AR
    with pytest.raises(jaxnow.InputError, match="Did you mean 'mine'"):
        model_class("mines")
    with pytest.raises(jaxnow.InputError, match="absent:Model, which does not load"):
        model_class("broken")
    register("two", "mine = jaxnow.models:AR\nother = json:loads")
    with pytest.raises(jaxnow.InputError, match="Uninstall one"):
        model_class("mine")
    with pytest.raises(jaxnow.InputError, match="no subclass"):
        model_class("other")


@pytest.mark.parametrize("kind", ["planted", "planted:Model", "planted.Model", "planted.py"])
def test_a_config_cannot_name_code(tmp_path, monkeypatch, kind):
    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(jaxnow.InputError, match="there is no kind"):
        jaxnow.nowcast({"target": {"series": "y"}, "models": {"m": {"kind": kind}}})
