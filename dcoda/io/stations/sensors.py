"""The orientation and the sensor of each channel through time."""

from operator import itemgetter

import numpy as np
import pandas as pd

Sensor = tuple[float, float, str]  # azimuth, dip, and a description

_UNKNOWN: Sensor = (np.nan, np.nan, "")


class Sensors:
    def __init__(self, channels: pd.DataFrame) -> None:
        """`channels` has rows of an inventory's."""
        self._epochs: dict[str, list[tuple[int, int, Sensor]]] = {}
        for epoch in channels.itertuples():
            sensor = (float(epoch.azimuth), float(epoch.dip), epoch.sensor)
            self._epochs.setdefault(epoch.channel, []).append((epoch.start.value, epoch.end.value, sensor))
        for epochs in self._epochs.values():
            epochs.sort(key=itemgetter(0), reverse=True)

    def at(self, channel: str, time: int) -> Sensor:
        """Of overlapping epochs, the one that began last holds."""
        for start, end, sensor in self._epochs.get(channel, ()):
            if start <= time <= end:
                return sensor
        return _UNKNOWN

    def count_outdated(self, traces: pd.DataFrame) -> int:
        """How many traces have another azimuth, dip or sensor than their channel had at their `arrival`."""
        described = traces[traces["channel"].isin(self._epochs)]
        stored = zip(described["azimuth"], described["dip"], described["sensor"], strict=True)
        now = map(self.at, described["channel"], described["arrival"])
        return sum(repr(then) != repr(sensor) for then, sensor in zip(stored, now, strict=True))  # NaN equals NaN
