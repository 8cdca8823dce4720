"""A simulated study as a folder of SAC files."""

import gzip
import io

import obspy
from obspy.io.sac import SACTrace

from tests.studies import table


def write_sac_folder(archive, finished, folder):
    """The verticals of a finished study as SAC files, in both byte orders and mostly compressed."""
    sites = table(finished, "stations").set_index("station")
    everything = obspy.read(str(archive / "archive/*/*/*/*Z.D/*")).merge(-1)
    for event in table(finished, "events").itertuples():
        origin = obspy.UTCDateTime(ns=event.time.value)
        (folder / event.event_id).mkdir(parents=True)
        for number, trace in enumerate(everything.slice(origin - 20, origin + 60)):
            sac = SACTrace.from_obspy_trace(trace)
            sac.o = origin
            sac.kevnm = event.event_id
            sac.evla, sac.evlo, sac.evdp = event.latitude, event.longitude, event.depth / 1e3
            sac.stla, sac.stlo = sites.loc[f"XX.{trace.stats.station}", ["latitude", "longitude"]]
            file = io.BytesIO()
            sac.write(file, byteorder="little" if number % 2 else "big")
            content = gzip.compress(file.getvalue()) if number else file.getvalue()
            (folder / event.event_id / str(number)).write_bytes(content)
