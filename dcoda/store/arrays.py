"""Zarr groups made in memory, so that each file reaches the store in one request."""

from typing import Any

import xarray as xr


def dataset_files(dataset: xr.Dataset) -> dict[str, bytes]:
    """The files of a Zarr group, with checksums, and with text of any length."""
    from zarr.codecs import Crc32cCodec, ZstdCodec  # a run without images does without Zarr's library
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    text = {name: v.copy(data=v.values.astype(object)) for name, v in dataset.variables.items() if v.dtype.kind in "UT"}
    dataset = dataset.drop_encoding().assign({name: v.drop_encoding() for name, v in text.items()})
    encoding = {name: {"compressors": [ZstdCodec(level=1), Crc32cCodec()]} for name in dataset.variables}
    dataset.to_zarr(MemoryStore(files), zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True)
    return {name: content.to_bytes() for name, content in files.items()}


def dataset_of(files: dict[str, bytes]) -> xr.Dataset:
    """The reverse of `dataset_files`."""
    from zarr.core.buffer import cpu
    from zarr.storage import MemoryStore

    source: Any = MemoryStore({name: cpu.Buffer.from_bytes(content) for name, content in files.items()})
    return xr.load_dataset(source, engine="zarr", zarr_format=3, consolidated=False)
