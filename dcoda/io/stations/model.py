"""What a station reader gives back."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Inventory:
    """Stations and channels, a row for each epoch. An open epoch reaches pd.Timestamp.min or max."""

    stations: pd.DataFrame
    """station (NET.STA), latitude, longitude (-180 to 180), elevation (m), start, end."""
    channels: pd.DataFrame
    """channel (NET.STA.LOC.CHA), start, end, azimuth, dip (degrees, or NaN), sensor."""
    format: str
