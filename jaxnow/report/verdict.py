"""The track record in sentences, for the page and the screen alike."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile

from jaxnow.data import periods as calendar
from jaxnow.evaluate.compare import compare
from jaxnow.evaluate.comparison import Comparison
from jaxnow.evaluate.significance import LEAST_PERIODS
from jaxnow.evaluate.track_record import Standing, TrackRecord
from jaxnow.report import wording
from jaxnow.report.headline import in_order
from jaxnow.report.names import Names
from jaxnow.runs.evaluation_settings import EvaluateSettings
from jaxnow.runs.run import Run

_LEVEL = 0.05  # at which a lead counts as more than luck
_Z = 1.645  # honest bands miss by more standard errors than this one time in ten
_CLEAR = 0.95  # a ratio of errors nearer to 1 is a tie, unless it is significant


def own_comparison(run: Run) -> Comparison | None:
    rows, wanted = run.evaluated, run.evaluate.benchmark
    if not rows["actual"].notna().any():
        return None
    # A command that ran only some of the models may have left the benchmark out.
    absent = wanted is not None and not (rows["model"] == wanted).any()
    return compare(run, rows["model"].iloc[0] if absent else None)


def verdicts(run: Run | None, comparison: Comparison, own: bool = True) -> dict[str, "Verdict"]:
    """For each scored series, in the config's order. `own` if the outcomes are the config's."""
    settings, names = run.evaluate if run else EvaluateSettings(), Names(run)
    scored = comparison.rows["series"][comparison.rows["mean"].notna()]
    return {
        name: Verdict(
            TrackRecord(comparison.select(series=name), settings.headline, settings.loss),
            names,
            run.config.get("target", {}).get("actual") if run and own else None,
        )
        for name in in_order(run, scored)
    }


class Verdict:
    def __init__(self, record: TrackRecord, names: Names, release: str | None) -> None:
        self.record, self.names, self._release = record, names, release
        self.series, period = record.comparison.series[0], record.outcomes.index[0]
        self.frequency = calendar.parse(period)[0]
        self.unit, self.points = wording.UNITS[self.frequency], names.points(self.series, period)
        self.years = _years(record.extremes)

    def sentences(self) -> list[str]:
        """Whether the model beats its benchmark, when in the period, and whether its bands hold."""
        record = self.record
        if not record.horizons:
            return [
                f"There is no track record of {self.names.label(self.series)} yet: it needs "
                f"{LEAST_PERIODS} {self.unit}s with an outcome that every model forecast, and "
                f"there are outcomes for {len(record.outcomes)}. A backtest over more years "
                "makes one."
            ]
        whole, calm = record.standing(record.main), record.standing(record.ordinary(record.main))
        found = [self._accuracy(whole, calm), self._timing(), self._bands(whole, calm)]
        return [sentence for sentence in found if sentence]

    def _accuracy(self, whole: Standing, calm: Standing) -> str:
        record, labels = self.record, self.record.main.periods
        subject = wording.horizon_name(next(iter(record.horizons)), self.unit)
        model = f"For {self.names.label(self.series)}, the model “{record.model}”"
        error = (
            f"From {labels[0]} to {labels[-1]}, its typical error (RMSE) for {subject} was "
            f"{wording.number(whole.error)} {self.points}"
        )
        without = f" Without the extreme {self.years} it was" if self.years and calm.periods else ""
        if not record.rivalled:
            rest = f"{without} {wording.number(calm.error)}." if without else ""
            return f"{model} has no benchmark to beat. {error}.{rest}"
        benchmark = f"the benchmark “{record.comparison.benchmark}”"
        error += f", or {whole.ratio:.2f} of the benchmark's."
        if calm.periods < LEAST_PERIODS:
            return (
                f"{model} cannot be judged against {benchmark} yet. {error} But outside the "
                f"extreme {self.years} that leaves {wording.counted(calm.periods, self.unit)}."
            )
        if without:
            benchmark += " in ordinary times"
            error += (
                f"{without} {wording.number(calm.error)}, or {calm.ratio:.2f} of the benchmark's."
            )
        return f"{model} {_judged(calm).format(benchmark)}. {error}"

    def _timing(self) -> str:
        record = self.record
        found = {at: record.standing(record.ordinary(one)) for at, one in record.positions.items()}
        found = {at: one for at, one in found.items() if one.periods >= LEAST_PERIODS}
        if not record.rivalled or len(found) < 2:
            return ""
        scope = "In ordinary times it" if self.years else "It"
        ahead = [at for at, one in found.items() if round(one.ratio, 2) < _CLEAR]
        if not ahead:
            return f"{scope} is clearly ahead at no point in the {self.unit}, or around it."
        latest = list(takewhile(ahead.__contains__, reversed(found)))[::-1]
        when = f"from {self.moment(latest[0])} on" if latest else "only at times"
        best = min(latest or ahead, key=lambda at: found[at].ratio)
        luck = "more than luck" if found[best].p_value < _LEVEL else "a lead that may be luck"
        if latest == [best]:
            only = " only" * (ahead == latest)
            return (
                f"{scope} pulls ahead{only} in {self.moment(best)}, with {found[best].ratio:.2f} "
                f"of the benchmark's error, which is {luck}."
            )
        return (
            f"{scope} is ahead {when}, and most in {self.moment(best)}, with "
            f"{found[best].ratio:.2f} of the benchmark's error, which is {luck}."
        )

    def _bands(self, whole: Standing, calm: Standing) -> str:
        if math.isnan(whole.covered):
            return "It gives no bands."
        share = f"{whole.covered:.0%} of outcomes fell inside them"
        if not self.years or calm.periods < LEAST_PERIODS:
            return f"Its 90% bands {_held(whole)}: {share}."
        judgement = _held(calm)
        if _held(whole) != judgement:
            judgement += f" in ordinary times, but {_held(whole)} over all periods"
        return f"Its 90% bands {judgement}: {share}, and {calm.covered:.0%} without the extremes."

    def moment(self, position: int) -> str:
        """When a forecast was made, from its month counted from the period's start."""
        length = calendar.MONTHS[self.frequency]
        if 1 <= position <= length:
            return f"month {position} of the {self.unit}" if length > 1 else "the month itself"
        count, side = (1 - position, "before") if position < 1 else (position - length, "after")
        return f"{'the month' if count == 1 else f'month {count}'} {side} the {self.unit}"

    def caveats(self) -> Iterator[str]:
        """What makes the scores look better or worse than a desk would have found them."""
        record, run, label = self.record, self.names.run, self.names.label
        if not record.horizons:
            return
        info = run.info if run else {}
        if self.series in (pseudo := info.get("pseudo_real_time", ())):
            yield (
                f"The outcomes are revised values, not first releases: {label(self.series)} has no "
                "vintages."
            )
        elif self._release:
            yield f"The outcomes are the {self._release} release."
        if pseudo:
            yield (
                f"Past forecasts saw revised values of {len(pseudo)} series, on assumed release "
                "dates (pseudo real time). A desk at the time had rougher data."
            )
        if replayed := [*info.get("replayed", ()), *info.get("replayed_history", ())]:
            yield (
                "Early forecasts, or the history that a pool learnt from, replay a later vintage "
                f"of {wording.listing([label(name) for name in dict.fromkeys(replayed)], 4)}."
            )
        if record.model != record.headline and len(record.ranking) > 2:
            yield (
                f"{record.model} is picked with hindsight, as the best of "
                f"{len(record.ranking) - 1} rivals, which flatters it."
            )
        main, rows = record.main, record.comparison.rows
        if lost := len(main.cases) - len(main.common):
            yield f"Left out, since some model has no forecast: {wording.counted(lost, 'date')}."
        doubted = (rows["model"] == record.model) & (rows["status"] != "ok") & rows["mean"].notna()
        if doubted.any():
            yield f"Scored although in doubt: {wording.counted(doubted.sum(), 'forecast')}."


def _judged(standing: Standing) -> str:
    if standing.p_value < _LEVEL:
        return "has beaten {}" if standing.ratio < 1 else "has done worse than {}"
    if round(standing.ratio, 2) < _CLEAR:
        return "has been ahead of {}, by a margin that may be luck"
    return "has not clearly beaten {}" if round(standing.ratio, 2) < 1 else "has not beaten {}"


def _held(standing: Standing) -> str:
    """Within what chance allows, where a period's forecasts count as one."""
    if abs(standing.covered - 0.9) <= _Z * math.sqrt(0.9 * 0.1 / standing.periods):
        return "hold"
    return "are too narrow" if standing.covered < 0.9 else "are too wide"


def _years(years: Sequence[int]) -> str:
    """As "years 2008–09, 2020"."""
    runs = [[y for _, y in run] for _, run in groupby(enumerate(years), lambda p: p[1] - p[0])]
    spans = [f"{run[0]}" + f"–{run[-1] % 100:02d}" * (len(run) > 1) for run in runs]
    return f"year{'s' * (len(years) > 1)} {', '.join(spans)}" if years else ""
