"""All similar pairs among a set of traces."""

from typing import Any

import numpy as np
import xarray as xr

from dcoda import arguments
from dcoda.errors import InputError
from dcoda.similarity.channel import Spectra
from dcoda.similarity.search import search


def correlate_pairs(traces: Any, *, sampling_rate: float | None = None, max_lag: float, min_cc: float) -> xr.Dataset:
    """Find every pair of traces whose cross-correlation reaches `min_cc`.

    `cc` is the highest zero-padded cross-correlation of the demeaned rows, normalised by their whole
    energies and refined between samples by band-limited interpolation. Pairs that cannot reach `min_cc`
    are pruned by upper bounds, so the result is that of trying them all.

    Parameters
    ----------
    traces
        An array or DataArray over (trace, time), or an ObsPy Stream, already filtered. NaN and masked
        samples are gaps and add nothing. A constant row is in no pair.
    sampling_rate
        In Hz. A Stream carries its own.
    max_lag
        The largest |lag| to try, in s.
    min_cc
        The least correlation to report, from -1 to 1.

    Returns
    -------
    A Dataset over `pair`, in order of the row numbers `first` < `second`, with `cc` and `lag` in s.
    A positive lag means that the second trace is later.
    """
    rate = arguments.sampling_rate_of(traces, sampling_rate, "traces")
    max_lag = arguments.require_positive(max_lag, "max_lag", zero=True)
    if not -1 <= min_cc <= 1:
        raise InputError(f"min_cc must lie between -1 and 1, not {min_cc}")
    rows = arguments.as_samples(traces, "traces")
    if rows.ndim != 2 or rows.shape[1] < 2:
        raise InputError(f"traces must have the shape (trace, time), not {rows.shape}")

    block = {"": Spectra.of(np.ascontiguousarray(rows), round(max_lag * rate, 6))}
    found = [(m.first, m.second, m.cc[:, 0], m.lag[:, 0]) for m in search(block, block, min_cc=min_cc)]
    nothing = (np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))
    first, second, cc, lag = map(np.concatenate, zip(nothing, *found, strict=True))
    order = np.lexsort((second, first))
    return xr.Dataset(
        {
            "first": ("pair", first[order], {"long_name": "row of the first trace"}),
            "second": ("pair", second[order], {"long_name": "row of the second trace"}),
            "cc": ("pair", cc[order], {"units": "1", "long_name": "correlation coefficient"}),
            "lag": ("pair", lag[order] / rate, {"units": "s", "long_name": "delay of the second trace"}),
        }
    )
