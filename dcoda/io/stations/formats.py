"""The registry of station formats, the choice among them by content, and the reading of one file or of many."""

import io
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import BinaryIO, Protocol

import fsspec
import numpy as np

from dcoda.errors import InputError
from dcoda.io import urls
from dcoda.io.file_lists import Entry, list_files
from dcoda.io.stations import csv, json_lists, lists, nonlinloc, seed, seisan, seiscomp, stationxml
from dcoda.io.stations.joining import Part, join
from dcoda.io.stations.model import Inventory
from dcoda.io.text import TextFile, quote
from dcoda.io.waveforms import asdf, packing
from dcoda.wording import some_of


class Format(Protocol):
    """A module that reads one format."""

    @property
    def NAME(self) -> str: ...

    def recognises(self, source: TextFile) -> bool:
        """Whether the start of the file is in this format. The first format that says so reads it."""

    def read(self, source: TextFile) -> Inventory:
        """All that the file holds."""


_READERS: tuple[Format, ...] = (
    stationxml,
    seiscomp,
    seed.XML_SEED,
    seed.RESP,
    json_lists,
    nonlinloc,
    csv,
    seisan,
    lists,
)
FORMATS = {reader.NAME: reader for reader in _READERS}

_HEAD = 512  # bytes, which tell a packed file, a SEED volume or a spreadsheet
_SPREADSHEET_MEMBERS = (b"[Content_Types].xml", b"mimetypeapplication/", b"docProps/", b"_rels/", b"xl/")
_ZIP_FIRST_NAME = 30  # bytes into the file
_DEEPEST_PACKING = 2  # as in a zip file of gzipped files
_FETCHED_WHOLE = 1 << 22  # bytes; a larger remote file may be waveforms, of which only the start is needed
_NAMED_FILES = 50


@dataclass
class _Contents:
    """What was found in one or more files."""

    parts: list[Part] = field(default_factory=list)
    unused: dict[str, InputError] = field(default_factory=dict)
    """The files that hold no stations, each with the error that it would be on its own."""


def parse_stations(file: BinaryIO, name: str, *, encoding: str | None = None) -> Inventory:
    """Read all the stations in a seekable file, or raise an InputError that calls the file `name`."""
    contents = _Contents()
    _read_file(file, name, encoding, contents)
    return _inventory(contents, name)


def open_stations(system: fsspec.AbstractFileSystem, path: str, name: str, *, encoding: str | None = None) -> Inventory:
    """A file, or all the station files in a folder at any depth, or all those that fit a pattern."""
    files = list_files(system, path, name)
    if files is None:
        with system.open(path, "rb") as file:
            return parse_stations(file, name, encoding=encoding)
    if not files:
        raise InputError(f"{name}: there is no file in that folder, or none that fits that pattern. Correct it.")

    contents = _Contents()
    opened = urls.read_ahead(lambda entry: _open(system, entry), files.values(), urls.readers(name))
    for own_name, own in zip(files, opened, strict=True):
        with own:
            _read_file(own, own_name, encoding, contents)
    return _inventory(contents, name)


def _open(system: fsspec.AbstractFileSystem, entry: Entry) -> BinaryIO:
    if (entry["size"] or 0) <= _FETCHED_WHOLE:
        return io.BytesIO(system.cat_file(entry["name"]))
    return system.open(entry["name"], "rb")


def _read_file(file: BinaryIO, name: str, encoding: str | None, contents: _Contents, packings: int = 0) -> None:
    """Add what the file holds to `contents`. A damaged station file is an error, but a file of other things is not."""
    file.seek(0)
    head = file.read(_HEAD)
    is_spreadsheet = head[_ZIP_FIRST_NAME:].startswith(_SPREADSHEET_MEMBERS)
    if packing.is_packed(head) and not is_spreadsheet and packings < _DEEPEST_PACKING:
        members = _unpack(file, name)
        for number, member in enumerate(members, 1):
            own_name = name if len(members) == 1 else f"{name} (file {number})"
            _read_file(io.BytesIO(member.tobytes()), own_name, encoding, contents, packings + 1)
    elif asdf.is_hdf5(head):
        _read_asdf(file, name, contents)
    elif seed.is_volume(head):
        volumes = seed.read_volumes(file, name)
        for number, inventory in enumerate(volumes, 1):
            _add(inventory, name if len(volumes) == 1 else f"{name} (volume {number})", contents)
    else:
        try:
            source = TextFile(file, name, encoding)
            reader = _reader_of(source)
        except InputError as error:
            contents.unused[name] = error
        else:
            _add(reader.read(source), name, contents)


def _read_asdf(file: BinaryIO, name: str, contents: _Contents) -> None:
    try:
        documents = asdf.station_bytes(file, name)
    except InputError as error:
        contents.unused[name] = error
        return
    if not documents:
        contents.unused[name] = InputError(f"{name}: is an ASDF file without StationXML. Name a station file.")
    for number, document in enumerate(documents, 1):
        _read_file(io.BytesIO(document), f"{name} (station {number})", None, contents)


def _unpack(file: BinaryIO, name: str) -> list[np.ndarray]:
    if file.seek(0, io.SEEK_END) > packing.MAX_BYTES:
        raise InputError(f"{name}: is packed, and larger than the limit of {packing.MAX_BYTES >> 20} MiB. Unpack it.")
    file.seek(0)
    data = np.frombuffer(file.read(), np.uint8)
    try:
        return packing.unpack(data) or []
    except Exception as error:  # each packing has errors of its own
        raise InputError(f"{name}: cannot be unpacked: {quote(str(error))}. Download it again, or unpack it.") from None


def _reader_of(source: TextFile) -> Format:
    is_binary = "\0" in source.head[:_HEAD].rstrip("\0")
    for reader in () if is_binary else FORMATS.values():
        if reader.recognises(source):
            return reader
    raise source.unrecognised("A table needs a header with station, latitude and longitude")


def _add(inventory: Inventory, name: str, contents: _Contents) -> None:
    if len(inventory.stations) or len(inventory.responses):
        contents.parts.append(Part(name, inventory))
    else:
        contents.unused[name] = InputError(f"{name}: holds no stations. Request it at station or channel level.")


def _inventory(contents: _Contents, name: str) -> Inventory:
    if not any(len(part.inventory.stations) for part in contents.parts):
        raise _why_no_stations(contents, name)
    return replace(join(contents.parts), understood=_understood(contents, name))


def _why_no_stations(contents: _Contents, name: str) -> InputError:
    if contents.parts:
        problem = "RESP has responses, but no positions. Name a folder that also has a list of the stations"
        return InputError(f"{name}: {problem}.")
    if name in contents.unused:
        return contents.unused[name]
    example = next(iter(contents.unused.values()), "It is empty.")
    return InputError(f"{name}: has no station file. {example}")


def _understood(contents: _Contents, name: str) -> tuple[str, ...]:
    """Files that were read alike share their lines."""
    if [part.name for part in contents.parts] == [name] and not contents.unused:
        return contents.parts[0].inventory.understood
    alike = defaultdict(list)
    for part in contents.parts:
        alike[part.inventory.format, part.inventory.understood].append(part.name)
    lines = []
    for (format_name, understood), names in alike.items():
        lines.append(f"{format_name}: {some_of(names)}")
        lines += [f"  {line}" for line in understood]
    if contents.unused:
        lines.append(f"files not used: {some_of(contents.unused, _NAMED_FILES)}")
    return tuple(lines)
