"""Reading a regular table in bulk gives what reading it line by line does."""

import io

import pytest
from hypothesis import given, strategies as st

from dcoda.errors import InputError
from dcoda.io import delimited, plain_rows
from dcoda.io.text import TextFile

HEADER = delimited.Header(1, ",", True, ["id", "time", "depth"])
ROW = st.lists(st.sampled_from(["a", " 1.5", "é ", "2020-01-01", "-"]), min_size=3, max_size=3).map(",".join)
ODD_LINE = st.sampled_from(["", "# note", "id,time,depth", "a,,", "a,1", "a,1,2,", '"a,b",1,2', "\ufeffa,1,2", "-,-,-"])


def outcome(text):
    source = TextFile(io.BytesIO(text.encode()), "events.csv")
    try:
        return delimited.read_rows(source, HEADER, {"depth": 2, "id": 0}).cells.to_csv()
    except InputError as error:
        return str(error)


@given(st.lists(ROW, max_size=6), st.lists(ODD_LINE, max_size=1), st.integers(0, 6), st.sampled_from(["\n", "\r\n"]))
def test_cells_lines_and_errors_are_the_same(rows, odd_lines, place, line_end):
    text = line_end.join(["id,time,depth", *rows[:place], *odd_lines, *rows[place:]]) + line_end * (place % 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plain_rows, "_CHARACTERS_AT_ONCE", 20)
        in_bulk = outcome(text)
        patch.setattr(delimited, "_read_if_plain", lambda *_: None)
        assert in_bulk == outcome(text)


def test_a_regular_table_is_not_read_line_by_line(monkeypatch):
    monkeypatch.delattr(delimited.TableBuilder, "add")
    assert outcome("id,time,depth\na,1,2\nb,3, 4\n").split() == [",depth,id", "2,2,a", "3,4,b"]
