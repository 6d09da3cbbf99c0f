"""The section on past accuracy, for one series: the verdict first, and the statistics folded."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxnow.evaluate.significance import LEAST_PERIODS
from jaxnow.report import charts, statistics, wording
from jaxnow.report.blocks import Block, Text, folded, table, tables
from jaxnow.report.verdict import Verdict
from jaxnow.runs.evaluation_settings import EvaluateSettings


def track_record(verdict: Verdict, settings: EvaluateSettings, drawn: bool) -> Iterator[Block]:
    first, *rest = verdict.sentences()
    if not verdict.record.horizons:
        yield Text(first, "note")
        return
    yield Text(first, "verdict")
    yield Text(" ".join(rest))
    if caveats := " ".join(verdict.caveats()):
        yield Text(caveats, "warning")
    if drawn:
        yield from _outcomes(verdict)
    yield from _through_the_period(verdict, drawn)
    yield from _league(verdict)
    note = (
        f"An error is the root mean square (RMSE) in {verdict.points}, over the dates on which all "
        "the models made a forecast. A ratio below 1 beats the benchmark."
    )
    if verdict.years:
        note += (
            " A year is extreme if an outcome in it, or in the half year before, lies over four "
            "robust standard deviations from the median."
        )
    yield Text(note, "note")
    yield from folded(
        "For statisticians: tests, density scores, calibration and other horizons",
        *statistics.blocks(verdict, settings, drawn),
    )


def _without(verdict: Verdict) -> str:
    return f"\nwithout {verdict.years.partition(' ')[2]}"


def _outcomes(verdict: Verdict) -> Iterator[Block]:
    record, main = verdict.record, verdict.record.main
    last, place = main.last, record.comparison.models.index(record.model)
    periods = pd.Index(main.periods, name="period")
    lines = np.column_stack([main[name][last, place] for name in ("actual", "mean")])
    bands = pd.DataFrame({name: main[name][last, place] for name in ("q05", "q95")}, periods)
    calm = ~periods.str[:4].astype(int).isin(record.extremes)
    subject = wording.horizon_name(main.labels["horizon"], verdict.unit)
    caption = f"The last forecast of {subject} by {record.model}, against what came out."
    scale = None
    if calm.any() and not calm.all():
        scale = [*lines[calm].ravel(), *bands[calm].median()]
        caption += f" The extreme {verdict.years} may run off the scale."
    label, units = (
        verdict.names.label(verdict.series),
        verdict.names.units(verdict.series, periods[0]),
    )
    yield charts.line_chart(
        (f"{label}: forecasts and outcomes", units, caption),
        pd.DataFrame(lines, periods, ["outcome", "forecast"]),
        "outcome",
        bands,
        scale,
    )


def _through_the_period(verdict: Verdict, drawn: bool) -> Iterator[Block]:
    record = verdict.record
    if len(record.positions) < 2:
        return
    moments = pd.Index(map(verdict.moment, record.positions), name="Forecast made in")
    samples = {"": list(record.positions.values())}
    calm = list(map(record.ordinary, samples[""]))
    if verdict.years and min(len(group.periods) for group in calm) >= LEAST_PERIODS:
        samples[_without(verdict)] = calm
    columns: dict[str, object] = {moments.name: moments}
    for scope, groups in samples.items():
        found = pd.DataFrame(map(record.standing, groups), moments)
        columns[f"Error{scope}"] = found["error"].to_numpy()
        if record.rivalled:
            columns[f"Ratio{scope}"] = wording.numbers(found["ratio"], places=2)
        columns[f"In 90% band{scope}"] = list(map(wording.percent, found["covered"]))
    if drawn:
        benchmark = f"{record.comparison.benchmark} (benchmark)"
        lines = {record.model: found["error"]}
        lines |= {benchmark: found["benchmark_error"]} if record.rivalled else {}
        caption = f"By the month of the forecast, where 1 is the {verdict.unit}'s first."
        yield charts.line_chart(
            (f"Error as data arrive{scope}".replace("\n", ", "), verdict.points, caption),
            pd.DataFrame(lines),
            benchmark,
            scale=[0, *np.ravel(list(lines.values()))],
            labels=list(map(str, record.positions)),
        )
    yield table(f"Accuracy of {record.model} as data arrive", pd.DataFrame(columns), [moments.name])


def _league(verdict: Verdict) -> Iterator[Block]:
    record, models = verdict.record, verdict.record.comparison.models
    places = [models.index(name) for name in record.ranking]
    samples = {"": record.main}
    if verdict.years and len((calm := record.ordinary(record.main)).periods) >= LEAST_PERIODS:
        samples[_without(verdict)] = calm
    names = [name + " (benchmark)" * (name == models[0]) for name in record.ranking]
    columns: dict[str, object] = {"Model": names}
    for scope, group in samples.items():
        errors = group.score("rmse")
        columns[f"Error{scope}"] = errors[places]
        if len(places) > 1 and group.kept[0]:
            with np.errstate(all="ignore"):
                columns[f"Ratio{scope}"] = wording.numbers(errors[places] / errors[0], places=2)
        covered = group.coverage("coverage_90")[places]
        columns[f"In 90% band{scope}"] = list(map(wording.percent, covered))
    subject = wording.horizon_name(record.main.labels["horizon"], verdict.unit)
    caption = f"League table for {subject}, ranked by {wording.LOSSES[record.loss]}"
    marked = [name in (record.model, models[0]) for name in record.ranking]
    yield from tables(caption, pd.DataFrame(columns), ["Model"], marked)
    listed = zip(models, record.main.listed & ~record.main.kept, strict=True)
    if aside := [name for name, left_out in listed if left_out]:
        yield Text(f"Too few forecasts to be compared: {wording.listing(aside)}.", "warning")
