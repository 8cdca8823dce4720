"""The file that an export goes to: its format by its name, and replacing it without loss."""

import bz2
import functools
import gzip
import lzma
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from dcoda.errors import InputError

_FORMATS = {
    ".csv": "csv",
    ".tsv": "csv",
    ".parquet": "parquet",
    ".parq": "parquet",
    ".pq": "parquet",
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".netcdf": "netcdf",
    ".xml": "quakeml",
    ".qml": "quakeml",
    ".quakeml": "quakeml",
}
_GZIP_LEVEL = 4  # Python's usual 9 takes six times as long, for a file that is 3 % smaller
_COMPRESSORS: dict[str, Callable[..., Any]] = {
    ".gz": functools.partial(gzip.open, compresslevel=_GZIP_LEVEL),
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
_SPREADSHEETS = ".xlsx .xlsm .xlsb .xls .ods .numbers"
_DOCUMENTS = ".json .jsonl .geojson .html .htm .kml .pdf .docx .png .jpg .jpeg .svg .toml .yaml .yml"
_BINARY_TABLES = ".h5 .hdf .hdf5 .feather .arrow .orc .mat .npy .npz .pkl .pickle .zarr .db .sqlite .shp .gpkg"
_OTHER_PROGRAMS = ".sqlite3 .duckdb .dta .sav .rds .rdata .sac .mseed"
_BUNDLES = ".zip .tar .tgz .7z .zst .lz4 .br .rar .z"
_NOT_WRITTEN = set(f"{_SPREADSHEETS} {_DOCUMENTS} {_BINARY_TABLES} {_OTHER_PROGRAMS} {_BUNDLES}".split())


def format_of(path: Path | None, asked: str | None) -> str:
    """The format that was asked for, or else the one that the file's name promises. Any plain name gets CSV."""
    if path is None:
        return asked or "csv"
    suffix = _content_suffix(path)
    if suffix in _NOT_WRITTEN and asked is None:
        raise InputError(f"{path}: dcoda does not write {suffix} files. End the name in .csv, .csv.gz, .parquet or .nc")
    kind = asked or _FORMATS.get(suffix, "csv")
    if path.suffix.lower() in _COMPRESSORS and kind != "csv":
        raise InputError(f"{path}: only CSV is written compressed. Leave out {path.suffix}")
    return kind


def delimiter_of(path: Path) -> str:
    return "\t" if _content_suffix(path) == ".tsv" else ","


@contextmanager
def replacing_text(path: Path) -> Iterator[TextIO]:
    """As `replacing`, for text, which is compressed if the name says so."""
    opener = _COMPRESSORS.get(path.suffix.lower(), open)
    with replacing(path) as partial, opener(partial, "wt", encoding="utf-8", newline="") as file:
        yield file


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write, which takes the file's place only once it is whole. A symbolic link keeps leading to it."""
    if path.is_char_device() or path.is_fifo() or (path.absolute().parts[1:2] == ("dev",) and path.is_symlink()):
        yield path
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        if target.is_file():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror or error})") from None
    finally:
        if partial.exists():
            partial.unlink()


def _content_suffix(path: Path) -> str:
    """The suffix under any of compression."""
    is_compressed = path.suffix.lower() in _COMPRESSORS
    return (path.with_suffix("") if is_compressed else path).suffix.lower()
