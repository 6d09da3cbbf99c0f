"""Configs as editors save them."""

import pytest

from jaxnow import InputError
from jaxnow.api.config.text import read_toml
from jaxnow.data.readers import read_path

TEXT = '# Größe\n[[data]]\npath = "a b/c.csv"\nname = "l’été\xa0“x”"\n'
TABLES = {"data": [{"path": "a b/c.csv", "name": "l’été\xa0“x”"}]}


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "c.toml").write_bytes(content)
        return read_toml(tmp_path / "c.toml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, end):
    assert load(TEXT.replace("\n", end).encode(encoding)) == TABLES


def test_text_pasted_from_a_page(load):
    pasted = TEXT.replace('path = "a b/c.csv"', "path\xa0= “a b/c.csv”")
    assert load(f"```toml\n{pasted}```\n".encode()) == TABLES


@pytest.mark.parametrize("written", [r'"data\new.csv"', r'"data\\new.csv"', r"'data\new.csv'"])
def test_windows_paths(load, tmp_path, written):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/new.csv").write_text("date,x\n2020,1\n2021,2")
    assert list(read_path(tmp_path / load(f"path = {written}".encode())["path"]).columns) == ["x"]
    assert load(rb'path = "C:\Users\me\x.csv"')["path"] == "C:/Users/me/x.csv"
    assert load(rb'path = "\u00e9.csv"')["path"] == "é.csv"


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (b"a = 1\nb = ", "not valid TOML"),
        (b"a = " + b"[" * 100_000, "not valid TOML"),
        (b"PK\x03\x04\0\0\xff", "not text"),
        (b"#" * 9_000_000, "limit"),
    ],
    ids=range(4),
)
def test_faults(load, content, fault):
    with pytest.raises(InputError, match=fault):
        load(content)
