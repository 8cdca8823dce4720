"""How a store's results stand to a study: whether they are its own, and whether they are up to date."""

import contextlib
import os
from dataclasses import dataclass

import pandas as pd

from dcoda.engine.plan import in_order, wanted
from dcoda.errors import InputError, StoreError
from dcoda.io import urls
from dcoda.io.catalog.duplicates import without_duplicates
from dcoda.io.fdsn.client import is_service
from dcoda.stages.inputs import DriverSeries
from dcoda.store.root import Store
from dcoda.store.tables import Snapshot
from dcoda.study import input_marks, inputs, pipeline, readers
from dcoda.study.input_marks import CATALOG, DRIVERS, STATIONS, WAVEFORMS
from dcoda.study.inputs import digest, tables_of
from dcoda.study.settings import Settings, sections_by_type, stored_settings

_JUDGED_BY_CONTENT = {CATALOG, STATIONS, WAVEFORMS, DRIVERS, "drivers.gps"}
_WITHOUT_EFFECT = {"inputs.anonymous", "inputs.connections"}


@dataclass(frozen=True)
class Standing:
    changed: list[str]
    """The keys whose values, or whose files' contents, are not those that the results were made with."""
    corrected: list[str]
    """The stages that have been corrected since the results were made."""
    other_catalog: str | None
    """The catalog that the results were made from, if that is another one altogether."""

    @classmethod
    def of(cls, settings: Settings, snapshot: Snapshot) -> "Standing":
        stored = stored_settings(snapshot.attributes)
        comparison = _InputComparison(settings, stored, snapshot)
        changed_inputs = [key for key in (CATALOG, STATIONS, WAVEFORMS, DRIVERS) if comparison.has_changed(key)]
        other_catalog = None
        if CATALOG in changed_inputs and not comparison.is_in_place(CATALOG):
            other_catalog = stored.inputs.catalog or stored.inputs.waveforms
        return cls(changed_inputs + _changed_settings(settings, stored), _corrected(stored, snapshot), other_catalog)

    def cautions(self) -> list[str]:
        """For whoever takes the results as they are."""
        lines = []
        if self.changed:
            lines.append(f"these results were made with another {', '.join(self.changed)} than the study now has")
        if self.corrected:
            lines.append(f"these results predate a correction to {', '.join(self.corrected)}: run the study again")
        return lines


def own_results(settings: Settings) -> tuple[Snapshot, Standing]:
    """Another study's results are refused."""
    snapshot = Snapshot.of(Store(settings.store))
    standing = Standing.of(settings, snapshot)
    if standing.other_catalog:
        raise StoreError(
            f"the results in {settings.store} are those of another catalog, {standing.other_catalog}. "
            "Run this study first, or give it a store of its own"
        )
    return snapshot, standing


def _changed_settings(settings: Settings, stored: Settings) -> list[str]:
    now = settings.model_dump(exclude={"store"})
    then = stored.model_dump(exclude={"store"})
    sections = [f"[{name}]" for name in now if (now[name] is None) != (then[name] is None)]
    keys = [
        f"{name}.{key}"
        for name in now
        if now[name] and then[name]
        for key, value in now[name].items()
        if value != then[name][key]
    ]
    return sections + [key for key in keys if key not in _JUDGED_BY_CONTENT | _WITHOUT_EFFECT]


def _corrected(stored: Settings, snapshot: Snapshot) -> list[str]:
    revisions = snapshot.attributes["revisions"]
    stages = wanted(in_order(pipeline.STAGES), sections_by_type(stored))
    done = [stage for stage in stages if stage.name in snapshot.attributes["stages"]]
    return [stage.name for stage in done if stage.revision > revisions.get(stage.name, 1)]


class _InputComparison:
    """A file is read only if its place, size or time is not the one that the store remembers."""

    def __init__(self, settings: Settings, stored: Settings, snapshot: Snapshot) -> None:
        self._settings = settings
        self._stored = stored
        self._snapshot = snapshot
        self._now = input_marks.locations_of(settings)
        self._then = input_marks.locations_of(stored)
        self._versions = input_marks.marks_of(settings).versions

    def is_in_place(self, key: str) -> bool:
        """Whether the input is where it was, or has moved along with the store."""

        def relative(locations: list[str], store: str) -> list[str]:
            return [own if urls.is_url(own) or urls.is_url(store) else os.path.relpath(own, store) for own in locations]

        moved_along = relative(self._now[key], self._settings.store) == relative(self._then[key], self._stored.store)
        return self._now[key] == self._then[key] or moved_along

    def has_changed(self, key: str) -> bool:
        """An input that cannot be read may only have been left behind, and so counts as unchanged."""
        now = self._now[key]
        then = self._then[key]
        mark = self._snapshot.attributes["inputs"].get(key)
        if key == DRIVERS and not (self._settings.drivers and self._stored.drivers):
            return False  # the section as a whole is compared
        if self.is_in_place(key) and (
            key == WAVEFORMS or not now or (mark and mark["versions"] == self._versions[key])
        ):
            return False
        if any(map(is_service, now)):
            return now != then
        with contextlib.suppress(InputError):
            return self._digest(key) != mark["digest"] if mark else self._differs_from_format_1(key)
        return False

    def _digest(self, key: str) -> str:
        given = self._settings.inputs
        if key == DRIVERS:
            return digest(tables_of(DriverSeries(readers.read_drivers(self._settings))))
        if key == CATALOG and given.catalog:
            return digest(tables_of(readers.read_catalog(given.catalog, given)))
        if key == STATIONS and given.stations:
            return digest(tables_of(readers.read_stations(given.stations, given)))
        loaded = inputs.load(self._settings)
        if key == WAVEFORMS and len(loaded.listing.files) == 0:
            raise InputError("the archive is gone")
        return str(input_marks.Marks({}).with_digests(loaded)[key]["digest"])

    def _differs_from_format_1(self, key: str) -> bool:
        """Format 1 has no digests, but its table `events` is the catalog as it was understood."""
        given = self._settings.inputs
        if key == DRIVERS:
            return not self.is_in_place(key)
        if key != CATALOG or given.catalog is None or "events" not in self._snapshot.rows:
            return False
        catalog = readers.read_catalog(given.catalog, given)
        events, _ = without_duplicates(catalog.events, self._stored.inputs.duplicate_time)
        stored: pd.DataFrame = self._snapshot.frame("events").drop(columns="station_count")
        return digest([events[stored.columns]]) != digest([stored])
