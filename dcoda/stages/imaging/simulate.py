"""Simulate: the intensity around each source and each station, for kernels in a medium that has no formula."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.task import Task
from dcoda.scattering.grid import Grid
from dcoda.signal.filters import Band
from dcoda.simulation.crust import coda_reach, random_crust, room_around
from dcoda.simulation.energy import Recipe
from dcoda.simulation.intensities import Intensities
from dcoda.stages.coda_settings import BAND
from dcoda.stages.imaging.image_data import ImageData, ImageStage
from dcoda.stages.imaging.simulations import Simulations, refuse_too_many
from dcoda.stages.inputs import Outline, numbered
from dcoda.stages.settings.ground import SimulationSettings
from dcoda.stages.settings.repeats import WindowSettings
from dcoda.store import keys
from dcoda.store.ledger import Completed

_DURATION_STEP = 1.2  # durations are powers of this, so that a few more windows do not make every simulation stale


@dataclass(frozen=True)
class SimulatedBand:
    intensities: Intensities
    emitter_keys: np.ndarray


@dataclass(frozen=True)
class Simulated:
    data: ImageData
    bands: dict[Band, SimulatedBand]


@dataclass
class Simulate(ImageStage):
    name = "simulate"
    revision = 2
    gives = Simulated
    small_run = 0

    simulation: SimulationSettings
    windows: WindowSettings

    @staticmethod
    def check(simulation: SimulationSettings) -> None:
        refuse_too_many(2 * simulation.realisations)  # for one source and one station

    @staticmethod
    def partitions(outline: Outline, simulation: SimulationSettings) -> Sequence[str]:
        return numbered((1 + len(outline.by_station())) * simulation.realisations)

    @property
    def in_plane(self) -> str:
        """The horizontal component that lies nearest to the section."""
        northward = abs(math.cos(math.radians(self.simulation.section or 0)))
        return "N" if northward > math.sqrt(0.5) else "E"

    @cached_property
    def data(self) -> ImageData | None:
        """For elastic waves, only the components that move in the section's plane, named after its axes."""
        data = self.measured_data
        if data is None or self.simulation.waves != "elastic":
            return data
        rows = data.geometry.rows
        rows = rows.assign(component=rows["component"].map({"Z": "z", self.in_plane: "x"})).dropna(subset="component")
        return replace(data, geometry=replace(data.geometry, rows=rows))

    @cached_property
    def by_band(self) -> dict[Band, Simulations]:
        if self.data is None:
            return {}
        grid = self.data.grid
        return {band: self._simulations(band, rows, grid) for band, rows in self.data.geometry.rows.groupby(BAND)}

    def keys(self) -> np.ndarray:
        return np.concatenate([np.empty(0, np.uint64), *(own.items.ravel() for own in self.by_band.values())])

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        for band, span in self._spans().items():
            yield from self.by_band[band].tasks(rows[(rows >= span.start) & (rows < span.stop)] - span.start)

    def forewarning(self) -> list[str]:
        said = Output()
        self._describe(said)
        return said.notes

    def finish(self, done: Completed, output: Output) -> Simulated | None:
        self.report_on_data(output)
        self._describe(output)
        if self.data is None:
            return None
        bands = {}
        for band, span in self._spans().items():
            own = self.by_band[band]
            bands[band] = SimulatedBand(own.intensities(done[np.array(span)]), keys.of_rows(*own.items.T))
        return Simulated(self.data, bands)

    def _spans(self) -> dict[Band, range]:
        """Where each band's items lie among the keys."""
        spans = {}
        start = 0
        for band, simulations in self.by_band.items():
            spans[band] = range(start, start + simulations.items.size)
            start += simulations.items.size
        return spans

    def _simulations(self, band: Band, rows: pd.DataFrame, grid: Grid) -> Simulations:
        settings = self.simulation
        top = settings.model_dump(include={"fluctuation", "correlation_length", "hurst"})
        strata = [top | self.windows.model_dump(include={"p_velocity", "s_velocity"})]
        for layer in settings.layers:
            strata.append(strata[-1] | layer.model_dump(exclude_none=True))
        frequency = math.sqrt(band[0] * band[1])
        is_elastic = settings.waves == "elastic"
        crust = random_crust(
            grid, strata, frequency, elastic=is_elastic, limit=settings.limit, topography=settings.topography
        )
        duration = _DURATION_STEP ** math.ceil(math.log(rows["lapse_time"].max(), _DURATION_STEP))

        sources = rows[[f"source_{axis}" for axis in grid.names]].drop_duplicates().to_numpy()
        listening = rows[[*(f"receiver_{axis}" for axis in grid.names), "component"]].drop_duplicates()
        receivers = [(tuple(position), component) for *position, component in listening.to_numpy().tolist()]
        seeds = range(settings.seed, settings.seed + settings.realisations)
        return Simulations.of(Recipe.of(crust, grid, frequency, duration), sources, receivers, settings.source, seeds)

    def _describe(self, output: Output) -> None:
        if self.data is None or self.measured_data is None:
            return
        rows = self.data.geometry.rows
        if left_out := len(self.measured_data.geometry.rows) - len(rows):
            output.note(
                f"{left_out:,} windows are not imaged, as only Z and {self.in_plane} move in the section's plane"
            )
        for band, lapse_time in rows.groupby(BAND)["lapse_time"].median().items():
            _describe_band(self.by_band[band], lapse_time, output)


def _describe_band(simulations: Simulations, lapse_time: float, output: Output) -> None:
    recipe = simulations.recipe
    medium = recipe.medium
    cells = " x ".join(map(str, medium.shape[::-1]))
    count = simulations.items.size
    output.note(f"{count:,} simulations at {recipe.peak_frequency:.3g} Hz, on {cells} cells of {medium.spacing:.3g} m")
    paths = medium.mean_free_paths(recipe.peak_frequency)["transport"].to_numpy()
    output.note(f"Transport mean free paths, from the top: {', '.join(f'{path / 1e3:.3g}' for path in paths)} km")

    reach = coda_reach(recipe, lapse_time, paths.max())
    room = room_around(recipe, [position for position, _ in simulations.emitters])
    if room < reach / 2:
        keys_to_raise = "image.margin and image.depth" if medium.free_surface else "image.margin"
        output.warn(
            f"the coda ranges over {reach / 1e3:.2g} km, but the simulated medium absorbs it after "
            f"{room / 1e3:.2g} km, so images will be too weak. Raise {keys_to_raise}"
        )
