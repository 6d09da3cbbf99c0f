"""The sections on past accuracy, each for one series."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from jaxnow.evaluate.comparison import Comparison
from jaxnow.evaluate.significance import LEAST_PERIODS
from jaxnow.report import accuracy_plots as plots
from jaxnow.report import style, wording
from jaxnow.report.blocks import Block, Text, picture, tables
from jaxnow.report.time_axis import frequency_of
from jaxnow.runs.evaluation_settings import EvaluateSettings

_CONFIDENCE = 0.9
_MOST_HORIZONS = 9


@dataclass(frozen=True, eq=False)
class TrackRecord:
    comparison: Comparison
    settings: EvaluateSettings
    illustrated: bool

    @cached_property
    def unit(self) -> str:
        return wording.UNITS[frequency_of(self.comparison.rows["period"].iloc[0])]

    @cached_property
    def horizons(self) -> list[int]:
        """Nearest to the nowcast first, without those at which no model forecast."""
        rows = self.comparison.rows
        found = rows["horizon"][rows["mean"].notna()].unique().tolist()
        return sorted(found, key=lambda horizon: (abs(horizon), -horizon))

    @cached_property
    def main(self) -> Comparison:
        return self.comparison.select(horizon=self.horizons[0])

    @cached_property
    def ranking(self) -> list[str]:
        return plots.best_models(self.main, self.settings.loss)

    @cached_property
    def highlight(self) -> list[str]:
        """The same models in the same colours in every figure."""
        names = dict.fromkeys([self.settings.headline, *self.ranking])
        rivals = [n for n in names if n in self.ranking and n != self.comparison.benchmark]
        return [str(name) for name in rivals[: style.NAMED]]

    @property
    def subject(self) -> str:
        return f"forecasts of {wording.horizon_name(self.horizons[0], self.unit)}"

    @cached_property
    def long_enough(self) -> bool:
        return self.main.rows["period"].nunique() >= LEAST_PERIODS and bool(self.ranking)

    def league(self) -> Iterator[Block]:
        loss, benchmark = self.settings.loss, self.comparison.benchmark
        periods = self.main.rows["period"]
        yield Text(
            f"Forecasts from {periods.min()} to {periods.max()}, ranked by {wording.LOSSES[loss]} "
            f"on the origins that the models have in common. The benchmark is {benchmark}."
        )
        for horizon in self.horizons[:_MOST_HORIZONS]:
            caption = f"Forecasts of {wording.horizon_name(horizon, self.unit)}"
            first = horizon == self.horizons[0]
            part = self.main if first else self.comparison.select(horizon=horizon)
            yield from self._league(caption, part, folded=not first)
            if first:
                yield Text(
                    "RMSE measures the central forecast's errors and CRPS the whole density's; "
                    "lower is better, and a ratio below 1 beats the benchmark. A higher log score "
                    "is better. Stars mark a difference from the benchmark at the 10% (*), 5% (**) "
                    "and 1% (***) levels, by the Diebold–Mariano test. A tick marks the models "
                    f"that may be the best, at {_CONFIDENCE:.0%} confidence (the model confidence "
                    f"set). Tests need {LEAST_PERIODS} {self.unit}s.",
                    "note",
                )
        for name, spans in self.settings.subsamples.items():
            part = self.main.select(during=spans)
            if part.series:
                yield from self._league(f"{name} ({', '.join(spans)}): {self.subject}", part, True)

    def _league(self, caption: str, part: Comparison, folded: bool) -> list[Block]:
        loss = self.settings.loss
        ranked = part.league(loss, ()).set_index("model")
        counts = part.accuracy(()).set_index("model").loc[ranked.index]
        columns: dict[str, object] = {"Model": ranked.index}
        for name in dict.fromkeys((loss, "rmse", "crps", "log_score")):
            if counts[name].isna().all():
                continue
            columns[wording.LOSSES[name]] = counts[name]
            if len(ranked) > 1 and name in (loss, "rmse", "crps"):
                tested = ranked if name == loss else part.league(name, (), 0).set_index("model")
                kind = "gain" if name == "log_score" else "ratio"
                columns[f"{wording.LOSSES[name]} {kind}"] = _starred(tested)
            if name == loss and ranked["mcs_p_value"].notna().any():
                inside = ranked["mcs_p_value"] > 1 - _CONFIDENCE
                columns["May be best"] = inside.map({True: "✓", False: ""})
        columns["Origins"] = ranked["n"]
        columns |= {
            name.title(): counts[name] for name in ("failed", "doubtful") if counts[name].any()
        }
        table = pd.DataFrame(columns, ranked.index).rename(columns={"log score": "Log score"})
        blocks = self._tables(caption, table, folded)
        if not folded and (aside := list(ranked.index[ranked["n"] == 0])):
            reason = "Too few origins in common with the others to be compared"
            blocks.append(Text(f"{reason}: {wording.listing(aside)}.", "warning"))
        return blocks

    def through_the_period(self) -> Iterator[Block]:
        loss = self.settings.loss
        league = self.comparison.league(loss, "position", 0)
        if league["position"].nunique() < 2 or not league["n"].any():
            return
        if self.illustrated:
            caption = f"How accuracy changes as the {self.unit}'s data arrive."
            yield picture(plots.accuracy_plot(self.comparison, loss, self.highlight), caption)
            if loss != "crps" and self.comparison.rows["crps"].notna().any():
                figure = plots.accuracy_plot(self.comparison, "crps", self.highlight)
                yield picture(figure, "The same for the whole density, with its bands.")
        marks = league["dm_p_value"].map(wording.stars)
        cells = league.assign(
            cell=[a + b for a, b in zip(wording.numbers(league["score"]), marks, strict=True)]
        )
        table = cells.pivot(index="model", columns="position", values="cell")
        counts = league.groupby("position")["n"].max()
        table = table.rename(columns=lambda month: f"Month {month} (n={counts[month]})")
        table = self._in_order(table.rename_axis(columns=None))
        table.insert(0, "Model", table.index)
        caption = f"{wording.LOSSES[loss]} by the month of the forecast, with stars as above"
        yield from self._tables(caption, table, self.illustrated)

    def calibration(self) -> Iterator[Block]:
        if not self.long_enough:
            return
        found = self._in_order(self.main.calibration(()).set_index("model"))
        if self.illustrated and found["coverage_90"].notna().any():
            yield picture(
                plots.calibration_plot(self.main, self.highlight),
                f"For {self.subject}. A line steeper than the diagonal in the middle means that "
                "the bands were too wide; flatter, too narrow.",
            )
        table = pd.DataFrame(
            {
                "Model": found.index,
                "In 68% band": found["coverage_68"].map(wording.percent),
                "In 90% band": found["coverage_90"].map(wording.percent),
                "Density test": found["pit_p_value"].map(wording.probability),
                "Bias test": found["mz_p_value"].map(wording.probability),
            }
        )
        yield from self._tables(f"Outcomes against {self.subject}", table, False)
        yield Text(
            "The tests give p-values. One under 0.05 is evidence that the densities were wrong "
            "(Knüppel's test of the PITs), or that the central forecasts were biased or moved too "
            "much or too little (Mincer–Zarnowitz). Both take the last of these forecasts for each "
            f"{self.unit}.",
            "note",
        )

    def cumulative(self) -> Iterator[Block]:
        benchmark = self.comparison.benchmark
        if not (
            self.illustrated and self.long_enough and self.highlight and benchmark in self.ranking
        ):
            return
        yield picture(
            plots.cumulative_plot(self.main, "rmse", self.highlight),
            f"For {self.subject}. A line rises while the model beats {benchmark}; a jump is a gain "
            f"made in one {self.unit}.",
        )
        scores = self.main.scores("log_score", ()).set_index("model")["score"].dropna()
        if benchmark in scores and len(scores) > 1:
            figure = plots.cumulative_plot(self.main, "log_score", self.highlight)
            yield picture(figure, "The same for the densities: the log predictive density ratio.")

    def _in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[
            [n for n in dict.fromkeys([*self.ranking, *table.index]) if n in table.index]
        ]

    def _tables(self, caption: str, table: pd.DataFrame, folded: bool) -> list[Block]:
        marked = table["Model"] == self.comparison.benchmark
        return tables(caption, table, ["Model"], folded, marked)


def _starred(league: pd.DataFrame) -> pd.Series:
    ratios = [
        "–" if value != value else f"{value:z.2f}".replace("-", "−") for value in league["relative"]
    ]
    return pd.Series(ratios, league.index) + league["dm_p_value"].map(wording.stars)
