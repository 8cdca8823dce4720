"""Zarr arrays made in memory, so that each file reaches the store in one request."""

from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore


def as_files(values: np.ndarray, **options: Any) -> dict[str, bytes]:
    """The files of an array of these values, by name. Options are those of `zarr.create_array`."""
    files: dict[str, Any] = {}
    zarr.create_array(MemoryStore(files), data=values, config={"write_empty_chunks": True}, **options)
    return {name: content.to_bytes() for name, content in files.items()}


def dataset_files(dataset: xr.Dataset) -> dict[str, bytes]:
    """The files of a Zarr group, with checksums, and with text of any length."""
    files: dict[str, Any] = {}
    text = {name: v.copy(data=v.values.astype(object)) for name, v in dataset.variables.items() if v.dtype.kind in "UT"}
    dataset = dataset.drop_encoding().assign({name: v.drop_encoding() for name, v in text.items()})
    encoding = {name: {"compressors": [ZstdCodec(level=1), Crc32cCodec()]} for name in dataset.variables}
    dataset.to_zarr(MemoryStore(files), zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True)
    return {name: content.to_bytes() for name, content in files.items()}


def dataset_of(files: dict[str, bytes]) -> xr.Dataset:
    """The reverse of `dataset_files`."""
    source: Any = MemoryStore({name: cpu.Buffer.from_bytes(content) for name, content in files.items()})
    return xr.load_dataset(source, engine="zarr", zarr_format=3, consolidated=False)
