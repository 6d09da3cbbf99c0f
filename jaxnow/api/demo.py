"""The verb `demo`: a desk's two months with the default recipe, on the embedded data."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import jaxnow.data
from jaxnow.api.messages import warn
from jaxnow.api.verbs import backtest, nowcast
from jaxnow.errors import JaxnowWarning
from jaxnow.runs.run import Run

EXAMPLE = Path(jaxnow.data.__file__).parent / "example"
_DAYS = ("2026-07-07", "2026-07-18", "2026-08-01", "2026-08-07", "2026-09-01")


def demo(out: str | PathLike[str] = "runs/demo") -> Run:
    """Backtest US GDP growth, nowcast it on five days and run a scenario, in one folder."""
    from jaxnow.api.scenario import scenario

    config = _config()
    where: dict[str, Any] = {"out": out, "data_dir": EXAMPLE}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxnowWarning)  # each step would repeat the one below
        backtest(config, **where)
        for day in _DAYS:
            run = nowcast(config, day, **where)
        scenario(config, _DAYS[-1], **where)
    warn("the embedded data have no vintages, so their past is replayed in pseudo real time")
    return Run(run.path)


def _config() -> dict[str, Any]:
    """The series of demo.toml, with the models that `init` would propose for them."""
    from jaxnow.api.config.recipe import default_models
    from jaxnow.api.config.text import read_toml

    config = read_toml(EXAMPLE / "demo.toml")
    frequencies: dict[str, Any] = dict.fromkeys(config["series"], "M") | {"gdp": "Q"}
    slump = {"units": "transformed", "2026-08..2026-12": -1}
    return config | {
        "backtest": config["backtest"] | {"start": "2015-01-31", "end": "2026-06-30"},
        "evaluate": {"headline": "nowcast", "benchmark": "ar"},
        "models": default_models("gdp", list(config["series"]), frequencies, gdp=True),
        "scenarios": {"factory slump": {"production": slump}},
    }
