"""Sensitivity kernels from simulated intensities (Kanu 2014, equations 4.3, 5.17 and 5.18)."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.arguments import require_choice, require_positive
from dcoda.compiled import kernel
from dcoda.errors import InputError
from dcoda.scattering.sensitivity import Kind
from dcoda.simulation.elastic import Mechanism
from dcoda.simulation.energy import Recipe
from dcoda.simulation.modes import mode_counts

Emitter = tuple[tuple[float, ...], Mechanism]
"""A position and what radiates there. By reciprocity a receiver is a source too: a force along its component."""

SILENT, SILENT_CAUSE = "the simulated receiver is silent", "the waves have not arrived, or have passed"

_KEPT = 100_000_000  # values of the fields last used
_NARROWEST = np.float32(0.97)  # of two beams together; cells and time steps blur any that are narrower
_MOST_INTEGRAL = 10
_TINY = np.float32(1e-12)
_PERIODS = 4  # in the window that a kernel is averaged over, unless one is given


class Intensities:
    """The mean energy fields of some sources and receivers, from which the kernel of any pair follows."""

    def __init__(
        self, recipe: Recipe, emitters: Sequence[Emitter], mechanism: Mechanism, load: Callable[[int], np.ndarray]
    ) -> None:
        """`load` gives an emitter's field, by its position in the list. `mechanism` is that of the sources."""
        self.recipe, self.grid, self._emitters, self._mechanism = recipe, recipe.grid, list(emitters), mechanism
        self._load = load
        self.waves = ("P", "S") if recipe.medium.is_elastic else ()

    def intensity(self, position: Any, mechanism: Mechanism | None = None) -> xr.DataArray:
        """The energy density around a source, or with a `mechanism` around a receiver, per unit of its energy."""
        field = self._field(self._find(position, mechanism or self._mechanism))[:, 0]
        time = self.recipe.time_step * np.arange(field.shape[1])
        return self._labelled(field, "intensity", time=time).assign_attrs(units=f"m-{len(self.grid.shape)}")

    def kernel(
        self,
        *,
        source: Any,
        receiver: Any,
        lapse_time: float,
        component: str = "z",
        length: float | None = None,
        kind: Kind = "travel_time",
    ) -> xr.DataArray:
        """As `sensitivity_kernel`, for a window of `length` seconds. In an elastic medium it is over `wave` too.

        A travel-time kernel is scaled to integrate to the lapse time. Its attribute `integral` is the share of
        the lapse time that it integrated to before that.
        """
        require_choice(kind, "kind", Kind)
        ends = self._find(source, self._mechanism), self._find(receiver, component)
        length = None if length is None else require_positive(length, "length")
        seconds, integral = self.residence(*ends, require_positive(lapse_time, "lapse_time"), kind, length)
        if not integral:
            raise InputError(f"{SILENT} at {lapse_time:g} s: {SILENT_CAUSE}")
        return self._labelled(seconds, "kernel").assign_attrs(units=f"s m-{len(self.grid.shape)}", integral=integral)

    def distinct_kernels(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The kernels that a table needs, each as (source, receiver, lapse time), and each row's kernel."""
        needed = [f"{end}_{axis}" for end in ("source", "receiver") for axis in self.grid.names] + ["component"] * bool(
            self.waves
        )
        if missing := [name for name in needed if name not in rows]:
            raise InputError(f"the table has no column {', '.join(missing)}")
        paths, count = rows[needed].groupby(needed, sort=False), len(self.grid.names)
        ends = [
            (self._find(path[:count], self._mechanism), self._find(path[count : 2 * count], path[-1]))
            for path in paths.size().index
        ]
        step = self.recipe.time_step
        time = np.maximum(1, np.rint(rows["lapse_time"].to_numpy(float) / step * 2)) * step / 2
        return np.unique(
            np.column_stack([np.reshape(ends, (-1, 2))[paths.ngroup()], time]), axis=0, return_inverse=True
        )

    def residence(
        self, source: int, receiver: int, lapse_time: float, kind: Kind, length: float | None = None
    ) -> tuple[np.ndarray, float]:
        """The seconds spent in each cell, over (wave, x, ..., z); and `kernel`'s `integral`. Zero, if all is silent."""
        recipe, step = self.recipe, self.recipe.time_step
        if lapse_time > recipe.duration + step / 2:
            raise InputError(
                f"a lapse time of {lapse_time:g} s is beyond the {recipe.duration:g} s that were simulated"
            )
        outward, inward = self._field(source), self._field(receiver)
        half = max(step, (length or _PERIODS / recipe.peak_frequency) / 2) / step
        times = np.arange(outward.shape[2])
        window = np.clip(half + 0.5 - np.abs(times - lapse_time / step), 0, 1).astype(np.float32)
        fields = zip(*(field.reshape(*field.shape[:3], -1) for field in (outward, inward)), strict=True)
        products = np.array([_convolve(a, b, window, kind == "travel_time") for a, b in fields])
        # Each kind of wave fills a cell in proportion to its number of modes, which 4.3 takes to be uniform.
        seconds = step * products.reshape(self._modes.shape) / self._modes
        arrived = 0.0
        for field, other in ((outward, receiver), (inward, source)):  # the two agree, but for their scatter
            cell: Any = (..., *self.grid.cell_of(np.minimum(self._emitters[other][0], self._last)))
            arrived += float(field[:, 0][cell].sum(axis=0) @ window / self._modes[cell].sum()) / 2
        total = float(seconds.sum())
        least = 1e-9 * float(outward[:, 0].max() / self._modes.max())
        if kind == "travel_time":  # with less, the kernel is only what leaks from beams that cross
            least = max(least, total / lapse_time / _MOST_INTEGRAL)
        if not (arrived > least and total > 0):
            return np.zeros_like(seconds), 0.0
        return seconds * (1 / arrived if kind == "decorrelation" else lapse_time / total), total / arrived / lapse_time

    @cached_property
    def _field(self) -> Callable[[int], np.ndarray]:
        return lru_cache(max(2, _KEPT // math.prod(self.recipe.shape)))(self._load)

    @cached_property
    def _modes(self) -> np.ndarray:
        return mode_counts(self.recipe)

    @cached_property
    def velocity(self) -> float:
        """Of the scattered energy, on average."""
        return float(self.recipe.medium.background()["s_velocity" if self.waves else "velocity"].mean())

    @cached_property
    def _last(self) -> np.ndarray:
        return np.array([self.grid.centres(axis)[-1] for axis in range(len(self.grid.shape))])

    def _find(self, position: Any, mechanism: Any) -> int:
        for index, (known, own) in enumerate(self._emitters):
            is_there = (
                np.shape(position) == np.shape(known)
                and np.abs(np.subtract(position, known)).max() < 1e-3 * self.recipe.medium.spacing
            )
            if is_there and (own == mechanism or not self.waves):
                return index
        raise InputError(f"nothing was simulated at {position}" + f" for {mechanism!r}" * bool(self.waves))

    def _labelled(self, values: np.ndarray, name: str, **leading: np.ndarray) -> xr.DataArray:
        coordinates = self.grid.coordinates() | leading | {"wave": list(self.waves or "P")}
        result = xr.DataArray(values / self.grid.cell_volume, coordinates, ("wave", *leading, *self.grid.names), name)
        return result.transpose(..., *self.grid.names[::-1]).isel(wave=slice(None) if self.waves else 0, drop=True)


@kernel
def _convolve(outward: np.ndarray, inward: np.ndarray, window: np.ndarray, directed: bool) -> np.ndarray:
    """Two fields over (moment, time, cell), convolved in time and summed over the window.

    A wave that passes a point keeps its direction. So if `directed`, energy from the source counts as far as it runs
    against the receiver's. Each is given the Henyey-Greenstein spread of directions that has its flux.
    """
    cells, one = outward.shape[2], np.float32(1)
    result, (against, first, second) = np.zeros(cells, np.float32), np.empty((3, cells), np.float32)
    for end in np.flatnonzero(window):
        for time in range(end + 1):
            a, b = outward[:, time], inward[:, end - time]
            if not directed:
                result += window[end] * a[0] * b[0]
                continue
            against[:], first[:], second[:] = 0, 0, 0
            for axis in range(1, len(a)):
                for i in range(cells):
                    u, v = a[axis, i] / (a[0, i] + _TINY), b[axis, i] / (b[0, i] + _TINY)
                    against[i] -= u * v
                    first[i] += u * u
                    second[i] += v * v
            for i in range(cells):
                found = np.sqrt(first[i] * second[i]) + np.float32(1e-9)
                g = min(found, _NARROWEST)
                spread = one + g * g - np.float32(2) * g * against[i] / found
                overlap = (one - g * g) / (spread if len(a) == 3 else spread * np.sqrt(spread))
                result[i] += window[end] * a[0, i] * b[0, i] * overlap
    return result
