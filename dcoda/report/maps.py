"""Maps of stations."""

import numpy as np
from matplotlib.axes import Axes

from dcoda.report import style

_MAX_NAMES = 40


def draw_stations(axes: Axes, x: np.ndarray, y: np.ndarray, names: np.ndarray, dvv: np.ndarray, label: str) -> None:
    """Triangles coloured by a velocity change in %, red where it is slower. NaN is grey."""
    known = np.isfinite(dvv)
    look = {"marker": "^", "s": 110, "edgecolors": "k", "linewidths": 0.5, "zorder": 3}
    axes.scatter(x[~known], y[~known], c="0.75", **look)  # type: ignore[arg-type]
    if known.any():
        limit = np.abs(dvv[known]).max() or 1.0
        marks = axes.scatter(x[known], y[known], c=dvv[known], cmap="RdBu", vmin=-limit, vmax=limit, **look)  # type: ignore[arg-type]
        axes.figure.colorbar(marks, ax=axes, label=label, shrink=0.8)
    for east, north, name in zip(x, y, names, strict=True) if len(names) <= _MAX_NAMES else ():
        axes.annotate(style.plain(name), (east, north), (6, 4), textcoords="offset points", fontsize="x-small")
