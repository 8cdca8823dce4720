import numpy as np
import pandas as pd
import pytest
import zarr
from hypothesis import given, strategies as st
from zarr.core.buffer import cpu

from dcoda.errors import StoreError
from dcoda.store import keys, shards, sorting
from dcoda.store.ledger import Completed, Ledger
from dcoda.store.parts import PartWriter, Provenance
from dcoda.store.root import Store


def write_part(store, items, commit=True):
    part, rows = PartWriter(store, "stage"), pd.DataFrame({"item": np.uint64(items)})
    part.add("rows", rows.assign(value=items))
    part.add_array("values", np.ones((4, 3), np.float32), rows_per_chunk=2, dimensions=("a", "b"))
    if commit:
        part.commit(rows, Provenance("run", ["build"], {}, 0))
    return part


def test_only_committed_work_is_done_and_work_done_twice_counts_once(tmp_path):
    store = Store(str(tmp_path))
    write_part(store, [1, 2, 9])
    write_part(store, [2, 3])
    write_part(store, [4], commit=False)
    done = Ledger(store, "stage", {}).look_up(np.uint64([3, 2, 1, 4]))
    assert (done.items["part"] >= 0).tolist() == [True, True, True, False]
    rows = pd.concat(done[np.arange(3)].frames("rows"))
    assert sorted(zip(rows["item"], rows["value"], strict=True)) == [(0, 3), (1, 2), (2, 1)]


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_the_rows_of_many_parts_are_joined_without_disordering_their_text(tmp_path, dtype):
    commits = []
    for item, word in enumerate(["b", "c", "a"]):
        part = PartWriter(Store(str(tmp_path)), "stage")
        items = pd.DataFrame({"item": np.uint64([item, item + 10])})
        part.add("rows", items.assign(word=pd.Series([word, "unwanted"], dtype=dtype)))
        commits.append(part.commit(items, Provenance("run", ["build"], {}, 0)))

    rows = Completed.of(commits)[np.array([4, 0, 2])].table("rows").sort_values("word")

    assert rows["word"].tolist() == ["a", "b", "c"]
    assert rows["item"].tolist() == [0, 1, 2]


def test_a_part_that_has_lost_a_file_is_not_done(tmp_path):
    store = Store(str(tmp_path))
    store.remove_file(f"{write_part(store, [1]).folder}/values/c/0/0")
    assert Ledger(store, "stage", {}).look_up(np.uint64([1])).items["part"].item() == -1


def test_a_foreign_folder_and_a_newer_format_are_refused(tmp_path):
    store = Store(str(tmp_path))
    (tmp_path / "work").mkdir()
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(StoreError, match="not a dcoda store"):
        store.attributes()
    store.put_json("zarr.json", {"attributes": {"dcoda_format": 99, "dcoda_version": "9.0"}})
    with pytest.raises(StoreError, match=r"format 99, from dcoda 9\.0"):
        store.attributes()


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 5)), max_size=12), st.integers(0, 20), st.integers(0, 5))
def test_a_span_is_keyed_by_exactly_the_intervals_that_touch_it(intervals, start, length):
    starts, lengths = np.array(intervals, int).reshape(-1, 2).T
    values = keys.of_rows(np.arange(len(starts)))
    touching = (starts <= start + length) & (starts + lengths >= start)
    found = keys.sum_overlapping(values, starts, starts + lengths, np.array([start]), np.array([start + length]))
    assert found[0] == values[touching].sum()


@given(st.lists(st.lists(st.integers(0, 999), max_size=9), max_size=5))
def test_rows_are_sorted_even_when_they_do_not_fit_in_memory(batches):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sorting, "ROWS_IN_MEMORY", 10)
        frames = sorting.sorted_frames((pd.DataFrame({"a": batch}, dtype=int) for batch in batches), ["a"], 1000)
        assert [value for frame in frames for value in frame["a"]] == sorted(
            value for batch in batches for value in batch
        )


@given(st.integers(0, 20), st.integers(1, 9), st.integers(1, 7))
def test_zarr_reads_the_shards_that_dcoda_writes(row_count, width, rows_per_chunk):
    values = np.random.default_rng(0).normal(size=(row_count, width)).astype(np.float32)
    files = shards.as_files(values, rows_per_chunk, ("row", "column"))
    store = zarr.storage.MemoryStore({name: cpu.Buffer.from_bytes(content) for name, content in files.items()})
    np.testing.assert_array_equal(zarr.open_array(store)[:], values)


KEYS = st.lists(st.integers(0, 600), max_size=30)


@given(KEYS, KEYS, st.integers(1, 40))
def test_a_key_is_found_where_it_first_occurs(wanted, known, keys_per_index):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(keys, "_KEYS_PER_INDEX", keys_per_index)
        found = keys.positions(np.array(wanted, np.uint64), np.array(known, np.uint64))
    assert found.tolist() == [known.index(key) if key in known else -1 for key in wanted]


@given(st.lists(st.none() | st.text("abé", max_size=3), max_size=9))
def test_text_has_the_same_keys_however_it_is_held(texts):
    expected = keys.of_rows(np.array(texts, object))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(keys, "_ROWS_AT_ONCE", 2)
        assert keys.of_rows(pd.Series(texts, dtype=str)).tolist() == expected.tolist()


def test_a_ledger_that_has_let_go_of_its_records_reads_them_again(tmp_path):
    store = Store(str(tmp_path))
    write_part(store, [1, 2])
    ledger = Ledger(store, "stage", {})
    ledger.release()
    assert ledger.missing(np.uint64([3, 2])).tolist() == [0]
    assert ledger.others(np.uint64([3, 2])).keys.tolist() == [1]


@pytest.mark.parametrize(("start", "end"), [(None, None), (3, None), (None, 4), (2, 7), (-4, None), (8, 99), (-99, 2)])
def test_a_range_of_a_file_is_the_slice_of_its_bytes(tmp_path, start, end):
    store = Store(str(tmp_path))
    store.put("file", b"0123456789")
    assert store.get("file", start, end) == b"0123456789"[start:end]
