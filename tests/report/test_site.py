import re

import lxml.html
import pytest

import dcoda
from tests.report.browser import CHROMIUM, evaluate
from tests.studies import run, study_of, table

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("report")]
needs_browser = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH")

HOSTILE = "<img/src=x/onerror=window.hit=1>$a^$../&amp;"


@pytest.fixture(scope="module")
def reported(archive, finished, tmp_path_factory):
    """The study, with its largest family named to break a page, and its report's folder."""
    folder, name = tmp_path_factory.mktemp("report"), table(finished, "families")["family"].value_counts().index[0]
    (folder / "events.csv").write_text((archive / "events.csv").read_text().replace(name, HOSTILE))
    sections = {
        "relocate": {"fit_dvv": True},
        "measure": {"components": ["Z"], "methods": ["stretching", "mwcs"]},
        "drivers": {"seasonal": True},
    }
    study = run(study_of(archive, folder / "s.zarr", inputs={"catalog": folder / "events.csv"}, **sections))
    return study, dcoda.write_report(study, folder / "report", families=1).parent


def test_every_link_and_figure_is_in_the_folder(reported):
    study, folder = reported
    wanted = set()
    for path in folder.glob("*.html"):
        wanted |= {link for _, _, link, _ in lxml.html.fromstring(path.read_text()).iterlinks()}
        assert "Not drawn" not in path.read_text() or path.name == "ground.html"  # four epochs fit no season
    assert wanted == {path.name for path in folder.iterdir() if path.name[0] != "."}
    assert len(list(folder.glob("family-*.html"))) == 3 and len(list(folder.glob("station-*.html"))) == 4
    assert {"waveforms", "similarity", "lapse", "delays", "locations", "slip", "map", "timeline", "coverage"} <= {
        re.split("[-.]", name)[0] for name in wanted
    }
    assert {"paths", "coherence"} <= {name.partition("-")[0] for name in wanted}
    curve = 100 * table(study, "network_series")["dvv"]
    stated = re.search(r"has a range of ([\d.]+) ±", (folder / "index.html").read_text())
    assert float(stated[1]) == pytest.approx(curve.max() - curve.min(), rel=5e-3)
    assert "instrument_change" in (folder / "station-XX.S02.html").read_text()


@needs_browser
def test_pages_load_whole_and_names_stay_text(reported):
    _, folder = reported
    script = "return [!!window.hit, [...document.images].every(i => i.naturalWidth > 0), document.body.innerText]"
    (hostile,) = folder.glob("family-_*.html")
    for name in ("index.html", "ground.html", "data.html", "settings.html", "station-XX.S02.html", hostile.name):
        hit, loaded, text = evaluate(folder / name, script)
        assert loaded and not hit and (HOSTILE in text or name not in ("index.html", hostile.name))


@needs_browser
def test_tables_sort_and_filter(reported):
    script = """
        const table = [...document.querySelectorAll("table")].at(-1);
        const first = () => table.tBodies[0].rows[0].cells[0].textContent;
        const seen = [first()], filter = table.parentNode.previousSibling.firstChild;
        for (const _ of [1, 2]) { table.querySelector("th button").click(); seen.push(first()); }
        filter.value = "SIMILARITY min_"; filter.oninput();
        return [...seen, [...table.tBodies[0].rows].map(row => row.cells[0].textContent)];
    """
    unsorted, lowest, highest, filtered = evaluate(reported[1] / "settings.html", script)
    assert (unsorted, lowest, highest) == ("inputs.catalog", "drivers.files", "windows.s_velocity")
    assert filtered == ["similarity.min_stations", "similarity.min_cc"]
    numbers = """
        const table = document.querySelector("table"); table.querySelectorAll("th button")[6].click();
        return [...table.tBodies[0].rows].map(row => Number(row.cells[6].textContent));
    """
    lowest = evaluate(reported[1] / "index.html", numbers)
    assert lowest == sorted(lowest) and len(set(lowest)) == 4 and lowest[0] < 0


def test_a_report_replaces_only_its_own_files(archive, own_store, finished, tmp_path):
    folder = dcoda.write_report(finished, tmp_path / "report", families=0).parent
    (folder / "notes.html").write_text("mine")
    nothing = run(study_of(archive, own_store, similarity={"min_cc": 0.99999}))
    assert "similarity.min_cc" in dcoda.write_report(nothing, folder).read_text()
    assert (folder / "notes.html").exists() and not list(folder.glob("family-*"))
    with pytest.raises(dcoda.DcodaError, match="not a report's"):
        dcoda.write_report(finished, archive)
    with pytest.raises(dcoda.DcodaError, match="no family 'x'"):
        dcoda.write_report(finished, folder, families=["x"])
