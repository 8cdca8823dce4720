"""Segments as an ObsPy Stream."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from dcoda.io.waveforms.segment import Segment

if TYPE_CHECKING:
    import obspy


def as_stream(segments: Iterable[Segment]) -> "obspy.Stream":
    """As when ObsPy reads a file, a gap divides a channel into two traces."""
    import obspy

    traces = []
    for segment in segments:
        codes = dict(zip(("network", "station", "location", "channel"), segment.channel.split(".", 3), strict=True))
        for run in np.ma.clump_unmasked(np.ma.masked_invalid(segment.samples)):
            start = obspy.UTCDateTime(ns=segment.time_of(int(run.start)))
            traces.append(
                obspy.Trace(segment.samples[run], codes | {"starttime": start, "sampling_rate": segment.rate})
            )
    return obspy.Stream(traces).sort()
