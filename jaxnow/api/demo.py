"""The verb `demo`: a backtest and a nowcast on the embedded data."""

from os import PathLike
from pathlib import Path

import jaxnow.data
from jaxnow.api.verbs import backtest, nowcast
from jaxnow.runs.run import Run

EXAMPLE = Path(jaxnow.data.__file__).parent / "example"


def demo(out: str | PathLike[str] = "runs/demo") -> Run:
    """Backtest and nowcast US GDP growth on the embedded data, in one folder."""
    backtest(EXAMPLE / "demo.toml", out=out)
    return nowcast(EXAMPLE / "demo.toml", out=out)
