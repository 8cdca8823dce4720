"""Zarr arrays made in memory, so that each file reaches the store in one request."""

from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore


def as_files(values: np.ndarray, **options: Any) -> dict[str, bytes]:
    """The files of an array of these values, by name. Options are those of `zarr.create_array`."""
    files: dict[str, Any] = {}
    zarr.create_array(MemoryStore(files), data=values, config={"write_empty_chunks": True}, **options)
    return {name: content.to_bytes() for name, content in files.items()}
