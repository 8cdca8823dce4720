"""Result tables as CSV, Parquet and NetCDF."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

_FORMULA = re.compile(r"(?![-+]?\d+(?:\.\d*)?$)[-+=@\t\r]")  # a signed number is harmless


def write_csv(frames: Iterable[pd.DataFrame], file: TextIO, delimiter: str = ",") -> None:
    """Times are ISO 8601. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    for number, frame in enumerate(frames):
        frame = frame.copy()
        for name, column in frame.items():
            if column.dtype.kind == "M":
                frame[name] = np.datetime_as_string(column.to_numpy(), unit="ns", timezone="UTC")
            elif pd.api.types.is_string_dtype(column):
                risky = [text for text in column.unique() if _FORMULA.match(text)]
                frame[name] = column.mask(column.isin(risky), "'" + column)
        frame.to_csv(file, sep=delimiter, header=number == 0, index=False, lineterminator="\n")


def write_parquet(frames: Iterable[pd.DataFrame], path: Path, attributes: Mapping[str, dict[str, str]]) -> None:
    writer = None
    for frame in frames:
        times = {name: column.dt.tz_localize("UTC") for name, column in frame.items() if column.dtype.kind == "M"}
        table = pa.Table.from_pandas(frame.assign(**times), preserve_index=False)
        schema = pa.schema([field.with_metadata(attributes[field.name]) for field in table.schema])
        writer = writer or pq.ParquetWriter(path, schema)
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
    rows = pd.concat(frames)
    variables = {
        name: (dimension, column.to_numpy(str if pd.api.types.is_string_dtype(column) else None), attributes[name])
        for name, column in rows.items()
    }
    xr.Dataset(variables, attrs=about).to_netcdf(path, engine="h5netcdf")


def write_grid(grid: xr.Dataset, path: Path) -> None:
    """CF allows no missing values in a coordinate, and has no 64-bit integers for times."""
    grid = grid.load().drop_encoding()
    text = {name: v.copy(data=v.values.astype(object)) for name, v in grid.variables.items() if v.dtype.kind == "T"}
    encoding: dict = {name: {"_FillValue": None} for name, v in grid.coords.items() if v.dtype.kind == "f"}
    seconds = {"units": "seconds since 1970-01-01", "dtype": "float64", "_FillValue": None}
    encoding |= {name: seconds for name, v in grid.coords.items() if v.dtype.kind == "M"}
    grid.assign(text).to_netcdf(path, engine="h5netcdf", encoding=encoding)
