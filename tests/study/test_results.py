"""Results as pandas, xarray, Dask and ObsPy users take them."""

import pickle
import shutil

import dask.array
import dask.dataframe
import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, strategies as st

from dcoda import DcodaError
from dcoda.cli import main
from dcoda.signal import resampling
from dcoda.store import receipts, table_writing, tables
from dcoda.store.schema import TABLES
from tests.studies import SMALL, run, study_of, write_study

TWO_BANDS = {"bands": [[2, 5], [5, 10]]}


@pytest.mark.parametrize("name", ["series", "records", "skipped"])
def test_a_table_is_what_plain_xarray_reads(finished, name):
    frame = finished.table(name)
    plain = xr.open_datatree(finished.store, engine="zarr")[name]
    assert list(frame) == list(TABLES[name].columns)
    for column in frame:
        np.testing.assert_array_equal(frame[column], plain[column].to_numpy().astype(frame[column].to_numpy().dtype))


@pytest.mark.parametrize("name", ["measurements", "skipped"])
def test_a_lazy_table_computes_to_the_same(finished, monkeypatch, name):
    expected = finished.table(name)
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 100)
    lazy = finished.table(name, lazy=True)
    assert isinstance(lazy, dask.dataframe.DataFrame)
    assert lazy.npartitions == len(expected) // 100 + 1
    pd.testing.assert_frame_equal(lazy.compute(scheduler="synchronous"), expected)


@pytest.mark.parametrize(
    ("name", "message"), [("serie", "is not a table"), ("locations", r"needs \[relocate\]"), ("dvv_images", "a grid")]
)
def test_a_table_that_is_not_there_says_why(finished, name, message):
    with pytest.raises(DcodaError, match=message):
        finished.table(name)


def test_the_curves_are_the_station_series_with_labels(archive, own_store):
    late_start = {"periods": [{"station": "XX.S02", "end": "2019-06-01"}]}
    study = run(study_of(archive, own_store, measure=TWO_BANDS, exclude=late_start))
    curves = study.dvv()
    rows = study.table("station_series")

    assert curves["dvv"].dims == ("station", "band", "time")
    assert curves["band"].values.tolist() == ["2-5 Hz", "5-10 Hz"]
    assert curves["dvv"].count() == rows["dvv"].count()
    assert curves["dvv"].sel(station="XX.S02", time=slice(None, "2019")).isnull().any()
    for row in rows.dropna(subset="dvv").itertuples():
        point = curves.sel(station=row.station, band=f"{row.band_low:g}-{row.band_high:g} Hz")
        point = point.swap_dims(time="start").sel(start=row.start)
        assert (point["dvv"], point["dvv_error"], point["mean_time"]) == (row.dvv, row.dvv_error, row.time)
        assert row.start <= point["time"] < row.end
    assert len(curves["dvv"].sel(band="2-5 Hz").plot.line(x="time")) == 4


def test_a_study_without_curves_has_an_empty_dataset(archive, own_store):
    curves = run(study_of(archive, own_store, similarity={"min_cc": 1})).dvv()
    assert dict(curves.sizes) == {"station": 0, "band": 0, "time": 0}


def recorded(archive, station, event):
    origin = obspy.UTCDateTime(ns=SMALL.events.set_index("event_id")["time"][event].value)
    stream = obspy.read(str(archive / f"archive/*/XX/{station[3:]}/*/*")).slice(origin - 20, origin + 60)
    return stream.merge(-1), origin


@pytest.mark.parametrize(("station", "event", "count"), [("XX.S02", "ev00019", 3), ("XX.S04", "ev00008", 6)])
def test_a_stream_has_the_samples_and_times_of_the_files(archive, finished, station, event, count):
    stream = finished.stream(event, station)
    original, _ = recorded(archive, station, event)
    assert len(stream) == count  # XX.S04 has a gap in this event
    for trace in stream:
        (expected,) = original.select(id=trace.id).slice(trace.stats.starttime, trace.stats.endtime)
        assert abs(trace.stats.starttime - expected.stats.starttime) < 1e-6
        assert trace.stats.sampling_rate == expected.stats.sampling_rate
        np.testing.assert_array_equal(trace.data, expected.data)
    assert {trace.stats.station for trace in finished.stream(event)} == {"S01", "S02", "S03", "S04"}


def test_waveforms_are_lazy_labelled_and_need_no_archive(own_archive, own_store):
    shutil.rmtree(own_archive / "archive")
    study = study_of(own_archive, own_store)
    members = study.table("families").groupby("family")["event_id"].agg(list)

    everything = study.waveforms()
    family = study.waveforms(family=members.index[0], station="XX.S01")

    assert isinstance(everything.data, dask.array.Array)
    assert everything.dims == ("event", "station", "component", "lapse_time")
    assert everything.shape[:3] == (19, 4, 3)
    assert family["event"].values.tolist() == members.iloc[0]
    assert family["component"].values.tolist() == ["Z", "N", "E"]
    assert family.notnull().mean() > 0.98


@pytest.mark.parametrize("station", ["XX.S01", "XX.S02"])
def test_unfiltered_waveforms_lie_at_their_true_lapse_times(archive, finished, station):
    """XX.S02 records its last events at 80 Hz. The expected values are ObsPy's interpolation of the files."""
    found = finished.waveforms(station=station).sel(event="ev00019", component="N", lapse_time=slice(0, 30)).squeeze()
    stream, origin = recorded(archive, station, "ev00019")
    trace = stream.select(component="N")[0]
    start = origin + found["lapse_time"].item(0)
    trace.interpolate(100, "lanczos", a=40, starttime=start, npts=found.size)
    assert np.abs(found - trace.data).max() < 0.01 * np.abs(trace.data).max()


def test_filtered_waveforms_are_those_of_a_zero_phase_butterworth_filter(archive, finished):
    found = finished.waveforms(station="XX.S01", band=(2, 5)).sel(event="ev00002", component="Z").squeeze()
    found = found.sel(lapse_time=slice(0, 30))
    stream, origin = recorded(archive, "XX.S01", "ev00002")
    trace = stream.select(component="Z")[0].filter("bandpass", freqmin=2, freqmax=5, corners=4, zerophase=True)
    trace.interpolate(20, "lanczos", a=40, starttime=origin + found["lapse_time"].item(0), npts=found.size)
    assert np.abs(found - trace.data).max() < 0.01 * np.abs(trace.data).max()
    assert finished.waveforms(station="XX.S01", band="2-5 Hz").attrs["sampling_rate"] == 20


@given(st.floats(0.01, 0.35), st.floats(-0.2, 0.2), st.sampled_from([100, 125]))
def test_interpolation_keeps_a_sinusoid_its_level_and_its_gap(cycles_per_sample, offset, new_rate):
    def signal(time):
        return 5000 + np.sin(2 * np.pi * 100 * cycles_per_sample * time)

    samples = signal(np.arange(400) / 100)
    samples[200:220] = np.nan
    time = offset + np.arange(380) / new_rate
    found = resampling.interpolate(samples, rate=100, new_rate=new_rate, offset=offset, count=380)

    well_inside = ((time > 0.12) & (time < 1.87)) | ((time > 2.32) & (time < 3.87))
    np.testing.assert_allclose(found[well_inside], signal(time[well_inside]), atol=5e-3, rtol=0)
    assert np.isnan(found[(time < -1e-6) | ((time > 1.991) & (time < 2.199))]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: study.stream("ev99"), "no event_id 'ev99'.*ev00001"),
        (lambda study: study.stream("ev00001", "S01"), "no station 'S01'.*XX.S01"),
        (lambda study: study.waveforms(family="nobody"), "no family 'nobody'"),
        (lambda study: study.waveforms(band=(20, 80)), "Nyquist"),
    ],
)
def test_a_wrong_name_is_answered_with_right_ones(finished, call, message):
    with pytest.raises(DcodaError, match=message):
        call(finished)


@pytest.fixture(params=["small tables", "large tables"])
def table_size(request, monkeypatch):
    if request.param == "large tables":
        monkeypatch.setattr(receipts, "SMALL_TABLE", 0)
    return request.param


def test_results_in_hand_never_change(archive, own_store, finished, table_size):
    study = study_of(archive, own_store)
    held = study.run(workers=0, progress=False)
    sent = pickle.loads(pickle.dumps(study.results()))
    lazy = study.table("series", lazy=True)

    for band in ([2, 6], [4, 10]):
        later = study_of(archive, own_store, measure={"bands": [band]}).run(workers=0, progress=False)
    expected = finished.table("series")

    assert not np.allclose(later["series"]["dvv"], expected["dvv"])
    np.testing.assert_array_equal(held["series"]["dvv"], expected["dvv"])
    np.testing.assert_array_equal(sent["series"]["dvv"], expected["dvv"])
    pd.testing.assert_frame_equal(lazy.compute(scheduler="synchronous"), expected)


def test_after_cleaning_held_results_are_the_same_or_an_error(archive, own_store, finished, tmp_path, table_size):
    held = study_of(archive, own_store).results()
    other = run(study_of(archive, own_store, measure={"bands": [[2, 6]]}))
    assert main(["clean", str(write_study(other, tmp_path / "study.toml"))]) == 0
    if table_size == "small tables":
        np.testing.assert_array_equal(held["series"]["dvv"], finished.table("series")["dvv"])
    else:
        with pytest.raises(DcodaError, match="no longer in"):
            held["series"]["dvv"].load()


def test_results_of_other_settings_come_with_a_warning(archive, own_store):
    with pytest.warns(UserWarning, match="made with another signal.band"):
        study_of(archive, own_store, signal={"band": [2, 8]}).table("series")


@pytest.mark.parametrize("dtype", [object, "str", "category"])
def test_missing_text_is_written_as_empty(own_store, dtype):
    store = tables.Store(str(own_store))
    rows = pd.DataFrame({name: ["a", None, "z"] for name in TABLES["skipped"].columns}, dtype=dtype)
    table_writing.write_table(store, "skipped", 1, TABLES["skipped"], [rows])
    written = xr.open_dataset(own_store / "skipped", engine="zarr", consolidated=False)
    assert written["reason"].values.tolist() == ["a", "", "z"]
