"""Station metadata, in any format that dcoda recognises, as tables."""

from dcoda.io.stations.formats import parse_stations
from dcoda.io.stations.model import Inventory

__all__ = ["Inventory", "parse_stations"]
