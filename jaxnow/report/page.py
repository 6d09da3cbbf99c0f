"""report.html: one file that works offline, with only the parts that the run has.

matplotlib and the comparison's tests are imported only for sections that must be drawn again.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxnow import __version__
from jaxnow.files import atomic, code_digest, digest, file_digest
from jaxnow.ownership import replacing
from jaxnow.report import appendix, wording
from jaxnow.report.answer import answer, no_answer
from jaxnow.report.blocks import Block, Text, environment, picture, tables
from jaxnow.report.headline import headlines, in_order, set_aside, targets_of
from jaxnow.report.memory import plain_matplotlib, remembered
from jaxnow.runs.evaluation_settings import EvaluateSettings
from jaxnow.runs.run import Run

if TYPE_CHECKING:
    from jaxnow.evaluate.comparison import Comparison
    from jaxnow.report.record import TrackRecord

_ILLUSTRATED = 3  # series that get figures; the others get only tables
_SCENARIO_FILES = ("scenarios", "plausibility", "responses")
_KEPT = ".report"


def write_report(
    run: Run | None,
    comparison: Comparison | None = None,
    path: str | PathLike[str] | None = None,
    note: str = "",
    force: bool = False,
) -> Path:
    """Write a run's page, by default into its folder.

    A `comparison` replaces the run's own, and a `note` says how it differs. Without a run, the page
    is of that comparison alone. With `force` it replaces a file that jaxnow did not write.
    """
    target = Path(path) if path is not None else (run.path if run else Path()) / "report.html"
    content = _Content(run, comparison)
    sections = [(title, _guarded(title, build)) for title, build in content.sections().items()]
    template = environment().get_template("page.html")
    page = template.render(
        title=content.title,
        notes=[text for text in (note, content.replay_mark) if text],
        sections=[section for section in sections if section[1]],
        version=__version__,
    )
    in_folder = run is not None and target.resolve() == (run.path / "report.html").resolve()
    with atomic(target) if in_folder else replacing(target, force) as scratch:
        scratch.write_text(page, "utf-8", errors="replace")
    return target


def _guarded(title: str, build: Callable[[], Iterable[Block]]) -> list[Block]:
    """The page comes last in a run, so a fault in one part must not cost the results."""
    blocks: list[Block] = []
    try:
        blocks.extend(build())
    except Exception as error:
        text = f"could not be completed ({type(error).__name__}: {error})"
        print(f"warning: the report's section '{title}' {text}", file=sys.stderr)
        blocks.append(Text(f"This section {text}.", "warning"))
    return blocks


class _Content:
    def __init__(self, run: Run | None, comparison: Comparison | None) -> None:
        self.run, self._given = run, comparison
        self.forecast = run if run is not None and run.has("forecasts") else None
        self.settings = run.evaluate if run else EvaluateSettings()
        self.targets = targets_of(run)

    @property
    def title(self) -> str:
        if self.run is None:
            return "Forecast comparison"
        return f"Nowcast report: {wording.listing(self.targets, 4)}".removesuffix(": ")

    @property
    def replay_mark(self) -> str:
        if not (names := self.run.info.get("replayed") if self.run else None):
            return ""
        return (
            f"Replayed data: {wording.listing(list(names), 12)}. Before their first vintage, a "
            "later one stands in at the usual lags, so forecasts of those dates are not real time."
        )

    def sections(self) -> dict[str, Callable[[], Iterable[Block]]]:
        run = self.run
        return {
            "Latest forecast": self._answers,
            "What moved it": partial(self._supplied, "news_plots", "news"),
            "League table": partial(self._past, "league"),
            "Accuracy as data arrive": partial(self._past, "through_the_period"),
            "Calibration": partial(self._past, "calibration"),
            "Cumulative gains": partial(self._past, "cumulative"),
            "Combination weights": lambda: appendix.weights(run) if run else [],
            "Scenarios": partial(self._supplied, "scenario_plots", *_SCENARIO_FILES),
            "Failures and diagnostics": self._troubles,
            "Data and settings": lambda: appendix.provenance(run) if run else [],
        }

    @cached_property
    def comparison(self) -> Comparison | None:
        if self._given is not None or self.forecast is None:
            return self._given
        rows, wanted = self.forecast.evaluated, self.settings.benchmark
        if not rows["actual"].notna().any():
            return None
        from jaxnow.evaluate.compare import compare

        # A command that ran only some of the models may have left the benchmark out.
        absent = wanted is not None and not (rows["model"] == wanted).any()
        return compare(self.forecast, rows["model"].iloc[0] if absent else None)

    @cached_property
    def records(self) -> dict[str, TrackRecord]:
        from jaxnow.report.record import TrackRecord

        comparison = self.comparison
        assert comparison is not None
        names = in_order(self.run, comparison.rows["series"][comparison.rows["mean"].notna()])
        return {
            name: TrackRecord(comparison.select(series=name), self.settings, index < _ILLUSTRATED)
            for index, name in enumerate(names)
        }

    def _answers(self) -> Iterator[Block]:
        if (run := self.forecast) is None:
            return
        leads = {lead.series: lead for lead in headlines(run)}
        blocks = list(
            _by_series(
                {
                    name: answer(leads[name], index < _ILLUSTRATED)
                    if name in leads
                    else no_answer(run, name)
                    for index, name in enumerate(in_order(run, run.latest["series"]))
                }
            )
        )
        first = next((i for i, block in enumerate(blocks) if not isinstance(block, Text)), 0)
        doubted = [Text(text.replace("`", "'") + ".", "warning") for text in set_aside(run)]
        yield from [*blocks[:first], *doubted, *blocks[first:]]

    def _past(self, section: str) -> Iterable[Block]:
        def build() -> Iterator[Block]:
            return _by_series({name: getattr(one, section)() for name, one in self.records.items()})

        if self.comparison is None:
            return []
        if self.run is None or self._given is not None:
            with plain_matplotlib():
                return list(build())
        return remembered(self.run.path / _KEPT / f"{section}.json", self._key, build)

    @cached_property
    def _key(self) -> str:
        """All that the sections on past accuracy depend on."""
        assert self.comparison is not None
        rows = pd.util.hash_pandas_object(self.comparison.rows, index=False).to_numpy().tobytes()
        choices = repr((self.comparison.benchmark, self.settings, self.targets))
        return digest(rows, choices, code_digest("report", "evaluate", "kernels/inference"))

    def _supplied(self, module: str, *files: str) -> Iterable[Block]:
        """A section that a module makes of some CSV files, if the first of them is there."""
        if (run := self.run) is None or not run.has(files[0]):
            return []

        def build() -> Iterator[Block]:
            for caption, part in import_module(f"jaxnow.report.{module}").page_parts(run):
                if isinstance(part, pd.DataFrame):
                    words = part.select_dtypes(exclude="number").columns.drop("Weight", "ignore")
                    yield from tables(caption, part, list(words), blank="")
                else:
                    yield picture(part, caption)

        contents = [file_digest(run.path / f"{name}.csv") for name in files if run.has(name)]
        key = digest(*contents, repr(self.settings), code_digest("report"))
        return remembered(run.path / _KEPT / f"{files[0]}.json", key, build)

    def _troubles(self) -> Iterator[Block]:
        comparison = self.comparison
        excluded = comparison.excluded(()) if comparison and comparison.series else None
        if self.forecast is not None:
            yield from appendix.failures(self.forecast.forecasts, excluded)
        elif comparison is not None:
            yield from appendix.failures(comparison.rows, excluded)
        if self.run is not None:
            yield from appendix.diagnostics(self.run)


def _by_series(parts: Mapping[str, Iterable[Block]]) -> Iterator[Block]:
    for name, part in parts.items():
        blocks = list(part)
        if blocks and len(parts) > 1:
            yield Text(name, "heading")
        yield from blocks
