import io
import subprocess
import sys

import pandas as pd
import pytest

from dcoda.errors import InputError
from dcoda.io.catalog import parse_catalog, read_catalog

START = '<quakeml xmlns="http://quakeml.org/xmlns/quakeml/1.0" xmlns:x="urn:x"><eventParameters>'
END = "</eventParameters></quakeml>"


def document(*parts):
    return f'{START}<event publicID="smi:a/1">{"".join(parts)}</event>{END}'


def parse(text, **options):
    return parse_catalog(io.BytesIO(text.encode()), "events.xml", **options)


def time(second):
    return f"<time><value>2020-01-01T00:00:{second:02}Z</value></time>"


def origin(name, second, extra=""):
    return f'<origin publicID="{name}">{time(second)}{extra}</origin>'


def pick(name, second, hint, network="XX", extra=""):
    stream = f'<waveformID networkCode="{network}" stationCode="A"/>'
    return f'<pick publicID="{name}">{time(second)}{stream}<phaseHint>{hint}</phaseHint>{extra}</pick>'


REJECTED = "<evaluationStatus>rejected</evaluationStatus>"


def test_preferred_origin_and_magnitude():
    magnitudes = [f'<magnitude publicID="m{n}"><mag><value>{n}</value></mag></magnitude>' for n in (1, 2, 3)]
    preferences = "<preferredOriginID> b </preferredOriginID><preferredMagnitudeID>m2</preferredMagnitudeID>"
    event = parse(document(origin("a", 1), origin("b", 2), origin("c", 3), *magnitudes, preferences)).events.iloc[0]
    assert (event["time"].second, event["magnitude"]) == (2, 2)


def test_without_a_preference_the_first_accepted_origin_counts():
    assert parse(document(origin("a", 1, REJECTED), origin("b", 2), origin("c", 3))).events["time"][0].second == 2


def test_a_preference_for_an_absent_origin_is_refused():
    with pytest.raises(InputError, match="prefers the origin 'c'"):
        parse(document(origin("a", 1), origin("b", 2), "<preferredOriginID>c</preferredOriginID>"))


def test_picks(tmp_path):
    arrival = "<arrival><pickID>3</pickID><phase>Sg</phase></arrival>"
    path = tmp_path / "events.xml"
    path.write_text(
        document(
            pick(1, 6, "Pg"),
            pick(2, 5, "Pn"),
            pick(3, 9, "P"),
            pick(4, 2, "P", extra=REJECTED),
            pick(5, 7, "S", network=""),
            *(pick(hint, 3, hint) for hint in ("pP", "PKP", "ScS", "IAML", "")),
            origin("a", 1, arrival),
        )
    )
    catalog = read_catalog(path)
    assert catalog.pick_event.values.tolist() == ["smi:a/1"] * 3
    assert catalog.pick_station.values.tolist() == ["XX.A", "XX.A", ".A"]
    assert catalog.pick_phase.values.tolist() == ["P", "S", "S"]
    assert catalog.pick_time.dt.second.values.tolist() == [5, 9, 7]


def test_no_origin_takes_the_earliest_pick():
    catalog = parse(document(pick(1, 8, "S"), pick(2, 5, "P"), pick(3, 1, "P", extra=REJECTED)))
    assert catalog.events["time"].tolist() == [pd.Timestamp("2020-01-01T00:00:05")]
    with pytest.raises(InputError, match=r"smi:a/1.*no pick"):
        parse(document())


def test_extensions_are_not_read_as_values():
    extra = "<x:depth><x:value>9</x:value></x:depth><depth><value>1<!-- c -->2</value></depth><x:event/>"
    assert parse(document(origin("a", 1, extra))).events["depth"].tolist() == [12]


def test_depths_written_in_km():
    text = document(origin("a", 1, "<depth><value>29</value></depth>"))
    assert parse(text, depth_unit="km").events["depth"][0] == 29_000


@pytest.mark.parametrize("padding", [1, 300_000])
def test_entities_are_refused(tmp_path, padding):
    (tmp_path / "depth").write_text("12")
    doctype = f'<!--{"x" * padding}--><!DOCTYPE quakeml [<!ENTITY e SYSTEM "{(tmp_path / "depth").as_uri()}">]>'
    with pytest.raises(InputError, match="DOCTYPE" if padding == 1 else "not recognised"):
        parse(doctype + document(origin("a", 1, "<depth><value>&e;</value></depth>")))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_large_file_streams(tmp_path):
    """As a tree, these 30 MB take over 300 MB."""
    path = tmp_path / "large.xml"
    body = origin("a", 1) + "<comment><text>x</text></comment>" * 450
    path.write_text(START + "".join(f'<event publicID="{n}">{body}</event>' for n in range(2000)) + END)
    code = f"""
import io, pathlib, re
from dcoda.io.catalog import parse_catalog
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
parse_catalog(io.BytesIO({document(origin("a", 1)).encode()!r}), "small")
before = peak()
print(len(parse_catalog(open({str(path)!r}, "rb"), "large").events), peak() - before)
"""
    count, kilobytes = map(int, subprocess.check_output([sys.executable, "-c", code]).split())
    assert count == 2000
    assert kilobytes < 25_000


def test_real_picks_as_obspy_writes_them(real_data, tmp_path):
    import obspy

    events = obspy.read_events(real_data / "formats/hypodd/example1/El16.pha", "HYPODDPHA")
    events.write(tmp_path / "events.xml", "QUAKEML")
    expected = {}
    for event in events:
        for one in sorted(event.picks, key=lambda one: one.time, reverse=True):
            expected[event.resource_id.id, f".{one.waveform_id.station_code}", one.phase_hint] = one.time.ns
    picks = parse((tmp_path / "events.xml").read_text()).picks
    assert len(expected) > 500
    assert {row[:3]: row.time.value for row in picks.itertuples(index=False)} == expected
