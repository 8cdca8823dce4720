"""Result tables as CSV, Parquet and NetCDF."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dcoda.io.export_csv import write_csv

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["write_csv", "write_grid", "write_netcdf", "write_parquet"]

_WORDS_AT_ONCE = 1 << 16


def write_parquet(frames: Iterable[pd.DataFrame], path: Path, attributes: Mapping[str, dict[str, str]]) -> None:
    writer = None
    for frame in frames:
        times = {name: column.dt.tz_localize("UTC") for name, column in frame.items() if column.dtype.kind == "M"}
        table = pa.Table.from_pandas(frame.assign(**times), preserve_index=False, nthreads=1)
        schema = pa.schema([field.with_metadata(attributes[field.name]) for field in table.schema])
        repeating = [field.name for field in schema if not pa.types.is_floating(field.type)]
        writer = writer or pq.ParquetWriter(path, schema, use_dictionary=repeating)
        writer.write_table(table.cast(schema))
    if writer:
        writer.close()


def write_netcdf(
    frames: Iterable[pd.DataFrame],
    path: Path,
    dimension: str,
    attributes: Mapping[str, dict[str, str]],
    about: dict[str, str],
) -> None:
    import xarray as xr

    rows = pd.concat(frames)
    xr.Dataset(attrs=about).to_netcdf(path, engine="h5netcdf")
    for name, column in rows.items():
        if pd.api.types.is_string_dtype(column):
            _add_text_variable(path, column, dimension, attributes[name])
        else:
            variable = (dimension, column.to_numpy(), attributes[name])
            xr.Dataset({name: variable}).to_netcdf(path, mode="a", engine="h5netcdf")


def _add_text_variable(path: Path, column: pd.Series, dimension: str, attributes: dict[str, str]) -> None:
    """As xarray would, but without a Python object for every cell."""
    import h5netcdf
    import h5py

    with h5netcdf.File(path, "a") as file:
        if dimension not in file.dimensions:
            file.dimensions[dimension] = len(column)
        variable = file.create_variable(column.name, (dimension,), h5py.string_dtype())
        variable.attrs.update(attributes)
        for first in range(0, len(column), _WORDS_AT_ONCE):
            codes, words = column.iloc[first : first + _WORDS_AT_ONCE].factorize(use_na_sentinel=False)
            encoded = np.array([word.encode() for word in words.tolist()], object)
            variable[first : first + len(codes)] = encoded[codes]


def write_grid(grid: "xr.Dataset", path: Path) -> None:
    """CF allows no missing values in a coordinate, and has no 64-bit integers for times."""
    grid = grid.load().drop_encoding()
    text = {name: v.copy(data=v.values.astype(object)) for name, v in grid.variables.items() if v.dtype.kind == "T"}
    encoding: dict = {name: {"_FillValue": None} for name, v in grid.coords.items() if v.dtype.kind == "f"}
    seconds = {"units": "seconds since 1970-01-01", "dtype": "float64", "_FillValue": None}
    encoding |= {name: seconds for name, v in grid.coords.items() if v.dtype.kind == "M"}
    grid.assign(text).to_netcdf(path, engine="h5netcdf", encoding=encoding)
