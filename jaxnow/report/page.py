"""report.html: one file that works offline, with only the parts that the run has."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from importlib import import_module
from os import PathLike
from pathlib import Path

import jinja2
import matplotlib.style
import pandas as pd

from jaxnow import __version__
from jaxnow.evaluate.compare import compare
from jaxnow.evaluate.comparison import Comparison
from jaxnow.files import atomic, code_digest, digest
from jaxnow.ownership import replacing
from jaxnow.report import appendix, wording
from jaxnow.report.answer import answer
from jaxnow.report.blocks import Block, Text, picture, tables
from jaxnow.report.memory import remembered
from jaxnow.report.record import TrackRecord
from jaxnow.runs.evaluation_settings import EvaluateSettings
from jaxnow.runs.run import Run

_ILLUSTRATED = 3  # series that get figures; the others get only tables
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
    # The user's own matplotlib settings, such as a dark theme, are not meant for this page.
    with matplotlib.style.context("default"):
        sections = [(title, _guarded(title, build)) for title, build in content.sections().items()]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxnow.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        title=content.title,
        note=note,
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
        targets = run.config.get("target", {}).get("series", []) if run else []
        self.targets = [targets] if isinstance(targets, str) else list(targets)

    @property
    def title(self) -> str:
        if self.run is None:
            return "Forecast comparison"
        return f"Nowcast report: {wording.listing(self.targets, 4)}".removesuffix(": ")

    def sections(self) -> dict[str, Callable[[], Iterable[Block]]]:
        run = self.run
        return {
            "Latest forecast": self._answers,
            "What moved it": partial(self._supplied, "news", "news_plots"),
            "League table": partial(self._past, TrackRecord.league),
            "Accuracy as data arrive": partial(self._past, TrackRecord.through_the_period),
            "Calibration": partial(self._past, TrackRecord.calibration),
            "Cumulative gains": partial(self._past, TrackRecord.cumulative),
            "Combination weights": lambda: appendix.weights(run) if run else [],
            "Scenarios": partial(self._supplied, "scenarios", "scenario_plots"),
            "Failures and diagnostics": self._troubles,
            "Data and settings": lambda: appendix.provenance(run) if run else [],
        }

    @cached_property
    def comparison(self) -> Comparison | None:
        if self._given is not None or self.forecast is None:
            return self._given
        # A command that ran only some of the models may have left the benchmark out.
        rows, wanted = self.forecast.evaluated, self.settings.benchmark
        absent = wanted is not None and len(rows) and not (rows["model"] == wanted).any()
        return (
            compare(self.forecast, rows["model"].iloc[0] if absent else None) if len(rows) else None
        )

    @cached_property
    def records(self) -> dict[str, TrackRecord]:
        comparison = self.comparison
        if comparison is None:
            return {}
        rows = comparison.rows
        names = self._ordered(rows["series"][rows["mean"].notna()])
        return {
            name: TrackRecord(comparison.select(series=name), self.settings, index < _ILLUSTRATED)
            for index, name in enumerate(names)
        }

    def _ordered(self, series: pd.Series) -> list[str]:
        found = series.unique().tolist()
        return [name for name in dict.fromkeys([*self.targets, *found]) if name in found]

    def _answers(self) -> Iterator[Block]:
        if (run := self.forecast) is not None:
            names = enumerate(self._ordered(run.latest["series"]))
            yield from _by_series(
                {n: answer(run, n, self.records.get(n), i < _ILLUSTRATED) for i, n in names}
            )

    def _past(self, section: Callable[[TrackRecord], Iterable[Block]]) -> Iterable[Block]:
        def build() -> Iterator[Block]:
            return _by_series({name: section(record) for name, record in self.records.items()})

        if self.run is None or self._given is not None or not self.records:
            return build()
        return remembered(self.run.path / _KEPT / f"{section.__name__}.json", self._key, build)

    @cached_property
    def _key(self) -> str:
        """All that the sections on past accuracy depend on."""
        assert self.comparison is not None
        rows = pd.util.hash_pandas_object(self.comparison.rows, index=False).to_numpy().tobytes()
        choices = repr((self.comparison.benchmark, self.settings, self.targets))
        return digest(rows, choices, code_digest("report", "evaluate", "kernels/inference"))

    def _supplied(self, file: str, module: str) -> Iterator[Block]:
        if self.run is not None and self.run.has(file):
            for caption, part in import_module(f"jaxnow.report.{module}").page_parts(self.run):
                is_table = isinstance(part, pd.DataFrame)
                yield from tables(caption, part) if is_table else [picture(part, caption)]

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
