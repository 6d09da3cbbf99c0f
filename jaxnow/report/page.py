"""report.html: one file that works offline, with only the parts that the run has.

The comparison's tests, and so JAX, are imported only where there is a track record to work out.
"""

from __future__ import annotations

import base64
import hashlib
import html
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import pandas as pd

from jaxnow import __version__
from jaxnow.errors import BrokenPart
from jaxnow.files import atomic, code_digest, digest
from jaxnow.ownership import replacing
from jaxnow.report import answer, appendix, breakdown, releases, wording
from jaxnow.report.blocks import Block, Cards, Text, folded
from jaxnow.report.headline import (
    Headline,
    headlines,
    in_order,
    notices,
    nowcast_records,
    set_aside,
    targets_of,
)
from jaxnow.report.memory import remembered
from jaxnow.report.names import Names
from jaxnow.report.published_record import published_record
from jaxnow.report.scenarios import Scenarios
from jaxnow.runs import published
from jaxnow.runs.evaluation_settings import EvaluateSettings
from jaxnow.runs.run import Run

if TYPE_CHECKING:
    from jaxnow.evaluate.comparison import Comparison

_DRAWN = 3  # series that get charts; the others get only tables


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
    content = _Content(run, comparison, note)
    sections = [(title, _guarded(title, build)) for title, build in content.sections().items()]
    page = _template().render(
        title=content.title,
        notes=[content.replay_mark] if content.replay_mark else [],
        sections=[section for section in sections if section[1]],
        version=__version__,
    )
    in_folder = run is not None and target.resolve() == (run.path / "report.html").resolve()
    with atomic(target) if in_folder else replacing(target, force) as scratch:
        scratch.write_text(page, "utf-8", errors="replace", newline="\n")
    return target


@cache
def _template() -> jinja2.Template:
    """The page's policy lets its one script run, by its hash, and no other."""
    folder = Path(__file__).with_name("templates")
    script = (folder / "page.js").read_text("utf-8")
    allowed = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    loader = jinja2.FileSystemLoader(folder)
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters["unbroken"] = _unbroken
    style = (folder / "page.css").read_text("utf-8")
    return pages.get_template(
        "page.html", globals={"script": script, "hash": allowed, "css": style}
    )


def _unbroken(text: str) -> str:
    """Escaped, and with no line break inside a date."""
    return re.sub(
        r"\b\d{4}([-–]\d\d){1,2}\b", r'<span class="date">\g<0></span>', html.escape(text)
    )


def _guarded(title: str, build: Callable[[], Iterable[Block]]) -> list[Block]:
    """The page comes last in a run, so a fault in one part must not cost the results."""
    blocks: list[Block] = []
    try:
        blocks.extend(build())
    except Exception as error:
        text = f"could not be completed ({type(error).__name__}: {error})"
        warnings.warn(f"the report's section '{title}' {text}", BrokenPart, stacklevel=2)
        blocks.append(Text(f"This section {text}.", "warning"))
    return blocks


class _Content:
    def __init__(self, run: Run | None, comparison: Comparison | None, note: str) -> None:
        self.run, self._given, self._note, self.names = run, comparison, note, Names(run)
        self.forecast = run if run is not None and run.has("forecasts") else None
        self.settings = run.evaluate if run else EvaluateSettings()

    @property
    def title(self) -> str:
        if self.run is None:
            return "Forecast comparison"
        labels = wording.listing([self.names.label(name) for name in targets_of(self.run)], 4)
        return self.run.config.get("title") or f"Nowcast: {labels}".removesuffix(": ")

    @property
    def replay_mark(self) -> str:
        if not (names := self.run.info.get("replayed") if self.run else None):
            return ""
        return (
            f"Replayed data: {wording.listing(list(map(self.names.label, names)), 12)}. Before "
            "their first vintage, a later one stands in at the usual lags, so forecasts of those "
            "dates are not real time."
        )

    def sections(self) -> dict[str, Callable[[], Iterable[Block]]]:
        names = self.names
        return {
            "Nowcast": self._answers,
            "What moved it": self._news,
            "The week ahead": lambda: self._each(lambda lead: releases.week_ahead(lead, names)),
            "Contributions": lambda: self._each(
                lambda lead: breakdown.contributions(lead, names, self._drawn(lead))
            ),
            "By month": lambda: self._each(breakdown.by_month),
            "Scenarios": self._scenarios,
            "Track record": self._record,
            "Details": self._details,
        }

    @cached_property
    def briefed(self) -> Run | None:
        """A backtest's last rows are no nowcast, and make no briefing."""
        return self.forecast if self.forecast and nowcast_records(self.forecast) else None

    @cached_property
    def leads(self) -> list[Headline]:
        return list(headlines(self.briefed)) if self.briefed else []

    def _drawn(self, lead: Headline) -> bool:
        return lead in self.leads[:_DRAWN]

    def _each(self, part: Callable[[Headline], Iterable[Block]]) -> Iterator[Block]:
        return self._by_series({lead.series: part(lead) for lead in self.leads})

    def _by_series(self, parts: Mapping[str, Iterable[Block]]) -> Iterator[Block]:
        for name, part in parts.items():
            blocks = list(part)
            if blocks and len(parts) > 1:
                yield Text(self.names.label(name), "heading")
            yield from blocks

    def _answers(self) -> Iterator[Block]:
        if (run := self.briefed) is None:
            return
        leads = {lead.series: lead for lead in self.leads}
        doubts = " ".join(
            [*(f"{text}.".replace("`", "'") for text in set_aside(run)), *notices(run)]
        )
        for series in in_order(run, run.latest["series"]):
            if (lead := leads.get(series)) is None:
                yield from answer.no_answer(run, series, self.names)
                continue
            for block in answer.answer(lead, self.names, self._drawn(lead)):
                yield block
                if doubts and isinstance(block, Cards):
                    yield Text(doubts, "warning")
                    doubts = ""
        if doubts:
            yield Text(doubts, "warning")
        # Who reads the briefing alone must still learn how far to trust it.
        for block in self._backtest:
            if isinstance(block, Text) and block.role == "verdict":
                yield Text(block.text, "note")

    def _news(self) -> Iterator[Block]:
        yield from self._each(lambda lead: releases.what_moved(lead, self.names))
        if self.run is not None:
            yield from releases.asked_news(self.run, self.leads, self.names)

    def _scenarios(self) -> Iterable[Block]:
        if self.run is None or not self.run.current("scenarios"):
            return []
        return Scenarios(self.run).blocks(self.leads[0].origin if self.leads else None)

    def _record(self) -> Iterator[Block]:
        if self.run is not None and len(rows := published.track_record(self.run.published)):
            for series in in_order(self.run, rows["series"]):
                yield from published_record(rows[rows["series"] == series], self.names)
        if self._note:
            yield Text(self._note, "warning")
        yield from self._backtest

    @cached_property
    def comparison(self) -> Comparison | None:
        if self._given is not None or not self._scored:
            return self._given
        from jaxnow.report.verdict import own_comparison

        return own_comparison(self.forecast) if self.forecast else None

    @property
    def _scored(self) -> bool:
        return self.forecast is not None and bool(self.forecast.evaluated["actual"].notna().any())

    @cached_property
    def _backtest(self) -> list[Block]:
        def build() -> Iterator[Block]:
            from jaxnow.report.record import track_record
            from jaxnow.report.verdict import verdicts

            assert comparison is not None
            found = enumerate(verdicts(self.run, comparison, not self._note).items())
            return self._by_series(
                {name: track_record(one, self.settings, i < _DRAWN) for i, (name, one) in found}
            )

        if (comparison := self.comparison) is None:
            return []
        if self.run is None or self._given is not None:
            return list(build())
        rows = pd.util.hash_pandas_object(comparison.rows, index=False).to_numpy().tobytes()
        info, config = self.run.info, self.run.config
        caveats = [info.get(key) for key in ("pseudo_real_time", "replayed", "replayed_history")]
        choices = [config.get(key) for key in ("evaluate", "target", "series", "data")]
        code = code_digest("report", "evaluate", "kernels/inference")
        key = digest(rows, repr((comparison.benchmark, caveats, choices)), code)
        return remembered(self.run.path / ".report" / "record.json", key, build)

    def _details(self) -> Iterator[Block]:
        run, comparison = self.run, self.comparison
        excluded = comparison.excluded(()) if comparison and comparison.series else None
        if self.forecast is not None:
            yield from appendix.failures(self.forecast.forecasts, excluded)
        elif comparison is not None:
            yield from appendix.failures(comparison.rows, excluded)
        for lead in self.leads:
            yield from answer.details(lead)
        if self.forecast is not None and self.briefed is None:
            last = self.forecast.latest.groupby("series", sort=False)["period"].min()
            tables = (answer.every_model(self.forecast, *one) for one in last.items())
            yield from folded("The backtest's last forecasts", *(b for one in tables for b in one))
        if run is not None:
            yield from appendix.weights(run)
            yield from appendix.diagnostics(run)
            yield from appendix.data(run, self.names)
            yield from appendix.settings(run)
