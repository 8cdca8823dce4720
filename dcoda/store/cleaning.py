"""Free the room taken by work that the latest results no longer rest on."""

from dcoda.errors import StoreError
from dcoda.store import layout
from dcoda.store.ledger import sizes_by_folder
from dcoda.store.root import Store


def parts_in_use(store: Store) -> dict[str, list[str]]:
    """For each stage of the last run, the folders of its parts."""
    in_use = store.get_json(layout.IN_USE)
    if in_use is None or store.get_json(layout.UNFINISHED) is not None:
        raise StoreError("the last run did not finish, so what is stale is not known: run the study first")
    return in_use


def stale_folders(store: Store, in_use: dict[str, list[str]]) -> dict[str, dict[str, int]]:
    """Stale and half-written parts, and retired tables, each with the sizes of dcoda's files in it."""
    kept = {folder for folders in in_use.values() for folder in folders}
    stale = {}
    for parent in [*(f"work/{stage}" for stage in in_use), layout.RETIRED]:
        for folder, sizes in sizes_by_folder(store, parent).items():
            own = {file: size for file, size in sizes.items() if layout.is_content(file)}
            if own and folder not in kept:
                stale[folder] = own
    return stale
