import gzip
import io

import pytest

from dcoda.errors import InputError
from dcoda.io.text import UNDECODED, TextFile


def lines(data, encoding=None):
    with TextFile(io.BytesIO(data), "file", encoding).lines() as stream:
        return list(stream)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_and_line_ends(encoding):
    assert lines("time\r\né\r震\n".encode(encoding)) == ["time\n", "é\n", "震\n"]


def test_a_code_page_is_never_guessed():
    assert lines(b"caf\xe9") == [f"caf{UNDECODED}"]
    assert lines(b"caf\xe9", "cp1252") == ["café"]


def test_a_mark_outranks_the_option():
    assert lines("é".encode("utf-16"), "cp1252") == ["é"]


def test_an_xml_declaration_gives_the_encoding():
    assert lines(b"<?xml version='1.0' encoding='ISO-8859-1'?>\n\xe9")[1] == "é"


def test_the_file_stays_open():
    file = io.BytesIO(b"text")
    TextFile(file, "file")
    assert not file.closed


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b" \n", "is empty"),
        (gzip.compress(b"time"), "is compressed"),
        (b"PK\x03\x04", "spreadsheet"),
        (b"a\n" + b"b" * 2_000_000, "line 2: is over 1,000,000 characters"),
    ],
    ids=["empty", "gzip", "zip", "long line"],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        lines(data)


def test_size_limit(monkeypatch):
    monkeypatch.setattr("dcoda.io.text.MAX_BYTES", 3)
    with pytest.raises(InputError, match="larger than the limit"):
        lines(b"time")
