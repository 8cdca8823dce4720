"""A map of the lines from sources to stations, coloured by a change of velocity."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dcoda.errors import InputError
from dcoda.inversion.geometry import Projection
from dcoda.report import style
from dcoda.report.maps import draw_stations
from dcoda.report.results import Results
from dcoda.study.study import Study

_PATH = ["family", "station"]
_PLACE = ["latitude", "longitude"]
_SCALE_PERCENTILE = 98  # of the changes, at which the colours end
_LEAST_SCALE = 3  # median errors, so that noise stays pale
_MANY_LINES = 200


def plot_paths(study: Study | Results, *, time: Any = None, band: tuple[float, float] | None = None) -> Figure:
    """Map a line from each family to each of its stations, coloured by the change of dv/v in the table `series`.

    This follows Kanu (2014), figure 3.11. The coda samples a volume around each line, and not the line alone.

    Parameters
    ----------
    time
        A date, or two. With one, each line compares its last event before the date with its first from then on.
        With two, it compares the events nearest to each, on either side of the time halfway between them.
        By default it is the date across which the lines change most, beyond their errors.
    band
        One of several measured bands. By default it is the lowest.
    """
    results = Results.of(study)
    series = results.in_band("series", band).dropna(subset="dvv").sort_values("time", kind="stable")
    start, end = _largest_change(series) if time is None else _times(time)
    changes = _changes(series, start, end)
    if len(changes) == 0:
        raise InputError(f"no family has dv/v both before and after {start + (end - start) / 2:%Y-%m-%d %H:%M}")
    paths = _placed(changes, results)
    if len(paths) == 0:
        raise InputError("no family and station with a change of dv/v both have coordinates, so there is no map")

    figure = style.new_figure(8, 5.6)
    axes = figure.subplots()
    _draw(axes, paths)
    low, high = series[["band_low", "band_high"]].iloc[0]
    when = f"across {_date(start)}" if start == end else f"from {_date(start)} to {_date(end)}"
    title = f"Largest change, first seen {_date(end)}" if time is None else f"Change {when}"
    axes.set_title(f"{title}, {low:g}-{high:g} Hz")
    return figure


def _times(time: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """In UTC. One date is both the start and the end."""
    problem = f"time must be a date, or two dates with the earlier first, not {time!r}"
    try:
        times = pd.to_datetime(list(time) if np.ndim(time) else [time], utc=True, format="ISO8601").tz_localize(None)
    except (TypeError, ValueError):
        raise InputError(problem) from None
    if len(times) not in (1, 2) or not times[0] <= times[-1]:
        raise InputError(problem)
    return times[0], times[-1]


def _largest_change(series: pd.DataFrame) -> tuple[pd.Timestamp, pd.Timestamp]:
    """As from `_times`: the event before which the lines' changes, each less its error, add up to the most."""
    before = series.groupby(_PATH)[["time", "dvv", "dvv_error"]].shift().dropna(subset="time")
    if len(before) == 0:
        raise InputError("no family has dv/v for two events. The table skipped says why")
    after = series.loc[before.index]
    error = np.hypot(before["dvv_error"], after["dvv_error"]).fillna(0)
    size = ((after["dvv"] - before["dvv"]).abs() - error).clip(lower=0)

    # A change counts for every date after its earlier event, up to that of its later one.
    dates = np.unique(after["time"])
    first = np.searchsorted(dates, before["time"], "right")
    stop = np.searchsorted(dates, after["time"], "right")
    total = np.cumsum(np.bincount(first, size, len(dates) + 1) - np.bincount(stop, size, len(dates) + 1))
    date = pd.Timestamp(dates[np.argmax(total[:-1])])
    return date, date


def _changes(series: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    """For each family and station that spans the middle: the change of `dvv`, its error, and any instrument `swaps`."""
    is_swap = series["flags"].str.contains("instrument_change")
    series = series.assign(swaps=is_swap.groupby([series[name] for name in _PATH]).cumsum())
    is_early = series["time"] < start + (end - start) / 2

    def nearest(rows: pd.DataFrame, time: pd.Timestamp) -> pd.DataFrame:
        by_distance = rows.assign(distance=(rows["time"] - time).abs()).sort_values("distance", kind="stable")
        return by_distance.drop_duplicates(_PATH).set_index(_PATH)[["dvv", "dvv_error", "swaps"]]

    before, after = nearest(series[is_early], start).align(nearest(series[~is_early], end), join="inner")
    error = np.hypot(before["dvv_error"], after["dvv_error"]).fillna(0)
    return (after - before).assign(dvv_error=error).reset_index()


def _placed(changes: pd.DataFrame, results: Results) -> pd.DataFrame:
    """With the coordinates of each station and of its family's median epicentre. Larger changes come later."""
    members = results.table("families")[["family", "event_id"]].merge(results.table("events"))
    epicentres = members.dropna(subset=_PLACE).groupby("family")[_PLACE].quantile(0.5, interpolation="lower")
    stations = results.table("stations").set_index("station")[_PLACE]
    paths = changes.join(epicentres.add_prefix("source_"), on="family").join(stations, on="station")
    return paths.dropna().sort_values("dvv", key=np.abs)


def _draw(axes: Axes, paths: pd.DataFrame) -> None:
    latitudes = paths[["source_latitude", "latitude"]].to_numpy()
    longitudes = paths[["source_longitude", "longitude"]].to_numpy()
    projection = Projection.about(latitudes.ravel(), longitudes.ravel())
    points = np.transpose(projection.forward(latitudes.ravel(), longitudes.ravel())) / 1e3
    ends = points.reshape(-1, 2, 2)  # over (line, source or station, east or north)
    _draw_lines(axes, ends, paths)

    east, north = np.unique(ends[:, 0], axis=0).T
    axes.scatter(east, north, 30, style.GREEN, edgecolors="k", linewidths=0.5, zorder=4, label="families")
    names, first = np.unique(paths["station"].to_numpy(str), return_index=True)
    east, north = ends[first, 1].T
    draw_stations(axes, east, north, names, np.full(len(names), np.nan), "")
    axes.set(xlabel=f"km east of {projection.longitude:g}°", ylabel=f"km north of {projection.latitude:g}°")
    axes.set_facecolor("0.85")  # so that a line without a change, which is white, shows
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.figure.legend(loc="outside lower left", ncols=2, frameon=False, fontsize="small")


def _draw_lines(axes: Axes, ends: np.ndarray, paths: pd.DataFrame) -> None:
    """Red is slower."""
    percent = 100 * paths["dvv"].to_numpy()
    limit = np.percentile(np.abs(percent), _SCALE_PERCENTILE, method="higher")
    limit = max(limit, _LEAST_SCALE * 100 * paths["dvv_error"].median()) or 1.0
    is_swapped = paths["swaps"] > 0
    is_crowded = len(paths) > _MANY_LINES
    lines = LineCollection(
        list(ends),
        array=percent,
        cmap="RdBu",
        clim=(-limit, limit),
        linewidths=0.6 if is_crowded else 2.0,
        linestyles=["dashed" if swapped else "solid" for swapped in is_swapped],
        rasterized=is_crowded,
    )
    axes.add_collection(lines)
    axes.figure.colorbar(lines, ax=axes, label="change of dv/v (%)", shrink=0.8)
    if is_swapped.any():
        axes.plot([], [], "--", color=style.GREY, label="across a change of instrument")


def _date(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
