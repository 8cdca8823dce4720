"""Simulations as items of work: one for each position, component and realisation, and never for a pair."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.engine.task import Task
from dcoda.errors import InputError
from dcoda.simulation.elastic import Mechanism
from dcoda.simulation.energy import Recipe, simulate_energy
from dcoda.simulation.intensities import Emitter, Intensities
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import DamagedPart, PartWriter, set_aside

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
        emitters: list[Emitter] = [(tuple(point), mechanism) for point in np.asarray(sources).tolist()]
        emitters += receivers
        if not recipe.medium.is_elastic:
            emitters = [(position, "explosion") for position, _ in emitters]
        emitters = list(dict.fromkeys(emitters))

        start = recipe.grid.start
        end = tuple(float(recipe.grid.edges(axis)[-1]) for axis in range(len(start)))
        for position, _ in emitters:
            if len(position) != len(start) or not (np.less_equal(start, position) & np.less_equal(position, end)).all():
                raise InputError(
                    f"the source or receiver at {position} must lie in the medium, from {start} to {end} m"
                )
        refuse_too_many(len(emitters) * len(seeds))
        return cls(recipe, emitters, mechanism, seeds)

    @cached_property
    def items(self) -> np.ndarray:
        """Over (emitter, realisation)."""
        recipe = self.recipe
        medium = [_content(getattr(recipe.medium, field.name)) for field in fields(recipe.medium)]
        salt = keys.of_settings(medium, repr(recipe.grid), recipe.peak_frequency, recipe.duration)
        emitters = [keys.of_settings(_content(np.array(position)), kind) for position, kind in self.emitters]
        emitter = np.array(emitters, np.uint64).repeat(len(self.seeds))
        seed = np.tile(self.seeds, len(emitters))
        return keys.of_rows(emitter, seed, salt=salt).reshape(len(emitters), -1)

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        """For these positions among the flattened items."""
        for row in rows:
            emitter, realisation = divmod(int(row), len(self.seeds))
            item = self.items[emitter, realisation]
            yield partial(_simulate, item, self.recipe, self.emitters[emitter], self.seeds[realisation])

    def intensities(self, done: Completed) -> Intensities:
        """`done` has a row for each of the flattened items."""
        return Intensities(self.recipe, self.emitters, self.mechanism, partial(_mean_energy, done, len(self.seeds)))


def refuse_too_many(count: int) -> None:
    if count > MAX_SIMULATIONS:
        raise InputError(f"{count:,} simulations are over the limit of {MAX_SIMULATIONS:,}: take fewer realisations")


def _mean_energy(done: Completed, realisations: int, emitter: int) -> np.ndarray:
    total: Any = 0
    for row in range(emitter * realisations, (emitter + 1) * realisations):
        part = done.part_of(row)
        try:
            total = total + part.dataset("intensity")["energy"].to_numpy()
        except DamagedPart:
            set_aside(part.store, part.folder)
            raise
    return total / np.float32(realisations)


def _content(value: Any) -> Any:
    """What JSON can hold of it. A grid is known by its bytes."""
    if isinstance(value, dict):
        return {name: _content(inner) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_content, value))
    if np.ndim(value):
        return [np.shape(value), keys.of_bytes(np.ascontiguousarray(value, np.float32))]
    return value


def _simulate(item: np.uint64, recipe: Recipe, emitter: Emitter, seed: int, part: PartWriter) -> pd.DataFrame:
    position, mechanism = emitter
    energy = simulate_energy(recipe, position, mechanism, seed)
    dimensions = ("wave", "moment", "time", *recipe.grid.names)
    about = {"position": list(position), "mechanism": mechanism, "seed": seed, "time_step": recipe.time_step}
    part.add_dataset("intensity", xr.Dataset({"energy": (dimensions, energy)}, attrs=about))
    return pd.DataFrame({"item": [item]})
