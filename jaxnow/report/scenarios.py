"""Scenarios in words: what was assumed, and what the target then is, against the baseline."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.report import charts, wording
from jaxnow.report.blocks import Block, Text, folded, tables, whole_table
from jaxnow.report.headline import in_order, leading, targets_of
from jaxnow.report.names import Names
from jaxnow.runs.run import Run

_TEXT = ("scenario", "model", "series", "period", "origin", "kind", "shock", "hardest")
_BASELINE = "baseline"
_VERDICTS = {
    "plausible": "The model finds the assumption plausible.",
    "unusual": "The model finds the assumption unusual: its chance is under 1 in 20.",
    "implausible": "The model finds the assumption implausible, so treat the result with care.",
}
_MOST_CONDITIONS, _MOST_PERIODS, _MOST_TARGETS = 4, 3, 3


class Scenarios:
    """Of a folder that holds scenarios.csv."""

    def __init__(self, run: Run) -> None:
        self.run, self.names = run, Names(run)
        self.rows = run.csv("scenarios", _TEXT).dropna(subset="mean")
        self.judged = run.csv("plausibility", _TEXT) if run.has("plausibility") else pd.DataFrame()
        self.assumed = run.info.get("scenario", {}).get("tables", {})
        modelled = self.rows[self.rows["units"] == "transformed"]
        series = in_order(run, modelled["series"])
        targets = [name for name in series if name in targets_of(run)] or series[:1]
        self.targets = {name: self._led(modelled[modelled["series"] == name]) for name in targets}

    def _led(self, rows: pd.DataFrame) -> pd.DataFrame:
        """For each scenario, the rows of the headline, or else of the last model that runs it."""
        headline = self.run.evaluate.headline
        return rows.assign(
            leads=rows["model"]
            == rows.groupby("scenario")["model"].transform(lambda models: leading(models, headline))
        )

    def sentences(self) -> dict[str, str]:
        """By the scenario's name."""
        said = {}
        for name in self.rows["scenario"].unique():
            outcomes = [self._outcome(name, *target) for target in self.targets.items()]
            if name == _BASELINE or not any(outcomes):
                continue
            then = "; ".join(filter(None, outcomes))
            text = f"Scenario “{name}”: if {self._assumption(name)}, then {then}."
            judged = (
                self.judged[self.judged["scenario"] == name] if len(self.judged) else self.judged
            )
            if len(judged):
                model = leading(judged["model"], self.run.evaluate.headline)
                text += " " + _VERDICTS[judged["verdict"][judged["model"] == model].iloc[0]]
            said[name] = text
        return said

    def _assumption(self, name: str) -> str:
        table, parts = self.assumed.get(name, {}), []
        for series, path in table.items():
            if not isinstance(path, Mapping):
                continue
            units = path.get("units", table.get("units"))
            ends = [
                self._condition(series, *one, units) for one in path.items() if one[0] != "units"
            ]
            more = len(ends) - _MOST_CONDITIONS
            rest = [f"as set in {wording.counted(more, 'more period')}"] if more > 0 else []
            parts.append(f"{self.names.label(series)} is {_joined(ends[:_MOST_CONDITIONS] + rest)}")
        skipped = " (where that is not yet published)" * (table.get("released") == "skip")
        return (", and ".join(parts) or "its conditions hold") + skipped

    def _condition(self, series: str, periods: str, entry: Any, units: Any) -> str:
        entry = entry if isinstance(entry, Mapping) else {"mean": entry}
        first, _, last = periods.partition("..")
        text = {key: f"{float(value):.12g}" for key, value in entry.items() if key != "units"}
        if "mean" in text:
            value = text["mean"]
        elif len(text) == 2:
            value = f"between {text['low']} and {text['high']}"
        else:
            value = f"at least {text['low']}" if "low" in text else f"at most {text['high']}"
        own = next(iter(self.rows["period"][self.rows["series"] == series]), first)
        if entry.get("units", units) == "transformed":
            value = self.names.worded(value, series, own)
        if calendar.MONTHS[calendar.parse(first)[0]] > calendar.MONTHS[calendar.parse(own)[0]]:
            value += " on average"
        value += f", give or take {text['sd']}," if "sd" in text else ""
        return value + (f" throughout {first} to {last}" if last else f" in {first}")

    def _outcome(self, name: str, series: str, rows: pd.DataFrame) -> str:
        own = rows[(rows["scenario"] == name) & rows["leads"]].set_index("period").sort_index()
        if own.empty:
            return ""
        model = own["model"].iloc[0]
        base = rows[(rows["scenario"] == _BASELINE) & (rows["model"] == model)].set_index("period")
        places = wording.decimals(own[["mean", "q05", "q95"]].iloc[0])
        parts: list[str] = []
        for period in own.index[:_MOST_PERIODS]:
            means = [own["mean"][period], base["mean"].get(period, float("nan"))]
            mean, baseline = wording.numbers(means, places=places)
            if parts:
                parts.append(f"{mean} in {period}, against {baseline}")
            else:
                figure = self.names.worded(mean, series, period)
                parts.append(f"{figure} in {period}, against {baseline} in the baseline")
        usual = rows["model"][rows["leads"] & (rows["scenario"] == _BASELINE)]
        by = f" (by the model {model})" * (model not in set(usual))
        return f"{self.names.label(series)} is {', and '.join(parts)}{by}"

    def blocks(self, today: str | None) -> Iterator[Block]:
        """`today` is the headline's date."""
        if self.rows.empty:
            yield Text("No model could run the scenarios. scenarios.csv says why.", "warning")
            return
        if (day := self.rows["origin"].iloc[0]) != today:
            text = f"As of {day}" + (", which is not the headline's date." if today else ".")
            yield Text(text, "warning" if today else "note")
        yield from map(Text, self.sentences().values())
        for series, rows in list(self.targets.items())[:_MOST_TARGETS]:
            model = rows["model"][rows["leads"]].iloc[0]
            yield from self._paths(series, rows[rows["model"] == model])
        yield from folded(
            "For statisticians: plausibility, assumed paths and impulse responses",
            *self._plausibility(),
            *self._assumed_paths(),
            *self._responses(),
        )

    def _paths(self, series: str, rows: pd.DataFrame) -> Iterator[Block]:
        means = rows.pivot(index="period", columns="scenario", values="mean")
        means = means[rows["scenario"].unique()]
        bands = rows[rows["scenario"] == _BASELINE].set_index("period")[list(charts.BANDS)]
        label, units = self.names.label(series), self.names.units(series, means.index[0])
        heads = (f"{label} in each scenario", units, "The bands are the baseline's.")
        yield charts.line_chart(heads, means.iloc[:, : charts.MOST_LINES + 1], _BASELINE, bands)
        places = wording.decimals(rows[["mean", "q05", "q95"]].iloc[0])
        table = {name: wording.numbers(row, places=places) for name, row in means.iterrows()}
        frame = pd.DataFrame({"Scenario": means.columns, **table})
        caption = ", ".join(filter(None, [label, units]))
        yield from tables(caption, frame, ["Scenario"], list(means.columns == _BASELINE))

    def _plausibility(self) -> list[Block]:
        if self.judged.empty:
            return []
        table = self.judged.assign(p_value=self.judged["p_value"].map(wording.probability))
        headings = {"p_value": "Chance of one as far out", "hardest": "Hardest to meet"}
        table = table.rename(columns=lambda name: headings.get(name, name.capitalize()))
        words = ["Scenario", "Model", "Hardest to meet", "Verdict"]
        return whole_table("Plausibility of the assumptions", table, words=words)

    def _assumed_paths(self) -> Iterator[Block]:
        rows = self.rows[~self.rows["series"].isin(self.targets) | (self.rows["units"] == "file")]
        for (series, units), part in rows.groupby(["series", "units"], sort=False):
            model = leading(part["model"], self.run.evaluate.headline)
            part = part[part["model"] == model]
            means = part.pivot(index="period", columns="scenario", values="mean")
            unit = "level" if units == "file" else self.names.units(series, means.index[0])
            table = means.reset_index(names="Period", allow_duplicates=True)
            yield from whole_table(f"{self.names.label(series)} ({unit}), by {model}", table)

    def _responses(self) -> Iterator[Block]:
        """The first target's response to the last conditioned series, and its variance."""
        if not self.run.has("responses"):
            return
        rows = self.run.csv("responses", _TEXT)
        model = leading(rows["model"], self.run.evaluate.headline)
        rows = rows[rows["model"] == model]
        named = self.rows["series"][self.rows["model"] == model].unique().tolist()

        def picked(column: str, wanted: list[str]) -> str:
            forms = (form for name in wanted for form in (name, f"{name}[1]"))
            return next((form for form in forms if form in set(rows[column])), rows[column].iloc[0])

        series, shock = picked("series", named), picked("shock", named[::-1])
        rows, label = rows[rows["series"] == series].set_index("step"), self.names.label
        if len(curve := rows[(rows["kind"] == "cholesky") & (rows["shock"] == shock)]):
            title = f"Response of {label(series)} to a shock to {label(shock)}"
            caption = f"By {model}, over the periods after a Cholesky shock of one sd."
            median, bands = curve["q50"].to_frame("median"), curve[list(charts.BANDS)]
            yield charts.line_chart((title, "", caption), median, bands=bands)
        if len(shares := rows[rows["kind"] == "variance_share"]):
            wide = 100 * shares.pivot(columns="shock", values="mean").rename(columns=label)
            heads = (f"Where errors in {label(series)} come from", "%", f"By {model}.")
            yield charts.stacked_chart(heads, wide, totals=False)


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
