"""Free the room taken by work that the latest results no longer rest on."""

from dcoda.errors import StoreError
from dcoda.store import tables
from dcoda.store.lease import Lease
from dcoda.store.parts import COMMIT, decode, encode, notes_of
from dcoda.store.root import Store

IN_USE = "work/in-use.json"  # the parts of each stage that the last run finished; absent while one is unfinished


def clean(store: Store, *, no_data: bool, dry_run: bool) -> tuple[int, int]:
    """Remove stale and half-written parts. Returns their number and their bytes."""
    tables.require_results(store)
    with Lease(store):
        in_use = store.get_json(IN_USE)
        if in_use is None:
            raise StoreError("the last run did not finish, so what is stale is not known: run the study first")
        stale: dict[str, int] = {}
        for stage, folders in in_use.items():
            keep = set(folders)
            for name, size in store.sizes(f"work/{stage}").items():
                if (folder := f"work/{stage}/{name.partition('/')[0]}") not in keep:
                    stale[folder] = stale.get(folder, 0) + size
        if not dry_run:
            for folder in stale:
                store.remove_file(f"{folder}/{COMMIT}")  # first, so that an interruption leaves nothing half there
                store.remove_folder(folder)
            for folder in in_use.get("ingest", []) if no_data else []:
                _forget_absences(store, f"{folder}/{COMMIT}")
    return len(stale), sum(stale.values())


def _forget_absences(store: Store, commit: str) -> None:
    table = decode(store.get(commit))
    items = table.to_pandas()
    if not items["whole"].all():
        store.put(commit, encode(items.assign(failed=items["failed"] | ~items["whole"]), notes_of(table)))
