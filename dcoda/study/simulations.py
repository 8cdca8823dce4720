"""Simulated intensities without a study: a plan of one stage, whose product is all that is wanted."""

import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from dcoda.arguments import require_choice, require_positive
from dcoda.engine.executor import Executor
from dcoda.engine.output import Output
from dcoda.engine.plan import steps_of
from dcoda.engine.progress import Progress
from dcoda.engine.run import do_missing
from dcoda.engine.stage import Stage
from dcoda.engine.task import Task
from dcoda.engine.work import Work
from dcoda.errors import InputError
from dcoda.io import urls
from dcoda.scattering.grid import Grid
from dcoda.simulation.elastic import Mechanism
from dcoda.simulation.energy import Recipe
from dcoda.simulation.intensities import Intensities
from dcoda.simulation.media import RandomMedium
from dcoda.stages.imaging.simulate import Simulate
from dcoda.stages.imaging.simulations import Simulations
from dcoda.store import layout
from dcoda.store.ledger import Completed
from dcoda.store.root import Store, store_errors


@dataclass
class _SimulateGiven(Stage):
    name = Simulate.name
    revision = Simulate.revision
    gives = Intensities
    small_run = 0

    simulations: Simulations

    def keys(self) -> np.ndarray:
        return self.simulations.items.ravel()

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        return self.simulations.tasks(rows)

    def finish(self, done: Completed, output: Output) -> Intensities:
        return self.simulations.intensities(done)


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
    client: Any = None,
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
    if realisations < 1 or seed < 0:
        raise InputError("realisations must be 1 or more, and seed 0 or more")
    if not components or set(components) - {"x", "z"}:
        raise InputError(f'components must be "x", "z" or both, not {components!r}')
    if client is not None and store is None:
        raise InputError("a client needs a store that its workers can reach")

    recipe = Recipe.of(medium, _grid_over(medium, require_positive(cell, "cell")), peak_frequency, duration)
    positions = np.atleast_2d(np.asarray(receivers, float)).tolist()
    listening: list[Any] = [(tuple(position), component) for position in positions for component in components]
    is_random = medium.topography or any(layer["fluctuation"] for _, layer in medium.strata())
    seeds = range(seed, seed + (realisations if is_random else 1))
    simulations = Simulations.of(recipe, np.atleast_2d(np.asarray(sources, float)), listening, mechanism, seeds)
    (step,) = steps_of([_SimulateGiven], {}, {Simulations: simulations})

    temporary = TemporaryDirectory(prefix="dcoda-") if store is None else None
    place = Store(urls.absolute(temporary.name if temporary else store, ""))
    with store_errors(place), Executor(client, workers) as executor, Progress(progress) as display:
        executor.check_workers()
        place.claim()
        work = Work(step, {}, place, layout.ROOT)
        if len(work.missing):
            do_missing(work, executor, display, partial(display.update, step.name))
        result = work.finish().product
    if temporary:
        weakref.finalize(result, temporary.cleanup)
    return result


def _grid_over(medium: RandomMedium, cell: float) -> Grid:
    """Its cells hold a whole number of the medium's, as nearly as they can."""
    counts = medium.shape[::-1]
    points_a_cell = max(1, round(cell / medium.spacing))
    shape = tuple(max(1, round(count / points_a_cell)) for count in counts)
    spacing = np.multiply(counts, medium.spacing) / shape
    names = ("x", "z") if len(shape) == 2 else ("x", "y", "z")
    return Grid(names, (0.0,) * len(shape), tuple(spacing.tolist()), shape)
