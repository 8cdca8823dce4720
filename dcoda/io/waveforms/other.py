"""Every other waveform format, through ObsPy's readers."""

import tempfile
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dcoda.io.waveforms.segment import Segment

_READERS = threading.Lock()  # several wrap C libraries with global state


def read(data: np.ndarray, path: Path | None = None) -> list[Segment] | None:
    """The segments in these bytes, or None if no format fits. Some formats read files beside `path`."""
    if path is None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "waveform")
            path.write_bytes(data.tobytes())
            return read(data, path)
    from obspy.core.util.base import ENTRY_POINTS
    from obspy.core.util.misc import buffered_load_entry_point

    with _READERS, warnings.catch_warnings(action="ignore"):
        for name, entry in ENTRY_POINTS["waveform"].items():
            # ObsPy's own detection would unpickle the file, which runs whatever code it holds.
            if name == "PICKLE":
                continue
            plugin = (entry.dist.name, f"obspy.plugin.waveform.{name}")
            if _fits(buffered_load_entry_point(*plugin, "isFormat"), path):
                stream = buffered_load_entry_point(*plugin, "readFormat")(str(path))
                return [_segment(t) for t in stream if t.data.dtype.kind in "iuf" and t.stats.sampling_rate > 0]
    return None


def _fits(is_format: Any, path: Path) -> bool:
    try:
        return bool(is_format(str(path)))
    except Exception:  # a detector that trips over foreign bytes has said no
        return False


def _segment(trace: Any) -> Segment:
    stats = trace.stats
    rate = _sac_rate(stats.sac.delta) if "sac" in stats else float(stats.sampling_rate)
    codes = (stats.network, stats.station, stats.location, stats.channel)
    channel = ".".join(code.strip().replace(".", "_") for code in codes)
    samples = np.ma.filled(trace.data.astype(float), np.nan) if np.ma.is_masked(trace.data) else trace.data
    return Segment(channel, stats.starttime.ns, rate, np.asarray(samples, samples.dtype.newbyteorder("=")))


def _sac_rate(interval: float) -> float:
    """ObsPy rounds SAC's interval to microseconds, which would stretch a record at 49.9986 Hz by 2e-5."""
    rate = 1 / float(interval)
    nominal = float(f"{rate:.4g}")
    return nominal if abs(nominal / rate - 1) < 3e-7 else rate
