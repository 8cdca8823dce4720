"""SeisComP and SEED inventories, packed files, and folders and patterns of station files."""

import bz2
import gzip
import io
import os
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

from dcoda.errors import InputError
from dcoda.io import file_lists, urls
from dcoda.io.file_lists import version_of_stations
from dcoda.io.stations import parse_stations
from dcoda.io.stations.formats import open_stations
from dcoda.signal.response import Response
from tests.io.test_responses import FREQUENCIES, POLES_IN_HZ, assert_agrees_with_obspy, geophone

OBSPY = Path(obspy.__file__).parent / "io"
SEED = OBSPY / "xseed/tests/data"
POLES = " ".join(f"({pole.real},{pole.imag})" for pole in POLES_IN_HZ)
SEISCOMP = f"""<seiscomp xmlns="http://geofon.gfz.de/ns/seiscomp-schema/0.99"><Inventory>
<sensor publicID="s" response="r"><model>L-22</model><unit>M/S</unit></sensor>
<datalogger publicID="d"><gain>1000</gain></datalogger>
<responsePAZ publicID="r"><type>B</type><gain>-88</gain><zeros>(0,0) (0,0)</zeros><poles>{POLES}</poles></responsePAZ>
<network code="XX"><station code="AAA"><start>2015-01-01T00:00:00.0000Z</start>
<latitude>46.18</latitude><longitude>13.2</longitude><elevation>100</elevation>
<sensorLocation code="10"><stream code="EH1" sensor="s" datalogger="d"><start>2016-01-01T00:00:00.0000Z</start>
<sensorSerialNumber>17</sensorSerialNumber><depth>250</depth><azimuth>33</azimuth><dip>0</dip></stream></sensorLocation>
</station></network></Inventory></seiscomp>"""
CHANNELS = "net,sta,loc,chan,lat,lon,elev,azimuth,dip,start\nXX,AAA,10,EH1,46.18,13.2,100,33,0,2016-01-01\n"


def parse(content):
    return parse_stations(io.BytesIO(content.encode() if isinstance(content, str) else content), "inventory")


def opened(location):
    return open_stations(*urls.filesystem(str(location)), str(location))


def version(location):
    return version_of_stations(*urls.filesystem(str(location)))


def folder_with(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def test_seiscomp_of_an_unknown_version():
    inventory = parse(SEISCOMP)
    assert inventory.stations.iloc[0].tolist()[:5] == ["XX.AAA", 46.18, 13.2, 100, pd.Timestamp("2015")]
    assert inventory.channels.iloc[0].tolist() == [
        "XX.AAA.10.EH1",
        pd.Timestamp("2016"),
        pd.Timestamp.max,
        33,
        0,
        "L-22 17",
    ]
    assert inventory.depths["depth"].tolist() == [250]
    response = Response.from_text(inventory.responses["response"].item())
    np.testing.assert_allclose(response.at(FREQUENCIES), -88_000 * geophone(FREQUENCIES), rtol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ('response="r"', 'response="q"', "refers to q"),
        ("(0,0) (0,0)", "0 0", "for a Real"),
        (">B<", ">X<", "unknown type"),
    ],
)
def test_a_broken_seiscomp_response_says_why(old, new, problem):
    assert problem in parse(SEISCOMP.replace(old, new)).responses["problem"].item()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("path", "name"),
    [
        (OBSPY / "seiscomp/tests/data/EB_response_sc3ml", "SeisComP XML"),
        (OBSPY / "arclink/tests/data/public-id-slash.xml", "SeisComP XML"),
        (SEED / "dataless.seed.II_COCO", "SEED"),
        (SEED / "arclink_full.seed", "SEED"),
        (SEED / "issue3275.seed", "SEED"),  # whose last record is not filled
        (SEED / "dataless.seed.BW_FURT.xml", "XML-SEED"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_real_inventories_agree_with_obspy(path, name):
    inventory = parse(path.read_bytes())
    positions = []
    orientations = []
    depths = []
    for network in obspy.read_inventory(path):
        for station in network:
            positions.append([station.latitude, station.longitude, station.elevation])
            orientations += [[channel.azimuth, channel.dip] for channel in station]
            depths += [channel.depth for channel in station]
    assert inventory.format == name
    assert inventory.stations[["latitude", "longitude", "elevation"]].to_numpy().tolist() == positions
    assert inventory.channels[["azimuth", "dip"]].to_numpy().tolist() == orientations
    assert sum(inventory.depths.get("depth", [])) == sum(depths)
    assert inventory.warnings == ()


@pytest.mark.slow
def test_a_real_seed_response_agrees_with_evalresp():
    assert_agrees_with_obspy(SEED / "dataless.seed.BW_FURT")


def test_a_real_seiscomp_response_is_that_of_its_stationxml():
    seiscomp = parse((OBSPY / "seiscomp/tests/data/EB_response_sc3ml").read_bytes()).responses
    stationxml = parse((OBSPY / "seiscomp/tests/data/EB_response_stationXML").read_bytes()).responses
    assert (seiscomp["response"] != "").all()
    assert seiscomp["response"].tolist() == stationxml["response"].tolist()


def test_dataless_volumes_joined_end_to_end():
    content = (SEED / "dataless.seed.BW_FURT").read_bytes() + (SEED / "dataless.seed.BW_MANZ").read_bytes()
    assert parse(content).stations["station"].tolist() == ["BW.FURT", "BW.MANZ"]


def test_a_dataless_volume_that_is_cut_short():
    content = (SEED / "dataless.seed.BW_FURT").read_bytes()
    with pytest.raises(InputError, match="cut short"):
        parse(content[:9000])
    with_longer_index = content.replace(b"0110021001FURT 000003           ", b"0110032002FURT 000003GONE 000009")
    assert "its index has GONE" in parse(with_longer_index).warnings[0]


@pytest.mark.slow
def test_resp_needs_a_list_beside_it(tmp_path):
    resp = (SEED / "RESP.BW.FURT..EHZ").read_bytes()
    with pytest.raises(InputError, match=r"no positions\. Name a folder"):
        parse(resp)
    inventory = opened(folder_with(tmp_path, {"RESP": resp, "list": "BW.FURT 48.16 11.28"}))
    assert inventory.stations["latitude"].tolist() == [48.16]
    assert inventory.responses["channel"].tolist() == ["BW.FURT..EHZ"]


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as bundle:
        for name, content in files.items():
            bundle.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda data: zipped({"README": "Hello", "a": data})])
def test_packed_files(pack):
    content = pack(SEISCOMP.encode())
    assert parse(content).stations["station"].tolist() == ["XX.AAA"]
    with pytest.raises(InputError, match="cannot be unpacked"):
        parse(content[:-30])


def test_a_spreadsheet_is_not_taken_for_a_bundle():
    with pytest.raises(InputError, match="Save it as CSV"):
        parse(zipped({"[Content_Types].xml": "<Types/>"}))


MIXED = {
    "XX/AAA.xml.gz": gzip.compress(SEISCOMP.encode()),
    "channels.csv": CHANNELS,
    "station.dat": "XX.AAA 46.1801 13.2\nXX.BBB 46.05 13.31\n",
    "README": "These are our stations.",
    "events.csv": "id,time,latitude,longitude\ne1,2020-01-01T00:00:00,46,13\n",
    "day.mseed": b"000001D AAA    HHZXX" + bytes(492),
    ".station.dat.swp": "XX.HID 1 2",
    "study.zarr/zarr.json": "{}",
}


def test_a_folder_of_mixed_formats_is_one_inventory(tmp_path):
    inventory = opened(folder_with(tmp_path, MIXED))
    assert inventory.stations.groupby("station")["latitude"].unique().map(list).to_dict() == {
        "XX.AAA": [46.18],
        "XX.BBB": [46.05],
    }
    assert inventory.channels["sensor"].tolist() == ["L-22 17"]
    assert len(inventory.responses) == 1
    assert inventory.warnings == ()
    assert inventory.understood[0] == "SeisComP XML: XX/AAA.xml.gz"
    assert inventory.understood[-1] == "files not used: README, day.mseed, events.csv"


@pytest.mark.parametrize(("pattern", "names"), [("*.dat", {"XX.AAA", "XX.BBB"}), ("**/AA?.xml*", {"XX.AAA"})])
def test_a_pattern(tmp_path, pattern, names):
    assert set(opened(folder_with(tmp_path, MIXED) / pattern).stations["station"]) == names


def test_a_name_with_brackets_is_no_pattern(tmp_path):
    assert len(opened(folder_with(tmp_path, {"list[1].txt": "A 1 2"}) / "list[1].txt").stations) == 1


def test_a_length_in_stationxml_may_name_its_unit():
    station = '<Latitude>1</Latitude><Longitude>2</Longitude><Elevation unit="FEET">1000</Elevation>'
    text = f'<FDSNStationXML><Network code="XX"><Station code="A">{station}</Station></Network></FDSNStationXML>'
    assert parse(text).stations["elevation"].tolist() == [304.8]


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.mark.slow
def test_a_folder_on_a_web_server(tmp_path):
    pytest.importorskip("aiohttp")
    folder_with(tmp_path / "inventory", {"XX/a.xml": SEISCOMP, "b.txt": "XX.BBB 46 13"})
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/inventory"
        try:
            assert opened(url).stations["station"].tolist() == ["XX.AAA", "XX.BBB"]
            assert opened(f"{url}/*.txt").stations["station"].tolist() == ["XX.BBB"]
            assert opened(f"{url}/XX/a.xml").stations["station"].tolist() == ["XX.AAA"]
            before = version(url)
            (tmp_path / "inventory/b.txt").write_text("XX.BBB 46.5 13")
            assert version(url) != before
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        ("XX.AAA 46.181 13.2", "is at two places 111 m apart"),
        ("AAA 46.18 13.2 160", "has the elevations 100 and 160"),
        (CHANNELS.replace(",33,", ",213,"), "has the azimuths 33 and 213"),
        (SEISCOMP.replace(">250<", ">25<"), "has the depths 250 and 25"),
        (SEISCOMP.replace("-88", "88"), "has two responses"),
    ],
    ids=range(5),
)
def test_files_that_disagree_are_named(tmp_path, other, difference):
    inventory = opened(folder_with(tmp_path, {"a.xml": SEISCOMP, "b": other}))
    (warning,) = inventory.warnings
    assert warning.startswith("a.xml and b disagree")
    assert f"{difference}. What a.xml says is used" in warning
    assert inventory.channels["azimuth"].tolist() == [33]
    assert inventory.depths["depth"].tolist() == [250]


def test_a_list_need_agree_with_only_one_epoch_of_a_station_that_moved(tmp_path):
    epochs = "sta,lat,lon,start,end\nXX.A,46,13,2000-01-01,2010-01-01\nXX.A,47,13,2010-01-01,\n"
    inventory = opened(folder_with(tmp_path, {"a": "XX.A 47 13", "b": epochs, "c": "XX.A 0 0"}))
    assert inventory.stations["latitude"].tolist() == [46, 47]
    assert inventory.warnings == ()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.xml": SEISCOMP, "b.txt": "AAA 13.2 46.18"}, r"a\.xml and b\.txt have XX\.AAA at two places"),
        ({"a.xml": SEISCOMP[:-40], "b.txt": "BBB 1 2"}, r"a\.xml, line \d+: is damaged or cut short"),
        ({"README": "Hello"}, "has no station file. README: the format is not recognised"),
        ({}, "there is no file in that folder"),
    ],
    ids=range(4),
)
def test_a_folder_that_cannot_be_used(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        opened(folder_with(tmp_path, files))


def test_too_many_files_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(file_lists, "MAX_FILES", 2)
    with pytest.raises(InputError, match="limit of 2 files"):
        opened(folder_with(tmp_path, MIXED))


@pytest.mark.parametrize("pattern", ["", "*/*.txt"])
def test_the_version_follows_every_file(tmp_path, pattern):
    folder = folder_with(tmp_path / "stations", {"XX/a.txt": "A 1 2", "XX/b.txt": "B 1 2"})
    first = version(folder / pattern)
    folder = folder.rename(tmp_path / "moved")
    assert version(folder / pattern) == first

    versions = {first}
    os.utime(folder / "XX/a.txt", (0, 0))
    versions.add(version(folder / pattern))
    (folder / "XX/b.txt").unlink()
    versions.add(version(folder / pattern))
    (folder / "XX/c.txt").symlink_to(folder_with(tmp_path, {"target": "C 1 2"}) / "target")
    versions.add(version(folder / pattern))
    (tmp_path / "target").write_text("C 1 2.5")
    versions.add(version(folder / pattern))
    assert len(versions) == 5
    assert version(tmp_path / "absent" / pattern) is None
