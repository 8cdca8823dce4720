"""How a store's results stand to a study: whether they are its own, and whether they are up to date.

The stages and the readers of inputs take seconds to import, so that is done only if something may have changed.
"""

import os
from dataclasses import dataclass

from dcoda.errors import InputError, StoreError
from dcoda.io import urls
from dcoda.io.fdsn.client import is_service
from dcoda.store.root import Store
from dcoda.store.tables import Snapshot
from dcoda.study.input_files import CATALOG, DRIVERS, STATIONS, WAVEFORMS, locations_of, versions_of
from dcoda.study.settings import Settings, stored_settings
from dcoda.version import build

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
    attributes = snapshot.attributes
    if attributes["build"] == build():
        return []
    from dcoda.study.pipeline import revisions_for

    now = revisions_for(stored)
    return [stage for stage in attributes["stages"] if now.get(stage, 1) > attributes["revisions"].get(stage, 1)]


class _InputComparison:
    """A file is read only if its place, size or time is not the one that the store remembers."""

    def __init__(self, settings: Settings, stored: Settings, snapshot: Snapshot) -> None:
        self._settings = settings
        self._stored = stored
        self._snapshot = snapshot
        self._now = locations_of(settings)
        self._then = locations_of(stored)
        self._versions = versions_of(settings)

    def is_in_place(self, key: str) -> bool:
        """Whether the input is where it was, or has moved along with the store."""

        def relative(locations: list[str], store: str) -> list[str]:
            return [own if urls.is_url(own) or urls.is_url(store) else os.path.relpath(own, store) for own in locations]

        moved_along = relative(self._now[key], self._settings.store) == relative(self._then[key], self._stored.store)
        return self._now[key] == self._then[key] or moved_along

    def has_changed(self, key: str) -> bool:
        """An input that cannot be read may only have been left behind, and so counts as unchanged."""
        if key == DRIVERS and not (self._settings.drivers and self._stored.drivers):
            return False  # the section as a whole is compared
        is_as_saved = key == WAVEFORMS or self._versions[key] == self._snapshot.attributes["input_versions"].get(key)
        if self.is_in_place(key) and (is_as_saved or not self._now[key]):
            return False
        if any(map(is_service, self._now[key])):
            return self._now[key] != self._then[key]
        try:
            return self._holds_something_else(key)
        except InputError:
            return False

    def _holds_something_else(self, key: str) -> bool:
        from dcoda.study import digests

        stored_digests = self._snapshot.attributes["input_digests"]
        if key in stored_digests:
            return digests.read_digest(self._settings, key) != stored_digests[key]
        if key == CATALOG and "events" in self._snapshot.rows:
            return digests.has_other_events(self._settings, self._snapshot)
        return key == DRIVERS and not self.is_in_place(key)
