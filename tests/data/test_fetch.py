"""Downloads, against a server on the loopback interface that stands in for every publisher."""

import io
import json
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
import requests

import jaxnow
from jaxnow import InputError
from jaxnow.api.config.text import read_toml
from jaxnow.api.fetch import _paths
from jaxnow.cli import main
from jaxnow.data import limits
from jaxnow.data.fetch import Client, FetchError, can_fetch, fred, path_of, save
from jaxnow.data.readers import read_path
from jaxnow.ownership import protect

KEY = "0123456789abcdef0123456789abcdef"
PAGE = "/www.stlouisfed.org/research/economists/mccracken/fred-databases"
MEDIA = "/-/media/project/frbstl/stlouisfed/research/fred-md"
GRAPH = "/fred.stlouisfed.org/graph/fredgraph.csv"
API = "/api.stlouisfed.org/fred/series"
CSV = b"observation_date,GDPC1\n2020-01-01,1.5\n2020-04-01,2.5\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        self.server.asked.append((url.path, query, self.headers))
        reply = self.server.replies.get(url.path, (404, b"", {}))
        reply = reply.pop(0) if isinstance(reply, list) else reply
        reply = reply(query) if callable(reply) else reply
        if reply is None:
            return
        status, body, headers = reply if isinstance(reply, tuple) else (200, reply, {})
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXNOW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.delenv("FRED_API_KEY", raising=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.replies, server.waits = [], {}, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def get(server, tmp_path):
    def get(source, key="", refresh=False, **options):
        client = Client(key, server.url, sleep=server.waits.append, **options)
        path = tmp_path / "data" / path_of(source)
        save(path_of(source), path, client, refresh)
        return path

    return get


def vintage(value):
    return f"sasdate,A\nTransform:,5\n1/1/2014,1\n2/1/2014,{value}\n".encode()


@pytest.fixture
def databases(server):
    def zipped(files):
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
            for name, value in files.items():
                archive.writestr(name, vintage(value))
        return stream.getvalue()

    files = {
        "historical_fred-md.zip": zipped({"Old/2014-11.csv": 1, "Old/2014-12.csv": 2}),
        "historical-vintages-of-fred-md-2015-01-to-2015-01.zip": zipped({"FRED-MD_2015m1.csv": 3}),
        "monthly/2015-rev-02-md.csv": vintage(4),
        "monthly/2015-02-md.csv": vintage(-4),
        "monthly/2015-03-md.csv": vintage(5),
        "quarterly/2015-04-qd.csv": vintage(6),
    }
    server.replies |= {f"/www.stlouisfed.org{MEDIA}/{name}": body for name, body in files.items()}
    links = "".join(f'<a href="{MEDIA}/{name}?sc_lang=en&amp;hash=1">x</a>' for name in files)
    server.replies[PAGE] = links.encode()


@pytest.mark.usefixtures("databases")
def test_fred_md_with_its_vintages(get, server):
    assert get("fred-md:2015-03").read_bytes() == get("fred-md").read_bytes() == vintage(5)
    assert not any(path.endswith(".zip") for path, *_ in server.asked)
    assert get("fred-qd").read_bytes() == vintage(6)
    assert get("fred-md:2014-12").read_bytes() == vintage(2)
    for source, expected in (("vintages", [1, 2, 3, 4, 5]), ("2014-12..2015-02", [2, 3, 4])):
        column = read_path(get(f"fred-md:{source}")).columns["A"]
        assert [column.vintage(i).values[-1] for i in range(len(column.ends))] == expected
    with pytest.raises(InputError, match="no vintage 2015-04 and 1 more"):
        get("fred-md:2015-01..2015-05")


def test_alfred_is_paged_and_split_into_windows(get, server, monkeypatch):
    monkeypatch.setattr(fred, "_VINTAGES_AT_ONCE", 2)
    monkeypatch.setattr(fred, "_MOST_OBSERVATIONS", 2)
    monkeypatch.setattr(fred, "_MOST_DATES", 2)
    days = ["2020-02-10", "2020-03-10", "2020-04-10"]
    history = [
        ("2020-01-01", days[0], "2020-03-09", "1"),
        ("2020-01-01", days[1], "9999-12-31", "1.5"),
        ("2020-02-01", days[1], "9999-12-31", "2"),
        ("2020-03-01", days[2], "9999-12-31", "3"),
    ]

    def page(key, rows, query):
        assert (query["api_key"], query["file_type"]) == (KEY, "json")
        shown = rows[int(query["offset"]) :][: int(query["limit"])]
        return json.dumps({"count": len(rows), key: shown}).encode()

    def observations(query):
        low, high = query.get("realtime_start", days[2]), query.get("realtime_end", days[2])
        assert sum(low <= day <= high for day in days) <= 2
        rows = [
            {"date": d, "realtime_start": max(a, low), "realtime_end": min(b, high), "value": v}
            for d, a, b, v in history
            if a <= high and b >= low
        ]
        return page("observations", rows, query)

    server.replies[f"{API}/vintagedates"] = lambda query: page("vintage_dates", days, query)
    server.replies[f"{API}/observations"] = observations
    path = get("alfred:payems", KEY)
    seen = [jaxnow.read(path, day)["PAYEMS"].tolist() for day in days]
    assert seen == [[1], [1.5, 2], [1.5, 2, 3]]
    assert jaxnow.read(get("fred:PAYEMS", KEY))["PAYEMS"].tolist() == [1.5, 2, 3]
    assert all(0 < wait <= 0.6 for wait in server.waits[1:6])
    with pytest.raises(InputError, match="FRED_API_KEY"):
        get("alfred:GDPC1")


def test_failures_are_retried_with_the_waits_that_the_server_asks_for(get, server):
    cut = (200, CSV[:30], {"Content-Length": len(CSV)})
    server.replies[GRAPH] = [(429, b"", {"Retry-After": 7}), (503, b"", {}), cut, None, CSV]
    assert get("fred:GDPC1").read_bytes() == CSV
    assert [wait for wait in server.waits if wait > 1] == [7, 4, 8, 16]


def test_requests_carry_the_user_agent_that_fred_answers(get, server):
    server.replies[GRAPH] = CSV
    get("fred:GDPC1")
    assert server.asked[0][2]["User-Agent"] == requests.utils.default_user_agent()


def test_a_redirect_is_followed_only_within_the_mirror(get, server):
    server.replies |= {GRAPH: (302, b"", {"Location": "/moved"}), "/moved": CSV}
    assert get("fred:GDPC1").read_bytes() == CSV
    # The same server, under another name.
    server.replies[GRAPH] = (302, b"", {"Location": f"http://localhost:{server.server_port}/moved"})
    with pytest.raises(FetchError, match="a redirect to localhost"):
        get("fred:UNRATE")
    assert [path for path, *_ in server.asked] == [GRAPH, "/moved", GRAPH]


def test_silence_times_out(get, server):
    released = threading.Event()
    server.replies[GRAPH] = lambda _: released.wait(30) and None
    with pytest.raises(FetchError, match="timed out"):
        get("fred:GDPC1", timeout=0.05, attempts=2)
    released.set()


@pytest.mark.parametrize(
    "reply",
    [b"<html>Not found</html>", (500, b"", {}), (403, b"", {}), (302, b"", {"Location": "/"})],
)
def test_a_failure_leaves_the_old_file(get, server, reply):
    server.replies[GRAPH] = CSV
    path = get("fred:GDPC1")
    server.replies[GRAPH] = reply
    with pytest.raises((FetchError, InputError)):
        get("fred:GDPC1", refresh=True)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [CSV]


@pytest.mark.parametrize("refresh", [[], ["--refresh"]])
def test_a_users_file_is_replaced_only_by_force(server, tmp_path, capsys, refresh):
    server.replies[GRAPH] = CSV
    mine = tmp_path / "series/GDPC1.csv"
    mine.parent.mkdir()
    mine.write_text("mine")
    command = ["data", "fetch", "fred:GDPC1", "--out", str(tmp_path), "--mirror", server.url]
    with pytest.raises(SystemExit, match="2"):
        main([*command, *refresh])
    assert str(mine) in capsys.readouterr().err
    assert (mine.read_text(), server.asked) == ("mine", [])
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--force"])
    assert mine.read_bytes() == CSV
    protect([mine])
    with pytest.raises(SystemExit, match="0"):  # its own download, though a study reads it
        main([*command, "--refresh"])


def test_what_is_fresh_or_unchanged_is_not_sent_again(get, server):
    server.replies[GRAPH] = [(200, CSV, {"ETag": '"one"'}), (304, b"", {})]
    get("fred:GDPC1")
    get("fred:GDPC1").unlink()
    assert len(server.asked) == 1
    assert get("fred:GDPC1").read_bytes() == CSV
    assert server.asked[1][2]["If-None-Match"] == '"one"'


def test_an_oversized_download_is_refused(get, server, monkeypatch):
    monkeypatch.setattr(limits, "DOWNLOAD_BYTES", limits.DOWNLOAD_BYTES._replace(most=10))
    server.replies[GRAPH] = CSV
    with pytest.raises(InputError, match="limit of 10"):
        get("fred:GDPC1")


def test_the_key_reaches_no_message_or_file(server, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("FRED_API_KEY", KEY)
    body = json.dumps({"error_message": f"Bad Request. {KEY} is not registered."}).encode()
    server.replies[f"{API}/observations"] = [(500, body, {"Retry-After": 0}), (400, body, {})]
    with pytest.raises(SystemExit, match="2"):
        main(["data", "fetch", "fred:GDPC1", "--out", str(tmp_path), "--mirror", server.url])
    printed = "".join(capsys.readouterr())
    assert printed.count("*** is not registered") == 2
    assert KEY not in printed + repr(Client(KEY))
    assert not any(KEY in path.read_text() for path in tmp_path.rglob("*") if path.is_file())


def test_a_config_names_its_downloads(server, tmp_path, capsys):
    folder = "/www.philadelphiafed.org/-/media/frbp/assets/surveys-and-data/real-time-data"
    server.replies[f"{folder}/data-files/xlsx/routputmvqd.xlsx"] = CSV
    config = tmp_path / "study.toml"
    config.write_text('data = [{ path = "realtime/routputMvQd.xlsx" }, { path = "../own.csv" }]')
    with pytest.raises(SystemExit, match="2"):
        main(["data", "fetch", str(config), "--mirror", server.url])
    assert "../own.csv cannot be fetched" in capsys.readouterr().err
    assert (tmp_path / "realtime/routputMvQd.xlsx").read_bytes() == CSV


def test_each_shipped_configs_files_are_fetched_or_documented():
    root = Path(__file__).parents[2]
    manual = (root / "docs/fetching.md").read_text()
    paths = {path for file in (root / "configs").glob("*.toml") for path in _paths(read_toml(file))}
    assert paths
    assert [path for path in paths if not can_fetch(path) and path not in manual] == []


@pytest.mark.parametrize("source", ["fred", "fred:../x", "fred-md:2019-13", "philadelphia:a/b"])
def test_an_unknown_source_is_refused(source):
    with pytest.raises(InputError, match="is not a source"):
        path_of(source)
