"""Responses in StationXML, against closed forms and against ObsPy's evalresp."""

import io
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given, strategies as st

from dcoda.io.fdsn.client import Service
from dcoda.io.fdsn.metadata import fetch_stations
from dcoda.io.stations import parse_stations
from dcoda.signal.response import Response

FREQUENCIES = np.geomspace(0.05, 20, 30)
DAMPING = 0.6
POLES_IN_HZ = [2 * complex(-DAMPING, 0.8), 2 * complex(-DAMPING, -0.8)]  # of a 2 Hz geophone
POLES = [2 * np.pi * pole for pole in POLES_IN_HZ]


def geophone(frequency):
    ratio = 1j * frequency / 2
    return ratio**2 / (ratio**2 + 2 * DAMPING * ratio + 1)


def stage(zeros=(0, 0), poles=POLES, *, units="M/S", kind="LAPLACE (RADIANS/SECOND)", factor=1, gain=1):
    text = f"<Stage><PolesZeros><InputUnits><Name>{units}</Name></InputUnits>"
    text += f"<PzTransferFunctionType>{kind}</PzTransferFunctionType>"
    text += f"<NormalizationFactor>{factor}</NormalizationFactor>"
    for name, roots in (("Zero", zeros), ("Pole", poles)):
        for root in roots:
            text += f"<{name}><Real>{root.real}</Real><Imaginary>{root.imag}</Imaginary></{name}>"
    return text + f"</PolesZeros><StageGain><Value>{gain}</Value></StageGain></Stage>"


def sensitivity(value, frequency):
    return f"<InstrumentSensitivity><Value>{value}</Value><Frequency>{frequency}</Frequency></InstrumentSensitivity>"


def document(response):
    return (
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="XX"><Station code="A">'
        '<Latitude>1</Latitude><Longitude>2</Longitude><Channel code="HHZ" locationCode="">'
        f"<Response>{response}</Response></Channel></Station></Network></FDSNStationXML>"
    ).encode()


def responses_of(content):
    return parse_stations(io.BytesIO(content), "stations.xml").responses


def evaluated(response):
    return Response.from_text(responses_of(document(response))["response"].item()).at(FREQUENCIES)


@pytest.mark.parametrize(
    ("response", "gain"),
    [
        (stage(), 1),
        (stage(poles=POLES_IN_HZ, kind="LAPLACE (HERTZ)"), 1),
        (stage([0, 0, 0], units="M"), 1),
        (stage([0, 0, 0], POLES_IN_HZ, units="m", kind="LAPLACE (HERTZ)"), 1 / (2 * np.pi)),
        (stage([0], units="M/S**2"), 1),
        (stage([0], units="m/sec^2"), 1),
        (stage(units="nm/s"), 1e9),
        (stage(gain=-3) + stage([], [], units="V", gain=5), -15),
        (stage(gain=-3) + stage([], [], units="V", gain=-5), 15),
        (stage(factor=-2), -2),
        (stage([0]) + stage([0], [], units="V"), 1),
        (stage() + stage([1], [0.99], units="COUNTS", kind="DIGITAL (Z-TRANSFORM)", gain=4), 4),
        (sensitivity(-50, 2) + stage(factor=7), -50 * 2 * DAMPING),
        (sensitivity(-50, 2) + stage(gain=-1), -50 * 2 * DAMPING),
        (sensitivity(50, 0) + stage(gain=3), 3),
    ],
    ids=range(15),
)
def test_every_way_to_write_a_geophone(response, gain):
    np.testing.assert_allclose(evaluated(response), gain * geophone(FREQUENCIES), rtol=1e-5)


def test_a_flat_accelerometer_differentiates_velocity():
    np.testing.assert_allclose(evaluated(stage([], [], units="M/S/S")), 2j * np.pi * FREQUENCIES, rtol=1e-6)


def test_one_sensor_has_one_text_however_it_is_written():
    in_hertz = responses_of(document(stage(poles=POLES_IN_HZ[::-1], kind="LAPLACE (HERTZ)")))
    for_displacement = responses_of(document(stage([0, 0, 0], units="M")))
    assert in_hertz["response"].item() == for_displacement["response"].item()


@pytest.mark.parametrize(
    ("response", "problem"),
    [
        (stage(units="PA"), "'PA', which is not displacement"),
        (stage(poles=POLES[:1]), "without its conjugate"),
        (stage(poles=[-pole for pole in POLES]), "unstable"),
        (stage([], []), "no poles"),
        (stage(gain=0), "gain of 0"),
        (stage(poles=[-1e90] * 4), "gain of"),
        (stage(factor="NaN"), "'NaN' for a NormalizationFactor"),
        (stage().replace("<Real>0</Real>", "", 1), "'' for a Real"),
        (stage(kind="LAPLACE"), "unknown type"),
        (stage() + "<Stage><ResponseList/></Stage>", "not given by poles and zeros"),
        ("<Stage><StageGain><Value>3</Value></StageGain></Stage>", "no analogue poles and zeros"),
    ],
    ids=range(11),
)
def test_an_unusable_response_says_why(response, problem):
    responses = responses_of(document(response))
    assert responses["response"].item() == ""
    assert problem in responses["problem"].item()


def test_a_sensitivity_alone_is_no_response():
    assert responses_of(document(sensitivity(50, 1))).empty


any_root = st.complex_numbers() | st.floats()


@given(zeros=st.lists(any_root, max_size=2), poles=st.lists(any_root, max_size=2), gain=st.floats(), at=st.floats())
def test_any_numbers_give_either_a_response_or_a_problem(zeros, poles, gain, at):
    paired = [*poles, *(pole.conjugate() for pole in poles)]
    row = responses_of(document(sensitivity(gain, at) + stage(zeros, paired, gain=gain))).iloc[0]
    assert (row["response"] == "") != (row["problem"] == "")


def assert_agrees_with_obspy(path):
    channels = [channel for network in obspy.read_inventory(path) for station in network for channel in station]
    for channel, text in zip(channels, responses_of(path.read_bytes())["response"], strict=True):
        stages = channel.response.response_stages
        last = max(own.stage_sequence_number for own in stages if "LAPLACE" in str(vars(own)))
        analogue = channel.response.get_evalresp_response_for_frequencies(FREQUENCIES, "VEL", 1, last)
        ratio = Response.from_text(text).at(FREQUENCIES) / analogue
        np.testing.assert_allclose(ratio / abs(ratio[0]), 1, atol=1e-5)

        passed = np.array([channel.sample_rate / 20])
        whole = channel.response.get_evalresp_response_for_frequencies(passed, "VEL")
        assert abs(Response.from_text(text).at(passed)) == pytest.approx(abs(whole), rel=0.03)  # FIR filters ripple


@pytest.mark.parametrize("name", ["AU.MEEK.xml", "G_CAN__LHZ.xml", "IU_ANMO_00_BHZ.xml", "XM.05.xml"])
def test_obspys_own_files_agree_with_it(name):
    assert_agrees_with_obspy(Path(obspy.__file__).parent / "core/tests/data" / name)


@pytest.mark.parametrize("name", ["no-repeaters/example_inventory.xml", "bam-bridge/XX.BBAM2.BLEIB.xml"])
def test_real_responses_agree_with_obspy(real_data, name):
    assert_agrees_with_obspy(real_data / name)


class StationService(Service):
    """Station A has had two seismometers. Station B has had one, and two thermometers."""

    LISTING = (
        "#Network|Station|Location|Channel|Latitude|Longitude|StartTime|EndTime\n"
        "XX|A||EHZ|1|2|2000-01-01|2010-01-01\nXX|A||HHZ|1|2|2010-01-01|\n"
        "XX|B||BHZ|1|3|2000-01-01|\nXX|B||LKO|1|3|2000-01-01|2005-01-01\nXX|B||LKO|1|3|2005-01-01|\n"
    )

    def __init__(self, query, has_responses=True):
        super().__init__(f"http://127.0.0.1:9/fdsnws/station/1/query?{query}", "station", 1)
        vars(self).update(asked=[], has_responses=has_responses)

    def fetch(self, *, query):
        self.asked.append(query)
        if query["level"] != "response":
            return self.LISTING.encode()
        if not self.has_responses:
            raise OSError("HTTP 400")
        return document(stage())


def test_a_service_is_asked_for_responses_only_where_a_sensor_changed():
    service = StationService("net=XX")
    assert fetch_stations(service).responses["channel"].tolist() == ["XX.A..HHZ"]
    wanted = {"level": "response", "format": "xml", "network": "XX", "station": "A", "channel": "EHZ,HHZ"}
    assert service.asked[1:] == [wanted]


@pytest.mark.parametrize(("level", "form", "count"), [("channel", "text", 0), ("response", "xml", 1)])
def test_a_level_in_the_url_is_all_that_is_asked_for(level, form, count):
    service = StationService(f"level={level}")
    assert len(fetch_stations(service).responses) == count
    assert service.asked == [{"level": level, "format": form}]


def test_a_service_without_responses_still_gives_its_stations():
    inventory = fetch_stations(StationService("net=XX", has_responses=False))
    assert len(inventory.channels) == 5
    assert inventory.responses["problem"].tolist() == ["could not be fetched (HTTP 400)"] * 2
