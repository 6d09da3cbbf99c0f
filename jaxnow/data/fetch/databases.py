"""FRED-MD and FRED-QD, with their vintages.

Their files' addresses change: the archives gain a year each winter, and a corrected month gets a
new name. So the addresses are read from the databases' page.
"""

import html
import io
import re
import tarfile
from collections.abc import Iterator
from urllib.parse import quote, urljoin, urlsplit

from jaxnow.data import periods as calendar
from jaxnow.data.fetch.client import Client, FetchError
from jaxnow.data.readers.formats.archives import DAMAGED, ZIP, members
from jaxnow.data.readers.layouts.vintages import name_stamp
from jaxnow.data.readers.reading import Reading
from jaxnow.errors import InputError

PAGE = "https://www.stlouisfed.org/research/economists/mccracken/fred-databases"
_FOLDERS = {"md": "/monthly/", "qd": "/quarterly/"}


def current(kind: str, client: Client) -> bytes:
    """The newest monthly file, which the page links under its month as well as `current.csv`."""
    months, _ = _links(kind, client)
    if not months:
        raise _changed(kind)
    return client.file(months[max(months)])


def vintage(kind: str, month: str, client: Client) -> bytes:
    return dict(_vintages(kind, month, month, client))[month]


def archive(kind: str, first: str | None, last: str | None, client: Client) -> bytes:
    """The vintages between two months, or all, as YYYY-MM.csv in one tar.xz."""
    packed = io.BytesIO()
    # The lightest preset's window already spans a vintage, which is where the saving lies.
    with tarfile.open(fileobj=packed, mode="w:xz", preset=1) as tar:
        for month, content in _vintages(kind, first, last, client):
            member = tarfile.TarInfo(f"{month}.csv")
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def _vintages(
    kind: str, first: str | None, last: str | None, client: Client
) -> Iterator[tuple[str, bytes]]:
    months, archives = _links(kind, client)
    if not months and not archives:
        raise _changed(kind)
    low, high = first or "0", last or "9"
    wanted = set(_between(first, last)) if first and last else None
    found: set[str] = set()
    for url in archives:
        span = re.findall(r"\d{4}-\d\d", _file_name(url))
        needless = wanted is not None and not wanted - found - months.keys()
        if needless or (len(span) == 2 and (span[1] < low or span[0] > high)):
            continue
        for name, content in _unzipped(url, client):
            month = _month(name)
            if month and low <= month <= high and month not in found and month not in months:
                found.add(month)
                yield month, content
    for month in sorted(month for month in months if low <= month <= high):
        found.add(month)
        yield month, client.file(months[month])
    if lacking := sorted((wanted or set()) - found):
        more = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
        raise InputError(f"{PAGE} offers no vintage {lacking[0]}{more}. Choose other months.")


def _links(kind: str, client: Client) -> tuple[dict[str, str], list[str]]:
    """The monthly files by month, and the archives, newest first."""
    page = client.file(PAGE).decode(errors="replace")
    months: dict[str, str] = {}
    archives = {}
    for link in re.findall(r"""href=["']([^"'<>]+)["']""", page):
        url = quote(urljoin(PAGE, html.unescape(link)), safe=":/?&=%")
        parts, name = urlsplit(url), _file_name(url)
        if parts.scheme != "https" or not parts.netloc.endswith(".stlouisfed.org"):
            continue
        if name.endswith(".zip") and "historical" in name and re.search(f"fred[-_]{kind}", name):
            archives[name] = url
        elif name.endswith(".csv") and _FOLDERS[kind] in parts.path.lower():
            month = _month(name)
            if month and (month not in months or "rev" in name):
                months[month] = url
    newest = sorted(archives, key=lambda name: re.findall(r"\d{4}", name)[::-1], reverse=True)
    return months, [archives[name] for name in newest]


def _unzipped(url: str, client: Client) -> Iterator[tuple[str, bytes]]:
    content = client.file(url)
    try:
        if not content.startswith(ZIP):
            raise OSError("it is no zip file")
        files = members(url, io.BytesIO(content), Reading())
        yield from (file for file in files if file[0].lower().endswith(".csv"))
    except DAMAGED as error:
        raise FetchError(f"{url} is not a sound archive ({error}). Try again later.") from None


def _file_name(url: str) -> str:
    return urlsplit(url).path.rpartition("/")[2].lower()


def _month(name: str) -> str | None:
    stamp = name_stamp(name.rpartition("/")[2])
    return calendar.label("M", int(calendar.month_of(stamp.day))) if stamp else None


def _between(first: str, last: str) -> list[str]:
    start, end = calendar.month_of(calendar.span(f"{first}..{last}"))
    return [calendar.label("M", month) for month in range(start, end + 1)]


def _changed(kind: str) -> FetchError:
    return FetchError(f"{PAGE} links no FRED-{kind.upper()} files. Download them in a browser.")
