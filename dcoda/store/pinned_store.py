"""Pinned tables behind the interface of a Zarr store."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any

import zarr.abc.store
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from dcoda.store.layout import ROOT
from dcoda.store.pinned import PinnedTable
from dcoda.store.root import root_metadata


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
