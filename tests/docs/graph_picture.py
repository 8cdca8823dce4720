"""The manual's picture of a study's graph. `python -m tests.docs.graph_picture` draws it again."""

import tempfile
from collections import defaultdict
from pathlib import Path
from unittest import mock

from dask.core import get_dependencies
from matplotlib.figure import Figure

from dcoda.io.simulated_archive import write_archive
from dcoda.stages.repeats import prepare
from tests.docs.reference import DOCS
from tests.studies import SMALL, study_of

WORK_COLOUR = "#cfe3f5"
OTHER_COLOUR = "#eeeeee"


def small_graph():
    """Each task's name, with the names of those that it waits for. Blocks of ten events give three tiles."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.multiple(prepare, RECORDS_PER_BLOCK=40, EVENTS_PER_BLOCK=10),
    ):
        write_archive(SMALL, Path(folder))
        graph = dict(study_of(folder, f"{folder}/study.zarr").graph("series").dask)
    return {name_of(key): set(map(name_of, get_dependencies(graph, key))) for key in graph}


def name_of(key):
    return key.rpartition("-")[0]


def nearest_parents(parents):
    """Without the edges that a longer path implies."""
    ancestors = {}
    for name, own in parents.items():
        ancestors[name] = own.union(*(ancestors[parent] for parent in own))
    return {name: own.difference(*(ancestors[parent] for parent in own)) for name, own in parents.items()}


def positions(parents):
    depth = {}
    rows = defaultdict(list)
    for name, own in parents.items():
        depth[name] = 1 + max((depth[parent] for parent in own), default=0)
        rows[depth[name]].append(name)
    return {name: (k - (len(row) - 1) / 2, -level) for level, row in rows.items() for k, name in enumerate(row)}


def draw(parents):
    place = positions(parents)
    figure = Figure(figsize=(6.5, 7.5), layout="constrained")
    axes = figure.subplots()
    for name, own in parents.items():
        for parent in own:
            axes.plot(*zip(place[parent], place[name], strict=True), color="0.55", lw=0.8)
        is_work = name.partition("-")[2] not in ("plan", "finish", "publish")
        box = {"boxstyle": "round", "facecolor": WORK_COLOUR if is_work else OTHER_COLOUR, "edgecolor": "0.4"}
        axes.text(*place[name], name, ha="center", va="center", fontsize=9, bbox=box)
    axes.set_xlim(-2.1, 2.1)
    axes.set_axis_off()
    return figure


if __name__ == "__main__":
    draw(nearest_parents(small_graph())).savefig(DOCS / "images/graph.png", dpi=100)
