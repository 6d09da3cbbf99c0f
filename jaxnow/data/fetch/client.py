"""HTTP with time-outs, retries, a pace and a cache. No message holds the API key.

The User-Agent stays that of `requests`: FRED never answers some that it does not know.
"""

import json
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote_plus, urljoin, urlsplit

import requests
import tenacity
from cachecontrol import CacheControlAdapter
from cachecontrol.caches import FileCache

from jaxnow.data import limits
from jaxnow.data.readers.layouts.headers import printable
from jaxnow.errors import InputError
from jaxnow.files import cache_folder

_WORTH_RETRYING = (408, 423, 429, 500, 502, 503, 504)
_LONGEST_WAIT = 120.0  # seconds


class FetchError(OSError):
    """The service could not be reached, or kept failing."""


class _Adapter(CacheControlAdapter):
    """Trusts the system's certificates too, among which is that of a bank's own proxy."""

    def build_connection_pool_key_attributes(self, *request: Any) -> Any:  # type: ignore[override]
        host, pool = super().build_connection_pool_key_attributes(*request)
        return host, pool | {"ssl_context": ssl.create_default_context()}


@dataclass
class Client:
    key: str = field(default="", repr=False)
    mirror: str | None = None  # asked for mirror/host/path in place of https://host/path
    timeout: float = 90.0  # seconds of silence
    deadline: float = 900.0  # seconds for one download
    attempts: int = 6
    pace: float = 0.6  # seconds between requests; FRED's API allows 120 a minute
    sleep: Callable[[float], None] = time.sleep
    warn: Callable[[str], None] = lambda text: None
    _last_asked: float = -float("inf")

    def __post_init__(self) -> None:
        if self.mirror is not None and not self.mirror.startswith(("http://", "https://")):
            raise InputError(f"the mirror '{self.mirror}' must start with https:// or http://.")

    def file(self, url: str, **query: object) -> bytes:
        """A file. One that has not changed since it was cached is not sent again."""
        retrying = tenacity.Retrying(
            self.sleep,
            tenacity.stop_after_attempt(self.attempts),
            _wait,
            tenacity.retry_if_exception(_may_pass),
            before_sleep=lambda state: self.warn(
                f"{url}: {self._told(_error(state))}; trying again in {_wait(state):.0f} s."
            ),
            reraise=True,
        )
        try:
            return retrying(self._get, url, query)
        except OSError as error:
            if _status(error) in (400, 404):
                raise InputError(f"{url} answered {self._told(error)}. Check the name.") from None
            remedy = "Try again later, or download it in a browser."
            raise FetchError(f"{url} failed: {self._told(error)}. {remedy}") from None

    def api(self, url: str, **query: object) -> dict[str, Any]:
        """A JSON reply from FRED's API."""
        content = self.file(url, **query, file_type="json", api_key=self.key)
        with suppress(ValueError):
            if isinstance(reply := json.loads(content), dict):
                return reply
        raise FetchError(f"{url} did not answer in JSON. Try again later.")

    def _get(self, url: str, query: dict[str, Any]) -> bytes:
        self.sleep(max(self._last_asked + self.pace - time.monotonic(), 0))
        self._last_asked, content = time.monotonic(), bytearray()
        url = f"{self.mirror.rstrip('/')}/{url.partition('://')[2]}" if self.mirror else url
        folder = None if "api_key" in query else cache_folder("downloads")
        with requests.Session() as session:
            adapter = _Adapter(FileCache(folder) if folder else None)
            session.mount(f"{urlsplit(url).scheme}://", adapter)
            session.hooks["response"].append(self._check_redirect)
            session.headers["Cache-Control"] = "max-age=0"  # ask whether it has changed
            reply = session.get(url, params=query, timeout=self.timeout, stream=True)
            for chunk in reply.iter_content(2**14):
                content += chunk
                limits.DOWNLOAD_BYTES.check(len(content))
                if time.monotonic() - self._last_asked > self.deadline:
                    raise TimeoutError("the download is too slow")
        if not reply.ok:
            with suppress(ValueError, KeyError, TypeError):  # FRED's API explains in the body
                reply.reason = str(json.loads(content)["error_message"]).rstrip(".")
            raise requests.HTTPError(f"HTTP {reply.status_code} {reply.reason}", response=reply)
        return bytes(content)

    def _check_redirect(self, reply: requests.Response, **_: Any) -> None:
        """A redirect may not leave HTTPS or the mirror, nor carry a key to another host."""
        old, new = urlsplit(reply.url), urlsplit(urljoin(reply.url, reply.headers.get("Location")))
        if new[:2] != old[:2] and (self.mirror or "api_key=" in old.query or new.scheme != "https"):
            raise requests.HTTPError(f"a redirect to {new.netloc}", response=reply)

    def _told(self, error: BaseException) -> str:
        text = str(error)
        for form in (self.key, quote_plus(self.key)) if self.key else ():
            text = text.replace(form, "***")
        return printable(text)[:300]


def _error(state: tenacity.RetryCallState) -> Any:
    return state.outcome and state.outcome.exception()


def _status(error: BaseException) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def _may_pass(error: BaseException) -> bool:
    return isinstance(error, OSError) and _status(error) in (None, *_WORTH_RETRYING)


def _wait(state: tenacity.RetryCallState) -> float:
    """As the server asks, or else doubling; after a 429, for longer than the limit's minute."""
    status = _status(_error(state))
    asked = _error(state).response.headers.get("Retry-After", "") if status else ""
    doubling = max(2.0**state.attempt_number, 20.0 * (status == 429))
    return min(float(asked) if asked.isdecimal() else doubling, _LONGEST_WAIT)
