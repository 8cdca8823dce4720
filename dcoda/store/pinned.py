"""Result tables as they were at one moment, behind the interface of a Zarr store."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import zarr.abc.store
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from dcoda.errors import StoreBusy, StoreError
from dcoda.io import urls
from dcoda.store import shards
from dcoda.store.layout import ROOT
from dcoda.store.receipts import Receipt
from dcoda.store.root import Store, root_metadata, store_errors


@dataclass(frozen=True)
class PinnedTable:
    """One version of a table. A small one is held in memory, and a large one is read from wherever it now lies."""

    store: Store
    name: str
    receipt: Receipt
    held: dict[str, bytes] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, store: Store, name: str, receipt: Receipt) -> "PinnedTable":
        table = cls(store, name, receipt)
        if receipt.is_small:
            contents = urls.read_ahead(table._read_current, receipt.chunk_files, store.readers)
            table.held.update(zip(receipt.chunk_files, contents, strict=True))
            is_whole = all(map(shards.has_checksum, table.held.values()))
        else:
            is_whole = receipt.is_whole(store, name)
        if not table._is_current():
            raise replaced(name)
        if not is_whole:
            raise table._damage()
        return table

    def get(self, file: str) -> bytes:
        if file in self.held:
            return self.held[file]
        with store_errors(self.store):
            content = self._read_current(file)
            if not self._is_current():  # asked afterwards, since a run removes the receipt before any file
                return self._read_retired(file)
            if not shards.has_checksum(content):
                raise self._damage()
            return content

    def _is_current(self) -> bool:
        return Receipt.read(self.store, self.name) == self.receipt

    def _read_current(self, file: str) -> bytes:
        try:
            return self.store.get(f"{self.name}/{file}")
        except FileNotFoundError:
            return b""

    def _read_retired(self, file: str) -> bytes:
        try:
            return self.store.get(f"{self.receipt.retired_folder}/{file}")
        except FileNotFoundError:
            raise StoreError(
                f"the table {self.name} that you hold is no longer in {self.store.url}, which has been cleaned or "
                "removed since. Load a large table before that, if you want to keep it"
            ) from None

    def _damage(self) -> StoreError:
        with suppress(OSError):  # the store may be read-only
            Receipt.remove(self.store, self.name)
        return damaged(self.store, self.name)


def damaged(store: Store, name: str) -> StoreError:
    return StoreError(f"{name} in {store.url} is damaged: run the study again to rewrite it")


def replaced(name: str) -> StoreBusy:
    return StoreBusy(f"a run replaced the table {name} while it was being opened: try again")


class PinnedStore(zarr.abc.store.Store):
    """A read-only Zarr store of pinned tables. Its root has all their metadata."""

    supports_writes = False
    supports_deletes = False
    supports_listing = False

    def __init__(self, attributes: dict[str, Any], tables: Mapping[str, PinnedTable]) -> None:
        super().__init__(read_only=True)
        self._tables = dict(tables)
        members = {path: value for table in tables.values() for path, value in table.receipt.members.items()}
        self._root = json.dumps(root_metadata(attributes, members)).encode()

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        assert byte_range is None, "only shards are read in ranges, and tables have none"
        if key == ROOT:
            return prototype.buffer.from_bytes(self._root)
        name, _, file = key.partition("/")
        table = self._tables.get(name)
        if table is None or file not in table.receipt.files:
            return None
        if file.endswith(ROOT):
            content = json.dumps(table.receipt.members[key.removesuffix(f"/{ROOT}")]).encode()
        else:
            content = table.held.get(file) or await asyncio.to_thread(table.get, file)
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        name, _, file = key.partition("/")
        return key == ROOT or (name in self._tables and file in self._tables[name].receipt.files)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        raise NotImplementedError("the root lists the tables")

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self.list()

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self.list()
