"""Simulations as items of work: one for each position, component and realisation, and never for a pair."""

import uuid
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.arguments import require_choice, require_positive
from dcoda.errors import InputError
from dcoda.io import urls
from dcoda.pipeline.executor import Executor
from dcoda.pipeline.progress import Progress
from dcoda.pipeline.task import Order, Task
from dcoda.scattering.grid import Grid
from dcoda.simulation.elastic import Mechanism
from dcoda.simulation.energy import Recipe, simulate_energy
from dcoda.simulation.intensities import Emitter, Intensities
from dcoda.simulation.media import RandomMedium
from dcoda.store import keys
from dcoda.store.ledger import Done, Ledger
from dcoda.store.parts import COMMIT, DamagedPart, PartWriter
from dcoda.store.root import Store, store_errors
from dcoda.version import build

if TYPE_CHECKING:
    from distributed import Client

MAX_SIMULATIONS = 1_000_000


@dataclass(frozen=True)
class Simulations:
    recipe: Recipe
    emitters: list[Emitter]
    mechanism: Mechanism
    seeds: range

    @classmethod
    def of(
        cls, recipe: Recipe, sources: Any, receivers: Sequence[Emitter], mechanism: Mechanism, seeds: range
    ) -> "Simulations":
        emitters = [*((tuple(point), mechanism) for point in np.asarray(sources).tolist()), *receivers]
        if not recipe.medium.is_elastic:
            emitters = [(position, "explosion") for position, _ in emitters]
        emitters, grid = list(dict.fromkeys(emitters)), recipe.grid
        end = tuple(float(grid.edges(axis)[-1]) for axis in range(len(grid.shape)))
        for position, _ in emitters:
            if len(position) != len(end) or not all(
                a <= x <= b for a, x, b in zip(grid.start, position, end, strict=True)
            ):
                raise InputError(
                    f"the source or receiver at {position} must lie in the medium, from {grid.start} to {end} m"
                )
        if len(emitters) * len(seeds) > MAX_SIMULATIONS:
            raise InputError(f"{len(emitters) * len(seeds):,} simulations are over the limit of {MAX_SIMULATIONS:,}")
        return cls(recipe, emitters, mechanism, seeds)

    def items(self) -> np.ndarray:
        """Over (emitter, realisation)."""
        recipe = self.recipe
        medium = [_content(getattr(recipe.medium, field.name)) for field in fields(recipe.medium)]
        salt = keys.of_settings(medium, repr(recipe.grid), recipe.peak_frequency, recipe.duration)
        own = np.array([keys.of_settings(_content(np.array(at)), kind) for at, kind in self.emitters], np.uint64)
        return keys.of_rows(own.repeat(len(self.seeds)), np.tile(self.seeds, len(own)), salt=salt).reshape(len(own), -1)

    def tasks(self, missing: np.ndarray) -> Iterator[Task]:
        """For these positions among the flattened items."""
        items = self.items().ravel()
        for index in missing:
            emitter, seed = divmod(int(index), len(self.seeds))
            yield partial(_simulate, items[index], self.recipe, self.emitters[emitter], self.seeds[seed])

    def intensities(self, done: Done) -> Intensities:
        """`done` has a row for each of the flattened items."""
        return Intensities(self.recipe, self.emitters, self.mechanism, partial(_mean_energy, done, len(self.seeds)))


def _mean_energy(done: Done, count: int, emitter: int) -> np.ndarray:
    total: Any = 0
    for index in done.items["part"].iloc[emitter * count : (emitter + 1) * count]:
        part = done.parts[index]
        try:
            total = total + part.dataset("intensity")["energy"].to_numpy()
        except DamagedPart:
            part.store.remove_file(f"{part.folder}/{COMMIT}")
            raise
    return total / np.float32(count)


def _content(value: Any) -> Any:
    """What JSON can hold of it. A grid is known by its bytes."""
    if isinstance(value, dict):
        return {name: _content(inner) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_content, value))
    return [np.shape(value), keys.of_bytes(np.ascontiguousarray(value, np.float32))] if np.ndim(value) else value


def _simulate(item: np.uint64, recipe: Recipe, emitter: Emitter, seed: int, part: PartWriter) -> pd.DataFrame:
    energy = simulate_energy(recipe, *emitter, seed)
    about = {"position": list(emitter[0]), "mechanism": emitter[1], "seed": seed, "time_step": recipe.time_step}
    part.add_dataset(
        "intensity", xr.Dataset({"energy": (("wave", "moment", "time", *recipe.grid.names), energy)}, attrs=about)
    )
    return pd.DataFrame({"item": [item]})


def simulate_intensities(
    medium: RandomMedium,
    *,
    sources: Any,
    receivers: Any,
    peak_frequency: float,
    duration: float,
    cell: float,
    realisations: int = 10,
    seed: int = 0,
    mechanism: Mechanism = "explosion",
    components: Sequence[str] = ("x", "z"),
    store: Any = None,
    client: "Client | None" = None,
    workers: int | None = None,
    progress: bool = True,
) -> Intensities:
    """Simulate the energy around each source and each receiver, for kernels in a medium that has no formula.

    Parameters
    ----------
    sources, receivers
        Lists of (x, z) or (x, y, z), in m.
    duration
        The last lapse time that a kernel is wanted for, in s.
    cell
        The side of a kernel's cells, in m. A wavelength or more averages out the speckle.
    realisations, seed
        The models are `medium.realise(seed)` and those of the seeds that follow.
    mechanism, components
        In an elastic medium: the sources' mechanism, and the receivers' components.
    store
        A path or URL that keeps each simulation in Zarr, so that none is run twice. By default they are temporary.
    client, workers, progress
        As for `Study.run`.

    Returns
    -------
    An object with the methods `kernel` and `intensity`, which `image_change` takes in place of a medium.
    """
    require_choice(mechanism, "mechanism", Mechanism)
    ratio = max(1, round(require_positive(cell, "cell") / medium.spacing))
    shape, size = (
        tuple(max(1, round(count / ratio)) for count in medium.shape[::-1]),
        np.multiply(medium.shape[::-1], medium.spacing),
    )
    names = ("x", "z") if len(shape) == 2 else ("x", "y", "z")
    grid = Grid(names, (0.0,) * len(shape), tuple((size / shape).tolist()), shape)
    sources, receivers = (np.atleast_2d(np.asarray(points, float)) for points in (sources, receivers))
    if realisations < 1 or seed < 0 or not components or set(components) - {"x", "z"} or (client and store is None):
        raise InputError(
            'realisations must be 1 or more, seed 0 or more, and components "x" or "z"; a client needs a store'
        )
    listening: list[Any] = [(tuple(point), component) for point in receivers.tolist() for component in components]
    is_random = medium.topography or any(layer["fluctuation"] for _, layer in medium.strata())
    seeds = range(seed, seed + (realisations if is_random else 1))
    simulations = Simulations.of(
        Recipe.of(medium, grid, peak_frequency, duration), sources, listening, mechanism, seeds
    )

    temporary = TemporaryDirectory(prefix="dcoda-") if store is None else None
    place, name = Store(urls.absolute(temporary.name if temporary else store, "")), uuid.uuid4().hex
    with store_errors(place), Executor(client, workers) as executor, Progress(progress) as display:
        executor.check_workers()
        place.attributes()
        ledger, items = Ledger(place, "simulate", name), simulations.items().ravel()
        order, missing = (
            Order(place, "simulate", name, "work/graph.json", build()),
            np.flatnonzero(ledger.look_up(items).items["part"] < 0),
        )
        if len(missing):
            place.put_json(order.witness, {})
            tasks = (partial(order.execute, task) for task in simulations.tasks(missing))
            for finished, _ in enumerate(executor.map("simulate", tasks, display.log), 1):
                display.update("simulate", finished, len(missing))
        result = simulations.intensities(ledger.look_up(items))
    if temporary:
        weakref.finalize(result, temporary.cleanup)
    return result
