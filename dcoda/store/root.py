"""The store as a whole: a Zarr group on a path or a URL, with a format version."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec

from dcoda.errors import StoreError
from dcoda.io import urls
from dcoda.store import layout
from dcoda.store.layout import ROOT
from dcoda.store.migration import FORMAT, upgrade_attributes

_LARGE_FILE = 1 << 22  # bytes


@dataclass(frozen=True)
class Store:
    """Only an address, so it is cheap to send to a worker. Names are relative to the root."""

    url: str

    @property
    def system(self) -> fsspec.AbstractFileSystem:
        return urls.filesystem(self.url)[0]

    @property
    def is_local(self) -> bool:
        """Whether it is on a file system, which may be a network's."""
        return not urls.is_url(self.url)

    @property
    def readers(self) -> int:
        """How many small reads to have under way at once."""
        return urls.readers(self.url)

    def path(self, name: str = "") -> str:
        return f"{urls.filesystem(self.url)[1]}/{name}".rstrip("/")

    def get(self, name: str, start: int | None = None, end: int | None = None) -> bytes:
        if not self.is_local:
            return self.system.cat_file(self.path(name), start=start, end=end)
        with open(self.path(name), "rb") as file:  # noqa: PTH123
            if start is None and end is None:
                return file.read()
            first, stop, _ = slice(start, end).indices(file.seek(0, os.SEEK_END))
            file.seek(first)
            return file.read(max(0, stop - first))

    def get_ranges(self, name: str, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """A disk is asked for all of them at once."""
        if not self.is_local:
            return [self.get(name, start, end) for start, end in ranges]
        path = self.path(name)
        if len(ranges) > 1:
            urls.prefetch(path, ranges)
        contents = []
        with open(path, "rb") as file:  # noqa: PTH123
            for start, end in ranges:
                file.seek(start)
                contents.append(file.read(end - start))
        return contents

    def put(self, name: str, content: bytes) -> None:
        """Readers see the whole of the content or none of it."""
        if not self.is_local:
            self.system.pipe_file(self.path(name), content)
            return
        target = Path(self.path(name))
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(content)
            if len(content) >= _LARGE_FILE:
                urls.start_writing(partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def get_json(self, name: str) -> Any:
        """None if there is no such file, or only the remains of one."""
        try:
            return json.loads(self.get(name))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None

    def put_json(self, name: str, value: Any) -> None:
        self.put(name, json.dumps(value, indent=1).encode())

    def copy_file(self, name: str, copy: str) -> None:
        """On a file system the copy is a hard link if it can be, which takes no time."""
        if not self.is_local:
            self.system.cp_file(self.path(name), self.path(copy))
            return
        target = Path(self.path(copy))
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        try:
            target.hardlink_to(self.path(name))
        except OSError:
            shutil.copyfile(self.path(name), target)

    def make_folder(self, name: str) -> None:
        if self.is_local:
            Path(self.path(name)).mkdir(parents=True, exist_ok=True)

    def remove_file(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self.system.rm_file(self.path(name))

    def remove_contents(self, folder: str) -> None:
        """Remove a part or a table. Whatever someone else has put in its folder stays."""
        for name in filter(layout.is_content, self.sizes(folder)):
            self.remove_file(f"{folder}/{name}")  # one by one, because a bulk delete does not report its failures
        if self.is_local:
            for emptied, _, _ in os.walk(self.path(folder), topdown=False):
                with suppress(OSError):
                    Path(emptied).rmdir()

    def sizes(self, folder: str) -> dict[str, int]:
        """The size of every file below a folder, by its name within it."""
        root = self.path(folder)
        if self.is_local and Path(root).is_dir():
            return dict(sorted(_local_sizes(root, "")))
        found = self.system.find(root, detail=True)
        return {name.removeprefix(f"{root}/"): entry["size"] for name, entry in found.items()}

    def root(self) -> dict[str, Any] | None:
        """The root's metadata, or None where a store may be made. Any other place is refused."""
        root = self.get_json(ROOT)
        if not _is_dcodas(root):
            foreign = self._foreign_file(has_other_root=root is not None)
            root = self.get_json(ROOT)  # another run may have made the store meanwhile
            if not _is_dcodas(root):
                if foreign is not None:
                    raise StoreError(
                        f"{self.url} is not a dcoda store, and {f'holds {foreign}' if foreign else 'is a file'}: "
                        "give `store` a new or an empty folder"
                    )
                return None
        attributes = root["attributes"]
        if attributes["dcoda_format"] > FORMAT:
            raise StoreError(
                f"{self.url} has store format {attributes['dcoda_format']}, from dcoda "
                f"{attributes.get('dcoda_version')}. This dcoda reads formats up to {FORMAT}: upgrade it"
            )
        return root | {"attributes": upgrade_attributes(attributes)}

    def attributes(self) -> dict[str, Any] | None:
        """The root's attributes. Until a run has published something, they are only the format."""
        root = self.root()
        return root and root["attributes"]

    def claim(self) -> None:
        """Mark the place as a store. This comes before any other write, so that a store can always be told by it."""
        if self.root() is None:
            self.write_root({}, {})

    def write_root(self, attributes: dict[str, Any], members: dict[str, Any]) -> None:
        """`members` is the metadata of every group and array that readers are to see."""
        self.put_json(ROOT, root_metadata(attributes | {"dcoda_format": FORMAT}, members))

    def _foreign_file(self, has_other_root: bool) -> str | None:
        """A file that shows that a place without dcoda's root is someone else's.

        The root can be written again, so damage to it does not condemn a folder that holds only dcoda's work.
        """
        if has_other_root:
            return ROOT
        if self.system.isfile(self.path()):
            return ""
        some_file = None
        has_work = False
        for name in self._walk(""):
            if layout.is_litter(name):
                continue
            if not layout.is_ours(name):
                return name
            some_file = name
            has_work = has_work or layout.is_work(name)
        return None if has_work else some_file

    def _walk(self, folder: str) -> Iterator[str]:
        """Every file, found as it is asked for: the place may be a whole disk."""
        try:
            entries = self.system.ls(self.path(folder), detail=True)
        except FileNotFoundError:
            return
        for entry in sorted(entries, key=lambda entry: (entry["type"] == "directory", entry["name"])):
            name = entry["name"].rstrip("/").removeprefix(self.path()).lstrip("/")
            if name == folder:  # an object store may list a folder within itself
                continue
            if entry["type"] == "directory" and not entry.get("islink"):
                yield from self._walk(name)
            else:
                yield name


def _local_sizes(folder: str, prefix: str) -> Iterator[tuple[str, int]]:
    """A link to a folder is not followed, and another run may remove files meanwhile."""
    try:
        with os.scandir(folder) as found:
            entries = list(found)
    except OSError:
        return
    for entry in entries:
        if entry.is_dir(follow_symlinks=False):
            yield from _local_sizes(entry.path, f"{prefix}{entry.name}/")
        else:
            with suppress(FileNotFoundError):
                yield prefix + entry.name, entry.stat().st_size


def _is_dcodas(root: Any) -> bool:
    return isinstance(root, dict) and "dcoda_format" in (root.get("attributes") or {})


@contextmanager
def store_errors(store: Store) -> Iterator[None]:
    """Whatever the storage fails with, as one line."""
    try:
        with urls.storage_errors():
            yield
    except OSError as error:
        raise StoreError(f"{store.url} cannot be used ({urls.cause(error)}). Finished work is kept") from error


def group_metadata(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def root_metadata(attributes: dict[str, Any], members: dict[str, Any]) -> dict[str, Any]:
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    return group_metadata(attributes) | {"consolidated_metadata": consolidated}
