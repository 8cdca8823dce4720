"""Run a study whose tasks do no work, so that the client's own share can be measured at a great size.

The client plans and makes every task as usual. What is then committed has the size that real results would have.
Events with the same magnitude are a family. As a program, this prints its peak memory in bytes.
"""

import re
import sys
from collections import deque
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from dcoda.flags import REJECTIONS
from dcoda.stages.records.ingest import RECORDS_PER_TASK, Ingest
from dcoda.stages.repeats.arrivals import Arrivals
from dcoda.stages.repeats.correlate import Correlate
from dcoda.stages.repeats.prepare import RECORDS_PER_BLOCK, Prepare
from dcoda.stages.velocity.invert import Invert
from dcoda.stages.velocity.measure import Measure
from dcoda.stages.velocity.series import Series
from tests.studies import run, study_of

STATIONS_PER_EVENT = 50
MAX_DISTANCE = 100e3  # m
ONE_LOST_IN = 100  # records, for which the archive turns out to have no samples
TILES_PER_TASK = 18
COMPARISONS_PER_TASK = 500
PATHS_PER_TASK = 4000
FAMILIES_PER_TASK = 80


def study_in(folder, store):
    return study_of(folder, store, windows={"max_distance": f"{MAX_DISTANCE} m"}, series={"interval": "90 d"})


def commit(items, tables, part):
    for name, rows in tables.items():
        part.add(name, rows)
    return items


def items_of(stage, rows, size):
    keys = stage.keys()
    return (pd.DataFrame({"item": keys[rows[first : first + size]]}) for first in range(0, len(rows), size))


def ingested(stage, rows):
    for items in items_of(stage, rows, RECORDS_PER_TASK):
        digest = items["item"].where(items["item"] % ONE_LOST_IN != 0, 0)
        yield items.assign(whole=digest != 0, failed=False, problem="", digest=digest, read_at=0.0), {}


def prepared(stage, rows):
    rows = rows[np.argsort(stage.events.place_rank[stage.recorded[rows]])]
    for items in items_of(stage, rows, RECORDS_PER_BLOCK // STATIONS_PER_EVENT):
        yield items.assign(slot=items.index, slots=len(items), usable=STATIONS_PER_EVENT), {}


def correlated(stage, rows):
    magnitude = stage.events.table["magnitude"].to_numpy()[stage.blocks.events]
    slots = stage.blocks.done.items[["part", "slot"]].assign(magnitude=magnitude)
    slots = slots[slots.duplicated("magnitude", keep=False)]
    pairs = slots.merge(slots, on="magnitude").query("part_x < part_y or (part_x == part_y and slot_x < slot_y)")
    tiles = pd.DataFrame(stage.tiles[rows], columns=["part_x", "part_y"]).assign(item=stage.keys()[rows])
    pairs = pairs.merge(tiles).rename(columns={"slot_x": "first", "slot_y": "second"})
    pairs = pairs[["first", "second", "item"]].assign(cc=0.99, station_count=STATIONS_PER_EVENT)
    for items in items_of(stage, rows, TILES_PER_TASK):
        own = pairs[pairs["item"].isin(items["item"])]
        yield items, {"pairs": own} if len(own) else {}


def counted(names, stage, rows):
    for items in items_of(stage, rows, COMPARISONS_PER_TASK):
        yield items.assign(**dict.fromkeys(names, np.int32(1))), {}


def inverted(stage, rows):
    return ((items, {}) for items in items_of(stage, rows, PATHS_PER_TASK))


def corrected(stage, rows):
    members = stage.inverted.members
    family = np.unique(members["family"].cat.codes, return_inverse=True)[1]
    rng = np.random.default_rng(0)
    for first in range(0, len(rows), FAMILIES_PER_TASK):
        own = rows[first : first + FAMILIES_PER_TASK]
        is_own = np.isin(family, own)
        labels = members.loc[is_own, ["station", "event_id"]].astype(str).assign(item=stage.keys()[family[is_own]])
        errors = dict.fromkeys(["dvv_error", "own_error"], 1e-4) | dict.fromkeys(["offset_error", "shared_error"], 1e-5)
        series = labels.assign(band_low=2.0, band_high=10.0, dvv=rng.normal(0, 1e-4, len(labels)), **errors)
        series = series.assign(offset_correction=0.0, reference=False, flags=np.uint16(0))
        clocks = labels.assign(clock_error=0.0, clock_variance=1e-7, clock_is_off=False)
        yield pd.DataFrame({"item": stage.keys()[own]}), {"series": series, "clocks": clocks}


def make_trivial(stage_type, results):
    real_tasks = stage_type.tasks

    def tasks(stage, rows):
        made = iter(real_tasks(stage, rows))
        for items, tables in results(stage, rows):
            next(made, None)
            yield partial(commit, items, tables)
        deque(made, maxlen=0)

    stage_type.tasks = tasks


def peak_memory():
    """Of this program alone. What `getrusage` gives may be that of the process that started it."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def main(folder, store):
    make_trivial(Ingest, ingested)
    make_trivial(Prepare, prepared)
    make_trivial(Correlate, correlated)
    make_trivial(Measure, partial(counted, ["tried", "accepted", "disputed", *(flag.name for flag in REJECTIONS)]))
    make_trivial(Arrivals, partial(counted, ["tried", "p_delay", "s_delay"]))
    make_trivial(Invert, inverted)
    make_trivial(Series, corrected)
    run(study_in(folder, store))
    print(peak_memory())


if __name__ == "__main__":
    main(*sys.argv[1:])
