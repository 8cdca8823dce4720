"""ObsPy's readers, chosen here and not by its own detection, which would unpickle a file and so run its code."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any


def find_reader(kind: str, path: Path, left_out: Collection[str] = ()) -> tuple[str, Any] | None:
    """The name and the reading function of the first format that claims the file. `kind` is waveform or event."""
    from obspy.core.util.base import ENTRY_POINTS
    from obspy.core.util.misc import buffered_load_entry_point

    for name, entry in ENTRY_POINTS[kind].items():
        if name != "PICKLE" and name not in left_out:
            plugin = (entry.dist.name, f"obspy.plugin.{kind}.{name}")
            try:
                with warnings.catch_warnings(action="ignore"):
                    if buffered_load_entry_point(*plugin, "isFormat")(str(path)):
                        return name, buffered_load_entry_point(*plugin, "readFormat")
            except Exception:  # a detector that trips over foreign bytes has said no
                continue
    return None
