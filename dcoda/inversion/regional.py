"""Scattering and absorption for a whole region and for each of its stations, from their records' envelopes."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from dcoda.inversion import envelopes
from dcoda.scattering.medium import Medium

_MIN_STATIONS_TO_RESAMPLE = 3


def summarise_record(
    windows: tuple[np.ndarray, np.ndarray, np.ndarray],
    *,
    distance: float,
    source_depth: float,
    receiver_depth: float,
    s_time: float,
    medium: Medium,
    trials: np.ndarray,
) -> tuple[pd.DataFrame, envelopes.Summary]:
    """A record's windows of (start, end, energy) on the model's clock, and what a joint fit needs of them."""
    assert medium.velocity
    source = np.zeros(medium.dimensions)
    receiver = np.zeros(medium.dimensions)
    descent = 0.0
    if medium.dimensions == 3:
        descent = float(np.clip(source_depth - receiver_depth, -distance, distance))
        receiver[-1] = receiver_depth
        source[-1] = receiver_depth + descent
    receiver[0] = np.sqrt(distance**2 - descent**2)

    # The model's clock is set so that its direct wave arrives with the record's.
    start, end, energy = windows
    lateness = s_time - distance / medium.velocity
    start = np.maximum(start - lateness, 0)
    end = end - lateness
    summary = envelopes.summarise(medium, source, receiver, start, end, energy, trials)
    return pd.DataFrame({"window_start": start, "window_end": end, "energy": energy}), summary


def fit_region(rows: pd.DataFrame, medium: Medium, trials: np.ndarray) -> Iterator[dict[str, Any]]:
    """A fit by each `method` for the region, whose `station` is empty, and then for each station.

    `rows` has one band's records, with their station, event_id and the fields of their summaries.
    """
    region = None
    for station, own in [("", rows), *rows.groupby("station", observed=True)]:
        columns = (own.get(field.name, []) for field in fields(envelopes.Summary))
        summaries = [envelopes.Summary(*values) for values in zip(*columns, strict=True)]
        resampled = "station" if own["station"].nunique() >= _MIN_STATIONS_TO_RESAMPLE else "event_id"
        for method in ("envelope", "peak"):
            fit = envelopes.combine(summaries, own[resampled].to_numpy(object), medium, trials, method, region)
            if region is None:
                region = fit
            yield {"station": station, "method": method} | {str(name): value.item() for name, value in fit.items()}
