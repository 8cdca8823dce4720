"""FDSN StationXML, streamed one channel at a time."""

from dcoda.io.markup import Element, child, local_name, root_name, stream_elements, text_at
from dcoda.io.stations.epochs import build_channels, build_depths, build_responses, build_stations
from dcoda.io.stations.model import Inventory
from dcoda.io.stations.responses import read_response
from dcoda.io.table import TableBuilder
from dcoda.io.text import TextFile

NAME = "StationXML"

_EPOCH = ("owner", "network", "station", "start", "end")
_SENSOR = ("sensor", "depth", "response", "problem")


def recognises(source: TextFile) -> bool:
    return root_name(source) == "fdsnstationxml"


def read(source: TextFile) -> Inventory:
    stations = TableBuilder(source.name, [*_EPOCH, "latitude", "longitude", "elevation"])
    channels = TableBuilder(source.name, [*_EPOCH, "location", "channel", "azimuth", "dip", *_SENSOR])
    for element in stream_elements(source, "Station", "Channel"):
        parent = element.getparent()
        match local_name(parent), local_name(element):
            case "Network", "Station":
                position = [text_at(element, name) for name in ("Latitude", "Longitude", "Elevation")]
                stations.add(element.sourceline, [*_epoch(element, element), *position])
            # Some services write an empty Channel element for a station that has none.
            case "Station", "Channel" if element.attrib or len(element):
                codes = [element.get("locationCode", ""), element.get("code", "")]
                angles = [text_at(element, "Azimuth"), text_at(element, "Dip")]
                sensor = [_sensor(element), text_at(element, "Depth"), *read_response(element)]
                channels.add(element.sourceline, [*_epoch(parent, element), *codes, *angles, *sensor])
    channel_table = channels.finish()
    channel_epochs = build_channels(channel_table)
    return Inventory(
        build_stations(stations.finish()),
        channel_epochs,
        NAME,
        # The schema puts a station's Elevation at the ground, and a channel's at the sensor.
        depths=build_depths(channel_table, elevation_is_the_sensors=False),
        responses=build_responses(channel_table, channel_epochs),
    )


def _epoch(station: Element, element: Element) -> list[str]:
    network = station.getparent()
    codes = ["" if network is None else network.get("code", ""), station.get("code", "")]
    return [".".join(codes), *codes, element.get("startDate", ""), element.get("endDate", "")]


def _sensor(channel: Element) -> str:
    sensor = child(channel, "Sensor")
    names = dict.fromkeys(text_at(sensor, name) for name in ("Model", "Description"))
    return f"{' '.join(names).strip() or text_at(sensor, 'Type')} {text_at(sensor, 'SerialNumber')}"
