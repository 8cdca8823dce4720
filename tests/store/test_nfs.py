"""A client on NFS does not see at once what its workers have written."""

import time

import pytest

from dcoda.engine.task import TaskContext
from dcoda.store.root import Store
from tests.studies import assert_same_results, run, study_of

DELAY = 0.7  # s, for which a new part seems not to be there


@pytest.fixture
def forgetful_client(monkeypatch):
    """Listings stay as they were first seen, and new files are found late. Tasks stand for other machines."""
    listings = {}
    made_at = {}
    in_task = []
    sizes, get, execute = Store.sizes, Store.get, TaskContext.execute

    def cached_sizes(store, folder):
        return listings.setdefault(folder, sizes(store, folder)) if folder.startswith("work/") else sizes(store, folder)

    def late_get(store, name, *span):
        part = "/".join(name.split("/")[:3])
        if not in_task and time.monotonic() < made_at.get(part, 0) + DELAY:
            raise FileNotFoundError(name)
        return get(store, name, *span)

    def execute_elsewhere(context, task):
        in_task.append(True)
        finished = execute(context, task)
        in_task.pop()
        made_at[finished.commit.part.folder] = time.monotonic()
        return finished

    with monkeypatch.context() as patch:
        patch.setattr(Store, "sizes", cached_sizes)
        patch.setattr(Store, "get", late_get)
        patch.setattr(TaskContext, "execute", execute_elsewhere)
        yield


@pytest.mark.parametrize("way", ["run", "graph"])
def test_a_run_does_not_depend_on_seeing_new_folders(archive, finished, tmp_path, forgetful_client, way):
    study = study_of(archive, tmp_path / "s.zarr")
    if way == "run":
        run(study)
    else:
        study.graph("image").compute(scheduler="synchronous")
    assert_same_results(study, finished)
    assert not list(tmp_path.rglob("damaged.parquet"))
