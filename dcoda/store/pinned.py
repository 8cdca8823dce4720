"""Result tables as they were at one moment."""

from contextlib import suppress
from dataclasses import dataclass, field

from dcoda.errors import StoreBusy, StoreError
from dcoda.io import urls
from dcoda.store import checksums
from dcoda.store.receipts import Receipt
from dcoda.store.root import Store, store_errors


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
            is_whole = all(map(checksums.is_sound, table.held.values()))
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
            if not checksums.is_sound(content):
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
