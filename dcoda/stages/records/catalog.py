"""Catalog: the study's events, in order of time and each only once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.io.catalog import Catalog
from dcoda.io.catalog.duplicates import without_duplicates
from dcoda.reasons import Reason
from dcoda.signal import geometry
from dcoda.stages.omissions import omission_rows
from dcoda.stages.settings.inputs import InputSettings
from dcoda.store import keys
from dcoda.store.ledger import Completed


@dataclass(frozen=True)
class Events:
    """The event table, in order of time. Everywhere else an event is its row number here."""

    table: pd.DataFrame
    """event_id, time, latitude, longitude, depth and magnitude, and perhaps family, strike, dip and rake. Whether it
    was `detected`; and for a weak detection that may be a repeat, the id of the template that it `resembles`."""
    picks: pd.DataFrame
    duplicates: pd.DataFrame
    """The catalog's further entries: event_id, and the id that it is `same_as`."""
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, catalog: Catalog, duplicate_time: float) -> "Events":
        table, duplicates = without_duplicates(catalog.events, duplicate_time)
        return cls(table.assign(detected=False, resembles=""), catalog.picks, duplicates, catalog.warnings)

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def ids(self) -> np.ndarray:
        return self.table["event_id"].to_numpy(object)

    @cached_property
    def origins(self) -> np.ndarray:
        """In nanoseconds since 1970."""
        return self.table["time"].to_numpy().astype(np.int64)

    @cached_property
    def points(self) -> np.ndarray:
        return geometry.hypocentres(self.table)

    @cached_property
    def place_rank(self) -> np.ndarray:
        """Events of similar rank are close in space."""
        return np.argsort(geometry.spatial_order(self.points))

    @cached_property
    def keys(self) -> np.ndarray:
        return keys.of_rows(self.table["event_id"], self.origins)

    @cached_property
    def id_type(self) -> pd.CategoricalDtype:
        """Its codes are the events."""
        return pd.CategoricalDtype(self.table["event_id"])

    def rows_of(self, ids: pd.Series) -> np.ndarray:
        """Each id's event, or -1."""
        return self.id_type.categories.get_indexer(ids)

    def left_out(self, reason: Reason, event: Any, station: Any = "", text: Any = None) -> pd.DataFrame:
        """Rows for `Output.omit`. `text` takes the place of the reason's own wording."""
        event = np.asarray(event, int)
        text = reason.value if text is None else text
        return omission_rows(reason.name, text, event=event, event_id=self.ids[event], station=station)

    def left_out_by_task(self, rows: pd.DataFrame, event: Any, station: Any) -> pd.DataFrame:
        """The same, for rows of a part's table `skipped`."""
        event = np.asarray(event, int)
        return omission_rows(rows["code"], rows["reason"], event=event, event_id=self.ids[event], station=station)


@dataclass
class ReadCatalog(Stage):
    name = "catalog"
    revision = 1
    gives = Events

    catalog: Catalog
    inputs: InputSettings

    def finish(self, done: Completed, output: Output) -> Events:
        return Events.of(self.catalog, self.inputs.duplicate_time)
