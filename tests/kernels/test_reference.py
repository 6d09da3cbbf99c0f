"""The generated reference says what each public kernel computes, and what its arguments are."""

import inspect
import re
import runpy

import pytest

from jaxnow.kernels.reference import PACKAGES, public, reference


@pytest.mark.parametrize("package", PACKAGES)
def test_each_function_gives_its_method_and_all_its_arguments(package):
    functions = {name: v for name, v in public(package).items() if not inspect.isclass(v)}
    assert functions
    for name, function in functions.items():
        text = inspect.getdoc(function)
        named = set(re.findall(r"`(\w+)`", text) + re.findall(r"^    (\w+):", text, re.M))
        assert not set(inspect.signature(function).parameters) - named - {"key"}, name
        assert "\n\n" in text, f"{name} has only a summary"


def test_it_holds_every_public_name_with_its_shapes():
    text = reference()
    headings = [f"{package}.{name}" for package in PACKAGES for name in public(package)]
    assert re.findall(r"^## (.*)", text, re.M) == headings
    assert "    covariance: Float[cell cell]  # it may be singular\n" in text
    assert "def lagged(\n    data: Float[time variable], lags: int\n) -> tuple[Float[" in text


def test_the_command_prints_the_packages_that_it_is_given(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["kernels", "midas"])
    runpy.run_module("jaxnow.kernels", run_name="__main__")
    assert capsys.readouterr().out == reference(["midas"])
    monkeypatch.setattr("sys.argv", ["kernels", "tuning"])
    with pytest.raises(SystemExit):
        runpy.run_module("jaxnow.kernels", run_name="__main__")
    assert "'tuning' is not public" in capsys.readouterr().err
