"""Tables are written, read and sorted without Zarr's and pandas' own ways, and must agree with those."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import example, given, settings, strategies as st
from zarr.codecs import Crc32cCodec, ZstdCodec

from dcoda.store import chunks, sorting, table_writing, tables
from dcoda.store.root import Store
from dcoda.store.schema import TEXT, TIME, Column, Table

QUICK = settings(max_examples=60, derandomize=True, deadline=None)
TEXT_COLUMN = Column(TEXT, "words")
WORD_LISTS = st.one_of(
    st.lists(words, min_size=1, max_size=8)
    for words in (
        st.text("ab", min_size=2, max_size=2),
        st.text("aé震", min_size=1, max_size=3),
        st.text("a\0\1\4", max_size=5),
        st.sampled_from(["", "a", "b" * 255, "c" * 256, "d" * 257]),
    )
)


def zarr_chunk(values, chunk_length):
    """As earlier versions of dcoda stored every column."""
    files = {}
    codecs = [ZstdCodec(level=1), Crc32cCodec()]
    options = {"chunks": (chunk_length,), "compressors": codecs, "config": {"write_empty_chunks": True}}
    zarr.create_array(zarr.storage.MemoryStore(files), data=values, **options)
    return files["c/0"].to_bytes(), json.loads(files["zarr.json"].to_bytes())


@QUICK
@given(WORD_LISTS, st.integers(0, 3), st.sampled_from([TEXT, "category", object]))
@example(["\0\0\0a", ""], 0, TEXT)
@example(["a", "abc"], 0, TEXT)
def test_a_chunk_of_text_is_that_of_zarr(words, padding, dtype):
    chunk_length = len(words) + padding
    expected, _ = zarr_chunk(np.array(words, "T"), chunk_length)
    assert chunks.encode_chunk(pd.Series(words, dtype=dtype), TEXT_COLUMN, chunk_length) == expected


@settings(QUICK, max_examples=150)
@given(WORD_LISTS, st.integers(0, 3), st.integers(1, 8))
@example(["a", "abc"], 0, 2)
def test_the_first_words_of_zarrs_chunk_are_read(words, padding, count):
    content, metadata = zarr_chunk(np.array(words, "T"), len(words) + padding)
    assert chunks.decode_chunk(content, metadata, len(words[:count])).tolist() == words[:count]


def test_numbers_are_read_as_earlier_versions_stored_them():
    values = np.array([0.25, np.nan, -1e300])
    np.testing.assert_array_equal(chunks.decode_chunk(*zarr_chunk(values, 5), 3), values)


@pytest.fixture(params=[0, 1, 16, 41])
def written(request, tmp_path, monkeypatch):
    """Some rows of every type, and the store that has them as the table `all`, in chunks of 16."""
    monkeypatch.setattr(table_writing, "CHUNK", 16)
    numbers = np.arange(request.param)
    columns = {
        TEXT: pd.array([f"ev{number**2}" for number in numbers], TEXT),
        TIME: np.where(numbers == 3, np.datetime64("NaT"), (numbers * 10**16 + 1).view(TIME)),
        "float64": np.where(numbers == 2, np.nan, numbers / 7),
        "int64": -numbers,
        "uint64": ~numbers.astype(np.uint64),
        "bool": numbers % 3 == 0,
    }
    rows = pd.DataFrame(columns).rename(columns={TIME: "time"})
    table = Table("row", "Every type", {name: Column(dtype, name) for name, dtype in zip(rows, columns, strict=True)})
    store = Store(str(tmp_path))
    receipt = table_writing.write_table(store, "all", 1, table, [rows[:5], rows[5:5], rows[5:]])
    store.write_root({"rows": {"all": receipt.rows}, "table_keys": {}, "study": ""}, receipt.members)
    return rows, store


def test_xarray_reads_a_column_of_every_type(written):
    rows, store = written
    found = xr.load_dataset(f"{store.url}/all", engine="zarr", consolidated=False)
    for name, column in rows.items():
        np.testing.assert_array_equal(found[name], column.to_numpy())


@pytest.mark.parametrize("rows_at_once", [7, 100])
def test_a_table_is_read_in_pieces_of_any_length(written, monkeypatch, rows_at_once):
    rows, store = written
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", rows_at_once)
    pd.testing.assert_frame_equal(tables.read(store, "all"), rows, check_exact=True)


def test_a_table_that_was_read_can_be_changed(written):
    _, store = written
    frame = tables.read(store, "all")
    frame.loc[:, "int64"] = 5
    assert (frame["int64"] == 5).all()


SECOND_COLUMNS = {
    "dense": lambda random, count: random.permutation(count).astype(np.int16) - 3,
    "ties": lambda random, count: random.integers(0, 2, count),
    "sparse": lambda random, count: random.integers(-(10**9), 10**9, count),
    "too wide": lambda random, count: random.integers(-(2**63), 2**63, count),
    "floats": lambda random, count: random.choice([0.5, -1, np.nan], count),
    "text": lambda random, count: random.choice(["mwcs", "stretching", "dtw"], count),
}


@pytest.mark.parametrize("kind", SECOND_COLUMNS)
@settings(QUICK, max_examples=12)
@given(count=st.integers(1, 40), limit=st.sampled_from([1, 3, 1000]), in_memory=st.sampled_from([5, 100]))
def test_the_order_is_that_of_a_stable_sort(kind, count, limit, in_memory):
    random = np.random.default_rng(count)
    columns = {"first": random.integers(0, limit, count), "second": SECOND_COLUMNS[kind](random, count)}
    rows = pd.DataFrame(columns).assign(row=range(count))
    frames = [rows[first : first + 4] for first in range(0, count, 4)]
    if kind == "text":  # each part has categories of its own
        frames = [frame.astype({"second": "category"}) for frame in frames]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sorting, "ROWS_IN_MEMORY", in_memory)
        patch.setattr(sorting, "_ROWS_AT_ONCE", 7)
        found = pd.concat(sorting.sorted_frames(frames, ["first", "second"], limit))
    assert found["row"].tolist() == rows.sort_values(["first", "second", "row"])["row"].tolist()
