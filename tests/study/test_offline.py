"""Stored records outlive their files."""

import shutil

import numpy as np
import obspy
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import dcoda
from dcoda.cli import main
from dcoda.io.archive.template import Templated
from dcoda.io.simulated_archive import sds_path, write_catalog
from dcoda.stages.records import surviving
from dcoda.stages.records.ingest import Ingest
from tests.sac_files import write_sac_folder
from tests.studies import SMALL, assert_same_results, release, run, study_of, summary, work_of, write_study

pytestmark = pytest.mark.slow

FROM_THE_STORE = "records come from the store"


def remove(folder, pattern):
    for path in list(folder.glob(pattern)):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def waveform_bytes(store):
    return sum(path.stat().st_size for path in store.glob("work/ingest/*/samples/c/0/0"))


def clean(study, tmp_path, *flags):
    assert main(["clean", str(write_study(study, tmp_path / "study.toml")), *flags]) == 0


@pytest.mark.parametrize(
    "pattern",
    [
        "archive/2019",
        "archive/*/XX/S03",
        "archive/*/XX/S01/HHE.D",
        "archive/*",  # a mount point with nothing mounted
        "archive",
    ],
)
def test_what_is_offline_comes_from_the_store_and_survives_cleaning(
    own_archive, own_store, finished, tmp_path, pattern
):
    remove(own_archive, pattern)
    study = study_of(own_archive, own_store)

    assert set(work_of(study)) <= {"ingest"}
    assert FROM_THE_STORE in summary(study)
    assert_same_results(study, finished)

    clean(study, tmp_path, "--waveforms")
    rerun = run(study_of(own_archive, own_store, measure={"min_snr": 3}))
    assert len(rerun.table("measurements")) == len(finished.table("measurements"))


def test_the_day_after_midnight_is_offline(own_archive, own_store, finished):
    origin = SMALL.events["origin"][SMALL.events["origin"].dt.strftime("%H:%M") == "23:59"].item()
    remove(own_archive, f"archive/*/*/*/*/*.{origin + pd.Timedelta('1D'):%Y.%j}")
    assert_same_results(run(study_of(own_archive, own_store)), finished)


@pytest.mark.parametrize("content", [b"", b"the disk failed"])
def test_a_file_that_has_been_ruined(own_archive, own_store, finished, content):
    next(own_archive.glob("archive/*/XX/S01/HHZ.D/*")).write_bytes(content)
    assert_same_results(run(study_of(own_archive, own_store)), finished)


def test_a_corrected_file_is_taken_and_it_is_that_version_which_survives(own_archive, own_store):
    for path in own_archive.glob("archive/2018/XX/S01/HHZ.D/*"):
        stream = obspy.read(path)
        for trace in stream:
            trace.data *= 2
        stream.write(path, "MSEED")
    study = study_of(own_archive, own_store)
    corrected = run(study).stream("ev00001", "XX.S01").select(component="Z")[0].data
    assert FROM_THE_STORE not in summary(study)
    assert (corrected % 2 == 0).all()

    remove(own_archive, "archive")
    np.testing.assert_array_equal(run(study).stream("ev00001", "XX.S01").select(component="Z")[0].data, corrected)


@pytest.mark.parametrize(
    "sections", [{"signal": {"band": [2, 8]}}, {"windows": {"before": 6, "after": 25}}, {"inputs": {"stations": None}}]
)
def test_other_settings_from_the_store_alone_equal_those_from_the_archive(archive, own_archive, tmp_path, sections):
    inputs = sections.get("inputs", {})
    run(study_of(own_archive, tmp_path / "s.zarr", inputs=inputs), until="ingest")
    remove(own_archive, "archive")
    study = study_of(own_archive, tmp_path / "s.zarr", **sections)
    study.graph("image").compute(scheduler="synchronous")
    assert_same_results(study, run(study_of(archive, tmp_path / "fresh.zarr", **sections)))


@pytest.mark.parametrize("correction", ["clock", "polarity"])
def test_a_corrected_file_is_taken_even_if_it_has_fewer_samples(own_archive, own_store, correction):
    study = study_of(own_archive, own_store)
    (stored,) = run(study).stream("ev00001", "XX.S01").select(component="Z")
    corrected = stored.copy()
    if correction == "clock":
        corrected.stats.starttime -= 0.5
    else:
        corrected.data = -corrected.data[:-20]
    corrected.write(own_archive / "archive" / sds_path(stored.id, stored.stats.starttime.ns), "MSEED")

    (found,) = run(study).stream("ev00001", "XX.S01").select(component="Z")

    np.testing.assert_array_equal(found.data, corrected.data[-len(found) :])
    assert abs(found.stats.endtime - corrected.stats.endtime) < 1e-5
    assert FROM_THE_STORE not in summary(study)


def test_an_offline_component_is_not_traded_for_longer_windows(own_archive, finished, tmp_path):
    run(study_of(own_archive, tmp_path / "s.zarr", windows={"after": 15}), until="ingest")
    remove(own_archive, "archive/*/*/*/?HZ.D")
    study = run(study_of(own_archive, tmp_path / "s.zarr"))
    assert_same_results(study, finished, ["families"])
    assert "76 of them do not fill their windows" in summary(study)


def test_channels_may_be_narrowed_and_widened_again_without_the_archive(archive, own_archive, own_store, finished):
    vertical = {"channels": ["??Z"]}
    run(study_of(own_archive, own_store, inputs=vertical))
    remove(own_archive, "archive")
    assert_same_results(run(study_of(own_archive, own_store)), finished)

    north = run(study_of(own_archive, own_store, inputs={"channels": ["??[ZN]"]})).table("measurements")
    assert set(north["component"]) == {"Z", "N"}
    assert len(north) == 2 * len(finished.table("measurements")) // 3


def test_sac_studies_that_share_a_store_keep_their_own_events(archive, finished, tmp_path):
    write_sac_folder(archive, finished, tmp_path / "early/sac")
    (tmp_path / "late/sac").mkdir(parents=True)
    for folder in tmp_path.glob("early/sac/ev0001*"):
        folder.rename(tmp_path / "late/sac" / folder.name)
    early, late = (
        dcoda.Study(store=tmp_path / "s.zarr", inputs={"waveforms": tmp_path / name / "sac"})
        for name in ("early", "late")
    )
    run(early, until="ingest")
    with pytest.raises(dcoda.DcodaError, match="another catalog"):
        late.table("events")
    run(late, until="ingest")
    remove(tmp_path, "early")
    assert run(early, until="ingest").table("events")["event_id"].tolist() == [f"ev0000{n}" for n in range(1, 10)]


def test_longer_windows_than_were_stored_are_said_to_be_short(own_archive, own_store):
    remove(own_archive, "archive")
    study = run(study_of(own_archive, own_store, windows={"after": 60}))
    assert "76 of them do not fill their windows" in summary(study)


def test_a_correction_to_ingest_does_not_lose_what_cannot_be_read_again(own_archive, own_store, finished, monkeypatch):
    remove(own_archive, "archive")
    release(monkeypatch, corrected=Ingest)
    assert_same_results(run(study_of(own_archive, own_store)), finished)


def test_an_archive_that_cannot_be_listed_is_tried_again(archive, own_store, finished, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    study = study_of(archive, own_store)
    monkeypatch.setattr(Templated, "list_files", refuse)
    assert main(["run", str(write_study(study, tmp_path / "study.toml")), "--workers", "0"]) == 6
    assert "Permission denied" in summary(study)
    assert_same_results(study, finished)


def test_check_and_the_report_need_no_archive(own_archive, own_store, tmp_path, capsys):
    remove(own_archive, "archive")
    study = run(study_of(own_archive, own_store))
    assert main(["check", str(write_study(study, tmp_path / "study.toml"))]) == 0
    assert "stored records alone" in capsys.readouterr().out
    assert FROM_THE_STORE in dcoda.write_report(study, tmp_path / "report", families=0).read_text()


@pytest.mark.parametrize("pattern", ["sac/ev0000*", "sac"])
def test_events_that_only_sac_headers_name_outlive_their_files(archive, finished, tmp_path, pattern):
    write_sac_folder(archive, finished, tmp_path / "sac")
    study = dcoda.Study(store=tmp_path / "s.zarr", inputs={"waveforms": tmp_path / "sac"})
    before = study.run(workers=0, progress=False)
    remove(tmp_path, pattern)
    after = study.run(workers=0, progress=False)
    for name in ("events", "stations", "series"):
        assert after[name].equals(before[name])


def test_clean_frees_superseded_waveforms_only_while_the_archive_has_them(own_archive, tmp_path, capsys):
    store = tmp_path / "s.zarr"
    run(study_of(own_archive, store), until="ingest")
    long_records = waveform_bytes(store)
    study = run(study_of(own_archive, store, windows={"after": 20}), until="ingest")
    both = waveform_bytes(store)

    (own_archive / "archive/2019").rename(tmp_path / "offline")
    clean(study, tmp_path)
    assert waveform_bytes(store) == both
    assert "--waveforms" in capsys.readouterr().err

    (tmp_path / "offline").rename(own_archive / "archive/2019")
    clean(study, tmp_path)
    assert waveform_bytes(store) == both - long_records


def test_the_waveforms_of_other_events_go_only_with_the_flag(own_archive, tmp_path):
    store = tmp_path / "s.zarr"
    study = study_of(own_archive, store)
    write_catalog(SMALL.events[:10], own_archive / "events.csv")
    run(study, until="ingest")
    first_events = waveform_bytes(store)
    write_catalog(SMALL.events[10:], own_archive / "events.csv")
    run(study, until="ingest")
    both = waveform_bytes(store)

    clean(study, tmp_path)
    assert waveform_bytes(store) == both
    clean(study, tmp_path, "--waveforms")
    assert waveform_bytes(store) == both - first_events


SPANS = st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 50), st.integers(1, 20)), max_size=10)


@given(SPANS, SPANS)
def test_windows_and_records_are_matched_as_by_trying_every_pair(windows, records):
    def table(spans):
        rows = [(station, start, start + length) for station, start, length in spans]
        return pd.DataFrame(rows, columns=["station", "start", "end"]).astype({"start": int, "end": int})

    expected = {
        (i, j)
        for i, (station, start, length) in enumerate(windows)
        for j, (other, begin, size) in enumerate(records)
        if station == other and min(start + length, begin + size) - max(start, begin) >= min(length, size) / 2
    }
    found = surviving.overlapping(table(windows), table(records))
    assert set(found.itertuples(index=False, name=None)) == expected


def test_an_orientation_that_can_no_longer_be_applied_is_reported(own_archive, own_store):
    header = "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|StartTime|EndTime"
    rows = [
        f"{site.station.replace('.', '|')}||HHN|{site.latitude:.5f}|{site.longitude:.5f}|0|0|10|0|2000-01-01T00:00:00|"
        for site in SMALL.stations.itertuples()
    ]
    (own_archive / "stations.txt").write_text("\n".join([header, *rows]))
    remove(own_archive, "archive")
    study = run(study_of(own_archive, own_store), until="ingest")
    assert "traces keep an orientation or a sensor that has changed since" in summary(study)
