"""A fit's summary, as text and as HTML."""

import html
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxnow.models.bands import QUANTILES

_ROWS, _COLUMNS = 30, 10  # of a table that is shown
_MOST_VALUES = 24  # of a parameter whose draws are tabulated
_NUMBER = "{:.4g}".format


class Summary(str):
    """Plain text, which a notebook shows as tables."""

    _html: str

    @classmethod
    def of(
        cls,
        title: str,
        facts: Mapping[str, str],
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str],
    ) -> "Summary":
        """Paths through time, and the tables of a direct model's later fits, are only named."""
        shown = {
            name: table
            for name, table in tables.items()
            if name == "forecast"
            or not (isinstance(table.index, pd.PeriodIndex) or name.endswith(")"))
        }
        facts = {name.replace("_", " ").capitalize(): value for name, value in facts.items()}
        if rest := [name for name in tables if name not in shown]:
            facts["Also in params"] = ", ".join(rest)
        title, width = title.strip("<>"), max(map(len, facts)) + 2
        lines = [
            textwrap.fill(f"{name:{width}}{value}", 100, subsequent_indent=" " * width)
            for name, value in facts.items()
        ]
        style = {"float_format": _NUMBER, "max_rows": _ROWS, "max_cols": _COLUMNS}
        parts = [f"{name}\n{table.to_string(**style)}" for name, table in shown.items()]
        head = "\n".join([title, "", *lines, *(f"Note: {note}" for note in notes)])
        summary = cls("\n\n".join([head, *parts]))
        left = ' style="text-align: left"'
        rows = (
            f"<tr><th{left}>{html.escape(name)}</th><td{left}>{html.escape(value)}</td></tr>"
            for name, value in facts.items()
        )
        summary._html = "\n".join(
            [
                f"<h4>{html.escape(title)}</h4><table>{''.join(rows)}</table>",
                *(f"<p>Note: {html.escape(note)}</p>" for note in notes),
                *(
                    f"<h5>{html.escape(n)}</h5>{table.to_html(**style)}"
                    for n, table in shown.items()
                ),
            ]
        )
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def draws_table(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The mean, sd and quantiles of each small parameter, from (chain, draw, ...) arrays."""
    columns = {
        name + (str(list(index)) if index else ""): array[:, :, *index].ravel()
        for name, array in draws.items()
        if array[0, 0].size <= _MOST_VALUES
        for index in np.ndindex(array.shape[2:])
    }
    levels = list(QUANTILES.values())
    rows = [(x.mean(), x.std(), *np.quantile(x, levels)) for x in columns.values()]
    return pd.DataFrame(rows, list(columns), ["mean", "sd", *QUANTILES], float)
