"""The formats of location programs, bare lists of times, and what is left to ObsPy."""

import contextlib
import io
from importlib.resources import files

import numpy as np
import obspy
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from dcoda.errors import InputError
from dcoda.io.catalog import parse_catalog, read_catalog
from tests.io.catalog_writers import EVENTS, WRITERS

PLACE = ["latitude", "longitude", "depth", "magnitude"]


def parse(content, **options):
    return parse_catalog(io.BytesIO(content.encode() if isinstance(content, str) else content), "events.dat", **options)


def picks_by_time(catalog):
    origins = catalog.events.set_index("event_id")["time"]
    return {
        (origins[p.event_id].value, p.station.split(".")[1], p.phase): p.time.value for p in catalog.picks.itertuples()
    }


@pytest.mark.parametrize(("name", "station", "second"), [("Nordic", ".STA", 61.5), ("Hypoinverse", "XX.STA", 61.5)])
def test_a_pick_past_its_minute_and_past_midnight(name, station, second):
    picks = parse(WRITERS[name](EVENTS)).picks
    assert picks.iloc[1].tolist() == ["122842", station, "P", pd.Timestamp("1988-03-01T00:00:01.5")]


@pytest.mark.parametrize("name", ["Nordic", "Hypoinverse", "hypoDD events", "hypoDD phases"])
def test_a_damaged_origin_is_never_dropped(name):
    with pytest.raises(InputError, match="line"):
        parse(WRITERS[name](EVENTS).replace("1988", "19x8", 1))


@pytest.mark.parametrize(
    "text",
    [
        "2019-07-06T03:17:13.5Z\n2019-07-16 00:00:00\n",
        "My events\n\n20190706T031713.5\r\n# next\n20190716 000000",
        "06.07.2019;03:17:13,5\n16.07.2019;00:00:00\n",
        "2019-07-06T12:17:13.5+09:00\nJuly 16, 2019 12:00 AM\n",
    ],
)
def test_a_list_of_times(text):
    catalog = parse(text)
    assert catalog.format == "list of times" and catalog.events["event_id"].tolist() == [
        "20190706T031713.5",
        "20190716T000000",
    ]
    with pytest.raises(InputError, match="line"):
        parse(text + "\nyesterday")


@given(st.text("0129-:. TZ,\n/", max_size=60))
def test_any_list_gives_a_result_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert parse("2019-07-06T03:17:13\n" + text).events["time"].notna().all()


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("ndk/tests/data/multiple_events.ndk", "NDK"),
        ("nlloc/tests/data/nlloc.hyp", "NLLOC_HYP"),
        ("cmtsolution/tests/data/MULTIPLE_EVENTS", "CMTSOLUTION"),
    ],
)
def test_formats_left_to_obspy(path, name):
    path = files("obspy") / "io" / path
    catalog, expected = parse(path.read_text().encode("utf-16")), obspy.read_events(path, name)
    origins = [event.preferred_origin() or event.origins[0] for event in expected]
    assert [(e.time.value, e.latitude, e.depth) for e in catalog.events.itertuples()] == [
        (o.time.ns, o.latitude, o.depth) for o in origins
    ]
    assert len(catalog.picks) == sum(len(event.picks) for event in expected)
    assert parse(path.read_bytes()).events["event_id"].equals(catalog.events["event_id"])


def test_an_event_that_obspy_would_skip_is_refused():
    with pytest.raises(InputError, match="only part"):
        parse((files("obspy") / "io/ndk/tests/data/faulty_multiple_events.ndk").read_bytes())


@pytest.mark.parametrize(
    ("pattern", "counts", "columns"),
    [
        ("formats/growclust/evlist.txt", [1616], (14, 7, 8, 9, 10, 6)),
        ("formats/growclust/out.growclust_cat", [1616], (7, 8, 9, 10, 11, 6)),
        ("formats/hypodd/*/hypoDD.*loc", [16, 16, 308], (1, 2, 3, 4, 17, 16)),
        ("ncal-repeaters/published.reloc", [4], (1, 2, 3, 4, 17, 16)),
        ("formats/hypodd/*/event.dat", [16, 308], (10, 3, 4, 5, 6, 2)),
    ],
)
def test_real_lists_against_their_columns(real_data, pattern, counts, columns):
    for path, count in zip(sorted(real_data.glob(pattern)), counts, strict=True):
        events, (ids, *place, second) = (
            parse(path.read_bytes()).events,
            np.loadtxt(path, usecols=np.subtract(columns, 1)).T,
        )
        assert len(events) == count and events["event_id"].astype(int).tolist() == ids.tolist()
        np.testing.assert_allclose(events[PLACE], np.transpose(place) * [1, 1, 1000, 1])
        second = second % 10_000 / 100 if path.name == "event.dat" else second
        np.testing.assert_allclose(events["time"].dt.second + events["time"].dt.microsecond / 1e6, second % 60)


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("formats/hypodd/example1/El16.pha", "HYPODDPHA"),
        ("formats/hypodd/example2/Calaveras.pha", "HYPODDPHA"),
        ("formats/obspy/example.pha", "HYPODDPHA"),
        ("formats/obspy/03-0345-23L.S202101", "NORDIC"),
        ("alpine-fault/select.out", "NORDIC"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_real_picks_agree_with_obspy(real_data, path, name):
    catalog, expected = parse((real_data / path).read_bytes()), {}
    for row, event in zip(catalog.events.itertuples(), obspy.read_events(real_data / path, name), strict=True):
        origin = event.origins[0]
        assert row.time.value == origin.time.ns and row[3:6] == pytest.approx(
            (origin.latitude, origin.longitude, origin.depth)
        )
        unused = {arrival.pick_id for arrival in origin.arrivals if arrival.time_weight == 0 and name != "NORDIC"}
        for pick in sorted(event.picks, key=lambda pick: pick.time, reverse=True):
            weight = pick.get("extra", {}).get("nordic_pick_weight", {}).get("value")
            if pick.phase_hint.startswith(("P", "S")) and pick.resource_id not in unused and weight != "4":
                expected[origin.time.ns, pick.waveform_id.station_code, pick.phase_hint[0]] = pick.time.ns
    assert picks_by_time(catalog) == expected


def test_a_seisan_database_gives_what_its_compact_file_gives(real_data):
    folder, file = (read_catalog(real_data / "alpine-fault" / name).sortby("event") for name in ("REA", "select.out"))
    assert folder.sizes == {"event": 50, "pick": file.sizes["pick"]} and folder[["time", *PLACE]].equals(
        file[["time", *PLACE]]
    )


def test_real_hypoinverse_files_against_their_conversions(real_data):
    old, converted = (
        parse((real_data / f"formats/hypodd/example1/El16.{kind}").read_bytes()) for kind in ("arc", "pha")
    )
    assert old.events[["event_id", "time"]].equals(converted.events[["event_id", "time"]])
    np.testing.assert_allclose(old.events[PLACE[:3]], converted.events[PLACE[:3]], atol=6e-5)
    np.testing.assert_allclose(old.events["magnitude"], converted.events["magnitude"], atol=0.051)
    both = old.picks.assign(station="." + old.picks["station"].str.replace(".", "")).merge(converted.picks)
    assert len(both) > 0.98 * len(converted.picks)

    new, zmap = (
        parse((real_data / "ncal-repeaters" / name).read_bytes()) for name in ("phases_hypoinv.txt", "cre.zmap")
    )
    assert new.events["event_id"].equals(zmap.events["event_id"])
    np.testing.assert_allclose(new.events[PLACE[:2]], zmap.events[PLACE[:2]], atol=0.01)
    assert new.picks.iloc[0].tolist() == ["122842", "NC.GAC", "P", pd.Timestamp("1988-08-25T21:48:32.8")]
    assert new.picks.query("station == 'BG.AL2' and phase == 'S'")["time"].iloc[0] == pd.Timestamp(
        "2015-01-30T06:48:45.69"
    )


@pytest.mark.parametrize(
    "pattern", ["formats/growclust/[sv]*", "formats/hypodd/*/[ds]t*", "formats/obspy/*fdsn.txt", "alpine-fault/*.HYP"]
)
def test_real_files_that_are_no_catalog_are_refused(real_data, pattern):
    paths = list(real_data.glob(pattern))
    assert paths
    for path in paths:
        with pytest.raises(InputError, match="format is not recognised"):
            read_catalog(path)
