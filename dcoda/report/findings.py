"""What a study found, in sentences and in one row per station and per family."""

import numpy as np
import pandas as pd

from dcoda.report.results import Results

_CLEAR = 4  # standard errors between two epochs; the largest of many differences reaches 3 by chance
_OF_THE_METHODS = ("screen", "relocate", "splitting", "envelopes", "fit", "image")


def sentences(results: Results) -> list[str]:
    notes, events = results.attributes["summary"], results.table("events")
    first, last = events["time"].iloc[[0, -1]]
    recorded, stations = (events["station_count"] > 0).sum(), (results.table("stations")["event_count"] > 0).sum()
    lines = [
        f"The catalog has {len(events):,} events from {first:%F} to {last:%F}; {recorded:,} "
        f"have waveforms, at {_count(stations, 'station')}."
    ]
    if results.has("families"):
        sizes = results.table("families")["family"].value_counts()
        lines.append(
            f"{sizes.sum():,} of them repeat, in {_count(len(sizes), 'family')}"
            + f"; the largest has {sizes.max():,}" * (len(sizes) > 1)
            + "."
        )
    else:
        lines += [f"{note}." for stage in ("correlate", "cluster") for note in notes.get(stage, ())]
    paragraphs = [" ".join(lines)]
    curves = results.table("network_series").dropna(subset="dvv") if results.has("network_series") else None
    if curves is not None and len(curves):
        paragraphs += [_history(curve, *band) for band, curve in curves.groupby(["band_low", "band_high"])]
    elif results.has("families"):
        paragraphs.append(
            " ".join(["There is no history of dv/v.", *(f"{note}." for note in notes.get("measure", ()))])
        )
    return paragraphs + [" ".join(f"{note}." for note in notes[stage]) for stage in _OF_THE_METHODS if stage in notes]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun if number == 1 else noun.removesuffix('y') + 'ies' if noun.endswith('y') else noun + 's'}"


def _history(curve: pd.DataFrame, low: float, high: float) -> str:
    def difference(a: int, b: int) -> tuple[float, float]:
        return 100 * (curve["dvv"].iloc[b] - curve["dvv"].iloc[a]), 100 * np.hypot(*curve["dvv_error"].iloc[[a, b]])

    where = f"At {low:g}-{high:g} Hz the network's dv/v"
    if len(curve) < 2:
        return f"{where} has only one epoch. A shorter series.interval may give more."
    span, error = difference(int(curve["dvv"].argmin()), int(curve["dvv"].argmax()))
    if span < _CLEAR * error:
        return f"{where} shows no clear change: its range is {span:.2g} ± {error:.2g} %."
    after = int(np.abs(np.diff(curve["dvv"])).argmax()) + 1
    (step, step_error), (start, end) = difference(after - 1, after), curve["time"].iloc[[after - 1, after]]
    return (
        f"{where} has a range of {span:.2g} ± {error:.1g} %. Its largest step is a {'rise' if step > 0 else 'drop'} of "
        f"{abs(step):.2g} ± {step_error:.1g} %, between the epochs of {start:%F} and {end:%F}."
    )


def stations(results: Results) -> pd.DataFrame:
    rows = results.table("stations").query("event_count > 0")
    if not results.has("series"):
        return rows
    changes = instrument_changes(results).groupby("station")["time"].nunique()
    rows = rows.join(_ranges(results.table("station_series"), "station"), on="station")
    return rows.assign(flagged_events=changes.reindex(rows["station"], fill_value=0).to_numpy())


def families(results: Results) -> pd.DataFrame:
    columns = {"events": ("time", "size"), "first": ("time", "min"), "last": ("time", "max")}
    medians = {name: (name, "median") for name in ("interval", "magnitude")}
    rows = results.table("recurrence").groupby("family", sort=False).agg(**columns, **medians)
    if results.has("series"):
        series = results.table("series").dropna(subset="dvv")
        rows = rows.join(_ranges(series, "family")).assign(stations=series.groupby("family")["station"].nunique())
    return rows.sort_values("events", ascending=False, kind="stable").reset_index()


def _ranges(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    return rows.groupby(by).agg(lowest=("dvv", "min"), highest=("dvv", "max"), dvv_error=("dvv_error", "median"))


def instrument_changes(results: Results) -> pd.DataFrame:
    """The first event of each family after a change of instrument or of polarity."""
    rows = results.table("series")
    return rows[rows["flags"].str.contains("instrument_change|reversed")].sort_values("time")
