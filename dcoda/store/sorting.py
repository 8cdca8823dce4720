"""Sort more rows than fit in memory, so that a table's order does not depend on how its work was divided."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from dcoda.store.parts import decode, encode

ROWS_IN_MEMORY = 2_000_000

_BUCKETS = 256


def sorted_frames(frames: Iterable[pd.DataFrame], by: list[str], limit: int) -> Iterator[pd.DataFrame]:
    """The same rows in order of integer columns, the first of which runs from 0 to below `limit`."""
    held: list[pd.DataFrame] = []
    spilled: dict[int, list[Path]] = {}
    with tempfile.TemporaryDirectory(prefix="dcoda-") as folder:

        def spill() -> None:
            rows = pd.concat(held, ignore_index=True)
            held.clear()
            for bucket, piece in rows.groupby(rows[by[0]].to_numpy(np.int64) * _BUCKETS // limit):
                files = spilled.setdefault(bucket, [])
                files.append(Path(folder, f"{bucket}-{len(files)}"))
                files[-1].write_bytes(encode(piece))

        for frame in frames:
            held.append(frame)
            if sum(map(len, held)) > ROWS_IN_MEMORY:
                spill()
        if held and spilled:
            spill()
        if held:
            yield _sort(held, by)
        for bucket in sorted(spilled):
            yield _sort([decode(file.read_bytes()).to_pandas() for file in spilled[bucket]], by)


def _sort(frames: list[pd.DataFrame], by: list[str]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True).sort_values(by, ignore_index=True)
