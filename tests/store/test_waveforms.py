import numcodecs
import numpy as np
import pandas as pd
import pytest
import zarr
from hypothesis import given, strategies as st

from dcoda import Study
from dcoda.io.simulated_archive import as_miniseed
from dcoda.stages.repeats import prepare
from dcoda.store import blosc, counts, shards, waveforms
from dcoda.store.ledger import Completed
from dcoda.store.parts import PartWriter, Provenance
from dcoda.store.root import Store
from tests.studies import run

FORMER_CODEC = numcodecs.Blosc("lz4", 5, numcodecs.Blosc.BITSHUFFLE)
NOISE = np.random.default_rng(0).normal(0, 300, 50_000)
COUNTS = np.rint(NOISE).astype(np.int32)
IN_GAP = np.arange(len(NOISE)) // 1000 == 7
KINDS = {
    "counts": COUNTS,
    "short": COUNTS[:1],
    "counts as floats": COUNTS.astype(np.float32),
    "large counts": COUNTS + (2**30 + 1),
    "large counts with a gap": np.where(IN_GAP, np.nan, COUNTS - (2**30 + 1)),
    "clipped counts": np.where(IN_GAP, np.iinfo(np.int32).min, COUNTS).astype(np.int32),
    "64 bits": COUNTS.astype(np.int64) + 2**40,
    "floats": (1e-9 * NOISE).astype(np.float32),
    "floats with a gap": np.where(IN_GAP, np.nan, NOISE).astype(np.float32),
}


def stored(folder, arrays, first_item=0):
    """A commit with a record for each array."""
    part = PartWriter(Store(str(folder)), waveforms.STAGE)
    items = pd.DataFrame({"item": np.arange(first_item, first_item + len(arrays), dtype=np.uint64)})
    header = {"channel": "XX.A..HHZ", "sampling_rate": 100.0, "azimuth": np.nan, "dip": np.nan, "sensor": ""}
    traces = items.assign(start=pd.Timestamp("2021-03-01").as_unit("ns"), **header)
    waveforms.write(part, traces, [counts.for_storage(samples) for samples in arrays])
    return part.commit(items, Provenance("run", ["build"], {}, 0))


def read(done):
    found = {row: segment.samples for row, segment, _ in waveforms.read_segments(done)}
    return [found[row] for row in range(len(done))]


@given(st.integers(0, 32), st.sampled_from([1, 31, 256, 1024, 32_768]), st.integers(-(2**30), 2**30))
def test_blosc_and_dcoda_read_each_others_chunks(bits, count, level):
    values = (level + np.random.default_rng(bits).integers(0, 2**bits, count)).astype(np.int32)
    assert FORMER_CODEC.decode(blosc.encode(values)) == values.tobytes()
    for chunk in (blosc.encode(values), FORMER_CODEC.encode(values)):
        decoded = np.empty_like(values)
        blosc.decode(chunk, decoded)
        np.testing.assert_array_equal(decoded, values)


@given(st.sampled_from([256, 2304, 32_768]), st.data())
def test_a_range_of_a_chunk_is_decoded_alone(count, data):
    first = data.draw(st.integers(0, count - 1))
    stop = data.draw(st.integers(first + 1, count))
    decoded = np.zeros(count, np.int32)
    blosc.decode(blosc.encode(COUNTS[:count]), decoded, first, stop)
    np.testing.assert_array_equal(decoded[first:stop], COUNTS[first:stop])


@given(st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=4), st.data())
def test_any_mixture_of_samples_comes_back_exactly(tmp_path_factory, kinds, data):
    commit = stored(tmp_path_factory.mktemp("store"), [KINDS[kind] for kind in kinds])
    rows = data.draw(st.lists(st.integers(0, len(kinds) - 1), min_size=1, max_size=4))
    for row, samples in zip(rows, read(Completed.of([commit])[np.array(rows)]), strict=True):
        np.testing.assert_array_equal(samples.astype(float), KINDS[kinds[row]].astype(float))


@pytest.mark.parametrize("kinds", [["large counts with a gap"], ["floats with a gap", "counts"], list(KINDS)])
def test_the_recipe_in_the_docs_gives_the_samples(tmp_path, kinds):
    folder = tmp_path / stored(tmp_path, [KINDS[kind] for kind in kinds]).part.folder
    array = zarr.open_array(folder / "samples")
    for kind, (_, trace) in zip(kinds, pd.read_parquet(folder / "traces-0.parquet").iterrows(), strict=True):
        samples = array[:].ravel()[trace["offset"] : trace["offset"] + trace["count"]]
        samples = np.where(samples == array.fill_value, np.nan, samples)
        np.testing.assert_array_equal(samples, KINDS[kind].astype(float))


def test_counts_take_less_room_than_as_float32(tmp_path):
    values = np.resize(COUNTS, shards.CHUNK)
    size = stored(tmp_path, [values]).sizes["samples/c/0/0"]
    assert size < 0.9 * len(FORMER_CODEC.encode(values.astype(np.float32)))


def test_parts_of_float32_are_read_and_merged_with_parts_of_counts(tmp_path, monkeypatch):
    gappy = np.where(IN_GAP, np.nan, COUNTS)
    with monkeypatch.context() as former:
        former.setattr(counts, "for_storage", np.float32)
        former.setattr(blosc, "encode", FORMER_CODEC.encode)
        old = stored(tmp_path, [gappy])
    both = Completed.of([old, stored(tmp_path, [KINDS["large counts"]], first_item=1)])
    part = PartWriter(Store(str(tmp_path)), waveforms.STAGE)
    waveforms.copy(both, part)
    merged = Completed.of([part.commit(both.items[["item"]], old.provenance)])
    assert zarr.open_array(tmp_path / part.folder / "samples").dtype == np.int32
    for first, second in (read(both), read(merged)):
        np.testing.assert_array_equal(first, gappy)
        np.testing.assert_array_equal(second, KINDS["large counts"])


@pytest.mark.slow
def test_on_s3_prepare_makes_one_read_of_a_part_for_a_block(s3, tmp_path, monkeypatch):
    stations = [f"XX.S{number}" for number in range(12)]
    times = pd.date_range("2021-03-01", periods=40, freq="h")
    pd.DataFrame({"time": times}).to_csv(tmp_path / "events.csv", index=False)
    (tmp_path / "archive").mkdir()
    for time in times:
        start = (time - pd.Timedelta(seconds=15)).value
        channels = [f"{station}..HH{letter}" for station in stations for letter in "ZNE"]
        content = b"".join(as_miniseed(channel, start, 100, NOISE[:7000]) for channel in channels)
        (tmp_path / "archive" / f"{time:%j%H}.mseed").write_bytes(content)
    inputs = {"catalog": tmp_path / "events.csv", "waveforms": tmp_path / "archive"}
    study = Study(store=f"{s3.bucket()}/study.zarr", inputs=inputs, windows={"before": 10, "after": 50})
    run(study, until="ingest")

    block_count = 4
    monkeypatch.setattr(prepare, "RECORDS_PER_BLOCK", len(stations) * len(times) // block_count)
    monkeypatch.setattr(prepare, "EVENTS_PER_BLOCK", len(times) // block_count)
    s3.control()
    run(study, until="prepare")
    reads = [key for key in s3.control()["read"] if "/work/ingest/" in key and "/samples/" in key]
    assert len(reads) == block_count + 2  # the array's metadata and the shard's index are read once
