"""What each result table was made from, and the files that it has."""

from dataclasses import asdict, dataclass
from typing import Any

from dcoda.store import keys, layout
from dcoda.store.root import Store

SMALL_TABLE = 32 << 20  # bytes as stored; whoever opens a smaller table holds it in memory


@dataclass(frozen=True)
class Receipt:
    key: int
    rows: int
    members: dict[str, Any]
    """The metadata of its group and its arrays, for the root."""
    files: dict[str, int]
    """The size of each."""

    @classmethod
    def read(cls, store: Store, table: str) -> "Receipt | None":
        found = store.get_json(layout.receipt_of(table))
        return found and cls(**found)

    @staticmethod
    def remove(store: Store, table: str) -> None:
        """Have the next run write the table again."""
        store.remove_file(layout.receipt_of(table))

    def write(self, store: Store, table: str) -> None:
        store.put_json(layout.receipt_of(table), asdict(self))

    def is_whole(self, store: Store, table: str) -> bool:
        return self.files.items() <= store.sizes(table).items()

    @property
    def is_small(self) -> bool:
        return sum(self.files.values()) < SMALL_TABLE

    @property
    def chunk_files(self) -> list[str]:
        return [file for file in self.files if not file.endswith("zarr.json")]

    @property
    def retired_folder(self) -> str:
        """Where the files of a large table go when it is replaced."""
        return f"{layout.RETIRED}/{keys.of_settings(self.key, self.files):016x}"
