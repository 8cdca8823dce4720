import re

import pytest

import dcoda
from dcoda.cli import app
from dcoda.cli.start import study_text
from tests.docs.reference import DOCS, PAGES, page


@pytest.mark.parametrize("name", PAGES)
def test_generated_pages_are_current(name):
    assert (DOCS / name).read_text() == page(name), "run: make docs"


def test_every_public_name_and_command_is_documented():
    assert all(f"dcoda.{name}" in (DOCS / "python.md").read_text() for name in dcoda.__all__), dcoda.__all__
    assert all(f"dcoda {name}" in (DOCS / "commands.md").read_text() for name in app if name[0] != "-")


def test_links_lead_somewhere():
    for path in [DOCS.parent / "README.md", *DOCS.parent.glob("[dc]*/*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", path.read_text()):
            assert (path.parent / target).exists(), f"{path.name}: {target}"


@pytest.mark.parametrize("name", ["../README.md", "python.md", "store.md", "laboratory.md"])
def test_the_examples_run(name, own_archive, own_store, monkeypatch):
    own_store.rename(own_archive / "study.zarr")
    inputs = {"inputs.catalog": "events.csv", "inputs.stations": "stations.txt", "inputs.waveforms": "archive"}
    (own_archive / "study.toml").write_text(study_text({"store": "study.zarr", **inputs}))
    monkeypatch.chdir(own_archive)
    examples = re.findall(r"```python\n(.*?)```", (DOCS / name).read_text(), re.DOTALL)
    assert examples
    exec("\n".join(examples), {"dcoda": dcoda})
