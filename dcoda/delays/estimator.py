"""What every dv/v estimator shares: its arguments, their checks, broadcasting, and the labelled result."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dcoda import arguments
from dcoda.errors import InputError
from dcoda.flags import Flag
from dcoda.signal import filters, resampling
from dcoda.signal.quality import without_flats

MAX_DVV = 0.2  # beyond this the waveforms of a real coda have nothing in common

# The samples in a batch of distinct pairs, and in one that shares a reference. Upsampled references take most of the
# room in the processor's cache, so with only one a batch can be larger.
_BATCH_SAMPLES = (50_000, 250_000)

RESULT: dict[str, dict[str, Any]] = {
    "dvv": {"units": "1", "long_name": "relative velocity change"},
    "dvv_error": {"units": "1", "long_name": "standard error of dvv"},
    "shift": {"units": "s", "long_name": "delay of the current record at lapse time zero"},
    "cc": {"units": "1", "long_name": "correlation coefficient after the fit"},
    "flags": {
        "flag_masks": [flag.value for flag in Flag],
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    },
}


@dataclass(frozen=True)
class Search:
    """Where and how far to look, in seconds and hertz."""

    sampling_rate: float
    window: tuple[float, float]
    band: filters.Band | None
    start: float
    max_dvv: float
    max_shift: float

    def samples(self, length: int) -> slice:
        """The window's samples in a record of this length."""
        first, last = ((time - self.start) * self.sampling_rate for time in self.window)
        return slice(max(0, math.ceil(first - 1e-6)), min(length, math.floor(last + 1e-6) + 1))

    def margin(self, first: np.ndarray, length: np.ndarray | int) -> np.ndarray:
        """The samples either side of a window that can affect its fit. `first` is its lapse time in samples."""
        seconds = self.max_shift + 6 * filters.ringing_time(self.band)
        reach = seconds * self.sampling_rate + self.max_dvv * np.maximum(np.abs(first), np.abs(first + length))
        return 32 * (np.floor(np.round(reach / 32, 6)).astype(int) + 2)


Method = Callable[[np.ndarray, np.ndarray, Search], dict[str, np.ndarray]]


@dataclass(frozen=True)
class Profile:
    """What a method also returns for each of several windows along the coda."""

    attributes: dict[str, dict[str, str]]
    count: Callable[[Search], int]


def estimate(
    method: Method,
    reference: Any,
    current: Any,
    *,
    sampling_rate: float | None,
    window: tuple[float, float],
    band: filters.Band | None,
    start: float,
    max_dvv: float,
    max_shift: float | None,
    profile: Profile | None = None,
    result: dict[str, dict[str, Any]] = RESULT,
    batch_samples: tuple[int, int] = _BATCH_SAMPLES,
) -> xr.Dataset:
    """Check the arguments, and apply a method for rows of samples to whatever was given."""
    rates = (
        arguments.sampling_rate_of(reference, sampling_rate, "reference"),
        arguments.sampling_rate_of(current, sampling_rate, "current"),
    )
    window = arguments.require_interval(window, "window")
    if not 0 < max_dvv <= MAX_DVV:
        raise InputError(f"max_dvv is a fraction above 0 and up to {MAX_DVV} (0.01 is 1 %), not {max_dvv}")
    max_shift = (window[1] - window[0]) / 20 if max_shift is None else max_shift
    search = Search(
        sampling_rate=min(rates),
        window=window,
        band=None if band is None else arguments.require_band(band, min(rates)),
        start=float(start),
        max_dvv=float(max_dvv),
        max_shift=arguments.require_positive(max_shift, "max_shift", zero=True),
    )
    records = _labelled(reference, current)
    _check_window(search, min(r.shape[-1] / rate for r, rate in zip(records, rates, strict=True)))
    along, windows = (profile.attributes, profile.count(search)) if profile else ({}, 0)
    shapes = {name: (windows,) if name in along else () for name in result | along}
    values = xr.apply_ufunc(
        _in_batches,
        *records,
        kwargs={"method": method, "search": search, "rates": rates, "shapes": shapes, "batch_samples": batch_samples},
        input_core_dims=[[record.dims[-1]] for record in records],
        exclude_dims={record.dims[-1] for record in records},
        output_core_dims=[["window"] * len(shape) for shape in shapes.values()],
        dask="parallelized",
        output_dtypes=[np.uint16 if name == "flags" else float for name in shapes],
        dask_gufunc_kwargs={"allow_rechunk": True, "output_sizes": {"window": windows} if profile else {}},
        keep_attrs=False,
    )
    return xr.Dataset({name: v.assign_attrs((result | along)[name]) for name, v in zip(shapes, values, strict=True)})


def _labelled(reference: Any, current: Any) -> list[xr.DataArray]:
    """Both as DataArrays whose time axes have names of their own, since their lengths may differ."""
    given = {"reference": reference, "current": current}
    plain = {k: arguments.as_samples(v, k) for k, v in given.items() if not isinstance(v, xr.DataArray)}
    labelled = [value for value in given.values() if isinstance(value, xr.DataArray)]
    shapes = [samples.shape[:-1] for samples in plain.values()]
    try:
        shape = np.broadcast_shapes(*shapes, *(value.shape[:-1] for value in labelled if plain))
    except ValueError:
        raise InputError("the shapes of reference and current do not broadcast; time is the last axis") from None
    known = labelled[0].dims[:-1] if labelled else ()
    dims = [*(f"dim_{axis}" for axis in range(len(shape) - len(known))), *known]
    records = []
    for name, value in given.items():
        if name in plain:
            samples = plain[name]
            value = xr.DataArray(samples, dims=[*dims[len(dims) - samples.ndim + 1 :], "_time"])
            value = value.squeeze([d for d, n in zip(dims, shape, strict=True) if value.sizes.get(d) == 1 < n])
        records.append(value.drop_vars(value.dims[-1], errors="ignore").rename({value.dims[-1]: f"_{name}"}))
    return records


def _check_window(search: Search, duration: float) -> None:
    slack = 1.001 / search.sampling_rate
    first, last = search.window
    if not (search.start - slack <= first and last <= search.start + duration + slack):
        raise InputError(
            f"the window from {first:g} to {last:g} s does not lie within the records, which run from "
            f"{search.start:g} to {search.start + duration:g} s: check window, start and sampling_rate"
        )
    if (last - first) * search.sampling_rate < 16:
        raise InputError(f"the window from {first:g} to {last:g} s holds fewer than 16 samples")
    if search.max_shift > duration:
        raise InputError(f"max_shift of {search.max_shift:g} s is longer than the records of {duration:g} s")


def _in_batches(
    reference: np.ndarray,
    current: np.ndarray,
    *,
    method: Method,
    search: Search,
    rates: tuple[float, float],
    shapes: dict[str, tuple],
    batch_samples: tuple[int, int],
) -> tuple[np.ndarray, ...]:
    shape = np.broadcast_shapes(reference.shape[:-1], current.shape[:-1])
    tables, indices = [], []
    for record, rate in zip((reference, current), rates, strict=True):
        rows = arguments.as_samples(record, "a record").reshape(-1, record.shape[-1])
        tables.append(rows if rates[0] == rates[1] else _at_rate(rows, rate, search.sampling_rate))
        indices.append(np.broadcast_to(np.arange(len(rows)).reshape(record.shape[:-1]), shape).ravel())
    results = {
        name: np.empty((len(indices[0]), *own), np.uint16 if name == "flags" else float) for name, own in shapes.items()
    }
    # Padding is a gap. A clipped half-cycle is flat too, but shorter than this.
    flat = max(32, round((search.window[1] - search.window[0]) * search.sampling_rate / 50))
    if_distinct, if_shared = batch_samples
    size = max(1, (if_shared if len(tables[0]) == 1 else if_distinct) // tables[1].shape[1])
    for first in range(0, len(indices[0]), size):
        references, currents = (index[first : first + size] for index in indices)
        if np.ptp(references) == 0:
            references = references[:1]
        reference, current = _take(tables[0], references), _take(tables[1], currents)
        reference = without_flats(reference, flat)
        current = without_flats(current, flat)
        values = method(reference, current, search)
        _keep_true_gaps(values["flags"], reference, current)
        for name, result in results.items():
            result[first : first + size] = values[name]
    return tuple(result.reshape(shape + shapes[name]) for name, result in results.items())


def _keep_true_gaps(flags: np.ndarray, reference: np.ndarray, current: np.ndarray) -> None:
    """A window also loses samples where it reaches the end of whole records, and that is no gap."""
    if (flags & Flag.GAP).any():
        is_whole = np.isfinite(reference).all(axis=1) & np.isfinite(current).all(axis=1)
        flags[is_whole] &= ~np.uint16(Flag.GAP)


def _take(rows: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Without a copy, where the rows are consecutive."""
    return rows[index[0] : index[-1] + 1] if (np.diff(index) == 1).all() else rows[index]


def _at_rate(rows: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    count = math.ceil(rows.shape[1] * new_rate / rate)
    return np.array(
        [resampling.resample(row, rate=rate, band=None, new_rate=new_rate, offset=0, count=count) for row in rows]
    )
