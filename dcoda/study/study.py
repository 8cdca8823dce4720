"""The public face of a study. Its methods import what they need, so that reading a study file is quick."""

import json
import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dcoda.io import urls
from dcoda.study.settings import Settings

if TYPE_CHECKING:
    import dask.dataframe
    import obspy
    import pandas as pd
    import xarray as xr
    from dask.delayed import Delayed

    from dcoda.engine.job import Job
    from dcoda.store.tables import Snapshot


class Study(Settings):
    """A study, from a file or in code, where each section is a dictionary of the file's keys.

    >>> study = Study(store="geysers.zarr", inputs={"catalog": "events.csv", "waveforms": "archive"})

    An input may also be an object, of which the study takes a copy. The waveforms may be an ObsPy Stream; the catalog
    an ObsPy Catalog, a DataFrame, what `read_catalog` returns, or a list of times; the stations an ObsPy Inventory or
    a DataFrame; and the picks a DataFrame. A study that names only its store is the one that was last run there.

    Results that its methods have returned never change, whatever is run in the store afterwards.
    """

    def __init__(self, **sections: Any) -> None:
        self._validate(sections, "the study", {})

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def _validate(self, sections: dict[str, Any], source: str, context: dict[str, Any]) -> None:
        if sections.keys() == {"store"}:
            sections = _last_run_in(sections["store"], context.get("folder", "")) | sections
        super()._validate(sections, source, context)

    def run(
        self, client: Any = None, *, until: str | None = None, workers: int | None = None, progress: bool = True
    ) -> "xr.DataTree":
        """Run what is not yet done, and return the result tables.

        Parameters
        ----------
        client
            A Dask client, a cluster, or a scheduler's address. By default small work is done in this process, and a
            local cluster is started on loopback for large work.
        until
            The last stage to run.
        workers
            Asks for a local cluster of so many processes, however small the work. 0 keeps all work in this process.
        progress
            Whether to show progress, and the address of the local cluster's dashboard, on standard error.
        """
        from dcoda.engine.progress import Progress
        from dcoda.study.pipeline import executor_for, results_of_run

        with executor_for(self, client, workers) as executor, Progress(progress) as display:
            return results_of_run(self, until, executor, display)

    def submit(self, client: Any, *, until: str | None = None) -> "Job":
        """Start the study on a Dask cluster and return at once. The job has progress(), result() and cancel().

        The arguments are those of `run`.
        """
        from dcoda.study.pipeline import submit_study

        return submit_study(self, until, client)

    def graph(self, stage: str) -> "Delayed":
        """A lazy Dask collection that completes a stage, and all before it, and gives the result tables.

        It holds the tasks of all those stages, and each task's key begins with the name of its stage. Making it reads
        the inputs and the store, and writes nothing.
        """
        from dcoda.engine.graph import plan_graph
        from dcoda.study.pipeline import plan_study

        return plan_graph(plan_study(self, stage))

    def results(self) -> "xr.DataTree":
        """The tables now in the store, without running anything."""
        return self._snapshot().tree()

    def table(self, name: str, lazy: bool = False) -> "pd.DataFrame | dask.dataframe.DataFrame":
        """A result table as a pandas DataFrame.

        Parameters
        ----------
        name
            "series", "measurements", "families", "skipped", or another from the manual.
        lazy
            Give a Dask DataFrame, for a table that is too large for memory.
        """
        snapshot = self._snapshot()
        return snapshot.lazy_frame(name) if lazy else snapshot.frame(name)

    def dvv(self) -> "xr.Dataset":
        """The stations' curves over (station, band, time).

        Returns
        -------
        A Dataset of `dvv` and `dvv_error` as fractions, which are NaN where a station has no value, with each value's
        `event_count` and the `mean_time` of those events. A band is named like "2-10 Hz". `time` is the mean over all
        stations of the events in an epoch, which runs from `start` to `end`.
        """
        from dcoda.study.curves import curves_dataset

        return curves_dataset(self._snapshot().frame("station_series"))

    def waveforms(
        self,
        family: str | Sequence[str] | None = None,
        station: str | Sequence[str] | None = None,
        band: tuple[float, float] | str | None = None,
    ) -> "xr.DataArray":
        """The stored records, as a Dask-backed array over (event, station, component, lapse_time).

        Lapse time counts from each event's origin time, in s. Channels are turned to up, north and east where their
        directions are known. What was not recorded is NaN.

        Parameters
        ----------
        family
            The name of a family, or several. By default every event with a record is given.
        station
            A station as NET.STA, or several. By default all are given.
        band
            The corners of a band-pass in Hz. The records are then filtered as for a measurement, and sampled at four
            times the upper corner. By default they are unfiltered, and interpolated at the highest stored rate.
        """
        from dcoda.study.records import waveform_array

        return waveform_array(self._snapshot(), family, station, band)

    def stream(self, event: str, station: str | Sequence[str] | None = None) -> "obspy.Stream":
        """An event's stored records as an ObsPy Stream, with their own channels, rates and start times.

        Parameters
        ----------
        event
            The event's id.
        station
            A station as NET.STA, or several. By default all are given.
        """
        from dcoda.study.records import event_stream

        return event_stream(self._snapshot(), event, station)

    def _snapshot(self) -> "Snapshot":
        from dcoda.study.standing import own_results

        snapshot, standing = own_results(self)
        for caution in standing.cautions():
            warnings.warn(caution, stacklevel=3)
        return snapshot


def _last_run_in(store: Any, folder: str | os.PathLike[str]) -> dict[str, Any]:
    """The sections of the study that made a store's results. There are none if it has no results."""
    from dcoda.store.root import Store
    from dcoda.store.tables import Snapshot

    try:
        location = urls.absolute(store, os.fspath(folder))
    except (TypeError, ValueError):  # validation says what is wrong with it
        return {}
    snapshot = Snapshot.find(Store(location))
    return json.loads(snapshot.attributes["study"]) if snapshot else {}
