"""The store as a whole: a Zarr group on a path or a URL, with a format version."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import fsspec
import zarr.abc.store
import zarr.storage

from dcoda.errors import StoreError
from dcoda.io import urls
from dcoda.store.schema import IMAGES, TABLES

FORMAT = 1


@dataclass(frozen=True)
class Store:
    """Only an address, so it is cheap to send to a worker. Names are relative to the root."""

    url: str

    @property
    def system(self) -> fsspec.AbstractFileSystem:
        return urls.filesystem(self.url)[0]

    @property
    def readers(self) -> int:
        """How many small reads to have under way at once."""
        return urls.readers(self.url)

    def path(self, name: str = "") -> str:
        return f"{urls.filesystem(self.url)[1]}/{name}".rstrip("/")

    def zarr(self, name: str = "") -> zarr.abc.store.Store:
        """For reading."""
        if urls.is_url(self.url):
            return zarr.storage.FsspecStore(_asynchronous(self.url), read_only=True, path=self.path(name))
        return zarr.storage.LocalStore(self.path(name), read_only=True)

    def get(self, name: str) -> bytes:
        return self.system.cat_file(self.path(name))

    def put(self, name: str, content: bytes) -> None:
        """Readers see the whole of the content or none of it."""
        if urls.is_url(self.url):
            self.system.pipe_file(self.path(name), content)
            return
        target = Path(self.path(name))
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(content)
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

    def remove_file(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self.system.rm_file(self.path(name))

    def remove_folder(self, name: str) -> None:
        try:
            if urls.is_url(self.url):  # one by one, because a bulk delete does not report its failures
                for path in self.system.find(self.path(name)):
                    self.system.rm_file(path)
            else:
                self.system.rm(self.path(name), recursive=True)
        except FileNotFoundError:
            return

    def sizes(self, folder: str) -> dict[str, int]:
        """The size of every file below a folder, by its name within it."""
        root = self.path(folder)
        found = self.system.find(root, detail=True)
        return {name.removeprefix(f"{root}/"): entry["size"] for name, entry in found.items()}

    def attributes(self) -> dict[str, Any] | None:
        """The root's attributes, or None where there is no store yet. Anything else is refused."""
        system, root = self.system, self.path()
        attributes = (self.get_json("zarr.json") or {}).get("attributes", {})
        if "dcoda_format" not in attributes:
            names = {Path(name).name for name in system.ls(root, detail=False)} if system.exists(root) else set()
            names = {name for name in names if not name.startswith(".")}
            # The root's own metadata can be written again, so damage to it does not condemn the work.
            ours = (
                {"locks", "work"} & names
                and not attributes
                and names <= {"locks", "work", "zarr.json", *TABLES, *IMAGES}
            )
            if names and not ours:
                raise StoreError(f"{self.url} exists and is not a dcoda store: choose another place for `store`")
            return None
        if attributes["dcoda_format"] > FORMAT:
            raise StoreError(
                f"{self.url} has store format {attributes['dcoda_format']}, from dcoda "
                f"{attributes.get('dcoda_version')}. This dcoda reads formats up to {FORMAT}: upgrade it"
            )
        return attributes

    def write_root(self, attributes: dict[str, Any], members: dict[str, Any]) -> None:
        """`members` is the metadata of every group and array that readers are to see."""
        consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
        root = group_metadata(attributes | {"dcoda_format": FORMAT})
        self.put_json("zarr.json", root | {"consolidated_metadata": consolidated})

    def members(self) -> dict[str, Any]:
        return ((self.get_json("zarr.json") or {}).get("consolidated_metadata") or {}).get("metadata", {})


@cache
def _asynchronous(url: str) -> Any:
    """One file system for all of a store's arrays, so that they share connections."""
    return zarr.storage.FsspecStore.from_url(url, {"use_listings_cache": False}).fs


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
