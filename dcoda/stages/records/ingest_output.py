"""What the ingest stage publishes and says: its tables, what it left out, and its notes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.io import sac_headers
from dcoda.io.stations.orientations import orientation_warnings
from dcoda.io.stations.sensors import Sensors
from dcoda.io.waveforms.segment import station_of
from dcoda.reasons import Reason
from dcoda.stages.omissions import omission_rows, with_details
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.ingest_task import p_arrivals
from dcoda.stages.records.no_records import doubt_of_coordinates
from dcoda.stages.records.requests import Requests
from dcoda.store import waveforms
from dcoda.store.ledger import Completed

_NAMED_EVENTS = 6  # in a note


def station_warnings(requests: Requests, events: Events) -> list[str]:
    inventory = requests.inventory
    if inventory is None:
        return []
    lines = list(inventory.warnings)
    if inventory.format != sac_headers.FORMAT:  # whose own warnings name the headers
        is_used = inventory.channels["channel"].map(station_of).isin(requests.stations)
        lines += orientation_warnings(inventory.channels[is_used])
    if doubt := doubt_of_coordinates(events.table, requests.sites):
        lines.append(doubt)
    return lines


@dataclass(frozen=True)
class IngestOutput:
    events: Events
    requests: Requests
    output: Output

    def account_for_inputs(self) -> None:
        for warning in (*self.events.warnings, *station_warnings(self.requests, self.events)):
            self.output.warn(warning)
        duplicates = self.events.duplicates
        texts = with_details(Reason.LISTED_TWICE, "the same event as " + duplicates["same_as"])
        self.output.omit(omission_rows(Reason.LISTED_TWICE.name, texts, event_id=duplicates["event_id"]))
        if len(duplicates):
            self.output.note(
                f"{len(duplicates):,} entries lie within inputs.duplicate_time of an event, and count as it"
            )
        left_out = self.requests.left_out
        codes = [reason.name for reason in left_out.values()]
        self.output.omit(omission_rows(codes, [reason.value for reason in left_out.values()], station=list(left_out)))

    def account_for_gaps(self, windows: pd.DataFrame) -> None:
        """`windows` has the `digest` of each one's record, which is 0 if there is none, and any `problem` with it."""
        is_empty = windows["digest"] == 0
        is_troubled = windows["problem"] != ""
        for reason, lost in ((Reason.RECORD_LOST, is_empty), (Reason.RECORD_PARTLY_LOST, ~is_empty)):
            rows = windows[is_troubled & lost]
            self._omit(reason, rows, with_details(reason, rows["problem"]))

        is_recorded = np.bincount(windows["event"][~is_empty], minlength=len(self.events)) > 0
        is_expected = (windows["listed"] | windows["operating"]) & is_recorded[windows["event"]]
        is_absent = is_empty & ~is_troubled
        is_on_other_channels = is_absent & ~windows["listed"] & self.requests.has_other_channels(windows)
        self._omit(Reason.OTHER_CHANNELS, windows[is_on_other_channels])
        self._omit(Reason.NO_WAVEFORMS, windows[is_absent & is_expected & ~is_on_other_channels])

        unrecorded = np.flatnonzero(~is_recorded)
        self.output.omit(self.events.left_out(Reason.NO_WAVEFORMS_ANYWHERE, unrecorded))
        if len(unrecorded):
            named = ", ".join(self.events.ids[unrecorded[:_NAMED_EVENTS]])
            more = len(unrecorded) - _NAMED_EVENTS
            self.output.note(f"No waveforms for {named} and {more:,} more" if more > 0 else f"No waveforms for {named}")

    def account_for_failures(self, done: Completed, outage: str) -> None:
        if failed := int(done.column("failed").sum()):
            self.output.failures += failed
            self.output.note(f"{failed:,} records could not be fetched: run again to retry them")
        if outage:
            self.output.failures += 1
            self.output.note(f"{outage}: run again to retry it")

    def warn_of_survivors(self, windows: pd.DataFrame, records: Completed, short_count: int) -> None:
        """These windows have these records, whose files are gone."""
        line = f"{len(records):,} records come from the store, because the archive no longer has all their data"
        if short_count:
            line += f". {short_count:,} of them do not fill their windows"
        self.output.warn(line)

        if self.requests.inventory is not None:
            traces = waveforms.describe(records)
            traces["arrival"] = p_arrivals(windows, self.events)[traces["row"]]
            if count := Sensors(self.requests.inventory.channels).count_outdated(traces):
                self.output.warn(f"{count:,} of their traces keep an orientation or a sensor that has changed since")

    def _omit(self, reason: Reason, windows: pd.DataFrame, text: np.ndarray | None = None) -> None:
        stations = self.requests.stations[windows["station"]]
        self.output.omit(self.events.left_out(reason, windows["event"], stations, text))
