"""Small studies, and ways to compare their results."""

import pandas as pd

import dcoda
from dcoda.simulation.network import Network
from dcoda.store import tables
from dcoda.store.parts import COMMIT, decode
from dcoda.store.root import Store

SMALL = Network(seed=3, station_count=4, family_sizes=(6, 5, 3), single_count=5)
RESULTS = (
    "events",
    "pairs",
    "correlations",
    "families",
    "measurements",
    "series",
    "station_series",
    "network_series",
    "skipped",
)


def study_of(folder, store, **sections):
    inputs = {"catalog": f"{folder}/events.csv", "stations": f"{folder}/stations.txt", "waveforms": f"{folder}/archive"}
    return dcoda.Study(store=store, inputs=inputs | sections.pop("inputs", {}), **sections)


def run(study, **options):
    study.run(**{"workers": 0, "progress": False} | options)
    return study


def table(study, name):
    return tables.read(Store(study.store), name)


def summary(study):
    return "\n".join(line for lines in Store(study.store).attributes()["summary"].values() for line in lines)


def families(study):
    return sorted(table(study, "families").groupby("family")["event_id"].agg(tuple))


def true_families(events):
    return sorted(ids for ids in events.groupby("source")["event_id"].agg(tuple) if len(ids) > 1)


def assert_same_results(first, second, names=RESULTS):
    for name in names:
        pd.testing.assert_frame_equal(table(first, name), table(second, name), rtol=1e-6, atol=1e-11, obj=name)


def items_done(study):
    """How many items each stage has ever committed."""
    store, counts = Store(study.store), {}
    for name in store.sizes("work"):
        if name.endswith(COMMIT):
            stage = name.split("/")[0]
            counts[stage] = counts.get(stage, 0) + decode(store.get(f"work/{name}")).num_rows
    return counts


def work_of(study, **options):
    """Run, and return the number of items that each stage had to do."""
    before = items_done(study)
    after = items_done(run(study, **options))
    return {stage: count - before.get(stage, 0) for stage, count in after.items() if count > before.get(stage, 0)}
