"""A study's tables, each read once, for the figures to draw from."""

from functools import cache

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.pipeline.study import Study
from dcoda.signal.record import Record
from dcoda.store import tables, waveforms
from dcoda.store.root import Store


class Results:
    def __init__(self, study: Study) -> None:
        self.store = Store(study.store)
        self.attributes = tables.require_results(self.store)
        self.study = Study.model_validate_json(self.attributes["study"])
        """As it was run, which the study file may no longer say."""
        self.table = cache(self._read)
        self._families = cache(lambda name: self.table(name).groupby("family").indices)

    @classmethod
    def of(cls, source: "Study | Results") -> "Results":
        return source if isinstance(source, Results) else cls(source)

    def _read(self, name: str) -> pd.DataFrame:
        return tables.read(self.store, name)

    def rows(self, name: str, **wanted: object) -> pd.DataFrame:
        """The rows with these values, leaving out tests for None. It is an error if there is none."""
        rows = self.table(name)
        if len(rows) == 0:
            raise InputError(f"the table {name} is empty, so there is nothing to draw. `dcoda status` says why")
        for column, value in wanted.items():
            if value is not None:
                if not (rows[column] == value).any():
                    known = ", ".join(map(str, rows[column].unique()[:8]))
                    raise InputError(f"the table {name} has no {column} {value!r} here. It has, for instance: {known}")
                rows = rows[rows[column] == value]
        return rows

    def of_family(self, name: str, family: str) -> pd.DataFrame:
        return self.table(name).iloc[self._families(name).get(family, [])]

    def in_band(self, name: str, band: tuple[float, float] | None, **wanted: object) -> pd.DataFrame:
        """As `rows`, in one band: by default the lowest."""
        rows = self.rows(name, **wanted)
        low, high = band or min(zip(rows["band_low"], rows["band_high"], strict=True))
        return self.rows(name, **wanted, band_low=low, band_high=high)

    def records(self, rows: pd.DataFrame) -> list[Record]:
        """The waveforms for rows of the table `records` that also have their event's `time`."""
        return waveforms.read_listed(self.store, rows, rows["time"].to_numpy().astype(np.int64))
