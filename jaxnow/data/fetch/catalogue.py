"""What can be fetched. A file's relative path says what it is, so a config names its downloads."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from jaxnow.data.fetch import databases, fred
from jaxnow.data.fetch.client import Client, FetchError
from jaxnow.data.readers import read_path
from jaxnow.data.readers.reading import inside
from jaxnow.errors import InputError
from jaxnow.ownership import check_replaceable, replacing

_PHILADELPHIA = "https://www.philadelphiafed.org/-/media/frbp/assets/surveys-and-data"
_REAL_TIME = f"{_PHILADELPHIA}/real-time-data/data-files/xlsx"
_SURVEY = f"{_PHILADELPHIA}/survey-of-professional-forecasters/historical-data"
_FRESH_SECONDS = 3600
_MONTH, _NAME, _ID = r"(\d{4}-(?:0[1-9]|1[0-2]))", r"([A-Za-z0-9_]{1,60})", r"([A-Z0-9_]{1,60})"


class _Route(NamedTuple):
    source: str  # a pattern of what the user types
    path: str  # with a {} for each of that pattern's groups
    download: Callable[..., bytes]  # given those groups and a client
    final: bool = False  # whether the file never changes

    def groups(self, relative: str) -> tuple[str, ...] | None:
        patterns = re.findall(r"\((?!\?)(?:[^()]|\([^()]*\))*\)", self.source)
        pattern = re.escape(self.path).replace(r"\{\}", "{}").format(*patterns)
        found = re.fullmatch(pattern, relative)
        return found.groups() if found else None


def _workbook(folder: str) -> Callable[[str, Client], bytes]:
    return lambda name, client: client.file(f"{folder}/{name.lower()}.xlsx")


_ROUTES = (
    _Route("fred-(md|qd)", "fred/fred_{}.csv", databases.current),
    _Route(f"fred-(md|qd):{_MONTH}", "fred/fred_{}_{}.csv", databases.vintage, True),
    _Route(
        "fred-(md|qd):vintages",
        "vintages/fred_{}_vintages.tar.xz",
        lambda kind, client: databases.archive(kind, None, None, client),
    ),
    _Route(
        rf"fred-(md|qd):{_MONTH}\.\.{_MONTH}",
        "vintages/fred_{}_vintages_{}_{}.tar.xz",
        databases.archive,
        True,
    ),
    _Route(f"philadelphia:{_NAME}", "realtime/{}.xlsx", _workbook(_REAL_TIME)),
    _Route("spf:((?:mean|median)(?:Growth|Level))", "benchmarks/spf_{}.xlsx", _workbook(_SURVEY)),
    _Route("gdpnow", "benchmarks/GDPNOW_final.csv", lambda client: fred.series("GDPNOW", client)),
    _Route(f"fred:{_ID}", "series/{}.csv", fred.series),
    _Route(f"alfred:{_ID}", "alfred/{}.csv", fred.vintages),
)


def path_of(source: str) -> str:
    """The relative path under which a source is saved."""
    kind, colon, name = source.partition(":")
    text = kind.lower() + colon + (name.upper() if kind.lower() in ("fred", "alfred") else name)
    for route in _ROUTES:
        if found := re.fullmatch(route.source, text):
            return route.path.format(*found.groups())
    raise InputError(
        f"'{source}' is not a source. Give a config, or one like fred-md, fred-qd:2019-03, "
        "fred-md:vintages, fred-md:2015-01..2019-12, fred:GDPC1, alfred:GDPC1, "
        "philadelphia:routputMvQd, spf:meanGrowth or gdpnow."
    )


def can_fetch(relative: str) -> bool:
    return any(route.groups(relative) is not None for route in _ROUTES)


def save(
    relative: str, path: Path, client: Client, refresh: bool = False, force: bool = False
) -> None:
    """Put what `relative` names at `path`. A file that is there is replaced only by a sound one."""
    route = next(route for route in _ROUTES if route.groups(relative) is not None)
    kept = path.is_file() and not (refresh or force)
    if not (kept and route.final):
        check_replaceable([path], force, download=True)
    if kept and (route.final or time.time() - path.stat().st_mtime < _FRESH_SECONDS):
        client.warn(f"{path} is there already, and was kept. To replace it, add --refresh.")
        return
    with inside(relative):
        content = route.download(*route.groups(relative) or (), client)
    with replacing(path, force, download=True) as scratch:
        scratch.write_bytes(content)
        try:
            read_path(scratch)
        except InputError as error:
            # Both banks answer some unknown names with a web page, and a status of 200.
            fault = str(error).removeprefix(str(scratch)).lstrip(": ")
            raise FetchError(
                f"{relative}: the download is unusable; check the name. {fault}"
            ) from None
