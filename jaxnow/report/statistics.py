"""What only a statistician needs of a track record."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxnow.evaluate.comparison import Comparison, calibration, gains_of
from jaxnow.evaluate.panel import Loss
from jaxnow.evaluate.significance import LEAST_PERIODS
from jaxnow.report import charts, wording
from jaxnow.report.blocks import Block, Text, whole_table
from jaxnow.report.verdict import Verdict
from jaxnow.runs.evaluation_settings import EvaluateSettings

_CONFIDENCE = 0.9
_MOST_HORIZONS = 9
_BINS = 10


def blocks(verdict: Verdict, settings: EvaluateSettings, drawn: bool) -> Iterator[Block]:
    record, comparison = verdict.record, verdict.record.comparison
    horizons = list(record.horizons)[:_MOST_HORIZONS]
    captions = {h: f"Forecasts of {wording.horizon_name(h, verdict.unit)}" for h in horizons}
    yield from _leagues(comparison, settings.loss, captions)
    for name, spans in settings.subsamples.items():
        if (part := comparison.select(horizon=horizons[0], during=spans)).series:
            caption = f"{name} ({', '.join(spans)}): {captions[horizons[0]].lower()}"
            yield from _leagues(part, settings.loss, {horizons[0]: caption})
    yield Text(
        "RMSE measures the central forecast's errors and CRPS the whole density's; lower is "
        "better, and a ratio below 1 beats the benchmark. A higher log score is better. Stars mark "
        "a difference from the benchmark at the 10% (*), 5% (**) and 1% (***) levels, by the "
        f"Diebold–Mariano test. A tick marks the models that may be the best, at {_CONFIDENCE:.0%} "
        f"confidence (the model confidence set). Tests need {LEAST_PERIODS} {verdict.unit}s.",
        "note",
    )
    yield from _by_month(verdict)
    yield from _calibration(verdict)
    if drawn:
        yield from _charts(verdict)


def _leagues(part: Comparison, loss: Loss, captions: dict[int, str]) -> Iterator[Block]:
    keys = ["horizon", "model"]
    ranked = part.league(loss).set_index(keys)
    counts = part.accuracy("horizon").set_index(keys).loc[ranked.index]
    columns: dict[str, object] = {"Model": ranked.index.get_level_values("model")}
    for name in dict.fromkeys((loss, "rmse", "crps", "log_score")):
        if counts[name].isna().all():
            continue
        columns[wording.LOSSES[name]] = counts[name]
        if len(part.models) > 1 and name in (loss, "rmse", "crps"):
            tested = ranked if name == loss else part.league(name, "horizon", 0).set_index(keys)
            ratios = pd.Series(wording.numbers(tested["relative"], places=2), tested.index)
            kind = "gain" if name == "log_score" else "ratio"
            stars = tested["dm_p_value"].map(wording.stars)
            columns[f"{wording.LOSSES[name]} {kind}"] = ratios + stars
        if name == loss and ranked["mcs_p_value"].notna().any():
            inside = ranked["mcs_p_value"] > 1 - _CONFIDENCE
            columns["May be best"] = inside.map({True: "✓", False: ""})
    columns["Origins"] = ranked["n"]
    columns |= {name.title(): counts[name] for name in ("failed", "doubtful") if counts[name].any()}
    table = pd.DataFrame(columns, ranked.index).rename(columns={"log score": "Log score"})
    for horizon, caption in captions.items():
        rows = table.loc[horizon]
        marked = (rows["Model"] == part.benchmark).tolist()
        yield from whole_table(caption, rows, words=["Model"], marked=marked)


def _by_month(verdict: Verdict) -> list[Block]:
    record = verdict.record
    if len(record.positions) < 2:
        return []
    scores = {
        f"Month {position} (n={len(group.common)})": group.score(record.loss)
        for position, group in record.positions.items()
    }
    table = pd.DataFrame(scores, record.comparison.models).loc[record.ranking]
    caption = f"{wording.LOSSES[record.loss]} by the month of the forecast"
    return whole_table(caption, table.reset_index(names="Model"))


def _calibration(verdict: Verdict) -> Iterator[Block]:
    record = verdict.record
    found = calibration(record.main).set_index("model").loc[record.ranking]
    table = pd.DataFrame(
        {
            "Model": found.index,
            "In 68% band": found["coverage_68"].map(wording.percent),
            "In 90% band": found["coverage_90"].map(wording.percent),
            "Density test": found["pit_p_value"].map(wording.probability),
            "Bias test": found["mz_p_value"].map(wording.probability),
        }
    )
    yield from whole_table("Calibration", table, words=["Model"])
    yield Text(
        "The tests give p-values. One under 0.05 is evidence that the densities were wrong "
        "(Knüppel's test of the PITs), or that the central forecasts were biased or moved too much "
        "or too little (Mincer–Zarnowitz). Both take the last of these forecasts for each "
        f"{verdict.unit}.",
        "note",
    )


def _charts(verdict: Verdict) -> Iterator[Block]:
    record, main = verdict.record, verdict.record.main
    benchmark, models = record.comparison.benchmark, record.comparison.models
    rivals = [name for name in dict.fromkeys([record.model, *record.ranking]) if name != benchmark]
    named = rivals[: charts.MOST_LINES - 1]
    shown = np.array(named or [benchmark], object)
    places = [models.index(name) for name in shown]
    if (known := ~np.isnan(pits := main.pit()[:, places]).any(0)).any():
        levels = np.linspace(0, 1, _BINS + 1)
        shares = np.column_stack([levels, (pits[:, known] <= levels[:, None, None]).mean(1)])
        below = pd.DataFrame(shares, [f"{p:.0%}" for p in levels], ["ideal", *shown[known]])
        caption = (
            "By the forecast's quantile. A line steeper than the ideal in the middle means that "
            "the bands were too wide; flatter, too narrow."
        )
        heads = ("Outcomes below each quantile", "% of outcomes", caption)
        yield charts.line_chart(heads, 100 * below.rename_axis("quantile"), "ideal")
    if not record.rivalled:
        return
    caption = f"A line rises while the model beats {benchmark}; a jump is a gain made at once."
    losses: dict[Loss, str] = {"rmse": "squared error", "log_score": "log score"}
    for loss, name in losses.items():
        gains = gains_of(main, loss)[:, places]
        if (known := np.isfinite(gains).all(0)).any():
            lines = pd.DataFrame(
                gains[:, known], pd.Index(main.periods, name="period"), shown[known]
            )
            yield charts.line_chart(("Cumulative gains", name, caption), lines)
