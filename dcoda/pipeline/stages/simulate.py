"""Simulate: the intensity around each source and each station, for kernels in a medium that has no formula."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dcoda.pipeline.periods import BAND
from dcoda.pipeline.run import Run
from dcoda.pipeline.scene import Scene, scene_of
from dcoda.pipeline.simulations import Simulations
from dcoda.pipeline.study import Study
from dcoda.pipeline.task import Task
from dcoda.scattering.grid import Grid
from dcoda.simulation.energy import Recipe
from dcoda.simulation.intensities import Intensities
from dcoda.simulation.media import RandomMedium
from dcoda.simulation.mesh import POINTS_PER_WAVELENGTH
from dcoda.store import keys

_DEEPEST_DIP = 6  # standard deviations below the mean, which no realisation of a billion cells reaches


@dataclass(frozen=True)
class Simulated:
    scene: Scene
    bands: dict[Any, tuple[Intensities, np.ndarray]]
    """For each band its intensities, and a key for each of their sources and receivers."""


def run(run: Run) -> Simulated | None:
    settings = run.study.simulation
    if settings is None or (scene := scene_of(run)) is None:
        return None
    if settings.waves == "elastic":
        in_plane = "N" if abs(math.cos(math.radians(settings.section or 0))) > math.sqrt(0.5) else "E"
        rows = scene.rows.assign(component=scene.rows["component"].map({"Z": "z", in_plane: "x"}))
        if left_out := rows["component"].isna().sum():
            run.note(f"{left_out:,} windows are not imaged, as only Z and {in_plane} move in the section's plane")
        scene = replace(scene, rows=rows.dropna(subset="component"))
    bands = {band: _simulations(run.study, scene.grid, rows) for band, rows in scene.rows.groupby(BAND)}
    items = [own.items() for own in bands.values()]
    starts = np.cumsum([0, *(own.size for own in items)])

    for band, rows in scene.rows.groupby(BAND):
        for line in _described(bands[band], rows["lapse_time"].median()):
            run.note(line)

    def plan(missing: np.ndarray) -> Iterator[Task]:
        for line in run.notes[run.stage]:  # now, since the work may take days
            run.progress.log(line)
        for own, start, stop in zip(bands.values(), starts, starts[1:], strict=False):
            yield from own.tasks(missing[(missing >= start) & (missing < stop)] - start)

    done = run.complete(np.concatenate([np.empty(0, np.uint64), *(own.ravel() for own in items)]), plan)
    found = {}
    for (band, own), own_items, start in zip(bands.items(), items, starts, strict=False):
        found[band] = own.intensities(done[start + np.arange(own_items.size)]), keys.of_rows(*own_items.T)
    return Simulated(scene, found)


def _described(simulations: Simulations, lapse_time: float) -> Iterator[str]:
    recipe, grid, medium = simulations.recipe, simulations.recipe.grid, simulations.recipe.medium
    cells, count = " x ".join(map(str, medium.shape[::-1])), simulations.items().size
    yield f"{count:,} simulations at {recipe.peak_frequency:.3g} Hz, on {cells} cells of {medium.spacing:.3g} m"
    paths = medium.mean_free_paths(recipe.peak_frequency)["transport"].to_numpy()
    yield f"Transport mean free paths, from the top: {', '.join(f'{path / 1e3:.3g}' for path in paths)} km"
    # Halfway through its time a wave is furthest off: by two standard deviations of diffusion, if it can get there.
    travelled = recipe.slowest * lapse_time
    reach = min(travelled / 2, math.sqrt(2 * travelled * paths.max() / len(grid.shape)))
    middle = np.mean([position for position, _ in simulations.emitters], axis=0)
    ends = [grid.edges(axis)[-1] - middle[axis] for axis in range(len(middle))]
    room = min(*ends, *(middle - grid.start)[: len(middle) - medium.free_surface])
    if room < reach / 2:
        yield (
            f"Warning: the coda ranges over {reach / 1e3:.2g} km, but the simulated medium absorbs it after "
            f"{room / 1e3:.2g} km, so images will be too weak. Raise image.margin"
            + " and image.depth"
            * medium.free_surface
        )


def _simulations(study: Study, grid: Grid, rows: pd.DataFrame) -> Simulations:
    settings, (low, high) = study.simulation, rows[BAND].iloc[0]
    assert settings
    frequency = math.sqrt(low * high)
    # A round duration, so that a few more windows do not make every simulation stale.
    duration = 1.2 ** math.ceil(math.log(rows["lapse_time"].max(), 1.2))
    recipe = Recipe.of(_medium(study, grid, frequency), grid, frequency, duration)
    sources, receivers = (rows[[f"{end}_{name}" for name in grid.names]] for end in ("source", "receiver"))
    listening = [
        (tuple(row[:-1]), row[-1])
        for row in receivers.assign(component=rows["component"]).drop_duplicates().to_numpy().tolist()
    ]
    seeds = range(settings.seed, settings.seed + settings.realisations)
    return Simulations.of(recipe, sources.drop_duplicates().to_numpy(), listening, settings.source, seeds)


def _medium(study: Study, grid: Grid, frequency: float) -> RandomMedium:
    """Acoustic waves stand for S, which carries most of the coda's energy."""
    settings = study.simulation
    assert settings
    top = settings.model_dump(include={"fluctuation", "correlation_length", "hurst"})
    strata = [top | study.windows.model_dump(include={"p_velocity", "s_velocity"})]
    for layer in settings.layers:
        strata.append(strata[-1] | layer.model_dump(exclude_none=True))
    slowest = min(own["s_velocity"] * (1 - min(settings.limit, _DEEPEST_DIP * own["fluctuation"])) for own in strata)
    for own in strata:
        own["velocity"] = own.pop("p_velocity")
        if settings.waves == "acoustic":
            own["velocity"] = own.pop("s_velocity")
    finest = min(slowest / POINTS_PER_WAVELENGTH / frequency, *grid.spacing)
    return RandomMedium(
        size=np.multiply(grid.shape, grid.spacing).tolist(),
        spacing=grid.spacing[0] / math.ceil(grid.spacing[0] / finest),
        **strata[0],
        layers=strata[1:],
        limit=settings.limit,
        free_surface="z" in grid.names,
        topography=settings.topography,
    )
