"""The names of everything that dcoda writes in a store. It never removes a file with any other name."""

import re

from dcoda.store.schema import IMAGES, TABLES

ROOT = "zarr.json"
COMMIT = "commit.parquet"
DAMAGED = "damaged.parquet"  # the commit record of a part that could not be read
IN_USE = "work/in-use.json"  # the parts of each stage that the results rest on
UNFINISHED = "work/unfinished.json"  # there from a run's first task until it publishes
FAMILY_NAMES = "work/family-names.json"
SAC_HEADERS = "work/sac-headers.parquet"  # where those are the catalog or the stations
RETIRED = "work/retired"  # large tables that were replaced, for results that someone may still hold
WORKER_LOG = "logs/workers.log"

_PARTIAL = r"\.[0-9a-f]{32}\.partial"
_ZARR_FILE = rf"(\w+/){{0,2}}(zarr\.json|c|c(/\d+)*/(\d+|{_PARTIAL})|{_PARTIAL})"
_PART_FILE = rf"{_ZARR_FILE}|\w+-\d+\.parquet|commit\.parquet|damaged\.parquet"
_WORK_FILE = (
    rf"work/[a-z_]+/[0-9a-f]{{20}}/({_PART_FILE})"
    rf"|{RETIRED}/[0-9a-f]{{16}}/{_ZARR_FILE}"
    r"|work/tables/\w+\.receipt\.json"
    r"|work/(in-use|unfinished|family-names|graph)\.json|work/sac-headers\.parquet"
    r"|locks/[0-9a-f]{32}\.json"
)
_OTHER_FILE = rf"zarr\.json|{WORKER_LOG}|(.*/)?{_PARTIAL}|({'|'.join([*TABLES, *IMAGES])})/{_ZARR_FILE}"
_LITTER = r"(.*/)?(\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory|\.gitkeep|\.keep|\.gitignore|\.nfs\w+)"


def receipt_of(table: str) -> str:
    return f"work/tables/{table}.receipt.json"


def is_content(name: str) -> bool:
    """Whether dcoda writes a file of this name within the folder of a part or of a table."""
    return bool(re.fullmatch(_PART_FILE, name))


def is_work(name: str) -> bool:
    """Whether this name, seen from the root, is one that only dcoda would write."""
    return bool(re.fullmatch(_WORK_FILE, name))


def is_ours(name: str) -> bool:
    """Whether dcoda writes a file of this name, seen from the root."""
    return is_work(name) or bool(re.fullmatch(_OTHER_FILE, name))


def is_litter(name: str) -> bool:
    """Whether this is a file that systems leave in a folder which a person would call empty."""
    return bool(re.fullmatch(_LITTER, name) or re.fullmatch(_PARTIAL, name))
