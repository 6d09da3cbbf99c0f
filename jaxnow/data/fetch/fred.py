"""Single series from FRED, and their vintages from ALFRED, as CSV."""

import datetime
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from jaxnow.data import limits
from jaxnow.data.fetch.client import Client, FetchError
from jaxnow.errors import InputError

_API = "https://api.stlouisfed.org/fred/series"
_GRAPH = "https://fred.stlouisfed.org/graph/fredgraph.csv"
_MOST_OBSERVATIONS, _MOST_DATES = 100_000, 10_000  # on one page
# The API refuses a real-time period with over 2,000 vintages, and is slow well before that.
_VINTAGES_AT_ONCE = 400


def series(name: str, client: Client) -> bytes:
    """The current values: through the API with a key, and else as a graph's download."""
    if not client.key:
        return client.file(_GRAPH, id=name)
    rows = _pages(client, "observations", "observations", _MOST_OBSERVATIONS, series_id=name)
    return _csv(["date", name], ["date", "value"], rows)


def vintages(name: str, client: Client) -> bytes:
    """Every value with the days between which it stood."""
    if not client.key:
        raise InputError(
            "ALFRED needs an API key. Request one at "
            "https://fred.stlouisfed.org/docs/api/api_key.html, and set FRED_API_KEY to it."
        )
    fields = ["realtime_start", "realtime_end", "date", "series_id", "value"]
    rows = (row | {"series_id": name} for row in _windows(name, client))
    return _csv(fields, fields, rows)


def _windows(name: str, client: Client) -> Iterator[dict[str, str]]:
    days = list(_pages(client, "vintagedates", "vintage_dates", _MOST_DATES, series_id=name))
    # Each window starts on a vintage's day, so the values that it restates invent no release.
    starts = [datetime.date.fromisoformat(day) for day in sorted(days)[::_VINTAGES_AT_ONCE]]
    ends = [*(start - datetime.timedelta(1) for start in starts[1:]), datetime.date.max]
    for start, end in zip(starts, ends, strict=False):
        window = {"series_id": name, "realtime_start": start, "realtime_end": end}
        yield from _pages(client, "observations", "observations", _MOST_OBSERVATIONS, **window)


def _pages(client: Client, endpoint: str, key: str, limit: int, **query: object) -> Iterator[Any]:
    offset, count = 0, None
    while count is None or offset < count:
        reply = client.api(f"{_API}/{endpoint}", **query, limit=limit, offset=offset)
        limits.CELLS.check(int(reply["count"]))
        if count not in (None, reply["count"]) or (reply["count"] and not reply[key]):
            raise FetchError("FRED changed the series during the download. Fetch it again.")
        count = reply["count"]
        offset += len(reply[key])
        yield from reply[key]


def _csv(header: Sequence[str], fields: Sequence[str], rows: Iterable[dict[str, str]]) -> bytes:
    try:
        table = pd.DataFrame([[row[field] for field in fields] for row in rows], columns=header)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise FetchError("FRED's reply is not laid out as documented. Try again later.") from None
    return table.to_csv(index=False, lineterminator="\n").encode()
