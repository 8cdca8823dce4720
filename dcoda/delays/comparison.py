"""The other estimators, on the coda windows that stretching chose, and whether they all agree."""

from collections.abc import Sequence
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd

from dcoda.delays import coda
from dcoda.delays.cross_spectrum import cross_spectra
from dcoda.delays.estimator import RESULT, Search
from dcoda.delays.rows import Rows
from dcoda.delays.warp import least_gap, warp_rows
from dcoda.delays.windows import Layout, correlate_windows, usual_length
from dcoda.flags import Flag

Method = Literal["stretching", "mwcs", "windowed_correlation", "warping"]

CURVE = ["lapse_time", "delay", "delay_error", "coherence", "window_cc", "instant_dvv", "instant_dvv_error"]

_DISAGREEMENT = 3  # joint standard errors; the methods share their noise, so chance hardly ever reaches it


def compare(
    pairs: Sequence[coda.Pair],
    stretched: pd.DataFrame,
    settings: coda.CodaSettings,
    methods: Sequence[Method],
    length: float | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`stretched` is `coda.measure`'s result. Returns it once for each `method`, and their delays along the coda.

    The index of both is the pair. A pair that stretching rejected is not measured again.
    """
    first, last = (
        np.rint(stretched[name].to_numpy() * settings.rate).astype(int) for name in ("window_start", "window_end")
    )
    results = {name: {column: stretched[column].to_numpy(copy=True) for column in RESULT} for name in methods}
    others, curves = [name for name in results if name != "stretching"], []
    accepted = np.flatnonzero(stretched["dvv"].notna() & bool(others))
    for batch in coda.batches(pairs, accepted, first, last + 1 - first, settings):
        own = batch.pairs
        window_length = min(length or usual_length(settings.band), batch.search.window[1] / 3)
        for name in others:
            found = _apply(name, batch.rows, batch.search, window_length)
            # Stretching has told gaps from the ends of the records. Polarity is each method's own finding.
            found["flags"] &= ~np.uint16(Flag.GAP)
            found["flags"] |= results[name]["flags"][own] & ~np.uint16(Flag.REVERSED)
            for column, values in results[name].items():
                values[own] = found[column]
            kept = np.nonzero(np.isfinite(found["delay"]) & np.isfinite(found["dvv"])[:, None])
            curve = {column: found[column][kept] if column in found else np.nan for column in CURVE}
            curves.append(pd.DataFrame({"method": name, **curve}, own[kept[0]]))
    disagree = np.zeros(len(pairs), bool)
    for a, b in combinations(results.values(), 2):
        disagree |= np.abs(a["dvv"] - b["dvv"]) > _DISAGREEMENT * np.hypot(a["dvv_error"], b["dvv_error"])
    for values in results.values():
        values["flags"][disagree] |= np.uint16(Flag.METHODS_DISAGREE)
    table = pd.concat([stretched.assign(method=name, **values) for name, values in results.items()])
    return table, pd.concat(curves) if curves else pd.DataFrame(columns=["method", *CURVE])


def _apply(method: Method, rows: Rows, search: Search, length: float) -> dict[str, np.ndarray]:
    if method == "warping":
        return warp_rows(rows, search, least_gap(search, max(length, search.window[1] / 1000)))
    return (cross_spectra if method == "mwcs" else correlate_windows)(rows, search, Layout.of(search, length, None))
