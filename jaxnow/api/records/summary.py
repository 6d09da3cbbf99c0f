"""summary.csv: a row for each study of one command, on its first target."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxnow.api.records.publish import Kind
from jaxnow.report.headline import headlines
from jaxnow.report.verdict import own_comparison, verdicts
from jaxnow.runs.run import Run

SUMMARY = "summary.csv"
_FIGURES = {
    "nowcast": ["date", "period", "mean", "q05", "q95"],
    "backtest": [
        *("benchmark", "horizon", "periods", "rmse", "ratio", "coverage_90"),
        *("extreme_years", "ratio_without", "coverage_90_without"),
    ],
}


def summary(kind: Kind, outcomes: Mapping[str, Run | Exception]) -> pd.DataFrame:
    rows = [
        {"study": name, "status": f"failed: {run}"}
        if isinstance(run, Exception)
        else {"study": name, "status": "ok", **(_nowcast if kind == "nowcast" else _backtest)(run)}
        for name, run in outcomes.items()
    ]
    table = pd.DataFrame(rows, columns=["study", "series", "model", *_FIGURES[kind], "status"])
    return table.astype({name: "Int64" for name in ("horizon", "periods") if name in table})


def _nowcast(run: Run) -> dict[str, Any]:
    if (lead := next(iter(headlines(run)), None)) is None:
        return {"status": "failed: no model gave a forecast"}
    return lead.row.to_dict() | {"date": lead.origin}


def _backtest(run: Run) -> dict[str, Any]:
    """The figures of its verdict, if it has enough scored periods for one."""
    comparison = own_comparison(run)
    if comparison is None or not (found := verdicts(run, comparison)):
        return {}
    series, verdict = next(iter(found.items()))
    if not (record := verdict.record).horizons:
        return {"series": series}
    whole, calm = record.standing(record.main), record.standing(record.ordinary(record.main))
    return {
        "series": series,
        "model": record.model,
        "benchmark": record.comparison.benchmark,
        "horizon": next(iter(record.horizons)),
        "periods": whole.periods,
        "rmse": whole.error,
        "ratio": whole.ratio,
        "coverage_90": whole.covered,
        "extreme_years": " ".join(map(str, record.extremes)),
        "ratio_without": calm.ratio,
        "coverage_90_without": calm.covered,
    }
